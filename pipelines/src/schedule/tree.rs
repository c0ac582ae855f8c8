//! Hierarchical link sharing: which best-effort queue goes next, under the assured rates and ceilings above it.
//!
//! Each group chooses among its children in two tiers. A child that is behind its assured rate goes first, earliest
//! deadline first. The rest of the group's time goes round by deficit round robin, in which the first tier's bytes do
//! not count. So a child gets its assured rate plus an equal surplus, and where the assured rates do not fit, they
//! shrink by one factor. A child that has reached its ceiling sleeps until its bucket has tokens again.

mod node;

use super::service::{GroupId, GroupStatistics, NodePlan};
use crate::plan::QueueId;
use crate::reserve_total;
use crate::time::{FineTime, MILLISECOND, NEVER, Time};
use node::{Group, Node, NodeId, Nodes};
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

/// An assured rate's arrears are written off once they have outlasted a whole epoch. An epoch is at least this long,
const LEAST_EPOCH: Time = 50 * MILLISECOND;
/// and has room for this many largest items and two for each child, so that only a true overload outlasts it.
const EPOCH_ITEMS: u64 = 16;
/// The groups that one call of [`Tree::has_drained`] looks at.
const GROUPS_PER_CALL: usize = 1024;

pub(super) struct Tree {
    nodes: Nodes,
    groups: Vec<Group>,
    /// A time may be too early, never too late.
    sleepers: BinaryHeap<Reverse<(Time, NodeId)>>,
    /// What ceilings that are not strict add to their tolerance, for the time that guaranteed bursts hold the line.
    pub stretch: Time,
    strict_groups: usize,
}

impl Tree {
    pub fn new(most_nodes: usize) -> Self {
        let mut tree = Self {
            nodes: Nodes::default(),
            groups: vec![Group::default()],
            sleepers: BinaryHeap::new(),
            stretch: 0,
            strict_groups: 0,
        };
        tree.nodes.groups.push(Node::default());
        tree.reserve(most_nodes);
        tree
    }

    fn reserve(&mut self, nodes: usize) {
        reserve_total(&mut self.nodes.queues, nodes);
        reserve_total(&mut self.nodes.groups, nodes);
        reserve_total(&mut self.groups, nodes);
        // If the address space is refused, the heap grows as it fills.
        let _ = self.sleepers.try_reserve((2 * nodes).saturating_sub(self.sleepers.len()));
    }

    pub fn set_queue(&mut self, id: QueueId, plan: &NodePlan, now: Time) {
        if self.nodes.queues.len() <= id.index() {
            self.nodes.queues.resize(id.index() + 1, Node::default());
            self.reserve(id.index() + 1);
        }
        self.set(NodeId::queue(id), plan, now);
    }

    pub fn set_group(&mut self, id: GroupId, plan: &NodePlan, now: Time) {
        if self.groups.len() <= id.index() {
            self.groups.resize_with(id.index() + 1, Group::default);
            self.nodes.groups.resize(id.index() + 1, Node::default());
            self.reserve(id.index() + 1);
        }
        let mut above = std::iter::successors(Some(plan.parent), |&group| {
            Some(self.nodes.groups.get(group.index())?.parent).filter(|_| group != GroupId::PORT)
        });
        // A circle would never let a walk to the root end.
        if above.any(|group| group == id) {
            return;
        }
        self.strict_groups -= usize::from(self.nodes.groups[id.index()].is_strict());
        self.set(NodeId::group(id), plan, now);
        self.strict_groups += usize::from(self.nodes.groups[id.index()].is_strict());
    }

    fn set(&mut self, id: NodeId, plan: &NodePlan, now: Time) {
        let parent =
            if plan.parent.index() < self.groups.len() { plan.parent } else { GroupId::PORT };
        self.withdraw(id);
        let node = &mut self.nodes[id];
        let old_parent = &mut self.groups[node.parent.index()];
        if std::mem::take(&mut node.has_deadline) {
            old_parent.deadlines.retain(|entry| entry.0.1 != id);
        }
        old_parent.assured_children -= u32::from(node.assured.is_some());
        node.follow(&NodePlan { parent, ..*plan }, now);
        let group = &mut self.groups[parent.index()];
        group.assured_children += u32::from(node.assured.is_some());
        let room = (group.assured_children as usize).saturating_sub(group.deadlines.len());
        group.deadlines.reserve(room);
        if self.has_work(id) {
            self.offer(id, now);
        }
    }

    /// Its counters and its bucket start anew.
    pub fn reset_group(&mut self, id: GroupId) {
        if let Some(group) = self.groups.get_mut(id.index()) {
            group.statistics = GroupStatistics::default();
            self.nodes.groups[id.index()].free_at = FineTime::default();
        }
    }

    fn has_work(&self, id: NodeId) -> bool {
        id.as_group().map_or(self.nodes[id].has_items, |it| self.groups[it.index()].turn.is_some())
    }

    /// Whether [`select`](Self::select) may find a queue.
    #[inline]
    pub fn has_candidates(&self) -> bool {
        self.groups[GroupId::PORT.index()].turn.is_some()
    }

    /// The queue has an item.
    #[inline]
    pub fn activate(&mut self, id: QueueId, now: Time) {
        if !std::mem::replace(&mut self.nodes.queues[id.index()].has_items, true) {
            self.offer(NodeId::queue(id), now);
        }
    }

    /// The queue has no item left. A debt stays, or a queue that keeps running empty could gain on the others.
    #[inline]
    pub fn deactivate(&mut self, id: QueueId) {
        let node = &mut self.nodes.queues[id.index()];
        (node.has_items, node.credit) = (false, node.credit.min(0));
        self.withdraw(NodeId::queue(id));
    }

    /// Lists a node that has work with its parent, and so on upwards, as far as none is asleep or listed already.
    fn offer(&mut self, mut id: NodeId, now: Time) {
        while id != NodeId::ROOT && !self.nodes[id].is_listed && !self.nodes[id].is_asleep {
            let parent = self.nodes[id].parent;
            let group = &mut self.groups[parent.index()];
            group.link(&mut self.nodes, id);
            let node = &mut self.nodes[id];
            if node.assured.is_some() {
                // A newcomer is as far behind as its siblings, and is owed nothing for its pause.
                let earliest = group.deadlines.peek().map_or(NEVER, |entry| entry.0.0);
                node.due = node.due.max(FineTime::from_ns(earliest.min(group.clock(now))));
                if !std::mem::replace(&mut node.has_deadline, true) {
                    group.deadlines.push(Reverse((node.due.ns(), id)));
                }
            }
            id = NodeId::group(parent);
        }
    }

    /// Takes a node off its parent's list, and so on upwards, as far as a parent has no other child listed.
    fn withdraw(&mut self, mut id: NodeId) {
        while self.nodes[id].is_listed {
            let parent = self.nodes[id].parent;
            let group = &mut self.groups[parent.index()];
            group.unlink(&mut self.nodes, id);
            if group.turn.is_some() {
                return;
            }
            group.deadlines.drain().for_each(|entry| self.nodes[entry.0.1].has_deadline = false);
            id = NodeId::group(parent);
        }
    }

    #[inline]
    pub fn next_wake(&self) -> Time {
        self.sleepers.peek().map_or(NEVER, |entry| entry.0.0)
    }

    pub fn wake(&mut self, now: Time) {
        while self.next_wake() <= now
            && let Some(Reverse((_, id))) = self.sleepers.pop()
        {
            if std::mem::take(&mut self.nodes[id].is_asleep) && self.has_work(id) {
                self.offer(id, now);
            }
        }
    }

    /// The queue to send from. Follow it with [`commit`](Self::commit) or [`deactivate`](Self::deactivate).
    #[inline]
    pub fn select(&mut self, now: Time, quantum: i32) -> Option<QueueId> {
        let mut group = GroupId::PORT;
        loop {
            let child = self.choose_child(group, now, quantum)?;
            let opens_at = self.nodes[child].opens_at(self.stretch);
            if opens_at > now {
                self.withdraw(child);
                self.nodes[child].is_asleep = true;
                self.sleepers.push(Reverse((opens_at, child)));
                group = GroupId::PORT;
                continue;
            }
            match child.as_group() {
                Some(below) => group = below,
                None => return Some(child.as_queue()),
            }
        }
    }

    #[inline]
    fn choose_child(&mut self, id: GroupId, now: Time, quantum: i32) -> Option<NodeId> {
        let group = &mut self.groups[id.index()];
        let clock = group.clock(now);
        // Entries are mended only as they reach the top, so a key may be too early.
        while let Some(mut top) = group.deadlines.peek_mut().filter(|top| top.0.0 <= clock) {
            let (key, child) = top.0;
            let node = &mut self.nodes[child];
            if !node.is_listed {
                node.has_deadline = false;
                PeekMut::pop(top);
            } else if key < node.due.ns() {
                top.0.0 = node.due.ns();
            } else {
                node.has_assured_turn = true;
                return Some(child);
            }
        }
        loop {
            let child = group.turn?;
            let node = &mut self.nodes[child];
            if node.credit <= 0 {
                node.credit += quantum.max(1);
            }
            if node.credit > 0 {
                node.has_assured_turn = false;
                return Some(child);
            }
            group.turn = Some(node.next);
        }
    }

    /// Charges the selected queue, and each group above it, for the turn that it was given.
    #[inline]
    pub fn commit(&mut self, queue: QueueId, size: u32, now: Time, quantum: i32) {
        let mut id = NodeId::queue(queue);
        while id != NodeId::ROOT {
            let node = &mut self.nodes[id];
            let group = &mut self.groups[node.parent.index()];
            match node.assured.filter(|_| node.has_assured_turn) {
                Some(assured) => {
                    group.epoch_bytes += u64::from(size);
                    let items = EPOCH_ITEMS + 2 * u64::from(group.listed);
                    if group.epoch_bytes >= items * quantum as u64
                        && group.clock(now) >= group.epoch_start + LEAST_EPOCH + 2 * self.stretch
                    {
                        group.written_off += group.epoch_start.saturating_sub(node.due.ns());
                        (group.epoch_start, group.epoch_bytes) = (group.clock(now), 0);
                    }
                    node.due += assured.of(node.recount.of(size).into());
                }
                None => {
                    node.credit -= size as i32;
                    if node.credit <= 0 {
                        group.turn = Some(node.next);
                    }
                }
            }
            id = NodeId::group(node.parent);
        }
    }

    /// When the ceilings at and above the queue next let best effort go.
    pub fn opens_at(&self, queue: QueueId) -> Time {
        let above = |&id: &NodeId| Some(NodeId::group(self.nodes[id].parent));
        let path = std::iter::successors(Some(NodeId::queue(queue)), above);
        let path = path.take_while(|&id| id != NodeId::ROOT);
        path.map(|id| self.nodes[id].opens_at(self.stretch)).max().unwrap_or(0)
    }

    /// Counts an item against the ceilings at and above its queue. Gives the time that it would take through the
    /// lines that the strict ones stand for.
    #[inline]
    pub fn charge(&mut self, queue: QueueId, size: u32, now: Time) -> Time {
        let leaf = &mut self.nodes.queues[queue.index()];
        leaf.charge(leaf.recount.of(size), now);
        let (mut id, mut wait) = (leaf.parent, 0);
        while id != GroupId::PORT {
            let (node, group) = (&mut self.nodes.groups[id.index()], &mut self.groups[id.index()]);
            let bytes = node.recount.of(size);
            group.statistics.sent += 1;
            group.statistics.sent_bytes += u64::from(bytes);
            if node.is_strict() && node.opens_at(0) <= now {
                group.last_open = now;
            }
            node.charge(bytes, now);
            wait += if node.is_strict() { node.free_at.ns() - now } else { 0 };
            id = node.parent;
        }
        wait
    }

    /// Adds to the counts of the groups above a queue.
    pub fn count(&mut self, queue: QueueId, dropped: u64, marked: u64) {
        let mut id = self.nodes.queues.get(queue.index()).map_or(GroupId::PORT, |it| it.parent);
        while id != GroupId::PORT {
            let statistics = &mut self.groups[id.index()].statistics;
            statistics.dropped += dropped;
            statistics.marked += marked;
            id = self.nodes.groups[id.index()].parent;
        }
    }

    pub fn statistics(&self, id: GroupId) -> Option<GroupStatistics> {
        self.groups.get(id.index()).map(|group| group.statistics)
    }

    pub fn has_strict_groups(&self) -> bool {
        self.strict_groups > 0
    }

    /// Whether each strict ceiling has been open at some moment from `since` on, so that no earlier burst still stands
    /// in its line. It goes on from the group `next`, before which all have.
    pub fn has_drained(&self, since: Time, now: Time, next: &mut usize) -> bool {
        let groups = self.nodes.groups.iter().zip(&self.groups).skip(*next).take(GROUPS_PER_CALL);
        let has_drained = |(node, group): &(&Node, &Group)| {
            !node.is_strict() || group.last_open >= since || node.opens_at(0) <= now
        };
        *next += groups.take_while(has_drained).count();
        *next >= self.groups.len()
    }
}
