//! Circuits and their topology as a switch file.

use super::circuits::Circuit;
use super::topology::Topology;
use super::{BothWays, LibreqosArgs};
use ratewire_config::{Config, ConnectionConfig, GroupConfig, Match, PortConfig, QueueKind, Rate};
use std::fmt::{self, Display};

/// The port by which each direction leaves.
const OUTPUTS: BothWays<&str> = ["subscribers", "internet"];
const SUFFIXES: BothWays<&str> = ["down", "up"];
const USUAL_RATE: Rate = Rate::gbit(10);
/// ARP and routing protocols are in no circuit, and must pass even when assured rates fill a port.
const UNLISTED_ASSURED: Rate = Rate::mbit(1);

pub(super) fn config(args: &LibreqosArgs, topology: &Topology, circuits: &[Circuit]) -> Config {
    let of_nodes = topology.nodes.iter().filter_map(|node| node.ceiling);
    let ceilings = of_nodes.chain(circuits.iter().map(|circuit| circuit.plan.ceiling));
    let rate = args.rate.unwrap_or_else(|| ceilings.flatten().fold(USUAL_RATE, Rate::max));
    let port = |way: usize, device: &Option<String>| PortConfig {
        device: device.clone(),
        queue: QueueKind::FqCodel,
        groups: groups(topology, circuits, way),
        ..PortConfig::new(OUTPUTS[way], rate)
    };
    let unlisted = ConnectionConfig {
        both_ways: true,
        assured: Some(UNLISTED_ASSURED),
        ..ConnectionConfig::new("unlisted", OUTPUTS[1], OUTPUTS[0])
    };
    let of_circuits =
        circuits.iter().flat_map(|it| [0, 1].map(|way| connection(topology, it, way)));
    Config {
        ports: vec![port(1, &args.internet), port(0, &args.subscribers)],
        connections: [unlisted].into_iter().chain(of_circuits).collect(),
        ..Config::default()
    }
}

/// Each group is assured what is assured in it, so that a circuit's minimum holds when a node further up is full.
fn groups(topology: &Topology, circuits: &[Circuit], way: usize) -> Vec<GroupConfig> {
    let mut assured = vec![0; topology.nodes.len()];
    for Circuit { plan, .. } in circuits {
        if let Some(node) = plan.node.and_then(|node| topology.shaping(node)) {
            assured[node] += plan.assured[way].0;
        }
    }
    let mut groups = Vec::new();
    for (index, node) in topology.nodes.iter().enumerate().rev() {
        let Some(ceiling) = node.ceiling.map(|rates| rates[way]) else { continue };
        let own = assured[index].min(ceiling.0);
        node.parent.inspect(|&parent| assured[parent] += own);
        let mut group = GroupConfig::new(&node.name);
        group.parent = node.parent.map(|parent| topology.nodes[parent].name.clone());
        (group.assured, group.ceiling) = ((own > 0).then_some(Rate(own)), Some(ceiling));
        groups.push(group);
    }
    groups.reverse();
    groups
}

fn connection(topology: &Topology, circuit: &Circuit, way: usize) -> ConnectionConfig {
    let (plan, name) = (&circuit.plan, format!("{}/{}", circuit.id, SUFFIXES[way]));
    let downward =
        circuit.addresses.iter().map(|&it| Match { dst_ip: Some(it), ..Match::default() });
    let mut matches = downward.map(|it| if way == 0 { it } else { it.reversed() });
    let node = plan.node.and_then(|node| topology.shaping(node));
    ConnectionConfig {
        matches: matches.next().unwrap_or_default(),
        other_matches: matches.collect(),
        group: node.map(|node| topology.nodes[node].name.clone()),
        assured: Some(plan.assured[way]).filter(|rate| rate.0 > 0),
        ceiling: Some(plan.ceiling[way]),
        queue: Some(plan.queue[way]).filter(|&kind| kind != QueueKind::FqCodel),
        ..ConnectionConfig::new(name, OUTPUTS[1 - way], OUTPUTS[way])
    }
}

/// What [`config`] sets, with a line for each group and connection, so that the file can be searched and compared.
pub(super) struct Compact<'a>(pub &'a Config);

/// A JSON string is a YAML string too.
fn quoted(text: &str) -> serde_json::Value {
    text.into()
}

fn optional(out: &mut fmt::Formatter<'_>, key: &str, value: Option<impl Display>) -> fmt::Result {
    value.map_or(Ok(()), |value| write!(out, ", {key}: {value}"))
}

impl Display for Compact<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "version: 1\nports:")?;
        for port in &self.0.ports {
            writeln!(out, "  - name: {}", port.name)?;
            if let Some(device) = &port.device {
                writeln!(out, "    device: {}", quoted(device))?;
            }
            writeln!(out, "    rate: {}\n    queue: {}", port.rate, port.queue)?;
            if !port.groups.is_empty() {
                writeln!(out, "    groups:")?;
            }
            for group in &port.groups {
                write!(out, "      - {{name: {}", quoted(&group.name))?;
                optional(out, "parent", group.parent.as_deref().map(quoted))?;
                optional(out, "assured", group.assured)?;
                optional(out, "ceiling", group.ceiling)?;
                writeln!(out, "}}")?;
            }
        }
        writeln!(out, "connections:")?;
        self.0.connections.iter().try_for_each(|connection| write_connection(out, connection))
    }
}

fn write_connection(out: &mut fmt::Formatter<'_>, connection: &ConnectionConfig) -> fmt::Result {
    let ConnectionConfig { name, from, to, .. } = connection;
    write!(out, "  - {{name: {}, from: {from}, to: {to}", quoted(name))?;
    optional(out, "both_ways", connection.both_ways.then_some(true))?;
    optional(out, "group", connection.group.as_deref().map(quoted))?;
    optional(out, "assured", connection.assured)?;
    optional(out, "ceiling", connection.ceiling)?;
    optional(out, "queue", connection.queue)?;
    let written = |it: &Match| {
        let destination = it.dst_ip.map(|prefix| format!("{{dst_ip: \"{prefix}\"}}"));
        destination.or_else(|| it.src_ip.map(|prefix| format!("{{src_ip: \"{prefix}\"}}")))
    };
    let matches: Vec<String> = connection.all_matches().filter_map(written).collect();
    optional(out, "match", (!matches.is_empty()).then(|| format!("[{}]", matches.join(", "))))?;
    writeln!(out, "}}")
}
