//! One connection's state at its output port: a cache line that every item touches, and the rest.

use super::best_effort::Backlog;
use super::regulator::{FrameCredit, GeneralRegulator, SecondBucket, TokenBucket};
use crate::plan::{QueuePlan, Regulator};
use crate::time::{NEVER, Time};
use hdrhistogram::Histogram;

#[derive(Clone, Copy)]
pub(super) enum Rule {
    Bucket(TokenBucket),
    Frames(FrameCredit),
    /// These two have a [`SecondBucket`] as well.
    TwoBuckets(TokenBucket),
    ShapedFrames(FrameCredit),
    BestEffort(Backlog),
    /// See [`Details::regulator`].
    General,
}

#[repr(align(64))]
pub(super) struct Queue {
    pub rule: Rule,
    pub sent: u64,
    pub sent_bytes: u64,
    pub depth: u32,
    /// Up to this depth an item is taken without a look at the details: the peak so far, or zero unless open.
    pub usual_depth: u32,
    /// Up to this delay an item leaves without a look at the details: the peak so far, within the promise.
    pub usual_delay: u32,
    pub largest: u16,
    pub level: u8,
    pub state: State,
}

const _: () = assert!(size_of::<Queue>() == 64);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Open,
    /// Opened while a removed connection's backlog was still being worked off.
    Starting,
    Closed,
}

pub(super) struct Details {
    pub limit: u32,
    pub peak_depth: u32,
    pub promise: Time,
    pub deadline: Time,
    pub max_delay: Time,
    pub late: u64,
    pub dropped: u64,
    pub regulator: Option<Box<GeneralRegulator>>,
    pub histogram: Option<Box<Histogram<u64>>>,
}

impl Queue {
    pub const CLOSED: Self = Self {
        rule: Rule::BestEffort(Backlog::EMPTY),
        sent: 0,
        sent_bytes: 0,
        depth: 0,
        usual_depth: 0,
        usual_delay: 0,
        largest: u16::MAX,
        level: 0,
        state: State::Closed,
    };

    /// `levels` is the port's number of levels, and so best effort's place after them.
    pub fn open(plan: &QueuePlan, levels: usize) -> (Self, Details, Option<SecondBucket>) {
        let largest = u16::try_from(plan.largest).unwrap_or(u16::MAX);
        let mut queue = Self { largest, level: levels as u8, state: State::Open, ..Self::CLOSED };
        let histogram =
            plan.histogram.then(super::statistics::delay_histogram).flatten().map(Box::new);
        let mut details = Details { limit: plan.limit, histogram, ..Details::CLOSED };
        let mut second = None;
        if let Some(guarantee) =
            plan.guarantee.as_ref().filter(|guarantee| usize::from(guarantee.level) < levels)
        {
            queue.level = guarantee.level;
            (details.promise, details.deadline) = (guarantee.promise, guarantee.deadline);
            queue.rule = match (&guarantee.regulator, guarantee.jitter_control) {
                (Regulator::Buckets(buckets), false) if buckets.len() == 1 => {
                    Rule::Bucket(TokenBucket::new(buckets[0]))
                }
                (Regulator::Buckets(buckets), false) if buckets.len() == 2 => {
                    second = Some(buckets[1]);
                    Rule::TwoBuckets(TokenBucket::new(buckets[0]))
                }
                (Regulator::ShapedFrames { buckets, quantum, hold }, false)
                    if buckets.len() == 1 =>
                {
                    second = Some(buckets[0]);
                    Rule::ShapedFrames(FrameCredit::new(*quantum, *hold))
                }
                (&Regulator::Frames { quantum, hold }, false) => {
                    Rule::Frames(FrameCredit::new(quantum, hold))
                }
                (regulator, jitter_control) => {
                    details.regulator =
                        Some(Box::new(GeneralRegulator::new(regulator, jitter_control)));
                    Rule::General
                }
            };
        }
        (queue, details, second.map(TokenBucket::new).map(SecondBucket))
    }

    pub fn is_guaranteed(&self) -> bool {
        !matches!(self.rule, Rule::BestEffort(_))
    }
}

impl Details {
    pub const CLOSED: Self = Self {
        limit: 0,
        peak_depth: 0,
        promise: NEVER,
        deadline: 0,
        max_delay: 0,
        late: 0,
        dropped: 0,
        regulator: None,
        histogram: None,
    };
}
