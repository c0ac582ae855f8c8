//! What a run measured. It is also the output of `simulate --json`.

use ratewire_pipelines::time::{SECOND, Time};
use serde::Serialize;

/// Points of a plot. Unless said otherwise, x is the end of a sample interval, in seconds.
pub type Curve = Vec<(f64, f64)>;

pub fn seconds(time: Time) -> f64 {
    time as f64 / SECOND as f64
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Outcome {
    pub duration_s: f64,
    pub seed: u64,
    /// Frames put on links. Passing a switch on the way to a host is not counted.
    pub packet_hops: u64,
    pub flows: Vec<FlowOutcome>,
    /// Each direction that carried something.
    pub links: Vec<LinkOutcome>,
    /// The groups of those directions, each followed by all that is in it.
    pub groups: Vec<GroupOutcome>,
    pub gauges: Vec<Gauge>,
    /// What was odd about the captures that were played.
    pub notes: Vec<String>,
}

impl Outcome {
    pub fn flow(&self, name: &str) -> Option<&FlowOutcome> {
        self.flows.iter().find(|flow| flow.name == name)
    }

    /// The link's forward direction, or its backward one if only that carried something.
    pub fn link(&self, name: &str) -> Option<&LinkOutcome> {
        self.links.iter().find(|link| link.name == name)
    }

    pub fn gauge(&self, quantity: &str, of: &str) -> Option<&Gauge> {
        self.gauges.iter().find(|gauge| gauge.quantity == quantity && gauge.of == of)
    }
}

/// Counts are of frames or cells from the source, with RM cells and retransmissions.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct FlowOutcome {
    pub name: String,
    /// Delivered in the run's last fifth, counted as links count.
    pub throughput_bps: f64,
    pub sent: u64,
    pub delivered: u64,
    /// By switches and by links.
    pub dropped: u64,
    pub reordered: u64,
    /// Promises that a switch broke.
    pub late: u64,
    /// Times that a switch held a packet for exceeding the contract.
    pub held: u64,
    /// Packets that took longer than the end-to-end bound, as those beyond the contract may.
    pub beyond_bound: u64,
    pub delay: Option<Delays>,
    /// The longest, if the contract changes.
    pub delay_bound_s: Option<f64>,
    /// The longest delay less the shortest.
    pub jitter_s: Option<f64>,
    pub jitter_bound_s: Option<f64>,
    /// Between one delivery and the next.
    pub gap: Option<Span>,
    pub hops: Vec<HopOutcome>,
    /// In bit/s.
    #[serde(skip)]
    pub throughput_curve: Curve,
    /// Delays in seconds, each with the fraction of packets that took no longer.
    #[serde(skip)]
    pub delay_curve: Curve,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Delays {
    pub min_s: f64,
    pub mean_s: f64,
    pub p99_s: Option<f64>,
    pub max_s: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Span {
    pub min_s: f64,
    pub max_s: f64,
}

/// A flow's own queue at the start of one link, as the switch counted it.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct HopOutcome {
    pub link: String,
    pub peak_queue: u32,
    pub dropped: u64,
    pub late: u64,
    pub held: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct LinkOutcome {
    pub name: String,
    pub from: String,
    pub to: String,
    /// The fraction of the run for which the line was sending.
    pub utilisation: f64,
    pub frames: u64,
    pub lost: u64,
    /// The most frames or cells that waited, in regulators or for the line.
    pub peak_queue: u64,
    /// The most that waited in each sample interval.
    #[serde(skip)]
    pub queue_curve: Curve,
}

/// All that is in a group, at one end of a link.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct GroupOutcome {
    pub name: String,
    pub link: String,
    pub from: String,
    pub ceiling_bps: Option<u64>,
    /// As the group counts them.
    pub sent_bytes: u64,
    pub sent: u64,
    pub dropped: u64,
    pub marked: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Gauge {
    pub quantity: &'static str,
    pub of: String,
    pub last: f64,
    #[serde(skip)]
    pub curve: Curve,
}
