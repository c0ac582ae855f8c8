//! Items that wait in a line for each sender, and the times at which senders are due.

use crate::Time;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

const END: u32 = u32::MAX;

/// One sender's items in a [`Held`], oldest first.
#[derive(Clone, Copy, Debug, Default)]
pub struct Line {
    first: u32,
    last: u32,
    length: u32,
}

impl Line {
    #[inline]
    pub fn length(&self) -> u32 {
        self.length
    }
}

/// The storage of many lines, and the times at which their senders, named by `K`, are due.
pub struct Held<K, T> {
    slots: Vec<(Option<T>, u32)>,
    free: u32,
    count: usize,
    due: BinaryHeap<Reverse<(Time, K)>>,
}

impl<K: Ord, T> Default for Held<K, T> {
    fn default() -> Self {
        Self { slots: Vec::new(), free: END, count: 0, due: BinaryHeap::new() }
    }
}

impl<K: Ord + Copy, T> Held<K, T> {
    /// Makes room for these totals, so that the packet path need not allocate.
    pub fn reserve(&mut self, items: usize, senders: usize) {
        crate::reserve_total(&mut self.slots, items);
        // If the address space is refused, the heap grows as it fills.
        let _ = self.due.try_reserve(senders.saturating_sub(self.due.len()));
    }

    pub fn fault_in(&mut self, items: usize) {
        crate::fault_in(&mut self.slots, items);
    }

    pub fn count(&self) -> usize {
        self.count
    }

    #[inline]
    pub fn push(&mut self, line: &mut Line, item: T) {
        let index = match self.slots.get_mut(self.free as usize) {
            Some(slot) => {
                slot.0 = Some(item);
                std::mem::replace(&mut self.free, slot.1)
            }
            None => {
                self.slots.push((Some(item), END));
                self.slots.len() as u32 - 1
            }
        };
        match line.length {
            0 => line.first = index,
            _ => self.slots[line.last as usize].1 = index,
        }
        line.last = index;
        line.length += 1;
        self.count += 1;
    }

    #[inline]
    pub fn pop(&mut self, line: &mut Line) -> Option<T> {
        line.length = line.length.checked_sub(1)?;
        self.count -= 1;
        let index = line.first;
        let slot = &mut self.slots[index as usize];
        line.first = std::mem::replace(&mut slot.1, self.free);
        self.free = index;
        slot.0.take()
    }

    #[inline]
    pub fn first(&self, line: &Line) -> Option<&T> {
        self.slots.get(line.first as usize).filter(|_| line.length > 0)?.0.as_ref()
    }

    /// Puts all of `other` at the end of `line`.
    pub fn join(&mut self, line: &mut Line, other: Line) {
        if line.length == 0 {
            *line = other;
        } else if other.length > 0 {
            self.slots[line.last as usize].1 = other.first;
            (line.last, line.length) = (other.last, line.length + other.length);
        }
    }

    /// An earlier call for the same sender stands, so whoever takes it must check that it still holds.
    #[inline]
    pub fn wake_at(&mut self, time: Time, sender: K) {
        self.due.push(Reverse((time, sender)));
    }

    #[inline]
    pub fn next_wake(&self) -> Option<Time> {
        self.due.peek().map(|next| next.0.0)
    }

    #[inline]
    pub fn take_due(&mut self, now: Time) -> Option<(Time, K)> {
        if self.next_wake()? > now {
            return None;
        }
        self.due.pop().map(|next| next.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_keep_their_order_and_share_freed_slots() {
        let mut held = Held::<u8, u32>::default();
        let [mut odd, mut even] = [Line::default(); 2];
        for round in 0..3 {
            for item in 0..6 {
                held.push(if item % 2 == 0 { &mut even } else { &mut odd }, round * 10 + item);
            }
            for (line, items) in [(&mut odd, [1, 3, 5]), (&mut even, [0, 2, 4])] {
                let taken: Vec<_> = std::iter::from_fn(|| held.pop(line)).collect();
                assert_eq!(taken, items.map(|item| round * 10 + item));
            }
        }
        assert_eq!((held.count(), held.slots.len()), (0, 6));
    }
}
