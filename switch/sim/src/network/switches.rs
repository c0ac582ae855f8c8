//! The ports and connections that a network's links and flows stand for.

use super::layout::{Facing, Layout, Place, Way, host_port_name};
use super::{feedback, frames};
use ratewire_config::atm::{AtmPortConfig, PseudowireConfig};
use ratewire_config::{
    Config, ConnectionConfig, Duration, Invalid, PortConfig, Rate, SchedulerConfig, Size,
};
use ratewire_control::Switch;

/// A host's own link is not modelled, so its port is as fast as a port can be.
const HOST_RATE: Rate = ratewire_config::limits::RATE;
pub(super) const LABEL: u32 = 100;

/// A flow's connections at one switch.
pub struct Crossing {
    pub switch: usize,
    pub forward: ConnectionConfig,
    /// For acknowledgements and backward RM cells.
    pub reverse: Option<ConnectionConfig>,
}

/// Every switch with its ports, and no connection yet.
pub(super) fn empty(layout: &Layout) -> Result<Vec<Switch>, Invalid> {
    let mut switches = Vec::new();
    for switch in &layout.switches {
        let mut config = Config::default();
        for &facing in &switch.ports {
            config.ports.push(match facing {
                Facing::Link(way) => link_port(layout, way.link, way.backward),
                Facing::Hosts { atm } => host_port(atm, &config.ports),
            });
        }
        // A fault in a port is one in its link, and too many ports are too many links.
        let (admitted, _) = Switch::admit(&config).map_err(|fault| {
            let mut keys = fault.path.splitn(3, '.').skip(1);
            match keys.next().and_then(|port| switch.ports.get(port.parse::<usize>().ok()?)) {
                Some(Facing::Link(way)) => {
                    let key = keys.next().unwrap_or("name");
                    Invalid::new(format!("links.{}.{key}", way.link), &fault.cause)
                }
                _ => Invalid::new("links", &fault.cause).about("switch", &switch.name),
            }
        })?;
        switches.push(admitted);
    }
    Ok(switches)
}

fn link_port(layout: &Layout, index: usize, is_far_end: bool) -> PortConfig {
    let mut port = layout.network.links[index].port();
    let link = &layout.links[index];
    port.trunk = link.trunk;
    port.groups.clone_from(&layout.network.links[index].groups);
    feedback::configure_port(layout, Way { link: index, backward: is_far_end }, &mut port);
    if link.atm {
        let atm = port.atm.get_or_insert_with(unpacked_cells);
        if let Some(pseudowire) = atm.pseudowire.as_mut().filter(|_| is_far_end) {
            std::mem::swap(&mut pseudowire.in_label, &mut pseudowire.out_label);
            std::mem::swap(&mut pseudowire.src_mac, &mut pseudowire.dst_mac);
        }
        if let Some(udp) = atm.udp.as_mut().filter(|_| is_far_end) {
            std::mem::swap(&mut udp.local, &mut udp.remote);
        }
    }
    port
}

fn host_port(atm: bool, links: &[PortConfig]) -> PortConfig {
    let plain = PortConfig::new(host_port_name(atm), HOST_RATE);
    PortConfig {
        max_frame: links.iter().map(|link| link.max_frame).fold(plain.max_frame, Size::max),
        scheduler: SchedulerConfig::RoundRobin,
        atm: atm.then(unpacked_cells),
        ..plain
    }
}

fn unpacked_cells() -> AtmPortConfig {
    let plain = PseudowireConfig::new(LABEL, LABEL);
    PseudowireConfig { max_cells: 1, max_hold: Duration(0), sequence: false, ..plain }.into()
}

/// The flow's connections, switch by switch. Admission then sets each hop's delay and buffer.
pub(super) fn crossings(layout: &Layout, index: usize) -> Vec<Crossing> {
    let (flow, config) = (&layout.flows[index], layout.config(index));
    let matches = frames::matches(index, config.is_atm());
    let connection = |name: &str, from: Place, to: Place, matches| ConnectionConfig {
        matches,
        ..ConnectionConfig::new(name, layout.port_name(from), layout.port_name(to))
    };
    let reverse_name = format!("{}{}", flow.name, ConnectionConfig::REVERSE_SUFFIX);
    let has_answers = config.control.is_some() || config.matches.is_some();
    let crossing = |(input, output): (Place, Place)| {
        let mut forward = connection(&flow.name, input, output, matches);
        if output != flow.destination {
            forward.buffer = config.buffer;
            reserve(layout, index, output, &mut forward);
        }
        feedback::configure_connection(layout, index, input, &mut forward);
        let reverse =
            has_answers.then(|| connection(&reverse_name, output, input, matches.reversed()));
        Crossing { switch: input.switch, forward, reverse }
    };
    layout.crossings(index).map(crossing).collect()
}

/// A link that cannot promise anything carries a flow with a contract as best effort, which lets
/// one file compare disciplines.
fn reserve(layout: &Layout, index: usize, output: Place, connection: &mut ConnectionConfig) {
    let config = layout.config(index);
    let Facing::Link(way) = layout.facing(output) else { return };
    let link = &layout.network.links[way.link];
    connection.group = config.group.clone().filter(|name| link.has_group(name));
    (connection.assured, connection.ceiling) = (config.assured, config.ceiling);
    connection.queue = config.queue;
    match link.scheduler {
        SchedulerConfig::Fifo | SchedulerConfig::RoundRobin => return,
        SchedulerConfig::Hrr { .. } => connection.hrr = config.hrr,
        _ => {}
    }
    connection.traffic = config.traffic.clone();
    connection.jitter_control = config.jitter_control;
    connection.max_frame = config.size.filter(|_| connection.is_guaranteed());
}
