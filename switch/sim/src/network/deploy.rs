//! The simulated switches as files for `run`: with devices, and with the matches that the user gave.

use super::Error;
use super::layout::{Facing, Way};
use super::plan::Plan;
use ratewire_config::network::HostPortConfig;
use ratewire_config::{Config, ConnectionConfig, Duration, Invalid, Match, PortConfig};
use std::collections::HashMap;

/// A worker polls through a much shorter wait.
const SHORTEST_SLEEP: Duration = Duration::micros(10);
const LONGEST_SLEEP: Duration = Duration::micros(100);

impl Plan {
    /// A file name and a config for each switch. Ports without a device of their own get memif
    /// sockets whose names start with `label`, so the whole network can run on one machine.
    pub fn switch_files(&self, label: &str) -> Result<Vec<(String, Config)>, Error> {
        self.require_admitted()?;
        let label: String = plain(label).chars().take(40).collect();
        let matches = self.given_matches();
        let mut files = Vec::new();
        for (index, switch) in self.layout.switches.iter().enumerate() {
            let mut config = self.config(index).clone();
            let stem = plain(&switch.name);
            config.metrics.listen.set_port(config.metrics.listen.port() + index as u16);
            config.control.socket = Some(format!("{label}-{}.sock", index + 1).into());
            for (number, (port, &facing)) in config.ports.iter_mut().zip(&switch.ports).enumerate()
            {
                let memif = |role: &str, socket: String| {
                    format!("net_memif{number},role={role},socket={label}-{socket}")
                };
                match facing {
                    Facing::Link(way) => self.attach_link(port, way, memif),
                    Facing::Hosts { atm } => match self.host_port(&switch.name, atm) {
                        Some(given) => {
                            (port.device, port.rate) = (Some(given.device.clone()), given.rate)
                        }
                        None => {
                            port.device =
                                Some(memif("server", format!("{}{}", port.name, index + 1)))
                        }
                    },
                }
            }
            for connection in &mut config.connections {
                connection.matches = *matches.get(&connection.name).unwrap_or(&connection.matches);
            }
            if self.layout.switches.len() > 1 && is_on_this_machine(&config, &label) {
                share_cores(&mut config);
            }
            let checked = config.validate().and_then(|()| config.validate_devices());
            checked.map_err(|fault| Invalid::new("", fault.cause).about("switch", &switch.name))?;
            files.push((format!("{stem}.yaml"), config));
        }
        Ok(files)
    }

    fn given_matches(&self) -> HashMap<String, Match> {
        let given = self.layout.network.flows.iter().filter_map(|flow| Some((flow, flow.matches?)));
        given
            .flat_map(|(flow, matches)| {
                let reverse = format!("{}{}", flow.name, ConnectionConfig::REVERSE_SUFFIX);
                [(flow.name.clone(), matches), (reverse, matches.reversed())]
            })
            .collect()
    }

    fn attach_link(&self, port: &mut PortConfig, way: Way, memif: impl Fn(&str, String) -> String) {
        let has_socket = port.atm.as_ref().is_some_and(|atm| atm.udp.is_some());
        let role = if way.backward { "client" } else { "server" };
        port.device = match &self.layout.network.links[way.link].devices {
            Some(devices) => Some(devices[usize::from(way.backward)].clone()),
            None => (!has_socket).then(|| memif(role, format!("link{}", way.link + 1))),
        };
    }

    fn host_port(&self, switch: &str, atm: bool) -> Option<&HostPortConfig> {
        let listed = self.layout.network.switches.iter().find(|listed| listed.name == switch)?;
        if atm { listed.atm_hosts.as_ref() } else { listed.hosts.as_ref() }
    }
}

fn is_on_this_machine(config: &Config, label: &str) -> bool {
    let socket = format!("socket={label}-");
    config.ports.iter().any(|port| port.device.as_ref().is_some_and(|it| it.contains(&socket)))
}

/// Switches that sleep when idle can share a core. Two sleeps count against each promise, so they come out of the
/// allowance, and the promises stay as they were planned.
fn share_cores(config: &mut Config) {
    let least = config.ports.iter().map(|port| port.allowance).min().unwrap_or_default();
    let sleep = Duration(least.0 / 4).min(LONGEST_SLEEP);
    if sleep >= SHORTEST_SLEEP {
        config.dpdk.idle_sleep = Some(sleep);
        config.ports.iter_mut().for_each(|port| port.allowance.0 -= 2 * sleep.0);
    }
}

/// A name that is safe in a path or a device argument, and that no other name shares.
fn plain(name: &str) -> String {
    let encode = |byte: u8| match byte {
        b'-' | b'_' | b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z' => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    name.bytes().map(encode).collect()
}
