//! Whether a NIC sends what it is given.

use super::line::Signals;
use crate::device::TX_RING;
use ratewire_pipelines::time::{SECOND, Time};
use std::sync::atomic::Ordering;

/// As long as Linux's watchdog waits.
const HUNG_AFTER: Time = 5 * SECOND;

pub struct TxProgress {
    is_watched: bool,
    /// The frames that a watched ring held at the last look, and those that it has taken since.
    in_ring: usize,
    /// The frames that have surely left. A ring that is not watched shows that only by taking more than it holds.
    sent: i64,
    /// `sent` at the last look that found progress or nothing to send, and the time of that look.
    mark: (i64, Time),
}

impl TxProgress {
    pub fn new(now: Time, is_watched: bool) -> Self {
        let sent = if is_watched { 0 } else { -(TX_RING as i64) };
        Self { is_watched, in_ring: 0, sent, mark: (sent, now) }
    }

    #[inline]
    pub fn in_ring(&self) -> usize {
        self.in_ring
    }

    #[inline]
    pub fn count_taken(&mut self, frames: usize) {
        if self.is_watched { self.in_ring += frames } else { self.sent += frames as i64 }
    }

    /// `refused` are the frames that the ring has had no room for, and `None` while the link is down.
    #[inline]
    pub fn look(&mut self, now: Time, in_ring: usize, refused: Option<usize>, signals: &Signals) {
        let gone = std::mem::replace(&mut self.in_ring, in_ring) - in_ring;
        self.sent += refused.map_or(0, |_| gone as i64);
        if self.sent > 0 && self.mark.0 <= 0 {
            signals.has_sent.store(true, Ordering::Relaxed);
        }
        let is_idle = refused.is_none_or(|refused| refused + in_ring == 0);
        if is_idle || self.sent != self.mark.0 {
            self.mark = (self.sent, now);
        } else if now - self.mark.1 >= HUNG_AFTER {
            signals.is_hung.store(true, Ordering::Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn state(signals: &Signals) -> [bool; 2] {
        [&signals.has_sent, &signals.is_hung].map(|flag| flag.load(Ordering::Relaxed))
    }

    #[test]
    fn a_ring_has_hung_after_five_seconds_with_a_link_and_no_progress() {
        let (mut progress, signals) = (TxProgress::new(0, true), Signals::default());
        progress.look(100 * SECOND, 0, Some(0), &signals);
        progress.count_taken(3);
        progress.look(104 * SECOND, 3, Some(0), &signals);
        assert_eq!(state(&signals), [false, false]);
        progress.look(109 * SECOND, 2, Some(0), &signals);
        progress.look(114 * SECOND - 1, 2, Some(0), &signals);
        assert_eq!(state(&signals), [true, false]);
        progress.look(114 * SECOND, 2, Some(0), &signals);
        assert_eq!(state(&signals), [true, true]);
    }

    #[test]
    fn frames_that_a_lost_link_strands_have_neither_left_nor_hung() {
        let (mut progress, signals) = (TxProgress::new(0, true), Signals::default());
        progress.count_taken(3);
        progress.look(60 * SECOND, 0, None, &signals);
        assert_eq!((state(&signals), progress.in_ring()), ([false, false], 0));
    }

    #[test]
    fn a_ring_that_is_not_watched_shows_its_state_by_what_it_takes() {
        let (mut progress, signals) = (TxProgress::new(0, false), Signals::default());
        progress.count_taken(TX_RING);
        progress.look(SECOND, 0, Some(1), &signals);
        progress.look(6 * SECOND, 0, Some(1), &signals);
        assert_eq!(state(&signals), [false, true]);
        progress.count_taken(1);
        progress.look(7 * SECOND, 0, Some(0), &signals);
        assert!(state(&signals)[0]);
    }
}
