//! One switch, with ABR end systems at its ports that may misbehave.

use ratewire_config::Config;
use ratewire_control::feedback::metrics::Metric;
use ratewire_hosts::abr::{Destination, Slot, Source, SourceSettings};
use ratewire_pipelines::counters::DropReason;
use ratewire_pipelines::packet::VecPacket;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::time::{MICROSECOND, SECOND, Time};
use ratewire_pipelines::wire::cell::{Cell, Header};
use ratewire_pipelines::wire::rm::{Rm, cell_rate};
use ratewire_sim::VirtualSwitch;
use ratewire_sim::cells::CellLine;
use std::collections::BTreeMap;

pub const ATM: &str = "atm: {pseudowire: {in_label: 100, out_label: 100, max_cells: 1, max_hold: 0 s, sequence: false}}";
/// The ports of the sources and of the destinations.
pub const NEAR: PortId = PortId(0);
pub const FAR: PortId = PortId(1);
const STEP: Time = 10 * MICROSECOND;

pub fn switch(text: &str) -> VirtualSwitch {
    let config = Config::parse(&format!("version: 1\n{text}"), "test.yaml")
        .unwrap_or_else(|error| panic!("{error}"));
    VirtualSwitch::new(&config).unwrap_or_else(|error| panic!("{error}"))
}

pub fn drops(switch: &VirtualSwitch, reason: DropReason) -> u64 {
    let ports = switch.engine().ports().map(|(_, port)| port.counters());
    ports.map(|counters| counters.frames.drops(reason) + counters.cells.drops(reason)).sum()
}

/// The value whose second label is `label`, if it has one.
pub fn reading(switch: &VirtualSwitch, metric: &Metric, label: &str) -> f64 {
    let mut found = None;
    switch.manager().readings(usize::MAX, &mut |reading| {
        if reading.metric == metric && reading.label.is_none_or(|(_, value)| value == label) {
            found = found.or(Some(reading.value));
        }
    });
    found.unwrap()
}

#[track_caller]
pub fn assert_accounted_for(switch: &VirtualSwitch) {
    assert_eq!(switch.unaccounted(), (0, 0));
}

/// Circuit 1/VCI, with the key and the value that make it ABR.
pub fn abr_circuit(vci: u16, service: &str) -> String {
    format!(
        "{{name: vc{vci}, from: near, to: far, match: {{vpi: 1, vci: {vci}}}, both_ways: true, service: {{category: abr, {service}}}}}"
    )
}

pub struct Bench {
    pub switch: VirtualSwitch,
    pub now: Time,
    line: CellLine,
    sources: BTreeMap<u16, Source>,
}

impl Bench {
    /// `far` has a rate of 20 Mbit/s, and `near` five times that.
    pub fn new(connections: &[String]) -> Self {
        let switch = switch(&format!(
            "ports:
  - {{name: near, rate: 100 Mbit/s, {ATM}}}
  - {{name: far, rate: 20 Mbit/s, {ATM}, scheduler: {{type: rcsp}}, abr: {{interval: 1 ms, round_trip: 5 ms}}}}
connections: [{}]",
            connections.join(", ")
        ));
        let line = CellLine::of(&switch.switch().port_plans()[0]).unwrap();
        Self { switch, now: 0, line, sources: BTreeMap::new() }
    }

    /// One that always has data, and obeys.
    pub fn add_source(&mut self, vci: u16) {
        let settings =
            SourceSettings { catch_up: 2 * STEP, ..SourceSettings::new(cell_rate(20_000_000)) };
        self.sources.insert(vci, Source::new(Header::new(1, vci), settings));
    }

    /// Runs for `span`, while `misbehave` gives a cell to send every 10 us. Every forward RM cell is answered.
    /// Gives the Mbit/s that left each port on each VCI.
    pub fn run(
        &mut self,
        span: Time,
        mut misbehave: impl FnMut(Time) -> Vec<(PortId, Cell)>,
    ) -> BTreeMap<(PortId, u16), f64> {
        let mut rates = BTreeMap::new();
        for _ in 0..span / STEP {
            self.now += STEP;
            let mut arriving = misbehave(self.now);
            self.switch.run_until(self.now, |port, packet: VecPacket, _, _| {
                for cell in self.line.cells(&packet.0) {
                    *rates.entry((port, cell.header.vci())).or_default() +=
                        424e-6 * SECOND as f64 / span as f64;
                    match (port, self.sources.get_mut(&cell.header.vci()), Rm::read(&cell)) {
                        (NEAR, Some(source), Some(rm)) => source.receive(&rm),
                        (FAR, ..) => arriving.extend(
                            Destination::default().receive(&cell).map(|answer| (FAR, answer)),
                        ),
                        _ => {}
                    }
                }
            });
            for (&vci, source) in &mut self.sources {
                while let Some(slot) = source.send(self.now) {
                    arriving.push((
                        NEAR,
                        if let Slot::Rm(cell) = slot { cell } else { user_cell(vci) },
                    ));
                }
            }
            for (port, cell) in arriving {
                self.switch.receive(self.now, port, VecPacket(self.line.packet(&cell)));
            }
        }
        assert_accounted_for(&self.switch);
        rates
    }
}

pub fn user_cell(vci: u16) -> Cell {
    Cell::new(Header::new(1, vci), [0; 48])
}
