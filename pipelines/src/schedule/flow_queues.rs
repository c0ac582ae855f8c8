//! FQ-CoDel (RFC 8290) for the connections of one port, whose flows all come from one bounded table.
//!
//! The table is set-associative, and a flow's entry names its connection. So flows share a queue only when a set is
//! full of busy ones, and then only with flows of their own connection.

use super::codel::Codel;
use super::occupancy::Occupancy;
use super::service::{FlowQueuePlan, Sizing};
use crate::classify::hash_words;
use crate::held::{Held, Line};
use crate::plan::QueueId;
use crate::reserve_total;
use crate::time::Time;
use crate::wire::ip::Ecn;

const NONE: u32 = u32::MAX;
const WAYS: usize = 8;
/// The table has four entries for each item that the port can hold, within these limits.
const ENTRIES: [usize; 2] = [1 << 12, 1 << 18];
/// A connection that is over its limit in time loses nothing until one flow holds more items than the first figure,
/// or all together more than the second. TCP needs a few, however slow the plan.
const LEAST_ITEMS: [u32; 2] = [8, 128];

/// What a frame's headers say to a flow queue.
#[derive(Clone, Copy)]
pub(crate) struct FlowKey {
    pub hash: u64,
    pub ecn: Ecn,
    /// Where its IP header starts.
    pub ip_start: u8,
}

pub(super) struct Queued<T> {
    pub item: T,
    pub arrived: Time,
    pub size: u16,
    pub ecn: Ecn,
    pub ip_start: u8,
}

/// An item that leaves, and what CoDel has decided on the way to it.
pub(super) struct Dequeued<T> {
    pub queued: Queued<T>,
    pub is_marked: bool,
    pub dropped: u32,
}

#[derive(Clone, Copy)]
struct Flow {
    items: Line,
    bytes: u32,
    deficit: u32,
    /// The next in its connection's list of new or of old flows.
    next: u32,
    owner: QueueId,
    is_listed: bool,
    codel: Codel,
}

impl Flow {
    fn new(owner: QueueId) -> Self {
        let (items, codel) = (Line::default(), Codel::NEW);
        Self { items, bytes: 0, deficit: 0, next: NONE, owner, is_listed: false, codel }
    }
}

#[derive(Clone, Copy)]
struct List {
    head: u32,
    tail: u32,
}

impl List {
    const EMPTY: Self = Self { head: NONE, tail: NONE };

    #[inline]
    fn push(&mut self, flows: &mut [Flow], index: u32) {
        flows[index as usize].next = NONE;
        match self.head {
            NONE => self.head = index,
            _ => flows[self.tail as usize].next = index,
        }
        self.tail = index;
    }
}

#[derive(Clone, Copy)]
struct Connection {
    plan: Option<FlowQueuePlan>,
    new: List,
    old: List,
    count: u32,
    occupancy: Occupancy,
    /// The largest item of this backlog. Items of one size then go one a turn, which packet pairs need.
    quantum: u32,
    /// Of the flows that have lately had an arrival, the one that holds most.
    fattest: u32,
    /// The queue for flows that find their set full, and a bit for each hash that it holds.
    overflow: u32,
    overflowed: u64,
}

impl Connection {
    const NONE: Self = Self {
        plan: None,
        new: List::EMPTY,
        old: List::EMPTY,
        count: 0,
        occupancy: Occupancy::since(0),
        quantum: 0,
        fattest: NONE,
        overflow: NONE,
        overflowed: 0,
    };
}

pub(super) struct FlowQueues<T> {
    /// An entry has a hash's upper half above one more than its flow's index. Zero is free, so a new table touches
    /// no memory.
    sets: Vec<[u64; WAYS]>,
    flows: Vec<Flow>,
    /// By queue, up to the last that has had flow queues.
    connections: Vec<Connection>,
    /// Its wake-ups are those of guaranteed connections, whose regulators take their items one at a time.
    pub items: Held<QueueId, Queued<T>>,
}

impl<T> FlowQueues<T> {
    pub fn new(most_items: usize, most_queues: usize) -> Self {
        let entries = (4 * most_items).clamp(ENTRIES[0], ENTRIES[1]).next_power_of_two();
        let (sets, items) = (vec![[0; WAYS]; entries / WAYS], Held::default());
        let mut queues = Self { sets, flows: Vec::new(), connections: Vec::new(), items };
        queues.reserve(most_items, most_queues);
        queues.items.fault_in(most_items);
        queues
    }

    pub fn reserve(&mut self, items: usize, queues: usize) {
        reserve_total(&mut self.flows, self.sets.len() * WAYS + queues);
        reserve_total(&mut self.connections, queues);
        self.items.reserve(items, queues);
    }

    pub fn set_plan(&mut self, id: QueueId, plan: Option<FlowQueuePlan>) {
        if plan.is_some() && self.connections.len() <= id.index() {
            self.connections.resize(id.index() + 1, Connection::NONE);
        }
        let Some(connection) = self.connections.get_mut(id.index()) else { return };
        connection.plan = plan;
        if plan.is_some() && connection.overflow == NONE {
            connection.overflow = self.flows.len() as u32;
            self.flows.push(Flow::new(id));
        }
    }

    #[inline]
    pub fn plan(&self, id: QueueId) -> Option<&FlowQueuePlan> {
        self.connections.get(id.index())?.plan.as_ref()
    }

    #[inline]
    pub fn count(&self, id: QueueId) -> u32 {
        self.connections.get(id.index()).map_or(0, |connection| connection.count)
    }

    #[inline]
    fn find(&mut self, id: QueueId, hash: u64) -> u32 {
        let hash = hash_words(&[hash, id.0.into()]);
        let (tag, mask) = (hash >> 32 << 32, self.sets.len() - 1);
        let set = &mut self.sets[hash as usize & mask];
        let index_in = |entry: u64| (entry as u32).wrapping_sub(1);
        let flow_of = |entry: u64| self.flows.get(index_in(entry) as usize);
        let is_ours = |&&entry: &&u64| {
            entry >> 32 << 32 == tag && flow_of(entry).is_some_and(|flow| flow.owner == id)
        };
        if let Some(&entry) = set.iter().find(is_ours) {
            return index_in(entry);
        }
        // A flow that has items in the overflow queue must follow them there.
        let (connection, bit) = (&mut self.connections[id.index()], 1 << (hash >> 26 & 63));
        if self.flows[connection.overflow as usize].items.length() == 0 {
            connection.overflowed = 0;
        }
        let is_idle = |&entry: &u64| flow_of(entry).is_some_and(|flow| !flow.is_listed);
        let way = set.iter().position(|&entry| entry == 0).or_else(|| set.iter().position(is_idle));
        let Some(way) = way.filter(|_| connection.overflowed & bit == 0) else {
            connection.overflowed |= bit;
            return connection.overflow;
        };
        let index = if set[way] == 0 { self.flows.len() as u32 } else { index_in(set[way]) };
        match self.flows.get_mut(index as usize) {
            Some(flow) => *flow = Flow::new(id),
            None => self.flows.push(Flow::new(id)),
        }
        // The newest goes last, so the entry that is given up next is the oldest idle one.
        set[way] = tag | u64::from(index + 1);
        set[way..].rotate_left(1);
        index
    }

    /// The connection must have a plan.
    #[inline]
    pub fn push(&mut self, id: QueueId, hash: u64, queued: Queued<T>, now: Time) {
        let (index, size) = (self.find(id, hash), u32::from(queued.size));
        let connection = &mut self.connections[id.index()];
        if connection.count == 0 {
            (connection.occupancy, connection.quantum) = (Occupancy::since(now), 0);
        }
        connection.count += 1;
        connection.occupancy.add(size);
        connection.quantum = connection.quantum.max(size);
        let flow = &mut self.flows[index as usize];
        flow.bytes = flow.bytes.saturating_add(size);
        self.items.push(&mut flow.items, queued);
        let bytes = flow.bytes;
        if !std::mem::replace(&mut flow.is_listed, true) {
            flow.deficit = connection.quantum;
            connection.new.push(&mut self.flows, index);
        }
        let fattest = self.flows.get(connection.fattest as usize).filter(|it| it.owner == id);
        if fattest.is_none_or(|fattest| fattest.bytes < bytes) {
            connection.fattest = index;
        }
    }

    /// Whether the connection holds more than it should. CoDel gets twice a FIFO's time to act first.
    #[inline]
    pub fn is_overfull(&self, id: QueueId, sizing: Sizing) -> bool {
        let Connection { occupancy, count, .. } = &self.connections[id.index()];
        occupancy.bytes / 2 > occupancy.limit(sizing)
            && (self.fattest_length(id) > LEAST_ITEMS[0] || *count > LEAST_ITEMS[1])
    }

    pub fn fattest_length(&self, id: QueueId) -> u32 {
        let fattest = self.flows.get(self.connections[id.index()].fattest as usize);
        fattest.filter(|flow| flow.owner == id).map_or(0, |flow| flow.items.length())
    }

    /// Drops the oldest item of the fattest flow, which must have one.
    pub fn drop_from_fattest(&mut self, id: QueueId) {
        self.take(id, self.connections[id.index()].fattest);
    }

    #[inline]
    fn take(&mut self, id: QueueId, index: u32) -> Option<Queued<T>> {
        let (connection, flow) =
            (&mut self.connections[id.index()], &mut self.flows[index as usize]);
        let queued = self.items.pop(&mut flow.items)?;
        flow.bytes = flow.bytes.saturating_sub(queued.size.into());
        connection.count -= 1;
        connection.occupancy.remove(queued.size.into());
        if connection.count == 0 {
            // No turn is left to take its empty flows off the lists.
            for list in [&mut connection.new, &mut connection.old] {
                while let Some(flow) = self.flows.get_mut(list.head as usize) {
                    (flow.is_listed, list.head) = (false, flow.next);
                }
            }
        }
        Some(queued)
    }

    /// The flow whose turn it is: new flows first, and each for as many whole items as its deficit covers.
    #[inline]
    fn next_flow(&mut self, id: QueueId) -> Option<u32> {
        let connection = self.connections.get_mut(id.index())?;
        loop {
            let is_new = connection.new.head != NONE;
            let list = if is_new { &mut connection.new } else { &mut connection.old };
            let index = list.head;
            let flow = self.flows.get_mut(index as usize)?;
            match self.items.first(&flow.items) {
                Some(first) if u32::from(first.size) <= flow.deficit => return Some(index),
                Some(_) => flow.deficit += connection.quantum,
                // A flow that has just been new passes through the old list, or it could starve that.
                None => flow.is_listed = is_new,
            }
            list.head = flow.next;
            if flow.is_listed {
                connection.old.push(&mut self.flows, index);
            }
        }
    }

    /// Its items in an order that keeps each flow's, without CoDel.
    pub fn flush_one(&mut self, id: QueueId) -> Option<Queued<T>> {
        let index = self.next_flow(id)?;
        self.take(id, index)
    }

    /// A connection's last item is never dropped, so one that has any gives one. CoDel leaves a flow in peace that
    /// holds no more than the port's `largest` waiting item, since small items gather behind a large one.
    #[inline]
    pub fn pop(&mut self, id: QueueId, now: Time, largest: u32) -> Option<Dequeued<T>> {
        let mut dropped = 0;
        loop {
            let index = self.next_flow(id)?;
            let queued = self.take(id, index)?;
            let (connection, flow) =
                (&mut self.connections[id.index()], &mut self.flows[index as usize]);
            let (plan, delay) =
                (connection.plan.unwrap_or_default(), now.saturating_sub(queued.arrived));
            let has_backlog = flow.bytes > connection.quantum.max(largest);
            let signals = flow.codel.signals(now, delay, has_backlog, &plan);
            if signals && queued.ecn == Ecn::NotCapable {
                dropped += 1;
                continue;
            }
            flow.deficit -= u32::from(queued.size);
            connection.occupancy.count_sent(queued.size.into(), now);
            let is_marked = match queued.ecn {
                Ecn::Classic => signals,
                Ecn::Scalable => signals || delay > plan.ce_threshold,
                Ecn::NotCapable | Ecn::Marked => false,
            };
            return Some(Dequeued { queued, is_marked, dropped });
        }
    }
}
