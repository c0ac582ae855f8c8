//! An exact-match table that grows without a pause: once it is half full, each insertion builds a
//! little of a successor twice the size. Lookups never see the successor until it is complete.

use super::fields::Key;
use super::perfect_hash::PerfectHash;

/// At these paces the successor is complete when its predecessor is 55% full. In a fuller one, the search for a
/// large bucket's seed could take milliseconds.
const SLOTS_CLEARED_PER_INSERTION: usize = 128;
const BUCKETS_COPIED_PER_INSERTION: usize = 8;

#[derive(Default)]
pub struct Table<V: Copy + Default> {
    current: PerfectHash<V>,
    successor: Option<Box<Successor<V>>>,
}

struct Successor<V> {
    table: PerfectHash<V>,
    /// None while its slots are being cleared. After that, it follows every change.
    buckets_copied: Option<usize>,
}

impl<V: Copy + Default> Table<V> {
    pub fn is_empty(&self) -> bool {
        self.current.count() == 0
    }

    /// The only slot in which the key can be, on its way into the cache.
    #[inline(always)]
    pub fn locate(&self, key: Key) -> usize {
        self.current.locate(key)
    }

    /// Appends what [`locate`](Self::locate) finds for each key.
    #[inline(never)]
    pub fn locate_all(&self, keys: impl Iterator<Item = Key>, positions: &mut Vec<u32>) {
        positions.extend(keys.map(|key| self.locate(key) as u32));
    }

    /// The second half of a lookup, given what [`locate`](Self::locate) found.
    #[inline(always)]
    pub fn get_at(&self, position: usize, key: Key) -> Option<V> {
        self.current.get_at(position, key)
    }

    #[inline(always)]
    pub fn get(&self, key: Key) -> Option<V> {
        self.get_at(self.locate(key), key)
    }

    /// Replaces the value of a key that is present. The top bit of a key's first word must be clear.
    pub fn insert(&mut self, key: Key, value: V) {
        let salt = self.current.salt();
        self.current.insert(key, value);
        if self.current.salt() != salt {
            // It was rebuilt, and its buckets are no longer those that were being copied.
            self.successor = None;
        }
        if let Some(follower) = self.follower() {
            follower.insert(key, value);
        }
        if self.successor.is_some() || self.current.count() * 2 > self.current.slot_count() {
            self.grow_a_little();
        }
    }

    pub fn remove(&mut self, key: Key) {
        self.current.remove(key);
        if let Some(follower) = self.follower() {
            follower.remove(key);
        }
    }

    fn follower(&mut self) -> Option<&mut PerfectHash<V>> {
        let successor = self.successor.as_deref_mut()?;
        successor.buckets_copied.and(Some(&mut successor.table))
    }

    fn grow_a_little(&mut self) {
        let slots = 2 * self.current.slot_count();
        let Successor { table, buckets_copied } = &mut **self.successor.get_or_insert_with(|| {
            let table = PerfectHash::with_room_for(slots, self.current.salt());
            Box::new(Successor { table, buckets_copied: None })
        });
        let Some(copied) = buckets_copied else {
            table.clear_slots_up_to(slots.min(table.slot_count() + SLOTS_CLEARED_PER_INSERTION));
            *buckets_copied = (table.slot_count() == slots).then_some(0);
            return;
        };
        let end = self.current.bucket_count().min(*copied + BUCKETS_COPIED_PER_INSERTION);
        for (key, value) in (*copied..end).flat_map(|bucket| self.current.entries_of(bucket)) {
            table.insert(key, value);
        }
        *copied = end;
        if let Some(complete) = self.successor.take_if(|_| end == self.current.bucket_count()) {
            self.current = complete.table;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A rebuild, which moves every entry at once, changes the salt.
    #[test]
    fn it_grows_without_a_rebuild_and_follows_changes_meanwhile() {
        let mut table = Table::default();
        let mut salt = None;
        for key in 0..150_000 {
            table.insert([7, key], key as u32);
            match key % 6 {
                2 => table.remove([7, key / 2]),
                4 => table.insert([7, key / 2], 0),
                _ => {}
            }
            if key >= 1_000 {
                assert_eq!(*salt.get_or_insert(table.current.salt()), table.current.salt());
            }
        }
        for key in 0..150_000 {
            let expected = match key % 3 {
                1 if key < 75_000 => None,
                2 if key < 75_000 => Some(0),
                _ => Some(key as u32),
            };
            assert_eq!((table.get([7, key]), table.get([8, key])), (expected, None), "{key}");
        }
        assert_eq!((table.current.count(), table.current.slot_count()), (125_000, 262_144));
    }
}
