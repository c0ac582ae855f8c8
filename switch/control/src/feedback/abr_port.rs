//! The management of one ATM port's ABR circuits.

use super::eramm::{CircuitRates, Eramm};
use super::metrics::{self, Recorder};
use super::{Connection, Sink};
use ratewire_config::PortConfig;
use ratewire_config::atm::{Circuit, Policing};
use ratewire_config::feedback::{AbrAlgorithm, AbrPortConfig};
use ratewire_pipelines::abr::{AbrAction, AbrPlan, AbrReport, CircuitPlan, EprcaPlan, Origin};
use ratewire_pipelines::plan::{PortId, QueueId};
use ratewire_pipelines::time::{SECOND, Time};
use ratewire_pipelines::wire::cell::Header;
use ratewire_pipelines::wire::rm::{CellRate, bit_rate, cell_rate};
use std::collections::{BTreeMap, BTreeSet, HashSet};

/// Cells that a source in the switch holds unless its connection has a `buffer`: 128 full frames.
const SOURCE_BUFFER: u32 = 4096;

/// The explicit rates that a worker copies in a few microseconds.
const RATES_PER_STEP: usize = 4096;

struct Open {
    name: String,
    from: PortId,
    plan: CircuitPlan,
}

pub struct AbrPort {
    id: PortId,
    config: AbrPortConfig,
    /// None under EPRCA, which the workers run alone.
    eramm: Option<Eramm>,
    circuits: BTreeMap<QueueId, Open>,
    destinations: HashSet<Header>,
    /// The backward RM cells that this port has seen, by the port that sends them on: rates, and counts for the next.
    backward_rates: Vec<CellRate>,
    backward_cells: Vec<u64>,
    counted_since: Time,
    backlog: u64,
    mean_rate: Option<CellRate>,
}

fn header(circuit: Option<Circuit>) -> Option<Header> {
    Some(Header::new(circuit?.vpi, circuit?.vci?))
}

impl AbrPort {
    pub fn new(
        now: Time,
        id: PortId,
        config: AbrPortConfig,
        catch_up: Time,
        sink: &mut Sink,
    ) -> Self {
        let eprca = (config.algorithm == AbrAlgorithm::Eprca).then(|| EprcaPlan {
            congested: config.eprca.congested.into(),
            very_congested: config.eprca.very_congested.into(),
            reduction: config.eprca.reduction.value(),
            major_reduction: config.eprca.major_reduction.value(),
        });
        let round_trip = config.round_trip.nanos();
        // The next switch polices bursts of more than a round trip.
        let catch_up = catch_up.min(round_trip / 2);
        sink.abr(id, AbrAction::Configure(AbrPlan { round_trip, catch_up, eprca }));
        Self {
            id,
            config,
            eramm: eprca
                .is_none()
                .then(|| Eramm::new(config.round_trip.nanos(), config.interval.nanos())),
            circuits: BTreeMap::new(),
            destinations: HashSet::new(),
            backward_rates: Vec::new(),
            backward_cells: Vec::new(),
            counted_since: now,
            backlog: 0,
            mean_rate: None,
        }
    }

    /// None while there is nothing to allocate.
    pub fn period(&self) -> Option<Time> {
        (!self.circuits.is_empty() || !self.destinations.is_empty())
            .then(|| self.config.interval.nanos())
    }

    /// `leaving` and `arriving` are the ABR connections by this port.
    pub fn configure(
        &mut self,
        now: Time,
        ports: &[PortConfig],
        leaving: &[Connection],
        arriving: &[Connection],
        sink: &mut Sink,
    ) {
        self.backward_cells.resize(ports.len(), 0);
        let is_atm = |port: PortId| ports[port.index()].atm.is_some();
        let ending = arriving.iter().filter(|connection| !is_atm(connection.target.port));
        let destinations: HashSet<_> =
            ending.filter_map(|connection| header(connection.config.circuit_in())).collect();
        for &gone in self.destinations.difference(&destinations) {
            sink.abr(self.id, AbrAction::CloseDestination(gone));
        }
        for &new in destinations.difference(&self.destinations) {
            sink.abr(self.id, AbrAction::OpenDestination(new));
        }
        self.destinations = destinations;

        let ways_back: BTreeSet<_> = arriving
            .iter()
            .map(|back| (back.target.port, back.config.circuit_out(), back.config.circuit_in()))
            .collect();
        let mut old = std::mem::take(&mut self.circuits);
        for connection @ &Connection { config, from, target } in leaving {
            let mirrored = is_atm(from)
                && ways_back.contains(&(from, config.circuit_in(), config.circuit_out()));
            let Some(plan) = circuit_plan(connection, ports, mirrored) else { continue };
            let rates =
                CircuitRates { peak: plan.peak, minimum: plan.minimum, initial: plan.initial };
            match old.remove(&target.queue).filter(|open| open.name == config.name) {
                Some(open) if open.plan == plan => {}
                Some(_) => {
                    self.eramm.iter_mut().for_each(|eramm| eramm.change(target.queue, rates));
                    sink.abr(self.id, AbrAction::Change(target.queue, plan));
                }
                None => {
                    self.eramm.iter_mut().for_each(|eramm| eramm.open(now, target.queue, rates));
                    sink.abr(self.id, AbrAction::Open(target.queue, plan));
                }
            }
            self.circuits.insert(target.queue, Open { name: config.name.clone(), from, plan });
        }
        for queue in old.into_keys() {
            self.eramm.iter_mut().for_each(|eramm| eramm.close(queue));
            sink.abr(self.id, AbrAction::Close(queue));
        }
    }

    /// The rate of backward cells that this port has seen leave by `port`.
    pub fn backward_rate(&self, port: PortId) -> u64 {
        self.period().and(self.backward_rates.get(port.index())).map_or(0, |&rate| bit_rate(rate))
    }

    pub fn handle(&mut self, now: Time, capacity: u64, report: &AbrReport, sink: &mut Sink) {
        (self.backlog, self.mean_rate) = (report.backlog, report.mean_rate);
        self.count_backward_cells(now, report);
        self.allocate(now, capacity, report, sink);
    }

    pub fn allocate(&mut self, now: Time, capacity: u64, report: &AbrReport, sink: &mut Sink) {
        let Some(eramm) = &mut self.eramm else { return };
        let grants = eramm.allocate(now, cell_rate(capacity), report);
        if grants.len() <= RATES_PER_STEP {
            return sink.abr(self.id, AbrAction::Publish(grants));
        }
        for (first, part) in (0..).step_by(RATES_PER_STEP).zip(grants.chunks(RATES_PER_STEP)) {
            sink.abr(self.id, AbrAction::PublishFrom(QueueId(first), part.to_vec()));
        }
    }

    fn count_backward_cells(&mut self, now: Time, report: &AbrReport) {
        self.backward_cells[self.id.index()] += u64::from(report.turned_cells);
        for (queue, open) in &self.circuits {
            let cells = report.circuits.get(queue.index()).map_or(0, |seen| seen.backward_cells);
            self.backward_cells[open.from.index()] += u64::from(cells);
        }
        let elapsed = now.saturating_sub(self.counted_since);
        if elapsed >= 2 * (self.config.round_trip.nanos() + self.config.interval.nanos()) {
            let rate = |cells: &mut u64| {
                (std::mem::take(cells) as f64 * SECOND as f64 / elapsed as f64) as CellRate
            };
            self.backward_rates = self.backward_cells.iter_mut().map(rate).collect();
            self.counted_since = now;
        }
    }

    pub fn record(&self, recorder: &mut Recorder) {
        if self.circuits.is_empty() {
            return;
        }
        let bits = |rate| bit_rate(rate) as f64;
        recorder.port(&metrics::ABR_BACKLOG, self.backlog as f64);
        let Some(eramm) = &self.eramm else {
            return recorder.port(&metrics::FAIR_RATE, bits(self.mean_rate.unwrap_or(0)));
        };
        let allocation = eramm.allocation();
        recorder.port(&metrics::FAIR_RATE, bits(allocation.level));
        recorder.port(&metrics::ABR_CAPACITY, bits(allocation.capacity));
        recorder.port(&metrics::UNSATISFIED, allocation.unsatisfied as f64);
        recorder.port(&metrics::IDLE, allocation.idle as f64);
        for (&queue, open) in
            self.circuits.iter().take(recorder.take_connections(self.circuits.len()))
        {
            let (demand, grant) = eramm.circuit(queue).unwrap_or_default();
            recorder.connection(&metrics::EXPLICIT_RATE, &open.name, bits(grant));
            recorder.connection(&metrics::DEMAND, &open.name, bits(demand));
        }
    }
}

fn circuit_plan(
    connection: &Connection,
    ports: &[PortConfig],
    mirrored: bool,
) -> Option<CircuitPlan> {
    let (from, to) = (&ports[connection.from.index()], &ports[connection.target.port.index()]);
    let (service, rates) = connection.config.service.zip(connection.config.abr_rates(to.rate))?;
    let origin = match from.atm {
        None => Origin::Local { buffer: connection.config.buffer.unwrap_or(SOURCE_BUFFER) },
        Some(_) if from.trunk || service.police == Policing::Off => Origin::Trusted,
        Some(_) => Origin::Untrusted,
    };
    Some(CircuitPlan {
        header: header(connection.config.circuit_out())?,
        peak: cell_rate(rates.peak.bps()),
        minimum: cell_rate(rates.minimum.bps()),
        initial: cell_rate(rates.initial.bps()),
        origin,
        mirrored,
    })
}
