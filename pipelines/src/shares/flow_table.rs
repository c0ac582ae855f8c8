//! A table of a fixed number of flows, in which a new flow takes the place of an idle one.

use crate::classify::Fields;
use std::hash::{BuildHasher, RandomState};

/// Bounds the work for a new flow when the table is full.
const MOST_EXAMINED: usize = 8;

struct Entry<T> {
    key: Fields,
    bucket: u32,
    next: u32,
    value: T,
}

pub(super) struct FlowTable<T> {
    /// Keyed, so that a host cannot aim its flows at one bucket.
    hasher: RandomState,
    /// Here and in `next`, an index is stored inverted. Zero then ends a chain, and a new table touches no memory.
    buckets: Vec<u32>,
    entries: Vec<Entry<T>>,
    limit: usize,
    /// Where the search for an idle flow goes on.
    hand: usize,
}

impl<T: Default> FlowTable<T> {
    pub fn new(limit: usize) -> Self {
        let buckets = vec![0; limit.next_power_of_two()];
        Self {
            hasher: RandomState::new(),
            buckets,
            entries: Vec::with_capacity(limit),
            limit,
            hand: 0,
        }
    }

    /// Flows that are in the table stay there, even if they are more than the new limit.
    pub fn set_limit(&mut self, limit: usize) {
        self.limit = limit.max(self.entries.len());
        crate::reserve_total(&mut self.entries, limit);
        if self.buckets.len() >= limit {
            return;
        }
        self.buckets = vec![0; limit.next_power_of_two()];
        for index in 0..self.entries.len() {
            let bucket = self.bucket_of(&self.entries[index].key);
            let next = std::mem::replace(&mut self.buckets[bucket], !(index as u32));
            (self.entries[index].bucket, self.entries[index].next) = (bucket as u32, next);
        }
    }

    #[inline]
    fn bucket_of(&self, key: &Fields) -> usize {
        self.hasher.hash_one(key) as usize & (self.buckets.len() - 1)
    }

    /// The index of the flow, which is new and has the default value if it was not there. None if there is no room.
    #[inline]
    pub fn find_or_add(&mut self, key: &Fields, is_idle: impl Fn(&T) -> bool) -> Option<u32> {
        let bucket = self.bucket_of(key);
        let mut index = !self.buckets[bucket];
        while let Some(entry) = self.entries.get(index as usize) {
            if entry.key == *key {
                return Some(index);
            }
            index = !entry.next;
        }
        let index =
            if self.entries.len() < self.limit { self.entries.len() } else { self.evict(is_idle)? };
        let next = std::mem::replace(&mut self.buckets[bucket], !(index as u32));
        let entry = Entry { key: *key, bucket: bucket as u32, next, value: T::default() };
        match self.entries.get_mut(index) {
            Some(old) => *old = entry,
            None => self.entries.push(entry),
        }
        Some(index as u32)
    }

    fn evict(&mut self, is_idle: impl Fn(&T) -> bool) -> Option<usize> {
        let index = (0..MOST_EXAMINED.min(self.limit)).find_map(|_| {
            self.hand = if self.hand + 1 < self.limit { self.hand + 1 } else { 0 };
            is_idle(&self.entries[self.hand].value).then_some(self.hand)
        })?;
        let Entry { bucket, next, .. } = self.entries[index];
        let mut link = &mut self.buckets[bucket as usize];
        while !*link as usize != index {
            let before = !*link as usize;
            link = &mut self.entries[before].next;
        }
        *link = next;
        Some(index)
    }

    #[inline]
    pub fn get_mut(&mut self, index: u32) -> Option<&mut T> {
        self.entries.get_mut(index as usize).map(|entry| &mut entry.value)
    }

    pub fn into_values(self) -> impl Iterator<Item = T> {
        self.entries.into_iter().map(|entry| entry.value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(number: u64) -> Fields {
        Fields { key: [0, number], ..Fields::default() }
    }

    #[test]
    fn busy_flows_keep_their_entries_while_thousands_pass_through_the_rest() {
        let mut table = FlowTable::<u64>::new(8);
        for number in 1..=5 {
            let index = table.find_or_add(&key(number), |_| false).unwrap();
            *table.get_mut(index).unwrap() = number;
        }
        for number in 100..5_000 {
            assert!(table.find_or_add(&key(number), |&value| value == 0).is_some());
        }
        assert_eq!(table.find_or_add(&key(6), |_| false), None);
        table.set_limit(9);
        assert_eq!(
            [6, 7].map(|number| table.find_or_add(&key(number), |_| false)),
            [Some(8), None]
        );
        for number in 1..=5 {
            let index = table.find_or_add(&key(number), |_| false).unwrap();
            assert_eq!(*table.get_mut(index).unwrap(), number);
        }
        assert_eq!(table.into_values().count(), 9);
    }
}
