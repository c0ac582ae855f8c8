//! The `port:vpi:vci` mappings of a GNS3 ATM switch, as connections.

use super::{Circuit, Rewrite};
use crate::{Config, ConnectionConfig, Invalid};

/// Moves the config's mappings to the end of its connections, each named after its key.
pub(crate) fn expand_mappings(config: &mut Config) -> Result<(), Invalid> {
    let mappings = std::mem::take(&mut config.mappings);
    for (key, value) in &mappings {
        let fault = |cause| Invalid::new(format!("mappings.{key}"), cause).about("mapping", key);
        let ((from, arrives), (to, leaves)) =
            (end(key).map_err(fault)?, end(value).map_err(fault)?);
        if arrives.vci.is_some() != leaves.vci.is_some() {
            return Err(fault(format!("it joins a path and a channel: `{value}`")));
        }
        // One entry installs both directions, so a listed mirror image says nothing new.
        if value < key && mappings.get(value) == Some(key) {
            continue;
        }
        let mut connection = ConnectionConfig::new(key, from, to);
        (connection.matches.vpi, connection.matches.vci) = (Some(arrives.vpi), arrives.vci);
        connection.rewrite = Some(Rewrite { vpi: Some(leaves.vpi), vci: leaves.vci });
        connection.both_ways = key != value;
        config.connections.push(connection);
    }
    Ok(())
}

/// Points a fault of a connection after the first `written` at the mapping that it came from.
pub(crate) fn blame_mapping(config: &Config, written: usize, invalid: Invalid) -> Invalid {
    let index = invalid.path.strip_prefix("connections.").and_then(|rest| rest.split('.').next());
    let index =
        index.and_then(|index| index.parse().ok()).filter(|&index: &usize| index >= written);
    match index.and_then(|index| config.connections.get(index)) {
        Some(connection) => Invalid { path: format!("mappings.{}", connection.name), ..invalid },
        None => invalid,
    }
}

fn end(text: &str) -> Result<(&str, Circuit), String> {
    let parsed =
        text.split_once(':').and_then(|(port, rest)| Some((port.trim(), rest.parse().ok()?)));
    parsed.ok_or_else(|| format!("`{text}` is neither `port:vpi:vci` nor `port:vpi`"))
}
