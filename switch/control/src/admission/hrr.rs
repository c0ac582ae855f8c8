//! Hierarchical Round Robin, and the round-based scheduler as its case of one level of byte slots.
//!
//! An item waits for the frame in which its connection's credit covers it, and is then served by
//! earliest frame end. Slots keep the load within the line's rate, so a frame can end late only by
//! the item that blocks it and by credit carried from earlier frames: under one item a connection.

use super::demand::{Contract, Demand};
use super::line::Line;
use super::period::{Period, gcd};
use super::refusal::Shortfall;
use super::{Offer, frame_quantum};
use crate::envelope::{BYTE, Envelope, Limit};
use ratewire_config::{Duration, HrrLevel, Rate, Size, limits};
use ratewire_pipelines::Time;

use ratewire_pipelines::time::FineTime;
use std::collections::BTreeMap;

/// Frames start on whole nanoseconds.
const ROUNDING: Time = 1;

/// A round has no slots to limit its connections. Without a `delay`, a promise covers an overrun of
/// one round, or of this many largest items if that is more.
const OVERRUN_ITEMS: u64 = 64;

const TOO_LONG: Shortfall =
    Shortfall::BeyondLimit("its burst would take more than a century to send");

#[derive(Clone, Debug)]
struct Level {
    period: Period,
    free_slots: u64,
    /// Line bytes in each frame.
    quanta: u64,
    /// Line bytes that carried credit can add to them.
    carried: u64,
    /// How many of the level's promises cover each overrun.
    covered: BTreeMap<Time, usize>,
}

#[derive(Clone, Debug)]
pub(super) struct Hrr {
    line: Line,
    slot: u64,
    is_rounds: bool,
    /// Every quantum is a multiple of it.
    grain: u64,
    levels: Vec<Level>,
    /// Levels from the shortest frame to the longest.
    by_period: Vec<usize>,
    /// What a promise covers if no `delay` is asked for. On HRR no set of connections exceeds it.
    usual_overrun: Time,
}

impl Level {
    fn new(period: Period, free_slots: u64) -> Self {
        Self { period, free_slots, quanta: 0, carried: 0, covered: BTreeMap::new() }
    }
}

impl Hrr {
    /// `FT_1 = n_1` slots and `FT_(i+1) = FT_i * n_(i+1) / b_i`.
    pub fn new(line: Line, slot: Size, config: &[HrrLevel]) -> Result<Self, String> {
        let mut levels = Vec::new();
        let (mut above, mut handed_down) = (Period::from_ns(slot.0 * BYTE as u64), line.rate.0);
        for (number, level) in (1..).zip(config) {
            let period =
                above.scaled(level.slots.into(), handed_down).filter(|period| period.is_in_range());
            above = period.ok_or_else(|| {
                format!("the frame time of level {number} must be from 1 ns to {}, and a fraction of at most 25 digits", limits::TIME)
            })?;
            handed_down = level.to_lower.into();
            levels.push(Level::new(above, (level.slots - level.to_lower).into()));
        }
        let has_whole_cells = line.smallest == line.largest && slot.0.is_multiple_of(line.largest);
        let most_connections: u128 = levels.iter().map(|level| u128::from(level.free_slots)).sum();
        let carried = if has_whole_cells { 0 } else { line.loaded(line.largest, line.smallest) };
        let overrun =
            line.time_of(u128::from(line.blocking()) + most_connections * u128::from(carried));
        let mut by_period: Vec<usize> = (0..levels.len()).collect();
        by_period.sort_by_key(|&level| levels[level].period.fine());
        let grain = if has_whole_cells { line.largest } else { 1 };
        Ok(Self {
            line,
            slot: slot.0,
            is_rounds: false,
            grain,
            levels,
            by_period,
            usual_overrun: overrun.min(1 << 62),
        })
    }

    pub fn rounds(line: Line, round: Duration) -> Self {
        let bytes = (u128::from(line.rate.0) * u128::from(round.0) / BYTE) as u64;
        Self {
            line,
            slot: 1,
            is_rounds: true,
            grain: 1,
            levels: vec![Level::new(Period::from_ns(round.0), bytes)],
            by_period: vec![0],
            usual_overrun: line.time_of((OVERRUN_ITEMS * line.blocking()).into()).max(round.0),
        }
    }

    pub fn frames(&self) -> impl ExactSizeIterator<Item = FineTime> {
        self.levels.iter().map(|level| level.period.fine())
    }

    fn quantum_for(&self, rate: Rate, level: usize) -> u128 {
        self.levels[level].period.bytes_for(rate).max(1).next_multiple_of(self.grain.into())
    }

    pub fn slots_of(&self, quantum: u64) -> u64 {
        self.line.loaded(quantum, self.line.smallest).div_ceil(self.slot)
    }

    /// First the shortest frames in which whole slots come close to the rate, then the least waste.
    pub fn levels_for(&self, rate: Rate) -> Vec<usize> {
        let waste = |level: usize| {
            let quantum = self.quantum_for(rate, level).min(u32::MAX.into()) as u64;
            let exact = rate.0 as f64 * self.levels[level].period.nanos() / BYTE as f64;
            let taken = (self.slots_of(quantum) * self.slot) as f64 / exact;
            let loaded = self.line.loaded(quantum, self.line.smallest) as f64 / exact;
            // Levels that waste the same must not be told apart by rounding.
            if quantum as f64 <= exact * 1.001 && taken <= loaded * 1.125 {
                0
            } else {
                (taken * 1e6).round() as u64
            }
        };
        let mut levels = self.by_period.clone();
        levels.sort_by_cached_key(|&level| waste(level));
        levels
    }

    /// `contract` is absent where only slots are given.
    pub fn offer(
        &self,
        demand: &Demand,
        contract: Option<&Contract>,
        level: usize,
    ) -> Result<Offer, Shortfall> {
        let Level { period, free_slots, .. } = self.levels[level];
        let needs = contract.map_or(Rate(0), |contract| contract.envelope.sustained().rate);
        let least = self.quantum_for(needs, level);
        let quantum = demand.hrr.map_or(least, |share| {
            let bytes = self.line.unloaded(u64::from(share.slots) * self.slot, self.line.smallest);
            (bytes - bytes % self.grain).into()
        });
        let slots = self.slots_of(quantum.try_into().unwrap_or(u64::MAX));
        if slots > free_slots {
            return Err(match period.times(1) {
                Some(round) if self.is_rounds => Shortfall::Frame {
                    frame: Duration(round),
                    needs: Size(slots),
                    left: Size(free_slots),
                },
                _ => Shortfall::Slots { level: level + 1, needs: slots, left: free_slots },
            });
        }
        let quantum = frame_quantum(quantum)?;
        let rate = period.rate_of(quantum);
        if u128::from(quantum) < least {
            return Err(Shortfall::TooFewSlots { carried: rate, needs: needs.max(Rate(1)) });
        }
        let (contract, wait) = match contract {
            Some(contract) => {
                (contract.clone(), self.wait(contract, quantum.into(), period).ok_or(TOO_LONG)?)
            }
            None => {
                // A quantum in each frame time, or as many quanta in as many as the largest item needs.
                let frames = demand.largest.div_ceil(quantum.into());
                let limit = Limit::new(Rate(rate.0 + 1), Size(frames * u64::from(quantum)));
                let contract =
                    Contract::within(Envelope::new([limit]), demand.largest, &self.line)?;
                (contract, period.times(frames + 1).ok_or(TOO_LONG)?)
            }
        };
        let wait = wait + ROUNDING;
        let hold = wait - period.fine().ns();
        // Whole bytes in a round can be well above a low rate.
        let is_shaped = self.is_rounds && rate.0 - needs.0 > needs.0 / 1_000;
        let mut offer = Offer {
            level,
            promise: 0,
            // The next switch could not restore the spacing from a frame's end.
            deadline: 0,
            wait,
            jitter_control: demand.jitter_control,
            rate: if is_shaped { needs } else { rate },
            line_rate: Rate(self.line.loaded(rate.0, self.line.smallest)),
            quantum: quantum.into(),
            least_backlog: 0,
            regulator: contract.in_frames(quantum, hold, is_shaped),
            contract,
            passage: None,
        };
        offer.promise = self.promise(demand, &offer)?;
        Ok(offer)
    }

    /// The longest from a conforming item's arrival to the end of its frame. A backlog that begins in
    /// one frame is served from the next, so the byte after `n` quanta is sent within `n + 2` frames.
    fn wait(&self, contract: &Contract, quantum: u64, period: Period) -> Option<Time> {
        let has_one_size = contract.largest == self.line.smallest;
        let step =
            if has_one_size { gcd(quantum.into(), contract.largest.into()) as u64 } else { 1 };
        let mut longest = 0;
        // The wait is concave in `n`, so it is longest next to a knee of the envelope.
        for (_, bytes) in contract.envelope.knees() {
            let at_knee = bytes.0.saturating_sub(step) / quantum;
            for quanta in at_knee..=at_knee.checked_add(2)? {
                let arrival = contract
                    .envelope
                    .time_for(Size(quanta.checked_mul(quantum)?.checked_add(step)?));
                longest = period.times(quanta + 2)?.saturating_sub(arrival.0).max(longest);
            }
        }
        Some(longest.max(period.times(2)?))
    }

    /// Tests the overrun with the new connection against every promise, its own included.
    fn promise(&self, demand: &Demand, offer: &Offer) -> Result<Time, Shortfall> {
        let overruns = self.overruns(Some(offer));
        for (index, (level, &overrun)) in self.levels.iter().zip(&overruns).enumerate() {
            if let Some((&covered, _)) =
                level.covered.first_key_value().filter(|(covered, _)| overrun > **covered)
            {
                return Err(Shortfall::Overrun {
                    level: index + 1,
                    overrun: Duration(overrun),
                    covered: Duration(covered),
                });
            }
        }
        let (fixed, overrun) = (offer.wait + self.line.margin, overruns[offer.level]);
        demand.accept(fixed.saturating_add(overrun))?;
        let usual = fixed + self.usual_overrun;
        match demand.delay {
            Some(asked) if self.is_rounds => Ok(asked.0),
            Some(asked) => Ok(asked.0.min(usual)),
            None if overrun <= self.usual_overrun => Ok(usual),
            None => Err(Shortfall::Overrun {
                level: 1,
                overrun: Duration(overrun),
                covered: Duration(self.usual_overrun),
            }),
        }
    }

    /// Line bytes in each frame, and carried.
    fn load_of(&self, offer: &Offer) -> (u64, u64) {
        let largest = offer.contract.largest;
        let carries = largest != self.line.smallest || !offer.quantum.is_multiple_of(largest);
        let loaded = |bytes| self.line.loaded(bytes, self.line.smallest);
        (loaded(offer.quantum), if carries { loaded(largest) } else { 0 })
    }

    /// For each level, how long after its end a frame can finish. A busy spell that ends with a frame
    /// is at least that frame long, holds only frames no longer than itself, and gains what they
    /// leave unused.
    pub fn overruns(&self, added: Option<&Offer>) -> Vec<Time> {
        let most = if self.is_rounds { Time::MAX } else { self.usual_overrun };
        self.overruns_at(self.line.rate, added, most)
    }

    fn overruns_at(&self, rate: Rate, added: Option<&Offer>, most: Time) -> Vec<Time> {
        let byte_time = BYTE as f64 / rate.0 as f64;
        let (mut carried, mut load) = (self.line.blocking(), 0.0);
        let mut spells = Vec::with_capacity(self.levels.len());
        for &index in &self.by_period {
            let level = &self.levels[index];
            let new = added
                .filter(|offer| offer.level == index)
                .map_or((0, 0), |offer| self.load_of(offer));
            carried += level.carried + new.1;
            load += (level.quanta + new.0) as f64 * byte_time / level.period.nanos();
            spells.push(carried as f64 * byte_time - (1.0 - load).max(0.0) * level.period.nanos());
        }
        let (mut overruns, mut longest) = (vec![0; self.levels.len()], 0.0_f64);
        for (&index, spell) in self.by_period.iter().zip(spells).rev() {
            longest = longest.max(spell);
            overruns[index] = (longest.ceil() as Time).min(most);
        }
        overruns
    }

    pub fn is_overloaded(&self, rate: Rate) -> bool {
        let bytes_per_ns = self.levels.iter().map(|it| it.quanta as f64 / it.period.nanos());
        bytes_per_ns.sum::<f64>() * BYTE as f64 > rate.0 as f64
    }

    /// The overruns on a line of this rate. Frames keep their times there, so either all fit or none has a bound.
    pub fn queueing_at(&self, rate: Rate) -> Vec<Option<Time>> {
        let fit = !self.is_overloaded(rate);
        self.overruns_at(rate, None, 1 << 62).into_iter().map(|it| fit.then_some(it)).collect()
    }

    /// Whether some promise of the level covers the first overrun, and not the second.
    pub fn covers_between(&self, level: usize, shorter: Time, longer: Time) -> bool {
        self.levels[level].covered.range(shorter..longer.max(shorter)).next().is_some()
    }

    fn covered_by(&self, offer: &Offer) -> Time {
        offer.promise - offer.wait - self.line.margin
    }

    pub fn add(&mut self, offer: &Offer) {
        let (slots, (quantum, carried), covered) =
            (self.slots_of(offer.quantum), self.load_of(offer), self.covered_by(offer));
        let level = &mut self.levels[offer.level];
        level.free_slots -= slots;
        level.quanta += quantum;
        level.carried += carried;
        *level.covered.entry(covered).or_default() += 1;
    }

    pub fn remove(&mut self, offer: &Offer) {
        let (slots, (quantum, carried), covered) =
            (self.slots_of(offer.quantum), self.load_of(offer), self.covered_by(offer));
        let level = &mut self.levels[offer.level];
        level.free_slots += slots;
        level.quanta -= quantum;
        level.carried -= carried;
        if let Some(count) = level.covered.remove(&covered).filter(|&count| count > 1) {
            level.covered.insert(covered, count - 1);
        }
    }
}
