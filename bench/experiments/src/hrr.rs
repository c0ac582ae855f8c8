//! The HRR paper: gaps and delays of two on-off sources as cross traffic grows.

use crate::{Args, Page, Result, network};
use ratewire_config::network::SourceConfig;
use ratewire_config::{Rate, SchedulerConfig};
use ratewire_sim::network::simulate;
use ratewire_sim::plot::Plot;

/// Of one source in one run. Times are in milliseconds.
#[derive(Clone, Copy, Debug)]
struct Figures {
    longest_gap: f64,
    mean_delay: f64,
    longest_delay: f64,
    dropped: u64,
}

/// Both sources' figures at each cross load, from 0 to 10 tenths of the link.
fn sweep(is_fifo: bool) -> Result<Vec<[Figures; 2]>> {
    let mut base = network("hrr")?;
    if is_fifo {
        base.links.iter_mut().for_each(|link| link.scheduler = SchedulerConfig::Fifo);
    }
    let at_load = |tenths: u64| {
        let mut network = base.clone();
        let line = network.links[0].rate;
        let rate = Rate(line.0 * tenths / 10);
        network.flows[2].source = Some(SourceConfig::Poisson { rate, peak: Some(line) });
        network.flows.truncate(if tenths == 0 { 2 } else { 3 });
        let outcome = simulate(&network)?;
        let figures = |source: usize| -> Result<Figures> {
            let flow = &outcome.flows[source];
            let (gap, delay) = flow.gap.zip(flow.delay).ok_or("nothing was delivered")?;
            Ok(Figures {
                longest_gap: gap.max_s * 1e3,
                mean_delay: delay.mean_s * 1e3,
                longest_delay: delay.max_s * 1e3,
                dropped: flow.dropped,
            })
        };
        Ok([figures(0)?, figures(1)?])
    };
    (0..=10).map(at_load).collect()
}

pub fn run(_: &Args, page: &mut Page) -> Result {
    let sweeps = [("HRR", sweep(false)?), ("FIFO", sweep(true)?)];
    let mut gaps = Plot::new("Longest gap at the receiver", "Cross traffic / link rate", "ms");
    let mut delays = Plot::new("Mean end-to-end delay", "Cross traffic / link rate", "ms");
    let mut rows = Vec::new();
    for (discipline, sweep) in &sweeps {
        for source in 0..2 {
            let name = format!("S{}, {discipline}", source + 1);
            let points =
                || (0..).zip(sweep).map(|(tenths, run)| (f64::from(tenths) / 10.0, run[source]));
            gaps.marked(&name, points().map(|(load, figures)| (load, figures.longest_gap)));
            delays.marked(&name, points().map(|(load, figures)| (load, figures.mean_delay)));
            let loads = |cell: fn(Figures) -> f64| {
                [0, 5, 10].map(|tenths| format!("{:.0}", cell(sweep[tenths][source]))).join(", ")
            };
            rows.push(vec![
                name,
                loads(|figures| figures.longest_gap),
                loads(|figures| figures.mean_delay),
                loads(|figures| figures.longest_delay),
                loads(|figures| figures.dropped as f64),
            ]);
        }
    }
    let headings =
        ["Source", "Longest gap (ms)", "Mean delay (ms)", "Longest delay (ms)", "Dropped"];
    page.table("hrr", &headings, &rows)?;
    page.plot("hrr-gaps", &gaps)?;
    page.plot("hrr-delays", &delays)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A cell of cross traffic that has just started keeps each of the two lines for 20 ms.
    const BLOCKING_MS: f64 = 40.0;

    #[test]
    fn under_hrr_gaps_and_delays_stay_flat_as_cross_traffic_grows() {
        let sweep = sweep(false).unwrap();
        for run in &sweep {
            for (loaded, alone) in run.iter().zip(sweep[0]) {
                assert_eq!(loaded.dropped, 0);
                assert!((loaded.longest_gap - alone.longest_gap).abs() <= BLOCKING_MS, "{sweep:?}");
                assert!(
                    (loaded.longest_delay - alone.longest_delay).abs() <= BLOCKING_MS,
                    "{sweep:?}"
                );
                assert!((loaded.mean_delay / alone.mean_delay - 1.0).abs() < 0.05, "{sweep:?}");
            }
        }
    }

    #[test]
    fn under_fifo_they_grow() {
        let sweep = sweep(true).unwrap();
        for (loaded, alone) in sweep[10].iter().zip(sweep[0]) {
            assert!(loaded.longest_gap > alone.longest_gap + 2.0 * BLOCKING_MS, "{sweep:?}");
            assert!(loaded.mean_delay > 10.0 * alone.mean_delay, "{sweep:?}");
        }
    }
}
