//! `send`, `receive` and `probe`: the transports of `ratewire-hosts` on a UDP socket.

pub mod download;
pub mod output;
pub mod socket;
pub mod upload;

use crate::failure::Failure;
use indicatif::{ProgressBar, ProgressStyle};
use ratewire_config::{Duration, Rate, Size};
use ratewire_hosts::transport::wire::{Checksum, DATA_HEADER, LEAST_PADDING};
use ratewire_pipelines::time::MILLISECOND;
use serde::Serialize;
use std::fmt::{self, Display};
use std::net::{SocketAddr, ToSocketAddrs};

/// How often a side that has nothing else to say shows that it lives, or repeats a question.
pub const REPEAT: u64 = 100 * MILLISECOND;
/// The largest UDP payload over IPv4.
const LARGEST_DATAGRAM: usize = 65_507;

#[derive(clap::Args)]
pub struct PathArgs {
    /// Bytes of data in a packet; the default fits a 1500-byte MTU
    #[arg(long, default_value = "1424 B", value_parser = payload)]
    pub payload: usize,
    /// Give up when the other side has been silent for this long
    #[arg(long, default_value = "10 s", value_parser = timeout)]
    pub timeout: Duration,
}

fn payload(text: &str) -> Result<usize, String> {
    let (least, most) = (LEAST_PADDING, LARGEST_DATAGRAM - DATA_HEADER);
    let bytes = usize::try_from(text.parse::<Size>().map_err(|error| error.to_string())?.bytes());
    bytes
        .ok()
        .filter(|bytes| (least..=most).contains(bytes))
        .ok_or_else(|| format!("a packet carries from {least} B to {most} B"))
}

pub fn timeout(text: &str) -> Result<Duration, String> {
    let (least, most) = (Duration(2 * REPEAT), Duration::secs(86_400));
    let timeout = text.parse::<Duration>().map_err(|error| error.to_string())?;
    if !(least..=most).contains(&timeout) {
        return Err(format!("a time-out is from {least} to {most}"));
    }
    Ok(timeout)
}

/// The first address of `HOST:PORT`.
pub fn resolve(text: &str) -> Result<SocketAddr, Failure> {
    let cause = match text.to_socket_addrs().map(|mut found| found.next()) {
        Ok(Some(address)) => return Ok(address),
        Ok(None) => "the name has no address".to_string(),
        Err(error) => error.to_string(),
    };
    Err(Failure::bad_input(format!(
        "`{text}` is not a usable address ({cause}); write it like `192.0.2.7:9000` or `[::1]:9000`"
    )))
}

/// Drawn only on a terminal, and gone when dropped.
fn progress_bar(length: Option<u64>) -> ProgressBar {
    let (bar, template) = match length {
        Some(length) => (
            ProgressBar::new(length),
            "{wide_bar} {decimal_bytes} of {decimal_total_bytes}, {decimal_bytes_per_sec}, {eta} left",
        ),
        None => (ProgressBar::no_length(), "{spinner} {decimal_bytes}, {decimal_bytes_per_sec}"),
    };
    bar.with_style(ProgressStyle::with_template(template).unwrap_or(ProgressStyle::default_bar()))
}

/// What both sides report at the end.
#[derive(Serialize)]
pub struct Summary {
    bytes: u64,
    duration_s: f64,
    goodput_bps: u64,
    sha256: String,
}

impl Summary {
    fn new(bytes: u64, nanoseconds: u64, checksum: Checksum) -> Self {
        let duration_s = Duration(nanoseconds.max(1)).as_secs_f64();
        Self {
            bytes,
            duration_s,
            goodput_bps: (bytes as f64 * 8.0 / duration_s) as u64,
            sha256: checksum.map(|byte| format!("{byte:02x}")).concat(),
        }
    }
}

impl Display for Summary {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { bytes, duration_s, goodput_bps, sha256 } = self;
        writeln!(out, "{bytes} bytes in {duration_s:.2} s ({:.2})", Rate(*goodput_bps))?;
        writeln!(out, "SHA-256 {sha256}, the same at both ends")
    }
}
