//! Both schemes reach the allocation of the definitions on many networks, and stay there.

use super::allocation::Chain;
use super::assert_near;
use crate::network::{network, watch};
use ratewire_pipelines::time::{MILLISECOND, Time};
use ratewire_sim::network::Observer;
use serde::Deserialize;
use std::collections::BTreeMap;
use std::ops::Range;

#[derive(Deserialize)]
struct Vector {
    #[serde(flatten)]
    chain: Chain,
    throughput: BTreeMap<String, f64>,
}

/// `THOROUGH=1` runs every reference network with losses too, and a hundred random ones.
fn is_thorough() -> bool {
    std::env::var_os("THOROUGH").is_some()
}

fn stride() -> usize {
    if is_thorough() { 1 } else { 3 }
}

fn vectors() -> Vec<(Chain, Vec<f64>)> {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/reference/vectors.json");
    let Ok(text) = std::fs::read_to_string(path) else {
        eprintln!("skipped: there is no {path}");
        return Vec::new();
    };
    let vectors: Vec<Vector> = serde_json::from_str(&text).unwrap();
    assert_eq!(vectors.len(), 20);
    let split = |Vector { chain, throughput }| {
        let rates = chain.flows.iter().map(|flow| throughput[&flow.name]).collect();
        (chain, rates)
    };
    vectors.into_iter().map(split).collect()
}

/// For each flow and each of the last two windows: the first arrival, the last, and the packets after the first.
struct Arrivals {
    start: Time,
    window: Time,
    flows: Vec<[Option<(Time, Time, u32)>; 2]>,
}

impl Observer for Arrivals {
    fn delivered(&mut self, flow: usize, _: u32, under_way: Range<Time>) {
        let window =
            under_way.end.checked_sub(self.start).map(|since| (since / self.window) as usize);
        if let Some(seen) = window.and_then(|window| self.flows[flow].get_mut(window)) {
            let now = under_way.end;
            *seen = Some(seen.map_or((now, now, 0), |(first, _, count)| (first, now, count + 1)));
        }
    }
}

/// Rates are taken from one arrival to another, so that short windows do. With each 31 data cells goes an RM cell.
fn first_miss(
    control: &str,
    chain: &Chain,
    expected: &[f64],
    loss_percent: u32,
    patience: u64,
) -> Option<String> {
    let (settings, bits, settling_ms, window_ms) = match (control, loss_percent) {
        ("eramm", 0) => ("abr: {interval: 500 us}", 424.0 * 32.0 / 31.0, 70, 30),
        ("eramm", _) => ("abr: {interval: 1 ms}", 424.0 * 32.0 / 31.0, 160, 30),
        _ => ("shares: {interval: 100 ms}", 1_554.0 * 8.0, 1_600, 300),
    };
    let settling_ms = settling_ms * patience;
    // Buffers shrink with the interval, since the queues of a cold start have to drain.
    let buffer = if control == "shares" { "buffer: 128" } else { "" };
    let links_and_flows =
        chain.yaml(control, &format!("delay: 10 us, control_loss: {loss_percent}%, {buffer}"));
    let text =
        format!("duration: {} ms\n{settings}\n{links_and_flows}", settling_ms + 2 * window_ms);
    let (start, window) = (settling_ms * MILLISECOND, window_ms * MILLISECOND);
    let mut arrivals = Arrivals { start, window, flows: vec![[None; 2]; expected.len()] };
    watch(&network(&text), &mut arrivals);
    for ((flow, windows), &expected) in chain.flows.iter().zip(arrivals.flows).zip(expected) {
        for (first, last, count) in windows.map(Option::unwrap) {
            let rate = f64::from(count) * bits * 1e3 / (last - first) as f64;
            if (rate / expected - 1.0).abs() > if loss_percent == 0 { 0.01 } else { 0.05 } {
                return Some(format!(
                    "{} gets {rate}, not {expected}, from {first} ns in\n{text}",
                    flow.name
                ));
            }
        }
    }
    None
}

fn check(control: &str, chain: &Chain, expected: &[f64], loss_percent: u32) {
    if let Some(miss) = first_miss(control, chain, expected, loss_percent, 1) {
        panic!("{miss}");
    }
}

#[test]
fn the_tests_own_allocation_agrees_with_the_reference() {
    for (chain, expected) in vectors() {
        chain
            .allocation()
            .unwrap()
            .iter()
            .zip(expected)
            .for_each(|(&found, expected)| assert_near("a rate", found, expected, 1e-3));
    }
}

#[test]
fn eramm_holds_the_first_ten_reference_networks() {
    vectors().iter().take(10).for_each(|(chain, expected)| check("eramm", chain, expected, 0));
}

#[test]
fn eramm_holds_them_with_rm_cells_lost() {
    vectors()
        .iter()
        .take(10)
        .step_by(stride())
        .for_each(|(chain, expected)| check("eramm", chain, expected, 5));
}

#[test]
fn shares_hold_all_reference_networks() {
    vectors().iter().for_each(|(chain, expected)| check("shares", chain, expected, 0));
}

#[test]
fn shares_hold_them_with_control_packets_lost() {
    vectors()
        .iter()
        .step_by(stride())
        .for_each(|(chain, expected)| check("shares", chain, expected, 5));
}

fn check_random(control: &str) {
    for seed in 0..if is_thorough() { 100 } else { 6 } {
        let chain = Chain::random(seed, control == "shares");
        let Some(expected) = chain.allocation() else {
            println!("seed {seed} has more than one allocation");
            continue;
        };
        let loss_percent = if seed % 3 == 2 { 5 } else { 0 };
        let miss = |patience| first_miss(control, &chain, &expected, loss_percent, patience);
        // Links whose queues feed each other can ring for a few dozen intervals.
        let late = miss(1).inspect(|_| println!("seed {seed} is slow")).and_then(|_| miss(4));
        assert!(late.is_none(), "seed {seed}: {}", late.unwrap_or_default());
    }
}

#[test]
fn eramm_holds_random_networks() {
    check_random("eramm");
}

#[test]
fn shares_hold_random_networks() {
    check_random("shares");
}
