use crate::Config;

const PORTS: &str = "version: 1
ports:
  - {name: lan, rate: 1 Gbit/s}
  - {name: a, rate: 155 Mbit/s, atm: {pseudowire: {in_label: 100, out_label: 200}}}
  - name: b
    rate: 155 Mbit/s
    atm: {udp: {local: '127.0.0.1:1', remote: '127.0.0.1:2'}, header: uni, oam: {location: west}}
";

fn parse(rest: &str) -> Result<Config, String> {
    Config::parse(&format!("{PORTS}{rest}"), "t.yaml").map_err(|error| error.to_string())
}

fn circuits(config: &Config) -> Vec<String> {
    let show = |circuit: Option<super::Circuit>| circuit.map_or("-".into(), |c| c.to_string());
    let line = |c: &crate::ConnectionConfig| {
        format!(
            "{} {} {} > {} {}",
            c.name,
            c.from,
            show(c.circuit_in()),
            c.to,
            show(c.circuit_out())
        )
    };
    config.directions().map(|connection| line(&connection)).collect()
}

#[test]
fn a_gns3_mapping_installs_both_directions_once() {
    let config = parse("mappings: {'a:0:100': 'b:0:200', 'b:0:200': 'a:0:100', 'a:5': 'b:6'}");
    let expected = [
        "a:0:100 a 0/100 > b 0/200",
        "a:0:100/reverse b 0/200 > a 0/100",
        "a:5 a 5 > b 6",
        "a:5/reverse b 6 > a 5",
    ];
    assert_eq!(circuits(&config.unwrap()), expected);
}

#[test]
fn a_bad_mapping_is_reported_on_its_own_line() {
    for (entry, cause) in [
        ("'a:0:101': 'b:0:200'", "connection `a:0:100` has channel 0/200"),
        ("'a:0:101': 'b:1'", "a path and a channel"),
        ("'a:0:101': 'b'", "neither `port:vpi:vci`"),
        ("'a:0:101': 'c:0:1'", "unknown port `c`"),
    ] {
        let error = parse(&format!("mappings:\n  'a:0:100': 'b:0:200'\n  {entry}")).unwrap_err();
        assert!(error.starts_with("t.yaml:10:") && error.contains(cause), "{error}");
    }
}

#[test]
fn branches_and_aal5_unfold_and_survive_saving() {
    let config = parse(
        "connections:
  - {name: tv, from: a, to: a, match: {vpi: 1, vci: 32}, branches: [{to: b, rewrite: {vci: 50}}],
     service: {category: rt-VBR, pcr: 2000 cells/s, scr: 1000 cells/s, mbs: 50 cells, police: tag},
     congestion: {efci: 10, discard: early}}
  - {name: ip, from: lan, to: b, match: {vlan: 7}, rewrite: {vpi: 0, vci: 35}, aal5: {}, both_ways: true}",
    )
    .unwrap();
    let expected = [
        "tv a 1/32 > a 1/32",
        "tv/branch1 a 1/32 > b 1/50",
        "ip lan - > b 0/35",
        "ip/reverse b 0/35 > lan 0/35",
    ];
    assert_eq!(circuits(&config), expected);
    assert_eq!(Config::parse(&config.to_yaml().unwrap(), "saved"), Ok(config));
}

#[test]
fn a_connection_that_cannot_work_is_refused_with_its_cause() {
    let channel = "from: a, to: b, match: {vpi: 2, vci: 32}";
    for (keys, cause) in [
        ("from: a, to: b, match: {vpi: 1}", "connection `first` has channel 1/32"),
        (&format!("{channel}, rewrite: {{vpi: 1}}"), "on the output of port `b`"),
        ("from: a, to: b, match: {vpi: 300, vci: 32}", "uni header of port `b` goes up to 255"),
        ("from: a, to: b, match: {vpi: 2, vci: 4}", "OAM cells of its path"),
        ("from: a, to: b, match: {vci: 40}", "needs its `vpi`"),
        ("from: a, to: b, match: {vpi: 2}, rewrite: {vci: 40}", "match one channel"),
        ("from: a, to: b, match: {vpi: 2}, congestion: {discard: early}", "of one channel"),
        ("from: a, to: b", "fits a UNI port"),
        ("from: lan, to: a, rewrite: {vpi: 2, vci: 32}", "say how frames are carried"),
        ("from: lan, to: a, rewrite: {vpi: 2}, aal5: {}", "AAL5 needs a channel"),
        (
            "from: a, to: lan, match: {vpi: 2, vci: 32}, aal5: {encapsulation: llc_routed}",
            "dst_mac",
        ),
        ("from: lan, to: lan, service: {category: ubr}", "is for ATM ports"),
        (&format!("{channel}, service: {{category: cbr}}"), "cbr needs `pcr`"),
        (&format!("{channel}, service: {{category: ubr, mbs: 5}}"), "ubr has no `mbs`"),
        (&format!("{channel}, buffer: 10, congestion: {{clp: 11}}"), "clp is 11"),
        (&format!("{channel}, branches: [{{to: b}}]"), "connection `x` has channel 2/32"),
        (&format!("{channel}, branches: [{{to: a}}], both_ways: true"), "goes one way"),
    ] {
        let first = "{name: first, from: a, to: b, match: {vpi: 1, vci: 32}}";
        let error = parse(&format!("connections:\n  - {first}\n  - {{name: x, {keys}}}"));
        let error = error.unwrap_err();
        assert!(error.starts_with("t.yaml:10:") && error.contains(cause), "{keys}: {error}");
    }
}

#[test]
fn a_port_that_cannot_work_is_refused_with_its_cause() {
    for (atm, cause) in [
        ("{}", "exactly one of"),
        ("{pseudowire: {in_label: 3, out_label: 16}}", "in_label is 3"),
        ("{pseudowire: {in_label: 16, out_label: 16, max_cells: 29}}", "from 1 to 28"),
        ("{udp: {local: '127.0.0.1:1', remote: '0.0.0.0:1'}}", "the peer's address"),
    ] {
        let error = parse(&format!("  - {{name: c, rate: 1 Mbit/s, atm: {atm}}}")).unwrap_err();
        assert!(error.starts_with("t.yaml:8:") && error.contains(cause), "{error}");
    }
}
