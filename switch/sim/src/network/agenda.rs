//! The event queue: one time per actor, in a tournament tree.
//!
//! Each link keeps its own frames in order, so the tree never grows and never allocates.

use ratewire_pipelines::time::{NEVER, Time};

/// Enough for the most links, flows and switches. The other bits hold 39 hours.
const ACTOR_BITS: u32 = 17;
const LATEST: Time = NEVER >> ACTOR_BITS;

pub struct Agenda {
    /// Node `i` holds the lesser of nodes `2i` and `2i + 1`; the second half are the actors.
    /// A key is the time above the actor's index, so of two equal times the lower actor is first.
    keys: Vec<u64>,
}

impl Agenda {
    pub fn new(actors: usize) -> Self {
        assert!(actors <= 1 << ACTOR_BITS);
        Self { keys: vec![key(NEVER, 0); 2 * actors.next_power_of_two()] }
    }

    /// The earliest time, and whose it is. Times beyond any run's end are all alike.
    #[inline]
    pub fn first(&self) -> (Time, usize) {
        (self.keys[1] >> ACTOR_BITS, self.keys[1] as usize % (1 << ACTOR_BITS))
    }

    #[inline]
    pub fn set(&mut self, actor: usize, time: Time) {
        let mut node = self.keys.len() / 2 + actor;
        let mut least = key(time, actor);
        if self.keys[node] == least {
            return;
        }
        // Always up to the root, because stopping early is a branch that cannot be predicted.
        while node > 0 {
            self.keys[node] = least;
            least = least.min(self.keys[node ^ 1]);
            node /= 2;
        }
    }
}

#[inline]
fn key(time: Time, actor: usize) -> u64 {
    time.min(LATEST) << ACTOR_BITS | actor as u64
}

/// The switches that have received something at the current instant, each once.
pub struct Touched {
    stack: Vec<usize>,
    is_listed: Vec<bool>,
}

impl Touched {
    pub fn new(switches: usize) -> Self {
        Self { stack: Vec::with_capacity(switches), is_listed: vec![false; switches] }
    }

    #[inline]
    pub fn add(&mut self, switch: usize) {
        if !std::mem::replace(&mut self.is_listed[switch], true) {
            self.stack.push(switch);
        }
    }

    #[inline]
    pub fn take(&mut self) -> Option<usize> {
        self.stack.pop().inspect(|&switch| self.is_listed[switch] = false)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{Rng, SeedableRng};

    #[test]
    fn the_first_is_the_least_time_and_then_the_lowest_actor() {
        let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        for actors in [1, 2, 5, 33] {
            let (mut agenda, mut times) = (Agenda::new(actors), vec![NEVER; actors]);
            for _ in 0..1_000 {
                let actor = random.random_range(0..actors);
                times[actor] = random.random_range(0..20);
                agenda.set(actor, times[actor]);
                assert_eq!(Some(agenda.first()), times.iter().copied().zip(0..).min());
            }
        }
    }
}
