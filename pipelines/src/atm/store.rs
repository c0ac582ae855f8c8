//! Where queued cells lie. The scheduler moves only their places, which keeps its entries as small as those of frames,
//! and a payload is copied once on the way in and once on the way out.

use crate::hot::prefetch;
use crate::plan::{QueueId, QueuePlan};
use crate::reserve_total;
use crate::wire::cell::{Cell, Header, PAYLOAD_BYTES};
use std::num::NonZeroU32;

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
    /// Of each id's latest queue, if that is guaranteed.
    limits: Vec<u32>,
    /// The most that all queues may hold.
    capacity: usize,
}

impl Store {
    pub fn new(best_effort_limit: u32) -> Self {
        let capacity = best_effort_limit as usize;
        let mut store = Self { lines: Vec::new(), free: Vec::new(), limits: Vec::new(), capacity };
        store.reserve_more(0, 0);
        store
    }

    pub fn open(&mut self, id: QueueId, plan: &QueuePlan) {
        self.limits.resize(self.limits.len().max(id.index() + 1), 0);
        let limit = if plan.guarantee.is_some() { plan.limit } else { 0 };
        self.capacity -= std::mem::replace(&mut self.limits[id.index()], limit) as usize;
        self.capacity += limit as usize;
        self.reserve_more(0, 0);
    }

    /// Beyond what is open. It spares the packet path any allocation.
    pub fn reserve_more(&mut self, queues: usize, cells: usize) {
        // A cell has a place while the scheduler refuses it.
        let (queues, cells) = (self.limits.len() + queues, self.capacity + cells + 1);
        reserve_total(&mut self.lines, cells);
        reserve_total(&mut self.free, cells);
        reserve_total(&mut self.limits, queues);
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
