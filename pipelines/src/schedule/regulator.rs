//! Regulators: each stamps an item, on arrival, with the time at which its contract lets it go.

use crate::plan::{Bucket, Regulator};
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
    pub fn stamp(&mut self, now: Time, size: u32) -> Time {
        if { self.full_at }.ns() < now {
            self.full_at = FineTime::from_ns(now) + { self.byte_time }.of(size.into());
            return now;
        }
        let release = self.allows_at(size).max(now);
        self.charge(release, size);
        release
    }

    /// Both are charged when the later of them lets the item go.
    #[inline]
    pub fn stamp_with(&mut self, other: &mut Self, now: Time, size: u32) -> Time {
        let release = self.allows_at(size).max(other.allows_at(size)).max(now);
        self.charge(release, size);
        other.charge(release, size);
        release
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

/// The rarer regulators, whose state lies on the heap.
pub(super) enum Shape {
    Buckets(Box<[TokenBucket]>),
    Spacing {
        gap: Time,
        interval: Time,
        count: usize,
        recent: VecDeque<Time>,
    },
    /// After the buckets, if there are any.
    Frames(Box<[TokenBucket]>, FrameCredit),
}

pub(super) struct GeneralRegulator {
    pub shape: Shape,
    pub jitter_control: bool,
    /// Keeps the order, whatever times the switch before states.
    pub last_release: Time,
}

impl GeneralRegulator {
    pub fn new(regulator: &Regulator, jitter_control: bool) -> Self {
        let all = |buckets: &[Bucket]| buckets.iter().copied().map(TokenBucket::new).collect();
        let shape = match *regulator {
            Regulator::Buckets(ref buckets) => Shape::Buckets(all(buckets)),
            Regulator::Spacing { gap, count, interval } => {
                let count = count.max(1) as usize;
                Shape::Spacing { gap, interval, count, recent: VecDeque::with_capacity(count) }
            }
            Regulator::Frames { quantum, hold } => {
                Shape::Frames(all(&[]), FrameCredit::new(quantum, hold))
            }
            Regulator::ShapedFrames { ref buckets, quantum, hold } => {
                Shape::Frames(all(buckets), FrameCredit::new(quantum, hold))
            }
        };
        Self { shape, jitter_control, last_release: 0 }
    }
}

/// Each bucket is charged when the last of them lets the item go.
pub(super) fn stamp_buckets(buckets: &mut [TokenBucket], earliest: Time, size: u32) -> Time {
    let release = buckets.iter().map(|bucket| bucket.allows_at(size)).fold(earliest, Time::max);
    buckets.iter_mut().for_each(|bucket| bucket.charge(release, size));
    release
}

pub(super) fn stamp_spacing(
    recent: &mut VecDeque<Time>,
    count: usize,
    gap: Time,
    interval: Time,
    earliest: Time,
) -> Time {
    let mut release = recent.back().map_or(earliest, |last| earliest.max(last.saturating_add(gap)));
    if recent.len() == count
        && let Some(oldest) = recent.pop_front()
    {
        release = release.max(oldest.saturating_add(interval));
    }
    recent.push_back(release);
    release
}
