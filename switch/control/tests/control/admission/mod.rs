//! Verdicts, against values worked out by hand or by brute force.

mod changes;
mod frames;
mod rcsp;
mod refusals;

use ratewire_config::{Config, ConnectionConfig, Duration, PortConfig};
use ratewire_control::{Error, Promise, Refusal, Switch};

/// Ports `in` and `out`, the second with these settings.
fn ports(settings: &str) -> Config {
    let text =
        format!("version: 1\nports:\n- {{name: in, rate: 1 Gbit/s}}\n- {{name: out, {settings}}}");
    let mut config = Config::parse(&text, "test").unwrap();
    // The values worked out by hand are for frames of 1,514 B.
    config.ports.iter_mut().for_each(PortConfig::give_up_tag_room);
    config
}

/// Connection `cN` from `in` to `out`.
fn connection(number: u16, settings: &str) -> ConnectionConfig {
    let text = format!(
        "{{name: c{number}, from: in, to: out, match: {{dst_port: {number}}}, {settings}}}"
    );
    ConnectionConfig::parse(&text, "test").unwrap().remove(0)
}

/// The connections are numbered from 0.
fn config(port: &str, connections: &[&str]) -> Config {
    let connections = (0..).zip(connections).map(|(number, settings)| connection(number, settings));
    Config { connections: connections.collect(), ..ports(port) }
}

fn admitted(port: &str, connections: &[&str]) -> Switch {
    Switch::new(&config(port, connections)).unwrap()
}

/// The last connection must be the only one refused.
#[track_caller]
fn refused(port: &str, connections: &[&str]) -> Refusal {
    match Switch::new(&config(port, connections)) {
        Err(Error::Refused(refusals))
            if refusals[0].connection == format!("c{}", connections.len() - 1) =>
        {
            refusals[0].clone()
        }
        other => panic!("{:?}", other.map(|_| "admitted")),
    }
}

fn promise(switch: &Switch, number: u16) -> &Promise {
    switch.legs_of(&format!("c{number}"))[0].promise().unwrap()
}

fn worst_case(switch: &Switch, number: u16) -> Duration {
    switch.worst_case(&switch.legs_of(&format!("c{number}"))[0]).unwrap()
}
