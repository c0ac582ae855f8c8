//! An exact-match table in which a lookup reads one slot and takes no branch on the way: hash and displace.
//!
//! A key's hash picks a small bucket, and the bucket's seed sends its keys to free slots. An insertion moves one
//! bucket at most.

use super::fields::Key;

const NONE: u32 = u32::MAX;
const SLOTS_PER_BUCKET: usize = 4;
/// No frame has this key, since the top bit of its first word is unused.
const VACANT: Key = [u64::MAX; 2];

#[derive(Clone, Copy)]
#[repr(align(32))]
struct Slot<V> {
    key: Key,
    value: V,
    next_in_bucket: u32,
}

pub(super) struct PerfectHash<V> {
    slots: Vec<Slot<V>>,
    seeds: Vec<u16>,
    first_in_bucket: Vec<u32>,
    /// A bit for each slot. The search for a seed tries thousands of places, and this keeps it within the cache.
    occupied: Vec<u64>,
    count: usize,
    salt: u64,
}

#[inline(always)]
pub(super) fn fold(left: u64, right: u64) -> u64 {
    let product = u128::from(left) * u128::from(right);
    product as u64 ^ (product >> 64) as u64
}

impl<V: Copy + Default> Default for PerfectHash<V> {
    fn default() -> Self {
        Self::with_slots(8, 0xA076_1D64_78BD_642F)
    }
}

impl<V: Copy + Default> PerfectHash<V> {
    fn with_slots(slots: usize, salt: u64) -> Self {
        let mut table = Self::with_room_for(slots, salt);
        table.clear_slots_up_to(slots);
        table
    }

    /// Touches no memory. It can be used once that many slots, a power of two, have been cleared.
    pub fn with_room_for(slots: usize, salt: u64) -> Self {
        Self {
            slots: Vec::with_capacity(slots),
            seeds: Vec::with_capacity(slots / SLOTS_PER_BUCKET),
            first_in_bucket: Vec::with_capacity(slots / SLOTS_PER_BUCKET),
            occupied: Vec::with_capacity(slots.div_ceil(64)),
            count: 0,
            salt,
        }
    }

    pub fn clear_slots_up_to(&mut self, slots: usize) {
        self.slots.resize(slots, Slot { key: VACANT, value: V::default(), next_in_bucket: NONE });
        self.seeds.resize(slots / SLOTS_PER_BUCKET, 0);
        self.first_in_bucket.resize(slots / SLOTS_PER_BUCKET, NONE);
        self.occupied.resize(slots.div_ceil(64), 0);
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn slot_count(&self) -> usize {
        self.slots.len()
    }

    pub fn bucket_count(&self) -> usize {
        self.seeds.len()
    }

    /// While it stays the same, so does each key's bucket.
    pub fn salt(&self) -> u64 {
        self.salt
    }

    pub fn entries_of(&self, bucket: usize) -> impl Iterator<Item = (Key, V)> {
        let at = |position: u32| self.slots.get(position as usize);
        std::iter::successors(at(self.first_in_bucket[bucket]), move |slot| at(slot.next_in_bucket))
            .map(|slot| (slot.key, slot.value))
    }

    #[inline(always)]
    fn hash(&self, key: Key) -> u64 {
        fold(key[0] ^ self.salt, key[1] ^ self.salt.rotate_left(29))
            .wrapping_mul(0x9E37_79B9_7F4A_7C15)
    }

    #[inline(always)]
    fn bucket(&self, hash: u64) -> usize {
        (hash >> 36) as usize & (self.seeds.len() - 1)
    }

    #[inline(always)]
    fn place(&self, hash: u64, seed: u16) -> usize {
        (hash.wrapping_mul(u64::from(seed) << 13 | 1) >> 24) as usize & (self.slots.len() - 1)
    }

    #[inline(always)]
    pub fn locate(&self, key: Key) -> usize {
        let hash = self.hash(key);
        let position = self.place(hash, self.seeds[self.bucket(hash)]);
        crate::hot::prefetch(&self.slots[position]);
        position
    }

    #[inline(always)]
    pub fn get_at(&self, position: usize, key: Key) -> Option<V> {
        let slot = self.slots.get(position)?;
        ((slot.key[0] ^ key[0]) | (slot.key[1] ^ key[1]) == 0).then_some(slot.value)
    }

    pub fn insert(&mut self, key: Key, value: V) {
        let mut homeless = self.take_bucket(key);
        homeless.push((key, value));
        if !self.place_bucket(&homeless) {
            self.rebuild(homeless);
        }
    }

    pub fn remove(&mut self, key: Key) {
        let others = self.take_bucket(key);
        // The bucket's old seed still works, at the least.
        self.place_bucket(&others);
    }

    /// Empties the key's bucket, and returns its other entries.
    fn take_bucket(&mut self, key: Key) -> Vec<(Key, V)> {
        let bucket = self.bucket(self.hash(key));
        let mut position = std::mem::replace(&mut self.first_in_bucket[bucket], NONE);
        let mut others = Vec::new();
        while let Some(slot) = self.slots.get_mut(position as usize) {
            if slot.key != key {
                others.push((slot.key, slot.value));
            }
            slot.key = VACANT;
            self.occupied[position as usize / 64] &= !(1 << (position % 64));
            position = slot.next_in_bucket;
            self.count -= 1;
        }
        others
    }

    /// The entries are all of one empty bucket. False if no seed finds room for them.
    fn place_bucket(&mut self, entries: &[(Key, V)]) -> bool {
        let Some(&(first, _)) = entries.first() else { return true };
        let bucket = self.bucket(self.hash(first));
        let hashes: Vec<u64> = entries.iter().map(|&(key, _)| self.hash(key)).collect();
        let fits = |&seed: &u16| {
            let places = || hashes.iter().map(|&hash| self.place(hash, seed));
            let taken = places().fold(0, |taken, at| taken | self.occupied[at / 64] >> (at % 64));
            taken & 1 == 0
                && places()
                    .enumerate()
                    .all(|(index, at)| places().take(index).all(|other| other != at))
        };
        let Some(seed) = (0..=u16::MAX).find(fits) else { return false };
        self.seeds[bucket] = seed;
        for &(key, value) in entries {
            let position = self.place(self.hash(key), seed);
            let next_in_bucket =
                std::mem::replace(&mut self.first_in_bucket[bucket], position as u32);
            self.slots[position] = Slot { key, value, next_in_bucket };
            self.occupied[position / 64] |= 1 << (position % 64);
        }
        self.count += entries.len();
        true
    }

    /// The last resort, which takes time in proportion to the table.
    fn rebuild(&mut self, mut entries: Vec<(Key, V)>) {
        entries.extend(
            self.slots.iter().filter(|slot| slot.key != VACANT).map(|slot| (slot.key, slot.value)),
        );
        loop {
            let salt = fold(self.salt, 0xE703_7ED1_A0B4_28DB) | 1 << 63;
            let slots = (entries.len() * 2).next_power_of_two().max(self.slots.len());
            *self = Self::with_slots(slots, salt);
            let mut sorted: Vec<_> =
                entries.iter().map(|&entry| (self.bucket(self.hash(entry.0)), entry)).collect();
            sorted.sort_unstable_by_key(|&(bucket, _)| bucket);
            let mut members = Vec::new();
            if sorted.chunk_by(|left, right| left.0 == right.0).all(|bucket| {
                members.clear();
                members.extend(bucket.iter().map(|&(_, entry)| entry));
                self.place_bucket(&members)
            }) {
                return;
            }
        }
    }
}
