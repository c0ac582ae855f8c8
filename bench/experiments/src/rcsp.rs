//! Zhang and Knightly's comparison of RCSP and Stop-and-Go: over five hops, and in channels admitted.

use crate::{Args, Page, Result, network};
use ratewire_config::{Duration, JitterControl, Rate, SchedulerConfig};
use ratewire_sim::fit::{Fit, Model, Workload};
use ratewire_sim::network::simulate;
use ratewire_sim::plot::Plot;
use ratewire_sim::trace;
use std::path::Path;

/// Ten minutes, as in the paper.
const FRAMES: usize = 15_000;

pub fn run(args: &Args, page: &mut Page) -> Result {
    five_hops(page)?;
    let Some(trace) = &args.trace else {
        println!("rcsp-channels: skipped, as no --trace is given");
        return Ok(());
    };
    channels(trace, page)
}

fn five_hops(page: &mut Page) -> Result {
    let levels = vec![Duration::millis(5)];
    let rcsp = SchedulerConfig::Rcsp { levels: levels.clone() };
    let mut plot =
        Plot::new("Delay over five hops", "End-to-end delay (ms)", "Packets within it (%)");
    let mut rows = Vec::new();
    for (name, scheduler, jitter_control) in [
        ("RCSP, rate jitter", rcsp.clone(), JitterControl::Rate),
        ("RCSP, delay jitter", rcsp, JitterControl::Delay),
        ("Stop-and-Go", SchedulerConfig::StopAndGo { levels }, JitterControl::Rate),
        ("FIFO", SchedulerConfig::Fifo, JitterControl::Rate),
    ] {
        let mut network = network("five-hops")?;
        network.links.iter_mut().for_each(|link| link.scheduler = scheduler.clone());
        network.flows[0].jitter_control = jitter_control;
        let flow = &simulate(&network)?.flows[0];
        let ms = |seconds: Option<f64>| {
            seconds.map_or("none".into(), |seconds| format!("{:.1}", seconds * 1e3))
        };
        rows.push(vec![
            name.into(),
            ms(flow.delay.map(|delay| delay.max_s)),
            ms(flow.delay_bound_s),
            ms(flow.jitter_s),
            ms(flow.jitter_bound_s),
            flow.hops.iter().map(|hop| hop.peak_queue).max().unwrap_or(0).to_string(),
            flow.dropped.to_string(),
        ]);
        if let Some(bound) = flow.delay_bound_s {
            plot.line(
                name,
                flow.delay_curve.iter().map(|&(delay, part)| (delay * 1e3, part * 100.0)),
            );
            plot.dashed("its bound", [(bound * 1e3, 0.0), (bound * 1e3, 100.0)]);
        }
    }
    let headings = [
        "Discipline",
        "Longest delay (ms)",
        "Bound",
        "Jitter (ms)",
        "Bound",
        "Longest queue (frames)",
        "Dropped",
    ];
    page.table("five-hops", &headings, &rows)?;
    page.plot("five-hops", &plot)
}

fn channels(trace: &Path, page: &mut Page) -> Result {
    let mut frames = trace::read(trace, &trace::Layout::default())?;
    frames.truncate(FRAMES);
    let workload = Workload::of_trace(&frames, 25.0, None)?;
    let fit = Fit::new(&workload, Rate::mbit(155));
    let row = |delay: Duration| {
        let (channels, contracts) = (fit.channels(delay), fit.contracts(delay));
        let of_model = |model| contracts.iter().find(|contract| contract.model == model);
        let with_gain =
            |count: u64| format!("{count} ({:.2})", count as f64 / channels.peak_rate as f64);
        let under =
            |model| of_model(model).map_or("none".into(), |contract| with_gain(contract.channels));
        vec![
            delay.to_string(),
            channels.peak_rate.to_string(),
            with_gain(channels.stop_and_go),
            under(Model::Xmin),
            under(Model::DBind),
            with_gain(channels.rcsp),
        ]
    };
    let headings = [
        "Delay bound",
        "Peak rate",
        "Stop-and-Go",
        "RCSP, Xmin",
        "RCSP, D-BIND",
        "RCSP, exact envelope",
    ];
    page.table("rcsp-channels", &headings, &[10, 40, 63, 100].map(Duration::millis).map(row))?;
    page.plot("rcsp-channels", &fit.plot(Duration::millis(40)))
}
