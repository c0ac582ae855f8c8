//! Rate-Controlled Static Priority: Theorem 3 of Zhang and Knightly, for any concave envelope.

use super::curve::{Curve, Sum, Tangent, stays_below_zero};
use super::demand::{Contract, Demand};
use super::line::Line;
use super::refusal::Shortfall;
use super::{Offer, last_that};
use crate::envelope::BYTE;
use ratewire_config::{Duration, Rate};
use ratewire_pipelines::Time;

#[derive(Clone, Debug)]
pub(super) struct Rcsp {
    line: Line,
    /// Each level's promise, and the envelopes of its connections.
    levels: Vec<(Time, Sum)>,
}

impl Rcsp {
    pub fn new(line: Line, promises: &[Duration]) -> Self {
        Self { line, levels: promises.iter().map(|promise| (promise.0, Sum::default())).collect() }
    }

    pub fn level_count(&self) -> usize {
        self.levels.len()
    }

    /// What a level's promise leaves to the scheduler.
    fn budget(&self, level: usize) -> Time {
        self.levels[level].0.saturating_sub(self.line.margin)
    }

    /// Whether, however long the port has been busy, all that can precede an item of `level` is sent
    /// within `delay` of its release. `added` is one more connection, at or above that level.
    fn keeps(&self, level: usize, delay: Time, added: Option<(usize, &Curve)>) -> bool {
        let blocking =
            Tangent { at_zero: i128::from(self.line.blocking()) * BYTE as i128, rate: 0 };
        let sent = Tangent { at_zero: 0, rate: self.line.rate.0.into() }.counted_from(delay);
        stays_below_zero(|busy| {
            let mut backlog = blocking - sent;
            for (index, (_, sum)) in self.levels[..=level].iter().enumerate() {
                // Higher levels go on overtaking while the item waits.
                let overtaking = if index < level { delay } else { 0 };
                let window = busy.saturating_add(overtaking);
                let new =
                    added.filter(|&(at, _)| at == index).map(|(_, curve)| curve.tangent(window));
                backlog = backlog
                    + (sum.tangent(window) + new.unwrap_or_default()).counted_from(overtaking);
            }
            backlog
        })
    }

    pub fn offer(
        &self,
        demand: &Demand,
        contract: &Contract,
        level: usize,
    ) -> Result<Offer, Shortfall> {
        let curve = Curve::of(contract, &self.line);
        let taken: i128 = self.levels.iter().map(|(_, sum)| sum.tangent(Time::MAX).rate).sum();
        let needs = Rate(curve.tangent(Time::MAX).rate as u64);
        let left = Rate(self.line.rate.0 - taken as u64);
        if needs > left {
            return Err(Shortfall::Rate { needs, left });
        }
        let promise = self.levels[level].0;
        demand.accept(promise)?;
        for (below, (promise, sum)) in self.levels.iter().enumerate().skip(level) {
            let budget = self.budget(below);
            if (below == level || !sum.is_empty())
                && !self.keeps(below, budget, Some((level, &curve)))
            {
                let (level, promise, budget) = (below + 1, Duration(*promise), Duration(budget));
                return Err(match self.line.margin_parts {
                    margin if margin.is_allowance_alone() => {
                        Shortfall::Level { level, promise, budget }
                    }
                    margin => Shortfall::LevelLessMargin { level, promise, budget, margin },
                });
            }
        }
        Ok(Offer {
            level,
            promise,
            deadline: promise,
            wait: 0,
            jitter_control: demand.jitter_control,
            rate: contract.envelope.sustained().rate,
            line_rate: needs,
            quantum: 0,
            least_backlog: 0,
            regulator: contract.regulator(),
            contract: contract.clone(),
            passage: None,
        })
    }

    pub fn add(&mut self, offer: &Offer) {
        self.levels[offer.level].1.add(&Curve::of(&offer.contract, &self.line));
    }

    pub fn remove(&mut self, offer: &Offer) {
        self.levels[offer.level].1.remove(&Curve::of(&offer.contract, &self.line));
    }

    pub fn has_connections(&self, level: usize) -> bool {
        !self.levels[level].1.is_empty()
    }

    pub fn first_overloaded(&self, rate: Rate) -> Option<usize> {
        let mut taken = 0;
        self.levels.iter().position(|(_, sum)| {
            taken += sum.tangent(Time::MAX).rate;
            taken > rate.0.into()
        })
    }

    /// Each level's worst case on a line of this rate, if that keeps its promise.
    pub fn queueing_at(&self, rate: Rate) -> Vec<Option<Time>> {
        let slow = Self { line: Line { rate, ..self.line }, levels: self.levels.clone() };
        let served = self.first_overloaded(rate).unwrap_or(self.levels.len());
        let keeps = |level: usize| level < served && slow.keeps(level, slow.budget(level), None);
        (0..self.levels.len())
            .map(|level| keeps(level).then(|| slow.worst_case(level, None)))
            .collect()
    }

    /// From release to the end of transmission.
    pub fn worst_case(&self, level: usize, added: Option<&Offer>) -> Time {
        let budget = self.budget(level);
        let curve = added.map(|offer| (offer.level, Curve::of(&offer.contract, &self.line)));
        let added = curve.as_ref().map(|(level, curve)| (*level, curve));
        last_that(0..=budget, |delay| !self.keeps(level, delay, added))
            .map_or(0, |delay| budget.min(delay + 1))
    }
}
