//! Holds an untrusted end system to the rate that it was told, and to its due number of RM cells.

use super::end_system::{CELLS_PER_RM, RM_PERIOD};
use crate::time::{SECOND, Time, Window};
use crate::wire::rm::CellRate;

/// Tokens are billionths of a cell, so that a rate times nanoseconds gives them without a division.
const CELL: u64 = SECOND;
/// The least burst: a few full pseudowire frames.
const LEAST_BURST: u64 = 128 * CELL;
/// Only forward RM cells may take the last tokens, so that they are paid for although they always pass.
const KEPT_FOR_RM: u64 = 8 * CELL;
/// A rate stays allowed for at least this many cells, so that a source may miss three backward cells in a row.
const CELLS_PER_PERIOD: u32 = 4 * CELLS_PER_RM;
/// Other cells that earn a forward RM cell: half of what a source has to send.
const CELLS_PER_FORWARD: u32 = CELLS_PER_RM / 2;
const MOST_FORWARD_CREDIT: u32 = 8 * CELLS_PER_FORWARD;

/// Lets one cell by in each period.
#[derive(Clone, Copy, Debug, Default)]
struct Trickle {
    next: Time,
}

impl Trickle {
    fn allows(&mut self, when: Window, period: Time) -> bool {
        let allowed = when.latest >= self.next;
        if allowed {
            self.next = self.next.max(when.earliest) + period;
        }
        allowed
    }
}

/// Lets forward RM cells by in proportion to the other cells, and twenty a second beyond those.
#[derive(Clone, Debug)]
pub(super) struct RequestPolicer {
    credit: u32,
    timed: Trickle,
}

impl Default for RequestPolicer {
    fn default() -> Self {
        Self { credit: MOST_FORWARD_CREDIT, timed: Trickle::default() }
    }
}

impl RequestPolicer {
    #[inline]
    pub fn count_other_cell(&mut self) {
        self.credit = (self.credit + 1).min(MOST_FORWARD_CREDIT);
    }

    pub fn allows(&mut self, when: Window) -> bool {
        match self.credit.checked_sub(CELLS_PER_FORWARD) {
            Some(left) => self.credit = left,
            None => return self.timed.allows(when, RM_PERIOD / 2),
        }
        true
    }
}

/// A token bucket at the highest rate that the source was told in this period or the one before.
#[derive(Clone, Debug)]
pub(super) struct SourcePolicer {
    told_before: CellRate,
    told: Option<CellRate>,
    period_start: Time,
    period_cells: u32,
    tokens: u64,
    filled: Time,
    requests: RequestPolicer,
}

impl SourcePolicer {
    pub fn new(now: Time, initial: CellRate) -> Self {
        Self {
            told_before: initial,
            told: None,
            period_start: now,
            period_cells: 0,
            tokens: LEAST_BURST,
            filled: now,
            requests: RequestPolicer::default(),
        }
    }

    #[inline]
    pub fn rate(&self) -> CellRate {
        self.told_before.max(self.told.unwrap_or(0))
    }

    /// A backward cell leaves for the source with this rate.
    pub fn tell(&mut self, rate: CellRate) {
        self.told = self.told.max(Some(rate));
    }

    /// A source that asks for no new rate falls to `granted`.
    #[inline]
    pub fn allows_cell(&mut self, when: Window, granted: CellRate, round_trip: Time) -> bool {
        let Window { earliest, latest: now } = when;
        self.period_cells = self.period_cells.saturating_add(1);
        if self.period_cells >= CELLS_PER_PERIOD && earliest >= self.period_start + round_trip {
            self.told_before = self.told.take().unwrap_or(self.told_before.min(granted));
            (self.period_start, self.period_cells) = (now, 0);
        }
        // One part in 1,024 more, for the source's clock.
        let rate = u64::from(self.rate()) + u64::from(self.rate() >> 10);
        let earned = rate.saturating_mul(now.saturating_sub(self.filled));
        // The tokens of the time for which the cell has waited in the switch are still the source's.
        let span = round_trip + now.saturating_sub(earliest);
        let burst = rate.saturating_mul(span).saturating_add(LEAST_BURST);
        (self.tokens, self.filled) = (self.tokens.saturating_add(earned).min(burst), now);
        let allowed = self.tokens >= CELL + KEPT_FOR_RM;
        if allowed {
            self.tokens -= CELL;
            self.requests.count_other_cell();
        }
        allowed
    }

    /// A forward RM cell passes even with the bucket empty, since only its answer can set the source right.
    pub fn allows_forward(&mut self, when: Window) -> bool {
        let allowed = self.requests.allows(when);
        if allowed {
            self.tokens = self.tokens.saturating_sub(CELL);
        }
        allowed
    }
}

/// Lets one backward cell in for each forward cell that went out, and ten a second beyond those.
#[derive(Clone, Debug, Default)]
pub(super) struct AnswerPolicer {
    unanswered: u32,
    unasked: Trickle,
}

impl AnswerPolicer {
    /// Lost cells are never answered, so the count stops at those of about a quarter of a second.
    pub fn expect(&mut self, rate: CellRate) {
        self.unanswered = (self.unanswered + 1).min(64 + rate / (4 * CELLS_PER_RM));
    }

    pub fn allows(&mut self, when: Window) -> bool {
        match self.unanswered.checked_sub(1) {
            Some(left) => self.unanswered = left,
            None => return self.unasked.allows(when, RM_PERIOD),
        }
        true
    }
}
