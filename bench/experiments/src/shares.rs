//! The class-shares paper: five flows of three classes start one after another.

use crate::{Args, Page, Result, network};
use ratewire_sim::network::simulate;
use ratewire_sim::plot::Plot;

/// When each step begins and ends, in seconds, and the paper's rates in Mbit/s.
const STEPS: [(f64, f64, &[f64]); 3] = [
    (40.0, 90.0, &[10.0, 40.0, 50.0]),
    (90.0, 140.0, &[10.0, 35.0, 35.0, 20.0]),
    (140.0, 180.0, &[10.0, 115.0 / 3.0, 115.0 / 3.0, 40.0 / 3.0, 115.0 / 3.0]),
];

fn list(rates: impl Iterator<Item = f64>) -> String {
    rates.map(|rate| format!("{rate:.2}")).collect::<Vec<_>>().join(", ")
}

pub fn run(_: &Args, page: &mut Page) -> Result {
    // Its samples are its update intervals.
    let outcome = simulate(&network("shares")?)?;
    let mut rows = Vec::new();
    for (start, end, expected) in STEPS {
        let samples = outcome.flows[0].throughput_curve.iter().enumerate();
        let step: Vec<_> = samples
            .filter(|(_, point)| point.0 > start && point.0 <= end)
            .map(|(sample, _)| sample)
            .collect();
        let rates = |sample: usize| {
            outcome
                .flows
                .iter()
                .take(expected.len())
                .map(move |flow| flow.throughput_curve[sample].1 / 1e6)
        };
        let is_off = |&sample: &usize| {
            rates(sample).zip(expected).any(|(rate, expected)| (rate / expected - 1.0).abs() > 0.01)
        };
        rows.push(vec![
            format!("{start} s"),
            list(expected.iter().copied()),
            list(rates(*step.last().ok_or("a step has no sample")?)),
            step.iter().rposition(is_off).map_or(0, |last| last + 1).to_string(),
        ]);
    }
    page.table(
        "shares",
        &["From", "The paper (Mbit/s)", "In the step's last interval", "Intervals until within 1%"],
        &rows,
    )?;

    let mut plot = Plot::new("Flows under class shares", "Time (s)", "Throughput (Mbit/s)");
    for flow in &outcome.flows {
        plot.line(&flow.name, flow.throughput_curve.iter().map(|&(at, rate)| (at, rate / 1e6)));
    }
    page.plot("shares", &plot)
}
