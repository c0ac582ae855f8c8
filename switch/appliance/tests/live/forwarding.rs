//! Ordinary hosts across a switch.

use crate::harness::traffic::iperf3;
use crate::harness::{Lab, Namespace, skip, up_to_two_cores};
use ratewire::platform::Cores;

/// For [`Lab::bench`].
pub const BRIDGE: &str = "
ports:
  - {name: a, device: 'net_af_packet0,iface=a', rate: 1 Gbit/s}
  - {name: b, device: 'net_af_packet1,iface=b', rate: 100 Mbit/s, scheduler: {type: rcsp, levels: [20 ms]}}
connections:
  - name: voice
    from: a
    to: b
    match: {protocol: udp, dst_port: 5004}
    traffic: {rate: 10 Mbit/s, burst: 100 kB}
    delay: 50 ms
  - {name: rest, from: a, to: b, both_ways: true}
";

#[test]
fn ping_and_iperf3_cross_with_offloads_on() {
    let Some(lab) = Lab::new() else { return };
    let bench = lab.bench();
    let offloads = bench.a.run("ethtool --show-offload eth0");
    assert!(
        offloads.contains("tx-checksumming: on")
            && offloads.contains("tcp-segmentation-offload: on")
    );
    let mut switch = lab.switch(&bench.middle, BRIDGE);
    bench.a.ping_until_answered("10.0.0.2");

    for direction in ["", "--reverse"] {
        let tcp = iperf3(
            &bench.a,
            &bench.b,
            "10.0.0.2",
            &format!("--bytes 4M --window 256K {direction}"),
        );
        // iperf3 stops counting when the sender has written all, so both windows may be missing.
        assert!(tcp["end"]["sum_received"]["bytes"].as_u64().unwrap() >= 2 << 20, "{tcp}");
    }
    let udp = iperf3(
        &bench.a,
        &bench.b,
        "10.0.0.2",
        "--udp --bitrate 200K --length 500 --blockcount 100",
    );
    assert!(udp["end"]["sum_received"]["bytes"].as_u64().unwrap() > 0, "{udp}");
    assert_eq!(udp["end"]["sum"]["lost_packets"], 0, "{udp}");

    let metrics = switch.metrics();
    assert!(metrics.port("tx_packets_total", "b") > 1_000.0);
    assert_eq!(
        metrics.drops("too_long") + metrics.get("device_errors_total", &[("kind", "rx_error")]),
        0.0
    );
    switch.stop();
}

#[test]
fn tcp_over_ipv6_crosses_with_offloads_on() {
    let Some(lab) = Lab::new() else { return };
    if !std::path::Path::new("/proc/sys/net/ipv6").exists() {
        return skip("the kernel has no IPv6");
    }
    let bench = lab.bench();
    let mut switch = lab.switch(&bench.middle, BRIDGE);
    for (host, number) in [(&bench.a, 1), (&bench.b, 2)] {
        host.enter(|| std::fs::write("/proc/sys/net/ipv6/conf/eth0/disable_ipv6", "0")).unwrap();
        host.run(&format!("ip address add fd00::{number}/64 dev eth0 nodad"));
    }
    bench.a.ping_until_answered("fd00::2");
    iperf3(&bench.a, &bench.b, "fd00::2", "--bytes 4M --window 256K");
    // TCP would recover from badly cut segments by sending them again one by one.
    let counters = bench.b.run("nstat --ignore --noupdate --zeros TcpInCsumErrors");
    assert_eq!(counters.split_whitespace().nth(2), Some("0"), "{counters}");
    assert_eq!(switch.metrics().get("device_errors_total", &[("kind", "rx_error")]), 0.0);
    switch.stop();
}

#[test]
fn two_workers_lose_no_buffer() {
    let Some(lab) = Lab::new() else { return };
    let Cores { workers, management } = Cores::choose(&[]).unwrap();
    if workers == management {
        return skip("it needs two cores");
    }
    let dpdk = format!(
        "dpdk: {{cores: [{}, {}], hugepages: off, idle_sleep: 1 ms}}",
        management[0], workers[0]
    );
    let (bench, mut switch, mut voice) = lab.voice_across(&(dpdk + BRIDGE));
    voice.send(50, 1_000);
    voice.expect_all();
    iperf3(&bench.a, &bench.b, "10.0.0.2", "--bytes 4M --window 256K");
    // Stopped with its queues full.
    let metrics = switch.wait_for_metrics("drops", |metrics| {
        voice.send(2_000, 1_400);
        metrics.drops("over_contract") > 0.0
    });
    for worker in ["0", "1"] {
        assert!(metrics.get("worker_busy_seconds_total", &[("worker", worker)]) > 0.0);
    }
    assert!(switch.stop().frames.sent > 1_000);
}

#[test]
fn floods_that_fill_every_queue_never_empty_the_pool() {
    let lab = Lab::unprivileged();
    let workers = up_to_two_cores();
    let (mut ports, mut connections) = (Vec::new(), Vec::new());
    for (own, next) in [(0, 1), (1, 2), (2, 0)] {
        ports.push(format!(
            "{{name: p{own}, device: 'net_null{own},copy=1', rate: 1 kbit/s, buffer: 5000, scheduler: {{type: fifo}}}}"
        ));
        connections.push(format!("{{name: c{own}, from: p{own}, to: p{next}}}"));
    }
    let yaml = format!(
        "dpdk: {{cores: {workers:?}, hugepages: off, idle_sleep: 1 ms}}\nports: [{}]\nconnections: [{}]",
        ports.join(", "),
        connections.join(", ")
    );
    let mut switch = lab.switch(&Namespace::HERE, &yaml);
    // An empty pool would leave the sources nothing to send, and so nothing to drop.
    let metrics = switch.wait_for_metrics("every full queue to go on dropping", |metrics| {
        ["c0", "c1", "c2"].iter().all(|name| metrics.connection("drops_total", name) > 50_000.0)
    });
    assert!(metrics.get("port_queued_packets", &[]) > 14_990.0, "{}", metrics.text);
    assert!(metrics.get("buffers_free", &[]) > 0.0, "{}", metrics.text);
    switch.stop();
}
