//! What is promised across a route, and the switch files that carry it.

use super::{network, run};
use ratewire_config::{Config, Duration};
use ratewire_control::Switch;
use ratewire_sim::network::{Error, Plan};

const ROUTE: &str = "
duration: 1 s
links:
  - {name: A, from: G1, to: G2, rate: 100 Mbit/s, delay: 2 ms, scheduler: {type: rcsp, levels: [1 ms, 10 ms]}}
  - {name: B, from: G2, to: G/3, rate: 10 Mbit/s, delay: 3 ms, scheduler: {type: rcsp, levels: [10 ms]}}
  - {name: C, from: G/3, to: G4, rate: 100 Mbit/s, scheduler: {type: rcsp, levels: [1 ms, 10 ms]}}
  - {name: D, from: G4, to: G5, rate: 100 Mbit/s}
flows:
";
const VOICE: &str = "name: v, route: [A, B, C], traffic: {rate: 2 Mbit/s, burst: 3000 B}";

fn plan(flows: &[&str]) -> Plan {
    let flows: String = flows.iter().map(|flow| format!("  - {{{flow}}}\n")).collect();
    Plan::new(&network(&format!("{ROUTE}{flows}"))).unwrap()
}

#[test]
fn the_delay_and_the_jitter_asked_for_choose_each_hops_level() {
    for (asked, levels, delay, jitter) in [
        ("", [2, 1, 2], 35, 30),
        ("delay: 17 ms", [1, 1, 1], 17, 12),
        ("jitter: 12 ms", [1, 1, 1], 17, 12),
        ("jitter_control: delay", [2, 1, 2], 35, 10),
        ("jitter_control: delay, jitter: 1 ms", [2, 1, 1], 26, 1),
    ] {
        let plan = plan(&[&format!("{VOICE}, {asked}")]);
        let promise = plan.flows[0].promise.unwrap();
        assert_eq!(
            [promise.delay, promise.jitter],
            [delay, jitter].map(Duration::millis),
            "{asked}"
        );
        assert!(plan.report(0).hops.iter().map(|hop| hop.level).eq(levels), "{asked}");
    }
}

#[test]
fn each_hop_buffers_the_envelope_of_its_own_bound_and_the_one_before() {
    // 3,000 B, and 250 B for each millisecond of 1, 1 + 10 and 10 + 1.
    let report = plan(&[&format!("{VOICE}, delay: 17 ms")]).report(0);
    assert!(report.hops.iter().map(|hop| hop.backlog_bytes).eq([3_250, 5_750, 5_750]));
}

#[test]
fn a_refusal_says_where_and_what_would_fit() {
    for (flow, reason) in [
        (
            format!("{VOICE}, delay: 16 ms"),
            "a delay of 16 ms, but the route's bound would be 17 ms",
        ),
        (
            format!("{VOICE}, jitter: 2 ms"),
            "a jitter of 2 ms, but the route's bound would be 12 ms",
        ),
        (VOICE.replace("2 Mbit", "11 Mbit"), "at `G2`, the bandwidth test fails on port `B`"),
        (VOICE.replace("C]", "C, D], delay: 1 s"), "`D`, of type round_robin, promises it none"),
    ] {
        let refusal = plan(&[&flow]).require_admitted().unwrap_err().to_string();
        assert!(refusal.contains(reason), "{refusal}");
    }
}

#[test]
fn a_flow_refused_at_one_hop_takes_nothing_at_the_others() {
    let plan = plan(&[
        "name: long, route: [A, B], traffic: {rate: 60 Mbit/s}",
        "name: short, route: [A], traffic: {rate: 60 Mbit/s}",
    ]);
    assert!(plan.flows[0].refusal.is_some() && plan.flows[1].refusal.is_none());
    assert!(plan.config(0).connections.iter().map(|connection| &connection.name).eq(["short"]));
    assert!(matches!(plan.switch_files("net"), Err(Error::Failed(_))));
    assert!(matches!(plan.simulate(&mut ()), Err(Error::Failed(_))));
}

#[test]
fn written_switch_files_load_and_make_the_same_promises() {
    let voice = format!("{VOICE}, delay: 17 ms, jitter_control: delay, match: {{dst_port: 5004}}");
    let files = plan(&[&voice, "name: rest, route: [A, B, C, D]"]).switch_files("my net").unwrap();
    let names: Vec<_> = files.iter().map(|file| file.0.as_str()).collect();
    assert_eq!(names, ["G1.yaml", "G2.yaml", "G%2F3.yaml", "G4.yaml", "G5.yaml"]);
    for ((name, written), promise) in files.iter().zip([1, 10, 1]) {
        let config = Config::parse(&written.to_yaml().unwrap(), name).unwrap();
        config.validate_devices().unwrap();
        assert_eq!(config.connections[0].matches.dst_port.unwrap().first, 5004);
        let switch = Switch::new(&config).unwrap();
        assert_eq!(switch.legs_of("v")[0].promise().unwrap().delay, Duration::millis(promise));
    }
    let device = |switch: usize| files[switch].1.port("A").unwrap().device.clone().unwrap();
    assert!(device(0).ends_with("role=server,socket=my%20net-link1"));
    assert!(device(1).ends_with("role=client,socket=my%20net-link1"));
    assert_ne!(files[0].1.metrics.listen, files[1].1.metrics.listen);
}

/// Every order of three disciplines, with greedy sources of each kind of contract under a flood.
#[test]
fn a_route_of_mixed_disciplines_keeps_its_bounds() {
    let schedulers = [
        "rcsp, levels: [8 ms]",
        "stop_and_go, levels: [6 ms]",
        "rounds, round: 3 ms",
        "hrr, slot: 500 B, levels: [{slots: 40}]",
    ];
    let contracts = [
        "rate: 2 Mbit/s, burst: 5000 B",
        "rate: 1 Mbit/s, burst: 9000 B, peak: 4 Mbit/s",
        "xmin: 1 ms, xave: 4 ms, interval: 20 ms, smax: 600 B",
        "dbind: [{rate: 4 Mbit/s, interval: 5 ms}, {rate: 1 Mbit/s, interval: 50 ms}]",
    ];
    for order in 0..schedulers.len().pow(3) {
        let mut text = "duration: 100 ms\nlinks:\n".to_string();
        let mut flows = "flows:\n".to_string();
        for hop in 0..3 {
            let (next, scheduler) = (hop + 1, schedulers[order >> (2 * hop) & 3]);
            text += &format!(
                "- {{name: L{hop}, from: G{hop}, to: G{next}, rate: 40 Mbit/s, delay: 700 us, \
                 scheduler: {{type: {scheduler}}}}}\n"
            );
            flows += &format!("- {{name: flood{hop}, route: [L{hop}]}}\n");
        }
        for (index, contract) in contracts.iter().enumerate() {
            flows += &format!(
                "- {{name: f{index}, route: [L0, L1, L2], size: 576 B, traffic: {{{contract}}}}}\n"
            );
        }
        for flow in &run(&(text + &flows)).0.flows[3..] {
            assert!(
                flow.delivered > 20 && flow.jitter_s <= flow.jitter_bound_s,
                "{order}: {flow:?}"
            );
            assert_eq!(
                (flow.dropped, flow.late, flow.beyond_bound),
                (0, 0, 0),
                "{order}: {flow:?}"
            );
        }
    }
}

#[test]
fn a_source_beyond_its_contract_is_shaped_and_no_switch_is_called_late() {
    let flow = &run(&format!("{ROUTE}  - {{{VOICE}, load: 4 Mbit/s}}")).0.flows[0];
    assert!((flow.throughput_bps / 2e6 - 1.0).abs() < 0.04);
    assert!(flow.beyond_bound > 0 && flow.dropped > 0 && flow.late == 0);
}
