//! Regulators: each stamps an item with its eligibility time, the first at which its contract lets it go.
//!
//! They start from the earliest time at which the item can have arrived, and never from the time of the poll.

use super::level::Frames;
use super::queue::Rule;
use crate::plan::{Bucket, Guarantee, Regulator};
use crate::time::{ByteTime, FineTime, Time};
use std::collections::VecDeque;

/// A token bucket as a virtual schedule.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
pub(super) struct TokenBucket {
    full_at: FineTime,
    byte_time: ByteTime,
    burst: u32,
}

impl TokenBucket {
    pub fn new(bucket: Bucket) -> Self {
        Self {
            full_at: FineTime::default(),
            byte_time: ByteTime::at(bucket.rate),
            burst: bucket.burst,
        }
    }

    /// When the bucket has `size` tokens.
    #[inline(always)]
    fn allows_at(&self, size: u32) -> Time {
        { self.full_at }
            .saturating_sub({ self.byte_time }.of(self.burst.saturating_sub(size).into()))
            .ns()
    }

    #[inline(always)]
    fn charge(&mut self, time: Time, size: u32) {
        self.full_at =
            { self.full_at }.max(FineTime::from_ns(time)) + { self.byte_time }.of(size.into());
    }

    #[inline(always)]
    pub fn stamp(&mut self, earliest: Time, size: u32) -> Time {
        if { self.full_at }.ns() < earliest {
            self.full_at = FineTime::from_ns(earliest) + { self.byte_time }.of(size.into());
            return earliest;
        }
        let release = self.allows_at(size).max(earliest);
        self.charge(release, size);
        release
    }

    /// Both are charged when the later of them lets the item go.
    #[inline]
    pub fn stamp_with(&mut self, other: &mut Self, earliest: Time, size: u32) -> Time {
        let release = self.allows_at(size).max(other.allows_at(size)).max(earliest);
        self.charge(release, size);
        other.charge(release, size);
        release
    }

    /// Takes all the tokens that the bucket has at `time`.
    fn empty_at(&mut self, time: Time) {
        let full_at = FineTime::from_ns(time) + { self.byte_time }.of(self.burst.into());
        self.full_at = { self.full_at }.max(full_at);
    }
}

/// The bucket that has no room in its queue's cache line. Its address follows from the queue's id,
/// so that the two can be fetched together.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub(super) struct SecondBucket(pub TokenBucket);

/// A quantum of bytes in each frame: the paper's quantum, last round and count. Credit that carries from frame to
/// frame does the work of its interval.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
pub(super) struct FrameCredit {
    frame: u64,
    pub hold: Time,
    credit: u32,
    quantum: u32,
}

impl FrameCredit {
    pub fn new(quantum: u32, hold: Time) -> Self {
        let quantum = quantum.max(1);
        Self { frame: 0, hold, credit: quantum, quantum }
    }

    /// The item's frame: `first` or later, and never before the connection's last one.
    #[inline(always)]
    pub fn stamp(&mut self, first: u64, size: u32, carries: bool) -> u64 {
        let is_fresh = self.frame < first;
        let mut frame = std::hint::select_unpredictable(is_fresh, first, self.frame);
        let mut credit = std::hint::select_unpredictable(is_fresh, self.quantum, self.credit);
        if size <= credit {
            credit -= size;
        } else {
            let lacking = if carries { size - credit } else { size };
            let frames = if lacking <= self.quantum { 1 } else { lacking.div_ceil(self.quantum) };
            frame += u64::from(frames);
            credit = frames * self.quantum - lacking;
        }
        (self.frame, self.credit) = (frame, credit);
        frame
    }
}

impl Rule {
    /// The buckets and the credit of a fast rule, given what stands in the table of second buckets.
    fn parts(
        self,
        second: Option<TokenBucket>,
    ) -> (Option<TokenBucket>, Option<TokenBucket>, Option<FrameCredit>) {
        match self {
            Self::Bucket(bucket) => (Some(bucket), None, None),
            Self::TwoBuckets(bucket) => (Some(bucket), second, None),
            Self::Frames(credit) => (None, None, Some(credit)),
            Self::ShapedFrames(credit) => (None, second, Some(credit)),
            Self::BestEffort(_) | Self::General => (None, None, None),
        }
    }

    /// The release of the latest item, if that was held. A bucket that has held an item was empty at its release.
    pub fn last_release(self, second: Option<TokenBucket>, frames: &Frames) -> Time {
        let (first, second, credit) = self.parts(second);
        let emptied = first.into_iter().chain(second).map(|bucket| bucket.allows_at(0)).max();
        credit.map(|credit| frames.start_of(credit.frame)).or(emptied).unwrap_or(0)
    }
}

/// At least `gap` between items, and at most `count` in any half-open `interval`.
struct Spacing {
    gap: Time,
    interval: Time,
    count: usize,
    recent: VecDeque<Time>,
}

impl Spacing {
    fn allows_at(&self) -> Time {
        let after_last = self.recent.back().map_or(0, |last| last.saturating_add(self.gap));
        let oldest = self.recent.front().filter(|_| self.recent.len() == self.count);
        after_last.max(oldest.map_or(0, |oldest| oldest.saturating_add(self.interval)))
    }

    fn charge(&mut self, time: Time) {
        if self.recent.len() == self.count {
            self.recent.pop_front();
        }
        self.recent.push_back(time);
    }
}

/// Any regulator, with its state on the heap. The rarer contracts have one, and so has one that is being changed.
#[derive(Default)]
pub(super) struct GeneralRegulator {
    buckets: Vec<TokenBucket>,
    spacing: Option<Spacing>,
    /// Frames come after the buckets.
    pub frames: Option<FrameCredit>,
    pub jitter_control: bool,
    /// Keeps the order, whatever times the switch before states.
    pub last_release: Time,
}

impl GeneralRegulator {
    pub fn new(guarantee: &Guarantee) -> Self {
        let all = |buckets: &[Bucket]| buckets.iter().copied().map(TokenBucket::new).collect();
        let plain = Self { jitter_control: guarantee.jitter_control, ..Self::default() };
        match guarantee.regulator {
            Regulator::Buckets(ref buckets) => Self { buckets: all(buckets), ..plain },
            Regulator::Spacing { gap, count, interval } => {
                let count = count.max(1) as usize;
                let recent = VecDeque::with_capacity(count);
                Self { spacing: Some(Spacing { gap, interval, count, recent }), ..plain }
            }
            Regulator::Frames { quantum, hold } => {
                Self { frames: Some(FrameCredit::new(quantum, hold)), ..plain }
            }
            Regulator::ShapedFrames { ref buckets, quantum, hold } => Self {
                buckets: all(buckets),
                frames: Some(FrameCredit::new(quantum, hold)),
                ..plain
            },
        }
    }

    /// The longest that the regulator holds a conforming item.
    pub fn hold_of(regulator: &Regulator) -> Time {
        match *regulator {
            Regulator::Frames { hold, .. } | Regulator::ShapedFrames { hold, .. } => hold,
            Regulator::Buckets(_) | Regulator::Spacing { .. } => 0,
        }
    }

    /// Goes on from the state of a fast rule.
    pub fn from_rule(rule: Rule, second: Option<TokenBucket>, last_release: Time) -> Self {
        let (first, second, frames) = rule.parts(second);
        let buckets = first.into_iter().chain(second).collect();
        Self { buckets, frames, last_release, ..Self::default() }
    }

    /// The fast rule that goes on from this state, and its second bucket. None if there is no such rule.
    pub fn to_rule(&self, now: Time, frames: &Frames) -> Option<(Rule, Option<TokenBucket>)> {
        if self.jitter_control || self.spacing.is_some() {
            return None;
        }
        // A fast rule keeps the order only by its own state, so that state must cover the items that are still held.
        let is_holding = self.last_release > now;
        let behind = |mut bucket: TokenBucket| {
            if is_holding {
                bucket.empty_at(self.last_release);
            }
            bucket
        };
        let credit = self.frames.map(|credit| match is_holding {
            true => FrameCredit {
                frame: frames.first_after(self.last_release - 1).max(credit.frame),
                ..credit
            },
            false => credit,
        });
        match (&self.buckets[..], credit) {
            (&[only], None) => Some((Rule::Bucket(behind(only)), None)),
            (&[peak, sustained], None) => Some((Rule::TwoBuckets(behind(peak)), Some(sustained))),
            ([], Some(credit)) => Some((Rule::Frames(credit), None)),
            (&[only], Some(credit)) => Some((Rule::ShapedFrames(credit), Some(only))),
            _ => None,
        }
    }

    /// When the buckets and the spacing let an item of this size go.
    pub fn allows_at(&self, size: u32) -> Time {
        let spaced = self.spacing.as_ref().map_or(0, Spacing::allows_at);
        self.buckets.iter().map(|bucket| bucket.allows_at(size)).fold(spaced, Time::max)
    }

    /// Each bucket is charged when the last of them lets the item go.
    pub fn charge(&mut self, time: Time, size: u32) {
        self.buckets.iter_mut().for_each(|bucket| bucket.charge(time, size));
        if let Some(spacing) = &mut self.spacing {
            spacing.charge(time);
        }
    }
}
