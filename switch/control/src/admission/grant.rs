//! What a port grants one queue.

use super::bottlenecks::Passage;
use super::buffers::Reservation;
use super::demand::Contract;
use super::line::Line;
use crate::envelope::{BYTE, Envelope};
use ratewire_config::{Duration, QueueKind, Rate, Size};
use ratewire_pipelines::Time;
use ratewire_pipelines::plan::{Guarantee, QueuePlan, RESOLUTION, Regulator};
use ratewire_pipelines::schedule::{GroupId, QueueTerms, ServicePlan};

/// A place at one level, as a discipline would grant it.
#[derive(Clone, Debug)]
pub(super) struct Offer {
    pub level: usize,
    pub promise: Time,
    pub deadline: Time,
    /// The part of the worst case that no other connection changes.
    pub wait: Time,
    pub jitter_control: bool,
    pub rate: Rate,
    /// What it takes of the line.
    pub line_rate: Rate,
    /// Bytes in each frame.
    pub quantum: u64,
    /// Bytes that the queue must hold, whatever its envelope says.
    pub least_backlog: u64,
    pub regulator: Regulator,
    pub contract: Contract,
    /// Present under a ceiling. `promise` is then only the port's part.
    pub passage: Option<Passage>,
}

/// What a port promises to traffic that keeps its contract.
#[derive(Clone, Debug)]
pub struct Promise {
    /// Counted from 1.
    pub level: usize,
    /// From arrival to the end of transmission, at the last ceiling if it is under any. It holds whatever is admitted later.
    pub delay: Duration,
    /// The most by which delays differ, from the source on if every hop so far controls jitter.
    pub jitter: Duration,
    /// What the connection gets in the long run. Whole slots can make it more than was asked.
    pub rate: Rate,
    /// On an HRR port.
    pub slots: Option<u64>,
    /// The most that conforming traffic keeps in the queue.
    pub backlog: Size,
    /// The same in frames or cells.
    pub backlog_items: u64,
    /// The part of `delay` in which the contract spaces out the cells of one frame.
    pub segmentation: Duration,
    pub(super) offer: Offer,
}

impl Promise {
    /// The traffic that is covered.
    pub fn envelope(&self) -> &Envelope {
        &self.offer.contract.envelope
    }

    /// A larger frame, in counted bytes, is dropped.
    pub fn largest(&self) -> Size {
        Size(self.offer.contract.largest)
    }
}

/// What a port grants one queue.
#[derive(Clone, Debug)]
pub struct Grant {
    /// Frames or cells that the queue may hold.
    pub buffer: u32,
    /// None for best effort.
    pub promise: Option<Promise>,
    pub(super) largest: u64,
    pub(super) floor: Rate,
    pub(super) terms: QueueTerms,
    pub(super) reservation: Reservation,
    pub(crate) service: ServicePlan,
}

impl Grant {
    /// [`GroupId::PORT`] for a connection in no group.
    pub fn group(&self) -> GroupId {
        self.service.node.parent
    }

    /// What a best-effort connection gets before its siblings share the surplus.
    pub fn assured(&self) -> Option<Rate> {
        Some(Rate(self.service.node.assured)).filter(|rate| rate.0 > 0)
    }

    pub fn ceiling(&self) -> Option<Rate> {
        self.service.node.ceiling.map(|ceiling| Rate(ceiling.rate))
    }

    pub fn queue(&self) -> QueueKind {
        if self.service.flows.is_some() { QueueKind::FqCodel } else { QueueKind::Fifo }
    }

    pub(crate) fn plan(&self, histogram: bool) -> QueuePlan {
        let guarantee = self.promise.as_ref().map(|Promise { offer, .. }| Guarantee {
            level: offer.level as u8,
            regulator: offer.regulator.clone(),
            promise: offer.whole_promise(),
            jitter_control: offer.jitter_control,
            deadline: offer.deadline,
        });
        let (limit, largest) = (self.buffer, self.largest as u32);
        QueuePlan { limit, largest, histogram, guarantee, floor: self.floor.0 }
    }

    pub(crate) fn terms(&self) -> QueueTerms {
        self.terms
    }

    pub(crate) fn reservation(&self) -> Reservation {
        self.reservation
    }
}

impl Offer {
    /// With the wait at the ceilings above it.
    pub fn whole_promise(&self) -> Time {
        self.passage.map_or(self.promise, |passage| passage.promise)
    }

    /// The most that its regulator releases at once.
    pub fn burst(&self) -> u64 {
        match self.regulator {
            Regulator::Frames { .. } | Regulator::ShapedFrames { .. } => self.quantum,
            _ => self.contract.envelope.sustained().burst.0,
        }
    }

    /// Bytes that the queue adds to the port's joint worst case: what waits in its regulator for up to `bunching`
    /// beyond its frame, and its part of what waits for the line. The line is at least as fast as all queues together,
    /// so that part is a burst, and what arrives while the host or another item holds the line up.
    pub fn joint_bytes(&self, bunching: Time, line: &Line) -> u64 {
        let envelope = &self.contract.envelope;
        let (hold, burst) = match self.regulator {
            Regulator::Frames { hold, .. } | Regulator::ShapedFrames { hold, .. } => {
                // A frame's quantum may follow one that was sent early, with credit from the frame before.
                (hold, 2 * self.quantum + self.contract.largest)
            }
            Regulator::Buckets(_) | Regulator::Spacing { .. } => (0, envelope.sustained().burst.0),
        };
        let in_regulator = match hold.saturating_add(bunching) {
            0 => 0,
            time => envelope.bytes_in(Duration(time)).0,
        };
        let held_up = line.margin + line.time_of(line.blocking().into()) + RESOLUTION;
        let rate = self.rate.max(envelope.sustained().rate);
        let meanwhile = (u128::from(rate.0) * u128::from(held_up)).div_ceil(BYTE) as u64;
        in_regulator.saturating_add(burst).saturating_add(meanwhile)
    }
}
