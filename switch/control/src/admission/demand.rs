//! What one queue asks of its port, and its contract as an envelope and a regulator.

use super::line::{Line, has_stamps};
use super::refusal::Shortfall;
use super::service::Plan;
use crate::envelope::{Envelope, Limit, rate_of};
use ratewire_config::{
    ConnectionConfig, Duration, HrrShare, JitterControl, PortConfig, Rate, Size, Traffic,
};
use ratewire_pipelines::Time;
use ratewire_pipelines::plan::{Bucket, Regulator};

/// An Xmin regulator remembers a time for each packet of its interval.
const MOST_PER_INTERVAL: u64 = 1 << 22;

#[derive(Clone, Debug)]
pub(crate) struct Demand {
    /// With neither this nor `hrr`, the queue is best effort.
    pub traffic: Option<Traffic>,
    pub hrr: Option<HrrShare>,
    /// Counted from 1.
    pub level: Option<usize>,
    pub delay: Option<Duration>,
    pub jitter_control: bool,
    /// The input believes how far ahead of its deadline an item left the switch before.
    pub from_trunk: bool,
    /// The input says when each item came.
    pub has_stamps: bool,
    /// The largest item, in counted bytes.
    pub largest: u64,
    /// The cells of the largest frame, if frames are segmented. They arrive at once, whatever the contract.
    pub packet: Size,
    pub upstream_jitter: Option<Duration>,
    pub buffer: Option<u32>,
    /// A rate that the guaranteed connections must leave to this best-effort queue.
    pub floor: Rate,
    pub plan: Plan,
}

impl Demand {
    /// For one direction of a connection.
    pub fn new(direction: &ConnectionConfig, from: &PortConfig, to: &PortConfig) -> Self {
        let longest = direction.max_frame_on(to);
        Self {
            traffic: direction.traffic.clone(),
            hrr: direction.hrr,
            level: None,
            delay: direction.delay,
            jitter_control: direction.jitter_control == JitterControl::Delay,
            from_trunk: from.trunk,
            has_stamps: has_stamps(from),
            largest: to.counted(longest).0,
            packet: Size(0),
            upstream_jitter: direction.upstream_jitter,
            buffer: direction.buffer,
            floor: Rate(0),
            plan: Plan::new(direction, from, to),
        }
    }

    pub fn is_guaranteed(&self) -> bool {
        self.traffic.is_some() || self.hrr.is_some()
    }

    /// No earlier switch has bunched the traffic, so conforming items pass the contract's buckets.
    pub fn is_first_hop(&self) -> bool {
        self.upstream_jitter.is_none_or(|jitter| jitter.0 == 0)
    }

    /// Refuses a promise that is longer than the delay asked for.
    pub fn accept(&self, promise: Time) -> Result<(), Shortfall> {
        match self.delay {
            Some(asked) if asked.0 < promise => {
                Err(Shortfall::OwnDelay { asked, least: Duration(promise) })
            }
            _ => Ok(()),
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Contract {
    pub envelope: Envelope,
    /// An item above the smallest burst could never conform.
    pub largest: u64,
    /// The least that an item uses up of the envelope.
    pub per_item: u64,
    spacing: Option<Regulator>,
}

impl Contract {
    pub fn new(traffic: &Traffic, largest: u64, line: &Line) -> Result<Self, Shortfall> {
        let one = Size(largest);
        let envelope = match *traffic {
            Traffic::TokenBucket { rate, burst } => {
                Envelope::new([Limit::new(rate, burst.unwrap_or(one))])
            }
            Traffic::DualBucket { rate, burst, peak, peak_burst } => Envelope::new([
                Limit::new(rate, burst),
                Limit::new(peak, peak_burst.unwrap_or(one)),
            ]),
            Traffic::Xmin { xmin, xave, interval, smax } => {
                return Self::spaced(
                    xmin,
                    interval.0.div_ceil(xave.0),
                    interval,
                    smax,
                    largest,
                    line,
                );
            }
            // A whole item arrives at once, where the pairs describe a fluid.
            Traffic::DBind(ref pairs) => Envelope::of_dbind(pairs).raised(one),
        };
        Self::within(envelope, largest, line)
    }

    pub fn within(envelope: Envelope, largest: u64, line: &Line) -> Result<Self, Shortfall> {
        let largest = largest.min(envelope.limits()[0].burst.0);
        if largest < line.smallest {
            return Err(Shortfall::NothingConforms {
                allowed: Size(largest),
                smallest: Size(line.smallest),
            });
        }
        if envelope.sustained().burst.0 > u32::MAX.into() {
            return Err(Shortfall::BeyondLimit("the contract allows a burst of more than 4 GB"));
        }
        Ok(Self { envelope, largest, per_item: line.smallest, spacing: None })
    }

    /// The envelope joins the corners of the Xmin model's staircase.
    fn spaced(
        gap: Duration,
        count: u64,
        interval: Duration,
        smax: Size,
        largest: u64,
        line: &Line,
    ) -> Result<Self, Shortfall> {
        if count > MOST_PER_INTERVAL {
            return Err(Shortfall::BeyondLimit("`interval` is more than 4,194,304 times `xave`"));
        }
        // On an ATM port a packet may be several cells, which must not each take a gap.
        let is_cut = line.has_cells && smax.0 >= 2 * largest;
        let packet = if is_cut { smax.0 } else { smax.0.min(largest) };
        let run = Size(count * packet);
        let peak = Limit::new(rate_of(Size(packet), gap), Size(packet));
        let mut mean = Limit::allowing(rate_of(run, interval), Duration((count - 1) * gap.0), run);
        mean.burst = mean.burst.max(peak.burst);
        let contract = Self::within(Envelope::new([peak, mean]), largest, line)?;
        if is_cut {
            return Ok(contract);
        }
        let spacing = Regulator::Spacing { gap: gap.0, count: count as u32, interval: interval.0 };
        Ok(Self { per_item: packet, spacing: Some(spacing), ..contract })
    }

    /// A quantum in each frame, after the contract's own buckets if it `is_shaped`.
    pub fn in_frames(&self, quantum: u32, hold: Time, is_shaped: bool) -> Regulator {
        if is_shaped {
            Regulator::ShapedFrames { buckets: self.buckets(), quantum, hold }
        } else {
            Regulator::Frames { quantum, hold }
        }
    }

    fn buckets(&self) -> Vec<Bucket> {
        let bucket = |limit: &Limit| Bucket { rate: limit.rate.0, burst: limit.burst.0 as u32 };
        self.envelope.limits().iter().map(bucket).collect()
    }

    /// RCSP's.
    pub fn regulator(&self) -> Regulator {
        self.spacing.clone().unwrap_or_else(|| Regulator::Buckets(self.buckets()))
    }
}
