//! What a network's `eramm`, `eprca` and `shares` flows ask of its switches, and what is plotted of them.

use super::layout::{Facing, Layout, Place, Way};
use ratewire_config::atm::{Category, Policing, Service};
use ratewire_config::feedback::{
    AbrAlgorithm, AbrPortConfig, AbrRates, SharesConfig, SharesPortConfig,
};
use ratewire_config::network::Control;
use ratewire_config::{ConnectionConfig, Duration, PortConfig, Rate};
use ratewire_control::feedback::Manager;
use ratewire_control::feedback::metrics::{CLASS_LOAD, FAIR_RATE, SHARE};
use ratewire_pipelines::time::{MICROSECOND, MILLISECOND, SECOND, Time};

/// The gauges of links. The second and third have a curve for each class.
pub const FAIR_RATE_GAUGE: &str = "Fair rate of a link (Mbit/s)";
pub const SHARE_GAUGE: &str = "Share of a class (Mbit/s)";
pub const CLASS_LOAD_GAUGE: &str = "Load of a class (Mbit/s)";

/// A simulated management thread costs no time, so it runs far more often than a real one would.
const ABR_INTERVAL: Time = 100 * MICROSECOND;
/// But a run's time should go to cells, not to passes: these stretch the interval for many flows and for slow links.
const ABR_INTERVAL_PER_FLOW: Time = 2 * MICROSECOND;
const CELLS_PER_ABR_INTERVAL: u64 = 2;
/// What a round trip allows for each queue on the way.
const CELLS_QUEUED: u64 = 64;
const HELD_PER_FLOW: u32 = 64;

fn time_of_cells(cells: u64, rate: Rate) -> Time {
    Rate::cells_per_second(cells).bps() * SECOND / rate.bps().max(1)
}

/// Shares are given out for each direction apart.
fn link_name(layout: &Layout, way: Way) -> String {
    let suffix = if way.backward { ConnectionConfig::REVERSE_SUFFIX } else { "" };
    format!("{}{suffix}", layout.network.links[way.link].name)
}

pub(super) fn abr_rates(layout: &Layout, flow: usize) -> AbrRates {
    let (config, first) = (layout.config(flow), layout.flows[flow].ways[0]);
    config.abr.unwrap_or_default().rates(config.load, layout.network.links[first.link].rate)
}

pub(super) fn configure_port(layout: &Layout, way: Way, port: &mut PortConfig) {
    let (network, link) = (&layout.network, &layout.network.links[way.link]);
    let controls = &layout.links[way.link].controls;
    let users = || (0..layout.flows.len()).filter(|&flow| layout.flows[flow].ways.contains(&way));
    if controls.iter().any(|control| control.is_abr()) {
        let hop = |way: &Way| {
            let link = &network.links[way.link];
            2 * link.delay.0 + time_of_cells(CELLS_QUEUED, link.rate)
        };
        let round_trip =
            users().map(|flow| layout.flows[flow].ways.iter().map(hop).sum()).max().unwrap_or(0);
        let interval = ABR_INTERVAL
            .max(ABR_INTERVAL_PER_FLOW * users().count() as u64)
            .max(time_of_cells(CELLS_PER_ABR_INTERVAL, link.rate));
        let is_eprca = controls.contains(&Control::Eprca);
        port.abr = Some(AbrPortConfig {
            algorithm: if is_eprca { AbrAlgorithm::Eprca } else { AbrAlgorithm::Eramm },
            interval: network.abr.interval.unwrap_or(Duration(interval)),
            round_trip: network
                .abr
                .round_trip
                .unwrap_or(Duration(round_trip + MILLISECOND).min(ratewire_config::limits::TIME)),
            eprca: link.eprca.filter(|_| is_eprca).unwrap_or_default(),
        });
    }
    if controls.contains(&Control::Shares)
        && users().any(|flow| layout.config(flow).control == Some(Control::Shares))
    {
        port.shares = Some(SharesPortConfig {
            link: link_name(layout, way),
            interval: network.shares.interval.unwrap_or_else(SharesPortConfig::default_interval),
            guarantees: link.guarantees.clone(),
            hold: SharesPortConfig::default_hold().max(HELD_PER_FLOW * users().count() as u32),
        });
    }
}

/// `connection` takes the flow from `input` across one switch.
pub(super) fn configure_connection(
    layout: &Layout,
    flow: usize,
    input: Place,
    connection: &mut ConnectionConfig,
) {
    let (config, is_access) =
        (layout.config(flow), matches!(layout.facing(input), Facing::Hosts { .. }));
    match config.control {
        Some(Control::Eramm | Control::Eprca) => {
            let rates = abr_rates(layout, flow);
            connection.service = Some(Service {
                category: Category::Abr,
                pcr: Some(rates.peak),
                mcr: Some(rates.minimum).filter(|rate| rate.bps() > 0),
                icr: Some(rates.initial),
                police: if is_access { Policing::Drop } else { Policing::Off },
                ..Service::default()
            });
        }
        Some(Control::Shares) if is_access => {
            let plain = SharesConfig::default();
            // A simulated flow is one 5-tuple, while a `match` is for real hosts, which may have many.
            let is_one_flow = config.matches.is_none();
            connection.shares = Some(SharesConfig {
                class: config.class.clone().unwrap_or(plain.class),
                route: layout.flows[flow].ways.iter().map(|&way| link_name(layout, way)).collect(),
                fallback: layout.network.shares.fallback.unwrap_or(plain.fallback),
                flows: if is_one_flow { 1 } else { plain.flows },
            });
        }
        _ => {}
    }
}

/// Gives each gauge of a switch's links, with what it is of and its value.
pub(super) fn gauges(
    layout: &Layout,
    switch: usize,
    manager: &Manager,
    mut record: impl FnMut(&'static str, &str, f64),
) {
    manager.readings(0, &mut |reading| {
        let plotted =
            [(&FAIR_RATE, FAIR_RATE_GAUGE), (&SHARE, SHARE_GAUGE), (&CLASS_LOAD, CLASS_LOAD_GAUGE)];
        let Some((_, gauge)) = plotted.into_iter().find(|(metric, _)| *metric == reading.metric)
        else {
            return;
        };
        let way = layout.switches[switch].ports.iter().find_map(|&facing| match facing {
            Facing::Link(way) if layout.network.links[way.link].name == reading.port => Some(way),
            _ => None,
        });
        let link = way.map(|way| link_name(layout, way)).unwrap_or_default();
        let of = reading.label.map(|(_, class)| format!("{link} {class}")).unwrap_or(link);
        record(gauge, &of, reading.value / 1e6);
    });
}
