//! Reads a worker's counters in steps so short that forwarding does not notice.
//!
//! The management thread makes room for the answers beforehand, so the worker allocates nothing.

use super::load::Load;
use super::status::{Account, Delay};
use super::worker::Worker;
use hdrhistogram::Histogram;
use ratewire_pipelines::atm::AtmEvents;
use ratewire_pipelines::counters::{DropReason, Ledger, PortCounters};
use ratewire_pipelines::plan::{MAX_LEVELS, PortId, Target};
use ratewire_pipelines::schedule::{GroupId, GroupStatistics, LevelStatistics, QueueStatistics};
use ratewire_pipelines::time::{MICROSECOND, SECOND, Time};
use std::ops::ControlFlow;

const QUEUES_PER_STEP: usize = 32;
/// Upper edges of the exported buckets, in microseconds.
const EDGES: [u64; 16] = [
    10, 25, 50, 100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000,
    500_000, 1_000_000,
];

pub fn seconds(time: Time) -> f64 {
    time as f64 / SECOND as f64
}

pub struct Survey {
    pub load: Load,
    pub ports: Vec<PortReading>,
    pub levels: Vec<LevelReading>,
    /// One for each of `wanted`.
    pub queues: Vec<QueueReading>,
    wanted: Vec<Target>,
    /// One for each of `wanted_groups`.
    pub groups: Vec<GroupStatistics>,
    wanted_groups: Vec<(PortId, GroupId)>,
    has_counters: bool,
    summarised_levels: usize,
}

pub struct QueueReading {
    pub statistics: QueueStatistics,
    pub marked: u64,
    pub summary: Option<Summary>,
}

pub struct PortReading {
    pub id: PortId,
    pub counters: PortCounters,
    pub queued_frames: u64,
    pub queued_cells: u64,
    pub tx_ring_full: u64,
    pub atm_events: Option<AtmEvents>,
    pub next_hop_mac: Option<[u8; 6]>,
    pub hidden_ip: u64,
}

pub struct LevelReading {
    pub port: PortId,
    pub index: usize,
    pub is_best_effort: bool,
    pub statistics: LevelStatistics,
    pub summary: Option<Summary>,
}

impl Survey {
    pub fn new(ports: usize, wanted: Vec<Target>, wanted_groups: Vec<(PortId, GroupId)>) -> Self {
        Self {
            load: Load::default(),
            ports: Vec::with_capacity(ports),
            levels: Vec::with_capacity(ports * (MAX_LEVELS + 1)),
            queues: Vec::with_capacity(wanted.len()),
            wanted,
            groups: Vec::with_capacity(wanted_groups.len()),
            wanted_groups,
            has_counters: false,
            summarised_levels: 0,
        }
    }

    /// Reads all ports' counters, or one histogram, or a few queues or groups.
    pub fn step(&mut self, worker: &mut Worker, _: Time) -> ControlFlow<()> {
        let statistics = |port| worker.engine.port(port).map(|port| port.statistics());
        if !self.has_counters {
            self.read_counters(worker);
        } else if let Some(level) = self.levels.get_mut(self.summarised_levels) {
            if let Some(port) = statistics(level.port) {
                level.statistics = port.levels()[level.index];
                level.summary = port.level_histogram(level.index).map(Summary::of);
            }
            self.summarised_levels += 1;
        } else if self.queues.len() < self.wanted.len() {
            for &Target { port, queue } in
                self.wanted[self.queues.len()..].iter().take(QUEUES_PER_STEP)
            {
                let port = statistics(port);
                let summary = port.and_then(|port| port.queue_histogram(queue)).map(Summary::of);
                let statistics = port.and_then(|port| port.queue(queue)).unwrap_or_default();
                let marked = port.map_or(0, |port| port.marked(queue));
                self.queues.push(QueueReading { statistics, marked, summary });
                if summary.is_some() {
                    break;
                }
            }
        } else if self.groups.len() < self.wanted_groups.len() {
            let wanted = self.wanted_groups[self.groups.len()..].iter().take(QUEUES_PER_STEP);
            let read = |&(port, group): &_| statistics(port)?.group(group);
            self.groups.extend(wanted.map(|group| read(group).unwrap_or_default()));
        } else {
            return ControlFlow::Break(());
        }
        ControlFlow::Continue(())
    }

    /// All at one moment, so that they add up.
    fn read_counters(&mut self, worker: &Worker) {
        self.has_counters = true;
        self.load = worker.load;
        for line in &worker.lines {
            let Some(port) = worker.engine.port(line.id) else { continue };
            let (mut counters, (frames, queued_cells)) = (*port.counters(), port.queued());
            counters.frames.sent -= line.unsent() as u64;
            let queued_frames = frames + line.unsent() as u64;
            let tx_ring_full = line.tx_ring_full;
            self.ports.push(PortReading {
                id: line.id,
                counters,
                queued_frames,
                queued_cells,
                tx_ring_full,
                atm_events: port.atm().map(|atm| *atm.events()),
                next_hop_mac: port.atm().and_then(|atm| atm.next_hop_mac()),
                hidden_ip: port.hidden_ip(),
            });
            let count = port.statistics().levels().len();
            self.levels.extend((0..count).map(|index| LevelReading {
                port: line.id,
                index,
                is_best_effort: index + 1 == count,
                statistics: LevelStatistics::default(),
                summary: None,
            }));
        }
    }
}

pub fn account(ledger: &Ledger, queued: u64) -> Account {
    let Ledger { received, made, sent, consumed, .. } = *ledger;
    let drops =
        DropReason::ALL.iter().map(|&reason| (reason.label().to_string(), ledger.drops(reason)));
    Account { received, made, sent, consumed, queued, drops: drops.collect() }
}

/// What we report of a histogram.
#[derive(Clone, Copy, Debug, Default)]
pub struct Summary {
    samples: u64,
    sum: f64,
    median: Time,
    p99: Time,
    /// Not cumulative.
    buckets: [u64; EDGES.len()],
}

impl Summary {
    fn of(histogram: &Histogram<u64>) -> Self {
        let mut summary = Self { samples: histogram.len(), ..Self::default() };
        let mut below = 0;
        for step in histogram.iter_recorded() {
            let (value, count) = (step.value_iterated_to(), step.count_at_value());
            if below * 2 < summary.samples {
                summary.median = value;
            }
            if below * 100 < summary.samples * 99 {
                summary.p99 = value;
            }
            below += count;
            summary.sum += histogram.median_equivalent(value) as f64 * count as f64;
            let bucket = EDGES.partition_point(|edge| edge * MICROSECOND < value);
            if let Some(bucket) = summary.buckets.get_mut(bucket) {
                *bucket += count;
            }
        }
        summary
    }
}

pub fn delay(max: Time, summary: Option<Summary>) -> Delay {
    let Some(summary) = summary else { return Delay { max_s: seconds(max), ..Delay::default() } };
    // The histogram rounds up, and the maximum is exact.
    let quantile = |value: Time| (summary.samples > 0).then(|| seconds(value.min(max)));
    let cumulative = summary.buckets.iter().scan(0, |sum, count| {
        *sum += count;
        Some(*sum)
    });
    Delay {
        max_s: seconds(max),
        p50_s: quantile(summary.median),
        p99_s: quantile(summary.p99),
        samples: summary.samples,
        sum_s: summary.sum / SECOND as f64,
        buckets: EDGES.iter().map(|edge| seconds(edge * MICROSECOND)).zip(cumulative).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_summary_has_the_quantiles_and_cumulative_buckets() {
        let mut histogram = Histogram::new_with_bounds(1, 100 * SECOND, 2).unwrap();
        for (microseconds, count) in [(20, 50), (300, 49), (2_000_000, 1)] {
            histogram.record_n(microseconds * MICROSECOND, count).unwrap();
        }
        let delay = delay(2 * SECOND, Some(Summary::of(&histogram)));
        let within_a_percent = |value: f64, wanted: f64| (value / wanted - 1.0).abs() < 0.01;
        assert!(within_a_percent(delay.p50_s.unwrap(), 20e-6), "{delay:?}");
        assert!(within_a_percent(delay.p99_s.unwrap(), 300e-6), "{delay:?}");
        assert!(within_a_percent(delay.sum_s, 2.0157), "{delay:?}");
        let counts: Vec<u64> = delay.buckets.iter().map(|bucket| bucket.1).collect();
        assert_eq!(counts[..7], [0, 50, 50, 50, 50, 99, 99]);
        assert_eq!((delay.buckets[15], delay.samples), ((1.0, 99), 100));
    }
}
