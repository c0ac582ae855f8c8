//! ERAMM and EPRCA in networks.

use super::{assert_near, assert_rates, dropped, during, shipped, simulate};
use crate::network::watch;
use ratewire_config::network::Network;
use ratewire_config::{Duration, Rate};
use ratewire_sim::network::abr::ALLOWED_RATE;
use ratewire_sim::network::feedback::FAIR_RATE_GAUGE;

fn assert_settles_by_1800_us(mut network: Network, expected: [f64; 4]) {
    (network.duration, network.sample) = (Duration::millis(30), Some(Duration::micros(20)));
    let outcome = watch(&network, &mut ());
    for (flow, expected) in outcome.flows.iter().zip(expected) {
        for (at, rate) in
            during(&outcome.gauge(ALLOWED_RATE, &flow.name).unwrap().curve, &(0.00179..0.03))
        {
            assert_near(&format!("{} at {at} s", flow.name), *rate, expected, 0.01);
        }
    }
    assert_eq!(dropped(&outcome), 0);
    assert_near(
        "the last link's fair rate",
        outcome.gauge(FAIR_RATE_GAUGE, "L3").unwrap().last,
        expected[3],
        0.01,
    );
}

#[test]
fn the_papers_example_settles_within_1800_us_without_loss() {
    assert_settles_by_1800_us(shipped("eramm"), [5.0, 5.0, 45.0, 100.0]);
}

#[test]
fn a_circuit_held_just_above_the_equal_share_wastes_nothing() {
    let mut network = shipped("eramm");
    network.links[1].rate = Rate::mbit(65);
    assert_settles_by_1800_us(network, [5.0, 5.0, 60.0, 85.0]);
}

const ONE_LINK: &str = "links: [{name: L, from: A, to: B, rate: 20 Mbit/s, delay: 100 us}]";

#[test]
fn circuits_join_and_leave() {
    let outcome = simulate(&format!(
        "duration: 600 ms\nsample: 50 ms\n{ONE_LINK}
flows:
  - {{name: first, route: [L], control: eramm, stop: 400 ms}}
  - {{name: second, route: [L], control: eramm, start: 200 ms}}"
    ));
    assert_rates(&outcome, 0.05..0.2, &[20.0, 0.0], 0.01);
    assert_rates(&outcome, 0.25..0.4, &[10.0, 10.0], 0.01);
    assert_rates(&outcome, 0.45..0.6, &[0.0, 20.0], 0.01);
    assert_eq!(dropped(&outcome), 0);
}

#[test]
fn what_a_circuit_asks_for_and_does_not_use_goes_to_the_others() {
    let outcome = simulate(&format!(
        "duration: 400 ms\nsample: 100 ms\n{ONE_LINK}
flows:
  - {{name: light, route: [L], control: eramm, load: 3.1 Mbit/s, abr: {{pcr: 20 Mbit/s}}}}
  - {{name: greedy, route: [L], control: eramm}}"
    ));
    // One RM cell comes with every 31 of data.
    assert_rates(&outcome, 0.1..0.4, &[3.2, 16.8], 0.01);
}

#[test]
fn minimum_and_peak_rates_are_honoured() {
    let outcome = simulate(&format!(
        "duration: 200 ms\nsample: 50 ms\n{ONE_LINK}
flows:
  - {{name: floored, route: [L], control: eramm, abr: {{mcr: 12 Mbit/s}}}}
  - {{name: capped, route: [L], control: eramm, abr: {{pcr: 2 Mbit/s}}}}
  - {{name: plain, route: [L], control: eramm}}"
    ));
    assert_rates(&outcome, 0.05..0.2, &[12.0, 2.0, 6.0], 0.01);
}

#[test]
fn two_way_traffic_leaves_room_for_backward_cells() {
    let outcome = simulate(&format!(
        "duration: 400 ms\nsample: 100 ms\n{ONE_LINK}
flows:
  - {{name: east, route: [L], control: eramm, copies: 2}}
  - {{name: west, route: [L], control: eramm, reverse: true}}"
    ));
    let each_way = 20.0 * 32.0 / 33.0;
    assert_rates(&outcome, 0.1..0.4, &[each_way / 2.0, each_way / 2.0, each_way], 0.01);
    for link in &outcome.links {
        assert!(
            during(&link.queue_curve, &(0.2..0.4)).iter().all(|point| point.1 <= 80.0),
            "{link:?}"
        );
    }
}

#[test]
fn a_standing_queue_drains_on_a_long_link_and_the_rates_return() {
    let outcome = simulate(
        "duration: 1.5 s\nsample: 100 ms\nabr: {interval: 1 ms}
links: [{name: L, from: A, to: B, rate: 20 Mbit/s, delay: 10 ms}]
flows: [{name: S, route: [L], control: eramm, copies: 4, abr: {icr: 15 Mbit/s}}]",
    );
    let link = outcome.link("L").unwrap();
    assert!(link.peak_queue > 1_500 && dropped(&outcome) == 0, "{link:?}");
    assert!(during(&link.queue_curve, &(1.0..1.5)).iter().all(|point| point.1 <= 75.0), "{link:?}");
    assert_rates(&outcome, 0.1..1.5, &[5.0; 4], 0.01);
}

#[test]
fn rates_follow_a_link_that_slows_down_and_recovers() {
    let outcome = simulate(&format!(
        "duration: 600 ms\nsample: 50 ms\n{ONE_LINK}
flows: [{{name: S, route: [L], control: eramm, copies: 2}}]
changes: [{{at: 200 ms, link: L, rate: 8 Mbit/s}}, {{at: 400 ms, link: L, rate: 20 Mbit/s}}]"
    ));
    assert_rates(&outcome, 0.25..0.4, &[4.0; 2], 0.01);
    assert_rates(&outcome, 0.45..0.6, &[10.0; 2], 0.01);
    assert_eq!(dropped(&outcome), 0);
}

#[test]
fn eprca_fills_a_link_and_keeps_its_queue_off_the_buffers_end() {
    let outcome = simulate(&format!(
        "duration: 1 s\n{ONE_LINK}\nflows: [{{name: S, route: [L], control: eprca, copies: 2}}]"
    ));
    let link = outcome.link("L").unwrap();
    assert!(link.utilisation > 0.9 && (500..1_000).contains(&link.peak_queue), "{link:?}");
    assert_near(
        "one flow's part",
        outcome.flows[0].delivered as f64,
        outcome.flows[1].delivered as f64,
        0.05,
    );
    assert_eq!(dropped(&outcome), 0);
}
