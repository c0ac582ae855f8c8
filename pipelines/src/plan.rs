//! What the data plane is told: plain data, made by admission. Rates are in bit/s, sizes in counted bytes.

use crate::abr::AbrAction;
use crate::atm::plan::{AtmAction, AtmPlan};
use crate::classify::Matcher;
use crate::schedule::SchedulerAction;
use crate::shares::SharesAction;
use crate::time::{FineTime, Time};
use crate::wire::ip::LookInside;

/// A port's position in the config.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PortId(pub u16);

/// A queue of one output port. Ids index a table, so keep them dense.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct QueueId(pub u32);

impl PortId {
    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

impl QueueId {
    /// On a trunk or an ATM port, the queue of what the switch itself sends. Connections are numbered after it.
    pub const OWN: Self = Self(0);

    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// A packet that a regulator holds is released at most this much early, and never late.
pub const RESOLUTION: Time = 1024;

/// Levels of one port.
pub const MAX_LEVELS: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub struct PortPlan {
    pub scheduler: SchedulerPlan,
    /// The peer is one of our switches: it gets the trunk header, and its own is believed.
    pub trunk: bool,
    pub medium: Medium,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Medium {
    Ethernet(EthernetPlan),
    Atm(AtmPlan),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EthernetPlan {
    /// A frame counts `max(length, 60) + overhead`. A negative one is in two's complement.
    pub overhead: u32,
    /// The longest frame in either direction, without the trunk header.
    pub max_frame: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SchedulerPlan {
    pub rate: u64,
    /// Bytes that the line adds to each item, and that no contract counts: the trunk header.
    pub extra_bytes: u32,
    /// How much line time a late poll may make up for, and so the most that is in flight in the device.
    pub catch_up: Time,
    /// Items that all best-effort queues together may hold.
    pub best_effort_limit: u32,
    pub discipline: Discipline,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Discipline {
    /// Best effort only, in order of arrival.
    Fifo,
    /// Best effort only. Every discipline below fills its gaps in this way.
    RoundRobin,
    /// Static priority, level 0 first.
    Rcsp { levels: usize },
    /// A frame time per level, and static priority. Credit that a packet does not fit is lost.
    StopAndGo { frames: Vec<FineTime> },
    /// A frame time per level; the level whose frame ends first is served. Credit carries while backlogged.
    /// The round-based scheduler is this with one level.
    Hrr { frames: Vec<FineTime> },
}

impl Discipline {
    /// Empty unless the levels have frames.
    pub fn frame_times(&self) -> &[FineTime] {
        match self {
            Self::StopAndGo { frames } | Self::Hrr { frames } => frames,
            Self::Fifo | Self::RoundRobin | Self::Rcsp { .. } => &[],
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct QueuePlan {
    /// Items that the queue may hold, in its regulator and after it.
    pub limit: u32,
    /// The largest item. A larger one is dropped.
    pub largest: u32,
    /// Keep a delay histogram of its own.
    pub histogram: bool,
    /// None for best effort.
    pub guarantee: Option<Guarantee>,
    /// The rate that a best-effort queue gets whatever the others hold, unless the port is a FIFO.
    pub floor: u64,
}

impl QueuePlan {
    pub fn best_effort(limit: u32, largest: u32) -> Self {
        Self { limit, largest, histogram: false, guarantee: None, floor: 0 }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Guarantee {
    pub level: u8,
    pub regulator: Regulator,
    /// A conforming item is late if its transmission ends more than this after its arrival. Time for which it is held
    /// because it came ahead of its deadline is not counted.
    pub promise: Time,
    /// Hold each item for the time by which it left the switch before ahead of its deadline.
    pub jitter_control: bool,
    /// From release to the deadline that the next switch is told of: the promise for RCSP, the frame for Stop-and-Go.
    pub deadline: Time,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Regulator {
    /// An item must fit all: one token bucket, a dual leaky bucket, or the concave hull of D-BIND pairs.
    Buckets(Vec<Bucket>),
    /// At least `gap` between items (Xmin), and at most `count` (I / Xave) in any half-open `interval`.
    Spacing { gap: Time, count: u32, interval: Time },
    /// `quantum` bytes in each frame of the level. `hold` is the longest that a conforming item waits for its frame.
    Frames { quantum: u32, hold: Time },
    /// Buckets and then frames, where a full quantum in every frame is more than the contract's rate.
    ShapedFrames { buckets: Vec<Bucket>, quantum: u32, hold: Time },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bucket {
    pub rate: u64,
    /// At least the queue's largest item.
    pub burst: u32,
}

/// Where an input sends a connection's frames. An ATM output segments them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Target {
    pub port: PortId,
    pub queue: QueueId,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct RoutePlan {
    pub matcher: Matcher,
    /// Of the routes that match a frame, the highest wins.
    pub precedence: u64,
    pub target: Target,
}

/// One step of setting up or changing a switch. Open a queue before its route, and close it after.
#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    pub port: PortId,
    pub action: Action,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// Comes first, so that no later change pauses the worker to move a table that it has outgrown, and no item to
    /// fault in a page.
    Reserve {
        connections: usize,
        guaranteed_items: usize,
    },
    /// The id must be new, or closed and drained. Its counters start at zero.
    OpenQueue(QueueId, QueuePlan),
    /// What the queue holds is dropped as its turn comes.
    CloseQueue(QueueId),
    AddRoute(RoutePlan),
    RemoveRoute(RoutePlan),
    /// For a simulated link whose rate changes. Promises do not survive a lower rate.
    SetRate(u64),
    Atm(AtmAction),
    Abr(AbrAction),
    Shares(SharesAction),
    Scheduler(SchedulerAction),
    /// Comes before an Ethernet port carries frames.
    SetFraming(FramingPlan),
}

/// What an Ethernet port may have beyond its [`EthernetPlan`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FramingPlan {
    pub look_inside: LookInside,
    /// A frame and its overhead count in whole ATM cells.
    pub in_cells: bool,
}
