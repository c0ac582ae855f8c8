//! Class shares in the data plane: a link counts its classes, and an access switch holds each flow to its quota.

mod access;
mod flow_table;
mod port;
#[cfg(test)]
mod tests;

pub use port::SharesPort;

use crate::Time;
use crate::plan::QueueId;
use crate::wire::control::{Advert, ClassId, LinkId};

/// A link that gives out shares.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LinkPlan {
    pub link: LinkId,
    /// The default class first.
    pub classes: Vec<ClassId>,
    /// Frames that all flows together may have waiting for their quotas.
    pub hold: u32,
}

/// A connection whose flows enter the network here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AccessPlan {
    pub class: ClassId,
    /// Entries of the flow table.
    pub flows: u32,
    /// The update interval. A flow silent for this long may lose its entry.
    pub interval: Time,
    /// How much time a flow may make up for after a pause or a late poll.
    pub catch_up: Time,
    pub quota: Quota,
}

/// The least share along a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quota {
    /// Bit/s for each flow.
    pub rate: u64,
    pub bottleneck: LinkId,
}

#[derive(Clone, Debug, PartialEq)]
pub enum SharesAction {
    Measure(LinkPlan),
    OpenAccess(QueueId, AccessPlan),
    CloseAccess(QueueId),
    SetQuota(QueueId, Quota),
    /// Sends a control packet.
    Send(Advert),
    /// The connection keeps its flows, and the frames that they have waiting.
    ChangeAccess(QueueId, AccessPlan),
    /// Follows `Measure`: the rate of each class, in the order of the [`LinkPlan`], that is served out of turn.
    Assure(Vec<u64>),
}

/// A sum over packets, and the same with each term multiplied by the nanoseconds from the last report to its packet.
/// From the two, the management thread makes a window with sloping edges.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sum {
    pub total: f64,
    pub moment: f64,
}

impl Sum {
    #[inline]
    fn add(&mut self, term: f64, elapsed: f64) {
        self.total += term;
        self.moment += term * elapsed;
    }
}

/// All that a link knows of a class: what has arrived for it since the last report.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ClassCounters {
    pub bytes: Sum,
    /// Nanoseconds for which flows have been sending, added over flows.
    pub flow_time: Sum,
    /// These two count only flows whose bottleneck is this link.
    pub overloaded_bytes: Sum,
    pub overloaded_time: Sum,
    /// Nanoseconds per byte of the fastest flow.
    pub least_pace: Option<f32>,
}

/// Of one connection, over the last whole interval.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FlowCensus {
    pub flows: u32,
    /// Frames, since the connection was made, of flows that found the table full.
    pub overflowed: u64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct SharesReport {
    pub since: Time,
    /// In the order of the [`LinkPlan`].
    pub classes: Vec<ClassCounters>,
    /// Bytes, roughly, in the queues that marked frames use.
    pub backlog: u64,
    /// The control packets that have arrived.
    pub adverts: Vec<Advert>,
    pub access: Vec<(QueueId, FlowCensus)>,
}
