//! Checks of each connection that touches an ATM port, and of circuits against each other.

use super::{AtmPortConfig, Category, Circuit, Discard, Encapsulation, Service};
use crate::traffic::in_range;
use crate::{Config, ConnectionConfig, Duration, Invalid, Match, PortConfig, limits};
use std::collections::HashMap;
use std::collections::hash_map::Entry;

/// A queue for each, on top of the connection's own.
const MOST_BRANCHES: usize = 255;

/// Follows the general checks, which have found every port.
pub(crate) fn validate(config: &Config) -> Result<(), Invalid> {
    let ports: HashMap<&str, _> =
        config.ports.iter().enumerate().map(|(id, port)| (&*port.name, (id, port))).collect();
    let (mut inputs, mut outputs) = (Taken::new(config, "input"), Taken::new(config, "output"));
    for (index, declared) in config.connections.iter().enumerate() {
        let mut check = || {
            validate_branches(declared)?;
            for (position, connection) in declared.directions().enumerate() {
                let ends = ports.get(&*connection.from).zip(ports.get(&*connection.to));
                let Some((&(from, input), &(to, output))) = ends else { continue };
                validate_connection(&connection, input, output)?;
                let is_branch = position > 0 && !declared.branches.is_empty();
                if let Some(circuit) = connection.circuit_in().filter(|_| !is_branch) {
                    inputs.take(from, circuit, index).map_err(|c| Invalid::new("match", c))?;
                }
                if let Some(circuit) = connection.circuit_out().filter(|_| output.atm.is_some()) {
                    outputs.take(to, circuit, index).map_err(|c| Invalid::new("rewrite", c))?;
                }
            }
            Ok(())
        };
        check().map_err(|invalid: Invalid| {
            invalid.under(format!("connections.{index}")).about("connection", &declared.name)
        })?;
    }
    Ok(())
}

/// Which connection uses which circuit, on one side of the ports.
struct Taken<'a> {
    config: &'a Config,
    side: &'static str,
    circuits: HashMap<(usize, Circuit), usize>,
    /// The first user of each VPI.
    paths: HashMap<(usize, u16), (Circuit, usize)>,
}

impl<'a> Taken<'a> {
    fn new(config: &'a Config, side: &'static str) -> Self {
        Self { config, side, circuits: HashMap::new(), paths: HashMap::new() }
    }

    fn take(&mut self, port: usize, circuit: Circuit, connection: usize) -> Result<(), String> {
        let first = *self.paths.entry((port, circuit.vpi)).or_insert((circuit, connection));
        let (other, owner) = match self.circuits.entry((port, circuit)) {
            Entry::Occupied(owner) => (circuit, *owner.get()),
            Entry::Vacant(_) if first.0.vci.is_some() != circuit.vci.is_some() => first,
            Entry::Vacant(free) => {
                free.insert(connection);
                return Ok(());
            }
        };
        let describe = |c: Circuit| format!("{} {c}", c.vci.map_or("path", |_| "channel"));
        Err(format!(
            "{} on the {} of port `{}` is ambiguous: connection `{}` has {} there",
            describe(circuit),
            self.side,
            self.config.ports[port].name,
            self.config.connections[owner].name,
            describe(other),
        ))
    }
}

fn validate_branches(connection: &ConnectionConfig) -> Result<(), Invalid> {
    if connection.branches.is_empty() {
        return Ok(());
    }
    in_range("the number of branches", connection.branches.len(), 1, MOST_BRANCHES)
        .map_err(|cause| Invalid::new("branches", cause))?;
    let abr = connection.is_abr();
    let cause = "a multipoint circuit goes one way, and so cannot be `both_ways` or ABR";
    Invalid::unless(!connection.both_ways && !abr, "branches", cause)?;
    let switched = connection.circuit_in().is_some() && connection.aal5.is_none();
    let cause = "only a circuit that is switched between ATM ports can have branches";
    Invalid::unless(switched, "branches", cause)
}

fn validate_connection(
    connection: &ConnectionConfig,
    input: &PortConfig,
    output: &PortConfig,
) -> Result<(), Invalid> {
    let Match { vpi, vci, .. } = connection.matches;
    if let Some(atm) = &input.atm {
        require(vpi.is_some() || vci.is_none(), "match", "`vci` needs its `vpi`")?;
        validate_circuit("match", connection.circuit_in(), input, atm)?;
    }
    if let Some(atm) = &output.atm {
        validate_circuit("rewrite", connection.circuit_out(), output, atm)?;
    }

    match (input.atm.is_some(), output.atm.is_some()) {
        (true, true) => validate_switched(connection, input, output)?,
        (false, false) => {
            let keys = [
                ("service", connection.service.is_some()),
                ("congestion", connection.congestion.is_some()),
                ("aal5", connection.aal5.is_some()),
            ];
            if let Some((key, _)) = keys.into_iter().find(|&(_, present)| present) {
                return Err(not_atm(key, &format!("`{key}`"), output));
            }
        }
        (_, segments) => validate_aal5(connection, segments)?,
    }
    if let Some(service) = &connection.service {
        service.validate().map_err(|invalid| invalid.under("service"))?;
        let cause = "`service` and `traffic` both state the contract; keep one";
        require(connection.traffic.is_none(), "service", cause)?;
    }
    validate_congestion(connection)
}

fn require(holds: bool, key: &str, cause: &str) -> Result<(), Invalid> {
    Invalid::unless(holds, key, cause)
}

fn not_atm(key: &str, what: &str, port: &PortConfig) -> Invalid {
    Invalid::new(key, format!("{what} is for ATM ports, and port `{}` has no `atm`", port.name))
}

fn validate_circuit(
    key: &str,
    circuit: Option<Circuit>,
    port: &PortConfig,
    atm: &AtmPortConfig,
) -> Result<(), Invalid> {
    let cause = match circuit {
        Some(Circuit { vpi, .. }) if vpi > atm.header.largest_vpi() => format!(
            "vpi is {vpi}; the {} header of port `{}` goes up to {}",
            atm.header,
            port.name,
            atm.header.largest_vpi()
        ),
        Some(Circuit { vpi: 0, vci: Some(0) }) => "0/0 marks idle cells, and no circuit".into(),
        Some(Circuit { vci: Some(vci @ (3 | 4)), .. }) => {
            format!("vci {vci} carries the OAM cells of its path; user channels start at 32")
        }
        _ => return Ok(()),
    };
    Err(Invalid::new(key, cause))
}

fn validate_switched(
    connection: &ConnectionConfig,
    input: &PortConfig,
    output: &PortConfig,
) -> Result<(), Invalid> {
    let cause = "`aal5` is for a connection between an Ethernet port and an ATM port";
    require(connection.aal5.is_none(), "aal5", cause)?;
    let (arrives, rewrite) = (connection.circuit_in(), connection.rewrite.unwrap_or_default());
    let is_channel = arrives.is_some_and(|circuit| circuit.vci.is_some());
    let cause = "to rewrite `vci`, match one channel by `vpi` and `vci`";
    require(is_channel || rewrite.vci.is_none(), "rewrite", cause)?;
    require(arrives.is_some() || rewrite.vpi.is_none(), "rewrite", "to rewrite `vpi`, match one")?;
    let largest = |port: &PortConfig| port.atm.as_ref().map(|atm| atm.header.largest_vpi());
    let cause = "not every NNI header fits a UNI port; match a `vpi`";
    require(arrives.is_some() || largest(input) <= largest(output), "to", cause)?;
    let by_cell = connection.congestion.is_none_or(|c| c.discard == Discard::Cells);
    let cause = "packet discard follows the packets of one channel; match `vpi` and `vci`";
    require(is_channel || by_cell, "congestion.discard", cause)
}

fn validate_aal5(connection: &ConnectionConfig, segments: bool) -> Result<(), Invalid> {
    let Some(aal5) = connection.aal5 else {
        let cause = "between an Ethernet port and an ATM port, say how frames are carried, \
            as in `aal5: {encapsulation: llc_bridged}`";
        return Err(Invalid::new("to", cause));
    };
    let (key, circuit) = match segments {
        true => ("rewrite", connection.circuit_out()),
        false => ("match", connection.circuit_in()),
    };
    let cause = format!("AAL5 needs a channel: give `{key}` both `vpi` and `vci`");
    require(circuit.is_some_and(|circuit| circuit.vci.is_some()), key, &cause)?;
    let has_peak = |service: Service| service.category == Category::Ubr && service.pcr.is_some();
    let cause = "best effort is not shaped, so frames would break this `pcr`; use cbr or nrt_vbr";
    require(!(segments && connection.service.is_some_and(has_peak)), "service.pcr", cause)?;
    let routed =
        matches!(aal5.encapsulation, Encapsulation::LlcRouted | Encapsulation::VcMuxRouted);
    let cause = "routed packets arrive without addresses; give the next hop's as `dst_mac`";
    require(segments || !routed || aal5.dst_mac.is_some(), "aal5", cause)?;
    let cause = "`congestion` is for a queue of cells, and this connection queues frames";
    let has_cell_queue = segments || connection.name.ends_with(ConnectionConfig::REVERSE_SUFFIX);
    let unused = connection.congestion.is_some() && !has_cell_queue && !connection.both_ways;
    require(!unused, "congestion", cause)?;
    in_range("timeout", aal5.timeout.unwrap_or(limits::TIME), Duration::micros(1), limits::TIME)
        .map_err(|cause| Invalid::new("aal5.timeout", cause))
}

fn validate_congestion(connection: &ConnectionConfig) -> Result<(), Invalid> {
    let Some(congestion) = connection.congestion else { return Ok(()) };
    let early = congestion.discard == Discard::Early;
    require(early || congestion.epd.is_none(), "congestion.epd", "`epd` needs `discard: early`")?;
    let buffer = connection.buffer.unwrap_or(limits::BUFFER);
    [("efci", congestion.efci), ("clp", congestion.clp), ("epd", congestion.epd)]
        .into_iter()
        .try_for_each(|(key, threshold)| {
            in_range(key, threshold.unwrap_or(1), 1, buffer).map_err(|cause| {
                Invalid::new(format!("congestion.{key}"), format!("{cause}, which is the buffer"))
            })
        })
}
