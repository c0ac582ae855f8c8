//! Contracts as their definitions state them, apart from the switch's envelopes and regulators.

use ratewire_config::{Rate, RateInterval, Size, Traffic};
use ratewire_pipelines::Time;

/// A byte, as a rate times a time.
pub const BYTE: u128 = 8_000_000_000;

/// Rounded up.
pub fn time_of(bytes: u64, rate: Rate) -> Time {
    (u128::from(bytes) * BYTE).div_ceil(rate.0.into()) as Time
}

#[derive(Clone, Debug, PartialEq)]
pub struct Bucket {
    rate: u128,
    depth: u128,
    tokens: u128,
    at: Time,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Rule {
    Buckets(Vec<Bucket>),
    Xmin {
        xmin: Time,
        count: usize,
        interval: Time,
    },
    /// The pairs joined by straight lines and repeated, plus one packet of `largest` bytes.
    DBind {
        pairs: Vec<RateInterval>,
        largest: u64,
    },
    /// At most `bytes` in any window of `length` that leaves out its end.
    Window {
        bytes: u64,
        length: Time,
    },
}

/// Sends each packet as soon as its rule lets it.
#[derive(Clone, Debug)]
pub struct Greedy {
    rule: Rule,
    sent: Vec<(Time, u64)>,
}

impl Rule {
    pub fn buckets(limits: &[(Rate, Size)]) -> Self {
        let bucket = |&(rate, burst): &(Rate, Size)| {
            let depth = u128::from(burst.0) * BYTE;
            Bucket { rate: rate.0.into(), depth, tokens: depth, at: 0 }
        };
        Self::Buckets(limits.iter().map(bucket).collect())
    }

    pub fn of(traffic: &Traffic, largest: u64) -> Self {
        let one = Size(largest);
        match *traffic {
            Traffic::TokenBucket { rate, burst } => Self::buckets(&[(rate, burst.unwrap_or(one))]),
            Traffic::DualBucket { rate, burst, peak, peak_burst } => {
                Self::buckets(&[(rate, burst), (peak, peak_burst.unwrap_or(one))])
            }
            Traffic::Xmin { xmin, xave, interval, .. } => Self::Xmin {
                xmin: xmin.0,
                count: interval.0.div_ceil(xave.0) as usize,
                interval: interval.0,
            },
            Traffic::DBind(ref pairs) => Self::DBind { pairs: pairs.clone(), largest },
        }
    }
}

/// The shortest window in which D-BIND pairs allow `bytes`.
fn dbind_window(pairs: &[RateInterval], bytes: u64) -> Time {
    let volume = |pair: &RateInterval| pair.rate.0 as f64 * pair.interval.0 as f64 / BYTE as f64;
    let last = pairs.last().unwrap();
    let periods = (bytes as f64 / volume(last)).floor();
    let (rest, mut before) = (bytes as f64 - periods * volume(last), (0.0, 0.0));
    for pair in pairs {
        let point = (pair.interval.0 as f64, volume(pair));
        if point.1 >= rest {
            let within = before.0 + (point.0 - before.0) * (rest - before.1) / (point.1 - before.1);
            return (periods * last.interval.0 as f64 + within).ceil() as Time;
        }
        before = point;
    }
    (periods as Time + 1) * last.interval.0
}

impl Greedy {
    pub fn new(rule: Rule) -> Self {
        Self { rule, sent: Vec::new() }
    }

    /// The time of a packet of `size` counted bytes that is ready at `ready`.
    pub fn send(&mut self, ready: Time, size: u64) -> Time {
        let time = self.earliest(ready, size);
        if let Rule::Buckets(buckets) = &mut self.rule {
            for bucket in buckets {
                let filled = bucket.tokens + bucket.rate * u128::from(time - bucket.at);
                (bucket.tokens, bucket.at) =
                    (filled.min(bucket.depth) - u128::from(size) * BYTE, time);
            }
        }
        self.sent.push((time, size));
        time
    }

    /// The same, without sending it.
    pub fn earliest(&self, ready: Time, size: u64) -> Time {
        let ready = self.sent.last().map_or(ready, |&(last, _)| ready.max(last));
        let over_history = |window_for: &dyn Fn(u64) -> Time| {
            let totals = self.sent.iter().rev().scan(size, |total, &(at, bytes)| {
                *total += bytes;
                Some(at + window_for(*total))
            });
            totals.fold(ready, Time::max)
        };
        match &self.rule {
            Rule::Buckets(buckets) => {
                let needs = u128::from(size) * BYTE;
                let filled = |bucket: &Bucket| {
                    bucket.at + needs.saturating_sub(bucket.tokens).div_ceil(bucket.rate) as Time
                };
                buckets.iter().map(filled).fold(ready, Time::max)
            }
            &Rule::Xmin { xmin, count, interval } => {
                let after = |back: usize, gap: Time| {
                    self.sent.len().checked_sub(back).map_or(0, |index| self.sent[index].0 + gap)
                };
                ready.max(after(1, xmin)).max(after(count, interval))
            }
            Rule::DBind { pairs, largest } => {
                over_history(&|total| dbind_window(pairs, total.saturating_sub(*largest)))
            }
            &Rule::Window { bytes, length } => over_history(&|total| (total - 1) / bytes * length),
        }
    }
}
