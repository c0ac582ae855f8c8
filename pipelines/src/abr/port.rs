//! The ABR part of an ATM port: it stamps RM cells, watches and polices circuits, and plays their end systems.

use super::end_system::{Destination, Slot, Source, SourceSettings};
use super::eprca::Eprca;
use super::police::{AnswerPolicer, RequestPolicer, SourcePolicer};
use super::{AbrAction, AbrPlan, AbrReport, CircuitPlan, Observation, Origin};
use crate::classify::{Key, Table};
use crate::counters::{DropReason, Ledger};
use crate::feedback::PartialReport;
use crate::held::{Held, Line};
use crate::plan::QueueId;
use crate::slab::Slab;
use crate::time::{NEVER, Time, Window};
use crate::wire::cell::{Cell, Header};
use crate::wire::rm::{CellRate, Rm, is_rm};

/// What becomes of a cell that arrives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arrival {
    /// It goes on as any cell does.
    Pass,
    Consumed,
    /// It has been turned round, and leaves by this port.
    Return,
    Drop(DropReason),
}

/// A cell of a source in the switch, whose time has come.
#[derive(Clone, Copy, Debug)]
pub struct Released {
    pub queue: QueueId,
    pub cell: Cell,
    pub arrived: Time,
}

struct Circuit {
    plan: CircuitPlan,
    policer: Option<SourcePolicer>,
    answers: AnswerPolicer,
    source: Option<Box<LocalSource>>,
}

struct LocalSource {
    source: Source,
    line: Line,
    buffer: u32,
    /// The one wake-up that still holds.
    wake: Time,
}

impl LocalSource {
    fn schedule(&mut self, queue: QueueId, held: &mut Held<QueueId, (Cell, Time)>) {
        let next = self.source.next_send();
        if self.line.length() > 0 && next < self.wake {
            self.wake = next;
            held.wake_at(next, queue);
        }
    }
}

#[derive(Default)]
pub struct AbrPort {
    plan: AbrPlan,
    trunk: bool,
    eprca: Option<Eprca>,
    /// These four are indexed by queue. They lie apart so that reports and tables move as blocks.
    circuits: Vec<Option<Circuit>>,
    observations: Vec<Observation>,
    grants: Vec<CellRate>,
    maybe_backlogged: Vec<bool>,
    queues: Table<QueueId>,
    /// By header, an index into the next.
    destination_of: Table<u32>,
    destinations: Slab<(Destination, RequestPolicer)>,
    turned_cells: u32,
    held: Held<QueueId, (Cell, Time)>,
    source_buffers: usize,
}

fn key(header: Header) -> Key {
    [header.0.into(), 0]
}

impl AbrPort {
    pub fn new(trunk: bool) -> Self {
        Self { trunk, ..Self::default() }
    }

    /// Reserves address space, so that no table has to move when a circuit is opened.
    pub(crate) fn reserve(&mut self, queues: usize) {
        crate::reserve_total(&mut self.circuits, queues);
        crate::reserve_total(&mut self.observations, queues);
        crate::reserve_total(&mut self.grants, queues);
        crate::reserve_total(&mut self.maybe_backlogged, queues);
        self.destinations.reserve(queues);
    }

    /// Takes each RM cell from the line before it is switched, and each cell of a circuit that ends here.
    /// `backlog` is the port's best-effort queue.
    pub fn receive(&mut self, now: Time, cell: &mut Cell, backlog: u64) -> Arrival {
        self.receive_within(Window::at(now), cell, backlog)
    }

    pub(crate) fn receive_within(
        &mut self,
        when: Window,
        cell: &mut Cell,
        backlog: u64,
    ) -> Arrival {
        let header = key(cell.header.circuit());
        if let Some(rm) = Rm::read(cell).filter(|rm| rm.backward) {
            return match self.queues.get(header) {
                Some(queue) => self.receive_backward(when, queue, cell, rm, backlog),
                None => Arrival::Pass,
            };
        }
        let index = self.destination_of.get(header);
        let Some((destination, requests)) = index.and_then(|at| self.destinations.get_mut(at))
        else {
            return Arrival::Pass;
        };
        match destination.receive(cell) {
            Some(_) if !self.trunk && !requests.allows(when) => Arrival::Drop(DropReason::ExcessRm),
            Some(answer) => {
                *cell = answer;
                self.turned_cells = self.turned_cells.saturating_add(1);
                Arrival::Return
            }
            None => {
                requests.count_other_cell();
                Arrival::Pass
            }
        }
    }

    fn receive_backward(
        &mut self,
        when: Window,
        queue: QueueId,
        cell: &mut Cell,
        mut rm: Rm,
        backlog: u64,
    ) -> Arrival {
        let Some(Some(circuit)) = self.circuits.get_mut(queue.index()) else {
            return Arrival::Pass;
        };
        if !self.trunk && !circuit.answers.allows(when) {
            return Arrival::Drop(DropReason::ExcessRm);
        }
        let seen = &mut self.observations[queue.index()];
        seen.backward_cells = seen.backward_cells.saturating_add(1);
        seen.returned = rm.explicit_rate;

        let congestion_limit =
            self.eprca.as_ref().map_or(CellRate::MAX, |eprca| eprca.limit(&rm, backlog));
        let limit = self.grants[queue.index()].min(congestion_limit.max(circuit.plan.minimum));
        rm.explicit_rate = rm.explicit_rate.min(limit);
        if let Some(local) = &mut circuit.source {
            local.source.receive(&rm);
            local.schedule(queue, &mut self.held);
            return Arrival::Consumed;
        }
        if let Some(policer) = &mut circuit.policer {
            // A source that asks for little gets no more from a destination that answers with much.
            policer.tell(rm.explicit_rate.min(seen.requested).max(circuit.plan.minimum));
        }
        if rm.explicit_rate != seen.returned {
            rm.write(cell);
        }
        Arrival::Pass
    }

    /// Takes a cell just before it joins `queue`. `backlog` is the port's best-effort queue.
    #[inline]
    pub fn forward(
        &mut self,
        now: Time,
        queue: QueueId,
        cell: &mut Cell,
        backlog: u64,
    ) -> Result<(), DropReason> {
        self.forward_within(Window::at(now), queue, cell, backlog)
    }

    #[inline]
    pub(crate) fn forward_within(
        &mut self,
        when: Window,
        queue: QueueId,
        cell: &mut Cell,
        backlog: u64,
    ) -> Result<(), DropReason> {
        let index = queue.index();
        let Some(Some(circuit)) = self.circuits.get_mut(index) else { return Ok(()) };
        let (seen, grant) = (&mut self.observations[index], self.grants[index]);
        match if is_rm(cell.header) { Rm::read(cell) } else { None } {
            Some(rm) if rm.backward && circuit.plan.mirrored => return Ok(()),
            Some(rm) if !rm.backward => {
                if circuit.policer.as_mut().is_some_and(|policer| !policer.allows_forward(when)) {
                    return Err(DropReason::ExcessRm);
                }
                seen.forward_cells = seen.forward_cells.saturating_add(1);
                seen.requested = rm.explicit_rate;
                circuit.answers.expect(grant);
                if let Some(eprca) = &mut self.eprca {
                    let believable =
                        circuit.policer.as_ref().map_or(circuit.plan.peak, SourcePolicer::rate);
                    eprca.see_forward(rm.current_rate.min(believable), backlog);
                }
                if grant < rm.explicit_rate {
                    Rm { explicit_rate: grant, ..rm }.write(cell);
                }
            }
            _ => {
                let round_trip = self.plan.round_trip;
                if circuit
                    .policer
                    .as_mut()
                    .is_some_and(|policer| !policer.allows_cell(when, grant, round_trip))
                {
                    return Err(DropReason::OverRate);
                }
            }
        }
        seen.cells = seen.cells.saturating_add(1);
        self.maybe_backlogged[index] = true;
        Ok(())
    }

    /// The cells that the switch's source for `queue` can still hold. None if the source is elsewhere.
    #[inline]
    pub fn source_room(&self, queue: QueueId) -> Option<u32> {
        let local = self.circuits.get(queue.index())?.as_ref()?.source.as_ref()?;
        Some(local.buffer.saturating_sub(local.line.length()))
    }

    /// Gives a cell to the source of `queue`, which must have [room](Self::source_room).
    #[inline]
    pub fn hold(&mut self, queue: QueueId, cell: Cell, arrived: Time) {
        if let Some(Some(Circuit { source: Some(local), .. })) =
            self.circuits.get_mut(queue.index())
        {
            self.held.push(&mut local.line, (cell, arrived));
            local.schedule(queue, &mut self.held);
        }
    }

    /// The next cell that a source in the switch sends. It has yet to go through [`forward`](Self::forward).
    #[inline]
    pub fn release(&mut self, now: Time, ledger: &mut Ledger) -> Option<Released> {
        loop {
            let (wake, queue) = self.held.take_due(now)?;
            let Some(Some(Circuit { source: Some(local), .. })) =
                self.circuits.get_mut(queue.index())
            else {
                continue;
            };
            if wake != local.wake {
                continue;
            }
            local.wake = NEVER;
            let sent = match local.source.send(now) {
                Some(Slot::Data) => self.held.pop(&mut local.line),
                Some(Slot::Rm(cell)) => {
                    ledger.made += 1;
                    Some((cell, now))
                }
                None => None,
            };
            local.schedule(queue, &mut self.held);
            if let Some((cell, arrived)) = sent {
                return Some(Released { queue, cell, arrived });
            }
        }
    }

    #[inline]
    pub fn next_wake(&self) -> Option<Time> {
        self.held.next_wake()
    }

    pub fn held_cells(&self) -> u64 {
        self.held.count() as u64
    }

    /// `queued` gives the cells in one of the scheduler's queues.
    pub fn report(&mut self, queued: impl Fn(QueueId) -> u64) -> AbrReport {
        let mut report = PartialReport::default();
        while !self.report_step(0, &mut report, &queued) {}
        report.abr
    }

    pub(crate) fn report_step(
        &mut self,
        now: Time,
        partial: &mut PartialReport,
        queued: impl Fn(QueueId) -> u64,
    ) -> bool {
        let (queues, is_last) = partial.next_queues(self.observations.len());
        partial.begun.get_or_insert((now, true));
        let report = &mut partial.abr;
        report.circuits.extend_from_slice(&self.observations[queues.clone()]);
        for index in queues {
            let seen = &mut self.observations[index];
            (seen.cells, seen.forward_cells, seen.backward_cells) = (0, 0, 0);
            if self.maybe_backlogged[index] {
                let cells = queued(QueueId(index as u32));
                self.maybe_backlogged[index] = cells > 0;
                report.backlog += cells;
            }
        }
        report.turned_cells =
            report.turned_cells.saturating_add(std::mem::take(&mut self.turned_cells));
        report.mean_rate = self.eprca.as_ref().map(Eprca::mean_rate);
        is_last
    }

    pub fn apply(&mut self, now: Time, action: AbrAction, ledger: &mut Ledger) {
        match action {
            AbrAction::Configure(plan) => {
                (self.plan, self.eprca) = (plan, plan.eprca.map(Eprca::new))
            }
            AbrAction::Open(queue, plan) => {
                self.close(queue, ledger);
                self.open(now, queue, plan);
            }
            AbrAction::Close(queue) => self.close(queue, ledger),
            AbrAction::OpenDestination(header) => {
                self.close_destination(header);
                let index = self.destinations.insert(Default::default());
                self.destination_of.insert(key(header), index);
            }
            AbrAction::CloseDestination(header) => self.close_destination(header),
            AbrAction::Publish(grants) => self.publish(0, &grants),
            AbrAction::PublishFrom(first, grants) => self.publish(first.index(), &grants),
            AbrAction::Change(queue, plan) => {
                if !self.change(queue, plan) {
                    self.apply(now, AbrAction::Open(queue, plan), ledger);
                }
            }
        }
    }

    fn close_destination(&mut self, header: Header) {
        if let Some(index) = self.destination_of.get(key(header)) {
            self.destination_of.remove(key(header));
            self.destinations.take(index);
        }
    }

    fn publish(&mut self, first: usize, grants: &[CellRate]) {
        let places = self.grants.get_mut(first..).unwrap_or_default();
        let count = grants.len().min(places.len());
        places[..count].copy_from_slice(&grants[..count]);
    }

    fn source_settings(&self, plan: &CircuitPlan) -> SourceSettings {
        let plain =
            if self.eprca.is_some() { SourceSettings::for_eprca } else { SourceSettings::new };
        SourceSettings {
            minimum: plan.minimum,
            initial: plan.initial,
            catch_up: self.plan.catch_up,
            ..plain(plan.peak)
        }
    }

    /// False if the circuit is not open, or its source is to be of another kind.
    fn change(&mut self, queue: QueueId, plan: CircuitPlan) -> bool {
        let settings = self.source_settings(&plan);
        let Some(Some(circuit)) = self.circuits.get_mut(queue.index()) else { return false };
        match (&mut circuit.source, plan.origin) {
            (Some(local), Origin::Local { buffer }) => {
                self.source_buffers = self.source_buffers - local.buffer as usize + buffer as usize;
                self.held.reserve(self.source_buffers, 0);
                local.buffer = buffer;
                local.source.change(plan.header, settings);
                local.schedule(queue, &mut self.held);
            }
            (None, origin) if origin == circuit.plan.origin => {}
            _ => return false,
        }
        let old = std::mem::replace(&mut circuit.plan, plan);
        self.forget_header(queue, old.header);
        self.queues.insert(key(plan.header), queue);
        let grant = &mut self.grants[queue.index()];
        *grant = if self.eprca.is_some() { plan.peak } else { plan.peak.min(*grant) };
        true
    }

    fn forget_header(&mut self, queue: QueueId, header: Header) {
        if self.queues.get(key(header)) == Some(queue) {
            self.queues.remove(key(header));
        }
    }

    fn open(&mut self, now: Time, queue: QueueId, plan: CircuitPlan) {
        let index = queue.index();
        if self.circuits.len() <= index {
            self.circuits.resize_with(index + 1, || None);
            self.observations.resize(index + 1, Observation::default());
            self.grants.resize(index + 1, 0);
            self.maybe_backlogged.resize(index + 1, false);
        }
        let mut circuit =
            Circuit { plan, policer: None, answers: AnswerPolicer::default(), source: None };
        match plan.origin {
            Origin::Trusted => {}
            Origin::Untrusted => circuit.policer = Some(SourcePolicer::new(now, plan.initial)),
            Origin::Local { buffer } => {
                let source = Source::new(plan.header, self.source_settings(&plan));
                circuit.source = Some(Box::new(LocalSource {
                    source,
                    line: Line::default(),
                    buffer,
                    wake: NEVER,
                }));
                self.source_buffers += buffer as usize;
                self.held.reserve(self.source_buffers, 2 * self.circuits.len());
            }
        }
        self.circuits[index] = Some(circuit);
        self.observations[index] = Observation::default();
        self.grants[index] = if self.eprca.is_some() { plan.peak } else { plan.initial };
        self.queues.insert(key(plan.header), queue);
    }

    fn close(&mut self, queue: QueueId, ledger: &mut Ledger) {
        let Some(circuit) = self.circuits.get_mut(queue.index()).and_then(Option::take) else {
            return;
        };
        self.maybe_backlogged[queue.index()] = false;
        self.forget_header(queue, circuit.plan.header);
        if let Some(mut local) = circuit.source {
            self.source_buffers -= local.buffer as usize;
            while self.held.pop(&mut local.line).is_some() {
                ledger.count_drops(DropReason::Disconnected, 1);
            }
        }
    }
}
