//! How busy a worker is, and how often the host took the core from it.

use ratewire_pipelines::time::{SECOND, Time};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Load {
    pub busy: Time,
    /// Over the last whole second.
    pub busy_ratio: f64,
    pub stalls: u64,
    pub stalled: Time,
    pub longest_stall: Time,
    /// The smallest of the worker's ports.
    pub allowance: Time,
    second_began: Time,
    busy_before_second: Time,
}

impl Load {
    pub fn new(now: Time, allowance: Time) -> Self {
        Self { allowance, second_began: now, ..Self::default() }
    }

    pub fn restart(&mut self, now: Time) {
        *self = Self::new(now, self.allowance);
    }

    /// Accounts for a round of the loop, in which the worker meant to sleep for `sleep`.
    #[inline]
    pub fn round(&mut self, began: Time, ended: Time, sleep: Time, moved: bool) {
        let awake = (ended - began).saturating_sub(sleep);
        if moved {
            self.busy += awake;
        }
        self.longest_stall = self.longest_stall.max(awake);
        if awake > self.allowance {
            self.stalls += 1;
            self.stalled += awake;
        }
        let elapsed = ended - self.second_began;
        if elapsed >= SECOND {
            self.busy_ratio = (self.busy - self.busy_before_second) as f64 / elapsed as f64;
            (self.second_began, self.busy_before_second) = (ended, self.busy);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_time_beyond_the_sleep_is_a_stall() {
        let mut load = Load::new(0, 100);
        load.round(0, 1_050, 1_000, false);
        load.round(1_050, 1_150, 0, true);
        assert_eq!((load.stalls, load.longest_stall), (0, 100));
        load.round(1_150, 2_450, 1_000, false);
        assert_eq!((load.stalls, load.stalled, load.longest_stall, load.busy), (1, 300, 300, 100));
    }

    #[test]
    fn the_ratio_is_that_of_the_last_second() {
        let mut load = Load::new(0, SECOND);
        load.round(0, SECOND / 4, 0, true);
        load.round(SECOND / 4, SECOND, 0, false);
        assert_eq!(load.busy_ratio, 0.25);
        load.round(SECOND, 2 * SECOND, 0, false);
        assert_eq!(load.busy_ratio, 0.0);
    }
}
