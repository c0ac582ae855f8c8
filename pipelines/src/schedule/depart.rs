//! An item's way out: the choice of level, the line's pace, and the measure of its delay.

use super::best_effort::Waiting;
use super::chunks::Entry;
use super::queue::State;
use super::{Framing, Scheduler};
use crate::Time;
use crate::hot::prefetch;
use crate::plan::QueueId;

#[derive(Debug)]
pub struct Departure<T> {
    pub item: T,
    pub queue: QueueId,
    /// As contracts count it.
    pub size: u32,
    /// When its regulator let it go. For best effort, when it arrived.
    pub released: Time,
    /// Its transmission, at the port's rate. After a late poll these lie in the past.
    pub start: Time,
    pub end: Time,
}

#[derive(Debug)]
pub enum Next<T> {
    Send(Departure<T>),
    /// Its connection was removed. It takes no time on the line.
    Discard(T),
}

impl<T> Scheduler<T> {
    /// The next item, if the line was free for it by the time of the last [`advance`](Self::advance).
    #[inline(always)]
    pub fn dequeue(&mut self) -> Option<Next<T>> {
        if self.line_free_at.ns() > self.now {
            return None;
        }
        let (Waiting { item, since, queue: id, size }, released) = if self.busy_levels != 0 {
            let Entry { item, release, since, queue, size } = self.take_guaranteed()?;
            (Waiting { item, since, queue, size }, release + self.stalled)
        } else {
            self.slack_bytes = 0;
            let waiting = self.best_effort.pop(&mut self.queues)?;
            let arrived = waiting.since;
            (waiting, arrived)
        };
        self.queued -= 1;
        let queue = &mut self.queues[id.index()];
        queue.depth -= 1;
        if queue.state == State::Closed {
            return Some(Next::Discard(item));
        }
        let start = self.line_free_at.ns() + self.stalled;
        self.line_free_at += self.byte_time.of((size + self.extra_bytes).into());
        let end = self.line_free_at.ns();

        queue.sent += 1;
        queue.sent_bytes += u64::from(size);
        let level = &mut self.level_statistics[usize::from(queue.level)];
        level.sent += 1;
        level.sent_bytes += u64::from(size);
        let delay = (end.max(self.now) + self.stalled).saturating_sub(since);
        if delay > Time::from(queue.usual_delay) {
            self.note_long_delay(id, delay);
        }
        if self.sampler.picks_next() {
            self.record_sample(id, delay);
        }
        Some(Next::Send(Departure {
            item,
            queue: id,
            size,
            released,
            start,
            end: end + self.stalled,
        }))
    }

    /// How far ahead of its deadline an item that was `released` then is at `left`, for the trunk header.
    #[inline]
    pub fn ahead(&self, id: QueueId, released: Time, left: Time) -> u32 {
        let deadline = self.details.get(id.index()).map_or(0, |details| details.deadline);
        u32::try_from(released.saturating_add(deadline).saturating_sub(left)).unwrap_or(u32::MAX)
    }

    #[inline(always)]
    fn take_guaranteed(&mut self) -> Option<Entry<T>> {
        let index = if self.framing == Framing::Hrr && !self.busy_levels.is_power_of_two() {
            self.level_whose_frame_ends_first()
        } else {
            self.busy_levels.trailing_zeros() as usize
        };
        let released = &mut self.levels[index].released;
        let entry = self.chunks.pop(released, |upcoming| {
            if let Some(queue) = self.queues.get(upcoming.queue.index()) {
                prefetch(queue);
            }
        })?;
        if released.is_empty() {
            self.busy_levels &= !(1 << index);
            self.is_unsettled &= self.busy_levels != 0;
        }
        self.released_bytes -= u64::from(entry.size + self.extra_bytes);
        Some(entry)
    }

    /// Frame times need not divide one another, and only this order then finishes every frame within its time.
    fn level_whose_frame_ends_first(&self) -> usize {
        let frame_ends = self.levels.iter().enumerate().filter_map(|(index, level)| {
            Some((self.chunks.first(level.released)?.release + level.frames.period.ns(), index))
        });
        frame_ends.min().map_or(0, |(_, index)| index)
    }

    #[inline(never)]
    fn note_long_delay(&mut self, id: QueueId, delay: Time) {
        let (queue, details) = (&mut self.queues[id.index()], &mut self.details[id.index()]);
        let level = &mut self.level_statistics[usize::from(queue.level)];
        let late = u64::from(delay > details.promise);
        details.late += late;
        level.late += late;
        details.max_delay = details.max_delay.max(delay);
        level.max_delay = level.max_delay.max(delay);
        queue.usual_delay =
            u32::try_from(details.max_delay.min(details.promise)).unwrap_or(u32::MAX);
    }

    #[inline(never)]
    fn record_sample(&mut self, id: QueueId, delay: Time) {
        let weight = self.sampler.take(self.now);
        let of_level = self.level_histograms[usize::from(self.queues[id.index()].level)].as_mut();
        for histogram in
            [of_level, self.details[id.index()].histogram.as_deref_mut()].into_iter().flatten()
        {
            histogram.saturating_record_n(delay, weight);
        }
    }
}
