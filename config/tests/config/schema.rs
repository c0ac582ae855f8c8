use crate::{PORTS, with_connections};
use proptest::prelude::*;
use ratewire_config::*;

const EVERY_KEY: &str = "
version: 1
metrics: {listen: '[::1]:9000', max_connections: 5}
control: {socket: a.sock, group: net}
dpdk: {cores: [2, 3], hugepages: off, idle_sleep: 1 ms, eal_args: [--log-level, '8']}
ports:
  - {name: a, device: 'net_tap0,iface=a', rate: 1 Gbit/s, overhead: 0 B, max_frame: 9 kB, allowance: 0 s,
     catch_up: 5 us, buffer: 500 frames, trunk: true, worker: 1, scheduler: {type: rcsp, levels: [1 ms]}}
  - {name: b, rate: 1 Mbit/s, scheduler: {type: hrr, slot: 53 B, levels: [{slots: 9, to_lower: 1}, {slots: 2}]}}
  - {name: c, rate: 1 Mbit/s, scheduler: {type: stop_and_go, levels: [1 ms, 4 ms]}}
  - {name: d, rate: 1 Mbit/s, scheduler: {type: rounds, round: 7 ms}}
  - {name: e, rate: 1 Mbit/s, scheduler: {type: fifo}}
connections:
  - name: one
    from: b
    to: a
    match: {src_mac: '02:00:00:00:00:01', dst_mac: '02:00:00:00:00:02', vlan: 1, inner_vlan: 2, ethertype: ipv6,
            src_ip: '2001:db8::/32', dst_ip: '::1', dscp: 3, protocol: tcp, src_port: 1-9, dst_port: 80}
    traffic: &shared {rate: 1 Mbit/s, burst: 9 kB, peak: 2 Mbit/s, peak_burst: 2 kB}
    delay: 1 ms
    jitter_control: delay
    max_frame: 200 B
    buffer: 7
  - {name: two, from: a, to: b, hrr: {level: 2, slots: 1}}
  - {name: three, from: c, to: d, both_ways: true, traffic: {xmin: 1 ms, xave: 2 ms, interval: 1 s, smax: 100 B}}
  - {name: four, from: e, to: a, traffic: {dbind: [{rate: 2 Mbit/s, interval: 1 s}, {rate: 1 Mbit/s, interval: 3 s}]}}
  - {name: five, from: e, to: a, match: {ethertype: 0x1234}, traffic: *shared}
";

#[test]
fn every_key_survives_saving() {
    let config = Config::parse(EVERY_KEY, "test.yaml").unwrap();
    assert_eq!(config.dpdk.hugepages, Hugepages::Off);
    assert_eq!(config.ports[0].buffer, Some(500));
    assert_eq!(config.connections[0].matches.src_port, Some(PortRange { first: 1, last: 9 }));
    assert_eq!(config.connections[2].traffic.as_ref().unwrap().sustained_rate(), Rate::kbit(400));
    assert_eq!(config.connections[4].traffic, config.connections[0].traffic);
    let json = serde_json::to_string(&config).unwrap();
    assert_eq!(serde_json::from_str::<Config>(&json).unwrap(), config);
    assert_eq!(Config::parse(&config.to_yaml().unwrap(), "saved.yaml"), Ok(config));
}

#[test]
fn defaults_are_the_documented_ones() {
    let config = Config::parse(PORTS, "test.yaml").unwrap();
    let lan = &config.ports[0];
    assert_eq!(config.metrics.listen.to_string(), "127.0.0.1:9747");
    assert_eq!((lan.max_frame, lan.allowance), (Size(1522), Duration::micros(100)));
    assert_eq!(lan.scheduler, SchedulerConfig::RoundRobin);
    assert_eq!([lan.counted(Size(42)), lan.counted(Size(1514))], [Size(84), Size(1538)]);
    for &kind in SchedulerKind::ALL {
        let config = Config::parse(&PORTS.replace("rcsp", kind.name()), "test.yaml").unwrap();
        assert_eq!(config.ports[1].scheduler.kind(), kind);
    }
}

#[test]
fn the_mirror_image_swaps_ports_and_ends() {
    let parse = |keys| Config::parse(&with_connections(&[keys]), "test.yaml").unwrap();
    let both = parse(
        "name: c, from: lan, to: wan, both_ways: true, match: {vlan: 5, src_ip: 10.0.0.1, dst_port: 80}",
    );
    let back = parse(
        "name: c/reverse, from: wan, to: lan, match: {vlan: 5, dst_ip: 10.0.0.1, src_port: 80}",
    );
    assert_eq!(both.directions().nth(1).as_deref(), back.connections.first());
}

#[test]
fn connections_parse_singly_or_as_a_list() {
    let one = vec![ConnectionConfig::new("c", "a", "b")];
    for text in [
        "{name: c, from: a, to: b}",
        "name: c\nfrom: a\nto: b",
        "# New.\n- {name: c, from: a, to: b}",
    ] {
        assert_eq!(ConnectionConfig::parse(text, "request").as_ref(), Ok(&one));
    }
}

#[test]
fn only_outermost_keys_tell_the_kind_of_file() {
    let kind = |text| yaml::Source::new(text, "test.yaml").kind();
    assert_eq!(kind("a: {ports: 1}\nb: ports\nflows: []"), Some(yaml::Kind::Network));
    assert_eq!(kind("links: []"), Some(yaml::Kind::Network));
    assert_eq!(kind("ports: [{flows: 1}]"), Some(yaml::Kind::Switch));
    assert_eq!(kind("flows: []\nports: []"), Some(yaml::Kind::Load));
    assert_eq!(kind("a: {links: 1}"), None);
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_valid_name_survives_saving(name in "[ -~\u{e9}\u{4e2d}]{1,8}|null|~|[a-z ]{100,128}") {
        let config = Config { ports: vec![PortConfig::new(name, Rate::mbit(1))], ..Config::default() };
        prop_assume!(config.validate().is_ok());
        prop_assert_eq!(Config::parse(&config.to_yaml().unwrap(), "saved.yaml"), Ok(config));
    }
}
