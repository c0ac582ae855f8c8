//! Links and peers that come and go, and links between switches.

use crate::forwarding::BRIDGE;
use crate::harness::traffic::Flow;
use crate::harness::{Bench, Lab, Switch, wait_for, wait_until};
use nix::sys::signal::Signal;
use std::time::{Duration, Instant};

/// Joins the bench's interface `host` to `device`.
pub fn half(host: &str, device: &str) -> String {
    format!(
        "ports:
  - {{name: host, device: 'net_af_packet0,iface={host}', rate: 1 Gbit/s}}
  - {{name: link, device: '{device}', rate: 1 Gbit/s}}
connections: [{{name: all, from: host, to: link, both_ways: true}}]"
    )
}

pub fn flow_from_a_to_b(bench: &Bench) -> Flow {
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
fn under_af_xdp_or_pcap_a_flap_is_survived_and_a_deleted_interface_fails_the_probe() {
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
        assert_eq!(switch.http_get("/healthz").unwrap().0, 200);
        // These drivers cannot attach to a new interface, so only a restart helps.
        bench.middle.run("ip link delete dev b");
        switch.wait_for_metrics("the port to die", |metrics| metrics.port("dead", "link") == 1.0);
        let (code, cause) = switch.http_get("/healthz").unwrap();
        assert!(
            code == 503 && cause.contains("port `link` is dead: its interface has been deleted"),
            "{cause}"
        );
    }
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
