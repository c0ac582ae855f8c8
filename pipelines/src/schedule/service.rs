//! What a scheduler is told of groups, plans and flow queues. Rates are in bit/s.

use crate::time::Time;
use crate::wire::cell::{CELL_BYTES, PAYLOAD_BYTES};
use crate::wire::ip::LookInside;

/// A group of one output port. Ids index a table, so keep them dense.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct GroupId(pub u32);

impl GroupId {
    /// The port itself, which is the root of its groups.
    pub const PORT: Self = Self(0);

    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// The place of a group or a queue in its port's tree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct NodePlan {
    /// It must have been opened, and must not be among the node's own descendants.
    pub parent: GroupId,
    pub assured: u64,
    pub ceiling: Option<Ceiling>,
    pub recount: Recount,
}

/// A token bucket, as the line of this rate that it stands for. Best effort may send while that line's backlog is
/// within the tolerance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ceiling {
    pub rate: u64,
    pub tolerance: Time,
    /// Promises rest on the tolerance, so the port's [stretch](super::SchedulerAction::SetStretch) is not added.
    pub is_strict: bool,
}

/// From the bytes that the port's contracts count to those that a node does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Recount {
    pub added: i16,
    /// The sum is then rounded up to whole ATM cells.
    pub in_cells: bool,
}

impl Recount {
    #[inline]
    pub fn of(self, size: u32) -> u32 {
        let bytes = size.saturating_add_signed(self.added.into());
        if self.in_cells { bytes.div_ceil(PAYLOAD_BYTES as u32) * CELL_BYTES as u32 } else { bytes }
    }
}

/// How a queue is served, beyond its contract and its count of items.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ServicePlan {
    pub node: NodePlan,
    pub sizing: Option<Sizing>,
    pub flows: Option<FlowQueuePlan>,
}

/// A limit in time: `most` is what the queue can send in [`TIME`](Self::TIME) at best. The limit falls with the rate that
/// the queue really gets, as far as `least`. Both are in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sizing {
    pub least: u32,
    pub most: u32,
}

impl Sizing {
    pub const TIME: Time = 100_000_000;
    pub(super) const NONE: Self = Self { least: u32::MAX, most: u32::MAX };
}

/// The settings of FQ-CoDel (RFC 8290).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FlowQueuePlan {
    pub target: Time,
    pub interval: Time,
    /// An ECT(1) packet that has waited longer is marked.
    pub ce_threshold: Time,
    pub look_inside: LookInside,
}

/// The counts of all that is in a group, guaranteed connections included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct GroupStatistics {
    pub sent: u64,
    /// As the group counts them.
    pub sent_bytes: u64,
    pub dropped: u64,
    pub marked: u64,
}
