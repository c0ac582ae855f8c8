//! Promises through ceilings. Each ceiling stands for a FIFO line of its rate beyond the port.
//!
//! Best effort is let into such a line only while its backlog is within the ceiling's tolerance. Guaranteed items are
//! never held for it, so the longest wait there is that tolerance, one item, and all that the contracts below the ceiling
//! can bring at once. A promise covers the port's own queueing, and that wait at each ceiling above the connection.

use super::grant::Offer;
use super::groups::{Group, Groups};
use super::line::Line;
use super::refusal::Shortfall;
use crate::envelope::BYTE;
use ratewire_config::{Duration, Rate};
use ratewire_pipelines::Time;
use ratewire_pipelines::plan::{RESOLUTION, Regulator};
use ratewire_pipelines::schedule::GroupId;
use std::collections::BTreeMap;

/// Stands for a wait without a bound. Sums of it do not overflow.
pub(super) const UNBOUNDED: Time = 1 << 56;
/// Without a `delay`, a promise leaves room at each ceiling for this many largest items of other connections,
const SPARE_ITEMS: u64 = 16;
/// or for this many bytes, if that is more.
const SPARE_BYTES: u64 = 8_000;

/// A connection's place under one or more ceilings.
#[derive(Clone, Copy, Debug)]
pub(super) struct Passage {
    pub group: GroupId,
    /// From arrival to the end of the last line.
    pub promise: Time,
}

/// What contracts let go, as one token bucket. The burst is in the unit of a rate times a time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Load {
    burst: u128,
    rate: u64,
}

#[derive(Clone, Debug, Default)]
struct Promised {
    /// By level, of all that is below the group. Empty unless the group has a ceiling and a promise.
    loads: Vec<Load>,
    /// The group's own connections, by level and by the queueing that their promises cover.
    covered: BTreeMap<(usize, Time), usize>,
}

/// The time that the tightest promise has to spare, and its group.
type Slack = (i128, GroupId);
const NO_PROMISE: Slack = (i128::MAX, GroupId::PORT);

/// What one port has promised through its groups.
#[derive(Clone, Debug, Default)]
pub(super) struct Bottlenecks {
    /// By group. Empty until there has been a promise.
    promised: Vec<Promised>,
    count: usize,
}

/// For one value of the port's queueing: by group, the slack that is left on entering it, before its own ceiling.
#[derive(Clone, Debug)]
pub(super) struct Slacks {
    pub queueing: Vec<Time>,
    below: Vec<Slack>,
}

/// A port's groups, with the longest that each of its levels queues.
#[derive(Clone, Copy)]
pub(super) struct Setting<'a> {
    pub groups: &'a Groups,
    pub line: &'a Line,
    pub queueing: &'a [Time],
}

/// Rounds up by at most a sixteenth, so that most new connections leave the figure as it was.
pub(super) fn coarse(time: Time) -> Time {
    time.next_multiple_of(1 << time.max(1).ilog2().saturating_sub(4))
}

impl Passage {
    /// The queueing that the promise covers: at the port, and at the ceilings.
    fn covered(self, offer: &Offer, line: &Line) -> Time {
        self.promise.saturating_sub(offer.wait + line.margin)
    }
}

impl Load {
    /// What leaves the offer's regulator, as the group counts it. The port's queueing then bunches it further.
    fn of(offer: &Offer, group: &Group, line: &Line) -> Self {
        let (contract, sustained) = (&offer.contract, offer.contract.envelope.sustained());
        let loaded = |amount| line.loaded(amount, contract.per_item);
        let (burst, rate, bunching) = match offer.regulator {
            // Any window can hold the end of one frame and the start of the next, and credit may carry.
            Regulator::Frames { quantum, .. } => {
                (loaded(2 * u64::from(quantum) + contract.largest), offer.line_rate.0 + 1, 0)
            }
            _ => (loaded(sustained.burst.0), loaded(sustained.rate.0), offer.wait + RESOLUTION),
        };
        let (more, of) = group.scope.inflation;
        let inflated = |amount: u128| (amount * u128::from(more)).div_ceil(of.into());
        let burst = u128::from(burst) * BYTE + u128::from(rate) * u128::from(bunching);
        Self { burst: inflated(burst), rate: inflated(rate.into()) as u64 }
    }
}

impl Setting<'_> {
    /// A level's queueing at the port. The item before it there may still be on its way to the first ceiling.
    fn at_port(&self, level: usize) -> Time {
        self.queueing[level] + self.line.time_of(self.line.blocking().into())
    }
}

/// What a promise without a `delay` adds to the port's.
pub(super) fn usual_wait(groups: &Groups, line: &Line, offer: &Offer, id: GroupId) -> Time {
    let at_ceiling = |group: &Group| {
        let rate = group.ceiling?;
        let spare = (SPARE_ITEMS * group.scope.largest).max(SPARE_BYTES);
        let bytes = Load::of(offer, group, line).burst / BYTE + u128::from(spare);
        let time = Line { rate, ..*line }.time_of(bytes).min(UNBOUNDED);
        Some(time + group.scope.tolerance(rate, true, line) + 2 * offer.wait.min(UNBOUNDED))
    };
    groups.path(id).filter_map(at_ceiling).fold(0, Time::saturating_add).min(UNBOUNDED)
}

impl Bottlenecks {
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    fn loads(&self, id: GroupId) -> &[Load] {
        self.promised.get(id.index()).map_or(&[], |promised| &promised.loads)
    }

    /// The rate that is promised below the group's ceiling.
    pub fn rate(&self, id: GroupId) -> Rate {
        Rate(self.loads(id).iter().map(|load| load.rate).sum())
    }

    /// The longest wait in the line that the group stands for, with or without one more connection below it.
    pub fn wait(&self, setting: Setting, group: &Group, added: Option<&Offer>) -> Time {
        let (Some(ceiling), line) = (group.ceiling, setting.line) else { return 0 };
        let added = added.map(|offer| (offer.level, Load::of(offer, group, line)));
        let loads = self.loads(group.id).iter().copied().enumerate().chain(added);
        let at_once = loads.map(|(level, Load { burst, rate })| {
            burst + u128::from(rate) * u128::from(setting.queueing[level] + line.margin)
        });
        let backlog = u128::from(group.scope.largest) * BYTE + at_once.sum::<u128>();
        let time = backlog.div_ceil(ceiling.0.into()).min(UNBOUNDED.into()) as Time;
        time + group.scope.tolerance(ceiling, true, line)
    }

    /// The longest queueing of a connection, at the port and at every ceiling above it.
    pub fn queueing(&self, setting: Setting, level: usize, id: GroupId) -> Time {
        let waits = setting.groups.path(id).map(|group| self.wait(setting, group, None));
        setting.at_port(level) + waits.sum::<Time>()
    }

    pub fn slacks(&self, setting: Setting) -> Slacks {
        let mut below = vec![NO_PROMISE; setting.groups.id_count()];
        for group in setting.groups.top_down().rev() {
            let Some(promised) = self.promised.get(group.id.index()) else { break };
            for level in 0..setting.queueing.len() {
                let tightest = promised.covered.range((level, 0)..(level + 1, 0)).next();
                if let Some((&(_, covered), _)) = tightest {
                    let slack = i128::from(covered) - i128::from(setting.at_port(level));
                    below[group.id.index()] = below[group.id.index()].min((slack, group.id));
                }
            }
            self.pass_up(setting, group, &mut below);
        }
        Slacks { queueing: setting.queueing.to_vec(), below }
    }

    fn pass_up(&self, setting: Setting, group: &Group, below: &mut [Slack]) {
        let (slack, of) = below[group.id.index()];
        if (slack, of) != NO_PROMISE {
            let left = (slack - i128::from(self.wait(setting, group, None)), of);
            below[group.parent.index()] = below[group.parent.index()].min(left);
        }
    }

    /// Whether the offer fits each ceiling above it, and every promise still holds with it. The setting and the slacks
    /// must have the port's queueing with the offer.
    pub fn test(&self, setting: Setting, slacks: &Slacks, offer: &Offer) -> Result<(), Shortfall> {
        let mut tightest = NO_PROMISE;
        if let Some(passage) = offer.passage {
            let (mut queueing, mut longest) = (setting.at_port(offer.level), (0, passage.group));
            for group in setting.groups.path(passage.group) {
                let needs = Rate(Load::of(offer, group, setting.line).rate);
                let left = group.ceiling.map(|it| Rate(it.0.saturating_sub(self.rate(group.id).0)));
                if let Some(left) = left.filter(|&left| needs > left) {
                    return Err(Shortfall::GroupRate { group: group.id, needs, left });
                }
                let wait = self.wait(setting, group, Some(offer));
                (queueing, longest) = (queueing + wait, longest.max((wait, group.id)));
                tightest = tightest.min(slacks.below[group.id.index()]);
                tightest.0 -= i128::from(wait);
            }
            if queueing > passage.covered(offer, setting.line) {
                let least = Duration(offer.wait + setting.line.margin + queueing);
                let (group, promise) = (longest.1, Duration(passage.promise));
                return Err(Shortfall::GroupDelay { group, promise, least });
            }
        }
        match tightest.min(slacks.below[GroupId::PORT.index()]) {
            (slack @ ..0, group) => {
                let overrun = Duration(slack.unsigned_abs().min(UNBOUNDED.into()) as Time);
                Err(Shortfall::GroupPromise { group, overrun })
            }
            _ => Ok(()),
        }
    }

    /// Counts the offer in or out.
    pub fn change(&mut self, groups: &Groups, line: &Line, offer: &Offer, is_added: bool) {
        let Some(passage) = offer.passage else { return };
        self.promised.resize_with(self.promised.len().max(groups.id_count()), Promised::default);
        for group in groups.path(passage.group).filter(|group| group.ceiling.is_some()) {
            let loads = &mut self.promised[group.id.index()].loads;
            loads.resize(loads.len().max(offer.level + 1), Load::default());
            let (total, Load { burst, rate }) =
                (&mut loads[offer.level], Load::of(offer, group, line));
            *total = match is_added {
                true => Load { burst: total.burst + burst, rate: total.rate + rate },
                false => Load { burst: total.burst - burst, rate: total.rate - rate },
            };
        }
        let key = (offer.level, passage.covered(offer, line));
        let covered = &mut self.promised[passage.group.index()].covered;
        if is_added {
            *covered.entry(key).or_default() += 1;
        } else if let Some(count) = covered.remove(&key).filter(|&count| count > 1) {
            covered.insert(key, count - 1);
        }
        self.count = if is_added { self.count + 1 } else { self.count - 1 };
    }

    /// Brings the slacks up to date with an offer that has just been added, and has left the port's queueing as it was.
    pub fn follow(&self, setting: Setting, slacks: &mut Slacks, offer: &Offer) {
        let Some(passage) = offer.passage else { return };
        let own = i128::from(passage.covered(offer, setting.line))
            - i128::from(setting.at_port(offer.level));
        let slack = &mut slacks.below[passage.group.index()];
        *slack = (own, passage.group).min(*slack);
        for group in setting.groups.path(passage.group) {
            self.pass_up(setting, group, &mut slacks.below);
        }
    }
}
