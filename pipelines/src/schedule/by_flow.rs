//! A frame's way through the flow queues of an `fq_codel` connection.
//!
//! Best effort waits there for the line. A guaranteed frame goes there only while its regulator is holding traffic
//! beyond the contract, and waits there for the regulator.

use super::best_effort::Waiting;
use super::flow_queues::{Dequeued, FlowKey, FlowQueues, Queued};
use super::queue::Rule;
use super::{Arrival, Framing, Scheduler};
use crate::Time;
use crate::counters::{DropReason, Ledger};
use crate::plan::QueueId;
use crate::wire::ip::LookInside;

/// What flow queues have dropped of the items that they had taken, since the port last counted it.
#[derive(Default)]
pub(super) struct FlowDrops {
    codel: u64,
    queue_full: u64,
    over_contract: u64,
}

impl<T> Scheduler<T> {
    #[inline]
    fn flows(&mut self) -> Option<&mut FlowQueues<T>> {
        self.plans.as_mut()?.flows.as_mut()
    }

    #[inline]
    pub(crate) fn has_flow_queues(&self) -> bool {
        self.plans.as_ref().is_some_and(|plans| plans.flows.is_some())
    }

    /// None unless the queue's items are to be [queued by flow](Self::enqueue_by_flow).
    #[inline]
    pub(crate) fn flow_headers(&self, id: QueueId) -> Option<LookInside> {
        Some(self.plans.as_ref()?.flows.as_ref()?.plan(id)?.look_inside)
    }

    /// `mark` sets CE in the IP header that starts at this byte of an item.
    pub(crate) fn set_marker(&mut self, mark: fn(&mut T, usize)) {
        self.mark = mark;
    }

    #[inline]
    pub(crate) fn count_flow_drops(&mut self, ledger: &mut Ledger) {
        let FlowDrops { codel, queue_full, over_contract } = std::mem::take(&mut self.flow_drops);
        ledger.count_drops(DropReason::Codel, codel);
        ledger.count_drops(DropReason::QueueFull, queue_full);
        ledger.count_drops(DropReason::OverContract, over_contract);
    }

    pub(super) fn most_in_flows(&self) -> usize {
        self.best_effort_limit() + self.most_guaranteed() + 1
    }

    /// As [`enqueue`](Self::enqueue). A connection that is full loses an item of its fattest flow in place of this one.
    #[inline]
    pub(crate) fn enqueue_by_flow(
        &mut self,
        item: T,
        arrival: Arrival,
        FlowKey { hash, ecn, ip_start }: FlowKey,
    ) -> Result<(), (T, DropReason)> {
        let Arrival { queue: id, size, arrived, ahead } = arrival;
        let is_guaranteed = self.queues[id.index()].is_guaranteed();
        let was_empty = self.flows().is_none_or(|flows| flows.count(id) == 0);
        if is_guaranteed && was_empty && !self.is_shaping(id, arrived, ahead) {
            return self.enqueue(item, arrival);
        }
        let has_room = self.has_room_in_flows(id);
        let can_make_room = self.flows().is_some_and(|flows| flows.fattest_length(id) > 1);
        let full = if is_guaranteed { DropReason::OverContract } else { DropReason::QueueFull };
        let fits = |()| if has_room || can_make_room { Ok(()) } else { Err(full) };
        if let Err(reason) = self.may_take(id, size).and_then(fits) {
            return Err((item, self.refuse(id, reason)));
        }
        let (now, sizing) = (self.now, self.best_effort.sizing(id));
        let Some(flows) = self.flows() else { return Err((item, DropReason::Disconnected)) };
        flows.push(id, hash, Queued { item, arrived, size: size as u16, ecn, ip_start }, now);
        let overflows = !has_room || flows.is_overfull(id, sizing);
        if overflows {
            flows.drop_from_fattest(id);
        } else {
            self.note_depth(id);
        }
        self.queues[id.index()].depth += 1;
        self.queued += 1;
        if is_guaranteed {
            self.shaped += u64::from(self.details[id.index()].terms.shares_room);
        } else {
            self.best_effort.count_in(size);
            self.activate(id);
        }
        if overflows {
            self.forget_dropped(id, 1);
            *if is_guaranteed {
                &mut self.flow_drops.over_contract
            } else {
                &mut self.flow_drops.queue_full
            } += 1;
        }
        if is_guaranteed && was_empty {
            self.await_regulator(id);
            self.follow_plans(now);
        }
        Ok(())
    }

    /// Whether the regulator holds an item beyond the contract. A changing contract judges each item itself.
    fn is_shaping(&self, id: QueueId, arrived: Time, ahead: u32) -> bool {
        self.details[id.index()].transition.is_none()
            && self.excess(id, self.last_release(id), self.latest_arrival(id, arrived, ahead)) > 0
    }

    /// Takes items that flow queues have dropped out of the port's counts.
    fn forget_dropped(&mut self, id: QueueId, count: u32) {
        let queue = &mut self.queues[id.index()];
        queue.depth -= count;
        self.queued -= u64::from(count);
        if queue.is_guaranteed() {
            self.shaped -= u64::from(count) * u64::from(self.details[id.index()].terms.shares_room);
        } else {
            self.best_effort.count -= count;
        }
        self.count_drops(id, count.into());
    }

    /// The connection's next item, marked if CoDel says so.
    #[inline]
    pub(super) fn pop_flow(&mut self, id: QueueId) -> Option<Queued<T>> {
        let plans = self.plans.as_deref_mut()?;
        let Dequeued { mut queued, is_marked, dropped } =
            plans.flows.as_mut()?.pop(id, self.now, self.best_effort.quantum as u32)?;
        if is_marked {
            (self.mark)(&mut queued.item, queued.ip_start.into());
            plans.marks[id.index()] += 1;
            plans.tree.count(id, 0, 1);
        }
        if dropped > 0 {
            self.flow_drops.codel += u64::from(dropped);
            self.forget_dropped(id, dropped);
        }
        Some(queued)
    }

    /// When the regulator must have its next item, to lose no rate. Frames are filled one frame ahead.
    fn feeding_time(&self, id: QueueId) -> Time {
        let frames = &self.levels[usize::from(self.queues[id.index()].level)].frames;
        let lead = if self.framing == Framing::None { 0 } else { frames.period.ns() };
        self.last_release(id).saturating_sub(lead)
    }

    fn await_regulator(&mut self, id: QueueId) {
        let time = self.feeding_time(id);
        if let Some(flows) = self.flows().filter(|flows| flows.count(id) > 0) {
            flows.items.wake_at(time, id);
        }
    }

    pub(super) fn feed_regulators(&mut self) {
        let now = self.now;
        while let Some((due, id)) = self.flows().and_then(|flows| flows.items.take_due(now)) {
            // A wake-up from before a change finds another time, and the right one has an entry of its own.
            if !self.queues[id.index()].is_guaranteed() || self.feeding_time(id) != due {
                continue;
            }
            while self.feeding_time(id) <= now
                && let Some(queued) = self.pop_flow(id)
            {
                self.regulate(id, queued, due);
            }
            self.await_regulator(id);
        }
    }

    /// Has the regulator stamp an item that has been counted into its queue already.
    fn regulate(&mut self, id: QueueId, queued: Queued<T>, due: Time) {
        let earliest = queued.arrived.max(due).max(self.overdue_before).min(self.now);
        let (item, size) = (queued.item, queued.size.into());
        self.from_flows = Some(queued.arrived);
        let taken = match self.queues[id.index()].rule {
            Rule::General => self.enqueue_general(item, id, size, earliest, 0),
            _ => self.enqueue_unusual(item, id, size, earliest, 0),
        };
        self.from_flows = None;
        if taken.is_err() {
            self.flow_drops.over_contract += 1;
            self.forget_dropped(id, 1);
        }
    }

    /// Empties the connection's flows into its FIFO or its regulator, where changes of contract know to find them.
    pub(super) fn flush_flows(&mut self, id: QueueId) {
        while let Some(queued) = self.flows().and_then(|flows| flows.flush_one(id)) {
            let Rule::BestEffort(backlog) = &mut self.queues[id.index()].rule else {
                self.regulate(id, queued, self.now);
                continue;
            };
            let Queued { item, arrived, size, .. } = queued;
            self.best_effort.count -= 1;
            self.best_effort.push(
                backlog,
                Waiting { item, arrived, queue: id, size: size.into() },
                self.now,
            );
        }
    }
}
