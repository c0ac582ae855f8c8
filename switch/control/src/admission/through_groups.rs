//! The part of a port's admission that concerns its groups.

use super::bottlenecks::{self, Passage, Setting, UNBOUNDED, coarse};
use super::demand::Demand;
use super::grant::Offer;
use super::groups::{Group, Groups};
use super::{Book, Shortfall, Tests};
use crate::envelope::BYTE;
use ratewire_config::{Duration, Rate, Size};
use ratewire_pipelines::schedule::{Ceiling, GroupId, NodePlan};
use ratewire_pipelines::time::{MILLISECOND, Time};

/// Ceilings make up for guaranteed bursts of up to this long.
const LONGEST_STRETCH: Time = 100 * MILLISECOND;

impl Tests {
    /// For each level, the part of its worst case that depends on the connections, with or without one more.
    pub(super) fn queueing(&self, added: Option<&Offer>) -> Vec<Time> {
        match self {
            Self::None => Vec::new(),
            Self::Rcsp(rcsp) => {
                (0..rcsp.level_count()).map(|it| rcsp.worst_case(it, added)).collect()
            }
            Self::StopAndGo(port) => {
                (0..port.frames().len()).map(|it| port.worst_case(it, added)).collect()
            }
            Self::Hrr(hrr) => hrr.overruns(added),
        }
    }
}

impl Book {
    pub fn groups(&self) -> &Groups {
        &self.groups
    }

    /// The port's queueing as the tests at ceilings take it, on the link as it is now.
    fn coarse_queueing(&self, added: Option<&Offer>) -> Vec<Time> {
        let times = match self.queueing_on_link_with(added) {
            Some(slow) => slow.into_iter().map(|time| time.unwrap_or(UNBOUNDED)).collect(),
            None => self.tests.queueing(added),
        };
        times.into_iter().map(|time| coarse(time).min(UNBOUNDED)).collect()
    }

    fn setting<'a>(&'a self, queueing: &'a [Time]) -> Setting<'a> {
        Setting { groups: &self.groups, line: &self.link_line, queueing }
    }

    fn slacks(&self) -> &bottlenecks::Slacks {
        self.slacks
            .get_or_init(|| self.bottlenecks.slacks(self.setting(&self.coarse_queueing(None))))
    }

    /// None unless the connection is under a ceiling. `segmentation` is the part of its `delay` that is spoken for.
    pub(super) fn passage(
        &self,
        demand: &Demand,
        offer: &Offer,
        segmentation: Time,
    ) -> Option<Passage> {
        let group = self.groups.id_of(demand.plan.group.as_deref());
        self.groups.get(group).filter(|group| group.is_capped)?;
        let promise = match demand.delay {
            Some(asked) => asked.0.saturating_sub(segmentation),
            None => offer.promise + bottlenecks::usual_wait(&self.groups, &self.line, offer, group),
        };
        Some(Passage { group, promise })
    }

    pub(super) fn test_at_ceilings(
        &self,
        offer: &Offer,
        segmentation: Time,
    ) -> Result<(), Shortfall> {
        if offer.passage.is_none() && self.bottlenecks.is_empty() {
            return Ok(());
        }
        let queueing = self.coarse_queueing(Some(offer));
        let setting = self.setting(&queueing);
        let tested = match self.slacks() {
            slacks if slacks.queueing == queueing => self.bottlenecks.test(setting, slacks, offer),
            _ => self.bottlenecks.test(setting, &self.bottlenecks.slacks(setting), offer),
        };
        let whole = |time: Duration| Duration(time.0.saturating_add(segmentation));
        tested.map_err(|shortfall| match shortfall {
            Shortfall::GroupDelay { group, promise, least } => {
                Shortfall::GroupDelay { group, promise: whole(promise), least: whole(least) }
            }
            other => other,
        })
    }

    /// The port's own tests must have taken the offer in or out already.
    pub(super) fn count_at_ceilings(&mut self, offer: &Offer, is_added: bool) {
        let burst = offer.burst();
        self.bursts = if is_added { self.bursts + burst } else { self.bursts - burst };
        self.bottlenecks.change(&self.groups, &self.line, offer, is_added);
        let slacks = self.slacks.take().filter(|_| is_added);
        if let Some(mut slacks) = slacks.filter(|it| it.queueing == self.coarse_queueing(None)) {
            let queueing = slacks.queueing.clone();
            self.bottlenecks.follow(self.setting(&queueing), &mut slacks, offer);
            self.slacks = slacks.into();
        }
    }

    /// The longest queueing at the port and at the ceilings, with today's connections. A slow link may leave none.
    pub(super) fn queueing_through(&self, offer: &Offer, passage: Passage) -> Option<Time> {
        let setting = self.setting(&self.slacks().queueing);
        Some(self.bottlenecks.queueing(setting, offer.level, passage.group))
            .filter(|&it| it < UNBOUNDED)
    }

    /// The longest that guaranteed bursts can keep the line from best effort.
    pub fn stretch(&self) -> Time {
        let spare = self.line.rate.0.saturating_sub(self.guaranteed_rate).max(1);
        (u128::from(self.bursts) * BYTE / u128::from(spare)).min(LONGEST_STRETCH.into()) as Time
    }

    /// What is promised below the group's ceiling.
    pub fn guaranteed_in(&self, id: GroupId) -> Rate {
        self.bottlenecks.rate(id)
    }

    pub fn group_plan(&self, group: &Group) -> NodePlan {
        group.plan(self.guaranteed_in(group.id).0 > 0, &self.line)
    }

    /// The most by which the group's traffic can run ahead of its ceiling.
    pub fn burst_of(&self, group: &Group) -> Option<Size> {
        self.burst_in(group.id, self.group_plan(group).ceiling?)
    }

    /// The same for a ceiling of the group, or of a connection in it.
    pub fn burst_in(&self, id: GroupId, ceiling: Ceiling) -> Option<Size> {
        let group = self.groups.get(id)?;
        let bytes =
            |time: Time| (u128::from(time) * u128::from(ceiling.rate)).div_ceil(BYTE) as u64;
        Some(Size(match ceiling.is_strict {
            true => {
                bytes(self.bottlenecks.wait(self.setting(&self.slacks().queueing), group, None))
            }
            false => bytes(ceiling.tolerance + self.stretch()) + group.scope.largest,
        }))
    }
}
