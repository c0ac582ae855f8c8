//! A network with its names resolved: which switches there are, their ports, and each flow's path.

use ratewire_config::network::{ATM_HOST_PORT, Control, FlowConfig, HOST_PORT, Network};
use ratewire_config::{Size, Traffic};
use ratewire_hosts::source::PacketSize;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::wire::trunk;
use std::collections::HashMap;

/// A port of one of the network's switches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub switch: usize,
    pub port: PortId,
}

/// One direction of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Way {
    pub link: usize,
    pub backward: bool,
}

impl Way {
    /// Ways are numbered link by link, forward first.
    pub fn index(self) -> usize {
        2 * self.link + usize::from(self.backward)
    }

    pub fn from_index(index: usize) -> Self {
        Self { link: index / 2, backward: index % 2 == 1 }
    }

    #[must_use]
    pub fn opposite(self) -> Self {
        Self { backward: !self.backward, ..self }
    }
}

/// What a port faces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Facing {
    /// The direction that leaves the port.
    Link(Way),
    Hosts {
        atm: bool,
    },
}

pub struct SwitchLayout {
    pub name: String,
    pub ports: Vec<Facing>,
}

pub struct LinkLayout {
    /// The `from` end and the `to` end.
    pub ends: [Place; 2],
    pub atm: bool,
    pub trunk: bool,
    /// The controls of the flows that cross it, each once.
    pub controls: Vec<Control>,
}

/// One flow, or one of its copies.
pub struct FlowLayout {
    pub name: String,
    /// Its position in the file's `flows`.
    pub written: usize,
    pub ways: Vec<Way>,
    pub source: Place,
    pub destination: Place,
    pub size: PacketSize,
    /// What a frame counts beyond its length in the flow's load and throughput.
    pub overhead: u32,
}

pub struct Layout {
    pub network: Network,
    pub switches: Vec<SwitchLayout>,
    pub links: Vec<LinkLayout>,
    pub flows: Vec<FlowLayout>,
}

impl Layout {
    /// The network must have passed [`Network::validate`].
    pub(super) fn new(network: &Network) -> Self {
        let (switches, links, flows) = Default::default();
        let mut layout = Self { network: network.clone(), switches, links, flows };
        let mut switch_of = HashMap::new();
        let mut link_of = HashMap::new();
        for (index, link) in network.links.iter().enumerate() {
            let ends = [(&link.from, false), (&link.to, true)].map(|(name, backward)| {
                let switch = *switch_of.entry(name).or_insert_with(|| {
                    layout.switches.push(SwitchLayout { name: name.clone(), ports: Vec::new() });
                    layout.switches.len() - 1
                });
                layout.port(switch, Facing::Link(Way { link: index, backward }))
            });
            let (atm, trunk) = (link.atm.is_some(), link.trunk == Some(true));
            layout.links.push(LinkLayout { ends, atm, trunk, controls: Vec::new() });
            link_of.insert(&link.name, index);
        }
        for (written, flow) in network.flows.iter().enumerate() {
            let links = flow.route.iter().filter_map(|name| link_of.get(name));
            let mut ways: Vec<_> =
                links.map(|&link| Way { link, backward: flow.reverse }).collect();
            if flow.reverse {
                ways.reverse();
            }
            layout.add_flow(written, flow, &ways);
        }
        layout
    }

    fn add_flow(&mut self, written: usize, flow: &FlowConfig, ways: &[Way]) {
        let (Some(&first), Some(&last)) = (ways.first(), ways.last()) else { return };
        for way in ways {
            let link = &mut self.links[way.link];
            link.atm |= flow.is_atm();
            link.trunk |= self.network.links[way.link].needs_trunk_for(flow);
            link.controls.extend(flow.control.filter(|control| !link.controls.contains(control)));
        }
        let hosts = Facing::Hosts { atm: flow.is_atm() };
        let source = self.port(self.start(first).switch, hosts);
        let destination = self.port(self.end(last).switch, hosts);
        let (size, overhead) = self.sizes(flow, ways);
        for name in flow.names() {
            let ways = ways.to_vec();
            self.flows.push(FlowLayout {
                name,
                written,
                ways,
                source,
                destination,
                size,
                overhead,
            });
        }
    }

    fn sizes(&self, flow: &FlowConfig, ways: &[Way]) -> (PacketSize, u32) {
        if flow.is_atm() {
            return (PacketSize::CELL, 0);
        }
        let bytes = |size: Size| u32::try_from(size.0).unwrap_or(u32::MAX);
        let ports: Vec<_> = ways.iter().map(|way| self.network.links[way.link].port()).collect();
        let longest = ports.iter().map(|port| {
            let contract = largest_packet(flow.traffic.as_ref());
            port.max_frame.min(Size(contract.0.saturating_sub(port.overhead.0).max(60)))
        });
        let length = flow.size.or(longest.min()).map_or(0, bytes);
        // Shares divide the line itself, of which the trunk header takes its part.
        let header = if flow.control == Some(Control::Shares) { trunk::LENGTH as u32 } else { 0 };
        let overhead = bytes(ports[0].overhead).saturating_add(header);
        (PacketSize::frame(length, overhead), overhead)
    }

    /// The switch's port that faces so, which is added if there is none.
    fn port(&mut self, switch: usize, facing: Facing) -> Place {
        let ports = &mut self.switches[switch].ports;
        let index = ports.iter().position(|&port| port == facing).unwrap_or_else(|| {
            ports.push(facing);
            ports.len() - 1
        });
        Place { switch, port: PortId(index as u16) }
    }

    pub fn start(&self, way: Way) -> Place {
        self.links[way.link].ends[usize::from(way.backward)]
    }

    pub fn end(&self, way: Way) -> Place {
        self.start(way.opposite())
    }

    pub fn config(&self, flow: usize) -> &FlowConfig {
        &self.network.flows[self.flows[flow].written]
    }

    pub fn facing(&self, place: Place) -> Facing {
        self.switches[place.switch].ports[place.port.index()]
    }

    pub fn port_name(&self, place: Place) -> &str {
        match self.facing(place) {
            Facing::Link(way) => &self.network.links[way.link].name,
            Facing::Hosts { atm } => host_port_name(atm),
        }
    }

    /// The flow's input and output at each switch. The last output faces its destination.
    pub fn crossings(&self, flow: usize) -> impl Iterator<Item = (Place, Place)> {
        let flow = &self.flows[flow];
        let inputs = [flow.source].into_iter().chain(flow.ways.iter().map(|&way| self.end(way)));
        inputs.zip(flow.ways.iter().map(|&way| self.start(way)).chain([flow.destination]))
    }
}

pub(super) fn host_port_name(atm: bool) -> &'static str {
    if atm { ATM_HOST_PORT } else { HOST_PORT }
}

/// The most that one packet may count under the contract.
fn largest_packet(traffic: Option<&Traffic>) -> Size {
    match traffic {
        Some(
            &(Traffic::TokenBucket { burst: Some(size), .. }
            | Traffic::DualBucket { peak_burst: Some(size), .. }
            | Traffic::DualBucket { burst: size, .. }
            | Traffic::Xmin { smax: size, .. }),
        ) => size,
        _ => Size(u64::MAX),
    }
}
