//! Lists of waiting items, kept in chunks so that they are read in sequence and joined without copying.

use crate::hot::prefetch_address;
use crate::plan::QueueId;
use crate::{Time, fault_in, reserve_total};

const NONE: u32 = u32::MAX;
const CHUNK: u32 = 8;

/// An item in a queue. A guaranteed one has been stamped by its regulator.
pub(super) struct Entry<T> {
    pub item: T,
    /// When it may leave.
    pub release: Time,
    /// The earliest time at which it can have reached the switch.
    pub arrived: Time,
    pub queue: QueueId,
    pub size: u16,
    pub standing: Standing,
}

/// What the port owes an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    /// It keeps its contract, and is late if it exceeds the promise.
    Conforming,
    /// It is best effort, or waits behind items that were.
    Unpromised,
    /// It is beyond its contract, or waits behind items that are.
    Held,
    /// Likewise, and it takes a place in the port's room for shaping.
    HeldInSharedRoom,
}

impl Standing {
    #[inline]
    pub fn held(shares_room: bool) -> Self {
        if shares_room { Self::HeldInSharedRoom } else { Self::Held }
    }

    #[inline(always)]
    pub fn is_held(self) -> bool {
        matches!(self, Self::Held | Self::HeldInSharedRoom)
    }
}

/// The positions of a list's first and last entry.
#[derive(Clone, Copy)]
pub(super) struct List {
    head: u32,
    tail: u32,
}

impl List {
    pub const EMPTY: Self = Self { head: NONE, tail: NONE };

    #[inline]
    pub fn is_empty(self) -> bool {
        self.head == NONE
    }

    #[inline]
    pub fn fits_one_chunk(self) -> bool {
        self.head / CHUNK == self.tail / CHUNK
    }
}

#[derive(Clone, Copy)]
struct Link {
    /// The position of this chunk's last entry, unless the chunk ends its list.
    last: u32,
    /// The position at which the list goes on.
    next: u32,
}

pub(super) struct Chunks<T> {
    entries: Vec<Option<Entry<T>>>,
    links: Vec<Link>,
    /// A stack, so that the chunk used next is the one most likely in the cache.
    free: Vec<u32>,
}

impl<T> Chunks<T> {
    pub fn new() -> Self {
        Self { entries: Vec::new(), links: Vec::new(), free: Vec::new() }
    }

    /// Makes sure that `items` entries in up to `lists` lists need no allocation.
    pub fn reserve(&mut self, items: usize, lists: usize) {
        // A joined list of over one chunk has at most two part-filled ones, and so is at least a third full.
        let chunks =
            (3 * items / CHUNK as usize + 2 * lists).min(items).min((NONE / CHUNK) as usize);
        reserve_total(&mut self.entries, chunks * CHUNK as usize);
        reserve_total(&mut self.links, chunks);
        reserve_total(&mut self.free, chunks);
    }

    /// Touches the memory that `items` entries in full chunks need.
    pub fn fault_in(&mut self, items: usize) {
        fault_in(&mut self.entries, items);
        fault_in(&mut self.links, items / CHUNK as usize);
        fault_in(&mut self.free, items / CHUNK as usize);
    }

    #[inline(always)]
    pub fn push(&mut self, list: &mut List, entry: Entry<T>) {
        // An empty list's tail is all ones, so it takes this branch too.
        let position =
            if list.tail % CHUNK == CHUNK - 1 { self.extend(list) } else { list.tail + 1 };
        list.tail = position;
        // The place is empty. Forgetting that saves reading a line that is only to be written.
        std::mem::forget(self.entries[position as usize].replace(entry));
    }

    #[inline]
    fn extend(&mut self, list: &mut List) -> u32 {
        let start = self.free.pop().unwrap_or_else(|| self.grow());
        self.continue_at(list, start);
        start
    }

    #[cold]
    fn grow(&mut self) -> u32 {
        let start = self.entries.len();
        self.entries.resize_with(start + CHUNK as usize, || None);
        self.links.push(Link { last: NONE, next: NONE });
        start as u32
    }

    #[inline]
    fn continue_at(&mut self, list: &mut List, next: u32) {
        if list.is_empty() {
            list.head = next;
        } else {
            self.links[(list.tail / CHUNK) as usize] = Link { last: list.tail, next };
        }
    }

    #[inline]
    pub fn join(&mut self, list: &mut List, other: List) {
        if !other.is_empty() {
            self.continue_at(list, other.head);
            list.tail = other.tail;
        }
    }

    #[inline]
    pub fn first(&self, list: List) -> Option<&Entry<T>> {
        self.entries.get(list.head as usize)?.as_ref()
    }

    #[inline(always)]
    pub fn iter(&self, list: List) -> impl Iterator<Item = &Entry<T>> {
        let after = move |&position: &u32| {
            let link = self.links.get((position / CHUNK) as usize)?;
            (position != list.tail).then_some(if position == link.last {
                link.next
            } else {
                position + 1
            })
        };
        std::iter::successors(Some(list.head), after)
            .map_while(|position| self.entries.get(position as usize)?.as_ref())
    }

    #[inline(always)]
    pub fn pop(&mut self, list: &mut List) -> Option<Entry<T>> {
        let position = list.head;
        let entry = self.entries.get_mut(position as usize)?.take();
        let link = &mut self.links[(position / CHUNK) as usize];
        if position == list.tail {
            *list = List::EMPTY;
        } else if position == link.last {
            link.last = NONE;
            list.head = link.next;
            self.prefetch_chunk_after(list.head);
        } else {
            list.head += 1;
            return entry;
        }
        self.free.push(position - position % CHUNK);
        entry
    }

    #[inline(always)]
    fn prefetch_chunk_after(&self, position: u32) {
        let next = self.links[(position / CHUNK) as usize].next;
        let start = self.entries.as_ptr().wrapping_add(next as usize).cast::<u8>();
        for offset in (0..CHUNK as usize * size_of::<Entry<T>>()).step_by(64) {
            prefetch_address(start.wrapping_add(offset));
        }
    }
}
