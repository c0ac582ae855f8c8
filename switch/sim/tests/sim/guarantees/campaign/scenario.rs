//! A random port, filled to the edge of what admission takes.

use crate::guarantees::rig::{self, AAL5_BYTES};
use crate::guarantees::source::{BYTE, Rule, time_of};
use rand::Rng;
use rand::seq::IndexedRandom;
use rand_pcg::Pcg64Mcg;
use ratewire_config::{
    Config, ConnectionConfig, Count, Duration, GroupConfig, HrrLevel, HrrShare, Overhead,
    QueueKind, Rate, RateInterval, SchedulerConfig, SchedulerKind, Size, Traffic,
};
use ratewire_control::{Advice, Error, Promise, Switch};
use ratewire_pipelines::Time;
use std::ops::RangeInclusive;

/// The flow of the best-effort flood.
pub const FLOOD: usize = 0;
/// The flood in the port's first group has this flow, and those in the others the next ones.
pub const GROUP_FLOODS: usize = 1_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Medium {
    Frames,
    Trunk,
    Cells,
    /// Frames in, cells out.
    Aal5,
}

pub struct Scenario {
    pub random: Pcg64Mcg,
    pub medium: Medium,
    /// Has no connections.
    pub config: Config,
    /// The time that the largest item takes.
    pub unit: Time,
    /// Flows that have been given out.
    pub flows: usize,
}

/// Even on a log scale.
pub fn spread(random: &mut Pcg64Mcg, range: RangeInclusive<f64>) -> f64 {
    random.random_range(range.start().ln()..=range.end().ln()).exp()
}

impl Scenario {
    pub fn new(mut random: Pcg64Mcg, kind: SchedulerKind) -> Self {
        use Medium::*;
        let medium = *[Frames, Frames, Frames, Trunk, Cells, Cells, Cells, Aal5]
            .choose(&mut random)
            .unwrap();
        let rate = Rate(spread(&mut random, 1e5..=4e11) as u64);
        let longest = *[60, 200, 1514, 1514, 9000].choose(&mut random).unwrap();
        let hold = time_of(53, rate) * random.random_range(0..40);
        let atm = rig::pseudowire(random.random_range(1..=28), hold.min(10_000_000));
        let mut config = match medium {
            Frames | Trunk => {
                rig::config("max_frame: 9000 B", &format!("rate: {rate}, max_frame: {longest} B"))
            }
            Cells => rig::config(&rig::pseudowire(1, 0), &format!("rate: {rate}, {atm}")),
            Aal5 => rig::config("max_frame: 400 B", &format!("rate: {rate}, {atm}")),
        };
        // A NIC gives no time stamps.
        config.ports[0].device = random.random_ratio(1, 4).then(|| "0000:00:01.0".into());
        let port = &mut config.ports[1];
        port.trunk = medium == Trunk;
        // A FIFO that is sized in time would have no room beside the flood.
        port.buffer = (kind == SchedulerKind::Fifo).then_some(4_096);
        let unit = time_of(port.counted(port.max_frame).0, rate);
        port.allowance =
            Duration(if random.random() { 0 } else { unit * random.random_range(1..30) });
        let mut scenario = Self { random, medium, config, unit, flows: FLOOD + 1 };
        scenario.config.ports[1].scheduler = scenario.scheduler(kind);
        if kind != SchedulerKind::Fifo && scenario.random.random() {
            scenario.add_groups();
        }
        scenario
    }

    fn add_groups(&mut self) {
        let (random, port) = (&mut self.random, &mut self.config.ports[1]);
        for index in 0..random.random_range(1..=4) {
            let mut group = GroupConfig::new(format!("g{index}"));
            group.parent =
                port.groups.choose(random).filter(|_| random.random()).map(|it| it.name.clone());
            let part = spread(random, 0.1..=1.2);
            group.ceiling =
                random.random_ratio(5, 6).then_some(Rate((port.rate.0 as f64 * part) as u64));
            group.assured = group.ceiling.filter(|_| random.random()).map(|rate| Rate(rate.0 / 3));
            if port.atm.is_none() && random.random_ratio(1, 4) {
                group.overhead = Some(Overhead(random.random_range(-14..=40)));
                group.count = Count::ALL.choose(random).copied();
            }
            port.groups.push(group);
        }
        if port.atm.is_none() && random.random() {
            port.queue = QueueKind::FqCodel;
        }
    }

    /// A best-effort connection in each group.
    pub fn group_floods(&self) -> Vec<ConnectionConfig> {
        let groups = (GROUP_FLOODS..).zip(&self.config.ports[1].groups);
        let flood = |(flow, group): (usize, &GroupConfig)| ConnectionConfig {
            group: Some(group.name.clone()),
            ..rig::connection(&self.config, flow, None)
        };
        groups.map(flood).collect()
    }

    /// A flow keeps its group, whatever its contract.
    pub fn best_effort(&self, flow: usize) -> ConnectionConfig {
        let groups = &self.config.ports[1].groups;
        let group = groups.get(flow % (groups.len() + 1)).map(|group| group.name.clone());
        ConnectionConfig { group, ..rig::connection(&self.config, flow, None) }
    }

    fn scheduler(&mut self, kind: SchedulerKind) -> SchedulerConfig {
        let Self { random, config, unit, .. } = self;
        let port = &config.ports[1];
        let count = random.random_range(1..=3);
        let first = (*unit as f64 * spread(random, 3.0..=40.0)) as Time;
        match kind {
            SchedulerKind::Rcsp => {
                let margin = port.allowance.0 + port.atm.as_ref().map_or(0, |atm| atm.max_hold().0);
                let budgets = std::iter::successors(Some(first), |last| {
                    Some(last + random.random_range(1..=3 * last))
                });
                SchedulerConfig::Rcsp {
                    levels: budgets.take(count).map(|budget| Duration(budget + margin)).collect(),
                }
            }
            SchedulerKind::StopAndGo => {
                let frames = std::iter::successors(Some(first), |last| {
                    Some(last * random.random_range(2..=3))
                });
                SchedulerConfig::StopAndGo { levels: frames.take(count).map(Duration).collect() }
            }
            SchedulerKind::Hrr => {
                let largest = port.counted(port.max_frame).0;
                let slot = *[largest, largest, 2 * largest, largest / 3].choose(random).unwrap();
                let level = |number| {
                    let slots = random.random_range(3..=14);
                    HrrLevel {
                        slots,
                        to_lower: if number < count { random.random_range(2..slots) } else { 0 },
                    }
                };
                SchedulerConfig::Hrr {
                    slot: Some(Size(slot)),
                    levels: (1..=count).map(level).collect(),
                }
            }
            SchedulerKind::Rounds => SchedulerConfig::Rounds { round: Duration(first) },
            SchedulerKind::RoundRobin | SchedulerKind::Fifo => SchedulerConfig::of(kind),
        }
    }

    /// What a frame of this length counts on the output.
    pub fn counted(&self, length: u64) -> u64 {
        match self.medium {
            Medium::Aal5 => (length + AAL5_BYTES).div_ceil(48) * 53,
            _ => self.config.ports[1].counted(Size(length)).0,
        }
    }

    pub fn longest(&self, connection: &ConnectionConfig) -> u64 {
        let port = &self.config.ports[usize::from(self.medium != Medium::Aal5)];
        connection.max_frame.unwrap_or(port.max_frame).0
    }

    fn traffic(&mut self, largest: u64) -> Traffic {
        let (random, line) = (&mut self.random, self.config.ports[1].rate.0 as f64);
        let rate = Rate((line * spread(random, 0.01..=0.9)) as u64);
        let peak = Rate((rate.0 as f64 * spread(random, 1.1..=30.0)).min(1e12) as u64);
        let burst = Size((largest as f64 * spread(random, 1.0..=12.0)).ceil() as u64);
        let models = if self.medium == Medium::Aal5 { 3 } else { 5 };
        match random.random_range(0..models) {
            0 => Traffic::TokenBucket { rate, burst: None },
            1 => Traffic::TokenBucket { rate, burst: Some(burst) },
            2 => Traffic::DualBucket { rate, burst, peak, peak_burst: None },
            3 => {
                let (xmin, xave) = (time_of(largest, peak), time_of(largest, rate));
                let interval = Duration(random.random_range(xave..12 * xave));
                Traffic::Xmin {
                    xmin: Duration(xmin),
                    xave: Duration(xave),
                    interval,
                    smax: Size(largest),
                }
            }
            _ => {
                let mut pairs =
                    vec![RateInterval { rate: peak, interval: Duration(time_of(burst.0, peak)) }];
                for _ in 0..random.random_range(0..4) {
                    let (last, stretch) = (pairs[pairs.len() - 1], random.random_range(2..=4));
                    let rate = Rate(random.random_range(last.rate.0 / stretch + 1..=last.rate.0));
                    pairs
                        .push(RateInterval { rate, interval: Duration(last.interval.0 * stretch) });
                }
                pairs.retain(|pair| pair.interval <= ratewire_config::limits::TIME);
                Traffic::DBind(pairs)
            }
        }
    }

    fn request(&mut self, flow: usize) -> ConnectionConfig {
        let mut connection = self.best_effort(flow);
        if matches!(self.medium, Medium::Frames | Medium::Trunk) && self.random.random_ratio(1, 3) {
            connection.max_frame =
                Some(Size(self.random.random_range(60..=self.longest(&connection))));
        }
        connection.traffic = Some(self.traffic(self.counted(self.longest(&connection))));
        if self.random.random() {
            connection.delay =
                Some(Duration((self.unit as f64 * spread(&mut self.random, 1.0..=600.0)) as Time));
        }
        if let SchedulerConfig::Hrr { levels, .. } = &self.config.ports[1].scheduler
            && self.medium != Medium::Aal5
            && self.random.random()
        {
            let share = HrrShare {
                level: self.random.random_range(1..=levels.len()),
                slots: self.random.random_range(1..=4),
            };
            (connection.hrr, connection.traffic) = (Some(share), None);
        }
        connection
    }

    /// A random connection that `switch` would admit. One that is refused takes the advice, which
    /// must then be admitted, and which puts the port at its very limit.
    pub fn admissible(&mut self, switch: &mut Switch, flow: usize) -> Option<ConnectionConfig> {
        let mut connection = self.request(flow);
        match switch.test(&connection) {
            Ok(_) => {}
            Err(Error::Refused(refusals)) => {
                let advised = advised(&connection, refusals[0].advice);
                for connection in &advised {
                    assert!(
                        switch.test(connection).is_ok(),
                        "{}, but not so: {connection:?}",
                        refusals[0]
                    );
                }
                // Next to no rate leaves next to nothing to test.
                let least = self.config.ports[1].rate.0 / 1_000;
                connection = advised.choose(&mut self.random)?.clone();
                connection
                    .traffic
                    .as_ref()
                    .is_none_or(|traffic| traffic.sustained_rate().0 > least)
                    .then_some(())?;
            }
            Err(other) => panic!("{other}"),
        }
        Some(connection)
    }

    pub fn rule(&self, connection: &ConnectionConfig, promise: &Promise) -> Rule {
        let largest = self.counted(self.longest(connection));
        connection.traffic.as_ref().map_or_else(
            || {
                let bytes = promise.envelope().sustained().burst.0;
                Rule::Window {
                    bytes,
                    length: (u128::from(bytes) * BYTE).div_ceil(promise.rate.0.into()) as Time,
                }
            },
            |traffic| Rule::of(traffic, largest),
        )
    }
}

/// The connection with each piece of advice.
fn advised(connection: &ConnectionConfig, advice: Advice) -> Vec<ConnectionConfig> {
    let changed = |change: &dyn Fn(&mut ConnectionConfig)| {
        let mut connection = connection.clone();
        change(&mut connection);
        connection
    };
    let slower = advice.largest_rate.map(|largest| {
        changed(&|connection| match &mut connection.traffic {
            Some(Traffic::TokenBucket { rate, .. } | Traffic::DualBucket { rate, .. }) => {
                *rate = largest
            }
            other => panic!("a rate for {other:?}"),
        })
    });
    let smoother = advice.largest_burst.map(|largest| {
        changed(&|connection| match &mut connection.traffic {
            Some(
                Traffic::TokenBucket { burst: Some(burst), .. } | Traffic::DualBucket { burst, .. },
            ) => *burst = largest,
            other => panic!("a burst for {other:?}"),
        })
    });
    let later =
        advice.smallest_delay.map(|delay| changed(&|connection| connection.delay = Some(delay)));
    [slower, smoother, later].into_iter().flatten().collect()
}
