//! Load from `ratewire generate` on a core of its own, and the search for the most that a switch carries.

use crate::case::{UDP_PORT, address_of};
use crate::child::{Child, this_program};
use anyhow::Result;
use ratewire_config::{Duration, Rate};
use serde::Deserialize;

/// What a 64-byte frame counts on the line.
const SMALL_FRAME_BITS: f64 = 84.0 * 8.0;
/// The searches have this many connections.
pub const FLOWS: u32 = 64;

#[derive(Deserialize)]
pub struct Report {
    pub flows: Vec<Flow>,
    pub longest_pause_s: f64,
}

#[derive(Deserialize)]
pub struct Flow {
    pub sent: u64,
    pub lost: u64,
    pub offered_bps: f64,
    pub delay_s: Option<Delays>,
}

#[derive(Clone, Copy, Deserialize)]
pub struct Delays {
    pub p50: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

pub struct Generator {
    /// Sends on the first, and receives on the second.
    pub devices: [String; 2],
    pub core: usize,
    pub time: Duration,
}

/// The highest rate that passed, in packets a second.
pub struct Found {
    pub rate: f64,
    /// The next higher rate failed because the generator could not offer it.
    pub is_generators_limit: bool,
}

impl Generator {
    /// Each flow is given as the keys that follow its name and ports.
    pub fn run(&self, flows: impl IntoIterator<Item = String>) -> Result<Report> {
        let Self { devices: [left, right], core, time } = self;
        let mut text = format!(
            "version: 1\nduration: {time}\ndpdk: {{cores: [{core}]}}\n\
             ports: [{{name: left, device: '{left}'}}, {{name: right, device: '{right}'}}]\nflows:\n"
        );
        for (index, flow) in flows.into_iter().enumerate() {
            text += &format!("- {{name: f{index}, from: left, to: right, {flow}}}\n");
        }
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, text)?;
        Child::spawn(this_program(&[
            "ratewire",
            "generate",
            "--json",
            &file.path().to_string_lossy(),
        ])?)?
        .json()
    }

    /// Bisects up to `ceiling` packets a second. A rate passes if at least 98% of it was offered, and no more than the
    /// `tolerated` share was lost.
    pub fn search(&self, ceiling: f64, tolerated: f64) -> Result<Found> {
        let mut found = Found { rate: 0.0, is_generators_limit: false };
        let (mut passed, mut failed) = (0.0, ceiling);
        for _ in 0..7 {
            let rate = f64::midpoint(passed, failed);
            let load = Rate((rate * SMALL_FRAME_BITS) as u64 / u64::from(FLOWS));
            let flow = |index| {
                format!(
                    "size: 60 B, load: {load}, headers: {{dst_ip: {}, dst_port: {UDP_PORT}}}",
                    address_of(index)
                )
            };
            let flows = self.run((0..FLOWS).map(flow))?.flows;
            let offered = flows.iter().map(|flow| flow.offered_bps).sum::<f64>() / SMALL_FRAME_BITS;
            let (sent, lost) = flows
                .iter()
                .fold((0, 0), |(sent, lost), flow| (sent + flow.sent, lost + flow.lost));
            let is_carried = lost as f64 <= tolerated * sent as f64;
            if is_carried {
                found.rate = found.rate.max(offered);
            }
            if is_carried && offered >= 0.98 * rate {
                passed = rate;
            } else {
                (failed, found.is_generators_limit) = (rate, is_carried);
            }
        }
        Ok(found)
    }
}
