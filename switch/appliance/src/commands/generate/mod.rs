//! `ratewire generate`.

mod capture;
mod live;

use crate::failure::Failure;
use crate::table::{Table, print, print_json};
use live::{DeviceReport, LiveReport};
use ratewire_config::load::Load;
use ratewire_config::yaml::Source;
use ratewire_config::{Duration, Rate};
use ratewire_hosts::load::{FlowReport, Report};
use ratewire_hosts::source::Pattern;
use ratewire_sim::network::sources::Patterns;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Args {
    /// The load file, with ports and flows
    load: PathBuf,
    /// Open no device, and write what this port would send to a pcap file; may be repeated
    #[arg(long, value_name = "PORT=FILE")]
    write: Vec<String>,
    /// Stamp captures in microseconds, which Pktgen needs
    #[arg(long, requires = "write")]
    microseconds: bool,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

fn patterns(load: &Load, file: &Path) -> Result<Vec<Pattern>, Failure> {
    let mut maker = Patterns::new(file.parent().map(Path::to_path_buf).unwrap_or_default());
    let patterns = load.flows.iter().map(|flow| maker.of(&flow.offered(), Pattern::UNLIMITED));
    let patterns = patterns.collect::<Result<_, _>>().map_err(Failure::bad_input)?;
    for note in &maker.notes {
        tracing::warn!("{note}");
    }
    Ok(patterns)
}

pub fn run(args: Args) -> Result<(), Failure> {
    let source = Source::read(&args.load)?;
    let load = Load::from_source(&source)?;
    let patterns = patterns(&load, &args.load)?;
    if !args.write.is_empty() {
        let report = capture::write(load, &patterns, &args)?;
        return if args.json { print_json(&report) } else { print(flow_table(&report)) };
    }
    let report = live::run(&load, &patterns)?;
    if args.json {
        print_json(&report)?;
    } else {
        print(format_args!("{}\n{}", flow_table(&report.traffic), generator_table(&report)))?;
    }
    match report.traffic.drained {
        true => Ok(()),
        false => Err(Failure::failed(format!(
            "no closing probe came back within {}, so what is counted as lost may be on its way",
            load.patience
        ))),
    }
}

fn duration(seconds: f64) -> String {
    format!("{:.2}", Duration((seconds * 1e9).round() as u64))
}

fn flow_table(report: &Report) -> Table {
    let sunk = ["Received", "Rate", "Lost", "Reordered", "Delay p50", "p99", "p99.9", "Max"];
    let has_sinks = report.flows.iter().any(|flow| flow.sink.is_some());
    let sunk = if has_sinks { &sunk[..] } else { &[] };
    let mut table = Table::new(&[&["Flow", "Sent", "Offered"], sunk].concat());
    for FlowReport { name, sent, offered_bps, sink, .. } in &report.flows {
        let mut row = vec![name.clone(), sent.to_string(), format!("{:.2}", Rate(*offered_bps))];
        if let Some(sink) = sink {
            row.extend([sink.received.to_string(), format!("{:.2}", Rate(sink.received_bps))]);
            row.extend([sink.lost, sink.reordered].map(|count| count.to_string()));
            row.extend(
                sink.delay_s.iter().flat_map(|it| [it.p50, it.p99, it.p999, it.max]).map(duration),
            );
        }
        table.row(row);
    }
    table
}

/// What the generator itself did to the measurement.
fn generator_table(report: &LiveReport) -> String {
    let mut table = Table::new(&["Port", "Stalls", "Slipped", "Unsent", "Missed", "Strays"]);
    for (port, DeviceReport { unsent, counters, .. }) in
        report.traffic.ports.iter().zip(&report.devices)
    {
        let missed = counters.rx_missed + counters.rx_no_buffer + counters.rx_errors;
        let row = [port.name.clone(), port.stalls.to_string(), duration(port.slipped_s)];
        table.row(row.into_iter().chain([*unsent, missed, port.strays].map(|it| it.to_string())));
    }
    format!("{table}The generator's longest pause was {}.\n", duration(report.longest_pause_s))
}
