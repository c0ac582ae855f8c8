//! An item's way in: the buffer test, the regulator's stamp, and the calendar or the line.

use super::best_effort::Waiting;
use super::chunks::Entry;
use super::level::Frames;
use super::queue::{Rule, State};
use super::regulator::{FrameCredit, Shape, stamp_buckets, stamp_spacing};
use super::{Framing, Scheduler};
use crate::Time;
use crate::counters::DropReason;
use crate::plan::QueueId;

#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub queue: QueueId,
    /// As contracts count it.
    pub size: u32,
    /// When it reached the switch. Delay counts from here.
    pub arrived: Time,
    /// How far ahead of its deadline it left the switch before.
    pub ahead: u32,
}

impl<T> Scheduler<T> {
    /// Queues an item at the time of the last [`advance`](Self::advance), or gives it back.
    #[inline(always)]
    pub fn enqueue(&mut self, item: T, arrival: Arrival) -> Result<(), (T, DropReason)> {
        let Arrival { queue: id, size, arrived, .. } = arrival;
        let Some(queue) = self.queues.get(id.index()) else {
            return Err((item, DropReason::Disconnected));
        };
        if (queue.depth >= queue.usual_depth || size > u32::from(queue.largest))
            && let Err(reason) = self.admit_unusual(id, size)
        {
            return Err((item, reason));
        }
        let queue = &mut self.queues[id.index()];
        let level = usize::from(queue.level);
        let (release, hold) = match &mut queue.rule {
            Rule::Bucket(bucket) => (bucket.stamp(self.now, size), 0),
            Rule::Frames(credit) => {
                let frames = &self.levels[level].frames;
                let line_bytes = u64::from(size + self.extra_bytes);
                // An item that can start before any level's next frame takes nothing from others by going in this one.
                let first = frames.current + u64::from(self.slack_bytes < line_bytes);
                (
                    frames.start_of(credit.stamp(first, size, self.framing == Framing::Hrr)),
                    credit.hold,
                )
            }
            Rule::TwoBuckets(bucket) => {
                (bucket.stamp_with(&mut self.second_buckets[id.index()].0, self.now, size), 0)
            }
            Rule::ShapedFrames(credit) => {
                let earliest = self.second_buckets[id.index()].0.stamp(self.now, size);
                let frames = &self.levels[level].frames;
                (stamp_frame(credit, frames, earliest, size, self.framing), credit.hold)
            }
            Rule::BestEffort(backlog) => {
                if self.best_effort.room(queue.depth) == 0 {
                    self.details[id.index()].dropped += 1;
                    return Err((item, DropReason::QueueFull));
                }
                self.best_effort.push(backlog, Waiting { item, since: arrived, queue: id, size });
                queue.depth += 1;
                self.queued += 1;
                if queue.depth == 2 {
                    self.best_effort.floors.begin_backlog(id, self.now);
                }
                return Ok(());
            }
            Rule::General => {
                self.enqueue_general(item, arrival);
                return Ok(());
            }
        };
        queue.depth += 1;
        let since = self.delay_counts_from(arrived, self.now, release, hold);
        self.place(level, Entry { item, release, since, queue: id, size });
        Ok(())
    }

    /// An item that is held for longer than a conforming one can be is beyond its contract, and that time is its own.
    #[inline(always)]
    fn delay_counts_from(&self, arrived: Time, earliest: Time, release: Time, hold: Time) -> Time {
        arrived + release.saturating_sub(earliest).saturating_sub(hold)
    }

    #[inline(always)]
    fn place(&mut self, index: usize, entry: Entry<T>) {
        self.queued += 1;
        let level = &mut self.levels[index];
        if entry.release <= self.now {
            let line_bytes = u64::from(entry.size + self.extra_bytes);
            self.released_bytes += line_bytes;
            self.slack_bytes = self.slack_bytes.saturating_sub(line_bytes);
            self.busy_levels |= 1 << index;
            self.chunks.push(&mut level.released, entry);
        } else {
            level.calendar.insert(&mut self.chunks, entry);
        }
    }

    /// The tests that most items need not pass: a new peak depth, a full, new or closed queue, an item too large.
    #[inline(never)]
    fn admit_unusual(&mut self, id: QueueId, size: u32) -> Result<(), DropReason> {
        let (queue, details) = (&mut self.queues[id.index()], &mut self.details[id.index()]);
        if queue.state == State::Starting && !self.is_unsettled {
            queue.state = State::Open;
        }
        let reason = match queue.state {
            State::Closed => DropReason::Disconnected,
            State::Starting => DropReason::Starting,
            State::Open if size > u32::from(queue.largest) => DropReason::TooLong,
            State::Open if queue.is_guaranteed() && queue.depth >= details.limit => {
                DropReason::OverContract
            }
            State::Open
                if !queue.is_guaranteed()
                    && (queue.depth >= details.limit
                        || self.best_effort.room(queue.depth) == 0) =>
            {
                DropReason::QueueFull
            }
            State::Open => {
                details.peak_depth = queue.depth + 1;
                queue.usual_depth = details.peak_depth;
                return Ok(());
            }
        };
        details.dropped += 1;
        Err(reason)
    }

    #[inline(never)]
    fn enqueue_general(&mut self, item: T, Arrival { queue: id, size, arrived, ahead }: Arrival) {
        let queue = &mut self.queues[id.index()];
        queue.depth += 1;
        let level = usize::from(queue.level);
        let ahead = match &self.details[id.index()].regulator {
            Some(regulator) if regulator.jitter_control => Time::from(ahead),
            _ => 0,
        };
        let earliest = self.now + ahead;
        let (mut release, mut hold) = (earliest, 0);
        if let Some(regulator) = &mut self.details[id.index()].regulator {
            let in_order = earliest.max(regulator.last_release);
            release = match &mut regulator.shape {
                Shape::Buckets(buckets) => stamp_buckets(buckets, in_order, size),
                Shape::Spacing { gap, interval, count, recent } => {
                    stamp_spacing(recent, *count, *gap, *interval, in_order)
                }
                Shape::Frames(buckets, credit) => {
                    let earliest = stamp_buckets(buckets, earliest, size);
                    hold = credit.hold;
                    stamp_frame(credit, &self.levels[level].frames, earliest, size, self.framing)
                }
            };
            regulator.last_release = release;
        }
        let since = self.delay_counts_from(arrived + ahead, earliest, release, hold);
        self.place(level, Entry { item, release, since, queue: id, size });
    }
}

/// The start of the item's frame: one that has not begun, and does not begin before `earliest`.
#[inline]
fn stamp_frame(
    credit: &mut FrameCredit,
    frames: &Frames,
    earliest: Time,
    size: u32,
    framing: Framing,
) -> Time {
    let first = if earliest <= frames.next_start {
        frames.current + 1
    } else {
        frames.first_after(earliest - 1)
    };
    frames.start_of(credit.stamp(first, size, framing == Framing::Hrr))
}
