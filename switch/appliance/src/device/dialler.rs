//! When a memif client should call its server again.

/// In polls of the link.
const RETRY: u32 = 5;
/// DPDK's server frees a call that was hung up before it was accepted, but leaves it registered,
/// and then aborts or hangs. So a call that got through is given up only after a long time.
const HANDSHAKE: u32 = 200;

#[derive(Default)]
pub struct Dialler {
    polls_down: u32,
    /// Since the last call.
    was_up: bool,
}

impl Dialler {
    /// Asked at each poll. `got_through` says whether the last call found a server.
    pub fn is_due(&mut self, is_up: bool, got_through: bool) -> bool {
        self.was_up |= is_up;
        self.polls_down = if is_up { 0 } else { self.polls_down + 1 };
        let is_due = self.polls_down >= if got_through && !self.was_up { HANDSHAKE } else { RETRY };
        if is_due {
            *self = Self::default();
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn polls_until_due(dialler: &mut Dialler, got_through: bool) -> Option<u32> {
        (1..1_000).find(|_| dialler.is_due(false, got_through))
    }

    #[test]
    fn calls_again_soon_unless_a_handshake_may_be_under_way() {
        let mut dialler = Dialler::default();
        assert_eq!(polls_until_due(&mut dialler, false), Some(5));
        assert_eq!(polls_until_due(&mut dialler, true), Some(200));
        assert!(!dialler.is_due(true, true));
        assert_eq!(polls_until_due(&mut dialler, true), Some(5));
        assert_eq!(polls_until_due(&mut dialler, true), Some(200));
    }
}
