//! What a new flow would get on a path, from a few pairs (Proposition 2).

use super::Ack;
use ratewire_pipelines::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PathEstimate {
    /// The time between two packets of a flow that always has one waiting.
    pub service_time: u64,
    /// The shortest round trip seen.
    pub round_trip: u64,
    pub pairs_answered: usize,
}

struct Pair {
    sent: Time,
    arrived: [Option<Time>; 3],
}

#[derive(Default)]
pub struct Probe {
    pairs: Vec<Pair>,
    round_trip: Option<u64>,
}

impl Probe {
    /// The serials of three packets to send back to back: a leader, then the pair. The first packet
    /// after a silence finds cold caches in every software hop, and a pair that began with it would
    /// arrive some 50 us too close.
    pub fn send_pair(&mut self, now: Time) -> [u64; 3] {
        let leader = 3 * self.pairs.len() as u64;
        self.pairs.push(Pair { sent: now, arrived: [None; 3] });
        [leader, leader + 1, leader + 2]
    }

    pub fn handle_ack(&mut self, now: Time, ack: Ack) {
        let index = usize::try_from(ack.serial / 3).unwrap_or(usize::MAX);
        let Some(pair) = self.pairs.get_mut(index) else { return };
        pair.arrived[(ack.serial % 3) as usize].get_or_insert(ack.arrived);
        let round_trip = now.saturating_sub(pair.sent);
        self.round_trip = Some(self.round_trip.unwrap_or(u64::MAX).min(round_trip));
    }

    pub fn last_pair_is_answered(&self) -> bool {
        self.pairs.last().is_some_and(|pair| pair.arrived[1..].iter().all(Option::is_some))
    }

    /// The mean of the middle half of the spacings. Stalls stretch or squeeze a few pairs, which
    /// rules out the plain mean; rivals get between some pairs only, which rules out the median.
    pub fn estimate(&self) -> Option<PathEstimate> {
        let mut spacings: Vec<u64> = (self.pairs.iter())
            .filter_map(|pair| pair.arrived[2]?.checked_sub(pair.arrived[1]?))
            .collect();
        spacings.sort_unstable();
        let quarter = spacings.len() / 4;
        let middle = &spacings[quarter..spacings.len() - quarter];
        let sum: u128 = middle.iter().copied().map(u128::from).sum();
        Some(PathEstimate {
            service_time: (sum.checked_div(middle.len() as u128)? as u64).max(1),
            round_trip: self.round_trip?,
            pairs_answered: spacings.len(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stalled_lost_and_reordered_pairs_do_not_move_the_estimate() {
        let mut probe = Probe::default();
        assert_eq!(probe.estimate(), None);
        let spacings = [Some(240), Some(9_000), Some(250), Some(3), None, Some(-5)];
        for (sent, spacing) in (0..).step_by(100_000).zip(spacings) {
            let [_, first, second] = probe.send_pair(sent);
            probe.handle_ack(sent + 700, Ack { serial: first, next: 0, arrived: sent + 50 });
            assert!(!probe.last_pair_is_answered());
            if let Some(spacing) = spacing {
                let arrived = (sent + 50).saturating_add_signed(spacing);
                probe.handle_ack(sent + 20_000, Ack { serial: second, next: 0, arrived });
                assert!(probe.last_pair_is_answered());
            }
        }
        probe.handle_ack(0, Ack { serial: u64::MAX, next: 0, arrived: 0 });
        let expected = PathEstimate { service_time: 245, round_trip: 700, pairs_answered: 4 };
        assert_eq!(probe.estimate(), Some(expected));
    }
}
