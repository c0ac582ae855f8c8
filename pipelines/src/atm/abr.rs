//! Where cells meet the port's ABR part, once it has one.

use super::AtmPort;
use crate::abr::{AbrAction, AbrPort, Arrival, Released};
use crate::feedback::{PartialReport, Report};
use crate::outbox::{Lane, RoutedCell};
use crate::packet::Packet;
use crate::time::{Time, Window};
use crate::wire::cell::Cell;

impl<P: Packet> AtmPort<P> {
    pub(super) fn apply_abr(&mut self, now: Time, action: AbrAction) {
        let abr = self.abr.get_or_insert_with(|| {
            let mut abr = Box::new(AbrPort::new(self.is_trunk));
            abr.reserve(self.reserved_queues);
            abr
        });
        abr.apply(now, action, &mut self.counters.cells);
    }

    pub fn report(&mut self, _now: Time) -> Option<Report> {
        Some(Report::Abr(self.abr.as_mut()?.report(|queue| self.scheduler.depth(queue).into())))
    }

    pub(crate) fn report_step(&mut self, now: Time, report: &mut PartialReport) -> bool {
        let queued = |queue| self.scheduler.depth(queue).into();
        self.abr.as_mut().is_none_or(|abr| abr.report_step(now, report, queued))
    }

    /// Takes a cell from the line. False if it goes no further.
    pub(super) fn receive_abr(&mut self, now: Time, when: Window, cell: &mut Cell) -> bool {
        let Some(abr) = &mut self.abr else { return true };
        match abr.receive_within(when, cell, self.scheduler.best_effort_depth().into()) {
            Arrival::Pass => return true,
            Arrival::Consumed => self.counters.cells.consumed += 1,
            Arrival::Return => {
                self.counters.cells.consumed += 1;
                self.send_own(now, *cell);
            }
            Arrival::Drop(reason) => self.counters.cells.count_drops(reason, 1),
        }
        false
    }

    /// Stamps the lane's RM cells, and takes out the cells that policing drops.
    #[inline(never)]
    pub(super) fn forward_abr(&mut self, now: Time, lane: &mut Lane<P>) {
        let Some(abr) = &mut self.abr else { return };
        let backlog = self.scheduler.best_effort_depth().into();
        lane.cells.retain_mut(|routed| {
            let when = Window { earliest: routed.arrived, latest: now };
            let verdict = abr.forward_within(when, routed.queue, &mut routed.cell, backlog);
            if let Err(reason) = verdict {
                self.counters.cells.count_drops(reason, 1);
                self.scheduler.count_drops(routed.queue, 1);
            }
            verdict.is_ok()
        });
    }

    /// Queues what the switch's own sources may send by now.
    #[inline(never)]
    pub(super) fn release_abr(&mut self, now: Time) {
        self.scheduler.advance(now);
        while let Some(abr) = &mut self.abr
            && let Some(Released { queue, mut cell, arrived }) =
                abr.release(now, &mut self.counters.cells)
        {
            match abr.forward(now, queue, &mut cell, self.scheduler.best_effort_depth().into()) {
                Ok(()) => self.enqueue(&RoutedCell { cell, queue, ahead: 0, arrived }),
                Err(reason) => self.counters.cells.count_drops(reason, 1),
            }
        }
    }

    #[inline]
    pub(super) fn abr_wake(&self) -> Option<Time> {
        self.abr.as_ref()?.next_wake()
    }
}
