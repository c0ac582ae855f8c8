//! What differs between media: a port's plan, the queues that a connection needs, and its routes.
//!
//! A `direction` is one of [`ConnectionConfig::directions`], and has one [`Leg`].

use crate::admission::Demand;
use crate::switch::Leg;
use ratewire_config::{Config, ConnectionConfig, Match, PortConfig};
use ratewire_pipelines::classify::Matcher;
use ratewire_pipelines::plan::{Action, Change, EthernetPlan, Medium, PortId, RoutePlan};

pub(crate) fn medium(port: &PortConfig) -> Medium {
    Medium::Ethernet(EthernetPlan {
        overhead: port.overhead.0 as u32,
        max_frame: port.max_frame.0 as u32,
    })
}

/// The name is that of a port, since the config is valid.
pub(crate) fn port_named<'a>(config: &'a Config, name: &str) -> (PortId, &'a PortConfig) {
    let index = config.port_index(name).unwrap_or_default();
    (PortId(index as u16), &config.ports[index])
}

/// What the direction asks of its output port.
pub(crate) fn demand(direction: &ConnectionConfig, from: &PortConfig, to: &PortConfig) -> Demand {
    Demand::new(direction, from, to)
}

/// Follows the opening of the leg's queue.
pub(crate) fn attach(
    _config: &Config,
    direction: &ConnectionConfig,
    leg: &Leg,
    changes: &mut Vec<Change>,
) {
    changes.push(Change { port: leg.from, action: Action::AddRoute(route(direction, leg)) });
}

/// Precedes the closing of the leg's queue.
pub(crate) fn detach(
    _config: &Config,
    direction: &ConnectionConfig,
    leg: &Leg,
    changes: &mut Vec<Change>,
) {
    changes.push(Change { port: leg.from, action: Action::RemoveRoute(route(direction, leg)) });
}

fn route(direction: &ConnectionConfig, leg: &Leg) -> RoutePlan {
    RoutePlan {
        matcher: matcher(&direction.matches),
        precedence: direction.matches.precedence(),
        target: leg.target(),
    }
}

fn matcher(fields: &Match) -> Matcher {
    Matcher {
        src_mac: fields.src_mac.map(|mac| mac.0),
        dst_mac: fields.dst_mac.map(|mac| mac.0),
        ethertype: fields.ethertype,
        vlan: fields.vlan,
        inner_vlan: fields.inner_vlan,
        src_ip: fields.src_ip.map(|prefix| (prefix.address, prefix.length)),
        dst_ip: fields.dst_ip.map(|prefix| (prefix.address, prefix.length)),
        protocol: fields.protocol,
        dscp: fields.dscp,
        src_port: fields.src_port.map(|ports| ports.first..=ports.last),
        dst_port: fields.dst_port.map(|ports| ports.first..=ports.last),
    }
}
