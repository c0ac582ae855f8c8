//! What a scheduler is told beyond the opening and closing of queues: its room, its host, and changes in place.

use super::{GroupId, NodePlan, ServicePlan, TxRingPlan};
use crate::plan::{QueueId, QueuePlan, SchedulerPlan};
use crate::time::Time;

/// A contract changes in three steps, so that no promise is broken on the way: [`Stage`](Self::Stage) for each queue,
/// [`Settle`](Self::Settle) for the port, and [`Finish`](Self::Finish) for each queue once the port
/// [has settled](super::Scheduler::is_settled).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum SchedulerAction {
    SetHost(HostPlan),
    /// Until this is given, each queue has its own limit and nothing more.
    SetRoom(Room),
    /// Follows the opening of a guaranteed queue.
    SetTerms(QueueId, QueueTerms),
    /// Changes what no other connection can notice: the limit, the terms, and all of a best-effort queue.
    Amend(QueueId, Box<Revision>),
    /// From now until the port settles, the queue's items must keep both its old contract and this one.
    Stage(QueueId, Box<Revision>),
    /// The queue is about to be closed. Until then it is served in spare line time, and promised nothing.
    Retire(QueueId),
    /// At the first moment at which no guaranteed item waits for the line, all staged contracts take over together,
    /// and with them the line's new settings.
    Settle(Option<Box<(SchedulerPlan, HostPlan)>>),
    /// Puts a staged queue back on the fast path. It does nothing before the port has settled.
    Finish(QueueId),
    /// The queue counts as closed, but still sends what it holds.
    Drain(QueueId),
    /// The link is slower than the port, or is so no longer.
    SetSlowLink(Option<SlowLink>),
    /// From now on the port is told what its device holds, or is told no longer. Nothing may be in the ring.
    WatchTxRing(Option<TxRingPlan>),
    /// The id is new, or that of a group which has gone. Its counters start at zero.
    OpenGroup(GroupId, Box<NodePlan>),
    /// If the ceiling is strict, the port must then [settle](Self::Settle).
    SetGroup(GroupId, Box<NodePlan>),
    /// Follows the opening of a queue, or changes it in place.
    SetService(QueueId, Box<ServicePlan>),
    /// For how long guaranteed bursts can keep the line from best effort. Ceilings that are not strict make up for it.
    SetStretch(Time),
}

/// A link that cannot carry the port's rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SlowLink {
    /// What the port is paced to.
    pub rate: u64,
    /// From this level on the contracts exceed the link. Their backlog must leave the room that the others have reserved.
    pub first_overloaded: Option<u8>,
}

/// What a port assumes about the host that polls it, and about its device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct HostPlan {
    /// An item that the line has passed by more than this is overdue, and is served in spare line time.
    pub allowance: Time,
    /// The device sends at the port's rate, so what a late poll hands it at once waits there.
    pub is_paced: bool,
}

/// The items that a port's guaranteed queues may hold together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Room {
    /// Conforming items are taken up to this many, whatever their own queue's limit.
    pub total: u64,
    /// The part for items beyond their contract, in queues that [share it](QueueTerms::shares_room).
    pub shaping: u64,
    /// Such an item is dropped if it would be held for longer than this,
    pub longest_hold: Time,
    /// unless its queue holds fewer such items than this.
    pub least_held: u32,
}

/// How a guaranteed queue tells a source's faults from those of the switches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct QueueTerms {
    /// The time in which the contract spaces out the cells of one frame. It extends the promise.
    pub segmentation: Time,
    /// Earlier hops may have bunched the traffic by this much, so a hold this long is not the source's fault.
    pub upstream_jitter: Time,
    /// The input gives each item's time of arrival, and not only the earliest that it can have come.
    pub has_stamps: bool,
    /// Items beyond the contract use the port's [`Room::shaping`], and not a buffer of the queue's own.
    pub shares_room: bool,
}

/// A queue's next settings.
#[derive(Clone, Debug, PartialEq)]
pub struct Revision {
    pub plan: QueuePlan,
    pub terms: QueueTerms,
}
