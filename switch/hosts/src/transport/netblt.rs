//! Netblt (section 4.3): evenly spaced packets, a little faster each round trip, and slower when
//! they arrive further apart than they left.

use super::{FlowControl, Gap, Loss, Sample};
use ratewire_pipelines::time::Time;

/// One more packet in each round trip would be a huge step on a path of microseconds.
const SHORTEST_ROUND: u64 = 10_000_000;
/// Gaps that are judged together, so that one late packet does not set the rate.
const BLOCK: u64 = 16;

/// Sums of gaps, less the widest: one bubble means a longer path, and not a slower one.
#[derive(Default)]
struct Spacing {
    widest: Option<Gap>,
    gaps: u64,
    sent: u64,
    arrived: u64,
}

impl Spacing {
    fn add(&mut self, mut gap: Gap) {
        let Some(widest) = &mut self.widest else {
            self.widest = Some(gap);
            return;
        };
        if gap.arrived > widest.arrived {
            std::mem::swap(widest, &mut gap);
        }
        self.gaps += 1;
        self.sent += gap.sent;
        self.arrived += gap.arrived;
    }

    fn arrival_interval(&self) -> u64 {
        self.arrived / self.gaps.max(1)
    }
}

#[derive(Default)]
pub struct Netblt {
    /// Unknown until the first ack.
    pace: Option<Pace>,
    slot: Time,
}

struct Pace {
    interval: u64,
    round_ends: Time,
    round: Spacing,
    block: Spacing,
}

impl Pace {
    fn end_round(&mut self, now: Time, round_length: u64) {
        let round = std::mem::take(&mut self.round);
        self.round_ends = now + round_length;
        if round.arrived > round.sent + self.interval / 2 {
            // Past the knee: sending faster brought no more throughput.
            self.interval = self.interval.max(round.arrival_interval());
        } else if round.sent <= 2 * self.interval * round.gaps {
            // Only a rate that is in use has been tested, and may rise.
            let (interval, length) = (u128::from(self.interval), u128::from(round_length));
            self.interval = ((interval * length / (interval + length)) as u64).max(1);
        }
    }
}

impl FlowControl for Netblt {
    fn next_send(&self, in_flight: u64) -> Option<Time> {
        (self.pace.is_some() || in_flight == 0).then_some(self.slot)
    }

    fn on_send(&mut self, now: Time, _serial: u64) {
        let interval = self.pace.as_ref().map_or(0, |pace| pace.interval);
        // A host that wakes a little late keeps its rate.
        self.slot = self.slot.max(now.saturating_sub(interval / 2)) + interval;
    }

    fn on_ack(&mut self, now: Time, sample: &Sample) {
        let round_length = sample.round_trip.max(SHORTEST_ROUND);
        let pace = self.pace.get_or_insert_with(|| Pace {
            interval: round_length,
            round_ends: now,
            round: Spacing::default(),
            block: Spacing::default(),
        });
        if let Some(gap) = sample.gap {
            pace.round.add(gap);
            pace.block.add(gap);
        }
        if pace.block.gaps == BLOCK {
            let block = std::mem::take(&mut pace.block);
            // NETBLT's sign of congestion: arrivals below 95% of the sending rate.
            if block.sent * 100 < block.arrived * 95 {
                pace.interval = pace.interval.max(block.arrival_interval());
            }
        }
        if now >= pace.round_ends {
            pace.end_round(now, round_length);
        }
    }

    fn on_loss(&mut self, loss: Loss) {
        if loss == Loss::Silence {
            *self = Self::default();
        }
    }
}
