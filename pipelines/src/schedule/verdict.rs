//! Whether an item keeps its contract, and whether there is room for it. Most items need none of these tests.

use super::chunks::{Entry, Standing};
use super::queue::{Mode, Rule};
use super::{Arrival, Room, Scheduler};
use crate::Time;
use crate::counters::DropReason;
use crate::plan::{QueueId, RESOLUTION};
use crate::wire::deadline;

impl<T> Scheduler<T> {
    /// The latest time at which an item of this queue can count as having come. Without a stamp that is now. With one,
    /// a source still gets the doubt for a small excess that a stall of ours has hidden, so that its delay counts
    /// against us.
    pub(crate) fn latest_arrival(&self, id: QueueId, arrived: Time, ahead: u32) -> Time {
        let latest = match self.queues.get(id.index()).map(|queue| queue.mode) {
            Some(Mode::WithStamps) => {
                self.now.min(arrived.saturating_add(self.details[id.index()].bound.promise))
            }
            _ => self.now,
        };
        latest.max(arrived) + deadline::ahead(ahead)
    }

    /// Counts a guaranteed item into its queue, or gives it back.
    #[inline]
    pub(super) fn admit(
        &mut self,
        item: T,
        arrival: Arrival,
        release: Time,
    ) -> Result<Entry<T>, (T, DropReason)> {
        let Arrival { queue, size, arrived, .. } = arrival;
        if let Some(arrived) = self.from_flows {
            let standing = Standing::held(self.details[queue.index()].terms.shares_room);
            return Ok(Entry { item, release, arrived, queue, size: size as u16, standing });
        }
        match self.may_take(queue, size).and_then(|()| self.standing(arrival, release)) {
            Ok(standing) => {
                self.note_depth(queue);
                self.queues[queue.index()].depth += 1;
                self.queued += 1;
                Ok(Entry { item, release, arrived, queue, size: size as u16, standing })
            }
            Err(reason) => Err((item, self.refuse(queue, reason))),
        }
    }

    /// Whether the port and the queue's limit in time have room. Its limit in items is left to the caller.
    #[inline(always)]
    pub(super) fn has_best_effort_room(&self, id: QueueId) -> bool {
        let queue = &self.queues[id.index()];
        // The first item always fits the limit in time, which saves a sparse queue the look at it.
        let is_in_time = |backlog| {
            queue.depth == 0 && !self.best_effort.is_fifo()
                || self.best_effort.spare_bytes(id, backlog) >= queue.largest.into()
        };
        self.best_effort.room(queue.depth) > 0
            && matches!(&queue.rule, Rule::BestEffort(backlog) if is_in_time(backlog))
    }

    /// Whether a queue may take one more item into its flow queues, its limit in time aside.
    #[inline]
    pub(super) fn has_room_in_flows(&self, id: QueueId) -> bool {
        let (depth, details) = (self.queues[id.index()].depth, &self.details[id.index()]);
        if !self.queues[id.index()].is_guaranteed() {
            return depth < details.limit && self.best_effort.room(depth) > 0;
        }
        let may_share = |room: Room| u64::from(depth) + self.shaping_in_use() < room.shaping;
        depth < details.limit
            && self.port_room() > 0
            && (!details.terms.shares_room || self.room.is_none_or(may_share))
    }

    #[inline(never)]
    pub(super) fn admit_best_effort(&mut self, id: QueueId, size: u32) -> Result<(), DropReason> {
        let fits = |()| if self.room(id) > 0 { Ok(()) } else { Err(DropReason::QueueFull) };
        self.may_take(id, size).and_then(fits).map_err(|reason| self.refuse(id, reason))?;
        self.note_depth(id);
        Ok(())
    }

    pub(super) fn refuse(&mut self, id: QueueId, reason: DropReason) -> DropReason {
        self.count_drops(id, 1);
        reason
    }

    #[inline]
    pub(super) fn may_take(&self, id: QueueId, size: u32) -> Result<(), DropReason> {
        let (queue, details) = (&self.queues[id.index()], &self.details[id.index()]);
        if queue.is_closed() {
            Err(DropReason::Disconnected)
        } else if details.starts_after == Some(self.settlement.count) {
            Err(DropReason::Starting)
        } else if size > u32::from(queue.largest) {
            Err(DropReason::TooLong)
        } else {
            Ok(())
        }
    }

    #[inline]
    pub(super) fn note_depth(&mut self, id: QueueId) {
        let (queue, details) = (&mut self.queues[id.index()], &mut self.details[id.index()]);
        details.peak_depth = details.peak_depth.max(queue.depth + 1);
        queue.usual_depth = details.peak_depth.min(details.limit);
    }

    /// By how long a release lies beyond what the contract and the hops before can explain.
    #[inline]
    pub(super) fn excess(&self, id: QueueId, release: Time, latest: Time) -> Time {
        let details = &self.details[id.index()];
        // The switch before rounds a time ahead down to the calendar's resolution.
        let is_rounded = details.regulator.as_ref().is_some_and(|it| it.jitter_control);
        let grace = details.terms.upstream_jitter + if is_rounded { RESOLUTION } else { 0 };
        release.saturating_sub(latest).saturating_sub(details.bound.hold).saturating_sub(grace)
    }

    #[inline]
    fn standing(&mut self, arrival: Arrival, release: Time) -> Result<Standing, DropReason> {
        let Arrival { queue: id, arrived, ahead, .. } = arrival;
        let excess = self.excess(id, release, self.latest_arrival(id, arrived, ahead));
        let has_port_room =
            self.port_room() > 0 && (self.takes_whole_packet || self.overload_room(id) > 0);
        let shaped = self.shaping_in_use();
        let (depth, details) = (self.queues[id.index()].depth, &mut self.details[id.index()]);
        let has_own_room = depth < details.limit;
        let Some(room) = self.room else {
            let standing = if excess > 0 { Standing::Held } else { Standing::Conforming };
            return if has_own_room { Ok(standing) } else { Err(DropReason::OverContract) };
        };
        if excess == 0 {
            details.held_in_a_row = 0;
            return if has_port_room {
                Ok(Standing::Conforming)
            } else {
                Err(DropReason::BacklogFull)
            };
        }
        let held = details.held_in_a_row.min(depth);
        // As in best effort, no queue may hold more than is still free, so a flood leaves room for the others.
        let may_share = u64::from(held) + shaped < room.shaping
            && (excess <= room.longest_hold || held < room.least_held);
        let fits = has_own_room && (may_share || !details.terms.shares_room);
        if !has_port_room || !(fits || self.takes_whole_packet) {
            return Err(DropReason::OverContract);
        }
        details.held_in_a_row = held + 1;
        self.shaped += u64::from(details.terms.shares_room);
        Ok(Standing::held(details.terms.shares_room))
    }

    /// Further items that the guaranteed queues may take together.
    #[inline]
    pub(super) fn port_room(&self) -> u64 {
        self.room.map_or(u64::MAX, |room| room.total).saturating_sub(self.guaranteed_items())
    }

    #[inline]
    fn guaranteed_items(&self) -> u64 {
        self.queued - u64::from(self.best_effort.count)
    }

    #[inline]
    pub(super) fn first_overloaded(&self) -> Option<u8> {
        self.slow_link?.first_overloaded
    }

    /// The backlog of overloaded levels lies in the room for shaping too, and is not counted apart from other items.
    #[inline]
    fn shaping_in_use(&self) -> u64 {
        if self.first_overloaded().is_some() { self.guaranteed_items() } else { self.shaped }
    }

    /// Further items that a queue may take if a slow link overloads its level. One that is empty may take a packet.
    #[inline]
    fn overload_room(&self, id: QueueId) -> u64 {
        let queue = &self.queues[id.index()];
        match (self.first_overloaded(), self.room) {
            (Some(first), Some(room)) if queue.level >= first && queue.depth > 0 => {
                let own = self.details[id.index()].limit.saturating_sub(queue.depth);
                let taken = self.guaranteed_items() + u64::from(queue.depth);
                room.shaping.saturating_sub(taken).min(own.into())
            }
            _ => u64::MAX,
        }
    }

    /// Further items that the queue would take now. Items that are overdue through our own fault do not count
    /// against its limit.
    #[inline]
    pub fn room(&self, id: QueueId) -> u32 {
        let Some(queue) = self.queues.get(id.index()).filter(|queue| !queue.is_closed()) else {
            return 0;
        };
        let details = &self.details[id.index()];
        if let Rule::BestEffort(backlog) = &queue.rule {
            let own = details.limit.saturating_sub(queue.depth);
            let most = own.min(self.best_effort.room(queue.depth));
            let (spare, largest) =
                (self.best_effort.spare_bytes(id, backlog), queue.largest.into());
            let all_fit =
                spare == u32::MAX || u64::from(spare) >= u64::from(most) * u64::from(largest);
            return if all_fit {
                most
            } else if spare < largest {
                0
            } else {
                spare / largest
            };
        }
        let Some(room) = self.room else { return details.limit.saturating_sub(queue.depth) };
        let own = u64::from(details.limit.saturating_sub(self.own_depth(id)));
        let is_shaped =
            details.terms.shares_room && self.excess(id, self.last_release(id), self.now) > 0;
        let held = u64::from(details.held_in_a_row.min(queue.depth));
        let shared = room.shaping.saturating_sub(self.shaping_in_use() + held).div_ceil(2);
        let of_port = self.port_room().min(self.overload_room(id));
        own.min(of_port).min(if is_shaped { shared } else { u64::MAX }) as u32
    }

    /// While this is set, items beyond their contract are taken whatever the limits on shaping. It is for the cells of
    /// a packet that has been found to have [room](Self::room), since losing one would waste the rest.
    #[inline]
    pub(crate) fn take_whole_packet(&mut self, is_on: bool) {
        self.takes_whole_packet = is_on;
    }
}
