//! The two hosts of an `eramm` or `eprca` flow.

use super::end_system::{Arrival, End, EndSystems, Outlet};
use super::feedback::abr_rates;
use super::layout::Layout;
use ratewire_config::network::Control;
use ratewire_hosts::abr::{self, Destination, Slot, SourceSettings};
use ratewire_hosts::source::Source;
use ratewire_pipelines::wire::cell::Header;
use ratewire_pipelines::wire::rm::{Rm, bit_rate, cell_rate};

/// The gauge of each flow's ACR.
pub const ALLOWED_RATE: &str = "Allowed cell rate (Mbit/s)";

pub(super) struct AbrHosts {
    data: Source,
    source: abr::Source,
    destination: Destination,
}

impl AbrHosts {
    pub fn new(layout: &Layout, flow: usize, data: Source) -> Self {
        let (config, rates) = (layout.config(flow), abr_rates(layout, flow));
        let peak = cell_rate(rates.peak.bps());
        let plain = match config.control {
            Some(Control::Eprca) => SourceSettings::for_eprca(peak),
            _ => SourceSettings::new(peak),
        };
        let increase = config.abr.and_then(|abr| abr.increase);
        let settings = SourceSettings {
            minimum: cell_rate(rates.minimum.bps()),
            initial: cell_rate(rates.initial.bps()),
            increase: increase.map_or(plain.increase, |rate| cell_rate(rate.bps())),
            ..plain
        };
        Self {
            data,
            source: abr::Source::new(Header::default(), settings),
            destination: Destination::default(),
        }
    }
}

impl EndSystems for AbrHosts {
    fn receive(&mut self, _: u64, end: End, arrival: Arrival<'_>, out: &mut Outlet) {
        let Arrival::Cell(cell) = arrival else { return };
        match end {
            End::Source => Rm::read(cell).iter().for_each(|rm| self.source.receive(rm)),
            End::Destination => {
                self.destination.receive(cell).into_iter().for_each(|answer| out.cell(end, answer))
            }
        }
    }

    fn poll(&mut self, now: u64, out: &mut Outlet) {
        while self.data.ready_at(now) == Some(now) {
            match self.source.send(now) {
                Some(Slot::Data) => {
                    self.data.take_ready(now);
                    out.user_cell();
                }
                Some(Slot::Rm(cell)) => out.cell(End::Source, cell),
                None => return,
            }
        }
    }

    fn next_poll(&self, now: u64) -> Option<u64> {
        self.data.ready_at(self.source.next_send().max(now))
    }

    fn gauges(&self, _: u64, record: &mut dyn FnMut(&'static str, f64)) {
        record(ALLOWED_RATE, bit_rate(self.source.allowed_rate()) as f64 / 1e6);
    }
}
