//! Switches that stall and flows that change, at set times.

use super::{network, run};
use ratewire_config::network::Network;
use ratewire_sim::network::Plan;

/// A frame counts 10,000 bits, or 1 ms on these links. The flow sends one every 5 ms, which is all that it may.
fn two_links(settings: &str, changes: &str) -> String {
    let link = format!("rate: 10 Mbit/s, {settings}");
    format!(
        "duration: 2 s
links: [{{name: A, from: G1, to: G2, {link}}}, {{name: B, from: G2, to: G3, {link}}}]
flows:
  - {{name: S, route: [A, B], size: 1226 B, load: 2 Mbit/s, traffic: {{rate: 2 Mbit/s, burst: 1250 B}}}}
changes: [{changes}]"
    )
}

const RCSP: &str = "scheduler: {type: rcsp, levels: [10 ms]}";
const STALL: &str = "{at: 502 ms, switch: G1, stall: 300 ms}";

#[test]
fn across_a_trunk_the_next_switch_does_not_hold_a_stall_against_the_flow() {
    let others =
        ["stop_and_go, levels: [10 ms]", "rounds, round: 5 ms", "hrr, levels: [{slots: 5}]"];
    let others = others.map(|kind| format!("scheduler: {{type: {kind}}}"));
    for scheduler in others.iter().map(String::as_str).chain([RCSP]) {
        let (outcome, deliveries) = run(&two_links(&format!("{scheduler}, trunk: true"), STALL));
        let flow = &outcome.flows[0];
        assert_eq!((flow.delivered, flow.held, flow.reordered), (400, 0, 0), "{scheduler}");
        let bound = (flow.delay_bound_s.unwrap() * 1e9) as u64;
        let late: Vec<_> = deliveries.0.iter().filter(|it| it.2.end - it.2.start > bound).collect();
        // The backlog of 60 frames goes at 1 ms each, while one more comes every 5 ms.
        assert!(late.len() > 20 && late[late.len() - 1].1 <= 100 + 76, "{scheduler}: {late:?}");
    }
}

#[test]
fn without_a_trunk_the_next_switch_takes_the_recovery_for_an_excess() {
    let flow = &run(&two_links(RCSP, STALL)).0.flows[0];
    assert!(flow.held > 0 && flow.hops[0].dropped == 0 && flow.hops[1].dropped > 0, "{flow:?}");
}

#[test]
fn a_flow_changes_its_contract_and_then_its_load_without_loss() {
    let contract = "{at: 500 ms, flow: S, traffic: {rate: 5 Mbit/s, burst: 2500 B}}";
    let load = "{at: 1 s, flow: S, load: 5 Mbit/s}";
    let flow = &run(&two_links(RCSP, &format!("{contract}, {load}"))).0.flows[0];
    let counts = (flow.delivered, flow.held, flow.late, flow.beyond_bound, flow.reordered);
    assert_eq!(counts, (200 + 499, 0, 0, 0, 0));
    assert!(run(&two_links(RCSP, load)).0.flows[0].dropped > 250);
}

#[test]
fn a_change_that_admission_would_refuse_is_found_before_the_run() {
    let network = network(&two_links(RCSP, "{at: 1 s, flow: S, traffic: {rate: 11 Mbit/s}}"));
    let error = Plan::new(&network).unwrap().require_changes_admitted().unwrap_err().to_string();
    assert!(error.contains("1 s") && error.contains("bandwidth"), "{error}");
}

#[test]
fn a_change_that_makes_no_sense_is_named() {
    for (change, cause) in [
        ("stall: 1 s", "one `link`, `switch` or `flow`"),
        ("link: A, switch: G1, stall: 1 s", "one `link`, `switch` or `flow`"),
        ("switch: G9, stall: 1 s", "`G9`"),
        ("switch: G1", "nothing changes; give `stall`"),
        ("switch: G1, stall: 0 s", "stall"),
        ("link: A, stall: 1 s", "a link has no `stall`"),
        ("flow: S, loss: 1%", "a flow has no `loss`"),
        ("flow: T, load: 1 Mbit/s", "`T`"),
    ] {
        let text = format!("version: 1\n{}", two_links(RCSP, &format!("{{at: 1 s, {change}}}")));
        let error = Network::parse(&text, "test.yaml").unwrap_err().to_string();
        assert!(error.contains(cause) && error.contains("test.yaml:6"), "{change}: {error}");
    }
}
