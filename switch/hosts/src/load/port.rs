//! What one port of the generator sends, and when.

use super::flow::Flow;
use super::line::{Line, Outlet};
use crate::abr::Slot;
use ratewire_pipelines::time::{MICROSECOND, Time};
use ratewire_pipelines::wire::cell::{Cell, Header};
use std::cmp::Reverse;
use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, HashMap, VecDeque};

/// Between probes, so that those of many flows do not fill a queue.
const PROBE_GAP: u64 = 20 * MICROSECOND;

/// When a flow is due, a ticket that makes equals take turns, and the flow.
type Turn = Reverse<(Time, u64, u16)>;

pub(super) struct Port {
    pub name: String,
    pub line: Line,
    pub overhead: u32,
    agenda: BinaryHeap<Turn>,
    tickets: u64,
    /// Their times move with every backward RM cell, so they are not on the agenda.
    abr_flows: VecDeque<u16>,
    /// Flows by the circuit that they leave on, and by the one that they come back on.
    pub sources: HashMap<Header, u16>,
    pub sinks: HashMap<Header, u16>,
    pub answers: VecDeque<Cell>,
    pub probes: VecDeque<u16>,
    next_probe: Time,
    /// By how much lateness has delayed the schedule.
    pub slipped: u64,
    pub slips: u64,
    pub strays: u64,
}

impl Port {
    pub fn new(name: String, line: Line, overhead: u32) -> Self {
        Self {
            name,
            line,
            overhead,
            agenda: BinaryHeap::new(),
            tickets: 0,
            abr_flows: VecDeque::new(),
            sources: HashMap::new(),
            sinks: HashMap::new(),
            answers: VecDeque::new(),
            probes: VecDeque::new(),
            next_probe: 0,
            slipped: 0,
            slips: 0,
            strays: 0,
        }
    }

    pub fn add(&mut self, flow: &Flow) {
        if flow.abr.is_some() {
            self.abr_flows.push_back(flow.number);
        } else if let Some(due) = flow.next_due(0) {
            self.tickets += 1;
            self.agenda.push(Reverse((due, self.tickets, flow.number)));
        }
    }

    pub fn has_ended(&self) -> bool {
        self.agenda.is_empty() && self.abr_flows.is_empty()
    }

    /// `started` is when counted traffic began, while it lasts.
    pub fn transmit(
        &mut self,
        now: Time,
        started: Option<Time>,
        catch_up: u64,
        flows: &mut [Flow],
        most: usize,
        out: &mut Outlet<impl FnMut(&[u8])>,
    ) {
        while out.frames < most
            && let Some(answer) = self.answers.pop_front()
        {
            self.line.send_cell(now, &answer, out);
        }
        while out.frames < most
            && self.next_probe <= now
            && let Some(flow) = self.probes.pop_front()
        {
            flows[usize::from(flow)].send_probe(now, &mut self.line, out);
            self.next_probe = self.next_probe.max(now.saturating_sub(catch_up)) + PROBE_GAP;
        }
        if let Some(started) = started {
            self.send_abr(now, now - started, flows, most, out);
            self.slip(now - started, catch_up, flows);
            self.send_due(now, now - started - self.slipped, flows, most, out);
        }
        if out.frames < most && self.line.flush_at.is_some_and(|at| at <= now) {
            self.line.flush(out);
        }
    }

    /// Making up for a long stall would be a burst that breaks the flows' contracts.
    fn slip(&mut self, elapsed: u64, catch_up: u64, flows: &[Flow]) {
        let Some(&Reverse((due, _, flow))) = self.agenda.peek() else { return };
        let is_timeless = flows[usize::from(flow)].is_greedy && self.agenda.len() == 1;
        let excess = (elapsed - self.slipped).saturating_sub(due.saturating_add(catch_up));
        if excess > 0 && !is_timeless {
            self.slips += u64::from(excess > catch_up);
            self.slipped += excess;
        }
    }

    #[inline]
    fn send_due(
        &mut self,
        now: Time,
        schedule: Time,
        flows: &mut [Flow],
        most: usize,
        out: &mut Outlet<impl FnMut(&[u8])>,
    ) {
        while out.frames < most
            && let Some(mut turn) = self.agenda.peek_mut().filter(|turn| turn.0.0 <= schedule)
        {
            let flow = &mut flows[usize::from(turn.0.2)];
            flow.send_next(now, &mut self.line, out);
            self.tickets += 1;
            match flow.next_due(schedule) {
                Some(due) => *turn = Reverse((due, self.tickets, flow.number)),
                None => drop(PeekMut::pop(turn)),
            }
        }
    }

    /// A cell from each in turn, until a whole round has had none.
    fn send_abr(
        &mut self,
        now: Time,
        elapsed: u64,
        flows: &mut [Flow],
        most: usize,
        out: &mut Outlet<impl FnMut(&[u8])>,
    ) {
        let mut silent = 0;
        while out.frames < most
            && silent < self.abr_flows.len()
            && let Some(number) = self.abr_flows.pop_front()
        {
            let flow = &mut flows[usize::from(number)];
            let Some(due) = flow.next_due(elapsed) else { continue };
            self.abr_flows.push_back(number);
            let slot = flow.abr.as_mut().filter(|_| due <= elapsed).and_then(|abr| abr.send(now));
            silent = if slot.is_some() { 0 } else { silent + 1 };
            match slot {
                Some(Slot::Data) => flow.send_next(now, &mut self.line, out),
                Some(Slot::Rm(cell)) => self.line.send_cell(now, &cell, out),
                None => {}
            }
        }
    }

    pub fn next_wake(&self, now: Time, started: Option<Time>, flows: &[Flow]) -> Option<Time> {
        let counted = started.into_iter().flat_map(|started| {
            let abr = self.abr_flows.iter().map(move |&number| {
                let flow = &flows[usize::from(number)];
                let allowed = flow.abr.as_ref().map_or(0, |abr| abr.next_send());
                flow.next_due(now - started).map_or(now, |due| allowed.max(started + due))
            });
            abr.chain(self.agenda.peek().map(|turn| started + self.slipped + turn.0.0))
        });
        counted
            .chain(self.answers.front().map(|_| now))
            .chain(self.probes.front().map(|_| self.next_probe))
            .chain(self.line.flush_at)
            .min()
    }
}
