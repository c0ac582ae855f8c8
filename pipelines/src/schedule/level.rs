//! One level of a port: its calendar, its released items, and its frames if it has any.

use super::calendar::Calendar;
use super::chunks::List;
use crate::plan::RESOLUTION;
use crate::time::{FineTime, NEVER, Time};

pub(super) struct Level<T> {
    pub released: List,
    /// Some of the released items come from the calendar, so their queues have left the cache.
    pub has_waited: bool,
    pub frames: Frames,
    pub calendar: Calendar<T>,
}

impl<T> Level<T> {
    pub fn new(frame_time: Option<FineTime>, extra_bytes: u32) -> Self {
        let frames = match frame_time {
            Some(period) => {
                Frames { period: period.max(FineTime::from_ns(1)), current: 0, next_start: 0 }
            }
            None => Frames { period: FineTime::from_ns(1), current: 0, next_start: NEVER },
        };
        // With no two frames in one tick, a frame is released exactly at its start.
        let resolution = frame_time.map_or(RESOLUTION, FineTime::ns);
        Self {
            released: List::EMPTY,
            has_waited: false,
            frames,
            calendar: Calendar::new(resolution, extra_bytes),
        }
    }
}

pub(super) struct Frames {
    pub period: FineTime,
    pub current: u64,
    pub next_start: Time,
}

impl Frames {
    #[inline(always)]
    pub fn start_of(&self, frame: u64) -> Time {
        self.period.times(frame).ns()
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
            self.next_start = self.start_of(self.current + 1);
        }
    }
}
