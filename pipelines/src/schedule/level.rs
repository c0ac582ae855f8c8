//! One level of a port: its calendar, its released items, and its frames if it has any.

use super::calendar::Calendar;
use super::chunks::List;
use crate::plan::RESOLUTION;
use crate::time::{FineTime, NEVER, Time};
use std::ops::Range;

pub(super) struct Level<T> {
    pub released: List,
    /// Some of the released items come from the calendar, so their queues have left the cache.
    pub has_waited: bool,
    pub frames: Frames,
    pub calendar: Calendar<T>,
}

impl<T> Level<T> {
    pub fn new(frame_time: Option<FineTime>, extra_bytes: u32) -> Self {
        Self {
            released: List::EMPTY,
            has_waited: false,
            frames: Frames::new(frame_time),
            calendar: Calendar::new(resolution(frame_time), extra_bytes),
        }
    }
}

/// With no two frames in one tick of the calendar, a frame is released exactly at its start.
pub(super) fn resolution(frame_time: Option<FineTime>) -> Time {
    frame_time.map_or(RESOLUTION, FineTime::ns)
}

pub(super) struct Frames {
    pub period: FineTime,
    pub current: u64,
    pub start: Time,
    pub next_start: Time,
    /// The earlier frame that was last looked up, and its times.
    earlier: (u64, Range<Time>),
}

impl Frames {
    pub fn new(frame_time: Option<FineTime>) -> Self {
        Self {
            period: frame_time.unwrap_or_default().max(FineTime::from_ns(1)),
            current: 0,
            start: 0,
            next_start: frame_time.map_or(NEVER, |_| 0),
            earlier: (0, 0..0),
        }
    }

    #[inline(always)]
    pub fn start_of(&self, frame: u64) -> Time {
        self.period.times(frame).ns()
    }

    /// The same as [`first_after`](Self::first_after), but without a division for the times of one burst.
    #[inline(always)]
    pub fn following(&mut self, time: Time) -> u64 {
        if time >= self.next_start {
            return self.first_after(time);
        } else if time >= self.start {
            return self.current + 1;
        } else if !self.earlier.1.contains(&time) {
            self.look_up_earlier(time);
        }
        self.earlier.0 + 1
    }

    #[inline(never)]
    fn look_up_earlier(&mut self, time: Time) {
        let frame = self.first_after(time) - 1;
        self.earlier = (frame, self.start_of(frame)..self.start_of(frame + 1));
    }

    /// The first frame that starts after `time`.
    pub fn first_after(&self, time: Time) -> u64 {
        let frame = FineTime::from_ns(time + 1).periods(self.period);
        frame + u64::from(self.start_of(frame) <= time)
    }

    #[inline]
    pub fn advance(&mut self, now: Time) {
        if now >= self.next_start {
            let is_next =
                self.start_of(self.current + 1) <= now && now < self.start_of(self.current + 2);
            self.current = if is_next { self.current + 1 } else { self.first_after(now) - 1 };
            self.start = self.start_of(self.current);
            self.next_start = self.start_of(self.current + 1);
        }
    }
}
