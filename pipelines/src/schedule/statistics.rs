//! What a scheduler tells about its queues and levels, whatever it queues.

use super::{GroupId, GroupStatistics, Scheduler};
use crate::plan::QueueId;
use crate::time::{MILLISECOND, NEVER, SECOND, Time};
use hdrhistogram::Histogram;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct QueueStatistics {
    /// A queue that is not open and has no depth has drained, and its id may be used again.
    pub is_open: bool,
    pub depth: u32,
    pub peak_depth: u32,
    pub sent: u64,
    pub sent_bytes: u64,
    pub dropped: u64,
    /// Conforming items that left later than promised.
    pub late: u64,
    /// Items that were sent after being held for exceeding the contract.
    pub held: u64,
    /// The longest whole time in the switch, of any item.
    pub max_delay: Time,
    pub promise: Option<Time>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LevelStatistics {
    pub sent: u64,
    pub sent_bytes: u64,
    pub late: u64,
    pub held: u64,
    pub max_delay: Time,
}

/// Counts, late counts and maxima are exact. Histograms, in nanoseconds, take every item up to 100,000 a second on
/// the port, and a weighted random sample above that.
pub trait Statistics {
    /// One more than the highest id ever opened.
    fn queue_count(&self) -> usize;
    fn queue(&self, id: QueueId) -> Option<QueueStatistics>;
    fn queue_histogram(&self, id: QueueId) -> Option<&Histogram<u64>>;
    /// The guaranteed levels, then best effort.
    fn levels(&self) -> &[LevelStatistics];
    fn level_histogram(&self, level: usize) -> Option<&Histogram<u64>>;
    /// Items in all queues.
    fn queued(&self) -> u64;
    /// The queue's items that were given an ECN mark.
    fn marked(&self, _id: QueueId) -> u64 {
        0
    }
    fn group(&self, _id: GroupId) -> Option<GroupStatistics> {
        None
    }
}

impl<T> Statistics for Scheduler<T> {
    fn queue_count(&self) -> usize {
        self.queues.len()
    }

    fn queue(&self, id: QueueId) -> Option<QueueStatistics> {
        let (queue, details) = (self.queues.get(id.index())?, self.details.get(id.index())?);
        Some(QueueStatistics {
            is_open: !queue.is_closed() && !details.is_draining,
            depth: queue.depth,
            peak_depth: details.peak_depth,
            sent: details.sent + u64::from(queue.sent),
            sent_bytes: queue.sent_bytes,
            dropped: details.dropped,
            late: details.late,
            held: details.held + u64::from(queue.held),
            max_delay: details.max_delay,
            promise: Some(details.bound.promise).filter(|&promise| promise != NEVER),
        })
    }

    fn queue_histogram(&self, id: QueueId) -> Option<&Histogram<u64>> {
        self.details.get(id.index())?.histogram.as_deref()
    }

    fn levels(&self) -> &[LevelStatistics] {
        &self.level_statistics
    }

    fn level_histogram(&self, level: usize) -> Option<&Histogram<u64>> {
        self.level_histograms.get(level)?.as_ref()
    }

    fn queued(&self) -> u64 {
        self.queued
    }

    fn marked(&self, id: QueueId) -> u64 {
        self.plans.as_ref().and_then(|plans| plans.marks.get(id.index()).copied()).unwrap_or(0)
    }

    fn group(&self, id: GroupId) -> Option<GroupStatistics> {
        self.plans.as_ref()?.tree.statistics(id)
    }
}

/// Two significant digits up to 100 s, at a fixed size so that recording never allocates.
pub(super) fn delay_histogram() -> Option<Histogram<u64>> {
    Histogram::new_with_bounds(1, 100 * SECOND, 2).ok()
}

/// Picks the items whose delay goes into histograms.
pub(super) struct Sampler {
    countdown: u32,
    /// The items that the next sample stands for.
    weight: u32,
    mean_gap: u32,
    window_start: Time,
    window_items: u32,
    random: u32,
}

impl Sampler {
    const WINDOW: Time = 10 * MILLISECOND;
    const SAMPLES_PER_WINDOW: u32 = 1_000;

    pub fn new() -> Self {
        Self {
            countdown: 1,
            weight: 1,
            mean_gap: 1,
            window_start: 0,
            window_items: 0,
            random: 0x9E37_79B9,
        }
    }

    #[inline(always)]
    pub fn picks_next(&mut self) -> bool {
        self.countdown -= 1;
        self.countdown == 0
    }

    /// The weight of the item just picked.
    pub fn take(&mut self, now: Time) -> u64 {
        let weight = self.weight;
        self.window_items = self.window_items.saturating_add(weight);
        let elapsed = now.saturating_sub(self.window_start);
        if elapsed >= Self::WINDOW {
            let items = (u64::from(self.window_items) * Self::WINDOW / elapsed) as u32;
            self.mean_gap = items.div_ceil(Self::SAMPLES_PER_WINDOW).max(1);
            (self.window_start, self.window_items) = (now, 0);
        }
        // Gaps are random, because a fixed one could fall in step with round robin.
        self.random ^= self.random << 13;
        self.random ^= self.random >> 17;
        self.random ^= self.random << 5;
        self.weight =
            1 + ((u64::from(self.random) * u64::from(2 * self.mean_gap - 1)) >> 32) as u32;
        self.countdown = self.weight;
        weight.into()
    }
}
