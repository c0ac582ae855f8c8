//! When a frame reached its device. Regulators and policers judge by this time, and delay counts from it.
//!
//! It is the kernel's stamp where there is one. Otherwise it is the earliest time at which the frame can have come,
//! so that the doubt goes to the source and against the switch.

use ratewire_pipelines::time::{MILLISECOND, Time};
use std::collections::VecDeque;

/// The device's capacity is followed in this many parts.
const MARKS: usize = 16;
/// The kernel stamps a frame some time before it queues it at our socket. A stamp that is older still is from before a
/// step of the clock.
const LONGEST_WAY_IN: Time = 100 * MILLISECOND;

/// Since when the frames in a device can have been there.
pub struct Span {
    /// The most frames that the device holds.
    capacity: u64,
    since: Time,
    taken: u64,
    /// Frames taken before a poll, and that poll's time. What follows a whole capacity later found room only then.
    marks: VecDeque<(u64, Time)>,
}

impl Span {
    pub fn new(capacity: usize) -> Self {
        let marks = VecDeque::with_capacity(MARKS + 2);
        Self { capacity: capacity as u64, since: Time::MAX, taken: 0, marks }
    }

    /// The earliest arrival of `count` frames, from a poll that began at `polled` and may have left the device empty.
    #[inline]
    pub fn take(&mut self, polled: Time, count: usize, is_dry: bool) -> Time {
        if self.capacity == 0 {
            return polled;
        }
        let is_passed = |mark: &mut (u64, Time)| self.taken - mark.0 >= self.capacity;
        while let Some((_, time)) = self.marks.pop_front_if(is_passed) {
            self.since = time;
        }
        let earliest = self.since.min(polled);
        self.since = if is_dry { polled } else { earliest };
        let part = self.capacity.div_ceil(MARKS as u64);
        if is_dry {
            self.marks.clear();
        } else if self.marks.back().is_none_or(|&(taken, _)| self.taken - taken >= part) {
            self.marks.push_back((self.taken, polled));
        }
        self.taken += count as u64;
        earliest
    }
}

/// The arrival of a frame whose stamp is `age` old at `now`, unless its span, which begins at `earliest`, rules that out.
pub fn by_stamp(now: Time, age: Option<Time>, earliest: Time) -> Time {
    let stamped = age.and_then(|age| now.checked_sub(age));
    stamped.filter(|&time| time + LONGEST_WAY_IN >= earliest).unwrap_or(earliest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backlog_dates_from_the_last_poll_that_emptied_the_device() {
        let mut span = Span::new(1_024);
        span.take(100, 0, true);
        let polls = [(9_000, 32, false), (9_001, 32, false), (9_002, 5, true), (9_003, 1, true)];
        assert_eq!(
            polls.map(|(at, count, is_dry)| span.take(at, count, is_dry)),
            [100, 100, 100, 9_002]
        );
    }

    #[test]
    fn in_a_device_that_is_never_empty_a_frame_came_once_there_was_room() {
        for capacity in [64, 1_024, 16_384] {
            let mut span = Span::new(capacity as usize);
            span.take(0, 0, true);
            for poll in 1..2_000u64 {
                // The first frame of this burst can have entered when the one a capacity before it was read.
                let truth = poll.saturating_sub(capacity / 32);
                let earliest = span.take(poll, 32, false);
                assert!(earliest <= truth && truth - earliest <= capacity / 32 / 16 + 1, "{poll}");
            }
        }
    }

    #[test]
    fn a_device_that_makes_its_frames_has_no_wait() {
        let mut span = Span::new(0);
        assert_eq!([5, 900].map(|at| span.take(at, 32, false)), [5, 900]);
    }

    #[test]
    fn a_stamp_counts_unless_the_clock_was_stepped() {
        let at = |age: Option<u64>| {
            by_stamp(900 * MILLISECOND, age.map(|age| age * MILLISECOND), 600 * MILLISECOND)
        };
        let times = [Some(0), Some(250), Some(400), Some(401), Some(5_000), None].map(at);
        assert_eq!(times.map(|time| time / MILLISECOND), [900, 650, 500, 600, 600, 600]);
    }
}
