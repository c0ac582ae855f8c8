//! A frame time of HRR or of rounds, as an exact fraction of nanoseconds.

use crate::envelope::BYTE;
use ratewire_config::{Rate, limits};
use ratewire_pipelines::Time;
use ratewire_pipelines::time::FineTime;

#[derive(Clone, Copy, Debug)]
pub(super) struct Period {
    numerator: u128,
    denominator: u128,
}

pub(super) fn gcd(a: u128, b: u128) -> u128 {
    if b == 0 { a } else { gcd(b, a % b) }
}

impl Period {
    /// Leaves room to multiply by a rate.
    const LARGEST_TERM: u128 = 1 << 84;

    pub fn from_ns(time: Time) -> Self {
        Self { numerator: time.into(), denominator: 1 }
    }

    /// None if the terms outgrow what can be computed with.
    pub fn scaled(self, times: u64, over: u64) -> Option<Self> {
        let numerator = self.numerator.checked_mul(times.into())?;
        let denominator = self.denominator.checked_mul(over.into())?;
        let common = gcd(numerator, denominator).max(1);
        let scaled = Self { numerator: numerator / common, denominator: denominator / common };
        (scaled.numerator.max(scaled.denominator) < Self::LARGEST_TERM).then_some(scaled)
    }

    pub fn is_in_range(self) -> bool {
        self.numerator >= self.denominator
            && self.numerator <= self.denominator * u128::from(limits::TIME.0)
    }

    pub fn fine(self) -> FineTime {
        FineTime::from_ratio(self.numerator, self.denominator)
    }

    pub fn nanos(self) -> f64 {
        self.numerator as f64 / self.denominator as f64
    }

    /// Rounded up. None beyond a century.
    pub fn times(self, count: u64) -> Option<Time> {
        let time = self.numerator.checked_mul(count.into())?.div_ceil(self.denominator);
        (time < 1 << 62).then_some(time as Time)
    }

    /// The bytes in each period that carry at least `rate`.
    pub fn bytes_for(self, rate: Rate) -> u128 {
        (self.numerator * u128::from(rate.0).min(1 << 43)).div_ceil(self.denominator * BYTE)
    }

    /// What `bytes` in each period carry, rounded down.
    pub fn rate_of(self, bytes: u32) -> Rate {
        match (u128::from(bytes) * BYTE).checked_mul(self.denominator) {
            Some(product) => Rate((product / self.numerator).try_into().unwrap_or(u64::MAX)),
            None => Rate((f64::from(bytes) * BYTE as f64 / self.nanos()) as u64),
        }
    }
}
