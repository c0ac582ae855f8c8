//! The ERAMM paper: four circuits over three links, under ERAMM and under EPRCA.

use crate::{Args, Page, Result, network};
use ratewire_config::network::{Control, Network, Probability, SourceConfig};
use ratewire_config::{Duration, Rate};
use ratewire_sim::network::abr::ALLOWED_RATE;
use ratewire_sim::network::{Observer, Outcome, Plan};
use ratewire_sim::plot::Plot;
use std::ops::Range;

const SCHEMES: [(&str, Control); 2] = [("ERAMM", Control::Eramm), ("EPRCA", Control::Eprca)];
/// The paper's AIR.
const EPRCA_INCREASE: Rate = Rate::mbit(10);
const BURST_PROBABILITIES: [f64; 8] = [0.005, 0.02, 0.05, 0.1, 0.25, 0.5, 0.75, 0.95];

/// Counts the data cells that arrive before the run ends.
struct DataCells {
    end: u64,
    count: u64,
}

impl Observer for DataCells {
    fn delivered(&mut self, _: usize, _: u32, under_way: Range<u64>) {
        self.count += u64::from(under_way.end < self.end);
    }
}

/// The outcome, and the data cells delivered to a mean destination.
fn run_under(control: Control, mut network: Network) -> Result<(Outcome, f64)> {
    for flow in &mut network.flows {
        flow.control = Some(control);
        flow.abr.get_or_insert_default().increase =
            (control == Control::Eprca).then_some(EPRCA_INCREASE);
    }
    let mut cells = DataCells { end: network.duration.0, count: 0 };
    let outcome = Plan::new(&network)?.simulate(&mut cells)?;
    Ok((outcome, cells.count as f64 / network.flows.len() as f64))
}

fn allowed_rates(outcome: &Outcome) -> impl Iterator<Item = (&str, &[(f64, f64)])> {
    let gauges = outcome.gauges.iter().filter(|gauge| gauge.quantity == ALLOWED_RATE);
    gauges.map(|gauge| (gauge.of.as_str(), gauge.curve.as_slice()))
}

/// The first sample from which every allowed rate stays within 1% of its fair value.
fn settles_at(outcome: &Outcome, fair: [f64; 4]) -> Option<f64> {
    let settles = |curve: &[(f64, f64)], fair: f64| {
        let settled = curve.iter().rev().take_while(|point| (point.1 / fair - 1.0).abs() <= 0.01);
        settled.last().map(|point| point.0)
    };
    allowed_rates(outcome)
        .zip(fair)
        .try_fold(0.0, |latest, ((_, curve), fair)| Some(settles(curve, fair)?.max(latest)))
}

fn lost(outcome: &Outcome) -> u64 {
    outcome.flows.iter().map(|flow| flow.dropped).sum()
}

fn greedy(page: &mut Page) -> Result {
    let mut rows = Vec::new();
    for (middle, fair) in [(50, [5.0, 5.0, 45.0, 100.0]), (65, [5.0, 5.0, 60.0, 85.0])] {
        for (scheme, control) in SCHEMES {
            let mut network = network("eramm")?;
            (network.links[1].rate, network.sample) =
                (Rate::mbit(middle), Some(Duration::micros(20)));
            let (outcome, cells) = run_under(control, network)?;
            let rates: Vec<_> = outcome
                .flows
                .iter()
                .map(|flow| format!("{:.2}", flow.throughput_bps / 1e6))
                .collect();
            rows.push(vec![
                format!("{scheme}, L2 at {middle} Mbit/s"),
                rates.join(", "),
                settles_at(&outcome, fair)
                    .map_or("never".into(), |at| format!("{:.2} ms", at * 1e3)),
                format!("{cells:.0}"),
                outcome.links.iter().map(|link| link.peak_queue).max().unwrap_or(0).to_string(),
                lost(&outcome).to_string(),
            ]);
            if middle == 50 {
                // ERAMM's curves are flat after the start, and EPRCA's have more points than a plot can show.
                let (step, points) =
                    if control == Control::Eramm { (1, 200) } else { (20, usize::MAX) };
                let mut plot =
                    Plot::new(&format!("Sources under {scheme}"), "Time (ms)", ALLOWED_RATE);
                for (flow, curve) in allowed_rates(&outcome) {
                    plot.line(
                        flow,
                        curve.iter().step_by(step).take(points).map(|&(at, rate)| (at * 1e3, rate)),
                    );
                }
                page.plot(&format!("{control}-rates"), &plot)?;
            }
        }
    }
    let headings =
        ["Run", "S1 to S4 (Mbit/s)", "Within 1% from", "Mean data cells", "Longest queue", "Lost"];
    page.table("eramm", &headings, &rows)
}

fn interrupted_bernoulli(page: &mut Page) -> Result {
    let mut rows: Vec<_> =
        BURST_PROBABILITIES.iter().map(|burst| vec![burst.to_string()]).collect();
    let mut plot = Plot::new(
        "Interrupted Bernoulli sources",
        "Chance of a burst slot",
        "Mean data cells delivered",
    );
    for (scheme, control) in SCHEMES {
        let mut points = Vec::new();
        for (burst, row) in BURST_PROBABILITIES.into_iter().zip(&mut rows) {
            let mut network = network("eramm")?;
            let source = SourceConfig::Bernoulli {
                peak: Rate::mbit(150),
                probability: Probability(1.0),
                burst_ends: Probability(1.0 - burst),
                silence_ends: Probability(burst),
            };
            network.flows.iter_mut().for_each(|flow| flow.source = Some(source.clone()));
            let (outcome, cells) = run_under(control, network)?;
            row.extend([format!("{cells:.0}"), lost(&outcome).to_string()]);
            points.push((burst, cells));
        }
        plot.marked(scheme, points);
    }
    page.plot("eramm-bernoulli", &plot)?;
    page.table(
        "eramm-bernoulli",
        &["p", "ERAMM: mean data cells", "Lost", "EPRCA: mean data cells", "Lost"],
        &rows,
    )
}

pub fn run(_: &Args, page: &mut Page) -> Result {
    greedy(page)?;
    interrupted_bernoulli(page)
}
