//! What is measured while a network runs.

use super::frames::Stamp;
use super::outcome::{Curve, Delays, Gauge, Span, seconds};
use hdrhistogram::Histogram;
use ratewire_pipelines::time::{NEVER, Time};
use std::collections::HashMap;
use std::ops::Range;

/// Only so many flows and links keep curves and a histogram, which bounds a run's memory.
pub const DETAILED: usize = 256;

/// The least and the greatest of some times.
struct Extremes(Time, Time);

impl Extremes {
    const NONE: Self = Self(NEVER, 0);

    #[inline]
    fn add(&mut self, time: Time) {
        *self = Self(self.0.min(time), self.1.max(time));
    }

    fn span(&self) -> Option<Span> {
        (self.0 <= self.1).then(|| Span { min_s: seconds(self.0), max_s: seconds(self.1) })
    }
}

pub(super) struct FlowMeter {
    pub sent: u64,
    pub delivered: u64,
    pub reordered: u64,
    pub beyond_bound: u64,
    pub throughput: Curve,
    bound: Time,
    /// What was sent before this time may also have met the contract before, and has this bound.
    former: (Time, Time),
    loosest_bound: Option<Time>,
    last_fifth: Range<Time>,
    bytes_in_last_fifth: u64,
    bytes_in_sample: u64,
    next_sequence: u32,
    /// The highest sequence number delivered, and when the last stamped packet came.
    latest: Option<(u32, Time)>,
    stamped: u64,
    delay_sum: u128,
    delays: Extremes,
    gaps: Extremes,
    histogram: Option<Histogram<u64>>,
}

impl FlowMeter {
    pub fn new(duration: Time, bound: Option<Time>, is_detailed: bool) -> Self {
        Self {
            sent: 0,
            delivered: 0,
            reordered: 0,
            beyond_bound: 0,
            throughput: Curve::new(),
            bound: bound.unwrap_or(NEVER),
            former: (0, 0),
            loosest_bound: bound,
            last_fifth: duration - duration / 5..duration,
            bytes_in_last_fifth: 0,
            bytes_in_sample: 0,
            next_sequence: 0,
            latest: None,
            stamped: 0,
            delay_sum: 0,
            delays: Extremes::NONE,
            gaps: Extremes::NONE,
            histogram: is_detailed.then(|| Histogram::new(2).ok()).flatten(),
        }
    }

    pub fn begin_change(&mut self, bound: Option<Time>) {
        self.loosest_bound = self.loosest_bound.max(bound);
        let still_former = if self.former.0 == NEVER { self.former.1 } else { 0 };
        let before = std::mem::replace(&mut self.bound, bound.unwrap_or(NEVER));
        self.former = (NEVER, before.max(self.bound).max(still_former));
    }

    pub fn end_change(&mut self, now: Time) {
        self.former.0 = now;
    }

    pub fn loosest_bound(&self) -> Option<Time> {
        self.loosest_bound
    }

    #[inline]
    pub fn stamp(&mut self, now: Time) -> Stamp {
        let sequence = self.next_sequence;
        self.next_sequence = sequence.wrapping_add(1);
        Stamp { sent: now, sequence }
    }

    /// RM cells bear no stamp.
    #[inline]
    pub fn deliver(&mut self, now: Time, counted: u32, stamp: Option<Stamp>) {
        self.delivered += 1;
        self.bytes_in_sample += u64::from(counted);
        if self.last_fifth.contains(&now) {
            self.bytes_in_last_fifth += u64::from(counted);
        }
        let Some(Stamp { sent, mut sequence }) = stamp else { return };
        let delay = now.saturating_sub(sent);
        self.stamped += 1;
        self.delay_sum += u128::from(delay);
        self.delays.add(delay);
        let bound = if sent < self.former.0 { self.former.1 } else { self.bound };
        self.beyond_bound += u64::from(delay > bound);
        if let Some(histogram) = &mut self.histogram {
            // It grows as needed, so recording cannot fail.
            let _ = histogram.record(delay);
        }
        if let Some((highest, before)) = self.latest {
            self.gaps.add(now - before);
            if sequence.wrapping_sub(highest).cast_signed() < 0 {
                self.reordered += 1;
                sequence = highest;
            }
        }
        self.latest = Some((sequence, now));
    }

    pub fn sample(&mut self, interval: &Range<Time>) {
        let bytes = std::mem::take(&mut self.bytes_in_sample);
        self.throughput.push((seconds(interval.end), bits_per_second(bytes, interval)));
    }

    pub fn throughput_bps(&self) -> f64 {
        bits_per_second(self.bytes_in_last_fifth, &self.last_fifth)
    }

    pub fn jitter(&self) -> Option<Time> {
        self.delays.1.checked_sub(self.delays.0)
    }

    pub fn gaps(&self) -> Option<Span> {
        self.gaps.span()
    }

    pub fn delays(&self) -> Option<Delays> {
        let Span { min_s, max_s } = self.delays.span()?;
        Some(Delays {
            min_s,
            mean_s: seconds((self.delay_sum / u128::from(self.stamped)) as Time),
            p99_s: self.quantile(0.99),
            max_s,
        })
    }

    /// Delays, each with the fraction of packets that took no longer.
    pub fn distribution(&self) -> Curve {
        const STEP: f64 = 0.005;
        let Some(histogram) = &self.histogram else { return Curve::new() };
        let mut curve: Curve =
            self.delays.span().map(|span| (span.min_s, 0.0)).into_iter().collect();
        for recorded in histogram.iter_recorded() {
            let fraction = recorded.quantile();
            if fraction >= 1.0 || curve.last().is_some_and(|last| fraction >= last.1 + STEP) {
                curve.push((self.measured(recorded.value_iterated_to()), fraction));
            }
        }
        curve
    }

    /// The histogram rounds up, but never beyond a delay that did occur.
    fn measured(&self, rounded: Time) -> f64 {
        seconds(rounded.min(self.delays.1))
    }

    fn quantile(&self, fraction: f64) -> Option<f64> {
        let histogram = self.histogram.as_ref().filter(|histogram| !histogram.is_empty())?;
        Some(self.measured(histogram.value_at_quantile(fraction)))
    }
}

fn bits_per_second(bytes: u64, interval: &Range<Time>) -> f64 {
    bytes as f64 * 8e9 / (interval.end - interval.start) as f64
}

/// The queue at the start of one direction of a link.
#[derive(Default)]
pub(super) struct QueueMeter {
    pub peak: u64,
    pub peaks: Curve,
    peak_in_sample: u64,
}

impl QueueMeter {
    #[inline]
    pub fn observe(&mut self, depth: u64) {
        self.peak = self.peak.max(depth);
        self.peak_in_sample = self.peak_in_sample.max(depth);
    }

    pub fn sample(&mut self, now: Time, depth: u64) {
        let peak = std::mem::replace(&mut self.peak_in_sample, depth);
        self.peaks.push((seconds(now), peak as f64));
    }
}

/// The readings of end systems and switches, in the order of their first appearance.
#[derive(Default)]
pub(super) struct Gauges {
    pub all: Vec<Gauge>,
    index: HashMap<(&'static str, String), usize>,
}

impl Gauges {
    pub fn record(&mut self, now: Time, quantity: &'static str, of: &str, value: f64) {
        let index = *self.index.entry((quantity, of.into())).or_insert_with(|| {
            self.all.push(Gauge { quantity, of: of.into(), last: value, curve: Curve::new() });
            self.all.len() - 1
        });
        self.all[index].last = value;
        self.all[index].curve.push((seconds(now), value));
    }
}
