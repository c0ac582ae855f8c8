//! `ratewire fit`: contracts for a trace or a capture, and how many copies fit on a link.

use crate::atomic_file;
use crate::failure::Failure;
use crate::table::{self, Table};
use ratewire_config::{Duration, Error, Invalid, Rate, Size, limits, validate};
use ratewire_sim::fit::{Channels, Contract, Fit, Model, Workload};
use ratewire_sim::input::Input;
use ratewire_sim::{capture, trace};
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    /// A trace of video frame sizes, or a capture
    trace: PathBuf,
    /// The link's rate, such as 155Mbit/s
    #[arg(long, value_name = "RATE")]
    link: Rate,
    /// The delay bound of RCSP, and the frame time of Stop-and-Go, such as 40ms
    #[arg(long, value_name = "TIME")]
    delay: Duration,
    /// The trace's frames per second, such as 25 or 30000/1001
    #[arg(long, value_parser = frames_per_second)]
    fps: Option<f64>,
    /// The trace's column of sizes, by number or heading
    #[arg(long)]
    column: Option<String>,
    /// What the trace's sizes count: bytes or bits
    #[arg(long)]
    unit: Option<trace::Unit>,
    /// Send the trace in UDP over Ethernet, in frames of this length, and not in ATM cells
    #[arg(long, value_name = "SIZE")]
    packet: Option<Size>,
    /// Use only the trace's first frames
    #[arg(long, value_name = "COUNT")]
    frames: Option<std::num::NonZeroUsize>,
    /// Draw copies against delay
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn frames_per_second(text: &str) -> Result<f64, String> {
    let (frames, seconds) = text.split_once('/').unwrap_or((text, "1"));
    match (frames.trim().parse::<f64>(), seconds.trim().parse::<f64>()) {
        (Ok(frames), Ok(seconds)) => Ok(frames / seconds),
        _ => Err("write it like 25, 29.97 or 30000/1001".into()),
    }
}

impl Args {
    fn validate(&self) -> Result<(), Invalid> {
        validate::within("--link", self.link, Rate::kbit(1), limits::RATE)?;
        validate::within("--delay", self.delay, Duration::micros(1), limits::TIME)?;
        let is_input = |plot: &PathBuf| atomic_file::is_same(plot, &self.trace);
        Invalid::unless(
            !self.plot.as_ref().is_some_and(is_input),
            "",
            "--plot would overwrite the trace",
        )
    }

    fn workload(&self) -> Result<Workload, Error> {
        let input = Input::open(&self.trace)?;
        let fault = |cause: String| Error::new(self.trace.display(), cause);
        if capture::is_capture(input.head()) {
            let for_traces = [
                ("--fps", self.fps.is_some()),
                ("--column", self.column.is_some()),
                ("--unit", self.unit.is_some()),
                ("--packet", self.packet.is_some()),
                ("--frames", self.frames.is_some()),
            ];
            if let Some((option, _)) = for_traces.into_iter().find(|&(_, given)| given) {
                return Err(fault(format!("{option} is for traces, and this is a capture")));
            }
            let mut reader = capture::Reader::new(input)?;
            let arrivals = reader.arrivals()?;
            super::replay::print_notes(&reader);
            let of = if reader.holds_cells()? { Workload::of_cells } else { Workload::of_capture };
            return of(arrivals).map_err(fault);
        }
        let mut frames = trace::read_input(
            input,
            &trace::Layout { column: self.column.clone(), unit: self.unit },
        )?;
        frames.truncate(self.frames.map_or(usize::MAX, usize::from));
        let fps = self
            .fps
            .ok_or_else(|| fault("how many frames a second? Say so with `--fps`".into()))?;
        Workload::of_trace(&frames, fps, self.packet).map_err(fault)
    }
}

pub fn run(args: Args) -> Result<(), Failure> {
    args.validate().map_err(Failure::bad_input)?;
    let workload = args.workload().map_err(Failure::bad_input)?;
    let fit = Fit::new(&workload, args.link);
    if let Some(path) = &args.plot {
        let svg = fit.plot(args.delay).svg().map_err(Failure::failed)?;
        atomic_file::write(path, svg.as_bytes()).map_err(|error| {
            Failure::failed(format!("cannot write {}: {error}", path.display()))
        })?;
    }
    let asked = args.delay.0;
    let delays = [asked / 4, asked / 2, asked, asked * 2, asked * 4].map(Duration);
    let by_delay: Vec<(Duration, Channels)> = delays
        .into_iter()
        .filter(|&delay| delay <= limits::TIME)
        .map(|delay| (delay, fit.channels(delay)))
        .collect();
    let contracts = fit.contracts(args.delay);
    if !args.json {
        return table::print(describe(&args, &workload, &fit, &by_delay, &contracts));
    }
    let row = |(delay, channels): &(Duration, Channels)| json!({"delay_s": delay.as_secs_f64(), "channels": channels});
    table::print_json(&json!({
        "duration_s": workload.duration().as_secs_f64(),
        "mean_rate_bps": workload.mean_rate().0,
        "peak_rate_bps": fit.peak_rate().map(Rate::bps),
        "channels": by_delay.iter().find(|(delay, _)| *delay == args.delay).map(|(_, channels)| channels),
        "contracts": contracts,
        "by_delay": by_delay.iter().map(row).collect::<Vec<_>>(),
    }))
}

fn describe(
    args: &Args,
    workload: &Workload,
    fit: &Fit,
    by_delay: &[(Duration, Channels)],
    contracts: &[Contract],
) -> String {
    let mean = workload.mean_rate();
    let medium = workload
        .longest_frame()
        .map_or("ATM cells".into(), |longest| format!("Ethernet frames of up to {longest}"));
    let peak = fit
        .peak_rate()
        .map_or("none, as packets share a time stamp".into(), |peak| format!("{peak:.3}"));
    let mut copies = Table::new(&["DELAY", "PEAK RATE", "STOP-AND-GO", "RCSP"]);
    for (delay, Channels { peak_rate, stop_and_go, rcsp }) in by_delay {
        copies.row([
            delay.to_string(),
            peak_rate.to_string(),
            stop_and_go.to_string(),
            rcsp.to_string(),
        ]);
    }
    let mut text = format!(
        "{:.1} in {medium}. Mean rate: {mean:.3}. Peak rate: {peak}.\n\nCopies that fit on {}:\n{copies}\nContracts for {}:\n",
        workload.duration(),
        args.link,
        args.delay,
    );
    for Contract { model, traffic, channels } in contracts {
        let title = match model {
            Model::TokenBucket => "Token bucket, on rcsp",
            Model::DBind => "D-BIND, on rcsp",
            Model::Xmin => "Xmin, on rcsp",
            Model::PeakRate => "Peak rate, on rcsp",
            Model::StopAndGo => "On stop_and_go with this frame time, which promises two of them",
        };
        let is_short = *model != Model::StopAndGo && traffic.sustained_rate() < mean;
        let warning = if is_short {
            ". Its rate is below the mean, so it holds only because the input ends"
        } else {
            ""
        };
        text += &format!("# {title}: {channels} fit{warning}\ntraffic: {traffic}\n");
    }
    text + "\nOn an rcsp port, add its allowance, and on ATM its max_hold, to the level.\n"
}
