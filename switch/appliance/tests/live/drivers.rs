//! What each kind of device does to frames, and where its driver needs help.

use crate::forwarding::BRIDGE;
use crate::harness::traffic::iperf3;
use crate::harness::{Lab, Namespace, RATEWIRE, skip, unique, wait_until};
use crate::links::{flow_from_a_to_b, half};
use nix::sys::signal::Signal;
use ratewire_dpdk::packet_socket::{Inbox, PacketSocket};
use ratewire_sim::capture::{Reader, Writer};
use serde_json::Value;

#[test]
fn jumbo_and_short_frames_in_turn_cross_memif_and_vhost_whole() {
    let lab = Lab::unprivileged();
    let (memif, vhost) = (unique("/ratewire"), lab.path("vhost.sock").display().to_string());
    for [near, far] in [
        [format!("net_memif0,role=server,socket={memif}"), format!("net_memif1,socket={memif}")],
        [
            format!("net_vhost0,iface={vhost}"),
            format!("net_virtio_user0,path={vhost},queue_size=1024"),
        ],
    ] {
        let flow = |(port, (ends, size))| {
            format!(
                "{{name: f{port}, {ends}, size: {size} B, count: 1500, headers: {{dst_port: {port}}}}}"
            )
        };
        let ends = ["from: near, to: far", "from: far, to: near"];
        let flows = (1..).zip(ends.into_iter().flat_map(|ends| [(ends, 9_000), (ends, 100)]));
        let load = format!(
            "version: 1\ndpdk: {{hugepages: off}}\nflows: [{}]\n\
             ports: [{{name: near, device: '{near}'}}, {{name: far, device: '{far}'}}]",
            flows.map(flow).collect::<Vec<_>>().join(", ")
        );
        std::fs::write(lab.path("load.yaml"), load).unwrap();
        let line = format!("{RATEWIRE} generate --json {}", lab.path("load.yaml").display());
        let report: Value = serde_json::from_str(&Namespace::HERE.run(&line)).unwrap();
        for flow in (0..4).map(|index| &report["flows"][index]) {
            let counts = ["received", "reordered", "duplicated"].map(|key| flow[key].as_u64());
            assert_eq!(counts, [1_500, 0, 0].map(Some), "{near}: {flow}");
        }
    }
}

#[test]
fn a_tap_reaches_the_kernel() {
    let Some(lab) = Lab::new() else { return };
    if !std::path::Path::new("/dev/net/tun").exists() {
        return skip("there is no /dev/net/tun");
    }
    let bench = lab.bench();
    let mut switch = lab.switch(&bench.middle, &half("a", "net_tap0,iface=tap0"));
    // Otherwise the kernel would answer on `a` itself.
    bench.middle.run("ip link set dev a arp off");
    bench.middle.run("ip address add 10.0.0.3/24 dev tap0");
    bench.a.ping_until_answered("10.0.0.3");
    let metrics = switch.metrics();
    assert!(
        metrics.port("rx_packets_total", "link") > 0.0
            && metrics.port("tx_packets_total", "link") > 0.0
    );
    switch.stop();
}

#[test]
fn af_xdp_reaches_every_buffer_of_the_pool() {
    let Some(lab) = Lab::new() else { return };
    // A ring, unlike our stack, goes through all buffers in turn.
    let dpdk =
        "dpdk: {hugepages: off, idle_sleep: 1 ms, eal_args: [--mbuf-pool-ops-name=ring_mp_mc]}\n";
    for dpdk in ["", dpdk] {
        // A new one, since the kernel frees an interface's queue some time after its socket closes.
        let bench = lab.bench();
        let yaml = dpdk.to_string()
            + &half("a", "net_af_xdp0,iface=b").replace("1 Gbit/s", "1 Gbit/s, buffer: 4000");
        let mut switch = lab.switch(&bench.middle, &yaml);
        bench.a.ping_until_answered("10.0.0.2");
        let mut flow = flow_from_a_to_b(&bench);
        flow.warm_up();
        let buffers = switch.metrics().get("buffers", &[]) as u64;
        while flow.sent < buffers * 3 / 2 {
            flow.send(500, 8);
            flow.expect_all();
        }
        // The driver keeps the buffers of its fill ring when it closes, so `stop` would miss them.
        switch.process.signal(Signal::SIGTERM);
        switch.process.succeed();
    }
}

#[test]
fn a_frame_that_the_driver_never_takes_does_not_block_the_port_for_good() {
    let Some(lab) = Lab::new() else { return };
    let bench = lab.bench();
    let mut flow = flow_from_a_to_b(&bench);
    bench.middle.run("ip link set dev b mtu 1000");
    let mut switch = lab.switch(&bench.middle, &half("a", "net_pcap0,tx_iface=b"));
    flow.warm_up();
    flow.send(1, 1_400);
    flow.send(1, 100);
    wait_until("the short datagram", || flow.received() == [1]);
    assert_eq!(switch.stop().frames.drops["tx_failed"], 1);
}

/// To nobody's address, with an experimental EtherType.
fn raw_frame(tags: &[u8], fill: u8, length: usize) -> Vec<u8> {
    let mut frame = [&[2, 0, 0, 0, 0, 9, 2, 0, 0, 0, 0, 8], tags, &[0x88, 0xb6]].concat();
    frame.resize(length, fill);
    frame
}

#[test]
fn a_capture_crosses_a_ring_unchanged_and_a_giant_is_counted() {
    let lab = Lab::unprivileged();
    let (input, output) = (lab.path("in.pcap"), lab.path("out.pcap"));
    let frames: Vec<_> =
        (0..100).map(|number| raw_frame(&[], number, 60 + 14 * usize::from(number))).collect();
    let mut writer = Writer::new(std::fs::File::create(&input).unwrap()).unwrap();
    for frame in frames.iter().chain([&raw_frame(&[], 0, 9_000)]) {
        writer.write(0, frame).unwrap();
    }
    writer.finish().unwrap();
    let yaml = format!(
        "ports:
  - {{name: file, device: 'net_pcap0,rx_pcap={},tx_pcap={}', rate: 1 Gbit/s}}
  - {{name: loop, device: net_ring0, rate: 1 Gbit/s}}
connections: [{{name: round, from: file, to: loop, both_ways: true}}]",
        input.display(),
        output.display()
    );
    let mut switch = lab.switch(&Namespace::HERE, &yaml);
    switch.wait_for_metrics("all frames", |metrics| {
        metrics.port("tx_packets_total", "file") == 100.0 && metrics.drops("too_long") == 1.0
    });
    switch.stop();
    assert!(Reader::open(&output).unwrap().map(|record| record.unwrap().into_frame()).eq(frames));
}

pub fn raw_socket(namespace: &Namespace, interface: &str) -> PacketSocket {
    let socket = namespace.enter(PacketSocket::new).unwrap();
    socket.bind(socket.interface(interface).unwrap().index).unwrap();
    socket
}

#[test]
fn vlan_tags_are_matched_and_kept_though_the_kernel_strips_them() {
    let Some(lab) = Lab::new() else { return };
    let bench = lab.bench();
    let ports = BRIDGE.split("connections:").next().unwrap();
    let connections =
        "connections: [{name: tagged, from: a, to: b, match: {vlan: 7, inner_vlan: 9}}]";
    let mut switch = lab.switch(&bench.middle, &format!("{ports}{connections}"));
    let (sender, receiver) = (raw_socket(&bench.a, "eth0"), raw_socket(&bench.b, "eth0"));
    let (outer, inner) = ([0x88, 0xa8, 0xa0, 7], [0x81, 0, 0, 9]);
    let (frame, mut inbox) = (raw_frame(&[outer, inner].concat(), 5, 100), Inbox::default());
    wait_until("a frame", || {
        sender.send([&frame[..]].into_iter()).unwrap();
        receiver.receive(&mut inbox).unwrap() > 0
    });
    let received = inbox.get(0).unwrap();
    assert_eq!((received.vlan, &*received.frame), (Some(outer), &raw_frame(&inner, 5, 96)[..]));
    switch.stop();
}

#[test]
fn super_frames_from_a_tunnel_are_named_with_a_mend_that_works() {
    let Some(lab) = Lab::new() else { return };
    let bench = lab.bench();
    for (host, own, far) in [(&bench.a, 1, 2), (&bench.b, 2, 1)] {
        let tunnel = format!(
            "ip link add name tunnel type vxlan id 7 dstport 4789 remote 10.0.0.{far} dev eth0"
        );
        if !host.spawn(&tunnel).wait().success() {
            return skip("the kernel has no VXLAN");
        }
        host.run(&format!("ip address add 10.0.1.{own}/24 dev tunnel"));
        host.run("ip link set dev tunnel up");
    }
    let mut switch = lab.switch(&bench.middle, BRIDGE);
    bench.a.ping_until_answered("10.0.1.2");
    iperf3(&bench.a, &bench.b, "10.0.1.2", "--time 1");
    let advice = switch.process.wait_for_output("a brings super-frames that cannot be cut");
    bench.a.run(&advice.split('`').nth(1).unwrap().replace("INTERFACE", "eth0"));
    let errors =
        || switch.metrics().get("device_errors_total", &[("port", "a"), ("kind", "rx_error")]);
    let before = errors();
    let tcp = iperf3(&bench.a, &bench.b, "10.0.1.2", "--bytes 4M --window 256K");
    assert!(tcp["end"]["sum_received"]["bytes"].as_u64().unwrap() >= 3 << 20, "{tcp}");
    assert!(before > 0.0 && errors() == before);
    switch.stop();
}
