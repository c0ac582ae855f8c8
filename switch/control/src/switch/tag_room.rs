//! Room for VLAN tags in `max_frame` is only a default, so it gives way to a connection that fits without it.

use super::Switch;
use crate::Refusal;
use ratewire_config::{Config, Invalid, PortConfig};
use std::collections::HashSet;

fn names(refusals: &[Refusal]) -> impl Iterator<Item = &str> {
    refusals.iter().map(|refusal| refusal.connection.as_str())
}

/// Tries the config as it is, then without that room at the ports that refuse, and then without it at any. An input's
/// room counts too, where its frames are cut into cells.
pub(super) fn admit(config: &Config) -> Result<(Switch, Vec<Refusal>), Invalid> {
    let (mut switch, mut refusals) = Switch::admit_valid(config, config.ports.clone())?;
    for is_everywhere in [false, true] {
        if refusals.is_empty() {
            break;
        }
        let refusing: HashSet<&str> = refusals.iter().map(|it| it.port.as_str()).collect();
        let yields = |port: &&mut PortConfig| is_everywhere || refusing.contains(&*port.name);
        let mut ports = config.ports.clone();
        ports.iter_mut().filter(yields).for_each(PortConfig::give_up_tag_room);
        if ports == config.ports {
            continue;
        }
        let (other, its_refusals) = Switch::admit_valid(config, ports)?;
        if its_refusals.len() < refusals.len() {
            (switch, refusals) = (other, its_refusals);
        } else if names(&its_refusals).eq(names(&refusals)) {
            // The advice then says the most that the file could ask for.
            refusals = its_refusals;
        }
    }
    Ok((switch, refusals))
}
