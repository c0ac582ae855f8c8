//! `ratewire send`.

use crate::failure::Failure;
use crate::table::{print, print_json};
use crate::transfer::upload::{Input, Upload};
use crate::transfer::{PathArgs, resolve};
use ratewire_config::Duration;
use ratewire_hosts::transport::{PacketPair, Retransmission, Scheme};
use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Args {
    /// The file to send, or - for standard input
    file: PathBuf,
    /// Where `ratewire receive` listens
    #[arg(value_name = "HOST:PORT")]
    to: String,
    /// Flow control: packet_pair, netblt, jacobson_karels or delay_window
    #[arg(long, default_value = "packet_pair")]
    control: Scheme,
    /// After a loss: selective or go_back_n
    #[arg(long, default_value = "selective")]
    retransmission: Retransmission,
    /// What packet_pair keeps queued at the bottleneck, to cover a host that runs late
    #[arg(long, default_value = "4 ms")]
    standing_queue: Duration,
    #[command(flatten)]
    path: PathArgs,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
}

fn open(path: &Path) -> io::Result<Input> {
    let (name, file) = match path == "-" {
        true => ("standard input".into(), io::stdin().as_fd().try_clone_to_owned()?.into()),
        false => (path.display().to_string(), File::open(path)?),
    };
    let kind = file.metadata()?;
    if kind.is_dir() {
        return Err(io::Error::other(
            "it is a directory; `tar -c DIR | ratewire send -` sends one",
        ));
    }
    Ok(Input { name, file, length: kind.is_file().then_some(kind.len()) })
}

pub fn run(args: Args) -> Result<(), Failure> {
    let input = open(&args.file).map_err(|error| {
        Failure::bad_input(format!("cannot read {}: {error}", args.file.display()))
    })?;
    let control = match args.control {
        Scheme::PacketPair => Box::new(PacketPair::with_standing_queue(args.standing_queue.0)),
        other => other.start(),
    };
    let (to, stop) = (resolve(&args.to)?, &*crate::stop::on_signal()?);
    let Args { retransmission, path, .. } = args;
    let report = Upload { input, to, control, retransmission, path, stop }.run()?;
    if args.json {
        return print_json(&report);
    }
    print(format_args!(
        "Sent {}{} packets, {} of them sent again; round trip {:.2} ms at least, {:.2} ms median\n",
        report.summary,
        report.packets,
        report.retransmitted,
        report.round_trip_min_s * 1e3,
        report.round_trip_p50_s * 1e3,
    ))
}
