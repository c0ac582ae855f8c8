//! What a port tells the management thread for closed-loop rates.

use crate::Time;
use crate::abr::AbrReport;
use crate::shares::SharesReport;
use std::ops::Range;

#[derive(Clone, Debug, PartialEq)]
pub enum Report {
    Abr(AbrReport),
    Shares(SharesReport),
}

/// The queues that one step of a report reads, in a few microseconds.
const QUEUES_PER_STEP: usize = 256;

/// A report that a worker makes in steps, so that it goes on forwarding.
#[derive(Debug, Default)]
pub struct PartialReport {
    pub(crate) abr: AbrReport,
    pub(crate) shares: SharesReport,
    queues_read: usize,
    /// When it was begun, and whether it is about ABR.
    pub(crate) begun: Option<(Time, bool)>,
}

impl PartialReport {
    /// Has its memory ready, so that the worker neither allocates nor faults. `port` has up to `queues` queues.
    pub fn for_port(is_atm: bool, queues: usize) -> Self {
        let mut report = Self::default();
        if is_atm {
            report.abr.circuits.reserve(queues);
            crate::fault_in(&mut report.abr.circuits, queues);
        } else {
            report.shares.access.reserve(queues);
            crate::fault_in(&mut report.shares.access, queues);
        }
        report
    }

    /// The next few of `count` queues, and whether they are the last.
    pub(crate) fn next_queues(&mut self, count: usize) -> (Range<usize>, bool) {
        let queues = self.queues_read..count.min(self.queues_read + QUEUES_PER_STEP);
        self.queues_read = queues.end;
        (queues, self.queues_read == count)
    }

    /// The report and its time. None if the port takes no part in closed-loop rates.
    pub fn finish(self) -> Option<(Time, Report)> {
        let (time, is_abr) = self.begun?;
        Some((time, if is_abr { Report::Abr(self.abr) } else { Report::Shares(self.shares) }))
    }
}
