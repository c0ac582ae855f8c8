//! A sum of envelopes that is added to, taken from and read in logarithmic time.

use super::demand::Contract;
use super::line::Line;
use crate::envelope::{BYTE, Limit};
use ratewire_pipelines::Time;
use ratewire_pipelines::plan::RESOLUTION;
use std::ops::{Add, Sub};

/// The data plane cannot shape to less than 30 bit/s.
const SLOWEST: u64 = 30;

/// A straight line over time. Amounts are in the unit of a rate times a time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Tangent {
    pub at_zero: i128,
    pub rate: i128,
}

impl Tangent {
    pub fn at(self, time: Time) -> i128 {
        self.at_zero + self.rate * i128::from(time)
    }

    /// The same line, with time counted from `time`.
    pub fn counted_from(self, time: Time) -> Self {
        Self { at_zero: self.at(time), ..self }
    }
}

impl Add for Tangent {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { at_zero: self.at_zero + other.at_zero, rate: self.rate + other.rate }
    }
}

impl Sub for Tangent {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self { at_zero: self.at_zero - other.at_zero, rate: self.rate - other.rate }
    }
}

/// One contract as the line sees it: with trunk headers, and released early by the calendar.
pub(super) struct Curve {
    /// Each with the window from which it holds.
    pieces: Vec<(Time, Tangent)>,
}

impl Curve {
    pub fn of(contract: &Contract, line: &Line) -> Self {
        let tangent = |limit: &Limit| {
            let [burst, rate] = [limit.burst.0, limit.rate.0.max(SLOWEST)]
                .map(|amount| i128::from(line.loaded(amount, contract.per_item)));
            Tangent { at_zero: burst * BYTE as i128, rate }.counted_from(RESOLUTION)
        };
        let knees = contract.envelope.knees().map(|(knee, _)| knee.0.saturating_sub(RESOLUTION));
        Self { pieces: knees.zip(contract.envelope.limits().iter().map(tangent)).collect() }
    }

    /// Knees are rounded as in a [`Sum`], so that a curve tests the same before and after it is added.
    pub fn tangent(&self, window: Time) -> Tangent {
        self.pieces[self.pieces.partition_point(|&(knee, _)| bin(knee) <= bin(window)) - 1].1
    }
}

/// Knees are sorted into bins of under 0.4% of their time. Near a knee the tangent may then be its
/// neighbour, which is harmless: every piece of a concave curve lies above the whole curve.
const MANTISSA_BITS: u32 = 8;
const BINS: usize = (Time::BITS as usize - MANTISSA_BITS as usize + 1) << MANTISSA_BITS;

fn bin(time: Time) -> usize {
    let dropped = time.max(1).ilog2().saturating_sub(MANTISSA_BITS);
    ((dropped as usize) << MANTISSA_BITS) + (time >> dropped) as usize
}

#[derive(Clone, Debug, Default)]
pub(super) struct Sum {
    first: Tangent,
    /// A Fenwick tree of the changes of tangent in each bin. Empty until a curve has a knee.
    changes: Vec<Tangent>,
}

impl Sum {
    pub fn add(&mut self, curve: &Curve) {
        self.combine(curve, Tangent::add);
    }

    pub fn remove(&mut self, curve: &Curve) {
        self.combine(curve, Tangent::sub);
    }

    fn combine(&mut self, curve: &Curve, with: fn(Tangent, Tangent) -> Tangent) {
        self.first = with(self.first, curve.pieces[0].1);
        for two in curve.pieces.windows(2) {
            self.changes.resize(BINS, Tangent::default());
            let mut node = bin(two[1].0);
            while let Some(total) = self.changes.get_mut(node) {
                *total = with(*total, two[1].1 - two[0].1);
                node |= node + 1;
            }
        }
    }

    /// A line that lies above the sum, and touches it at about `window`.
    pub fn tangent(&self, window: Time) -> Tangent {
        let mut tangent = self.first;
        let mut end = (bin(window) + 1).min(self.changes.len());
        while end > 0 {
            tangent = tangent + self.changes[end - 1];
            end &= end - 1;
        }
        tangent
    }

    pub fn is_empty(&self) -> bool {
        self.first == Tangent::default()
    }
}

/// Whether a concave function, known by its tangents, is nowhere above zero from time zero on.
/// Each step cuts the peak off between a rising and a falling tangent. In doubt, the answer is no.
pub(super) fn stays_below_zero(tangent: impl Fn(Time) -> Tangent) -> bool {
    let mut falling = tangent(Time::MAX);
    if falling.rate > 0 || falling.at_zero <= 0 {
        return falling.rate <= 0;
    }
    let mut rising = tangent(0);
    if rising.rate <= 0 || rising.at_zero > 0 {
        return rising.at_zero <= 0;
    }
    loop {
        let crossing = (falling.at_zero - rising.at_zero) / (rising.rate - falling.rate);
        let Some(crossing) = Time::try_from(crossing).ok().filter(|&time| time < 1 << 62) else {
            return false;
        };
        if falling.at(crossing).min(rising.at(crossing + 1)) <= 0 {
            return true;
        }
        let between = tangent(crossing);
        if between.at(crossing) > 0 || between.rate >= rising.rate || between.rate <= falling.rate {
            return false;
        }
        *(if between.rate > 0 { &mut rising } else { &mut falling }) = between;
    }
}
