//! A whole run: changes and samples at their times, the drain, and the outcome.

use super::layout::Way;
use super::meter::{DETAILED, Gauges};
use super::outcome::{FlowOutcome, GroupOutcome, HopOutcome, LinkOutcome, Outcome, seconds};
use super::plan::Plan;
use super::simulator::Simulator;
use super::{Error, Observer, feedback, schedule};
use ratewire_pipelines::schedule::QueueStatistics;
use ratewire_pipelines::time::{MICROSECOND, SECOND, Time};
use std::ops::Range;

/// What is still queued this long after the end is neither delivered nor dropped.
const LONGEST_DRAIN: Time = 4 * 3_600 * SECOND;

impl Plan {
    /// Runs the network for its duration, and then until what was sent has arrived or is lost.
    pub fn simulate(&self, observer: &mut impl Observer) -> Result<Outcome, Error> {
        self.require_admitted()?;
        let network = &self.layout.network;
        let duration = network.duration.0;
        let changes = schedule::in_order(network).into_iter().map(|(_, change)| change);
        let mut changes = changes.zip(self.revisions()?).peekable();
        let mut simulator = Simulator::new(self)?;
        let mut gauges = Gauges::default();
        let mut now = 0;
        while now < duration {
            let interval = now..duration.min(now + network.sample_interval().0);
            while let Some((change, revision)) =
                changes.next_if(|(change, _)| change.at.0 < interval.end)
            {
                simulator.run_until(change.at.0, observer)?;
                simulator.apply(change.at.0, change, revision)?;
            }
            now = interval.end;
            simulator.run_until(now, observer)?;
            simulator.sample(&interval, &mut gauges);
        }
        observer.progress(duration);
        let mut drain = 100 * MICROSECOND;
        while drain < LONGEST_DRAIN && !simulator.has_drained() {
            simulator.run_until(duration + drain, observer)?;
            drain *= 2;
        }
        Ok(simulator.outcome(gauges))
    }
}

impl Simulator<'_> {
    fn sample(&mut self, interval: &Range<Time>, gauges: &mut Gauges) {
        let now = interval.end;
        for (hosts, flow) in self.flows.iter_mut().zip(&self.plan.layout.flows).take(DETAILED) {
            hosts.meter.sample(interval);
            let mut record = |quantity, value| gauges.record(now, quantity, &flow.name, value);
            hosts.end_systems.gauges(now, &mut record);
        }
        for line in 0..self.lines.len().min(2 * DETAILED) {
            let waiting = self.waiting(line);
            self.lines[line].queue.sample(now, waiting);
        }
        for (index, switch) in self.switches.iter().enumerate().take(DETAILED) {
            let record = |quantity, of: &str, value| gauges.record(now, quantity, of, value);
            feedback::gauges(&self.plan.layout, index, switch.manager(), record);
        }
    }

    fn has_drained(&self) -> bool {
        let is_home = |flow: usize| self.flows[flow].meter.delivered >= self.flows[flow].meter.sent;
        (0..self.flows.len()).all(is_home)
            || self.switches.iter().all(|switch| switch.is_empty())
                && !self.lines.iter().any(|line| line.channel.holds_data())
    }

    /// The flow's queue at each switch.
    fn queues(&self, flow: usize) -> impl Iterator<Item = QueueStatistics> {
        let name = &self.plan.layout.flows[flow].name;
        self.plan.layout.crossings(flow).map(move |(input, _)| {
            let switch = &self.switches[input.switch];
            let leg = switch.switch().legs_of(name).first();
            leg.map(|leg| switch.statistics(leg)).unwrap_or_default()
        })
    }

    fn outcome(&self, gauges: Gauges) -> Outcome {
        let network = &self.plan.layout.network;
        let used = (0..self.lines.len()).filter(|&line| self.lines[line].channel.frames > 0);
        Outcome {
            duration_s: seconds(network.duration.0),
            seed: network.seed,
            packet_hops: self.lines.iter().map(|line| line.channel.frames).sum(),
            flows: (0..self.flows.len()).map(|flow| self.flow_outcome(flow)).collect(),
            groups: used
                .clone()
                .flat_map(|line| self.group_outcomes(Way::from_index(line)))
                .collect(),
            links: used.map(|line| self.link_outcome(Way::from_index(line))).collect(),
            gauges: gauges.all,
            notes: self.notes.clone(),
        }
    }

    fn flow_outcome(&self, index: usize) -> FlowOutcome {
        let (layout, meter) = (&self.plan.layout, &self.flows[index].meter);
        let hop = |(way, queue): (&Way, QueueStatistics)| HopOutcome {
            link: layout.network.links[way.link].name.clone(),
            peak_queue: queue.peak_depth,
            dropped: queue.dropped,
            late: queue.late,
            held: queue.held,
        };
        let hops: Vec<_> =
            layout.flows[index].ways.iter().zip(self.queues(index)).map(hop).collect();
        let queued: u64 = self.queues(index).map(|queue| u64::from(queue.depth)).sum();
        let (promise, delay) = (self.plan.flows[index].promise, meter.delays());
        FlowOutcome {
            name: layout.flows[index].name.clone(),
            throughput_bps: meter.throughput_bps(),
            sent: meter.sent,
            delivered: meter.delivered,
            dropped: meter.sent.saturating_sub(meter.delivered + queued),
            reordered: meter.reordered,
            late: hops.iter().map(|hop| hop.late).sum(),
            held: hops.iter().map(|hop| hop.held).sum(),
            beyond_bound: meter.beyond_bound,
            delay,
            delay_bound_s: meter.loosest_bound().map(seconds),
            jitter_s: meter.jitter().map(seconds),
            jitter_bound_s: promise.map(|promise| seconds(promise.jitter.0)),
            gap: meter.gaps(),
            hops,
            throughput_curve: meter.throughput.clone(),
            delay_curve: meter.distribution(),
        }
    }

    fn group_outcomes(&self, way: Way) -> impl Iterator<Item = GroupOutcome> {
        let (layout, start) = (&self.plan.layout, self.plan.layout.start(way));
        let switch = &self.switches[start.switch];
        switch.switch().groups_of(start.port).map(move |group| {
            let counts = switch.group_statistics(start.port, group);
            GroupOutcome {
                name: group.name.to_string(),
                link: layout.network.links[way.link].name.clone(),
                from: layout.switches[start.switch].name.clone(),
                ceiling_bps: group.ceiling.map(|rate| rate.0),
                sent_bytes: counts.sent_bytes,
                sent: counts.sent,
                dropped: counts.dropped,
                marked: counts.marked,
            }
        })
    }

    fn link_outcome(&self, way: Way) -> LinkOutcome {
        let (layout, line) = (&self.plan.layout, &self.lines[way.index()]);
        LinkOutcome {
            name: layout.network.links[way.link].name.clone(),
            from: layout.switches[layout.start(way).switch].name.clone(),
            to: layout.switches[layout.end(way).switch].name.clone(),
            utilisation: line.busy as f64 / layout.network.duration.0 as f64,
            frames: line.channel.frames,
            lost: line.channel.lost,
            peak_queue: line.queue.peak,
            queue_curve: line.queue.peaks.clone(),
        }
    }
}
