//! Usage parameter control by the generic cell rate algorithm.

use super::plan::{GcraPlan, PolicerPlan, Violation};
use crate::time::{ByteTime, FineTime, Time, Window};
use crate::wire::cell::{CELL_BYTES, Header};

#[derive(Clone, Copy)]
pub(super) struct Gcra {
    /// The theoretical arrival time.
    due: FineTime,
    cell_time: ByteTime,
    tolerance: Time,
}

impl Gcra {
    pub fn new(plan: GcraPlan) -> Self {
        Self {
            due: FineTime::default(),
            cell_time: ByteTime::at(plan.rate),
            tolerance: plan.tolerance,
        }
    }

    #[inline]
    pub fn conforms(&self, when: Window) -> bool {
        self.due.ns() <= when.latest.saturating_add(self.tolerance)
    }

    #[inline]
    pub fn charge(&mut self, when: Window) {
        self.due =
            self.due.max(FineTime::from_ns(when.earliest)) + self.cell_time.of(CELL_BYTES as u64);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Pass,
    Tag,
    Drop,
}

pub(super) struct Policer {
    all: Option<Gcra>,
    second: Option<(Gcra, Violation)>,
}

impl Policer {
    pub fn new(plan: PolicerPlan) -> Self {
        let second = plan.second.map(|(gcra, violation)| (Gcra::new(gcra), violation));
        Self { all: plan.all.map(Gcra::new), second }
    }

    /// Whether it was made from this plan, or from one that polices alike.
    pub fn has(&self, plan: PolicerPlan) -> bool {
        let settings = |policer: &Self| {
            let of = |gcra: Gcra| (gcra.cell_time, gcra.tolerance);
            (policer.all.map(of), policer.second.map(|(gcra, violation)| (of(gcra), violation)))
        };
        settings(self) == settings(&Self::new(plan))
    }

    /// A cell that is dropped is charged to neither bucket.
    #[inline]
    pub fn judge(&mut self, header: Header, when: Window) -> Verdict {
        if self.all.is_some_and(|gcra| !gcra.conforms(when)) {
            return Verdict::Drop;
        }
        let mut verdict = Verdict::Pass;
        if let Some((gcra, violation)) = &mut self.second
            && (*violation == Violation::Drop || !header.clp())
        {
            match (gcra.conforms(when), violation) {
                (true, _) => gcra.charge(when),
                (false, Violation::Tag) => verdict = Verdict::Tag,
                (false, _) => return Verdict::Drop,
            }
        }
        if let Some(gcra) = &mut self.all {
            gcra.charge(when);
        }
        verdict
    }
}

#[cfg(test)]
mod tests {
    use super::Verdict::*;
    use super::*;

    /// A cell every `interval` nanoseconds.
    fn gcra(interval: u64, tolerance: Time) -> GcraPlan {
        GcraPlan { rate: 424_000_000_000 / interval, tolerance }
    }

    fn verdicts(plan: PolicerPlan, cells: &[(Time, bool)]) -> Vec<Verdict> {
        let mut policer = Policer::new(plan);
        let judge = |&(at, clp)| {
            policer.judge(Header::new(1, 32).with_clp(clp), Window { earliest: at, latest: at })
        };
        cells.iter().map(judge).collect()
    }

    #[test]
    fn equality_conforms_and_a_dropped_cell_costs_nothing() {
        let plan = PolicerPlan { all: Some(gcra(53_000, 13_000)), second: None };
        let cells = [0, 39_999, 40_000, 92_999, 93_000].map(|at| (at, false));
        assert_eq!(verdicts(plan, &cells), [Pass, Drop, Pass, Drop, Pass]);
    }

    #[test]
    fn the_three_kinds_of_vbr_differ_in_what_the_sustained_bucket_sees() {
        // MBS 3 at a peak of ten times the sustained rate.
        let (peak, sustained) = (gcra(53_000, 0), gcra(530_000, 2 * (530_000 - 53_000)));
        let cells = [(0, false), (1, false), (2, false), (3, false), (4, true), (4, true)];
        let cells = cells.map(|(slot, clp)| (slot * 53_000, clp));
        for (violation, expected) in [
            (Violation::Drop, [Pass, Pass, Pass, Drop, Drop, Drop]),
            (Violation::DropHighPriority, [Pass, Pass, Pass, Drop, Pass, Drop]),
            (Violation::Tag, [Pass, Pass, Pass, Tag, Pass, Drop]),
        ] {
            let plan = PolicerPlan { all: Some(peak), second: Some((sustained, violation)) };
            assert_eq!(verdicts(plan, &cells), expected, "{violation:?}");
        }
    }

    #[test]
    fn cells_that_waited_out_a_stall_of_ours_pass_but_no_more_than_were_due() {
        let mut policer = Policer::new(PolicerPlan { all: Some(gcra(53_000, 0)), second: None });
        let stall = Window { earliest: 1_000_000, latest: 1_530_000 };
        let passed = (0..50).filter(|_| policer.judge(Header::new(1, 32), stall) == Pass).count();
        assert_eq!(passed, 11);
    }
}
