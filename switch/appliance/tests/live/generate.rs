//! `generate` across a switch. Each run's traffic fits every ring and queue on its way, so no
//! stall of either process can lose any.

use crate::harness::{Lab, Namespace, RATEWIRE, unique};
use serde_json::Value;

/// A switch and a load file whose ports `a` and `b` are joined by memif.
struct Setting<'a> {
    /// What each port of the switch, and of the generator, has beside name and device.
    ports: (&'a str, &'a str),
    connections: &'a str,
    flows: &'a str,
}

fn generate(setting: Setting) -> (Value, crate::harness::Metrics) {
    let lab = Lab::unprivileged();
    let socket = unique("generate");
    let ports = |role: &str, rest: &str| {
        let port = |(id, name)| {
            format!(
                "- {{name: {name}, device: 'net_memif{id},role={role},id={id},socket={socket}', {rest}}}\n"
            )
        };
        format!("ports:\n{}", [(0, "a"), (1, "b")].map(port).concat())
    };
    let config =
        format!("{}connections:\n{}", ports("server", setting.ports.0), setting.connections);
    let mut switch = lab.switch(&Namespace::HERE, &config);
    let file = lab.path("load.yaml");
    let head = "version: 1\npatience: 60 s\ndpdk: {hugepages: off, idle_sleep: 1 ms}";
    let load = format!("{head}\n{}flows:\n{}", ports("client", setting.ports.1), setting.flows);
    std::fs::write(&file, load).unwrap();
    let report = Namespace::HERE.run(&format!("{RATEWIRE} generate --json {}", file.display()));
    let metrics = switch.metrics();
    switch.stop();
    (serde_json::from_str(&report).unwrap(), metrics)
}

#[track_caller]
fn assert_whole(flow: &Value, count: u64) {
    let counts =
        ["sent", "received", "lost", "reordered", "duplicated"].map(|key| flow[key].as_u64());
    assert_eq!(counts, [count, count, 0, 0, 0].map(Some), "{flow}");
    assert!(flow["delay_s"]["p50"].as_f64().unwrap() > 0.0, "{flow}");
}

#[test]
fn frames_come_back_whole_and_the_switch_counts_the_same() {
    let (report, metrics) = generate(Setting {
        ports: ("rate: 100 Mbit/s, buffer: 1000", "overhead: 24 B"),
        connections: "
- {name: voice, from: a, to: b, match: {protocol: udp, dst_port: 5004}}
- {name: rest, from: a, to: b, both_ways: true}",
        flows: "
- {name: voice, from: a, to: b, headers: {dst_port: 5004}, size: 200 B, load: 2 Mbit/s, count: 200}
- {name: bulk, from: a, to: b, count: 100}
- {name: back, from: b, to: a, size: 60 B, source: {type: poisson, rate: 1 Mbit/s}, count: 150}",
    });
    for (flow, count) in [200, 100, 150].into_iter().enumerate() {
        assert_whole(&report["flows"][flow], count);
    }
    // A probe may be lost while the link comes up, but one at least has passed.
    let probes = report["flows"][0]["probes"].as_f64().unwrap();
    let passed = metrics.connection("tx_packets_total", "voice");
    assert!((201.0..=200.0 + probes).contains(&passed), "{passed} with {probes} probes");
}

#[test]
fn cells_come_back_whole_on_their_new_circuits() {
    let (report, _) = generate(Setting {
        ports: (
            "rate: 100 Mbit/s, buffer: 1000, atm: {pseudowire: {in_label: 20, out_label: 21}}",
            "atm: {pseudowire: {in_label: 21, out_label: 20}}",
        ),
        connections: "
- {name: plain, from: a, to: b, match: {vpi: 1, vci: 40}, rewrite: {vpi: 2, vci: 50}}
- {name: elastic, from: a, to: b, match: {vpi: 1, vci: 41}, rewrite: {vpi: 2, vci: 51}, both_ways: true}",
        flows: "
- {name: plain, from: a, to: b, headers: {vpi: 1, vci: 40}, load: 2 Mbit/s, count: 300}
- {name: elastic, from: a, to: b, headers: {vpi: 1, vci: 41}, abr: {pcr: 424 kbit/s}, count: 100}",
    });
    for (flow, (count, circuit)) in [(300, "2/50"), (100, "2/51")].into_iter().enumerate() {
        assert_whole(&report["flows"][flow], count);
        assert_eq!(report["flows"][flow]["arrived_as"], circuit);
    }
}
