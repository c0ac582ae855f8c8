//! What is measured of one flow.

use super::stamp::Stamp;
use hdrhistogram::Histogram;
use ratewire_pipelines::time::{SECOND, Time};

/// Longer delays count as this.
const LONGEST_DELAY: u64 = 100 * SECOND;

/// Packets and their rate.
#[derive(Clone, Copy, Default)]
pub(super) struct Meter {
    pub packets: u64,
    first: Time,
    last: Time,
    /// The first packet only starts the clock.
    bytes_after_first: u64,
}

impl Meter {
    #[inline]
    pub fn count(&mut self, now: Time, counted_bytes: u32) {
        if self.packets == 0 {
            self.first = now;
        } else {
            self.bytes_after_first += u64::from(counted_bytes);
        }
        self.packets += 1;
        self.last = now;
    }

    fn per_second(&self, amount: u64) -> u64 {
        let span = u128::from(self.last - self.first);
        (u128::from(amount) * u128::from(SECOND)).checked_div(span).unwrap_or(0) as u64
    }

    pub fn bits_per_second(&self) -> u64 {
        self.per_second(8 * self.bytes_after_first)
    }

    pub fn packets_per_second(&self) -> u64 {
        self.per_second(self.packets.saturating_sub(1))
    }
}

pub(super) struct Sink {
    /// Each packet once.
    pub received: Meter,
    /// Packets that came after one with a higher number.
    pub reordered: u64,
    pub duplicated: u64,
    pub delays: Option<Histogram<u64>>,
    pub longest_delay: u64,
    /// One more than the highest number seen.
    expected: u32,
    /// Bit `i` is set if the packet `i` before the highest has come.
    recent: u128,
}

impl Sink {
    pub fn new(significant_digits: u8) -> Self {
        Self {
            received: Meter::default(),
            reordered: 0,
            duplicated: 0,
            delays: Histogram::new_with_max(LONGEST_DELAY, significant_digits).ok(),
            longest_delay: 0,
            expected: 0,
            recent: 0,
        }
    }

    #[inline]
    pub fn take(&mut self, now: Time, stamp: Stamp, counted_bytes: u32) {
        let ahead = stamp.sequence.wrapping_sub(self.expected) as i32;
        if ahead >= 0 {
            self.recent = self.recent.unbounded_shl(ahead as u32 + 1) | 1;
            self.expected = stamp.sequence.wrapping_add(1);
        } else {
            let bit = 1u128.unbounded_shl(ahead.unsigned_abs() - 1);
            if self.recent & bit != 0 {
                self.duplicated += 1;
                return;
            }
            self.recent |= bit;
            self.reordered += 1;
        }
        self.received.count(now, counted_bytes);
        let delay = now - stamp.made;
        self.longest_delay = self.longest_delay.max(delay);
        if let Some(delays) = &mut self.delays {
            delays.saturating_record(delay);
        }
    }
}
