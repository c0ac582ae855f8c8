//! From a frame to its connection. Routes that test the same bits share a hash table, and tables are tried in order of
//! precedence, so the cost grows with the kinds of match and not with the number of connections.

mod burst;
mod fields;
mod matcher;
mod perfect_hash;
mod table;

pub use burst::Verdicts;
pub(crate) use fields::flow_of;
pub use fields::{Fields, Key, key_of};
pub use matcher::Matcher;
pub use table::Table;

use crate::counters::DropReason;
use crate::plan::{RoutePlan, Target};
use crate::wire::ip::LookInside;
use matcher::Pattern;

struct Group {
    precedence: u64,
    mask: Fields,
    routes: Routes,
}

enum Routes {
    /// The frame's key decides.
    Narrow(Table<Target>),
    /// A digest of all masked fields leads to the few routes that are then tested in full.
    Wide { digests: Table<u32>, candidates: Vec<Vec<(Pattern, Target)>>, unused: Vec<u32> },
}

#[derive(Default)]
pub struct Classifier {
    /// Highest precedence first.
    groups: Vec<Group>,
    /// Routes for which a new group keeps room.
    reserved: usize,
    pub(crate) look_inside: LookInside,
}

fn mix(digest: u64, &word: &u64) -> u64 {
    perfect_hash::fold(digest ^ word, 0x8EBC_6AF0_9C88_C6E3).wrapping_add(word)
}

#[inline]
pub(crate) fn hash_words(words: &[u64]) -> u64 {
    words.iter().fold(0x2545_F491_4F6C_DD1D, mix)
}

fn digest(masked: &Fields) -> Key {
    [masked.key[0], masked.rest.iter().fold(masked.key[1], mix)]
}

impl Group {
    #[inline(always)]
    fn masked(&self, key: Key) -> Key {
        [key[0] & self.mask.key[0], key[1] & self.mask.key[1]]
    }
}

impl Classifier {
    /// For groups that are made from now on.
    pub fn reserve(&mut self, routes: usize) {
        self.reserved = routes;
    }

    fn group_of(&self, precedence: u64, pattern: &Pattern) -> Option<usize> {
        self.groups.iter().position(|group| {
            (group.precedence, &group.mask) == (precedence, &pattern.mask)
                && matches!(group.routes, Routes::Narrow(_)) == pattern.is_narrow()
        })
    }

    /// Replaces a route with the same matcher and precedence.
    pub fn add(&mut self, route: &RoutePlan) {
        let pattern = Pattern::of(&route.matcher);
        let index = self.group_of(route.precedence, &pattern).unwrap_or_else(|| {
            let routes = if pattern.is_narrow() {
                Routes::Narrow(Table::default())
            } else {
                let mut candidates = Vec::new();
                crate::reserve_total(&mut candidates, self.reserved);
                Routes::Wide { digests: Table::default(), candidates, unused: Vec::new() }
            };
            let index = self.groups.partition_point(|group| group.precedence >= route.precedence);
            self.groups
                .insert(index, Group { precedence: route.precedence, mask: pattern.mask, routes });
            index
        });
        match &mut self.groups[index].routes {
            Routes::Narrow(table) => table.insert(pattern.value.key, route.target),
            Routes::Wide { digests, candidates, unused } => {
                let digest = digest(&pattern.value);
                let list = digests.get(digest).or_else(|| unused.pop()).unwrap_or_else(|| {
                    candidates.push(Vec::with_capacity(1));
                    candidates.len() as u32 - 1
                });
                digests.insert(digest, list);
                let list = &mut candidates[list as usize];
                list.retain(|(other, _)| *other != pattern);
                list.push((pattern, route.target));
            }
        }
    }

    /// A route that has since been replaced by one to another target is left alone.
    pub fn remove(&mut self, route: &RoutePlan) {
        let pattern = Pattern::of(&route.matcher);
        let Some(index) = self.group_of(route.precedence, &pattern) else { return };
        let is_empty = match &mut self.groups[index].routes {
            Routes::Narrow(table) => {
                if table.get(pattern.value.key) == Some(route.target) {
                    table.remove(pattern.value.key);
                }
                table.is_empty()
            }
            Routes::Wide { digests, candidates, unused } => {
                let digest = digest(&pattern.value);
                if let Some(list) = digests.get(digest) {
                    candidates[list as usize]
                        .retain(|(other, target)| (other, *target) != (&pattern, route.target));
                    if candidates[list as usize].is_empty() {
                        digests.remove(digest);
                        unused.push(list);
                    }
                }
                digests.is_empty()
            }
        };
        if is_empty {
            self.groups.remove(index);
        }
    }

    #[inline(never)]
    fn search(&self, key: Key, frame: &[u8]) -> Option<Target> {
        let mut all_fields = None;
        self.groups.iter().find_map(|group| match &group.routes {
            Routes::Narrow(table) => table.get(group.masked(key)),
            Routes::Wide { digests, candidates, .. } => {
                let read = || Fields::read(frame, self.look_inside);
                let (fields, _) = all_fields.get_or_insert_with(read).as_ref().ok()?;
                let list =
                    candidates.get(digests.get(digest(&fields.masked(&group.mask)))? as usize)?;
                list.iter().find(|(pattern, _)| pattern.matches(fields)).map(|&(_, target)| target)
            }
        })
    }

    pub fn classify(&self, frame: &[u8]) -> Result<Target, DropReason> {
        self.search(fields::key_inside(frame, self.look_inside)?, frame)
            .ok_or(DropReason::NoConnection)
    }
}
