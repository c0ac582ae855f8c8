//! Guaranteed items that are outside the levels, in lines of their own connection.
//!
//! An item is *overdue* if its time has passed without it, and is then served in spare line time. The items of a
//! connection that is moving to another level or quantum are *parked* here in place of the calendar, so that they can leave early
//! and none is left at the moment of the move.

use super::chunks::{Entry, Standing};
use crate::held::{Held, Line};
use crate::plan::QueueId;
use crate::time::{NEVER, Time};
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::num::NonZeroU64;

#[derive(Clone, Copy, Default)]
pub(super) struct Backlog {
    overdue: Line,
    /// Overdue items that are older than the others, until [`Backlogs::finish_demotion`].
    demoted: Line,
    parked: Line,
    /// While the connection is moving: when its last item in the calendar is released.
    pub moves_after: Option<Time>,
    /// Conforming items that join the overdue ones get this standing, since their wait is not the switch's fault.
    pub excuse: Option<Standing>,
    /// All its items are served in spare time.
    pub is_retired: bool,
    has_parked_excess: bool,
    has_turn: bool,
    /// Its earliest wake-up. Items that left early may have left later ones behind.
    wake: Option<NonZeroU64>,
}

impl Backlog {
    #[inline]
    pub fn overdue(&self) -> u32 {
        self.overdue.length()
    }

    #[inline]
    pub fn has_parked(&self) -> bool {
        self.parked.length() > 0
    }
}

pub(super) struct Backlogs<T> {
    items: Held<QueueId, Entry<T>>,
    /// By queue, up to the last that has been guaranteed.
    pub by_queue: Vec<Backlog>,
    /// For each level, the connections that take turns at the spare time.
    turns: Vec<VecDeque<QueueId>>,
    /// A bit for each level at which some connection has a turn.
    levels: u64,
    /// Connections whose turn waits for a ceiling, each with its level.
    postponed: BinaryHeap<Reverse<(Time, QueueId, u8)>>,
    demoted: Vec<QueueId>,
    pub parked: u64,
    pub parked_conforming: u64,
}

impl<T> Backlogs<T> {
    pub fn new(levels: usize) -> Self {
        Self {
            items: Held::default(),
            by_queue: Vec::new(),
            turns: vec![VecDeque::new(); levels],
            levels: 0,
            postponed: BinaryHeap::new(),
            demoted: Vec::new(),
            parked: 0,
            parked_conforming: 0,
        }
    }

    pub fn reserve(&mut self, queues: usize, items: usize) {
        self.items.reserve(items, queues);
        crate::reserve_total(&mut self.by_queue, queues);
        crate::reserve_total(&mut self.demoted, queues);
        let _ = self.postponed.try_reserve(queues.saturating_sub(self.postponed.len()));
        for turns in &mut self.turns {
            // If the address space is refused, the ring grows as it fills.
            let _ = turns.try_reserve(queues.saturating_sub(turns.len()));
        }
    }

    pub fn fault_in(&mut self, items: usize) {
        self.items.fault_in(items);
    }

    /// For an empty queue. A turn or a wake-up that its predecessor left behind finds nothing, and is then given up.
    pub fn open(&mut self, id: QueueId) {
        if self.by_queue.len() <= id.index() {
            self.by_queue.resize(id.index() + 1, Backlog::default());
        }
        let backlog = &mut self.by_queue[id.index()];
        *backlog = Backlog { has_turn: backlog.has_turn, ..Backlog::default() };
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.items.count() == 0
    }

    /// Whether [`pop`](Self::pop) may have something.
    #[inline]
    pub fn wants_line(&self) -> bool {
        self.levels != 0
    }

    #[inline]
    pub fn next_wake(&self) -> Time {
        self.items.next_wake().unwrap_or(NEVER)
    }

    fn give_turn(&mut self, id: QueueId, level: usize) {
        if !std::mem::replace(&mut self.by_queue[id.index()].has_turn, true) {
            // A queue that has become best effort counts as being below the last level.
            let level = level.min(self.turns.len() - 1);
            self.turns[level].push_back(id);
            self.levels |= 1 << level;
        }
    }

    pub fn push_overdue(&mut self, level: usize, mut entry: Entry<T>) {
        let id = entry.queue;
        let backlog = &mut self.by_queue[id.index()];
        if let Some(excuse) = backlog.excuse.filter(|_| entry.standing == Standing::Conforming) {
            entry.standing = excuse;
        }
        self.items.push(&mut backlog.overdue, entry);
        self.give_turn(id, level);
    }

    /// Takes an item from a level. Such items are older than any that their connection has here.
    pub fn demote(&mut self, level: usize, entry: Entry<T>) {
        let id = entry.queue;
        let backlog = &mut self.by_queue[id.index()];
        if backlog.demoted.length() == 0 {
            self.demoted.push(id);
        }
        self.items.push(&mut backlog.demoted, entry);
        self.give_turn(id, level);
    }

    pub fn finish_demotion(&mut self) {
        for id in self.demoted.drain(..) {
            let backlog = &mut self.by_queue[id.index()];
            self.items.join(&mut backlog.demoted, backlog.overdue);
            backlog.overdue = std::mem::take(&mut backlog.demoted);
        }
    }

    pub fn park(&mut self, level: usize, mut entry: Entry<T>, now: Time) {
        let id = entry.queue;
        let backlog = &mut self.by_queue[id.index()];
        backlog.has_parked_excess &= backlog.has_parked();
        if backlog.has_parked_excess && entry.standing == Standing::Conforming {
            entry.standing = Standing::Held;
        }
        backlog.has_parked_excess = entry.standing.is_held();
        self.parked += 1;
        self.parked_conforming += u64::from(entry.standing == Standing::Conforming);
        self.items.push(&mut backlog.parked, entry);
        self.watch_parked(id, level, now);
    }

    /// Makes sure that the queue's first parked item is looked at in time, and gets spare time if it may leave early.
    pub fn watch_parked(&mut self, id: QueueId, level: usize, now: Time) {
        let backlog = &mut self.by_queue[id.index()];
        let Some(first) = self.items.first(&backlog.parked) else { return };
        if backlog.wake.is_none_or(|wake| first.release < wake.get()) {
            backlog.wake = NonZeroU64::new(first.release);
            self.items.wake_at(first.release, id);
        }
        if self.may_leave_early(id, now) {
            self.give_turn(id, level);
        }
    }

    fn may_leave_early(&self, id: QueueId, now: Time) -> bool {
        let backlog = &self.by_queue[id.index()];
        backlog.moves_after.is_some_and(|time| time <= now)
            && self.items.first(&backlog.parked).is_some_and(|first| !first.standing.is_held())
    }

    /// A queue whose parked items may be due. Call [`watch_parked`](Self::watch_parked) after taking them.
    pub fn take_wake(&mut self, now: Time) -> Option<QueueId> {
        let (time, id) = self.items.take_due(now)?;
        self.by_queue[id.index()].wake.take_if(|wake| wake.get() <= time);
        Some(id)
    }

    /// The queue's first parked item, if its release is not after `time`.
    pub fn unpark(&mut self, id: QueueId, time: Time) -> Option<Entry<T>> {
        let parked = &mut self.by_queue[id.index()].parked;
        self.items.first(parked).filter(|first| first.release <= time)?;
        let entry = self.items.pop(parked)?;
        self.parked -= 1;
        self.parked_conforming -= u64::from(entry.standing == Standing::Conforming);
        Some(entry)
    }

    #[inline]
    pub fn next_turn(&self) -> Time {
        self.postponed.peek().map_or(NEVER, |next| next.0.0)
    }

    /// Gives back the turns that were postponed until now, and says since when an item has been ready for one.
    pub fn resume_turns(&mut self, now: Time) -> Time {
        let mut ready_since = NEVER;
        while self.next_turn() <= now
            && let Some(Reverse((time, id, level))) = self.postponed.pop()
        {
            self.turns[usize::from(level)].push_back(id);
            self.levels |= 1 << level;
            ready_since =
                ready_since.min(if self.by_queue[id.index()].overdue() > 0 { time } else { now });
        }
        ready_since
    }

    /// The next item for spare line time, and its level. Higher levels go first, and connections take turns within one.
    /// Admission has not counted these items at the ceilings above them, so each waits until those `open`.
    pub fn pop(&mut self, now: Time, open: impl Fn(QueueId) -> Time) -> Option<(usize, Entry<T>)> {
        while self.levels != 0 {
            let level = self.levels.trailing_zeros() as usize;
            let id = self.turns[level].pop_front()?;
            let opens_at = open(id);
            if opens_at > now {
                self.postponed.push(Reverse((opens_at, id, level as u8)));
                self.levels &= !(u64::from(self.turns[level].is_empty()) << level);
                continue;
            }
            let mut entry = self.items.pop(&mut self.by_queue[id.index()].overdue);
            if entry.is_none() && self.may_leave_early(id, now) {
                entry = self.unpark(id, NEVER);
            }
            let has_more = self.by_queue[id.index()].overdue() > 0 || self.may_leave_early(id, now);
            let backlog = &mut self.by_queue[id.index()];
            backlog.has_turn = has_more;
            if backlog.overdue() == 0 && !backlog.is_retired {
                backlog.excuse = None;
            }
            if has_more {
                self.turns[level].push_back(id);
            } else if self.turns[level].is_empty() {
                self.levels &= !(1 << level);
            }
            if let Some(entry) = entry {
                return Some((level, entry));
            }
        }
        None
    }
}
