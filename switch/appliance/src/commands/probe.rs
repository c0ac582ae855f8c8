//! `ratewire probe`.

use crate::failure::Failure;
use crate::table::{print, print_json};
use crate::transfer::socket::{BUFFER_BYTES, Peer, Socket};
use crate::transfer::{PathArgs, download, resolve};
use ratewire_config::{Duration, Rate};
use ratewire_hosts::transport::probe::{PathEstimate, Probe};
use ratewire_hosts::transport::wire::{DATA_HEADER, Message};
use ratewire_pipelines::time::{MILLISECOND, SECOND};
use serde::Serialize;

/// How long a pair is waited for before the next is sent. Its answers still count afterwards.
const PATIENCE: u64 = 250 * MILLISECOND;
/// Between pairs, so that one stall of a host spoils few of them.
const REST: std::time::Duration = std::time::Duration::from_millis(5);

const CAVEAT: &str = "That holds where flows take turns, as under `fq_codel`. In a FIFO that other flows \
                      fill, pairs stay together, and show the rate of the whole queue.";

#[derive(clap::Args)]
pub struct Args {
    /// Where `ratewire receive` or `ratewire probe --listen` listens
    #[arg(value_name = "HOST:PORT", required_unless_present = "listen")]
    to: Option<String>,
    /// Answer probes here until interrupted
    #[arg(long, value_name = "ADDRESS:PORT", conflicts_with = "to")]
    listen: Option<String>,
    /// How many pairs to time
    #[arg(long, default_value_t = 16, value_parser = clap::value_parser!(u16).range(1..=10_000))]
    pairs: u16,
    #[command(flatten)]
    path: PathArgs,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report {
    /// Counted as an Ethernet port counts.
    rate_bps: u64,
    goodput_bps: u64,
    round_trip_s: f64,
    pairs_sent: usize,
    pairs_answered: usize,
    caveat: &'static str,
}

/// The estimate, and how many pairs were sent for it.
fn measure(socket: &mut Socket, peer: Peer, args: &Args) -> Option<(PathEstimate, usize)> {
    let mut probe = Probe::default();
    let mut buffer = vec![0; BUFFER_BYTES];
    let (mut sent, mut answered, mut last_progress) = (0, 0, 0);
    while answered < args.pairs.into() && socket.now() < last_progress + args.path.timeout.nanos() {
        let now = socket.now();
        let padding = args.path.payload;
        socket.send(peer, probe.send_pair(now).map(|serial| Message::Probe { serial, padding }));
        sent += 1;
        while !probe.last_pair_is_answered() && socket.now() < now + PATIENCE {
            socket.wait(now + PATIENCE, None);
            if let Some(received) = socket.receive(&mut buffer).flatten()
                && let (Message::Ack(ack), true) =
                    (received.message, received.from.session == peer.session)
            {
                probe.handle_ack(socket.now(), ack);
            }
        }
        if let Some(more) = probe.estimate().filter(|so_far| so_far.pairs_answered > answered) {
            (answered, last_progress) = (more.pairs_answered, socket.now());
        }
        std::thread::sleep(REST);
    }
    Some((probe.estimate()?, sent))
}

pub fn run(args: Args) -> Result<(), Failure> {
    if let Some(address) = &args.listen {
        let stop = crate::stop::on_signal()?;
        download::answer_probes(super::receive::listen(address)?, &stop);
        return Ok(());
    }
    let (mut socket, peer) = Socket::toward(resolve(args.to.as_deref().unwrap_or_default())?)?;
    let (estimate, pairs_sent) = measure(&mut socket, peer, &args).ok_or_else(|| {
        let hint = "is `ratewire probe --listen` or `ratewire receive` running there?";
        socket.silence(peer, args.path.timeout, hint)
    })?;
    // UDP, IP, Ethernet, and a port's default overhead.
    let headers = 8 + if peer.address.is_ipv4() { 20 } else { 40 } + 14 + 24;
    let rate = |bytes: usize| bytes as u64 * 8 * SECOND / estimate.service_time;
    let report = Report {
        rate_bps: rate(args.path.payload + DATA_HEADER + headers),
        goodput_bps: rate(args.path.payload),
        round_trip_s: Duration(estimate.round_trip).as_secs_f64(),
        pairs_sent,
        pairs_answered: estimate.pairs_answered,
        caveat: CAVEAT,
    };
    if args.json {
        return print_json(&report);
    }
    print(format_args!(
        "A new flow would get {:.2} ({:.2} of data), with a round trip of {:.2}\n\
         {} of {pairs_sent} pairs were answered\n\
         {CAVEAT}\n",
        Rate(report.rate_bps),
        Rate(report.goodput_bps),
        Duration(estimate.round_trip),
        report.pairs_answered,
    ))
}
