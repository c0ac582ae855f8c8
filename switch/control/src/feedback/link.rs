//! A link that gives out shares: measures its classes through each interval, and advertises the result.

use super::share::{self, ClassLoad, ClassShare};
use super::window::{self, Side};
use ratewire_config::feedback::{DEFAULT_CLASS, MAX_ROUTE, SharesPortConfig};
use ratewire_pipelines::shares::{LinkPlan, SharesReport};
use ratewire_pipelines::time::{SECOND, Time};
use ratewire_pipelines::wire::control::{Advert, ClassId, LinkId};

/// Reports in one interval. Each also passes on the control packets that have arrived.
pub const TICKS: u64 = 32;
/// The first ticks are not measured: the new shares are still on their way to the flows.
const SETTLED: u64 = 8;
const PEAK: u64 = (SETTLED + TICKS) / 2;
/// Shares are sent three times, so that a lost packet seldom costs an interval.
const ADVERTISED: [u64; 3] = [0, 3, 16];
/// Frames that chance leaves in the queue. One more is allowed for each flow.
const USUAL_BACKLOG: f64 = 8.0;

pub struct Class {
    pub name: String,
    id: ClassId,
    rising: Side,
    falling: Side,
    pub load: ClassLoad,
    pub share: ClassShare,
}

pub struct Link {
    id: LinkId,
    interval: Time,
    frame_bits: f64,
    guarantees: Vec<f64>,
    /// The default class first.
    pub classes: Vec<Class>,
    tick: Option<u64>,
    sequence: u32,
}

impl Link {
    /// `frame_bits` is what the port's longest frame counts.
    pub fn new(config: &SharesPortConfig, frame_bits: u64) -> Self {
        let mut link = Self {
            id: LinkId::named(&config.link),
            interval: config.interval.nanos(),
            frame_bits: frame_bits as f64,
            guarantees: Vec::new(),
            classes: Vec::new(),
            tick: None,
            sequence: 0,
        };
        link.set_guarantees(config);
        link
    }

    /// They hold from the next interval. A class that stays keeps what has been measured of it, and a new one starts
    /// with the default class's share, which its flows have had so far.
    pub fn set_guarantees(&mut self, config: &SharesPortConfig) {
        let share = self.classes.first().map(|class| class.share).unwrap_or_default();
        let mut old = std::mem::take(&mut self.classes);
        let class = |name: &str| match old.iter().position(|class| class.name == name) {
            Some(index) => old.swap_remove(index),
            None => Class {
                name: name.into(),
                id: ClassId::named(name),
                rising: Side::default(),
                falling: Side::default(),
                load: ClassLoad::default(),
                share,
            },
        };
        let names =
            std::iter::once(DEFAULT_CLASS).chain(config.guarantees.keys().map(String::as_str));
        self.classes = names.map(class).collect();
        self.guarantees = config.guarantees.values().map(|rate| rate.bps() as f64).collect();
    }

    pub fn plan(&self, hold: u32) -> LinkPlan {
        LinkPlan {
            link: self.id,
            hold,
            classes: self.classes.iter().map(|class| class.id).collect(),
        }
    }

    /// What the scheduler serves out of turn. The default class has only what is left.
    pub fn assured_rates(&self) -> Vec<u64> {
        std::iter::once(0).chain(self.guarantees.iter().map(|&rate| rate as u64)).collect()
    }

    pub fn id(&self) -> LinkId {
        self.id
    }

    /// Takes in the next report, and gives the shares if it is time to send them.
    pub fn tick(&mut self, now: Time, capacity: u64, report: &SharesReport) -> Option<Advert> {
        let tick = self.tick.map_or(0, |tick| tick + 1);
        if tick > SETTLED {
            for (class, counters) in self.classes.iter_mut().zip(&report.classes) {
                let side = if tick <= PEAK { &mut class.rising } else { &mut class.falling };
                side.extend(counters, now.saturating_sub(report.since));
            }
        }
        let tick = *self.tick.insert(tick % TICKS);
        if tick == 0 {
            self.update(capacity as f64, report.backlog as f64 * 8.0);
        }
        ADVERTISED.contains(&tick).then(|| self.advert())
    }

    fn update(&mut self, capacity: f64, backlog_bits: f64) {
        for class in &mut self.classes {
            class.load = window::load(
                &std::mem::take(&mut class.rising),
                &std::mem::take(&mut class.falling),
            );
        }
        let loads: Vec<_> = self.classes.iter().map(|class| class.load).collect();
        let seconds = self.interval as f64 / SECOND as f64;
        let flows: f64 = loads.iter().map(|load| load.flows).sum();
        let standing = (backlog_bits - (USUAL_BACKLOG + flows) * self.frame_bits).max(0.0);
        let capacity = capacity - (standing / seconds).min(capacity / 2.0);
        // A frame an interval keeps a flow in sight of the links, and bounds how long it waits for a better quota.
        let least = self.frame_bits / seconds;
        let shares = share::shares(&share::guarantees(capacity, &self.guarantees), &loads);
        for (class, share) in self.classes.iter_mut().zip(shares) {
            class.share = ClassShare {
                share: share.share.max(least.min(capacity / flows.max(1.0))),
                ..share
            };
        }
    }

    fn advert(&mut self) -> Advert {
        self.sequence = self.sequence.wrapping_add(1);
        Advert {
            link: self.id,
            sequence: self.sequence,
            hops_left: MAX_ROUTE as u8,
            interval: self.interval,
            shares: self
                .classes
                .iter()
                .map(|class| (class.id, class.share.share.round() as u64))
                .collect(),
        }
    }
}
