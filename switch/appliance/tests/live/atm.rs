//! ATM between running switches.

use crate::harness::traffic::iperf3;
use crate::harness::{DEADLINE, Lab, RATEWIRE, Switch, wait_until};
use ratewire_pipelines::wire::cell::{Cell, Header};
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
