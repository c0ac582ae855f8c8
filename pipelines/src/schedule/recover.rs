//! Recovery from a stall. Admission has counted on every item being served from its release on, so an item that has
//! missed its time must not take that of others. It goes to its connection's [backlog](super::backlog), and so do
//! the connection's later items until the backlog has drained.

use super::Scheduler;
use super::chunks::{Entry, List, Standing};
use crate::Time;
use crate::plan::RESOLUTION;

impl<T> Scheduler<T> {
    /// Whether some connection's items may have to keep out of the levels.
    #[inline]
    pub(super) fn is_recovering(&self) -> bool {
        !self.backlogs.is_empty() || self.settlement.diverts()
    }

    /// Places an item that has just been taken, and that cannot have come before `earliest`.
    #[inline]
    pub(super) fn place_in_turn(&mut self, entry: Entry<T>, earliest: Time) {
        let level = usize::from(self.queues[entry.queue.index()].level);
        let backlog = &self.backlogs.by_queue[entry.queue.index()];
        if backlog.moves_after.is_some() && (entry.release > self.now || backlog.has_parked()) {
            self.backlogs.park(level, entry, self.now);
            self.note_backlog();
        } else if entry.release > self.now {
            self.place(level, entry);
        } else {
            let is_overdue = entry.release.max(earliest) < self.overdue_before;
            self.release_or_divert(level, entry, is_overdue);
        }
    }

    #[inline]
    fn release_or_divert(&mut self, level: usize, entry: Entry<T>, is_overdue: bool) {
        let backlog = &mut self.backlogs.by_queue[entry.queue.index()];
        if entry.standing.is_held() && self.settlement.is_pressed {
            backlog.excuse.get_or_insert(Standing::Held);
        } else if !is_overdue && backlog.overdue() == 0 && !backlog.is_retired {
            return self.release(level, entry);
        }
        self.divert(level, entry);
    }

    pub(super) fn divert(&mut self, level: usize, entry: Entry<T>) {
        self.ready_since = self.ready_since.min(entry.release.max(entry.arrived).min(self.now));
        self.backlogs.push_overdue(level, entry);
        self.note_backlog();
    }

    pub(super) fn note_backlog(&mut self) {
        self.routine_below = 0;
        if self.backlogs.wants_line() {
            self.ready_since = self.ready_since.min(self.now);
        }
    }

    /// Places, one by one, the items that a calendar has released.
    #[inline(never)]
    pub(super) fn release_each(&mut self, level: usize, mut list: List) {
        while let Some(entry) = self.chunks.pop(&mut list) {
            let is_overdue = entry.release < self.missed_before;
            self.release_or_divert(level, entry, is_overdue);
        }
    }

    /// Moves the items that wait for the line to their backlogs, from this level on, as they have missed their time.
    #[cold]
    pub(super) fn demote_released(&mut self, first: usize) {
        for (index, level) in self.levels.iter_mut().enumerate().skip(first) {
            while let Some(entry) = self.chunks.pop(&mut level.released) {
                self.released_bytes -= u64::from(entry.size) + u64::from(self.extra_bytes);
                self.backlogs.demote(index, entry);
            }
            self.busy_levels &= !(1 << index);
        }
        self.backlogs.finish_demotion();
    }

    /// Gives parked items their place at their old level, for as long as that holds. What is left after the move is
    /// beyond its contract, and gets spare time. Those must go before their successors, which a calendar may release
    /// early.
    #[cold]
    pub(super) fn release_parked(&mut self) {
        let has_moved = !self.settlement.has_staged;
        let until = self.now + if has_moved { RESOLUTION } else { 0 };
        while let Some(id) = self.backlogs.take_wake(until) {
            let level = usize::from(self.queues[id.index()].level);
            while let Some(entry) = self.backlogs.unpark(id, until) {
                let is_overdue = has_moved || entry.release < self.missed_before;
                if has_moved {
                    self.backlogs.by_queue[id.index()].excuse.get_or_insert(Standing::Held);
                }
                self.release_or_divert(level, entry, is_overdue);
            }
            self.backlogs.watch_parked(id, level, self.now);
        }
        self.note_backlog();
    }

    /// The queue's items, without those that are overdue.
    #[inline]
    pub(crate) fn own_depth(&self, id: crate::plan::QueueId) -> u32 {
        let overdue = match self.backlogs.is_empty() {
            true => 0,
            false => self.backlogs.by_queue.get(id.index()).map_or(0, |backlog| backlog.overdue()),
        };
        self.depth(id) - overdue
    }
}
