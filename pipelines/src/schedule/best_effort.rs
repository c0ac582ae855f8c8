//! Best effort: round robin per connection, fair in bytes, or one FIFO.

use super::floors::Floors;
use super::queue::{Queue, Rule};
use crate::Time;
use crate::plan::QueueId;
use std::collections::VecDeque;

const NONE: u32 = u32::MAX;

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
}

impl Backlog {
    pub const EMPTY: Self = Self { head: NONE, tail: NONE, credit: 0 };
}

pub(super) struct BestEffort<T> {
    nodes: Vec<Node<T>>,
    free: u32,
    pub count: u32,
    limit: u32,
    /// Present on a FIFO port, where it holds every item.
    fifo: Option<Backlog>,
    turns: VecDeque<QueueId>,
    pub floors: Floors,
    /// The largest item since the port was last idle. Items of one size then go one a turn, which packet pairs need.
    quantum: i32,
}

impl<T> BestEffort<T> {
    pub fn new(limit: u32, is_fifo: bool) -> Self {
        let mut nodes = Vec::new();
        crate::reserve_total(&mut nodes, limit as usize);
        let fifo = is_fifo.then_some(Backlog::EMPTY);
        let (turns, floors) = (VecDeque::new(), Floors::default());
        Self { nodes, free: NONE, count: 0, limit, fifo, turns, floors, quantum: 0 }
    }

    pub fn reserve(&mut self, queues: usize) {
        let _ = self.turns.try_reserve(queues.saturating_sub(self.turns.len()));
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

    #[inline]
    pub fn push(&mut self, backlog: &mut Backlog, waiting: Waiting<T>) {
        let queue = waiting.queue;
        self.quantum = if self.count == 0 { 0 } else { self.quantum }.max(waiting.size as i32);
        self.count += 1;
        let node = Node { waiting: Some(waiting), next: NONE };
        let mut position = self.free;
        if let Some(place) = self.nodes.get_mut(position as usize) {
            self.free = std::mem::replace(place, node).next;
        } else {
            position = self.nodes.len() as u32;
            self.nodes.push(node);
        }
        let takes_turns = self.fifo.is_none();
        let backlog = self.fifo.as_mut().unwrap_or(backlog);
        if backlog.head == NONE {
            *backlog = Backlog { head: position, tail: position, credit: 0 };
            if takes_turns {
                self.turns.push_back(queue);
            }
        } else {
            self.nodes[backlog.tail as usize].next = position;
            backlog.tail = position;
        }
    }

    #[inline]
    pub fn pop(&mut self, queues: &mut [Queue], now: Time) -> Option<Waiting<T>> {
        if let Some(mut backlog) = self.fifo {
            let waiting = self.take_first(&mut backlog);
            self.fifo = Some(backlog);
            return waiting;
        }
        if self.floors.may_be_due(now)
            && let Some(waiting) = self.pop_below_floor(queues, now)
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
        let waiting = self.take_first(backlog)?;
        backlog.credit -= waiting.size as i32;
        if backlog.head == NONE {
            self.turns.pop_front();
        } else if backlog.credit <= 0 {
            self.turns.rotate_left(1);
        }
        Some(waiting)
    }

    /// A queue's last item is left for its turn, so that every queue in `turns` has one.
    #[inline(never)]
    fn pop_below_floor(&mut self, queues: &mut [Queue], now: Time) -> Option<Waiting<T>> {
        let mut floors = std::mem::take(&mut self.floors);
        let waiting = floors.serve(now, |id| match &mut queues[id.index()] {
            Queue { rule: Rule::BestEffort(backlog), depth: 2.., .. } => {
                let waiting = self.take_first(backlog)?;
                let size = waiting.size;
                Some((waiting, size))
            }
            _ => None,
        });
        self.floors = floors;
        waiting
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
