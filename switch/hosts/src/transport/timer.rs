//! How long a sender waits for an ack.

const FIRST: u64 = 1_000_000_000;
/// Above the usual scheduling delays of a host.
const SHORTEST: u64 = 50_000_000;
const LONGEST_BACKOFF: u64 = 8_000_000_000;
/// Later transmissions that must be answered before a gap is loss and not reordering.
const REORDERING: u64 = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Timeout {
    /// Follows the measured round trip, and takes three later acks as proof of a loss.
    #[default]
    Adaptive,
    /// The paper's `T_o`, in nanoseconds, and no other sign of loss.
    Fixed(u64),
}

pub(super) struct Timer {
    timeout: Timeout,
    /// The smoothed round trip and its mean deviation.
    measured: Option<(u64, u64)>,
    backoffs: u32,
}

impl Timer {
    pub fn new(timeout: Timeout) -> Self {
        Self { timeout, measured: None, backoffs: 0 }
    }

    pub fn measure(&mut self, round_trip: u64) {
        let (mean, deviation) = self.measured.unwrap_or((round_trip, round_trip / 2));
        self.measured =
            Some(((7 * mean + round_trip) / 8, (3 * deviation + mean.abs_diff(round_trip)) / 4));
        self.backoffs = 0;
    }

    pub fn back_off(&mut self) {
        self.backoffs = (self.backoffs + 1).min(8);
    }

    /// The age at which a packet is lost, once one sent `by` places later has been answered.
    pub fn overtaken_limit(&self, by: u64) -> u64 {
        match (self.timeout, self.measured) {
            (Timeout::Adaptive, _) if by >= REORDERING => 0,
            (Timeout::Adaptive, Some((mean, deviation))) => mean + (4 * deviation).max(mean / 8),
            _ => self.silence_limit(),
        }
    }

    pub fn silence_limit(&self) -> u64 {
        if let Timeout::Fixed(limit) = self.timeout {
            return limit.max(1);
        }
        // At least two round trips, as the service time can easily double (section 5.2.3.3).
        let limit = self
            .measured
            .map_or(FIRST, |(mean, deviation)| (mean + (4 * deviation).max(mean)).max(SHORTEST));
        (limit << self.backoffs).min(LONGEST_BACKOFF.max(limit))
    }
}
