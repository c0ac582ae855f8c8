//! Groups, plans and flow queues under real TCP.

use crate::harness::traffic::iperf3;
use crate::harness::{Bench, Lab, Metrics, Process, RATEWIRE, Switch, skip, wait_for, wait_until};
use std::time::Instant;

fn tower(ceiling: &str) -> String {
    format!(
        "ports:
  - {{name: a, device: 'net_af_packet0,iface=a', rate: 1 Gbit/s}}
  - {{name: b, device: 'net_af_packet1,iface=b', rate: 1 Gbit/s, queue: fq_codel, groups: [{{name: tower, ceiling: {ceiling}}}]}}
connections:
  - {{name: home, from: a, to: b, group: tower, ceiling: 50 Mbit/s, match: [{{dst_ip: 10.0.0.2}}, {{dst_ip: 'fd00::2'}}]}}
  - {{name: rest, from: a, to: b, both_ways: true}}
"
    )
}

fn endless_tcp(bench: &Bench, port: u16, options: &str) -> [Process; 2] {
    let mut server = bench.b.spawn(&format!("iperf3 --server --port {port} --forceflush"));
    server.wait_for_output("Server listening");
    [bench.a.spawn(&format!("iperf3 --client 10.0.0.2 --port {port} --time 600 {options}")), server]
}

/// Waits for a second in which a counter of bytes grows at this rate, within a tenth.
fn wait_for_rate(switch: &Switch, megabits: f64, bytes: impl Fn(&Metrics) -> f64) {
    wait_until(&format!("{megabits} Mbit/s"), || {
        let (before, began) = (bytes(&switch.metrics()), Instant::now());
        std::thread::sleep(std::time::Duration::from_secs(1));
        let rate = (bytes(&switch.metrics()) - before) * 8e-6 / began.elapsed().as_secs_f64();
        (rate / megabits - 1.0).abs() < 0.1
    });
}

#[test]
fn tcp_fills_a_group_that_changes_live_and_every_view_shows_it() {
    let Some(lab) = Lab::new() else { return };
    let bench = lab.bench();
    let mut switch = lab.switch(&bench.middle, &tower("5 Mbit/s"));
    bench.a.ping_until_answered("10.0.0.2");
    let flows = endless_tcp(&bench, 5201, "--parallel 4 --congestion cubic");
    let of_tower = |metrics: &Metrics, name: &str| {
        metrics.get(&format!("group_{name}"), &[("group", "tower")])
    };
    wait_for_rate(&switch, 5.0, |metrics| of_tower(metrics, "tx_bytes_total"));
    switch.wait_for_metrics("CoDel to drop", |metrics| metrics.drops("codel") > 0.0);

    let command = |line: &str| {
        bench.middle.run(&format!("{RATEWIRE} {line} --socket {}", switch.socket.display()))
    };
    switch.write_config(&tower("10 Mbit/s"));
    command("reload");
    wait_for_rate(&switch, 10.0, |metrics| of_tower(metrics, "tx_bytes_total"));
    for view in
        [command("show groups"), command("top --interval 100ms"), switch.http_get("/").unwrap().1]
    {
        assert!(
            view.lines().any(|line| line.contains("tower") && line.contains("10 Mbit/s")),
            "{view}"
        );
    }
    assert!(command("show connections home").contains("up to 50 Mbit/s"));
    drop(flows);
    switch.wait_for_metrics("the counts to agree", |metrics| {
        let agrees = |name: &&str| of_tower(metrics, name) == metrics.connection(name, "home");
        ["tx_packets_total", "drops_total"].iter().all(agrees)
    });
    switch.stop();
}

#[test]
fn the_receivers_kernel_counts_the_marks_that_the_switch_does() {
    let Some(lab) = Lab::new() else { return };
    let bench = lab.bench();
    let mut switch = lab.switch(&bench.middle, &tower("5 Mbit/s"));
    bench.a.enter(|| std::fs::write("/proc/sys/net/ipv4/tcp_ecn", "1")).unwrap();
    bench.a.ping_until_answered("10.0.0.2");
    iperf3(&bench.a, &bench.b, "10.0.0.2", "--time 2 --congestion cubic");
    let marked = wait_for("the counts to agree", || {
        let counters = bench.b.run("nstat --ignore --noupdate --zeros IpExtInCEPkts");
        let received: f64 = counters.split_whitespace().nth(2)?.parse().ok()?;
        (received == switch.metrics().connection("marked_packets_total", "home"))
            .then_some(received)
    });
    assert!(marked > 0.0);
    switch.stop();
}

#[test]
fn a_class_gets_its_guarantee_under_bbr() {
    let Some(lab) = Lab::new() else { return };
    let known = std::fs::read_to_string("/proc/sys/net/ipv4/tcp_available_congestion_control");
    if !known.is_ok_and(|names| names.contains("bbr")) {
        return skip("the kernel has no BBR");
    }
    let bench = lab.bench();
    let mut switch = lab.switch(&bench.middle, "
ports:
  - {name: a, device: 'net_af_packet0,iface=a', rate: 1 Gbit/s}
  - {name: b, device: 'net_af_packet1,iface=b', rate: 20 Mbit/s, shares: {link: L, interval: 250 ms, guarantees: {video: 15 Mbit/s}}}
connections:
  - {name: video, from: a, to: b, match: {protocol: tcp, dst_port: 5201}, shares: {class: video}}
  - {name: others, from: a, to: b, match: {protocol: tcp, dst_port: 5202}, shares: {}}
  - {name: rest, from: a, to: b, both_ways: true}
");
    bench.a.ping_until_answered("10.0.0.2");
    let others = endless_tcp(&bench, 5202, "--parallel 4 --congestion bbr");
    wait_for_rate(&switch, 20.0, |metrics| metrics.connection("tx_bytes_total", "others"));
    let video = endless_tcp(&bench, 5201, "--congestion bbr");
    wait_for_rate(&switch, 15.0, |metrics| metrics.connection("tx_bytes_total", "video"));
    drop((video, others));
    switch.stop();
}
