//! The kinds of source, and the arithmetic of each.

use super::{Emission, PacketSize};
use rand::Rng;
use rand_pcg::Pcg64Mcg;
use std::sync::Arc;

const SECOND: u128 = 1_000_000_000;

/// A token bucket, in bit/s and counted bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bucket {
    pub rate: u64,
    pub burst: u64,
}

/// Rates are in bit/s of counted bytes, and times in nanoseconds.
#[derive(Clone, Debug, PartialEq)]
pub enum Pattern {
    Constant {
        rate: u64,
    },
    /// `packets` spread evenly over `on`, then silence for `off`.
    OnOff {
        packets: u64,
        on: u64,
        off: u64,
    },
    /// With a `peak`, packets queue for an access line of that rate: a clamped Poisson source.
    Poisson {
        rate: u64,
        peak: Option<u64>,
    },
    /// Interrupted Bernoulli. Time is cut into slots of one packet at `peak`. A slot of a burst
    /// holds a packet with `probability`, and after each slot the state may change.
    Bernoulli {
        peak: u64,
        probability: f64,
        burst_ends: f64,
        silence_ends: f64,
    },
    /// Each packet as early as all the buckets allow. With no bucket, every packet is ready from
    /// the start, which is of use only to a sender under flow control.
    Greedy {
        buckets: Vec<Bucket>,
    },
    /// Frame sizes in bytes, played in a loop. A frame's packets are spread evenly over its time.
    Video {
        frames: Arc<[u64]>,
        frames_per_second: f64,
        first_frame: usize,
    },
    /// Packets in time order, played once. The first is emitted at the start.
    Capture {
        packets: Arc<[Emission]>,
    },
}

impl Pattern {
    /// Always has data.
    pub const UNLIMITED: Self = Self::Greedy { buckets: Vec::new() };

    pub(super) fn is_silent(&self) -> bool {
        let positive = |value: f64| value.is_finite() && value > 0.0;
        match self {
            Self::Constant { rate } => *rate == 0,
            Self::OnOff { packets, on, off } => *packets == 0 || (*on, *off) == (0, 0),
            Self::Poisson { rate, peak } => *rate == 0 || *peak == Some(0),
            Self::Bernoulli { peak, probability, .. } => *peak == 0 || !positive(*probability),
            Self::Greedy { buckets } => buckets.iter().any(|bucket| bucket.rate == 0),
            Self::Video { frames, frames_per_second, .. } => {
                !positive(*frames_per_second) || frames.iter().all(|&bytes| bytes == 0)
            }
            Self::Capture { packets } => packets.is_empty(),
        }
    }
}

/// How far a pattern has got.
#[derive(Default)]
pub(super) struct Progress {
    /// Packets, slots or video frames gone by. Times are worked out from it, so no error adds up.
    count: u128,
    /// Packets gone by in the current video frame.
    within: u128,
    /// The Poisson process's own time, and when its access line is free.
    arrival: f64,
    line_free: f64,
    /// The first slot after the current Bernoulli burst.
    burst_end: Option<u128>,
    /// Per bucket, when it is full again, multiplied by its rate.
    full_at: Vec<u128>,
}

impl Progress {
    pub(super) fn new(pattern: &Pattern) -> Self {
        let buckets = if let Pattern::Greedy { buckets } = pattern { buckets.len() } else { 0 };
        Self { full_at: vec![0; buckets], ..Self::default() }
    }

    /// The next packet's time from the start, and its length.
    pub(super) fn step(
        &mut self,
        pattern: &Pattern,
        size: PacketSize,
        random: &mut Pcg64Mcg,
    ) -> Option<(u128, u32)> {
        // Divided by a rate, this is a packet's time on a line.
        let work = u128::from(size.counted) * 8 * SECOND;
        let offset = match pattern {
            Pattern::Constant { rate } => (self.advance() * work).div_ceil(u128::from(*rate)),
            Pattern::OnOff { packets, on, off } => {
                let (index, packets) = (self.advance(), u128::from(*packets));
                let (on, off) = (u128::from(*on), u128::from(*off));
                index / packets * (on + off) + index % packets * on / packets
            }
            Pattern::Poisson { rate, peak } => {
                self.arrival += exponential(random) * work as f64 / *rate as f64;
                let start = self.arrival.max(self.line_free);
                self.line_free = start + peak.map_or(0.0, |peak| work as f64 / peak as f64);
                start as u128
            }
            Pattern::Bernoulli { peak, probability, burst_ends, silence_ends } => {
                let slot = self.bernoulli(*probability, *burst_ends, *silence_ends, random)?;
                slot.checked_mul(work)?.div_ceil(u128::from(*peak))
            }
            Pattern::Greedy { buckets } => self.greedy(buckets, work),
            Pattern::Video { frames, frames_per_second, first_frame } => {
                self.video(frames, *first_frame, SECOND as f64 / frames_per_second, size)
            }
            Pattern::Capture { packets } => {
                let packet = packets.get(usize::try_from(self.advance()).ok()?)?;
                return Some((packet.at.saturating_sub(packets[0].at).into(), packet.length));
            }
        };
        Some((offset, size.length))
    }

    fn advance(&mut self) -> u128 {
        self.count += 1;
        self.count - 1
    }

    fn greedy(&mut self, buckets: &[Bucket], work: u128) -> u128 {
        let earliest = buckets.iter().zip(&self.full_at).map(|(bucket, &full_at)| {
            let depth = (u128::from(bucket.burst) * 8 * SECOND).max(work);
            (full_at + work).saturating_sub(depth).div_ceil(bucket.rate.into())
        });
        let at = earliest.max().unwrap_or(0);
        for (bucket, full_at) in buckets.iter().zip(&mut self.full_at) {
            *full_at = at.saturating_mul(bucket.rate.into()).max(*full_at).saturating_add(work);
        }
        at
    }

    /// Draws whole runs of slots, so that a long silence costs no more than a short one.
    fn bernoulli(
        &mut self,
        probability: f64,
        burst_ends: f64,
        silence_ends: f64,
        random: &mut Pcg64Mcg,
    ) -> Option<u128> {
        let mut burst_end = self.burst_end.unwrap_or_else(|| 1 + failures(burst_ends, random));
        self.count += failures(probability, random);
        while self.count >= burst_end {
            let silence = 1 + failures(silence_ends, random);
            self.count += silence;
            burst_end += silence + 1 + failures(burst_ends, random);
            if self.count > u128::from(u64::MAX) {
                return None;
            }
        }
        self.burst_end = Some(burst_end);
        Some(self.advance())
    }

    fn video(&mut self, frames: &[u64], first: usize, frame_time: f64, size: PacketSize) -> u128 {
        loop {
            let bytes = frames[((self.count + first as u128) % frames.len() as u128) as usize];
            let packets = u128::from(bytes.div_ceil(size.payload.max(1).into()));
            if self.within < packets {
                let start = (self.count as f64 * frame_time) as u128;
                self.within += 1;
                return start + (self.within - 1) * u128::from(frame_time as u64) / packets;
            }
            self.count += 1;
            self.within = 0;
        }
    }
}

fn exponential(random: &mut Pcg64Mcg) -> f64 {
    -(1.0 - random.random::<f64>()).ln()
}

/// How many trials fail before the first success.
fn failures(success: f64, random: &mut Pcg64Mcg) -> u128 {
    if success >= 1.0 {
        0
    } else if success > 0.0 {
        ((exponential(random) / -(-success).ln_1p()) as u64).into()
    } else {
        u64::MAX.into()
    }
}
