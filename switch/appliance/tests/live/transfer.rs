//! `send`, `receive` and `probe` across a switch.

use crate::harness::{Bench, Lab, Process, RATEWIRE, Switch};
use serde_json::Value;
use sha2::{Digest, Sha256};

const SWITCH: &str = "
ports:
  - {name: a, device: 'net_af_packet0,iface=a', rate: 1 Gbit/s}
  - {name: b, device: 'net_af_packet1,iface=b', rate: 10 Mbit/s}
connections:
  - {name: all, from: a, to: b, both_ways: true}
";

fn start(lab: &Lab) -> (Bench, Switch) {
    let bench = lab.bench();
    let switch = lab.switch(&bench.middle, SWITCH);
    bench.a.ping_until_answered("10.0.0.2");
    (bench, switch)
}

fn listening(bench: &Bench, command: &str) -> (Process, String) {
    let mut process = bench.b.spawn(&format!("{RATEWIRE} {command} --listen 10.0.0.2:0"));
    let address = process.wait_for_output("Listening on ");
    (process, address)
}

/// Gives the sender's report.
fn transfer(lab: &Lab, bench: &Bench, options: &str) -> Value {
    let data: Vec<u8> =
        (0..100_000u32).flat_map(|n| n.wrapping_mul(2_654_435_761).to_be_bytes()).collect();
    let (original, copy) = (lab.path("original"), lab.path("copy"));
    std::fs::write(&original, &data).unwrap();
    let (mut receiver, address) =
        listening(bench, &format!("receive {} --timeout 60s", copy.display()));
    let send = format!("{RATEWIRE} send {} {address} --timeout 60s --json", original.display());
    let report: Value = serde_json::from_str(&bench.a.run(&format!("{send} {options}"))).unwrap();
    receiver.succeed();
    assert!(std::fs::read(&copy).unwrap() == data, "{options}: the copy differs");
    assert_eq!(report["sha256"], format!("{:x}", Sha256::digest(&data)));
    std::fs::remove_file(copy).unwrap();
    report
}

#[test]
fn a_file_arrives_identical_also_with_two_percent_loss() {
    let Some(lab) = Lab::new() else { return };
    let (bench, mut switch) = start(&lab);
    transfer(&lab, &bench, "");
    assert!(switch.metrics().port("tx_packets_total", "b") >= 281.0);

    // Every fiftieth datagram, of data and of acks.
    for host in [&bench.a, &bench.b] {
        host.run("nft add table ip lossy");
        host.run("nft add chain ip lossy input { type filter hook input priority 0 ; }");
        host.run("nft add rule ip lossy input meta l4proto udp numgen inc mod 50 == 25 drop");
    }
    for control in ["packet_pair", "netblt", "jacobson_karels", "delay_window"] {
        for retransmission in ["selective", "go_back_n"] {
            let options = format!("--control {control} --retransmission {retransmission}");
            let report = transfer(&lab, &bench, &options);
            assert!(report["retransmitted"].as_u64().unwrap() > 0, "{options}: {report}");
        }
    }
    switch.stop();
}

#[test]
fn probe_finds_the_rate_of_the_port() {
    let Some(lab) = Lab::new() else { return };
    let (bench, mut switch) = start(&lab);
    let (_responder, address) = listening(&bench, "probe");
    // A busy machine spoils measurements, so only some try must be near.
    crate::harness::wait_until("an estimate near 10 Mbit/s", || {
        let report = bench.a.run(&format!("{RATEWIRE} probe {address} --timeout 60s --json"));
        let rate = serde_json::from_str::<Value>(&report).unwrap()["rate_bps"].as_u64().unwrap();
        (4_000_000..25_000_000).contains(&rate)
    });
    switch.stop();
}
