//! The event queue: one time per actor, in a tournament tree.
//!
//! Each link keeps its own frames in order, so the tree never grows and never allocates.

use ratewire_pipelines::time::{NEVER, Time};

pub struct Agenda {
    /// Node `i` holds the lesser of nodes `2i` and `2i + 1`; the second half are the actors.
    /// A key is the time above the actor's index, so of two equal times the lower actor is first.
    keys: Vec<u128>,
}

impl Agenda {
    pub fn new(actors: usize) -> Self {
        Self { keys: vec![key(NEVER, 0); 2 * actors.next_power_of_two()] }
    }

    /// The earliest time, and whose it is.
    #[inline]
    pub fn first(&self) -> (Time, usize) {
        ((self.keys[1] >> 64) as Time, self.keys[1] as u64 as usize)
    }

    #[inline]
    pub fn set(&mut self, actor: usize, time: Time) {
        let mut node = self.keys.len() / 2 + actor;
        let mut least = key(time, actor);
        while node > 0 && self.keys[node] != least {
            self.keys[node] = least;
            least = least.min(self.keys[node ^ 1]);
            node /= 2;
        }
    }
}

#[inline]
fn key(time: Time, actor: usize) -> u128 {
    u128::from(time) << 64 | actor as u128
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
