//! What differs between media: a port's plan, the queues that a connection needs, and its routes.
//!
//! A `direction` is one of [`ConnectionConfig::directions`], and has one [`Leg`].

use crate::admission::{Demand, look_inside};
use crate::atm::{self, Crossing};
use crate::switch::Leg;
use ratewire_config::{Config, ConnectionConfig, Count, Match, PortConfig};
use ratewire_pipelines::atm::plan::{AtmAction, CircuitPlan, OutletPlan};
use ratewire_pipelines::classify::Matcher;
use ratewire_pipelines::plan::{
    Action, Change, EthernetPlan, FramingPlan, Medium, PortId, RoutePlan,
};
use std::net::{Ipv4Addr, Ipv6Addr};

pub(crate) fn medium(port: &PortConfig) -> Medium {
    if let Some(atm) = &port.atm {
        return Medium::Atm(atm::port_plan(port, atm));
    }
    Medium::Ethernet(EthernetPlan {
        overhead: port.overhead.0 as u32,
        max_frame: port.max_frame.0 as u32,
    })
}

/// None for a port that needs no such plan.
pub(crate) fn framing(port: &PortConfig) -> Option<FramingPlan> {
    let plan = FramingPlan { look_inside: look_inside(port), in_cells: port.count == Count::Cells };
    (plan != FramingPlan::default()).then_some(plan)
}

/// The name is that of a port, since the config is valid.
pub(crate) fn port_named<'a>(config: &'a Config, name: &str) -> (PortId, &'a PortConfig) {
    let index = config.port_index(name).unwrap_or_default();
    (PortId(index as u16), &config.ports[index])
}

/// What the direction asks of its output port.
pub(crate) fn demand(direction: &ConnectionConfig, from: &PortConfig, to: &PortConfig) -> Demand {
    let mut demand = Demand::new(direction, from, to);
    Crossing { direction, from, to }.adapt(&mut demand);
    if let Some(rates) = direction.abr_rates(to.rate).filter(|_| to.atm.is_some()) {
        demand.floor = rates.minimum;
    }
    demand
}

fn crossing<'a>(config: &'a Config, direction: &'a ConnectionConfig, leg: &Leg) -> Crossing<'a> {
    Crossing {
        direction,
        from: &config.ports[leg.from.index()],
        to: &config.ports[leg.port.index()],
    }
}

/// What stands before the leg's queue on an ATM output, if anything does.
pub(crate) fn outlet(
    config: &Config,
    direction: &ConnectionConfig,
    leg: &Leg,
) -> Option<OutletPlan> {
    crossing(config, direction, leg).outlet(leg.promise())
}

/// What leads from a leg's input to its queue.
pub(crate) enum Route {
    /// One for each match.
    Frames(Vec<RoutePlan>),
    Cells(CircuitPlan),
}

pub(crate) fn route(config: &Config, direction: &ConnectionConfig, leg: &Leg) -> Route {
    match crossing(config, direction, leg).circuit(leg.target()) {
        Some(circuit) => Route::Cells(circuit),
        None => {
            let input = &config.ports[leg.from.index()];
            Route::Frames(direction.all_matches().map(|it| frame_route(it, input, leg)).collect())
        }
    }
}

fn frame_route(fields: &Match, input: &PortConfig, leg: &Leg) -> RoutePlan {
    let (mut matcher, mut precedence) = (matcher(fields), fields.precedence());
    let any_address = match fields.ethertype.filter(|_| !input.look_inside.is_empty()) {
        Some(0x0800) => Some(Ipv4Addr::UNSPECIFIED.into()),
        Some(0x86dd) => Some(Ipv6Addr::UNSPECIFIED.into()),
        Some(_) => {
            // An IP match that is just as narrow may now take the same frame, and wins.
            precedence -= 1;
            None
        }
        None => None,
    };
    // The frame's own ethertype is the outer header's, so the IP version is matched as an address is.
    if let Some(address) = any_address {
        (matcher.ethertype, matcher.dst_ip) = (None, matcher.dst_ip.or(Some((address, 0))));
    }
    RoutePlan { matcher, precedence, target: leg.target() }
}

/// Follows the opening of the leg's queue, on a switch that does not forward yet.
pub(crate) fn attach(
    config: &Config,
    direction: &ConnectionConfig,
    leg: &Leg,
    changes: &mut Vec<Change>,
) {
    if let Some(outlet) = outlet(config, direction, leg) {
        let action = Action::Atm(AtmAction::SetOutlet(leg.queue, Box::new(outlet)));
        changes.push(Change { port: leg.port, action });
    }
    let on_input = |action| Change { port: leg.from, action };
    match route(config, direction, leg) {
        Route::Cells(circuit) => {
            changes.push(on_input(Action::Atm(AtmAction::AddCircuit(circuit))))
        }
        Route::Frames(routes) => {
            changes.extend(routes.into_iter().map(Action::AddRoute).map(on_input))
        }
    }
}

fn matcher(fields: &Match) -> Matcher {
    Matcher {
        src_mac: fields.src_mac.map(|mac| mac.0),
        dst_mac: fields.dst_mac.map(|mac| mac.0),
        ethertype: fields.ethertype,
        vlan: fields.vlan,
        inner_vlan: fields.inner_vlan,
        pcp: fields.pcp,
        src_ip: fields.src_ip.map(|prefix| (prefix.address, prefix.length)),
        dst_ip: fields.dst_ip.map(|prefix| (prefix.address, prefix.length)),
        protocol: fields.protocol,
        dscp: fields.dscp,
        src_port: fields.src_port.map(|ports| ports.first..=ports.last),
        dst_port: fields.dst_port.map(|ports| ports.first..=ports.last),
    }
}
