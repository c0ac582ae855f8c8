//! CoDel (RFC 8289): signals congestion, ever more often, while a queue's delay stays above its target.

use super::service::FlowQueuePlan;
use crate::time::{NEVER, Time};

#[derive(Clone, Copy)]
pub(super) struct Codel {
    /// When the delay will have been above the target for a whole interval.
    above_until: Time,
    next_signal: Time,
    /// Signals in this spell, and the count with which it began.
    count: u16,
    first_count: u16,
    is_signalling: bool,
}

impl Codel {
    pub const NEW: Self =
        Self { above_until: NEVER, next_signal: 0, count: 0, first_count: 0, is_signalling: false };

    /// Whether to drop or mark the item that is leaving. `has_backlog` says that more than a frame stays behind it.
    #[inline]
    pub fn signals(
        &mut self,
        now: Time,
        delay: Time,
        has_backlog: bool,
        plan: &FlowQueuePlan,
    ) -> bool {
        if delay < plan.target || !has_backlog {
            (self.above_until, self.is_signalling) = (NEVER, false);
            return false;
        }
        self.above_until = self.above_until.min(now + plan.interval);
        let from = if self.is_signalling { self.next_signal } else { self.above_until };
        if now >= from {
            self.schedule_next(now, plan.interval);
        }
        now >= from
    }

    /// The control law: the gap between signals is the interval over the root of their count.
    #[cold]
    fn schedule_next(&mut self, now: Time, interval: Time) {
        if self.is_signalling {
            self.count = self.count.saturating_add(1);
        } else {
            // A spell that follows closely on the last starts at the pace which ended that.
            let is_recent = now.saturating_sub(self.next_signal) < 16 * interval;
            self.count = if is_recent { (self.count - self.first_count).max(1) } else { 1 };
            (self.first_count, self.next_signal, self.is_signalling) = (self.count, now, true);
        }
        self.next_signal += (interval as f64 / f64::from(self.count).sqrt()) as Time;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::MILLISECOND as MS;

    fn signals(codel: &mut Codel, times: std::ops::Range<Time>, delay: Time) -> Vec<Time> {
        let plan = FlowQueuePlan { target: 5 * MS, interval: 100 * MS, ..Default::default() };
        times.filter(|ms| codel.signals(ms * MS, delay, true, &plan)).collect()
    }

    /// The gaps are 100 ms over the roots of 1, 2, 3 and 4: 100, 70.7, 57.7 and 50.
    #[test]
    fn signals_follow_the_control_law_and_a_new_spell_resumes_it() {
        let mut codel = Codel::NEW;
        assert_eq!(signals(&mut codel, 0..1_000, 5 * MS - 1), []);
        assert_eq!(signals(&mut codel, 1_000..1_400, 5 * MS), [1_100, 1_200, 1_271, 1_329, 1_379]);
        assert_eq!(signals(&mut codel, 1_400..1_401, 0), []);
        assert_eq!(signals(&mut codel, 1_500..1_660, 5 * MS), [1_600, 1_650]);
        assert_eq!(signals(&mut codel, 1_660..1_661, 0), []);
        assert_eq!(signals(&mut codel, 9_000..9_210, 5 * MS), [9_100, 9_200]);
    }
}
