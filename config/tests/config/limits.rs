use crate::with_connections;
use ratewire_config::{Config, ConnectionConfig, PortConfig, Rate, limits};

#[test]
fn one_port_or_connection_too_many_is_refused() {
    let port = |n| PortConfig::new(format!("p{n}"), Rate::mbit(1));
    let mut config = Config { ports: (0..limits::PORTS).map(port).collect(), ..Config::default() };
    assert_eq!(config.validate(), Ok(()));
    let both_ways = ConnectionConfig { both_ways: true, ..ConnectionConfig::default() };
    config.connections = vec![both_ways; limits::CONNECTIONS / 2 + 1];
    assert_eq!(
        config.validate().unwrap_err().cause,
        "there are 524290 connections; the limit is 524288"
    );
    config.ports.push(port(limits::PORTS));
    assert_eq!(config.validate().unwrap_err().cause, "there are 257 ports; the limit is 256");
}

#[test]
fn thousands_of_connections_may_share_one_anchor() {
    let first = "<<: &common {from: lan, to: wan, traffic: {rate: 1 kbit/s}}, name: first";
    let rest: Vec<_> =
        (0..2_000).map(|n| format!("<<: *common, name: c{n}, match: {{dst_port: {n}}}")).collect();
    let all: Vec<&str> = std::iter::once(first).chain(rest.iter().map(String::as_str)).collect();
    let config = Config::parse(&with_connections(&all), "test.yaml").unwrap();
    assert_eq!(config.connections[2_000].traffic, config.connections[0].traffic);
}
