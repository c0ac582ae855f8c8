use crate::{PORTS, assert_refused, with_connections};
use ratewire_config::Config;

#[test]
fn an_error_names_file_line_and_cause() {
    let error = Config::parse(&PORTS.replace("1 Gbit/s", "1000"), "a.yaml").unwrap_err();
    assert_eq!(
        error.to_string(),
        "a.yaml:3: rate: `1000` needs a unit, as in `100 Mbit/s`\n  3 | - {name: lan, rate: 1000}"
    );
}

#[test]
fn a_fault_in_a_port_is_named() {
    for (keys, cause) in [
        ("shceduler: {type: hrr}", "unknown key `shceduler`; did you mean `scheduler`?"),
        ("Max-Frame: 100 B", "did you mean `max_frame`?"),
        ("colour: red", "expected one of: name, device, rate"),
        ("trunk:true", "space after the colon"),
        ("rate: 2 Mbit/s", "the key `rate` is given twice"),
        ("trunk: 2", "trunk: expected `true` or `false`"),
        ("worker: -1", "worker: expected a whole number"),
        ("worker: 1", "`worker` must be below 1"),
        ("max_frame: 20 B", "port `x`: max_frame is 20 B; it must be from 60 B to 16000 B"),
        ("buffer: 3000 B", "is not a buffer"),
        ("scheduler: rcsp", "scheduler: expected a map"),
        ("scheduler: {type: rscp}", "did you mean `rcsp`?"),
        ("scheduler: {type: rcsp, levels: [2 ms, 1 ms]}", "levels must rise"),
        ("scheduler: {type: rcsp, levels: [1]}", "with its unit"),
        ("scheduler: {type: rcsp, levels: 1 ms}", "levels: expected a list"),
        ("scheduler: {type: rcsp, levels: []}", "there are 0 levels"),
        ("scheduler: {type: stop_and_go, levels: [2 ms, 3 ms]}", "multiple"),
        ("scheduler: {type: hrr, levels: [{slots: 5}, {slots: 5}]}", "needs `to_lower`"),
        ("scheduler: {type: hrr, levels: [{slot: 5}]}", "did you mean `slots`?"),
        ("scheduler: {type: hrr, levels: [1 ms]}", "are maps"),
        ("scheduler: {type: fifo, round: 1 ms}", "takes no `round`"),
    ] {
        assert_refused(&format!("{PORTS}  - {{name: x, rate: 1 Mbit/s, {keys}}}\n"), 5, cause);
    }
    assert_refused(&format!("{PORTS}  - {{name: lan, rate: 1 Mbit/s}}\n"), 5, "same name");
    assert_refused(&format!("{PORTS}  - {{name: x}}\n"), 5, "the key `rate` is missing");
    assert_refused(
        &format!("{PORTS}  - {{name: \"a\\nb\", rate: 1 Mbit/s}}\n"),
        5,
        "control character",
    );
}

#[test]
fn a_fault_in_a_connection_is_named() {
    for (keys, cause) in [
        ("delay: 1 ms", "`delay` needs `traffic`"),
        ("max_frame: 59 B", "it must be from 60 B"),
        ("traffic: {burst: 1 kB}", "one of these sets of keys"),
        ("traffic: {rate: 0 bit/s}", "rate is 0 bit/s"),
        ("traffic: {rate: 2 Mbit/s, burst: 3 kB, peak: 1 Mbit/s}", "peak is 1 Mbit/s"),
        ("traffic: {xmin: 2 ms, xave: 1 ms, interval: 1 s, smax: 100 B}", "xave is 1 ms"),
        (
            "traffic: {dbind: [{rate: 1 Mbit/s, interval: 1 s}, {rate: 2 Mbit/s, interval: 2 s}]}",
            "rates must not rise",
        ),
        ("hrr: {level: 1, slots: 1}", "does not suit port `wan`"),
        ("match: {vpi: 1, vci: 40}", "is not ATM"),
        ("match: {vlan: 4096}", "from 0 to 4095"),
        ("match: {vlan: 010}", "leading zero"),
        ("match: {dscp: 64}", "from 0 to 63"),
        ("match: {protocol: 256}", "out of range"),
        ("match: {protocol: upd}", "did you mean `udp`?"),
        ("match: {protocol: icmp, dst_port: 1}", "has no ports"),
        ("match: {dst_port: 65536}", "not a port"),
        ("match: {dst_port: 9-1}", "rising range"),
        ("match: {dst_ip: 10.0.0.1/8}", "the host `10.0.0.1` or the network `10.0.0.0/8`"),
        ("match: {dst_ip: 10.0.0.0/33}", "not an IP address"),
        ("match: {src_ip: 10.0.0.1, dst_ip: '::1'}", "the other is IPv6"),
        ("match: {ethertype: 8847}", "write `0x8847`"),
        ("match: {ethertype: arp, dscp: 1}", "no IP fields"),
        ("match: {ethertype: ipv6, dst_ip: 10.0.0.1}", "not that of the addresses"),
        ("match: {src_mac: '02:00:00:00:01'}", "not a MAC address"),
    ] {
        assert_refused(
            &with_connections(&[&format!("name: c, from: lan, to: wan, {keys}")]),
            6,
            cause,
        );
    }
    assert_refused(&with_connections(&["name: c, from: lan, to: WAN"]), 6, "did you mean `wan`?");
    let twice = ["name: c, from: lan, to: wan", "name: c, from: wan, to: lan"];
    assert_refused(&with_connections(&twice), 7, "another connection has the name `c`");
}

#[test]
fn a_fault_in_block_style_is_placed_on_its_own_line() {
    let block = |rest| format!("{PORTS}connections:\n  - name: c\n    from: lan\n{rest}");
    assert_refused(&block("    # The uplink.\n    to: nowhere\n"), 9, "unknown port `nowhere`");
    assert_refused(
        &block("    to: wan\n    match:\n      dscp: 1\n      vlan: 5000\n"),
        11,
        "4095",
    );
    assert_refused(&block("    to: wan\n    traffic:\n      rate: 5\n"), 10, "needs a unit");
    assert_refused(&block("\tto: wan\n"), 8, "tab");
}

#[test]
fn equal_matches_that_overlap_are_ambiguous() {
    let pair = |a: &str, b: &str| {
        with_connections(&[
            &format!("name: a, from: lan, to: wan, {a}"),
            &format!("name: b, from: lan, to: wan, {b}"),
        ])
    };
    for (a, b) in [
        ("", ""),
        ("match: {protocol: udp}", "match: {protocol: 17}"),
        ("match: {src_port: 53}", "match: {dst_port: 53}"),
        ("match: {dst_port: 10-20}", "match: {dst_port: 20-30}"),
    ] {
        assert_refused(&pair(a, b), 7, "connections `a` and `b` are ambiguous");
    }
    for (a, b) in
        [("", "match: {vlan: 1}"), ("match: {dst_port: 10-19}", "match: {dst_port: 20-29}")]
    {
        Config::parse(&pair(a, b), "test.yaml").unwrap();
    }
    let mirrored = ["name: a, from: lan, to: wan, both_ways: true", "name: b, from: wan, to: lan"];
    assert_refused(&with_connections(&mirrored), 7, "`a/reverse` and `b`");
}

#[test]
fn a_file_that_is_no_switch_file_says_so() {
    assert_refused("version: 2\nports: []\n", 1, "version 2 is unknown");
    assert_refused("version: 1\nports: []\n", 2, "at least one port");
    assert_refused("ports: []\n", 1, "the key `version` is missing");
    assert_refused("- a\n", 1, "expected a map");
    assert_refused(&format!("{PORTS}---\n{PORTS}"), 6, "second document");
    assert_eq!(Config::parse("# Nothing.\n", "a").unwrap_err().to_string(), "a: the file is empty");
    assert!(
        Config::load("absent.yaml")
            .unwrap_err()
            .to_string()
            .starts_with("absent.yaml: cannot read")
    );
}

#[test]
fn running_needs_a_device_of_its_own_for_each_port() {
    let mut config = Config::parse(PORTS, "test.yaml").unwrap();
    assert_eq!(config.validate_devices().unwrap_err().path, "ports.0.device");
    config.ports[0].device = Some("net_tap0,iface=a".into());
    config.ports[1].device = Some("net_tap0,iface=b".into());
    assert!(config.validate_devices().unwrap_err().cause.contains("`lan` already has `net_tap0`"));
    config.ports[1].device = Some("net_tap1".into());
    assert_eq!(config.validate_devices(), Ok(()));
}
