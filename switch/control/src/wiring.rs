//! What differs between media: a port's plan, the queues that a connection needs, and its routes.
//!
//! A `direction` is one of [`ConnectionConfig::directions`], and has one [`Leg`].

use crate::admission::Demand;
use crate::atm::{self, Crossing};
use crate::switch::Leg;
use ratewire_config::{Config, ConnectionConfig, Match, PortConfig};
use ratewire_pipelines::atm::plan::{AtmAction, CircuitPlan, OutletPlan};
use ratewire_pipelines::classify::Matcher;
use ratewire_pipelines::plan::{Action, Change, EthernetPlan, Medium, PortId, RoutePlan};

pub(crate) fn medium(port: &PortConfig) -> Medium {
    if let Some(atm) = &port.atm {
        return Medium::Atm(atm::port_plan(port, atm));
    }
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
    Frames(RoutePlan),
    Cells(CircuitPlan),
}

pub(crate) fn route(config: &Config, direction: &ConnectionConfig, leg: &Leg) -> Route {
    match crossing(config, direction, leg).circuit(leg.target()) {
        Some(circuit) => Route::Cells(circuit),
        None => Route::Frames(RoutePlan {
            matcher: matcher(&direction.matches),
            precedence: direction.matches.precedence(),
            target: leg.target(),
        }),
    }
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
    let action = match route(config, direction, leg) {
        Route::Cells(circuit) => Action::Atm(AtmAction::AddCircuit(circuit)),
        Route::Frames(route) => Action::AddRoute(route),
    };
    changes.push(Change { port: leg.from, action });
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
