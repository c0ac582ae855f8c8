//! Cells into frames or datagrams, as they leave the scheduler.

use super::plan::Framing;
use super::store::{Store, Stored};
use crate::packet::{Packet, Pool, Wire};
use crate::time::{NEVER, Time};
use crate::wire::cell::{CELL_BYTES, PACKED_CELL_BYTES};
use crate::wire::cell_trunk::{self, AHEAD_BYTES, COUNT_OFFSET};
use crate::wire::pseudowire::next_sequence;

pub(super) struct Packer<P> {
    /// Empty for datagrams.
    header: Vec<u8>,
    max_cells: usize,
    max_hold: Time,
    is_trunk: bool,
    /// The next frame's number, if frames are numbered.
    sequence: Option<u16>,
    /// Out of the scheduler, and on their way into the cache.
    taken: Vec<Stored>,
    frame: Option<P>,
    cells: usize,
    length: usize,
    /// When the frame goes, full or not.
    due: Time,
    /// Of the latest cell's time on the line.
    start: Time,
    end: Time,
    /// On a trunk, each cell's.
    deadlines: Vec<Time>,
}

impl<P: Packet> Packer<P> {
    pub fn new(framing: &Framing, is_trunk: bool) -> Self {
        let mut packer = Self {
            header: Vec::new(),
            max_cells: 1,
            max_hold: 0,
            is_trunk,
            sequence: None,
            taken: Vec::new(),
            frame: None,
            cells: 0,
            length: 0,
            due: NEVER,
            start: 0,
            end: 0,
            deadlines: Vec::new(),
        };
        if let Framing::Pseudowire(plan) = framing {
            packer.header = plan.out.header(0);
            if is_trunk {
                cell_trunk::insert_header(&mut packer.header);
            }
            (packer.max_cells, packer.max_hold) = (plan.max_cells.max(1).into(), plan.max_hold);
            packer.sequence = (plan.is_numbered && plan.out.control_word).then_some(1);
        }
        packer.taken.reserve(packer.max_cells);
        packer.deadlines.reserve(packer.max_cells);
        packer
    }

    pub fn max_hold(&self) -> Time {
        self.max_hold
    }

    #[inline]
    pub fn due(&self) -> Time {
        self.due
    }

    #[inline]
    pub fn cells(&self) -> u64 {
        self.cells as u64
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.cells == self.max_cells
    }

    #[inline]
    pub fn room(&self) -> usize {
        self.max_cells - self.cells
    }

    /// Takes a cell that has the line from `start` to `end`, to be copied by [`pack`](Self::pack).
    #[inline(always)]
    pub fn take(&mut self, cell: Stored, start: Time, end: Time) {
        self.due = self.due.min(start + self.max_hold);
        (self.start, self.end) = (start, end);
        self.taken.push(cell);
    }

    /// On a trunk, follows each cell that was taken.
    #[inline]
    pub fn push_deadline(&mut self, deadline: Time) {
        self.deadlines.push(deadline);
    }

    /// Copies the cells taken into the frame, and says how many were lost for want of a buffer.
    #[inline]
    pub fn pack(&mut self, store: &mut Store, pool: &mut impl Pool<Packet = P>) -> u64 {
        let count = self.taken.len();
        if self.frame.is_none() && count > 0 {
            self.open(pool);
        }
        let Some(frame) = &mut self.frame else {
            self.taken.drain(..).for_each(|cell| _ = store.take(cell));
            self.deadlines.clear();
            self.due = NEVER;
            return count as u64;
        };
        let free = &mut frame.bytes_mut()[self.length..];
        if self.header.is_empty() {
            for (place, cell) in free.as_chunks_mut().0.iter_mut().zip(self.taken.drain(..)) {
                *place = store.take(cell).to_line();
            }
            self.length += count * CELL_BYTES;
        } else {
            let places = free.as_chunks_mut::<PACKED_CELL_BYTES>().0;
            for (place, cell) in places.iter_mut().zip(self.taken.drain(..)) {
                let cell = store.take(cell);
                place[..4].copy_from_slice(&cell.header.0.to_be_bytes());
                place[4..].copy_from_slice(&cell.payload);
            }
            self.length += count * PACKED_CELL_BYTES;
        }
        self.cells += count;
        0
    }

    fn open(&mut self, pool: &mut impl Pool<Packet = P>) {
        let cell = if self.header.is_empty() { CELL_BYTES } else { PACKED_CELL_BYTES };
        let ahead = if self.is_trunk { AHEAD_BYTES } else { 0 };
        self.frame = pool.allocate(self.header.len() + self.max_cells * (cell + ahead));
        if let Some(frame) = &mut self.frame {
            frame.bytes_mut()[..self.header.len()].copy_from_slice(&self.header);
            self.length = self.header.len();
        }
    }

    /// Sends the frame, which is full or due. It has arrived when its last cell would have, or at once if that is past.
    pub fn send(&mut self, now: Time, wire: &mut impl Wire<P>) {
        let Some(mut frame) = self.frame.take() else { return };
        let start = if self.is_full() { self.start } else { self.start.max(self.due) };
        let end = self.end.max(start);
        let bytes = frame.bytes_mut();
        if let Some(sequence) = &mut self.sequence {
            bytes[self.header.len() - 2..][..2].copy_from_slice(&sequence.to_be_bytes());
            *sequence = next_sequence(*sequence);
        }
        if self.is_trunk && !self.header.is_empty() {
            bytes[COUNT_OFFSET..][..2].copy_from_slice(&(self.cells as u16).to_be_bytes());
        }
        // Measured from the frame's end, so that the next switch also undoes the packing.
        for deadline in self.deadlines.drain(..) {
            let ahead = u32::try_from(deadline.saturating_sub(end.max(now))).unwrap_or(u32::MAX);
            bytes[self.length..][..AHEAD_BYTES].copy_from_slice(&ahead.to_be_bytes());
            self.length += AHEAD_BYTES;
        }
        frame.truncate(self.length);
        (self.cells, self.due) = (0, NEVER);
        wire.send(frame, start, end);
    }
}
