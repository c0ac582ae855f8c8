//! One connection's state at its output port: a cache line that every item touches, and the rest.

use super::action::QueueTerms;
use super::best_effort::Backlog;
use super::change::Transition;
use super::regulator::{FrameCredit, GeneralRegulator, TokenBucket};
use crate::plan::Guarantee;
use crate::time::{NEVER, Time};
use hdrhistogram::Histogram;

#[derive(Clone, Copy)]
pub(super) enum Rule {
    Bucket(TokenBucket),
    Frames(FrameCredit),
    /// These two have a second bucket in a table beside the queues.
    TwoBuckets(TokenBucket),
    ShapedFrames(FrameCredit),
    BestEffort(Backlog),
    /// See [`Details::regulator`].
    General,
}

#[repr(align(64))]
pub(super) struct Queue {
    pub rule: Rule,
    pub sent_bytes: u64,
    /// These two counts are moved to the details whenever the first is full.
    pub sent: u16,
    pub held: u16,
    pub depth: u32,
    /// Up to this depth an item is taken without a look at the details: the peak so far within the limit, or zero
    /// unless the queue is open.
    pub usual_depth: u32,
    /// Up to these delays an item leaves without a look at the details: the peak so far of the items that were not
    /// held, within the promise, and that of the items that were.
    pub usual_delays: [u32; 2],
    pub largest: u16,
    pub level: u8,
    pub mode: Mode,
}

const _: () = assert!(size_of::<Queue>() == 64);

/// How much the packet path can tell about an item without the queue's details.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    /// The regulator alone says whether it conforms, and the depth alone whether it fits.
    Plain,
    /// One that the regulator holds needs the [`QueueTerms`].
    WithTerms,
    /// So does one that the regulator would have held at its time of arrival.
    WithStamps,
    Closed,
}

/// How long a conforming item may stay.
#[derive(Clone, Copy)]
pub(super) struct Bound {
    pub promise: Time,
    /// The part of that which it may spend in its regulator.
    pub hold: Time,
}

impl Bound {
    pub const NONE: Self = Self { promise: NEVER, hold: 0 };

    pub fn of(guarantee: &Guarantee) -> Self {
        Self { promise: guarantee.promise, hold: GeneralRegulator::hold_of(&guarantee.regulator) }
    }

    pub fn looser(self, other: Self) -> Self {
        Self { promise: self.promise.max(other.promise), hold: self.hold.max(other.hold) }
    }

    pub fn with_segmentation(self, time: Time) -> Self {
        Self { promise: self.promise.saturating_add(time), hold: self.hold.saturating_add(time) }
    }
}

pub(super) struct Details {
    pub limit: u32,
    pub peak_depth: u32,
    /// Items beyond the contract that were taken since the last conforming one.
    pub held_in_a_row: u32,
    /// It was opened after this many of the port's settlements, and takes nothing until the next.
    pub starts_after: Option<u32>,
    /// It has been given up, and sends what it still holds.
    pub is_draining: bool,
    pub terms: QueueTerms,
    /// With the segmentation of the terms.
    pub bound: Bound,
    /// Items that arrived before this time, when the contract last changed, have the other bound.
    pub former: (Time, Bound),
    pub deadline: Time,
    pub max_delay: Time,
    pub sent: u64,
    pub held: u64,
    pub late: u64,
    pub dropped: u64,
    pub regulator: Option<Box<GeneralRegulator>>,
    pub transition: Option<Box<Transition>>,
    pub histogram: Option<Box<Histogram<u64>>>,
}

impl Queue {
    pub const CLOSED: Self = Self {
        rule: Rule::BestEffort(Backlog::EMPTY),
        sent_bytes: 0,
        sent: 0,
        held: 0,
        depth: 0,
        usual_depth: 0,
        usual_delays: [0; 2],
        largest: u16::MAX,
        level: 0,
        mode: Mode::Closed,
    };

    pub fn is_guaranteed(&self) -> bool {
        !matches!(self.rule, Rule::BestEffort(_))
    }

    pub fn is_closed(&self) -> bool {
        self.mode == Mode::Closed
    }

    /// Whether its depth and the item's size need no look at the details.
    #[inline(always)]
    pub fn is_usual(&self, size: u32) -> bool {
        self.depth < self.usual_depth && size <= u32::from(self.largest)
    }

    /// Makes the next items look at the details, which have changed.
    pub fn follow(&mut self, details: &Details) {
        let QueueTerms { segmentation, upstream_jitter, has_stamps, shares_room } = details.terms;
        self.mode = match (has_stamps, shares_room, segmentation, upstream_jitter) {
            (true, ..) => Mode::WithStamps,
            (false, false, 0, 0) => Mode::Plain,
            _ => Mode::WithTerms,
        };
        (self.usual_depth, self.usual_delays) = (0, [0; 2]);
    }
}

/// The largest item as a queue stores it.
pub(super) fn largest(bytes: u32) -> u16 {
    u16::try_from(bytes).unwrap_or(u16::MAX)
}

impl Details {
    pub const CLOSED: Self = Self {
        limit: 0,
        peak_depth: 0,
        held_in_a_row: 0,
        starts_after: None,
        is_draining: false,
        terms: QueueTerms {
            segmentation: 0,
            upstream_jitter: 0,
            has_stamps: false,
            shares_room: false,
        },
        bound: Bound::NONE,
        former: (0, Bound::NONE),
        deadline: 0,
        max_delay: 0,
        sent: 0,
        held: 0,
        late: 0,
        dropped: 0,
        regulator: None,
        transition: None,
        histogram: None,
    };

    /// The bound of an item that arrived at this time.
    pub fn bound_at(&self, arrived: Time) -> Bound {
        if arrived < self.former.0 { self.former.1 } else { self.bound }
    }
}
