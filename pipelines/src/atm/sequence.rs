//! The receiver's check of a pseudowire's sequence numbers (RFC 4385 section 4.2).
//!
//! By the RFC alone, a peer that restarts would be ignored for up to 32,767 frames. Signalling would reset both ends,
//! but a static pseudowire has none, so three signs of a restart are accepted here.

use crate::time::{SECOND, Time};
use crate::wire::pseudowire::{frames_skipped, next_sequence};

/// No network reorders frames by this long,
const LONGEST_DELAY: Time = SECOND;
/// or the first frame by this many,
const FURTHEST_BEHIND: u16 = 64;
/// or this many frames in a row.
const LONGEST_RUN: u8 = 8;

#[derive(Default)]
pub(super) struct Receiver {
    /// Zero before the first frame.
    expected: u16,
    last_accepted: Time,
    /// The number that would lengthen the run of frames that are behind, and that run's length.
    run: (u16, u8),
}

impl Receiver {
    /// The frames that are missing before this one, or `None` if it must be dropped.
    #[inline]
    pub fn accept(&mut self, now: Time, sequence: u16) -> Option<u16> {
        if sequence == 0 {
            return Some(0);
        }
        let missing = match frames_skipped(self.expected, sequence) {
            Some(missing) if self.expected != 0 && (sequence != 1 || missing < FURTHEST_BEHIND) => {
                missing
            }
            Some(_) => 0,
            None => self.peer_restarted(now, sequence).then_some(0)?,
        };
        (self.expected, self.last_accepted, self.run) = (next_sequence(sequence), now, (0, 0));
        Some(missing)
    }

    fn peer_restarted(&mut self, now: Time, sequence: u16) -> bool {
        let length = if self.run.0 == sequence { self.run.1 + 1 } else { 1 };
        self.run = (next_sequence(sequence), length);
        self.expected == 0
            || now.saturating_sub(self.last_accepted) >= LONGEST_DELAY
            || sequence == 1 && self.expected > FURTHEST_BEHIND
            || length >= LONGEST_RUN
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdicts(numbers: impl IntoIterator<Item = u16>) -> Vec<Option<u16>> {
        let mut receiver = Receiver::default();
        numbers.into_iter().map(|number| receiver.accept(0, number)).collect()
    }

    #[test]
    fn gaps_are_counted_and_late_or_repeated_frames_dropped() {
        let expected = [Some(0), None, Some(2), None, Some(0), Some(0)];
        assert_eq!(verdicts([1, 1, 4, 3, 0, 5]), expected);
        assert_eq!(verdicts([65534, 65535, 1, 2]), [Some(0); 4]);
    }

    #[test]
    fn a_restarted_peer_is_heard_again() {
        assert_eq!(verdicts([20_000, 1, 2]), [Some(0); 3]);
        assert_eq!(verdicts([40_000, 1, 2]), [Some(0); 3]);
        let first_lost = verdicts([20_000].into_iter().chain(2..=10));
        assert_eq!(first_lost[1..], [&[None; 7][..], &[Some(0); 2]].concat());
        let mut receiver = Receiver::default();
        assert_eq!([(0, 9), (SECOND, 2)].map(|(now, n)| receiver.accept(now, n)), [Some(0); 2]);
    }
}
