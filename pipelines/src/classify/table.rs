//! An exact-match table in which a lookup reads one slot and takes no branch on the way: hash and displace.
//!
//! A key's hash picks a small bucket, and the bucket's seed sends its keys to free slots. An insertion moves one
//! bucket at most.

use super::fields::Key;

const NONE: u32 = u32::MAX;
/// No frame has this key, since the top bit of its first word is unused.
const VACANT: Key = [u64::MAX; 2];

#[derive(Clone, Copy)]
#[repr(align(32))]
struct Slot<V> {
    key: Key,
    value: V,
    next_in_bucket: u32,
}

pub struct Table<V> {
    slots: Vec<Slot<V>>,
    seeds: Vec<u16>,
    first_in_bucket: Vec<u32>,
    count: usize,
    salt: u64,
}

#[inline(always)]
pub(super) fn fold(left: u64, right: u64) -> u64 {
    let product = u128::from(left) * u128::from(right);
    product as u64 ^ (product >> 64) as u64
}

impl<V: Copy + Default> Default for Table<V> {
    fn default() -> Self {
        Self::with_slots(8, 0xA076_1D64_78BD_642F)
    }
}

impl<V: Copy + Default> Table<V> {
    fn with_slots(slots: usize, salt: u64) -> Self {
        Self {
            slots: vec![Slot { key: VACANT, value: V::default(), next_in_bucket: NONE }; slots],
            seeds: vec![0; slots / 4],
            first_in_bucket: vec![NONE; slots / 4],
            count: 0,
            salt,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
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

    /// The only slot in which the key can be, on its way into the cache.
    #[inline(always)]
    pub fn locate(&self, key: Key) -> usize {
        let hash = self.hash(key);
        let position = self.place(hash, self.seeds[self.bucket(hash)]);
        crate::hot::prefetch(&self.slots[position]);
        position
    }

    /// Appends what [`locate`](Self::locate) finds for each key.
    #[inline(never)]
    pub fn locate_all(&self, keys: impl Iterator<Item = Key>, positions: &mut Vec<u32>) {
        positions.extend(keys.map(|key| self.locate(key) as u32));
    }

    /// The second half of a lookup, given what [`locate`](Self::locate) found.
    #[inline(always)]
    pub fn get_at(&self, position: usize, key: Key) -> Option<V> {
        let slot = self.slots.get(position)?;
        ((slot.key[0] ^ key[0]) | (slot.key[1] ^ key[1]) == 0).then_some(slot.value)
    }

    #[inline(always)]
    pub fn get(&self, key: Key) -> Option<V> {
        self.get_at(self.locate(key), key)
    }

    /// Replaces the value of a key that is present. The top bit of a key's first word must be clear.
    pub fn insert(&mut self, key: Key, value: V) {
        let mut homeless = self.take_bucket(key);
        homeless.push((key, value));
        let is_crowded = (self.count + homeless.len()) * 3 > self.slots.len() * 2;
        if is_crowded || !self.place_bucket(&homeless) {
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
            position = slot.next_in_bucket;
            self.count -= 1;
        }
        others
    }

    /// The entries are all of one empty bucket. False if no seed finds room for them.
    fn place_bucket(&mut self, entries: &[(Key, V)]) -> bool {
        let Some(&(first, _)) = entries.first() else { return true };
        let bucket = self.bucket(self.hash(first));
        let place = |key: Key, seed: u16| self.place(self.hash(key), seed);
        let fits = |&seed: &u16| {
            entries.iter().enumerate().all(|(index, &(key, _))| {
                let position = place(key, seed);
                self.slots[position].key == VACANT
                    && entries[..index].iter().all(|&(other, _)| place(other, seed) != position)
            })
        };
        let Some(seed) = (0..=u16::MAX).find(fits) else { return false };
        self.seeds[bucket] = seed;
        for &(key, value) in entries {
            let position = self.place(self.hash(key), seed);
            let next_in_bucket =
                std::mem::replace(&mut self.first_in_bucket[bucket], position as u32);
            self.slots[position] = Slot { key, value, next_in_bucket };
        }
        self.count += entries.len();
        true
    }

    fn rebuild(&mut self, mut entries: Vec<(Key, V)>) {
        entries.extend(
            self.slots.iter().filter(|slot| slot.key != VACANT).map(|slot| (slot.key, slot.value)),
        );
        loop {
            let salt = fold(self.salt, 0xE703_7ED1_A0B4_28DB) | 1 << 63;
            *self = Self::with_slots((entries.len() * 3 / 2 + 1).next_power_of_two().max(8), salt);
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
