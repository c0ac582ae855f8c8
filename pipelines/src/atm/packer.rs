//! Cells into frames or datagrams, as they leave the scheduler.

use super::plan::Framing;
use super::store::{Store, Stored};
use crate::packet::{Packet, Pool, Wire};
use crate::plan::QueueId;
use crate::schedule::Timing;
use crate::time::{NEVER, Time};
use crate::wire::cell::{CELL_BYTES, PACKED_CELL_BYTES};
use crate::wire::cell_trunk::{self, AHEAD_BYTES, COUNT_OFFSET};
use crate::wire::deadline;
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
    /// When the first of the cells taken starts.
    first_start: Time,
    /// Of the latest cell's time on the line.
    start: Time,
    end: Time,
    /// One for each cell of the frame.
    timings: Vec<Timing>,
    /// On a trunk, each cell's deadline.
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
            first_start: NEVER,
            start: 0,
            end: 0,
            timings: Vec::new(),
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
        packer.timings.reserve(packer.max_cells);
        packer.deadlines.reserve(packer.max_cells);
        packer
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
    pub fn take(&mut self, cell: Stored, timing: Timing, start: Time, end: Time) {
        self.first_start = self.first_start.min(start);
        (self.start, self.end) = (start, end);
        self.taken.push(cell);
        self.timings.push(timing);
    }

    /// The id is given out again, and the delays of its old cells must not count for the new connection.
    pub fn disown(&mut self, queue: QueueId) {
        self.timings.iter_mut().for_each(|timing| timing.disown(queue));
    }

    /// Holds from the next frame on.
    pub fn set_destination(&mut self, mac: [u8; 6]) {
        if let Some(destination) = self.header.first_chunk_mut() {
            *destination = mac;
        }
    }

    /// On a trunk, goes with each cell that is taken.
    #[inline]
    pub fn push_deadline(&mut self, deadline: Time) {
        self.deadlines.push(deadline);
    }

    /// Copies the cells taken into the frame, and says how many were lost for want of a buffer. Their times
    /// include a wait of `device_lag` in the device, which must not be spent here as well.
    #[inline]
    pub fn pack(
        &mut self,
        store: &mut Store,
        pool: &mut impl Pool<Packet = P>,
        device_lag: Time,
    ) -> u64 {
        let count = self.taken.len();
        if count > 0 {
            let first_start = std::mem::replace(&mut self.first_start, NEVER);
            self.due = self.due.min(first_start - device_lag + self.max_hold);
        }
        if self.frame.is_none() && count > 0 {
            self.open(pool);
        }
        let Some(frame) = &mut self.frame else {
            self.taken.drain(..).for_each(|cell| _ = store.take(cell));
            self.timings.clear();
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
    /// `measure` gets that time for each cell.
    #[inline]
    pub fn send(
        &mut self,
        now: Time,
        wire: &mut impl Wire<P>,
        mut measure: impl FnMut(Timing, Time),
    ) {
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
        let left = end.max(now);
        for (deadline, timing) in self.deadlines.drain(..).zip(&self.timings) {
            let ahead = deadline::field(left, deadline, timing.due);
            bytes[self.length..][..AHEAD_BYTES].copy_from_slice(&ahead.to_be_bytes());
            self.length += AHEAD_BYTES;
        }
        self.timings.drain(..).for_each(|timing| measure(timing, left));
        frame.truncate(self.length);
        (self.cells, self.due) = (0, NEVER);
        wire.send(frame, start, end);
    }
}
