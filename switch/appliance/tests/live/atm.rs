//! ATM between running switches.

use crate::harness::traffic::iperf3;
use crate::harness::{DEADLINE, Lab, RATEWIRE, Switch, wait_until};
use ratewire_config::Config;
use ratewire_dpdk::CountingAllocator;
use ratewire_dpdk::packet_socket::Inbox;
use ratewire_pipelines::counters::DropReason;
use ratewire_pipelines::packet::{Pool, VecPacket};
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::wire::cell::{Cell, Header};
use ratewire_sim::VirtualSwitch;
use std::net::UdpSocket;

/// Pings until a reply comes, and gives its round trip in seconds.
fn ping(switch: &Switch, arguments: &str) -> f64 {
    let line =
        format!("{RATEWIRE} ping {arguments} -c 1 --json --socket {}", switch.socket.display());
    crate::harness::wait_for("a loopback reply", || {
        let mut process = switch.namespace.spawn(&line);
        let is_answered = process.wait().success();
        let report: serde_json::Value = serde_json::from_str(&process.stdout()).unwrap();
        assert_eq!(report["received"], u8::from(is_answered));
        report["round_trips_s"][0].as_f64()
    })
}

fn wait_for_event(switch: &Switch, event: &str) {
    switch.wait_for_metrics(event, |metrics| {
        metrics.get("atm_events_total", &[("event", event)]) > 0.0
    });
}

#[test]
fn tcp_and_ping_cross_a_pseudowire_between_two_switches() {
    let Some(lab) = Lab::new() else { return };
    let [a, west, east, b] = [(); 4].map(|()| lab.namespace());
    a.plug_host(1, &west, "lan");
    b.plug_host(2, &east, "lan");
    west.cable("wan", &east, "wan");
    let edge = |in_label, out_label| {
        format!(
            "ports:
  - {{name: lan, device: 'net_af_packet0,iface=lan', rate: 1 Gbit/s}}
  - name: wan
    device: 'net_af_packet1,iface=wan'
    rate: 149.76 Mbit/s
    atm: {{pseudowire: {{in_label: {in_label}, out_label: {out_label}, vlan: 7, outer_label: 99}}}}
connections:
  - {{name: ip, from: lan, to: wan, rewrite: {{vpi: 1, vci: 32}}, aal5: {{}}, both_ways: true}}"
        )
    };
    let mut switches = [lab.switch(&west, &edge(100, 200)), lab.switch(&east, &edge(200, 100))];
    a.ping_until_answered("10.0.0.2");

    let tcp = iperf3(&a, &b, "10.0.0.2", "--bytes 4M --window 256K");
    // iperf3 stops counting when the sender has written all, so a window's worth may be missing.
    assert!(tcp["end"]["sum_received"]["bytes"].as_u64().unwrap() >= 3 << 20, "{tcp}");
    for circuit in ["wan 1/32", "wan 1"] {
        assert!(ping(&switches[0], circuit) > 0.0);
    }
    let [sender, receiver] = switches.each_mut().map(Switch::stop);
    assert!(sender.cells.sent > (3 << 20) / 48 && receiver.cells.consumed > (3 << 20) / 48);
}

#[test]
fn udp_ports_switch_cells_and_alarm_them_when_an_input_loses_its_link() {
    let Some(lab) = Lab::new() else { return };
    let (here, far) = (lab.namespace(), lab.namespace());
    here.cable("wan", &far, "wan");
    let peer = here.enter(|| UdpSocket::bind("127.0.0.1:30001")).unwrap();
    peer.connect("127.0.0.1:20001").unwrap();
    peer.set_read_timeout(Some(DEADLINE)).unwrap();
    let mut switch = lab.switch(
        &here,
        "ports:
  - {name: '1', rate: 10 Mbit/s, atm: {udp: {local: '127.0.0.1:20001', remote: '127.0.0.1:30001'}}}
  - {name: wan, device: 'net_af_packet0,iface=wan', rate: 10 Mbit/s, atm: {pseudowire: {in_label: 16, out_label: 17}}}
mappings: {'1:0:100': '1:0:200', 'wan:3:32': '1:3:33'}",
    );
    let receive = || {
        let mut datagram = [0; 64];
        let length = peer.recv(&mut datagram).unwrap();
        Cell::from_line(&datagram[..length]).unwrap()
    };
    for number in 0..50 {
        peer.send(&Cell::new(Header::new(0, 100), [number; 48]).to_line()).unwrap();
        // An alarm may come between, if the link was slow to come up.
        let cell = std::iter::repeat_with(receive).find(|cell| cell.header.is_user_data());
        assert_eq!(cell, Some(Cell::new(Header::new(0, 200), [number; 48])));
    }

    far.run("ip link set dev wan down");
    switch.wait_for_link("wan", false);
    wait_until("an alarm", || {
        let cell = receive();
        (cell.header, cell.payload[0]) == (Header::new(3, 33).with_pti(5), 0x10)
    });
    wait_for_event(&switch, "ais_sent");
    switch.stop();
}

/// Here because this binary counts allocations.
#[test]
fn the_cell_path_does_not_allocate() {
    let yaml = "version: 1
ports:
  - {name: lan, rate: 1 Gbit/s}
  - name: pw
    rate: 100 Mbit/s
    trunk: true
    scheduler: {type: rcsp, levels: [5 ms]}
    atm: {pseudowire: {in_label: 16, out_label: 16}, oam: {silence: 1 s}}
connections:
  - {name: onto, from: lan, to: pw, rewrite: {vpi: 1, vci: 32}, aal5: {}}
  - {name: plain, from: pw, to: pw, match: {vpi: 1, vci: 32}, rewrite: {vci: 33}}
  - name: policed
    from: pw
    to: pw
    match: {vpi: 1, vci: 33}
    rewrite: {vci: 34}
    branches: [{to: pw, rewrite: {vci: 35}}]
    service: {category: cbr, pcr: 20 Mbit/s}
    congestion: {discard: early, efci: 5}
  - {name: off, from: pw, to: lan, match: {vpi: 1, vci: 34}, aal5: {}}";
    let mut switch = VirtualSwitch::new(&Config::parse(yaml, "loop").unwrap()).unwrap();
    (0..1_000).for_each(|_| switch.pool().free(VecPacket(Vec::with_capacity(2_048))));
    let mut sent = Vec::with_capacity(1_000);

    // The pseudowire is looped back. Frames come for 100 ms, and then its silence raises alarms.
    let before = CountingAllocator::on_this_thread();
    let busy = (0..1_000).map(|step| step * 100_000);
    for now in busy.chain([1_500_000_000, 1_501_000_000]) {
        switch.run_until(now, |port, packet, _, _| sent.push((port, packet)));
        for (port, packet) in sent.drain(..) {
            match port {
                PortId(0) => switch.pool().free(packet),
                _ => switch.receive(now, port, packet),
            }
        }
        let mut frame = switch.pool().allocate(200).unwrap();
        frame.0[12] = 0x90;
        switch.receive(now, PortId(0), frame);
    }
    assert_eq!(CountingAllocator::on_this_thread() - before, 0);

    let port = switch.engine().port(PortId(1)).unwrap();
    assert!(port.atm().unwrap().events().ais_sent > 0);
    assert!(port.counters().cells.drops(DropReason::Policed) > 0);
    assert!(switch.switch().legs().all(|leg| switch.statistics(leg).sent > 20));
}

#[test]
fn linux_and_a_pseudowire_port_find_each_other_with_no_static_entry() {
    let Some(lab) = Lab::new() else { return };
    let bench = lab.bench();
    let mut switch = lab.switch(
        &bench.middle,
        "ports:
  - {name: lan, device: 'net_af_packet0,iface=a', rate: 1 Gbit/s}
  - name: wan
    device: 'net_af_packet1,iface=b'
    rate: 10 Mbit/s
    atm: {pseudowire: {in_label: 100, out_label: 200, ip: 10.0.0.7, next_hop: 10.0.0.2}}
connections:
  - {name: ip, from: lan, to: wan, rewrite: {vpi: 1, vci: 32}, aal5: {}}",
    );
    bench.b.run("ip neighbour flush dev eth0");
    bench.b.ping_until_answered("10.0.0.7");
    assert!(bench.b.run("ip neighbour show 10.0.0.7").contains("lladdr 02:49:0a:00:00:07"));
    switch.wait_for_metrics("the next hop", |it| it.port("next_hop_resolved", "wan") == 1.0);

    let (router, mut inbox) = (crate::drivers::raw_socket(&bench.b, "eth0"), Inbox::default());
    let destination = crate::harness::wait_for("a frame of cells", || {
        bench.a.spawn("ping -n -c 1 -W 0.1 10.0.0.9").wait();
        (0..router.receive(&mut inbox).unwrap()).find_map(|index| {
            let frame = inbox.get(index)?.frame;
            (frame[12..14] == [0x88, 0x47]).then(|| frame[..6].to_vec())
        })
    });
    assert_eq!(destination, [2, 0, 0, 0, 0, 2]);
    switch.stop();
}
