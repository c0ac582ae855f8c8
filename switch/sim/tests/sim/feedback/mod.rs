//! ERAMM, EPRCA and class shares.

mod allocation;
mod bench;
mod circuits;
mod eramm;
mod ethernet_over_abr;
mod networks;
mod shares;
mod untrusted;

use crate::network::{network, watch};
use ratewire_config::network::Network;
use ratewire_sim::network::Outcome;
use std::ops::Range;

fn simulate(text: &str) -> Outcome {
    watch(&network(text), &mut ())
}

/// A network of the experiments, by its name.
fn shipped(name: &str) -> Network {
    Network::load(format!(
        "{}/../../bench/experiments/networks/{name}.yaml",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

#[track_caller]
fn assert_near(what: &str, found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= expected * tolerance, "{what} is {found}, not {expected}");
}

/// The points of a curve whose samples end within `seconds`. There must be one.
fn during<'a>(curve: &'a [(f64, f64)], seconds: &Range<f64>) -> Vec<&'a (f64, f64)> {
    let points: Vec<_> = curve
        .iter()
        .filter(|point| point.0 > seconds.start + 1e-9 && point.0 <= seconds.end + 1e-9)
        .collect();
    assert!(!points.is_empty(), "no sample in {seconds:?}");
    points
}

/// Every sample of each flow's throughput within `seconds` is near its value in Mbit/s.
#[track_caller]
fn assert_rates(outcome: &Outcome, seconds: Range<f64>, expected: &[f64], tolerance: f64) {
    assert_eq!(outcome.flows.len(), expected.len());
    for (flow, &expected) in outcome.flows.iter().zip(expected) {
        for (end, rate) in during(&flow.throughput_curve, &seconds) {
            assert_near(&format!("{} up to {end} s", flow.name), rate / 1e6, expected, tolerance);
        }
    }
}

fn dropped(outcome: &Outcome) -> u64 {
    outcome.flows.iter().map(|flow| flow.dropped).sum()
}
