//! The most that a connection may send in any window of time: the papers' constraint function `b`.

use ratewire_config::{Duration, Rate, RateInterval, Size};
use ratewire_pipelines::time::SECOND;

/// A byte in the unit of a rate (bit/s) times a time (ns).
pub(crate) const BYTE: u128 = 8 * SECOND as u128;

/// At most `burst + rate * u` in any window of length `u`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limit {
    pub rate: Rate,
    pub burst: Size,
}

/// The least of some [`Limit`]s, and so concave.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Envelope {
    /// Never empty. Rates fall, bursts rise, and each is the least for some window.
    limits: Vec<Limit>,
}

fn saturate(value: u128) -> u64 {
    value.try_into().unwrap_or(u64::MAX)
}

impl Limit {
    pub const fn new(rate: Rate, burst: Size) -> Self {
        Self { rate, burst }
    }

    /// The lowest limit of this rate that allows `bytes` in `window`.
    pub(crate) fn allowing(rate: Rate, window: Duration, bytes: Size) -> Self {
        let by_rate = u128::from(rate.0) * u128::from(window.0) / BYTE;
        Self { rate, burst: Size(bytes.0.saturating_sub(saturate(by_rate))) }
    }

    /// `short_of` is in the unit of a rate times a time.
    fn bytes_by(self, window: Duration, short_of: u128) -> Size {
        let by_rate = (u128::from(self.rate.0) * u128::from(window.0)).saturating_sub(short_of);
        Size(self.burst.0.saturating_add(saturate(by_rate / BYTE)))
    }

    /// The window from which `slower` is the lower of the two, in nanoseconds.
    fn meets(self, slower: Self) -> u128 {
        u128::from(slower.burst.0 - self.burst.0) * BYTE / u128::from(self.rate.0 - slower.rate.0)
    }
}

/// The rate that sends `bytes` in `time`, rounded up.
pub(crate) fn rate_of(bytes: Size, time: Duration) -> Rate {
    Rate(saturate((u128::from(bytes.0) * BYTE).div_ceil(time.0.max(1).into())))
}

impl Envelope {
    /// Traffic that keeps all the limits. With none, it sends nothing.
    pub fn new(limits: impl IntoIterator<Item = Limit>) -> Self {
        let mut all: Vec<Limit> = limits.into_iter().collect();
        all.sort_unstable_by_key(|limit| (limit.burst, limit.rate));
        let mut limits: Vec<Limit> = Vec::with_capacity(all.len());
        for limit in all {
            if limits.last().is_some_and(|last| last.rate <= limit.rate) {
                continue;
            }
            while let [.., before, last] = limits[..]
                && before.meets(last) >= last.meets(limit)
            {
                limits.pop();
            }
            limits.push(limit);
        }
        if limits.is_empty() {
            limits.push(Limit::new(Rate(0), Size(0)));
        }
        Self { limits }
    }

    /// The concave hull of the origin and of points (window, bytes), whose windows rise.
    /// Beyond the last point it goes on with its last slope.
    pub fn through(points: impl IntoIterator<Item = (Duration, Size)>) -> Self {
        let mut hull = vec![(Duration(0), Size(0))];
        let step = |from: (Duration, Size), to: (Duration, Size)| {
            (Duration(to.0.0.saturating_sub(from.0.0)), Size(to.1.0.saturating_sub(from.1.0)))
        };
        for point in points {
            while let [.., before, last] = hull[..] {
                let ((run, rise), (next_run, next_rise)) = (step(before, last), step(last, point));
                let product = |size: Size, time: Duration| u128::from(size.0) * u128::from(time.0);
                if product(rise, next_run) > product(next_rise, run) {
                    break;
                }
                hull.pop();
            }
            hull.push(point);
        }
        Self::new(hull.windows(2).map(|ends| {
            let (run, rise) = step(ends[0], ends[1]);
            Limit::allowing(rate_of(rise, run), ends[0].0, ends[0].1)
        }))
    }

    /// A D-BIND contract for a fluid. Since its windows may follow one another, the long run gets
    /// the last pair's rate, however flat the curve is before that pair.
    pub fn of_dbind(pairs: &[RateInterval]) -> Self {
        let points = pairs.iter().map(|pair| {
            let bytes = (u128::from(pair.rate.0) * u128::from(pair.interval.0)).div_ceil(BYTE);
            (pair.interval, Size(saturate(bytes)))
        });
        let rate = pairs.last().map_or(Rate(0), |pair| pair.rate);
        let at_last_rate =
            points.clone().map(|(window, bytes)| Limit::allowing(rate, window, bytes));
        let long_run = at_last_rate.max_by_key(|limit| limit.burst);
        let steeper = Self::through(points).limits.into_iter().filter(|limit| limit.rate > rate);
        Self::new(steeper.chain(long_run))
    }

    /// With `bytes` more in every window.
    #[must_use]
    pub fn raised(mut self, bytes: Size) -> Self {
        for limit in &mut self.limits {
            limit.burst.0 = limit.burst.0.saturating_add(bytes.0);
        }
        self
    }

    /// From the highest rate to the lowest.
    pub fn limits(&self) -> &[Limit] {
        &self.limits
    }

    /// The limit that holds in the long run.
    pub fn sustained(&self) -> Limit {
        self.limits[self.limits.len() - 1]
    }

    /// The most in a window of this length, both ends included.
    pub fn bytes_in(&self, window: Duration) -> Size {
        self.bytes_by(window, 0)
    }

    /// The most in a window that leaves out its end, as a frame does.
    pub fn bytes_before(&self, window: Duration) -> Size {
        self.bytes_by(window, 1)
    }

    fn bytes_by(&self, window: Duration, short_of: u128) -> Size {
        self.limits.iter().map(|limit| limit.bytes_by(window, short_of)).min().unwrap_or_default()
    }

    /// The shortest window that may hold `bytes`, rounded down.
    pub fn time_for(&self, bytes: Size) -> Duration {
        let needed = |limit: &Limit| {
            let beyond = u128::from(bytes.0.saturating_sub(limit.burst.0));
            saturate(beyond * BYTE / u128::from(limit.rate.0.max(1)))
        };
        Duration(self.limits.iter().map(needed).max().unwrap_or(0))
    }

    /// For each limit, the window from which it is the least, rounded down, and what it allows
    /// there. A high peak rate sends much in the part of a nanosecond that is rounded away, so
    /// [`Self::bytes_in`] would say too little.
    pub(crate) fn knees(&self) -> impl Iterator<Item = (Duration, Size)> {
        let later = self.limits.windows(2).map(|two| Duration(saturate(two[0].meets(two[1]))));
        let windows = std::iter::once(Duration(0)).chain(later);
        windows.zip(&self.limits).map(|(window, limit)| (window, limit.bytes_by(window, 0)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(mbit: u64, burst: u64) -> Limit {
        Limit::new(Rate::mbit(mbit), Size(burst))
    }

    #[test]
    fn a_limit_that_is_never_the_least_is_left_out() {
        let all = [limit(8, 9_000), limit(80, 0), limit(40, 8_000), limit(90, 10), limit(8, 9_500)];
        assert_eq!(Envelope::new(all).limits(), [limit(80, 0), limit(8, 9_000)]);
    }

    #[test]
    fn bytes_and_time_follow_the_lower_limit() {
        let envelope = Envelope::new([limit(80, 1_000), limit(8, 10_000)]);
        for (micros, bytes) in [(0, 1_000), (500, 6_000), (1_000, 11_000), (3_000, 13_000)] {
            assert_eq!(envelope.bytes_in(Duration::micros(micros)), Size(bytes));
            assert_eq!(envelope.time_for(Size(bytes)), Duration::micros(micros));
        }
    }

    #[test]
    fn the_hull_passes_over_a_dent() {
        let points = [(1, 10_000), (2, 10_000), (3, 14_000), (4, 15_000)];
        let hull = Envelope::through(points.map(|(ms, bytes)| (Duration::millis(ms), Size(bytes))));
        assert_eq!(hull.limits(), [limit(80, 0), limit(16, 8_000), limit(8, 11_000)]);
    }

    #[test]
    fn dbind_keeps_its_last_rate_in_the_long_run() {
        let pairs = [(80, 1), (8, 11)].map(|(mbit, ms)| RateInterval {
            rate: Rate::mbit(mbit),
            interval: Duration::millis(ms),
        });
        assert_eq!(Envelope::of_dbind(&pairs).limits(), [limit(80, 0), limit(8, 9_000)]);
    }
}
