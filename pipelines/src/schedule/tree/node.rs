//! A node of the tree as its parent sees it, and what a group keeps about its children.

use crate::plan::QueueId;
use crate::schedule::service::{GroupId, GroupStatistics, NodePlan, Recount};
use crate::time::{ByteTime, FineTime, Time};
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::{Index, IndexMut};

/// A queue, or a group if the top bit is set.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct NodeId(u32);

impl NodeId {
    const GROUP: u32 = 1 << 31;
    pub const ROOT: Self = Self::group(GroupId::PORT);

    #[inline]
    pub const fn queue(id: QueueId) -> Self {
        Self(id.0)
    }

    #[inline]
    pub const fn group(id: GroupId) -> Self {
        Self(id.0 | Self::GROUP)
    }

    #[inline]
    pub fn as_group(self) -> Option<GroupId> {
        self.0.checked_sub(Self::GROUP).map(GroupId)
    }

    #[inline]
    pub fn as_queue(self) -> QueueId {
        QueueId(self.0)
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Node {
    pub parent: GroupId,
    /// Its neighbours in the parent's round, while it is listed.
    pub next: NodeId,
    previous: NodeId,
    /// Bytes that are left of its turn at the surplus.
    pub credit: i32,
    pub assured: Option<ByteTime>,
    /// When, on its parent's clock, the assured rate next owes it an item.
    pub due: FineTime,
    ceiling: Option<ByteTime>,
    /// When a line of the ceiling's rate would have sent all that it has been given.
    pub free_at: FineTime,
    tolerance: Time,
    pub recount: Recount,
    has_strict_ceiling: bool,
    /// Only a queue uses this. A group has work while it has a child listed.
    pub has_items: bool,
    /// It has work, and is not known to be at its ceiling.
    pub is_listed: bool,
    pub is_asleep: bool,
    /// It has an entry in its parent's deadlines.
    pub has_deadline: bool,
    /// The tier that last chose it.
    pub has_assured_turn: bool,
}

impl Node {
    /// It must not be listed.
    pub fn follow(&mut self, plan: &NodePlan, now: Time) {
        let ceiling = plan.ceiling.map(|ceiling| ByteTime::at(ceiling.rate));
        // A faster line is done sooner with the backlog. A slower one is not charged again for what has been sent.
        let seconds = |rate: Option<ByteTime>| rate.map_or(0.0, |it| it.of(1 << 20).seconds());
        let scale = (seconds(ceiling) / seconds(self.ceiling)).min(1.0);
        let backlog = self.free_at.ns().saturating_sub(now) as f64 * scale;
        self.free_at = FineTime::from_ns(now + backlog as Time);
        (self.parent, self.recount, self.ceiling) = (plan.parent, plan.recount, ceiling);
        self.assured = (plan.assured > 0).then(|| ByteTime::at(plan.assured));
        self.tolerance = plan.ceiling.map_or(0, |ceiling| ceiling.tolerance);
        self.has_strict_ceiling = plan.ceiling.is_some_and(|ceiling| ceiling.is_strict);
        (self.due, self.is_asleep) = (FineTime::default(), false);
    }

    #[inline]
    pub fn is_strict(&self) -> bool {
        self.has_strict_ceiling
    }

    /// From when its ceiling lets best effort go.
    #[inline]
    pub fn opens_at(&self, stretch: Time) -> Time {
        self.free_at
            .ns()
            .saturating_sub(self.tolerance + if self.is_strict() { 0 } else { stretch })
    }

    #[inline]
    pub fn charge(&mut self, bytes: u32, now: Time) {
        if let Some(ceiling) = self.ceiling {
            self.free_at = self.free_at.max(FineTime::from_ns(now)) + ceiling.of(bytes.into());
        }
    }
}

#[derive(Default)]
pub(super) struct Nodes {
    pub queues: Vec<Node>,
    pub groups: Vec<Node>,
}

impl Index<NodeId> for Nodes {
    type Output = Node;

    #[inline]
    fn index(&self, id: NodeId) -> &Node {
        id.as_group().map_or_else(|| &self.queues[id.0 as usize], |it| &self.groups[it.index()])
    }
}

impl IndexMut<NodeId> for Nodes {
    #[inline]
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        match id.as_group() {
            Some(group) => &mut self.groups[group.index()],
            None => &mut self.queues[id.0 as usize],
        }
    }
}

#[derive(Default)]
pub(super) struct Group {
    /// The listed child whose turn at the surplus it is. Listed children form a ring.
    pub turn: Option<NodeId>,
    pub listed: u32,
    /// When each child with an assured rate is due.
    pub deadlines: BinaryHeap<Reverse<(Time, NodeId)>>,
    pub assured_children: u32,
    /// The time for which the group has given up serving the assured rates, since they did not fit.
    pub written_off: Time,
    pub epoch_start: Time,
    pub epoch_bytes: u64,
    /// When it last sent while its strict ceiling was open.
    pub last_open: Time,
    pub statistics: GroupStatistics,
}

impl Group {
    /// The clock by which assured rates fall due.
    #[inline]
    pub fn clock(&self, now: Time) -> Time {
        now - self.written_off
    }

    /// A child whose turn was cut short by a ceiling goes on with it. Any other waits for the next.
    #[inline]
    pub fn link(&mut self, nodes: &mut Nodes, id: NodeId) {
        let next = self.turn.unwrap_or(id);
        let previous = self.turn.map_or(id, |next| nodes[next].previous);
        (nodes[previous].next, nodes[next].previous) = (id, id);
        let node = &mut nodes[id];
        (node.next, node.previous, node.is_listed) = (next, previous, true);
        self.turn = Some(if node.credit > 0 { id } else { next });
        self.listed += 1;
    }

    #[inline]
    pub fn unlink(&mut self, nodes: &mut Nodes, id: NodeId) {
        let Node { next, previous, .. } = nodes[id];
        (nodes[previous].next, nodes[next].previous) = (next, previous);
        nodes[id].is_listed = false;
        self.listed -= 1;
        if self.turn == Some(id) {
            self.turn = (self.listed > 0).then_some(next);
        }
    }
}
