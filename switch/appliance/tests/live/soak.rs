//! Overload, malformed frames and connection churn at once. `make soak` runs it for 15 minutes.

use crate::drivers::raw_socket;
use crate::harness::{Lab, Namespace, Process, RATEWIRE, Switch, up_to_two_cores, wait_for};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use ratewire_config::{Match, PortRange};
use ratewire_hosts::load::Headers;
use ratewire_pipelines::wire::aal5;
use ratewire_pipelines::wire::cell::{Cell, Header};
use ratewire_pipelines::wire::pseudowire::Encapsulation;
use std::ops::Range;
use std::time::{Duration, Instant};

/// Each has a UDP port and a VCI of this number, and comes and goes.
const SLOTS: Range<u16> = 100..124;
/// With two connections that stay.
const ADDRESSES: Range<u16> = 99..124;
const LEAST_ROUNDS: usize = 12;
const LABEL: u32 = 100;

fn config(cores: &[usize], random: &mut Pcg64Mcg) -> String {
    let mut yaml = format!(
        "dpdk: {{cores: {cores:?}, hugepages: off, idle_sleep: 1 ms}}
ports:
  - {{name: a, device: 'net_af_packet0,iface=a', rate: 5 Mbit/s, scheduler: {{type: stop_and_go, levels: [40 ms]}}}}
  - {{name: b, device: 'net_af_packet1,iface=b', rate: 5 Mbit/s, scheduler: {{type: rcsp, levels: [200 ms]}}}}
  - name: c
    device: 'net_af_packet2,iface=c'
    rate: 2 Mbit/s
    scheduler: {{type: hrr, levels: [{{slots: 100}}]}}
    atm: {{pseudowire: {{in_label: {LABEL}, out_label: 200}}}}
connections:
  - {{name: rest, from: a, to: b, buffer: 16}}
  - {{name: steady, from: a, to: b, match: {{protocol: udp, dst_port: 99}}, traffic: {{rate: 40 kbit/s}}, delay: 200 ms}}
  - {{name: circuit, from: c, to: c, match: {{vpi: 1, vci: 99}}}}
"
    );
    for slot in SLOTS {
        let udp = format!("from: a, match: {{protocol: udp, dst_port: {slot}}}");
        let circuit = format!("from: c, match: {{vpi: 1, vci: {slot}}}");
        let traffic = "traffic: {rate: 40 kbit/s}";
        let connection = match random.random_range(0..7) {
            0 => format!("{udp}, to: b, {traffic}, delay: 200 ms"),
            1 => format!("{udp}, to: a, {traffic}"),
            2 => format!("{udp}, to: c, rewrite: {{vpi: 2, vci: {slot}}}, aal5: {{}}"),
            3 => format!("{circuit}, to: c, {traffic}"),
            4 => format!("{circuit}, to: c"),
            5 => format!("{circuit}, to: b, aal5: {{}}"),
            _ => continue,
        };
        yaml += &format!("  - {{name: slot{slot}, {connection}}}\n");
    }
    yaml
}

fn udp_frame(ports: Range<u16>, random: &mut Pcg64Mcg) -> Vec<u8> {
    let (port, length) = (random.random_range(ports), random.random_range(60..1_200));
    let fields =
        Match { dst_port: Some(PortRange { first: port, last: port }), ..Match::default() };
    let mut frame = Headers::new(&fields).for_length(length).to_vec();
    frame.resize(length, 0);
    frame
}

/// A bridged frame (RFC 2684) as the cells of one pseudowire frame.
fn pseudowire_frame(random: &mut Pcg64Mcg) -> Vec<u8> {
    let mut pdu =
        [&[0xaa, 0xaa, 3, 0, 0x80, 0xc2, 0, 7, 0, 0], &udp_frame(ADDRESSES, random)[..]].concat();
    aal5::seal(&mut pdu).unwrap();
    let cells: Vec<Cell> =
        aal5::segment(&pdu, Header::new(1, random.random_range(ADDRESSES))).collect();
    Encapsulation::new(LABEL).frame(0, &cells)
}

/// One frame in four is cut short, made too long, or has a header byte changed.
fn damaged(mut frame: Vec<u8>, random: &mut Pcg64Mcg) -> Vec<u8> {
    match random.random_range(0..12) {
        0 => frame.truncate(random.random_range(22..frame.len())),
        1 => frame.resize(1_900, 0),
        2 => frame[random.random_range(12..42)] = random.random(),
        _ => {}
    }
    frame
}

fn resident_kilobytes(switch: &Switch) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", switch.process.id())).unwrap();
    status.split_once("RssAnon:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
}

fn frames_received_by(hosts: &Namespace) -> u64 {
    let count = |name| {
        hosts
            .run(&format!("cat /sys/class/net/{name}/statistics/rx_packets"))
            .trim()
            .parse::<u64>()
            .unwrap()
    };
    ["a", "b", "c"].map(count).iter().sum()
}

#[test]
fn every_packet_and_buffer_is_accounted_for_and_memory_is_flat() {
    let Some(lab) = Lab::new() else { return };
    let seconds =
        std::env::var("RATEWIRE_SOAK_SECONDS").map_or(3, |seconds| seconds.parse().unwrap());
    let (hosts, middle) = (lab.namespace(), lab.namespace());
    ["a", "b", "c"].iter().for_each(|name| hosts.cable(name, &middle, name));
    let workers = up_to_two_cores();
    let mut random = Pcg64Mcg::seed_from_u64(9);
    let mut switch = lab.switch(&middle, &config(&workers, &mut random));
    let (frames, cells) = (raw_socket(&hosts, "a"), raw_socket(&hosts, "c"));

    let (began, mut offered, mut memory) = (Instant::now(), 0, Vec::new());
    while memory.len() < LEAST_ROUNDS || began.elapsed().as_secs() < seconds {
        switch.write_config(&config(&workers, &mut random));
        let mut reload = Process::spawn(
            Namespace::HERE.command(RATEWIRE).args(["reload", "--socket"]).arg(&switch.socket),
        );
        let burst = udp_frame(99..100, &mut random);
        offered +=
            (0..16).map(|_| frames.send(std::iter::repeat(&burst[..])).unwrap_or(0)).sum::<usize>();
        for _ in 0..20 {
            for _ in 0..20 {
                let frame = damaged(udp_frame(ADDRESSES, &mut random), &mut random);
                offered += frames.send([&frame[..]].into_iter()).unwrap_or(0);
            }
            for _ in 0..5 {
                let frame = damaged(pseudowire_frame(&mut random), &mut random);
                offered += cells.send([&frame[..]].into_iter()).unwrap_or(0);
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        reload.succeed();
        switch.metrics();
        memory.push(resident_kilobytes(&switch));
    }

    switch.wait_for_metrics("all that was offered to be counted", |metrics| {
        metrics.get("port_rx_packets_total", &[]) + metrics.get("device_errors_total", &[])
            == offered as f64
    });
    let account = switch.stop();
    wait_for("the hosts to have all that was sent", || {
        (frames_received_by(&hosts) == account.frames.sent).then_some(())
    });
    let (settled, last) = (memory[memory.len() / 3], memory[memory.len() - 1]);
    println!("{offered} frames and {} reloads in {:.0?}\n{account}", memory.len(), began.elapsed());
    println!("resident: {settled} kB after a third of the run, {last} kB at its end");
    for reason in ["malformed", "too_long", "over_contract"] {
        assert!(account.frames.drops[reason] > 0, "{account}");
    }
    assert!(
        account.frames.sent > 0 && account.cells.sent > 0 && account.cells.dropped() > 0,
        "{account}"
    );
    assert!(last <= settled + 4_096, "memory grew from {settled} kB to {last} kB");
}
