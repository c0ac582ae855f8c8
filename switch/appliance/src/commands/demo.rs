//! `ratewire demo`: real DPDK, with built-in traffic and config.

use crate::failure::Failure;
use crate::table;
use ratewire_config::Duration;

#[derive(clap::Args)]
pub struct Args {
    /// How long to send
    #[arg(long, default_value = "10s", value_parser = positive)]
    duration: Duration,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn positive(text: &str) -> Result<Duration, String> {
    text.parse().and_then(|duration| match duration {
        Duration(0) => Err("it must be more than zero".into()),
        duration => Ok(duration),
    })
}

pub fn run(args: Args) -> Result<(), Failure> {
    let interrupted = crate::stop::on_signal()?;
    if !args.json {
        table::print(format_args!(
            "Voice, video and an ATM circuit compete with floods for {}, on DPDK virtual ports.\n\
             RCSP, HRR and FIFO each get the same load, on a 20 Mbit/s Ethernet port and a 5 Mbit/s ATM port.\n\n",
            args.duration
        ))?;
    }
    let report = crate::demo::run(args.duration, &interrupted)?;
    if args.json { table::print_json(&report) } else { table::print(report) }
}
