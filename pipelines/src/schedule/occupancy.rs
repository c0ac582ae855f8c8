//! A queue's bytes, against a limit that follows the rate at which it drains.

use super::service::Sizing;
use crate::time::Time;

/// Times are kept in ticks of 65,536 ns, which wrap after three days.
const TICK_BITS: u32 = 16;
const WINDOW: u32 = (Sizing::TIME >> TICK_BITS) as u32;

#[derive(Clone, Copy)]
pub(super) struct Occupancy {
    pub bytes: u32,
    /// The limit that follows from what the queue sent in the last window of this backlog.
    measured: u32,
    sent: u32,
    window_start: u32,
}

impl Occupancy {
    /// For a backlog that begins at `now`.
    #[inline]
    pub const fn since(now: Time) -> Self {
        Self { bytes: 0, measured: u32::MAX, sent: 0, window_start: (now >> TICK_BITS) as u32 }
    }

    #[inline]
    pub fn add(&mut self, size: u32) {
        self.bytes = self.bytes.wrapping_add(size);
    }

    #[inline]
    pub fn remove(&mut self, size: u32) {
        self.bytes = self.bytes.wrapping_sub(size);
    }

    /// An item has gone to the line.
    #[inline]
    pub fn count_sent(&mut self, size: u32, now: Time) {
        self.sent = self.sent.saturating_add(size);
        let ticks = (now >> TICK_BITS) as u32;
        let elapsed = ticks.wrapping_sub(self.window_start);
        if elapsed >= WINDOW {
            // Half as much again is allowed, so that a sender whose share has just fallen can finish its round trip.
            let allowed =
                u64::from(self.sent) * u64::from(WINDOW + WINDOW / 2) / u64::from(elapsed);
            self.measured = u32::try_from(allowed).unwrap_or(u32::MAX);
            (self.sent, self.window_start) = (0, ticks);
        }
    }

    /// The bytes that it may hold.
    #[inline]
    pub fn limit(&self, sizing: Sizing) -> u32 {
        self.measured.min(sizing.most).max(sizing.least)
    }
}
