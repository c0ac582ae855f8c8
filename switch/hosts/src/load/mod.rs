//! The load generator and its sink, without devices or a clock.
//!
//! A run proves every path with uncounted probes, sends, and drains. A path keeps order, so a
//! probe that comes back shows that nothing sent before it is still on its way. Neither the start
//! nor the end therefore depends on how long anything takes.

mod flow;
mod headers;
mod line;
mod port;
mod report;
mod setup;
mod sink;
mod stamp;
#[cfg(test)]
mod tests;

pub use headers::Headers;
pub use report::{Delays, FlowReport, PortReport, Report, SinkReport};

use crate::source::Pattern;
use flow::Flow;
use line::{Format, Outlet};
use port::Port;
use ratewire_config::load::Load;
use ratewire_pipelines::time::{MILLISECOND, Time};
use ratewire_pipelines::wire::cell::{CELL_BYTES, Cell};
use ratewire_pipelines::wire::rm::Rm;
use stamp::{Run, Stamp};

/// A capture's longer frames are cut to this.
pub const LONGEST_FRAME: u32 = ratewire_config::limits::FRAME.0 as u32;
/// Before the run it lets token buckets refill what probes took. After it, stragglers come.
const REST: u64 = 100 * MILLISECOND;
const SHORTEST_PROBE_ROUND: u64 = 10 * MILLISECOND;
/// Backward RM cells that may wait for a full device.
const MOST_ANSWERS: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Proving { since: Time, next_round: Time },
    Resting { until: Time },
    Sending { since: Time },
    Draining { since: Time, next_round: Time },
    Ended(End),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Drained,
    /// Patience ran out after the run.
    NotDrained,
    /// Patience ran out before it, and nothing counted was sent.
    NotProven,
}

pub struct Generator {
    run: Run,
    ports: Vec<Port>,
    flows: Vec<Flow>,
    phase: Phase,
    duration: Option<u64>,
    patience: u64,
    catch_up: u64,
    /// By flow, the probes sent before the drain began.
    opening_probes: Vec<u32>,
    last_counted_arrival: Time,
}

impl Generator {
    /// `patterns` has one for each of the file's flows. `run` should differ from run to run.
    pub fn new(now: Time, load: &Load, patterns: &[Pattern], run: u64) -> Self {
        let (run, mut ports) = (Run::new(run), setup::ports(load));
        let flows = setup::flows(load, patterns, &mut ports, run);
        let has_sinks = flows.iter().any(|flow| flow.to.is_some());
        Self {
            run,
            ports,
            flows,
            phase: match has_sinks {
                true => Phase::Proving { since: now, next_round: now },
                false => Phase::Sending { since: now },
            },
            duration: load.duration.map(|duration| duration.nanos()),
            patience: load.patience.nanos(),
            catch_up: load.catch_up.nanos(),
            opening_probes: Vec::new(),
            last_counted_arrival: now,
        }
    }

    /// When counted traffic began, while it lasts.
    pub fn sending_since(&self) -> Option<Time> {
        if let Phase::Sending { since } = self.phase { Some(since) } else { None }
    }

    /// Hands `emit` up to `most` frames that are due on `port`.
    #[inline]
    pub fn transmit(&mut self, now: Time, port: usize, most: usize, emit: impl FnMut(&[u8])) {
        let (started, out) = (self.sending_since(), &mut Outlet { emit, frames: 0 });
        self.ports[port].transmit(now, started, self.catch_up, &mut self.flows, most, out);
    }

    #[inline]
    pub fn receive(&mut self, now: Time, port: usize, frame: &[u8]) {
        let is_ours = match self.ports[port].line.format {
            Format::Ethernet => {
                let bytes = flow::counted(frame.len(), self.ports[port].overhead);
                self.sink(now, port, frame, bytes).is_some()
            }
            format => format.read_cells(frame, |cell| self.receive_cell(now, port, &cell)),
        };
        self.ports[port].strays += u64::from(!is_ours);
    }

    #[inline]
    fn sink(&mut self, now: Time, port: usize, packet: &[u8], bytes: u32) -> Option<&mut Flow> {
        let stamp @ Stamp { is_probe, flow, sequence, .. } = self.run.read(now, packet)?;
        let flow = self.flows.get_mut(usize::from(flow)).filter(|flow| flow.to == Some(port))?;
        if is_probe {
            flow.probes_back = flow.probes_back.max(sequence.saturating_add(1));
        } else {
            flow.sink.take(now, stamp, bytes);
            self.last_counted_arrival = now;
        }
        Some(flow)
    }

    #[inline]
    fn receive_cell(&mut self, now: Time, port: usize, cell: &Cell) {
        if !cell.header.is_user_data() {
            return self.receive_management(port, cell);
        }
        let circuit = cell.header.circuit();
        let Some(flow) = self.sink(now, port, &cell.payload, CELL_BYTES as u32) else {
            self.ports[port].strays += 1;
            return;
        };
        flow.destination.receive(cell);
        let number = flow.number;
        if let before = flow.arrives_as.replace(circuit)
            && before != Some(circuit)
        {
            self.ports[port].sinks.remove(&before.unwrap_or(circuit));
            self.ports[port].sinks.insert(circuit, number);
        }
    }

    /// Any forward RM cell is turned round, so that the sink serves another program's source too.
    fn receive_management(&mut self, port: usize, cell: &Cell) {
        let (port, circuit) = (&mut self.ports[port], cell.header.circuit());
        match Rm::read(cell) {
            Some(rm) if rm.backward => {
                let flow = port.sources.get(&circuit).map(|&it| &mut self.flows[usize::from(it)]);
                match flow.and_then(|flow| flow.abr.as_mut()) {
                    Some(source) => source.receive(&rm),
                    None => port.strays += 1,
                }
            }
            Some(_) if port.answers.len() < MOST_ANSWERS => {
                port.answers.extend(match port.sinks.get(&circuit) {
                    Some(&flow) => self.flows[usize::from(flow)].destination.receive(cell),
                    None => crate::abr::Destination::default().receive(cell),
                });
            }
            _ => port.strays += 1,
        }
    }

    /// Moves the run on. Call it after what has arrived has been received.
    #[inline]
    pub fn advance(&mut self, now: Time) -> Option<End> {
        match self.phase {
            Phase::Proving { since, next_round } if now >= next_round => self.prove(now, since),
            Phase::Resting { until } if now >= until => self.phase = Phase::Sending { since: now },
            Phase::Sending { since } => {
                let is_over = self.duration.is_some_and(|duration| now >= since + duration);
                if is_over || self.ports.iter().all(Port::has_ended) {
                    self.stop(now);
                }
            }
            Phase::Draining { since, next_round } if now >= next_round => self.drain(now, since),
            _ => {}
        }
        if let Phase::Ended(end) = self.phase { Some(end) } else { None }
    }

    /// Ends counted traffic early. What is on its way is still waited for.
    pub fn stop(&mut self, now: Time) {
        match self.phase {
            Phase::Proving { .. } => self.phase = Phase::Ended(End::NotProven),
            Phase::Resting { .. } | Phase::Sending { .. } => {
                self.opening_probes = self.flows.iter().map(|flow| flow.probes_sent).collect();
                self.phase = Phase::Draining { since: now, next_round: now + REST };
            }
            Phase::Draining { .. } | Phase::Ended(_) => {}
        }
    }

    /// Flows whose latest probe has not come back.
    fn unproven(&self) -> impl Iterator<Item = &Flow> {
        let is_unproven = |flow: &&Flow| flow.probes_back < flow.probes_sent.max(1);
        self.flows.iter().filter(|flow| flow.to.is_some()).filter(is_unproven)
    }

    pub fn unproven_flows(&self) -> Vec<&str> {
        self.unproven().map(|flow| flow.name.as_str()).collect()
    }

    /// Flows that miss packets, and have had no probe back since counted traffic ended.
    fn undrained(&self) -> impl Iterator<Item = &Flow> {
        let flows = self.flows.iter().zip(&self.opening_probes);
        flows
            .filter(|&(flow, &opening)| flow.to.is_some() && flow.probes_back <= opening)
            .map(|(flow, _)| flow)
            .filter(|flow| !flow.is_complete())
    }

    /// Gives the time of the next round. Rounds grow longer, and so outlast any round trip.
    fn probe(&mut self, now: Time, since: Time, flows: Vec<u16>) -> Time {
        if self.ports.iter().all(|port| port.probes.is_empty()) {
            for flow in flows {
                self.ports[self.flows[usize::from(flow)].from].probes.push_back(flow);
            }
        }
        now + ((now - since) / 4).max(SHORTEST_PROBE_ROUND)
    }

    fn prove(&mut self, now: Time, since: Time) {
        let unproven: Vec<u16> = self.unproven().map(|flow| flow.number).collect();
        let all_have_left = self.ports.iter().all(|port| port.probes.is_empty());
        self.phase = if unproven.is_empty() && all_have_left {
            Phase::Resting { until: now + REST }
        } else if now >= since + self.patience {
            Phase::Ended(End::NotProven)
        } else {
            let next_round = self.probe(now, since, unproven).min(since + self.patience);
            Phase::Proving { since, next_round }
        };
    }

    fn drain(&mut self, now: Time, since: Time) {
        let undrained: Vec<u16> = self.undrained().map(|flow| flow.number).collect();
        let quiet_at = self.last_counted_arrival + REST;
        let give_up = since.max(self.last_counted_arrival) + self.patience;
        let is_holding = self.ports.iter().any(|port| port.line.flush_at.is_some());
        self.phase = if now < quiet_at {
            Phase::Draining { since, next_round: quiet_at }
        } else if undrained.is_empty() && !is_holding {
            Phase::Ended(End::Drained)
        } else if now >= give_up {
            Phase::Ended(End::NotDrained)
        } else {
            Phase::Draining { since, next_round: self.probe(now, since, undrained).min(give_up) }
        };
    }

    /// When there is next something to do, unless a frame comes first. It may be past.
    pub fn next_wake(&self, now: Time) -> Time {
        let phase = match self.phase {
            Phase::Proving { next_round, .. } | Phase::Draining { next_round, .. } => next_round,
            Phase::Resting { until } => until,
            Phase::Sending { .. } if self.ports.iter().all(Port::has_ended) => now,
            Phase::Sending { since } => self.duration.map_or(Time::MAX, |time| since + time),
            Phase::Ended(_) => now,
        };
        let started = self.sending_since();
        let ports = self.ports.iter().filter_map(|port| port.next_wake(now, started, &self.flows));
        ports.fold(phase, Time::min)
    }

    pub fn report(&self) -> Report {
        Report {
            drained: self.phase == Phase::Ended(End::Drained),
            flows: self.flows.iter().map(FlowReport::of).collect(),
            ports: self.ports.iter().map(PortReport::of).collect(),
        }
    }
}
