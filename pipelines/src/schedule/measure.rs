//! An item's delay, which is its whole time in the switch, and whether that breaks a promise.

use super::Scheduler;
use super::chunks::Standing;
use crate::plan::QueueId;
use crate::time::{NEVER, Time};

/// What is known of an item that has left its queue.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timing {
    pub(super) release: Time,
    pub(super) arrived: Time,
    /// The next switch is told by how much it leaves after this. It is set only if deadlines were asked for.
    pub due: Time,
    pub(super) queue: QueueId,
    pub(super) standing: Standing,
}

impl Timing {
    /// If it is of this queue, it counts as the port's own from now on.
    pub fn disown(&mut self, queue: QueueId) {
        if self.queue == queue {
            self.queue = QueueId::OWN;
        }
    }
}

impl<T> Scheduler<T> {
    /// Counts the delay of an item whose transmission ends at `left`.
    #[inline(always)]
    pub(crate) fn measure(&mut self, timing: Timing, left: Time) {
        let delay = left.saturating_sub(timing.arrived);
        let usual = self.queues[timing.queue.index()].usual_delays;
        if delay > Time::from(if timing.standing.is_held() { usual[1] } else { usual[0] }) {
            self.note_long_delay(
                timing.queue,
                timing.standing,
                [timing.arrived, timing.release, left],
            );
        }
        if self.sampler.picks_next() {
            self.record_sample(timing.queue, delay);
        }
    }

    /// When a conforming item must have left. The promise runs from its arrival, or from the earliest time at which
    /// its contract and the hops before let it count as having come.
    pub(super) fn promised_by(&self, id: QueueId, arrived: Time, release: Time) -> Time {
        let bound = self.details[id.index()].bound_at(arrived);
        arrived.max(release.saturating_sub(bound.hold)).saturating_add(bound.promise)
    }

    /// Gives the item's deadline.
    #[inline]
    pub(super) fn set_due(&self, timing: &mut Timing) -> Time {
        let after_release = self.details[timing.queue.index()].deadline;
        let deadline = timing.release.saturating_add(after_release);
        timing.due = match (timing.standing, after_release) {
            (Standing::Unpromised, _) => NEVER,
            // HRR has no deadline from which the next switch could restore the spacing.
            (_, 0) => self.promised_by(timing.queue, timing.arrived, timing.release),
            _ => deadline,
        };
        if after_release == 0 { 0 } else { deadline }
    }

    #[cold]
    #[inline(never)]
    fn note_long_delay(&mut self, id: QueueId, standing: Standing, times: [Time; 3]) {
        let [arrived, release, left] = times;
        let is_late =
            standing == Standing::Conforming && left > self.promised_by(id, arrived, release);
        let (queue, details) = (&mut self.queues[id.index()], &mut self.details[id.index()]);
        let level = &mut self.level_statistics[usize::from(queue.level)];
        let delay = left - arrived;
        details.late += u64::from(is_late);
        level.late += u64::from(is_late);
        details.max_delay = details.max_delay.max(delay);
        level.max_delay = level.max_delay.max(delay);
        let most = if standing.is_held() { NEVER } else { details.bound.promise };
        queue.usual_delays[usize::from(standing.is_held())] =
            u32::try_from(delay.min(most)).unwrap_or(u32::MAX);
    }

    #[cold]
    #[inline(never)]
    pub(super) fn carry_counts(&mut self, id: QueueId) {
        let (queue, details) = (&mut self.queues[id.index()], &mut self.details[id.index()]);
        details.sent += u64::from(std::mem::take(&mut queue.sent));
        details.held += u64::from(std::mem::take(&mut queue.held));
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
