//! A worker's time.

use ratewire_dpdk::Clock;
use ratewire_pipelines::time::{MICROSECOND, Time};
use std::time::UNIX_EPOCH;

/// Two readings further apart than this have a stall between them.
const WIDEST_BRACKET: Time = 2 * MICROSECOND;
const BRACKETS: usize = 4;

pub struct Timer {
    clock: Clock,
    /// The last reading. The host may have stalled the worker since.
    pub now: Time,
}

impl Timer {
    pub fn new(clock: Clock) -> Self {
        Self { clock, now: clock.now() }
    }

    #[inline]
    pub fn read(&mut self) -> Time {
        // Cores may disagree by a few cycles, and time must not run backwards.
        self.now = self.clock.now().max(self.now);
        self.now
    }

    /// The time of day in nanoseconds, as the kernel's stamps have it, at the new [`now`](Self::now).
    pub fn read_with_time_of_day(&mut self) -> u64 {
        let mut time_of_day = 0;
        for _ in 0..BRACKETS {
            let before = self.read();
            time_of_day = UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
            if self.read() - before <= WIDEST_BRACKET {
                break;
            }
        }
        time_of_day
    }
}
