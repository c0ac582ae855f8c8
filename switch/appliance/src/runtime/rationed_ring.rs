//! The sending end of a ring that a flood cannot fill. Its first half goes to whatever comes. Of the
//! rest, no queue may hold more than is still free, as in a port's best-effort buffer.

use ratewire_pipelines::plan::QueueId;
use rtrb::{Consumer, Producer, RingBuffer};
use std::collections::VecDeque;

/// Queues whose ids differ by a multiple of this share a ration.
const RATIONS: usize = 4096;

pub struct RationedRing<T> {
    ring: Producer<T>,
    written: u64,
    /// The place in the stream, and the ration, of each item that went into the second half.
    rationed: VecDeque<(u64, u16)>,
    held: Box<[u16; RATIONS]>,
}

impl<T> RationedRing<T> {
    pub fn new(capacity: u16) -> (Self, Consumer<T>) {
        let (ring, consumer) = RingBuffer::new(capacity.into());
        let rationed = VecDeque::with_capacity(capacity.into());
        (Self { ring, written: 0, rationed, held: Box::new([0; RATIONS]) }, consumer)
    }

    /// Empties `items`, and says how many were dropped.
    #[inline]
    pub fn put(&mut self, items: &mut Vec<T>, queue_of: impl Fn(&T) -> QueueId) -> u64 {
        if items.is_empty() {
            return 0;
        }
        // This reads the other core's cache line only when the ring seems half full.
        match self.ring.write_chunk_uninit(items.len() + self.half()) {
            Ok(chunk) => {
                self.written += chunk.fill_from_iter(items.drain(..)) as u64;
                0
            }
            Err(_) => self.put_by_ration(items, queue_of),
        }
    }

    #[inline]
    fn half(&self) -> usize {
        self.ring.buffer().capacity() / 2
    }

    #[inline(never)]
    fn put_by_ration(&mut self, items: &mut Vec<T>, queue_of: impl Fn(&T) -> QueueId) -> u64 {
        let (mut free, mut dropped) = (self.ring.slots(), 0);
        let read = self.written - (self.ring.buffer().capacity() - free) as u64;
        while let Some((_, ration)) = self.rationed.pop_front_if(|(place, _)| *place < read) {
            self.held[usize::from(ration)] -= 1;
        }
        for item in items.drain(..) {
            let (ration, is_rationed) = (queue_of(&item).index() % RATIONS, free <= self.half());
            if is_rationed && usize::from(self.held[ration]) >= free
                || self.ring.push(item).is_err()
            {
                dropped += 1;
                continue;
            }
            if is_rationed {
                self.held[ration] += 1;
                self.rationed.push_back((self.written, ration as u16));
            }
            self.written += 1;
            free -= 1;
        }
        dropped
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn put(ring: &mut RationedRing<u32>, queue: u32, count: usize) -> u64 {
        ring.put(&mut vec![queue; count], |&queue| QueueId(queue))
    }

    #[test]
    fn a_flood_leaves_a_quarter_and_the_next_flood_half_of_that() {
        let (mut ring, mut reader) = RationedRing::new(32);
        for _ in 0..3 {
            let dropped = [(1, 10), (1, 90), (2, 100), (3, 1), (1, 1)]
                .map(|(queue, count)| put(&mut ring, queue, count));
            assert_eq!(dropped, [0, 76, 96, 0, 1]);
            let taken: Vec<_> = std::iter::from_fn(|| reader.pop().ok()).collect();
            assert_eq!(taken, [&[1; 24][..], &[2; 4], &[3]].concat());
        }
    }

    #[test]
    fn a_trickle_loses_nothing_beside_floods_of_thrice_what_the_reader_takes() {
        let (mut ring, mut reader) = RationedRing::new(2048);
        let mut taken = [0; 5];
        for _ in 0..2_000 {
            (1..5).for_each(|flood| _ = put(&mut ring, flood, 24));
            assert_eq!(put(&mut ring, 0, 2), 0);
            (0..32).for_each(|_| taken[reader.pop().unwrap() as usize] += 1);
        }
        assert!(taken[1..].iter().all(|count| (14_500..15_500).contains(count)), "{taken:?}");
    }
}
