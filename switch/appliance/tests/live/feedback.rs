//! ERAMM and class shares across three switch processes.
//!
//! Each test waits for one window in which all rates are near their values, since the machine may stall in any other.

use crate::harness::traffic::Flow;
use crate::harness::{Lab, Namespace, Process, Switch, wait_until};
use std::time::{Duration, Instant};

const WINDOW: Duration = Duration::from_secs(1);

/// Host `a` (10.0.0.1), three switches in a row with interfaces `west` and `east`, and host `b` (10.0.0.2).
struct Row {
    a: Namespace,
    switches: [Namespace; 3],
    b: Namespace,
}

impl Row {
    fn new(lab: &Lab) -> Self {
        let row = Self {
            a: lab.namespace(),
            switches: [(); 3].map(|()| lab.namespace()),
            b: lab.namespace(),
        };
        row.a.plug_host(1, &row.switches[0], "west");
        row.switches[0].cable("east", &row.switches[1], "west");
        row.switches[1].cable("east", &row.switches[2], "west");
        row.b.plug_host(2, &row.switches[2], "east");
        row.a.know_host(2);
        row.b.know_host(1);
        row
    }

    fn start(
        &self,
        lab: &Lab,
        index: usize,
        [west, east]: [&str; 2],
        connections: &[String],
    ) -> Switch {
        let yaml = format!(
            "ports:
  - {{name: west, device: 'net_af_packet0,iface=west', catch_up: 50 ms, {west}}}
  - {{name: east, device: 'net_af_packet1,iface=east', catch_up: 50 ms, {east}}}
connections: [{}]",
            connections.join(", ")
        );
        lab.switch(&self.switches[index], &yaml)
    }
}

fn is_near(found: f64, expected: f64) -> bool {
    (found / expected - 1.0).abs() < 0.2
}

/// `megabits` gives what each flow has delivered so far.
#[track_caller]
fn wait_for_rates<const N: usize>(expected: [f64; N], mut megabits: impl FnMut() -> [f64; N]) {
    let (mut before, mut began) = (megabits(), Instant::now());
    wait_until(&format!("rates of {expected:?} Mbit/s"), || {
        let (delivered, elapsed) = (megabits(), began.elapsed());
        if elapsed < WINDOW {
            return false;
        }
        let rates: [f64; N] =
            std::array::from_fn(|flow| (delivered[flow] - before[flow]) / elapsed.as_secs_f64());
        println!("{rates:.2?} Mbit/s");
        (before, began) = (delivered, Instant::now());
        rates.into_iter().zip(expected).all(|(found, expected)| is_near(found, expected))
    });
}

#[test]
fn eramm_gives_one_circuit_what_a_switch_downstream_denies_the_other() {
    let Some(lab) = Lab::new() else { return };
    let row = Row::new(&lab);
    let atm = |rate| {
        format!(
            "rate: {rate} Mbit/s, atm: {{pseudowire: {{in_label: 100, out_label: 100}}}}, abr: {{round_trip: 100 ms}}"
        )
    };
    let circuits = |keys: &str, second_peak: u32| {
        [("1", 100), ("2", second_peak)].map(|(n, peak)| {
            let service =
                format!("service: {{category: abr, pcr: {peak} Mbit/s, icr: 500 kbit/s}}");
            format!("{{name: c#, from: west, to: east, {keys}, {service}}}").replace('#', n)
        })
    };
    let ending = circuits("match: {vpi: 1, vci: 4#}, aal5: {}", 100);
    let passing = circuits("match: {vpi: 1, vci: 4#}, both_ways: true", 2);
    let starting = circuits(
        "match: {protocol: udp, dst_port: 500#}, rewrite: {vpi: 1, vci: 4#}, aal5: {}",
        100,
    );
    let mut switches = [
        row.start(&lab, 0, ["rate: 1 Gbit/s", &atm(8)], &starting),
        row.start(&lab, 1, [&atm(8), &atm(50)], &passing),
        row.start(&lab, 2, [&atm(50), "rate: 1 Gbit/s"], &ending),
    ];

    // A datagram of 1,428 B fills 31 cells, and so earns one RM cell.
    let mut flows =
        ["10.0.0.2:5001", "10.0.0.2:5002"].map(|address| Flow::new(&row.a, &row.b, address));
    let mut offer = || {
        flows.each_mut().map(|flow| {
            flow.send(64, 1_428);
            flow.received().len() as f64 * 32.0 * 424e-6
        })
    };
    wait_for_rates([6.0, 2.0], &mut offer);
    // Round robin alone would split the first link equally, and policing would drop the excess at the second switch.
    switches[0].wait_for_metrics("the first switch to know why", |metrics| {
        offer();
        let demand = metrics.get("abr_demand_bytes_per_second", &[("connection", "c2")]);
        is_near(demand, 2e6 / 8.0)
            && is_near(
                metrics.get("abr_fair_rate_bytes_per_second", &[("port", "east")]),
                6e6 / 8.0,
            )
    });
    switches.iter_mut().for_each(|switch| drop(switch.stop()));
}

fn iperf3(row: &Row, port: u16, streams: u32) -> [Process; 2] {
    let mut server = row.b.spawn(&format!("iperf3 --server --port {port} --forceflush"));
    server.wait_for_output("Server listening");
    [
        row.a.spawn(&format!(
            "iperf3 --client 10.0.0.2 --port {port} --parallel {streams} --time 600"
        )),
        server,
    ]
}

#[test]
fn shares_hold_tcp_flows_and_recover_from_a_killed_switch() {
    let Some(lab) = Lab::new() else { return };
    let row = Row::new(&lab);
    let (lan, trunk) = ("rate: 1 Gbit/s", "rate: 40 Mbit/s, trunk: true");
    let first_link = format!("{trunk}, shares: {{link: L1, interval: 250 ms}}");
    let second_link = "rate: 20 Mbit/s, trunk: true, shares: {link: L2, interval: 250 ms, guarantees: {video: 14 Mbit/s}}";
    let classes = |keys: &str| {
        let class = |(name, port)| {
            let keys = keys.replace('#', name);
            format!(
                "{{name: {name}, from: west, to: east, match: {{protocol: tcp, dst_port: {port}}}, {keys}}}"
            )
        };
        let rest = "{name: rest, from: west, to: east, both_ways: true}".to_string();
        [class(("video", 5201)), class(("default", 5202)), rest]
    };
    let mut access = row.start(
        &lab,
        0,
        [lan, &first_link],
        &classes("shares: {class: #, route: [L1, L2], fallback: 500 kbit/s}"),
    );
    let mut middle = row.start(
        &lab,
        1,
        [trunk, second_link],
        &["{name: all, from: west, to: east, both_ways: true}".into()],
    );
    let mut last = row.start(&lab, 2, [trunk, lan], &classes(""));
    row.a.ping_until_answered("10.0.0.2");
    let flows = [iperf3(&row, 5201, 1), iperf3(&row, 5202, 2)];

    let wait_for_quotas = |what, [video, default]: [f64; 2]| {
        access.wait_for_metrics(what, |metrics| {
            let quota = |class| {
                metrics.get("shares_quota_bytes_per_second", &[("connection", class)]) * 8e-6
            };
            is_near(quota("video"), video) && is_near(quota("default"), default)
        });
    };
    let converge = || {
        wait_for_rates([14.0, 6.0], || {
            let metrics = last.metrics();
            ["video", "default"].map(|class| metrics.connection("tx_bytes_total", class) * 8e-6)
        });
        wait_for_quotas("a quota for each flow", [14.0, 3.0]);
    };
    converge();
    middle.kill();
    access.wait_for_metrics("the safe rate", |metrics| {
        metrics.get("shares_fallback_connections", &[]) == 2.0
            && metrics.get("shares_quota_bytes_per_second", &[]) <= 1e6 / 8.0
    });
    middle.restart();
    converge();

    drop(flows);
    for switch in [&mut access, &mut middle, &mut last] {
        switch.stop();
    }
}
