//! Where queued cells lie. The scheduler moves only their places, which keeps its entries as small as those of frames,
//! and a payload is copied once on the way in and once on the way out.

use crate::hot::prefetch;
use crate::wire::cell::{Cell, Header, PAYLOAD_BYTES};
use crate::{fault_in, reserve_total};
use std::num::NonZeroU32;

/// More cells than the longest frame has.
const IN_HAND: usize = 320;

/// A cell's place, counted from one so that an `Option` around it is free. Not `Copy`, so it is given back once.
#[derive(Debug)]
pub(super) struct Stored(NonZeroU32);

impl Stored {
    #[inline(always)]
    fn index(&self) -> usize {
        self.0.get() as usize - 1
    }
}

#[repr(align(64))]
struct Line(Cell);

pub(super) struct Store {
    lines: Vec<Line>,
    /// The latest is used first, since it is still in the cache.
    free: Vec<Stored>,
}

impl Store {
    pub fn new(cells: u32) -> Self {
        let mut store = Self { lines: Vec::new(), free: Vec::new() };
        store.reserve(cells as usize);
        store
    }

    /// Makes room for this many cells in all, which spares the packet path any allocation.
    pub fn reserve(&mut self, cells: usize) {
        // A cell has a place while the scheduler refuses it, and while its frame is being packed.
        reserve_total(&mut self.lines, cells + IN_HAND);
        reserve_total(&mut self.free, cells + IN_HAND);
    }

    pub fn fault_in(&mut self, cells: usize) {
        self.reserve(cells);
        fault_in(&mut self.lines, cells);
        fault_in(&mut self.free, cells);
    }

    #[inline(always)]
    pub fn put(&mut self, header: Header, payload: &[u8; PAYLOAD_BYTES]) -> Stored {
        let Some(place) = self.free.pop() else { return self.put_in_new_place(header, payload) };
        let Line(cell) = &mut self.lines[place.index()];
        (cell.header, cell.payload) = (header, *payload);
        place
    }

    #[cold]
    fn put_in_new_place(&mut self, header: Header, payload: &[u8; PAYLOAD_BYTES]) -> Stored {
        let place = Stored(NonZeroU32::MIN.saturating_add(self.lines.len() as u32));
        self.lines.push(Line(Cell::new(header, *payload)));
        place
    }

    #[inline(always)]
    pub fn take(&mut self, place: Stored) -> &Cell {
        let Line(cell) = &self.lines[place.index()];
        self.free.push(place);
        cell
    }

    #[inline(always)]
    pub fn prefetch(&self, place: &Stored) {
        self.lines.get(place.index()).inspect(|line| prefetch(*line));
    }
}
