//! Links, changes at set times, and what a run reports.

use super::{network, run};
use ratewire_sim::network::{report, simulate};

const MS: u64 = 1_000_000;

/// A frame of 1,226 bytes counts 10,000 bits: 1 ms on these links. The flow sends one every 10 ms.
const TWO_LINKS: &str = "
duration: 100 ms
links:
  - {name: A, from: G1, to: G2, rate: 10 Mbit/s, delay: 3 ms}
  - {name: B, from: G2, to: G3, rate: 10 Mbit/s, delay: 4 ms}
flows:
  - {name: S, route: [A, B], load: 1 Mbit/s, size: 1226 B}
";

/// Each delivered packet's number, and its delay in whole microseconds.
fn delays(changes: &str) -> Vec<(u32, u64)> {
    let (_, deliveries) = run(&format!("{TWO_LINKS}changes: [{changes}]"));
    let rounded = |nanoseconds: u64| (nanoseconds + 500) / 1_000;
    deliveries
        .0
        .into_iter()
        .map(|(_, number, way)| (number, rounded(way.end - way.start)))
        .collect()
}

#[test]
fn a_lone_packet_takes_its_transmissions_and_the_propagation() {
    let (outcome, _) = run(TWO_LINKS);
    assert_eq!(delays(""), (0..10).map(|number| (number, 9_000)).collect::<Vec<_>>());
    let flow = &outcome.flows[0];
    assert_eq!((flow.sent, flow.delivered, flow.dropped, outcome.packet_hops), (10, 10, 0, 20));
    assert_eq!(flow.throughput_bps, 1e6);
    assert!((outcome.links[0].utilisation - 0.1).abs() < 1e-6);
}

#[test]
fn a_change_holds_from_its_time_and_in_its_direction() {
    for (change, afterwards) in [
        ("rate: 5 Mbit/s", 10_000),
        ("delay: 20 ms", 26_000),
        ("delay: 20 ms, direction: forward", 26_000),
        ("delay: 20 ms, rate: 5 Mbit/s, direction: backward", 9_000),
    ] {
        let delays = delays(&format!("{{at: 50 ms, link: A, {change}}}"));
        assert_eq!(
            (delays[4].1, delays[5].1, delays[9].1),
            (9_000, afterwards, afterwards),
            "{change}"
        );
    }
}

#[test]
fn a_falling_delay_reorders_nothing() {
    let delays = delays("{at: 0 s, link: A, delay: 50 ms}, {at: 15 ms, link: A, delay: 0 s}");
    assert!(delays.iter().map(|delay| delay.0).eq(0..10));
}

#[test]
fn exactly_the_chosen_packet_is_dropped() {
    for kind in ["size: 1226 B, load: 1 Mbit/s", "atm: true, load: 100 cells/s, reverse: true"] {
        let text = TWO_LINKS.replace("load: 1 Mbit/s, size: 1226 B", kind);
        let change = "changes: [{at: 19 ms, link: B, drop: {flow: S, packet: 3}}]";
        let (outcome, deliveries) = run(&format!("{text}{change}"));
        let numbers: Vec<_> = deliveries.0.iter().map(|delivery| delivery.1).collect();
        assert_eq!(numbers, [0, 1, 2, 3, 5, 6, 7, 8, 9], "{kind}");
        assert_eq!((outcome.flows[0].dropped, outcome.link("B").unwrap().lost), (1, 1));
    }
}

#[test]
fn a_link_that_loses_everything_for_a_while_loses_what_it_sends_then() {
    let delays = delays("{at: 25 ms, link: A, loss: 100%}, {at: 75 ms, link: A, loss: 0%}");
    assert!(delays.iter().map(|delay| delay.0).eq([0, 1, 2, 8, 9]));
}

#[test]
fn a_flow_sends_only_between_its_start_and_its_stop() {
    let (_, deliveries) = run(&TWO_LINKS.replace("size:", "start: 15 ms, stop: 45 ms, size:"));
    assert!(deliveries.0.iter().map(|delivery| delivery.2.start).eq([15 * MS, 25 * MS, 35 * MS]));
}

const CROWDED: &str = "
duration: 2 s
links:
  - {name: A, from: G1, to: G2, rate: 20 Mbit/s, loss: 5%, buffer: 50}
  - {name: B, from: G2, to: G3, rate: 10 Mbit/s, delay: 1 ms, buffer: 50}
flows:
  - {name: <b>&, route: [A, B], source: {type: poisson, rate: 15 Mbit/s}}
  - {name: greedy, route: [B]}
  - name: back
    route: [A, B]
    reverse: true
    source: {type: bernoulli, peak: 4 Mbit/s, burst_ends: 0.1, silence_ends: 0.1}
";

#[test]
fn every_missing_packet_was_dropped_by_a_queue_or_lost_by_a_link() {
    let (outcome, _) = run(CROWDED);
    let hops = outcome.flows.iter().flat_map(|flow| &flow.hops);
    let by_queues: u64 = hops.map(|hop| hop.dropped).sum();
    let by_links: u64 = outcome.links.iter().map(|link| link.lost).sum();
    assert!(by_queues > 1_000 && by_links > 100);
    assert_eq!(outcome.flows.iter().map(|flow| flow.dropped).sum::<u64>(), by_queues + by_links);

    let lossy = outcome.link("A").unwrap();
    assert!((0.04..0.06).contains(&(lossy.lost as f64 / lossy.frames as f64)));
    // Round robin halves the second link.
    for flow in &outcome.flows[..2] {
        assert!((flow.throughput_bps / 5e6 - 1.0).abs() < 0.01, "{flow:?}");
    }
}

#[test]
fn the_seed_alone_decides_the_bytes_of_the_output() {
    let output = |seed: u64| {
        let outcome = simulate(&network(&format!("seed: {seed}{CROWDED}"))).unwrap();
        serde_json::to_string(&outcome.flows).unwrap() + &report::html("", &outcome).unwrap()
    };
    assert_eq!(output(1), output(1));
    assert_ne!(output(1)[..400], output(2)[..400]);
}

#[test]
fn another_flow_does_not_change_what_a_random_source_sends() {
    let sent = |text: &str| run(text).0.flow("back").unwrap().sent;
    assert_eq!(sent(CROWDED), sent(&CROWDED.replace("  - {name: greedy, route: [B]}\n", "")));
}

#[test]
fn the_report_keeps_names_as_text_and_fetches_nothing() {
    let page = report::html("<i>", &run(CROWDED).0).unwrap();
    assert_eq!(page.matches("<svg").count(), 3);
    assert!(page.contains("<td>&lt;b&gt;&amp;</td>") && page.contains("<h1>&lt;i&gt;</h1>"));
    for markup in ["<b>", "<i>", "<script", "src=", "href=", "url("] {
        assert!(!page.contains(markup), "{markup}");
    }
}
