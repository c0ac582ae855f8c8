//! Holds items until their release time. One connection's items come out in the order in which they went in.
//!
//! Time is cut into ticks, and 1,024 ticks make an epoch. This epoch and the next have a slot per tick; the 4,095
//! after this one have a slot each; anything later waits in a heap. A tick's slot is released at its earliest item's
//! time, so an item leaves less than a tick early, and exactly on time if it is alone.

use super::bitmap::Bitmap;
use super::chunks::{Chunks, Entry, List};
use crate::time::{NEVER, Time};
use std::cmp::Ordering;
use std::collections::BinaryHeap;

const EPOCH_BITS: u32 = 10;
const NEAR_SLOTS: usize = 2 << EPOCH_BITS;
const FAR_SLOTS: usize = 4096;
pub(super) const SLOTS: usize = NEAR_SLOTS + FAR_SLOTS;

/// The next epoch's items are sorted into ticks a few at a time, so that no single poll is long.
/// This is more than a poll can bring.
const SORTED_PER_POLL: usize = 128;

/// Items that are released together.
#[derive(Clone, Copy)]
pub(super) struct Batch {
    pub list: List,
    pub earliest: Time,
    /// As the line counts them.
    pub bytes: u64,
}

impl Batch {
    const EMPTY: Self = Self { list: List::EMPTY, earliest: NEVER, bytes: 0 };
}

pub(super) struct Calendar<T> {
    tick_bits: u32,
    extra_bytes: u32,
    epoch: u64,
    /// Before this time `advance` has nothing to do.
    attention: Time,
    /// No item is due before this time.
    due: Time,
    near: Box<[Batch; NEAR_SLOTS]>,
    far: Box<[List; FAR_SLOTS]>,
    near_occupied: Bitmap,
    far_occupied: Bitmap,
    distant: BinaryHeap<Distant<T>>,
    distant_count: u64,
}

/// A tick is the largest power of two within `resolution`.
fn tick_bits(resolution: Time) -> u32 {
    resolution.max(1).ilog2().min(32)
}

impl<T> Calendar<T> {
    pub fn new(resolution: Time, extra_bytes: u32) -> Self {
        Self {
            tick_bits: tick_bits(resolution),
            extra_bytes,
            epoch: 0,
            attention: 0,
            due: NEVER,
            near: Box::new([Batch::EMPTY; NEAR_SLOTS]),
            far: Box::new([List::EMPTY; FAR_SLOTS]),
            near_occupied: Bitmap::EMPTY,
            far_occupied: Bitmap::EMPTY,
            distant: BinaryHeap::new(),
            distant_count: 0,
        }
    }

    /// Hands over all that it holds, and goes on from `now` with ticks of another length.
    pub fn restart(
        &mut self,
        chunks: &mut Chunks<T>,
        now: Time,
        resolution: Time,
        mut release: impl FnMut(&mut Chunks<T>, Batch),
    ) {
        while self.due != NEVER {
            self.advance(chunks, self.due, &mut release);
        }
        self.tick_bits = tick_bits(resolution);
        (self.epoch, self.attention) = (self.epoch_of(now), 0);
    }

    pub fn reserve(&mut self, items: usize) {
        // If the address space is refused, the heap grows as it fills.
        let _ = self.distant.try_reserve(items.saturating_sub(self.distant.len()));
    }

    #[inline]
    pub fn due(&self) -> Time {
        self.due
    }

    #[inline]
    fn epoch_of(&self, time: Time) -> u64 {
        time >> (self.tick_bits + EPOCH_BITS)
    }

    #[inline]
    fn start_of(&self, epoch: u64) -> Time {
        epoch << (self.tick_bits + EPOCH_BITS)
    }

    /// The release time must be later than the last `advance`.
    #[inline(always)]
    pub fn insert(&mut self, chunks: &mut Chunks<T>, entry: Entry<T>) {
        let epoch = self.epoch_of(entry.release);
        let epochs_ahead = epoch.saturating_sub(self.epoch);
        // While part of the next epoch is unsorted, a new item must not pass it.
        if epochs_ahead <= 1 && self.far[epoch as usize % FAR_SLOTS].is_empty() {
            self.insert_near(chunks, entry);
        } else if epochs_ahead < FAR_SLOTS as u64 {
            self.insert_far(chunks, entry);
        } else {
            self.insert_distant(entry);
        }
    }

    #[inline(always)]
    fn insert_near(&mut self, chunks: &mut Chunks<T>, entry: Entry<T>) {
        let slot = (entry.release >> self.tick_bits) as usize % NEAR_SLOTS;
        let batch = &mut self.near[slot];
        batch.earliest = batch.earliest.min(entry.release);
        batch.bytes += u64::from(entry.size) + u64::from(self.extra_bytes);
        self.due = self.due.min(entry.release);
        self.near_occupied.set(slot);
        chunks.push(&mut batch.list, entry);
    }

    #[inline(always)]
    fn insert_far(&mut self, chunks: &mut Chunks<T>, entry: Entry<T>) {
        let epoch = self.epoch_of(entry.release);
        let slot = epoch as usize % FAR_SLOTS;
        if self.far[slot].is_empty() {
            self.due = self.due.min(self.start_of(epoch));
            self.far_occupied.set(slot);
        }
        chunks.push(&mut self.far[slot], entry);
    }

    #[cold]
    fn insert_distant(&mut self, entry: Entry<T>) {
        self.due = self.due.min(entry.release);
        self.distant_count += 1;
        self.distant.push(Distant { entry, order: self.distant_count });
    }

    #[inline]
    pub fn needs_advance(&self, now: Time) -> bool {
        now >= self.attention.min(self.due)
    }

    /// Hands over everything that is due, in order of time.
    pub fn advance(
        &mut self,
        chunks: &mut Chunks<T>,
        now: Time,
        mut release: impl FnMut(&mut Chunks<T>, Batch),
    ) {
        let epoch_now = self.epoch_of(now);
        loop {
            while let Some(slot) = self.first_near()
                && self.near[slot].earliest <= now.min(self.start_of(self.epoch + 1) - 1)
            {
                self.near_occupied.clear(slot);
                release(chunks, std::mem::replace(&mut self.near[slot], Batch::EMPTY));
            }
            if self.epoch >= epoch_now {
                break;
            }
            self.enter(chunks, self.epoch_of(self.first_due()).clamp(self.epoch + 1, epoch_now));
        }
        let all_sorted = self.sort_into_ticks(chunks, self.epoch + 1, SORTED_PER_POLL);
        self.attention = if all_sorted { self.start_of(self.epoch + 1) } else { now };
        self.due = self.first_due();
    }

    fn enter(&mut self, chunks: &mut Chunks<T>, epoch: u64) {
        self.epoch = epoch;
        while self
            .distant
            .peek()
            .is_some_and(|next| self.epoch_of(next.entry.release) < epoch + FAR_SLOTS as u64)
            && let Some(Distant { entry, .. }) = self.distant.pop()
        {
            self.insert_far(chunks, entry);
        }
        self.sort_into_ticks(chunks, epoch, usize::MAX);
    }

    /// Moves up to `most` of an epoch's items to their ticks, and says whether that was all.
    fn sort_into_ticks(&mut self, chunks: &mut Chunks<T>, epoch: u64, most: usize) -> bool {
        let slot = epoch as usize % FAR_SLOTS;
        let mut list = self.far[slot];
        for _ in 0..most {
            let Some(entry) = chunks.pop(&mut list) else { break };
            self.insert_near(chunks, entry);
        }
        self.far[slot] = list;
        if list.is_empty() {
            self.far_occupied.clear(slot);
        }
        list.is_empty()
    }

    #[inline]
    fn first_near(&self) -> Option<usize> {
        Some(
            self.near_occupied.next_from((self.epoch << EPOCH_BITS) as usize % NEAR_SLOTS)?
                % NEAR_SLOTS,
        )
    }

    fn first_due(&self) -> Time {
        let near = self.first_near().map_or(NEVER, |slot| self.near[slot].earliest);
        let here = self.epoch as usize % FAR_SLOTS;
        let later = match self.far_occupied.next_from(here) {
            Some(slot) => {
                self.start_of(self.epoch + ((slot + FAR_SLOTS - here) % FAR_SLOTS) as u64)
            }
            None => self.distant.peek().map_or(NEVER, |next| next.entry.release),
        };
        near.min(later)
    }
}

struct Distant<T> {
    entry: Entry<T>,
    order: u64,
}

impl<T> Ord for Distant<T> {
    /// Reversed, since the heap gives its greatest first.
    fn cmp(&self, other: &Self) -> Ordering {
        (other.entry.release, other.order).cmp(&(self.entry.release, self.order))
    }
}

impl<T> PartialOrd for Distant<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for Distant<T> {
    fn eq(&self, other: &Self) -> bool {
        self.order == other.order
    }
}

impl<T> Eq for Distant<T> {}
