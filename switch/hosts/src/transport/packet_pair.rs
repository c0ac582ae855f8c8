//! 2P (section 4.4): pairs measure the bottleneck's service time `s`, special pairs the empty round
//! trip `R`, and the sender skips slots to keep `R / s` packets and a small queue in the path.
//!
//! The paper skips by the fall of `R / s` since the last pair, which adds up every error of a noisy
//! estimate. Here the skip is the excess of the packets really in flight, so errors do not last.

use super::{FlowControl, Gap, Loss, Sample};
use ratewire_pipelines::time::Time;
use std::collections::VecDeque;

/// The standing queue of section 5.2.4, in packets. A round-robin server gives a flow its full
/// share only while the flow has a packet waiting.
const LEAST_STANDING: u64 = 4;
/// A queue given as a time is cut to this, so that it fits a port's buffer at any rate.
const MOST_STANDING: u64 = 64;
/// Each special pair idles the bottleneck for one packet time, so this keeps their cost under 1%.
const PACKETS_PER_SPECIAL: u64 = 128;
const LEAST_SPACINGS: usize = 8;
/// A spacing counts as at most this many times the estimate. One pair that straddles a stall then
/// does little harm, and a lasting change is still followed within a few pairs.
const OUTLIER: u64 = 4;
/// A host that needs a standing queue of some time also stalls, and then sends in bursts. These are
/// multiples of that time: a stall that still counts in full, the span over which stalls and bursts
/// are averaged, and how long a longer round trip must last to be believed.
const STALL: u64 = 8;
const MEMORY: u64 = 32;
const DOUBT: u64 = 256;

/// The mean of the latest spacings (Remark 13).
#[derive(Default)]
struct ServiceTime {
    spacings: VecDeque<u64>,
    sum: u64,
    mean: Option<u64>,
}

impl ServiceTime {
    /// Forgets what lies more than `memory` of service back.
    fn add(&mut self, spacing: u64, stall: u64, memory: u64) {
        let settled = self.mean.filter(|_| self.spacings.len() >= LEAST_SPACINGS);
        let spacing = spacing.clamp(1, settled.map_or(u64::MAX, |mean| stall.max(mean * OUTLIER)));
        self.spacings.push_back(spacing);
        self.sum += spacing;
        while self.spacings.len() > LEAST_SPACINGS && self.sum > memory {
            self.sum -= self.spacings.pop_front().unwrap_or(0);
        }
        self.mean = Some(self.sum / self.spacings.len() as u64);
    }
}

#[derive(Default)]
pub struct PacketPair {
    standing_time: u64,
    service: ServiceTime,
    round_trip: Option<u64>,
    /// When a special pair first showed a longer round trip, and the shortest seen since.
    longer: Option<(Time, u64)>,
    last_ack: Time,
    /// The earliest start of the next pair.
    slot: Time,
    /// The first of a pair has left, and the second has not.
    mid_pair: bool,
    /// The serial of the special pair in flight.
    special: Option<u64>,
    packets_until_special: u64,
    /// How many times the drain before a special pair has been doubled.
    deeper_drains: u32,
}

impl PacketPair {
    /// Keeps about `time` of its packets queued at the bottleneck, which covers a host that is
    /// late by as much.
    pub fn with_standing_queue(time: u64) -> Self {
        Self { standing_time: time, ..Self::default() }
    }

    /// The service time and the empty round trip, once a pair has returned.
    fn estimates(&self) -> Option<(u64, u64)> {
        self.service.mean.zip(self.round_trip)
    }

    fn standing(&self, service: u64) -> u64 {
        self.standing_time.clamp(LEAST_STANDING * service, MOST_STANDING * service)
    }

    fn special_is_due(&self) -> bool {
        self.special.is_none() && self.packets_until_special == 0
    }

    /// How long the bottleneck is meant to idle before a special pair.
    fn overdrain(&self, service: u64, round_trip: u64) -> u64 {
        service.saturating_mul(1 << self.deeper_drains).min((round_trip / 2).max(service))
    }

    fn special_returned(&mut self, now: Time, sample: &Sample) {
        let Some((gap, service)) = sample.gap.zip(self.service.mean) else { return };
        if 4 * gap.arrived > 5 * service {
            let (since, shortest) = *self.longer.get_or_insert((now, sample.round_trip));
            if now - since >= self.standing_time.saturating_mul(DOUBT) {
                (self.round_trip, self.longer) = (Some(shortest), None);
            }
            self.deeper_drains = 0;
        } else {
            // It came right behind the packet before, and so met a queue. Taking its round trip
            // for `R` would make that queue permanent.
            self.deeper_drains = (self.deeper_drains + 1).min(16);
            if self.deeper_drains > 1 {
                self.packets_until_special = 0;
            }
        }
    }
}

impl FlowControl for PacketPair {
    fn next_send(&self, in_flight: u64) -> Option<Time> {
        if self.mid_pair {
            return Some(0);
        }
        let Some((service, round_trip)) = self.estimates() else {
            return (in_flight == 0).then_some(0);
        };
        // Packets are counted as the time that the bottleneck needs for them.
        let ahead = (in_flight + 1) * service;
        let full = round_trip + self.standing(service);
        if ahead > 2 * full {
            return None;
        }
        // Between acks the bottleneck is taken to work on, so late acks do not stop the sender.
        let drained = if self.special_is_due() {
            (self.last_ack + ahead + self.overdrain(service, round_trip)).saturating_sub(round_trip)
        } else {
            (self.last_ack + ahead).saturating_sub(full)
        };
        Some(drained.max(self.slot))
    }

    fn on_send(&mut self, now: Time, serial: u64) {
        self.mid_pair = !self.mid_pair;
        let Some((service, round_trip)) = self.estimates().filter(|_| self.mid_pair) else {
            return;
        };
        if self.special_is_due() {
            self.special = Some(serial);
            self.packets_until_special = PACKETS_PER_SPECIAL;
        }
        self.packets_until_special = self.packets_until_special.saturating_sub(2);
        // Slots are just short enough to build the standing queue in one round trip, and those
        // skipped for a special pair are made up at once.
        let standing = self.standing(service);
        let length =
            u128::from(2 * service) * u128::from(round_trip) / u128::from(round_trip + standing);
        self.slot = self.slot.max(now.saturating_sub(standing)) + length as u64;
    }

    fn on_ack(&mut self, now: Time, sample: &Sample) {
        self.last_ack = now;
        if self.round_trip.is_none() {
            // The very first pair is special.
            self.packets_until_special = PACKETS_PER_SPECIAL;
        }
        let round_trip = self.round_trip.unwrap_or(u64::MAX).min(sample.round_trip);
        self.round_trip = Some(round_trip);
        self.longer = self.longer.map(|(since, shortest)| (since, shortest.min(sample.round_trip)));
        // A packet that waited behind the one before is as good as the second of a pair. Pairs alone
        // mislead when a rival's packets keep falling between them.
        let waited = |gap: &Gap| sample.round_trip >= round_trip + gap.arrived;
        if let Some(gap) = sample.gap.filter(|gap| gap.sent == 0 || waited(gap)) {
            // A change shows well within a round trip.
            let memory = (round_trip / 4).max(self.standing_time.saturating_mul(MEMORY));
            self.service.add(gap.arrived, self.standing_time.saturating_mul(STALL), memory);
        }
        if self.special.take_if(|special| sample.serial >= *special) == Some(sample.serial) {
            self.special_returned(now, sample);
        }
        // Far more delay than the standing queue explains: the path may have grown.
        if let Some((service, round_trip)) = self.estimates()
            && self.special.is_none()
            && sample.round_trip > 3 * (round_trip + self.standing(service))
        {
            self.packets_until_special = 0;
        }
    }

    fn on_loss(&mut self, loss: Loss) {
        if loss == Loss::Silence {
            *self = Self::with_standing_queue(self.standing_time);
        }
    }
}
