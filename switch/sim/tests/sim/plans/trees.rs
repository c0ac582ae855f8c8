//! Random trees, sizes and loads: every rate is that of the reference, no ceiling is exceeded by more than its stated
//! burst, and the line never idles while someone may send.
//!
//! `TREES=2000` sets their number, and `TREES_SEED` the first seed.

use super::reference::{Node, allocate};
use crate::guarantees::rig;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use ratewire_config::{Config, Duration, GroupConfig, QueueKind, Rate, Size};
use ratewire_pipelines::Time;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::time::SECOND;
use ratewire_sim::VirtualSwitch;
use std::collections::HashMap;

const IN_CI: u64 = 24;
/// Here small frames wait behind a sibling's large ones in a starved group, which CoDel must not take for congestion.
const STARVED: [u64; 3] = [484, 735, 1246];
const OUT: PortId = PortId(1);
/// The line's time for so many largest items is measured, after a fifth as long in which queues and buckets fill.
const MEASURED_ITEMS: f64 = 40_000.0;
/// A connection that always has more is kept at this depth.
const BACKLOG: usize = 3;

/// Rates are parts of the line.
pub fn random_tree(seed: u64) -> Vec<Node> {
    fn grow(random: &mut Pcg64Mcg, count: &mut usize, depth: usize, part: f64) -> Node {
        *count += 1;
        let mut node = Node { name: format!("n{count}"), ..Node::default() };
        node.ceiling = random.random_bool(0.5).then(|| part * random.random_range(0.3..2.0));
        if random.random_bool(0.5) {
            node.assured = (part * random.random_range(0.05..1.5)).min(node.ceiling.unwrap_or(2.0));
        }
        if depth > 0 {
            let width =
                if depth > 2 { random.random_range(1..=2) } else { random.random_range(1..=4) };
            let (part, deep) = (part / f64::from(width).sqrt(), random.random_range(0..width));
            for child in 0..width {
                let below =
                    if child == deep { depth - 1 } else { random.random_range(0..depth.min(2)) };
                node.children.push(grow(random, count, below, part));
            }
        } else if random.random_bool(0.4) {
            node.offered = Some(part * random.random_range(0.05..0.8));
        }
        node
    }
    let (mut random, mut count) = (Pcg64Mcg::seed_from_u64(seed), 0);
    let width = random.random_range(1..=4);
    let mut subtree = |_| {
        let depth = *[0, 1, 1, 2, 3, 9].choose(&mut random).unwrap();
        grow(&mut random, &mut count, depth, 1.0 / f64::from(width))
    };
    (0..width).map(&mut subtree).collect()
}

/// A ceiling as an observer on the wire models it: a line with a backlog in bytes.
struct Bucket {
    name: String,
    bytes_per_ns: f64,
    burst: f64,
    backlog: (Time, f64),
}

impl Bucket {
    fn at(&self, time: Time) -> f64 {
        (self.backlog.1 - (time - self.backlog.0) as f64 * self.bytes_per_ns).max(0.0)
    }
}

struct Source {
    /// Its own name, and those of the groups above it.
    path: Vec<String>,
    buckets: Vec<usize>,
    /// In bytes a nanosecond, with when it next sends.
    offered: Option<(f64, f64)>,
    lengths: [u64; 2],
}

struct Case {
    random: Pcg64Mcg,
    config: Config,
    sources: Vec<Source>,
}

impl Case {
    fn new(seed: u64, tree: &[Node]) -> Self {
        let mut random = Pcg64Mcg::seed_from_u64(!seed);
        let kind =
            ["round_robin", "rcsp", "hrr", "stop_and_go", "rounds"].choose(&mut random).unwrap();
        let has_cells = random.random_ratio(1, 4);
        let rate = 10f64.powf(random.random_range(6.7..if has_cells { 7.3 } else { 8.6 }));
        let settings = format!("rate: {}, scheduler: {{type: {kind}}}", Rate(rate as u64));
        let config = if has_cells { rig::cells(&settings) } else { rig::frames(&settings) };
        let mut case = Self { random, config, sources: Vec::new() };
        tree.iter().for_each(|node| case.add(node, &[]));
        case
    }

    fn add(&mut self, node: &Node, above: &[String]) {
        let line = self.config.ports[1].rate.0 as f64;
        let rate = |part: f64| Rate((part * line) as u64);
        let assured = Some(rate(node.assured)).filter(|rate| rate.0 >= 1_000);
        let ceiling = node.ceiling.map(|part| rate(part).max(Rate(1_000)));
        let path = [std::slice::from_ref(&node.name), above].concat();
        if !node.children.is_empty() {
            let mut group = GroupConfig::new(&node.name);
            (group.parent, group.assured, group.ceiling) =
                (above.first().cloned(), assured, ceiling);
            self.config.ports[1].groups.push(group);
            return node.children.iter().for_each(|child| self.add(child, &path));
        }
        let mut connection = rig::connection(&self.config, self.sources.len(), None);
        (connection.group, connection.assured, connection.ceiling) =
            (above.first().cloned(), assured, ceiling);
        let is_by_flow = self.config.ports[1].atm.is_none() && self.random.random();
        connection.queue = is_by_flow.then_some(QueueKind::FqCodel);
        self.config.connections.push(connection);
        let lengths = *[[1514, 1514], [60, 1514], [60, 1514], [200, 200], [700, 900]]
            .choose(&mut self.random)
            .unwrap();
        let offered = node.offered.map(|part| (part * line / 8e9, 0.0));
        self.sources.push(Source { path, buckets: Vec::new(), offered, lengths });
    }

    /// Every ceiling, with the burst that the switch states for it.
    fn buckets(&mut self, switch: &ratewire_control::Switch) -> Vec<Bucket> {
        let bucket = |name: &str, ceiling: Option<Rate>, burst: Option<Size>| {
            let (bytes_per_ns, burst) = (ceiling?.0 as f64 / 8e9, burst?.0 as f64);
            Some(Bucket { name: name.into(), bytes_per_ns, burst, backlog: (0, 0.0) })
        };
        let of_groups =
            switch.groups_of(OUT).map(|it| bucket(&it.name, it.ceiling, switch.burst_of(OUT, it)));
        let of_legs = switch.legs().zip(&self.sources);
        let of_legs = of_legs
            .map(|(leg, it)| bucket(&it.path[0], leg.grant.ceiling(), switch.plan_burst(leg)));
        let buckets: Vec<_> = of_groups.chain(of_legs).flatten().collect();
        for source in &mut self.sources {
            source.buckets =
                (0..buckets.len()).filter(|&it| source.path.contains(&buckets[it].name)).collect();
        }
        buckets
    }

    /// Gives the bytes that it counts.
    fn send(&mut self, switch: &mut VirtualSwitch, now: Time, flow: usize) -> f64 {
        let ([least, most], port) = (self.sources[flow].lengths, &self.config.ports[1]);
        let length = self.random.random_range(least..=most);
        let packet =
            if port.atm.is_some() { rig::cell(flow, 0) } else { rig::frame(flow, 0, length) };
        switch.receive(now, PortId(0), packet);
        port.counted(Size(length)).0 as f64
    }

    /// The part of the line that each node gets in `measured`.
    fn run(&mut self, measured: std::ops::Range<Time>) -> HashMap<String, f64> {
        let mut switch = VirtualSwitch::new(&self.config).unwrap();
        let mut buckets = self.buckets(switch.switch());
        let (port, legs) =
            (self.config.ports[1].clone(), switch.switch().legs().cloned().collect::<Vec<_>>());
        let largest = port.counted(port.max_frame).0 as f64;
        let (mut bytes, mut line_free_at, mut sent) = (vec![0.0; legs.len()], 0, Vec::new());
        for flow in
            (0..legs.len()).filter(|&it| self.sources[it].offered.is_none()).collect::<Vec<_>>()
        {
            (0..BACKLOG).for_each(|_| _ = self.send(&mut switch, 0, flow));
        }
        loop {
            let sending = self
                .sources
                .iter()
                .enumerate()
                .filter_map(|(flow, it)| Some((it.offered?.1 as Time, flow)))
                .min();
            let wake = switch.next_wake().unwrap_or(Time::MAX);
            let now = sending.map_or(wake, |(time, _)| time.min(wake));
            if now >= measured.end {
                break;
            }
            // Nothing has happened since the last event, so what waits now has waited through the idle time.
            let waiting = legs.iter().zip(&self.sources).filter(|_| now > line_free_at + 1);
            for (leg, source) in waiting.filter(|(leg, _)| switch.statistics(leg).depth > 0) {
                let is_full =
                    |&index: &usize| buckets[index].at(now) >= buckets[index].burst - largest - 2.0;
                assert!(
                    source.buckets.iter().any(is_full),
                    "{} waits at {now} ns on an idle line",
                    leg.name
                );
            }
            if let Some((_, flow)) = sending.filter(|&(time, _)| time == now) {
                let size = self.send(&mut switch, now, flow);
                self.sources[flow]
                    .offered
                    .iter_mut()
                    .for_each(|(rate, next)| *next += size / *rate);
            }
            switch.transmit(now, |_, packet, start, end| sent.push((packet, start, end)));
            line_free_at = line_free_at.max(now.saturating_sub(1));
            for (packet, start, end) in sent.drain(..) {
                let flow = rig::flow_of(&packet, port.atm.is_some());
                let size = port.counted(Size(packet.0.len() as u64)).0 as f64;
                for &index in &self.sources[flow].buckets {
                    let bucket = &mut buckets[index];
                    bucket.backlog = (start, bucket.at(start) + size);
                    assert!(
                        bucket.backlog.1 <= bucket.burst + 1.0,
                        "{} is {:?} ahead",
                        bucket.name,
                        bucket.backlog
                    );
                }
                bytes[flow] += if measured.contains(&start) { size } else { 0.0 };
                line_free_at = end;
                if self.sources[flow].offered.is_none() {
                    self.send(&mut switch, now, flow);
                }
            }
        }
        assert_eq!(switch.unaccounted(), (0, 0));
        let line = port.rate.0 as f64 / 8e9 * (measured.end - measured.start) as f64;
        let mut parts = HashMap::new();
        for (source, bytes) in self.sources.iter().zip(bytes) {
            source
                .path
                .iter()
                .for_each(|name| *parts.entry(name.clone()).or_default() += bytes / line);
        }
        parts
    }
}

#[test]
fn random_trees_give_the_rates_of_the_reference_within_their_ceilings_on_a_line_that_never_idles() {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let (first, count) = (setting("TREES_SEED").unwrap_or(0), setting("TREES").unwrap_or(IN_CI));
    let (mut worst, mut rates, mut deepest) = (0f64, 0, 0);
    for seed in (first..first + count).chain(STARVED.into_iter().filter(|_| count == IN_CI)) {
        let tree = random_tree(seed);
        let mut case = Case::new(seed, &tree);
        let port = &case.config.ports[1];
        let item = port.counted(port.max_frame).bits() as f64 / port.rate.0 as f64;
        let length = (MEASURED_ITEMS * item * SECOND as f64) as Time;
        let start = (length / 5).max(Duration::millis(400).0);
        let found = case.run(start..start + length);
        deepest = case.sources.iter().map(|it| it.path.len() - 1).fold(deepest, usize::max);
        for (name, expected) in allocate(1.0, &tree) {
            // A window cannot tell rates apart that differ by a few items in all.
            let (error, few) = ((found[&name] - expected).abs(), 6.0 / MEASURED_ITEMS);
            let is_near = error <= (0.01 * expected).max(few);
            assert!(is_near, "seed {seed}: {name} has {} of {expected}", found[&name]);
            worst = worst.max(if 0.01 * expected > few { error / expected } else { 0.0 });
            rates += 1;
        }
    }
    println!("{rates} rates, within {:.2}%, in trees up to {deepest} deep", 100.0 * worst);
    assert!(count < IN_CI || deepest >= 8);
}
