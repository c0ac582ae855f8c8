//! Integer time, and the cost of a byte at a rate.

use std::ops::{Add, AddAssign};

/// Nanoseconds: an instant on the driver's clock, or a span.
pub type Time = u64;

pub const MICROSECOND: Time = 1_000;
pub const MILLISECOND: Time = 1_000_000;
pub const SECOND: Time = 1_000_000_000;
pub const NEVER: Time = Time::MAX;

/// When a cell came: at some time from `earliest` to `latest`. A stall of ours, or of the switch before, must not make
/// a source look too fast, so a policer gives each cell the time that suits it best.
#[derive(Clone, Copy)]
pub(crate) struct Window {
    pub earliest: Time,
    pub latest: Time,
}

impl Window {
    pub const fn at(time: Time) -> Self {
        Self { earliest: time, latest: time }
    }
}

/// A byte at 400 Gbit/s is then exact to 1 in 10^9, and a byte at 30 bit/s still fits 64 bits.
const FRACTION_BITS: u32 = 36;
/// A fine time has its nanoseconds in a word of their own, so that reading them takes no shift.
const WORD: u32 = 64;

/// A time with a fraction of a nanosecond, so that remainders carry from packet to packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[repr(C, packed(8))]
pub struct FineTime(u128);

impl FineTime {
    #[inline]
    pub const fn from_ns(time: Time) -> Self {
        Self((time as u128) << WORD)
    }

    /// `numerator / denominator` nanoseconds, rounded up so that a whole multiple lands on its exact nanosecond.
    pub fn from_ratio(numerator: u128, denominator: u128) -> Self {
        let denominator = denominator.max(1);
        let fraction =
            (numerator % denominator).saturating_mul(1 << FRACTION_BITS).div_ceil(denominator);
        let whole = (numerator / denominator).saturating_mul(1 << WORD);
        Self(whole.saturating_add(fraction << (WORD - FRACTION_BITS)))
    }

    /// Rounded down.
    #[inline]
    pub const fn ns(self) -> Time {
        (self.0 >> WORD) as Time
    }

    pub fn seconds(self) -> f64 {
        self.0 as f64 / (1_u128 << WORD) as f64 / SECOND as f64
    }

    #[inline]
    pub const fn saturating_sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }

    #[inline]
    pub const fn times(self, count: u64) -> Self {
        Self(self.0.wrapping_mul(count as u128))
    }

    /// How many whole `period`s fit.
    pub fn periods(self, period: Self) -> u64 {
        (self.0 / { period.0 }.max(1)) as u64
    }
}

impl Add for FineTime {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0.wrapping_add(other.0))
    }
}

impl AddAssign for FineTime {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

/// The time that one byte takes at a rate: a multiplication per packet in place of a division.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ByteTime(u64);

impl ByteTime {
    /// Rounded down, so that traffic at exactly the rate is never held back.
    pub fn at(bits_per_second: u64) -> Self {
        let exact = (u128::from(8 * SECOND) << FRACTION_BITS) / u128::from(bits_per_second.max(1));
        Self(u64::try_from(exact).unwrap_or(u64::MAX))
    }

    #[inline]
    pub const fn of(self, bytes: u64) -> FineTime {
        debug_assert!(bytes < 1 << FRACTION_BITS);
        FineTime(self.0 as u128 * (bytes << (WORD - FRACTION_BITS)) as u128)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_seconds_bytes_take_a_second_at_every_rate() {
        for rate in [1_000, 64_000, 149_760_000, 10_000_000_000, 400_000_000_000] {
            let taken = ByteTime::at(rate).of(rate / 8).ns();
            assert!((SECOND - 1..=SECOND).contains(&taken), "{rate} bit/s: {taken} ns");
        }
    }

    #[test]
    fn thirds_add_up_to_the_whole() {
        let third = FineTime::from_ratio(1_000, 3);
        assert_eq!(
            [1, 2, 3, 3_000_000].map(|count| third.times(count).ns()),
            [333, 666, 1_000, SECOND]
        );
    }
}
