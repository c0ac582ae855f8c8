//! What stands before a circuit's queue: the policer, the thresholds, and packet discard.
//!
//! Policing is done here and not at the input, so that a policed cell counts against its connection and takes the rest
//! of its packet with it.

use super::AtmEvents;
use super::plan::{Discard, OutletPlan, SegmentationPlan};
use super::police::{Policer, Verdict};
use super::store::Stored;
use crate::counters::DropReason;
use crate::hot::prefetch;
use crate::plan::QueueId;
use crate::schedule::Scheduler;
use crate::time::Window;
use crate::wire::cell::Header;

/// Where the circuit is in its current AAL5 packet.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Start,
    Passing,
    /// None of the packet was queued, so its last cell can go too.
    Refusing(DropReason),
    /// Part of it was. A last cell must follow that part, or the next packet would be taken for its rest.
    Truncating,
}

/// The queue as a cell finds it.
#[derive(Clone, Copy)]
pub(super) struct Fill {
    pub depth: u32,
    pub room: u32,
    /// The cells that compete for that room: on a FIFO port all, elsewhere the queue's own.
    pub sharing: u32,
}

/// Why a cell is not queued. The scheduler knows what to call a lack of room.
#[derive(Clone, Copy)]
pub(super) enum Refusal {
    NoRoom,
    Because(DropReason),
}

/// The depth from which cells are marked as having met congestion.
#[derive(Clone, Copy)]
pub(super) struct Marking(u32);

impl Marking {
    #[inline]
    pub fn apply(self, header: Header, depth: u32, events: &mut AtmEvents) -> Header {
        let marked = if depth >= self.0 { header.with_efci() } else { header };
        events.efci_marked += u64::from(marked != header);
        marked
    }
}

#[repr(align(64))]
pub(super) struct Outlet {
    policer: Option<Policer>,
    pub marking: Marking,
    clp_threshold: u32,
    discard: Discard,
    promised: u32,
    place: Place,
    pub segmentation: Option<SegmentationPlan>,
}

impl Outlet {
    pub fn new(plan: &OutletPlan) -> Self {
        Self {
            policer: plan.policer.map(Policer::new),
            marking: Marking(plan.efci_threshold.unwrap_or(u32::MAX)),
            clp_threshold: plan.clp_threshold.unwrap_or(u32::MAX),
            discard: plan.discard,
            promised: plan.promised,
            place: Place::Start,
            segmentation: plan.segmentation,
        }
    }

    /// The circuit keeps its place in its packet, and a policer that does not change keeps its state.
    pub fn change(&mut self, plan: &OutletPlan) {
        let policer = self
            .policer
            .take()
            .filter(|policer| plan.policer.is_some_and(|plan| policer.has(plan)));
        let place = if plan.discard == Discard::Cells { Place::Start } else { self.place };
        *self = Self { place, ..Self::new(plan) };
        self.policer = policer.or(self.policer.take());
    }

    /// Whether its cells are queued and dropped packet by packet.
    #[inline(always)]
    pub fn goes_by_packets(&self) -> bool {
        self.discard != Discard::Cells || self.segmentation.is_some()
    }

    #[inline(always)]
    pub fn prefetch(&self) {
        prefetch(self);
        prefetch(&self.place);
    }

    #[inline(always)]
    pub fn fill(&self, scheduler: &Scheduler<Stored>, queue: QueueId, is_fifo: bool) -> Fill {
        // Cells that a stall of ours has piled up must not push the circuit over its thresholds.
        let depth = scheduler.own_depth(queue);
        // Room costs a cache miss, and the scheduler tests it anyway for cells that stand alone.
        let room = if self.goes_by_packets() { scheduler.room(queue) } else { u32::MAX };
        Fill { depth, room, sharing: if is_fifo { scheduler.best_effort_depth() } else { depth } }
    }

    /// The header to queue the cell with.
    #[inline]
    pub fn admit(
        &mut self,
        header: Header,
        when: Window,
        fill: Fill,
        events: &mut AtmEvents,
    ) -> Result<Header, Refusal> {
        let policed = match self.policer.as_mut().map(|policer| policer.judge(header, when)) {
            Some(Verdict::Drop) => Err(Refusal::Because(DropReason::Policed)),
            Some(Verdict::Tag) => {
                events.tagged += 1;
                Ok(header.with_clp(true))
            }
            _ => Ok(header),
        };
        let admitted = if self.discard == Discard::Cells || !header.is_user_data() {
            policed.and_then(|header| self.check_priority(header, fill))
        } else {
            self.follow_packet(policed, header.ends_packet(), fill)
        };
        admitted.map(|header| self.marking.apply(header, fill.depth, events))
    }

    #[inline]
    pub fn refuses_new_packets(&self, fill: Fill) -> bool {
        match self.discard {
            _ if fill.depth < self.promised => false,
            Discard::Early(Some(threshold)) => fill.depth >= threshold,
            Discard::Early(None) => fill.sharing / 3 >= fill.room,
            Discard::Cells | Discard::Partial => false,
        }
    }

    #[inline]
    fn check_priority(&self, header: Header, fill: Fill) -> Result<Header, Refusal> {
        let is_refused = header.clp() && fill.depth >= self.clp_threshold;
        if is_refused { Err(Refusal::Because(DropReason::LowPriority)) } else { Ok(header) }
    }

    fn follow_packet(
        &mut self,
        policed: Result<Header, Refusal>,
        is_last: bool,
        fill: Fill,
    ) -> Result<Header, Refusal> {
        if self.place == Place::Start && self.refuses_new_packets(fill) {
            self.place = Place::Refusing(DropReason::EarlyDiscard);
        }
        // The last place is kept for a last cell.
        let places = 1 + u32::from(!is_last && fill.depth >= self.promised);
        let outcome = policed.and_then(|header| match self.place {
            Place::Refusing(reason) => Err(Refusal::Because(reason)),
            Place::Truncating if !is_last => Err(Refusal::Because(DropReason::PartialDiscard)),
            _ if fill.room < places => Err(Refusal::NoRoom),
            Place::Passing | Place::Truncating if is_last => Ok(header),
            _ => self.check_priority(header, fill),
        });
        self.place = match (self.place, outcome.is_ok()) {
            (Place::Passing | Place::Truncating, false) => Place::Truncating,
            _ if is_last => Place::Start,
            (_, true) => Place::Passing,
            (Place::Start, false) => Place::Refusing(DropReason::PartialDiscard),
            (refusing, false) => refusing,
        };
        outcome
    }
}

// `prefetch` fetches two lines.
const _: () = assert!(size_of::<Outlet>() == 128);
