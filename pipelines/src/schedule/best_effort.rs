//! Best effort: round robin per connection, fair in bytes, or one FIFO.

use super::floors::Floors;
use super::occupancy::Occupancy;
use super::queue::{Queue, Rule};
use super::service::Sizing;
use crate::Time;
use crate::plan::QueueId;
use std::collections::VecDeque;

const NONE: u32 = u32::MAX;
/// Expedited items leave one turn in this many to the others.
const MOST_EXPEDITED_IN_A_ROW: u8 = 15;

pub(super) struct Waiting<T> {
    pub item: T,
    pub arrived: Time,
    pub queue: QueueId,
    pub size: u32,
}

struct Node<T> {
    waiting: Option<Waiting<T>>,
    next: u32,
}

/// One connection's items, and the bytes that are left of its turn.
#[derive(Clone, Copy)]
pub(super) struct Backlog {
    head: u32,
    tail: u32,
    credit: i32,
    occupancy: Occupancy,
}

impl Backlog {
    pub const EMPTY: Self =
        Self { head: NONE, tail: NONE, credit: 0, occupancy: Occupancy::since(0) };

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.head == NONE
    }
}

pub(super) struct BestEffort<T> {
    nodes: Vec<Node<T>>,
    free: u32,
    pub count: u32,
    limit: u32,
    /// Present on a FIFO port, where it holds every item.
    fifo: Option<Backlog>,
    /// Round robin's order. It stays empty on a FIFO port, and once a tree has taken over.
    turns: VecDeque<QueueId>,
    has_turns: bool,
    /// A queue for each item that may go out of turn, oldest first.
    expedited: VecDeque<QueueId>,
    expedited_in_a_row: u8,
    /// By queue, up to the last that has had a limit in time.
    sizings: Vec<Sizing>,
    pub floors: Floors,
    /// The largest item since the port was last idle. Items of one size then go one a turn, which packet pairs need.
    pub quantum: i32,
}

impl<T> BestEffort<T> {
    pub fn new(limit: u32, is_fifo: bool) -> Self {
        let mut nodes = Vec::new();
        crate::reserve_total(&mut nodes, limit as usize);
        Self {
            nodes,
            free: NONE,
            count: 0,
            limit,
            fifo: is_fifo.then_some(Backlog::EMPTY),
            turns: VecDeque::new(),
            has_turns: !is_fifo,
            expedited: VecDeque::new(),
            expedited_in_a_row: 0,
            sizings: Vec::new(),
            floors: Floors::default(),
            quantum: 0,
        }
    }

    pub fn is_fifo(&self) -> bool {
        self.fifo.is_some()
    }

    /// Ends round robin for good, and gives the queues that were waiting for a turn.
    pub fn end_turns(&mut self) -> impl Iterator<Item = QueueId> {
        self.has_turns = false;
        self.turns.drain(..)
    }

    pub fn set_sizing(&mut self, id: QueueId, sizing: Sizing) {
        if sizing != self.sizing(id) {
            self.sizings.resize(self.sizings.len().max(id.index() + 1), Sizing::NONE);
            self.sizings[id.index()] = sizing;
        }
    }

    #[inline]
    pub fn sizing(&self, id: QueueId) -> Sizing {
        self.sizings.get(id.index()).copied().unwrap_or(Sizing::NONE)
    }

    /// The further bytes that the queue's limit in time allows.
    #[inline]
    pub fn spare_bytes(&self, id: QueueId, backlog: &Backlog) -> u32 {
        let Backlog { occupancy, head, .. } = self.fifo.as_ref().unwrap_or(backlog);
        match self.sizing(id) {
            Sizing::NONE => u32::MAX,
            sizing if *head == NONE => sizing.most.max(sizing.least),
            sizing => occupancy.limit(sizing).saturating_sub(occupancy.bytes),
        }
    }

    pub fn allow_expediting(&mut self) {
        self.expedited.reserve((self.limit as usize).saturating_sub(self.expedited.len()));
    }

    #[inline]
    pub fn expedite(&mut self, id: QueueId) {
        if self.expedited.len() < self.expedited.capacity() && self.fifo.is_none() {
            self.expedited.push_back(id);
        }
    }

    /// A queue to serve out of turn. One that is not `ready` forfeits that.
    #[inline]
    pub fn next_expedited(&mut self, mut is_ready: impl FnMut(QueueId) -> bool) -> Option<QueueId> {
        if self.expedited.is_empty() {
            return None;
        }
        self.expedited_in_a_row += 1;
        if self.expedited_in_a_row > MOST_EXPEDITED_IN_A_ROW {
            self.expedited_in_a_row = 0;
            return None;
        }
        std::iter::from_fn(|| self.expedited.pop_front()).find(|&id| is_ready(id))
    }

    pub fn reserve(&mut self, queues: usize) {
        let _ = self.turns.try_reserve(queues.saturating_sub(self.turns.len()));
        crate::reserve_total(&mut self.sizings, queues);
    }

    pub fn fault_in(&mut self) {
        crate::fault_in(&mut self.nodes, self.limit as usize);
    }

    pub fn limit(&self) -> u32 {
        self.limit
    }

    /// Further items that a queue of this depth may add. Under round robin no queue may outgrow the free space, so a
    /// flood leaves room for the others.
    #[inline]
    pub fn room(&self, depth: u32) -> u32 {
        let free = self.limit.saturating_sub(self.count);
        if self.fifo.is_some() { free } else { free.saturating_sub(depth).div_ceil(2) }
    }

    /// Counts an item that waits here or in a flow queue.
    #[inline]
    pub fn count_in(&mut self, size: u32) {
        self.quantum = if self.count == 0 { 0 } else { self.quantum }.max(size as i32);
        self.count += 1;
    }

    #[inline]
    pub fn push(&mut self, backlog: &mut Backlog, waiting: Waiting<T>, now: Time) {
        let (queue, size) = (waiting.queue, waiting.size);
        self.count_in(size);
        let node = Node { waiting: Some(waiting), next: NONE };
        let mut position = self.free;
        if let Some(place) = self.nodes.get_mut(position as usize) {
            self.free = std::mem::replace(place, node).next;
        } else {
            position = self.nodes.len() as u32;
            self.nodes.push(node);
        }
        let backlog = self.fifo.as_mut().unwrap_or(backlog);
        if backlog.head == NONE {
            *backlog = Backlog {
                head: position,
                tail: position,
                credit: 0,
                occupancy: Occupancy::since(now),
            };
            if self.has_turns {
                self.turns.push_back(queue);
            }
        } else {
            self.nodes[backlog.tail as usize].next = position;
            backlog.tail = position;
        }
        backlog.occupancy.add(size);
    }

    #[inline]
    pub fn pop(&mut self, queues: &mut [Queue], now: Time) -> Option<Waiting<T>> {
        if let Some(mut backlog) = self.fifo {
            let waiting = self.send_first(&mut backlog, now);
            self.fifo = Some(backlog);
            return waiting;
        }
        if (self.floors.may_be_due(now) || !self.expedited.is_empty())
            && let Some(waiting) = self.pop_out_of_turn(queues, now)
        {
            return Some(waiting);
        }
        let backlog = loop {
            let id = self.turns.front()?.index();
            match &mut queues[id].rule {
                Rule::BestEffort(backlog) if backlog.head != NONE => break backlog,
                // The queue was given a contract, and has taken its items along.
                _ => self.turns.pop_front(),
            };
        };
        if backlog.credit <= 0 {
            backlog.credit += self.quantum;
        }
        let waiting = self.send_first(backlog, now)?;
        backlog.credit -= waiting.size as i32;
        if backlog.head == NONE {
            self.turns.pop_front();
        } else if backlog.credit <= 0 {
            self.turns.rotate_left(1);
        }
        Some(waiting)
    }

    #[inline(never)]
    fn pop_out_of_turn(&mut self, queues: &mut [Queue], now: Time) -> Option<Waiting<T>> {
        self.pop_below_floor(queues, now).or_else(|| {
            let id = self.next_expedited(|id| queues[id.index()].depth >= 2)?;
            self.send_early(&mut queues[id.index()], now)
        })
    }

    #[inline]
    pub fn pop_below_floor(&mut self, queues: &mut [Queue], now: Time) -> Option<Waiting<T>> {
        if !self.floors.may_be_due(now) {
            return None;
        }
        let mut floors = std::mem::take(&mut self.floors);
        let waiting = floors.serve(now, |id| {
            let waiting = self.send_early(&mut queues[id.index()], now)?;
            let size = waiting.size;
            Some((waiting, size))
        });
        self.floors = floors;
        waiting
    }

    /// A queue's last item is left for its turn, so that every queue in `turns` has one.
    fn send_early(&mut self, queue: &mut Queue, now: Time) -> Option<Waiting<T>> {
        match &mut queue.rule {
            Rule::BestEffort(backlog) if backlog.head != backlog.tail => {
                self.send_first(backlog, now)
            }
            _ => None,
        }
    }

    /// Takes an item for the line.
    #[inline]
    pub fn send_first(&mut self, backlog: &mut Backlog, now: Time) -> Option<Waiting<T>> {
        let waiting = self.take_first(backlog)?;
        backlog.occupancy.remove(waiting.size);
        backlog.occupancy.count_sent(waiting.size, now);
        Some(waiting)
    }

    #[inline]
    pub fn take_first(&mut self, backlog: &mut Backlog) -> Option<Waiting<T>> {
        let node = self.nodes.get_mut(backlog.head as usize)?;
        let next = std::mem::replace(&mut node.next, self.free);
        self.free = std::mem::replace(&mut backlog.head, next);
        self.count -= 1;
        node.waiting.take()
    }
}
