//! An item's way out: the choice of level, the line's pace, and the measure of its delay.

use super::best_effort::Waiting;
use super::chunks::Entry;
use super::queue::State;
use super::{CACHED_QUEUES, Framing, Scheduler};
use crate::hot::prefetch;
use crate::plan::QueueId;
use crate::time::{FineTime, Time};

/// About as many cache misses as a core can have under way.
const PREFETCHED: usize = 32;

#[derive(Debug)]
pub struct Departure<T> {
    pub item: T,
    pub queue: QueueId,
    /// As contracts count it.
    pub size: u32,
    /// By when it was to have left, if that was asked for. Otherwise, and for best effort, zero.
    pub deadline: Time,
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

impl<T> Departure<T> {
    /// How far ahead of its deadline it is at `left`, for the trunk header.
    #[inline]
    pub fn ahead_at(&self, left: Time) -> u32 {
        u32::try_from(self.deadline.saturating_sub(left)).unwrap_or(u32::MAX)
    }
}

/// What changes with every item of a run from one level. It is kept apart so that it can stay in
/// registers.
struct Run {
    line_free_at: FineTime,
    sent: usize,
    sent_bytes: u64,
}

impl<T> Scheduler<T> {
    /// Hands over the items that the line was free for by the time of the last
    /// [`advance`](Self::advance), until `most` are sent.
    #[inline(always)]
    pub fn dequeue(
        &mut self,
        mut most: usize,
        with_deadlines: bool,
        mut take: impl FnMut(Next<T>),
    ) {
        while most > 0 && self.line_free_at.ns() <= self.now && !self.is_idle() {
            let mut run = Run { line_free_at: self.line_free_at, sent: 0, sent_bytes: 0 };
            let level = if self.busy_levels == 0 {
                self.serve_best_effort(&mut run, most, &mut take);
                self.levels.len()
            } else {
                let (level, most) = self.next_level(most);
                self.serve_level(level, &mut run, most, with_deadlines, &mut take);
                level
            };
            self.line_free_at = run.line_free_at;
            self.level_statistics[level].sent += run.sent as u64;
            self.level_statistics[level].sent_bytes += run.sent_bytes;
            most -= run.sent;
        }
    }

    /// The level to serve, and for how many items that holds.
    #[inline(always)]
    fn next_level(&self, most: usize) -> (usize, usize) {
        if self.framing == Framing::Hrr && !self.busy_levels.is_power_of_two() {
            (self.level_whose_frame_ends_first(), 1)
        } else {
            (self.busy_levels.trailing_zeros() as usize, most)
        }
    }

    #[inline(always)]
    fn serve_level(
        &mut self,
        level: usize,
        run: &mut Run,
        most: usize,
        with_deadlines: bool,
        take: &mut impl FnMut(Next<T>),
    ) {
        let mut released = self.levels[level].released;
        if self.levels[level].has_waited && self.queues.len() > CACHED_QUEUES {
            let upcoming = self.chunks.iter(released).take(most.min(PREFETCHED));
            upcoming.filter_map(|entry| self.queues.get(entry.queue.index())).for_each(prefetch);
        }
        let (mut items, mut bytes) = (0, 0);
        while run.sent < most
            && run.line_free_at.ns() <= self.now
            && let Some(Entry { item, release, since, queue, size }) =
                self.chunks.pop(&mut released)
        {
            items += 1;
            bytes += u64::from(size);
            let deadline = if with_deadlines {
                (release + self.stalled).saturating_add(self.details[queue.index()].deadline)
            } else {
                0
            };
            take(self.serve(run, Waiting { item, since, queue, size }, deadline));
        }
        self.levels[level].released = released;
        self.queued -= items;
        self.released_bytes -= bytes + items * u64::from(self.extra_bytes);
        if released.is_empty() {
            self.levels[level].has_waited = false;
            self.busy_levels &= !(1 << level);
            self.is_unsettled &= self.busy_levels != 0;
        }
    }

    #[inline(always)]
    fn serve_best_effort(&mut self, run: &mut Run, most: usize, take: &mut impl FnMut(Next<T>)) {
        self.slack_bytes = 0;
        while run.sent < most
            && run.line_free_at.ns() <= self.now
            && let Some(waiting) = self.best_effort.pop(&mut self.queues, self.now)
        {
            self.queued -= 1;
            take(self.serve(run, waiting, 0));
        }
    }

    #[inline(always)]
    fn serve(&mut self, run: &mut Run, waiting: Waiting<T>, deadline: Time) -> Next<T> {
        let Waiting { item, since, queue: id, size } = waiting;
        let queue = &mut self.queues[id.index()];
        queue.depth -= 1;
        if queue.state == State::Closed {
            return Next::Discard(item);
        }
        let start = run.line_free_at.ns() + self.stalled;
        run.line_free_at += self.byte_time.of((size + self.extra_bytes).into());
        let end = run.line_free_at.ns();

        queue.sent += 1;
        queue.sent_bytes += u64::from(size);
        run.sent += 1;
        run.sent_bytes += u64::from(size);
        let delay = (end.max(self.now) + self.stalled).saturating_sub(since);
        if delay > Time::from(queue.usual_delay) {
            self.note_long_delay(id, delay);
        }
        if self.sampler.picks_next() {
            self.record_sample(id, delay);
        }
        Next::Send(Departure { item, queue: id, size, deadline, start, end: end + self.stalled })
    }

    /// Frame times need not divide one another, and only this order then finishes every frame within its time.
    fn level_whose_frame_ends_first(&self) -> usize {
        let frame_ends = self.levels.iter().enumerate().filter_map(|(index, level)| {
            Some((self.chunks.first(level.released)?.release + level.frames.period.ns(), index))
        });
        frame_ends.min().map_or(0, |(_, index)| index)
    }

    #[cold]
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

    #[cold]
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
