//! Every kind of device, and links and peers that come and go.

use crate::forwarding::BRIDGE;
use crate::harness::traffic::Flow;
use crate::harness::{Bench, Lab, Namespace, RATEWIRE, Switch, skip, unique, wait_for, wait_until};
use nix::sys::signal::Signal;
use ratewire_dpdk::packet_socket::{Inbox, PacketSocket};
use ratewire_sim::capture::{Reader, Writer};
use serde_json::Value;
use std::time::{Duration, Instant};

/// Joins the bench's interface `host` to `device`.
fn half(host: &str, device: &str) -> String {
    format!(
        "ports:
  - {{name: host, device: 'net_af_packet0,iface={host}', rate: 1 Gbit/s}}
  - {{name: link, device: '{device}', rate: 1 Gbit/s}}
connections: [{{name: all, from: host, to: link, both_ways: true}}]"
    )
}

fn flow_from_a_to_b(bench: &Bench) -> Flow {
    bench.a.know_host(2);
    Flow::new(&bench.a, &bench.b, "10.0.0.2:5004")
}

#[track_caller]
fn expect_no_loss(flow: &mut Flow) {
    flow.warm_up();
    flow.send(50, 1_400);
    flow.expect_all();
}

/// Each switch in turn is killed while frames flow, and leaves its sockets behind.
fn survives_restarts(lab: &Lab, server: &str, client: &str) {
    let bench = lab.bench();
    let mut flow = flow_from_a_to_b(&bench);
    let mut switches = [("a", server), ("b", client)]
        .map(|(host, device)| lab.switch(&bench.middle, &half(host, device)));
    let wait_for_links = |switches: &[Switch; 2]| {
        switches.iter().for_each(|switch| switch.wait_for_link("link", true))
    };
    for victim in 0..2 {
        wait_for_links(&switches);
        expect_no_loss(&mut flow);
        flow.send(200, 100);
        switches[victim].kill();
        switches[1 - victim].wait_for_link("link", false);
        switches[victim].restart();
    }
    wait_for_links(&switches);
    expect_no_loss(&mut flow);
    bench.a.ping_until_answered("10.0.0.2");
    for switch in &mut switches {
        switch.stop();
    }
}

#[test]
fn memif_comes_back_after_either_end_is_killed() {
    let Some(lab) = Lab::new() else { return };
    let device = |role| {
        format!("net_memif0,role={role},socket-abstract=no,socket={}", lab.path("memif").display())
    };
    survives_restarts(&lab, &device("server"), &device("client"));
    assert!(!lab.path("memif").exists());
}

#[test]
fn a_memif_client_waits_for_a_server_that_is_absent_and_then_for_one_that_is_slow() {
    let Some(lab) = Lab::new() else { return };
    let bench = lab.bench();
    let socket = crate::harness::unique("/ratewire");
    let yaml = |host, role| half(host, &format!("net_memif0,role={role},socket={socket}"));
    let mut client = lab.switch(&bench.middle, &yaml("b", "client"));
    client.process.signal(Signal::SIGSTOP);
    let mut server = lab.switch(&bench.middle, &yaml("a", "server"));
    server.process.signal(Signal::SIGSTOP);
    client.process.signal(Signal::SIGCONT);
    // Long enough for a hasty client to hang up and call again.
    std::thread::sleep(Duration::from_secs(1));
    server.process.signal(Signal::SIGCONT);
    expect_no_loss(&mut flow_from_a_to_b(&bench));
    client.stop();
    server.stop();
    assert!(!client.process.stderr().contains("librte"), "DPDK printed a stack trace");
}

#[test]
fn vhost_carries_frames_to_virtio_and_comes_back_after_the_guest_is_killed() {
    let Some(lab) = Lab::new() else { return };
    let (bench, socket) = (lab.bench(), lab.path("vhost"));
    let mut flow = flow_from_a_to_b(&bench);
    let mut host =
        lab.switch(&bench.middle, &half("a", &format!("net_vhost0,iface={}", socket.display())));
    let mut guest = lab
        .switch(&bench.middle, &half("b", &format!("net_virtio_user0,path={}", socket.display())));
    host.wait_for_link("link", true);
    expect_no_loss(&mut flow);
    guest.kill();
    host.wait_for_link("link", false);
    guest.restart();
    host.wait_for_link("link", true);
    expect_no_loss(&mut flow);
    guest.stop();
    host.stop();
}

#[test]
fn traffic_resumes_after_a_link_flaps_or_is_made_anew_and_nothing_stale_comes() {
    let Some(lab) = Lab::new() else { return };
    let bench = lab.bench();
    let mut flow = flow_from_a_to_b(&bench);
    let mut switch = lab.switch(&bench.middle, BRIDGE);
    flow.warm_up();

    bench.b.run("ip link set eth0 down");
    switch.wait_for_link("b", false);
    flow.send(50, 1_000);
    switch.wait_for_metrics("all to be dropped", |metrics| metrics.drops("link_down") == 50.0);
    bench.b.run("ip link set eth0 up");
    switch.wait_for_link("b", true);
    wait_until("the path", || {
        flow.send(1, 8);
        !flow.received().is_empty()
    });
    assert!(flow.received()[0] >= 50);

    bench.b.run("ip link delete eth0");
    switch.wait_for_link("b", false);
    bench.b.plug_host(2, &bench.middle, "b");
    switch.wait_for_link("b", true);
    expect_no_loss(&mut flow);
    bench.b.ping_until_answered("10.0.0.1");
    switch.stop();
}

#[test]
fn a_flap_under_af_xdp_or_pcap_is_seen_and_survived() {
    let Some(lab) = Lab::new() else { return };
    for device in ["net_af_xdp0,iface=b", "net_pcap0,iface=b"] {
        let bench = lab.bench();
        let mut flow = flow_from_a_to_b(&bench);
        let switch = lab.switch(&bench.middle, &half("a", device));
        for (end, interface) in [(&bench.b, "eth0"), (&bench.middle, "b")] {
            expect_no_loss(&mut flow);
            end.run(&format!("ip link set dev {interface} down"));
            switch.wait_for_link("link", false);
            end.run(&format!("ip link set dev {interface} up"));
            switch.wait_for_link("link", true);
            bench.a.ping_until_answered("10.0.0.2");
        }
    }
}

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
    let bench = lab.bench();
    // A ring, unlike our stack, goes through all buffers in turn.
    let dpdk =
        "dpdk: {hugepages: off, idle_sleep: 1 ms, eal_args: [--mbuf-pool-ops-name=ring_mp_mc]}\n";
    for dpdk in ["", dpdk] {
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
fn a_delay_jitter_connection_crosses_two_switches_unchanged() {
    let Some(lab) = Lab::new() else { return };
    let bench = lab.bench();
    bench.middle.cable("trunk-a", &bench.middle, "trunk-b");
    let yaml = |host: &str, from: &str, to: &str| {
        let rcsp = "rate: 100 Mbit/s, scheduler: {type: rcsp, levels: [200 ms]}";
        format!(
            "ports:
  - {{name: host, device: 'net_af_packet0,iface={host}', {rcsp}}}
  - {{name: trunk, device: 'net_af_packet1,iface=trunk-{host}', trunk: true, {rcsp}}}
connections:
  - name: video
    from: {from}
    to: {to}
    match: {{protocol: udp, dst_port: 5004}}
    traffic: {{rate: 10 Mbit/s, burst: 100 kB}}
    delay: 200 ms
    jitter_control: {}",
            if from == "trunk" { "delay" } else { "rate" }
        )
    };
    let mut first = lab.switch(&bench.middle, &yaml("a", "host", "trunk"));
    let mut second = lab.switch(&bench.middle, &yaml("b", "trunk", "host"));
    let mut flow = flow_from_a_to_b(&bench);
    flow.warm_up();
    // The longest frame, which the trunk header takes past 1514 bytes.
    flow.send(50, 1_472);
    flow.expect_all();

    // The first switch sends at once, so the second holds a datagram for nearly all of its 200 ms.
    // A stall there counts towards that, so one try may be short.
    wait_for("three datagrams in a row to be held", || {
        let is_held = |_| {
            let began = Instant::now();
            flow.send(1, 100);
            flow.expect_all();
            began.elapsed() > Duration::from_millis(150)
        };
        (0..3).all(is_held).then_some(())
    });
    assert_eq!(first.stop().frames.dropped() + second.stop().frames.dropped(), 0);
}
