//! From a load file to ports and flows.

use super::flow::{Flow, Shape};
use super::headers::Headers;
use super::line::Line;
use super::port::Port;
use super::sink::{Meter, Sink};
use super::stamp::Run;
use crate::abr;
use crate::source::{PacketSize, Pattern, Source};
use ratewire_config::load::{Load, LoadFlow};
use ratewire_config::network::AbrSource;
use ratewire_pipelines::time::SECOND;
use ratewire_pipelines::wire::cell::Header;
use ratewire_pipelines::wire::rm::cell_rate;

/// Above this many flows, delays are kept to 6% and not 1%, in 4 kB a flow and not 31 kB.
const MOST_FINE_HISTOGRAMS: usize = 1024;

pub(super) fn ports(load: &Load) -> Vec<Port> {
    let ports = load.ports.iter().map(|port| {
        let overhead = port.as_switch_port().overhead.bytes() as u32;
        Port::new(port.name.clone(), Line::new(port.atm.as_ref()), overhead)
    });
    ports.collect()
}

/// `patterns` has one for each of the file's flows, which its copies share.
pub(super) fn flows(load: &Load, patterns: &[Pattern], ports: &mut [Port], run: Run) -> Vec<Flow> {
    let count: usize = load.flows.iter().map(|flow| flow.copies.unwrap_or(1)).sum();
    let digits = if count > MOST_FINE_HISTOGRAMS { 1 } else { 2 };
    let mut flows = Vec::with_capacity(count);
    for (config, pattern) in load.flows.iter().zip(patterns) {
        let Some(from) = load.port_index(&config.from) else { continue };
        let port = &mut ports[from];
        for (copy, (name, fields)) in config.instances().enumerate() {
            let circuit = fields.vpi.zip(fields.vci).map(|(vpi, vci)| Header::new(vpi, vci));
            let (shape, size) = match circuit {
                Some(circuit) => (Shape::Cells(circuit), PacketSize::CELL),
                None => {
                    let (headers, shortest) = (Headers::new(&fields), config.shortest_frame());
                    let size = PacketSize::frame(config.frame_length(), port.overhead);
                    (Shape::Frames { headers, shortest, overhead: port.overhead }, size)
                }
            };
            let number = flows.len() as u16;
            let start = config.start.nanos() + stagger(config, pattern, size, copy);
            let stop = config.stop.into_iter().chain(load.duration).min();
            let active = start..stop.map_or(u64::MAX / 2, |stop| stop.nanos());
            let seed = load.seed.wrapping_add(number.into());
            let flow = Flow {
                name,
                number,
                run,
                from,
                to: config.to.as_deref().and_then(|to| load.port_index(to)),
                shape,
                source: Source::new(pattern.clone(), size, active, seed),
                is_greedy: *pattern == Pattern::UNLIMITED,
                packets_left: config.count.unwrap_or(u64::MAX),
                abr: config.abr.zip(circuit).map(|(abr, circuit)| {
                    Box::new(abr::Source::new(circuit, abr_settings(abr, load.catch_up.nanos())))
                }),
                sent: Meter::default(),
                probes_sent: 0,
                probes_back: 0,
                sink: Sink::new(digits),
                destination: abr::Destination::default(),
                arrives_as: None,
            };
            port.sources.extend(circuit.map(|circuit| (circuit, number)));
            port.add(&flow);
            flows.push(flow);
        }
    }
    flows
}

/// Copies of a constant source are spread over its period, so that they do not send in step.
fn stagger(config: &LoadFlow, pattern: &Pattern, size: PacketSize, copy: usize) -> u64 {
    let Pattern::Constant { rate } = *pattern else { return 0 };
    let period = u64::from(size.counted) * 8 * SECOND / rate.max(1);
    period * copy as u64 / config.copies.unwrap_or(1) as u64
}

fn abr_settings(config: AbrSource, catch_up: u64) -> abr::SourceSettings {
    let rates = config.rates(None, config.pcr.unwrap_or_default());
    abr::SourceSettings {
        peak: cell_rate(rates.peak.bps()),
        minimum: cell_rate(rates.minimum.bps()),
        initial: cell_rate(rates.initial.bps()),
        increase: cell_rate(config.increase.unwrap_or(rates.peak).bps()),
        catch_up,
    }
}
