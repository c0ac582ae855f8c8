//! Rings from the worker that classified a packet to the worker that owns its output.

use crate::device::BURST;
use ratewire_dpdk::Mbuf;
use ratewire_pipelines::counters::{DropReason, PortCounters};
use ratewire_pipelines::outbox::{Lane, RoutedCell, RoutedFrame};
use ratewire_pipelines::plan::PortId;
use rtrb::{Consumer, Producer, RingBuffer};

pub const RING_FRAMES: usize = 1024;
const RING_CELLS: usize = 8192;
/// A lane holds these without growing.
const FRAMES_AT_ONCE: usize = 4 * BURST;
const CELLS_AT_ONCE: usize = 56 * BURST;

pub struct RingIn {
    pub port: PortId,
    frames: Producer<RoutedFrame<Mbuf>>,
    cells: Producer<RoutedCell>,
}

pub struct RingOut {
    pub port: PortId,
    frames: Consumer<RoutedFrame<Mbuf>>,
    cells: Consumer<RoutedCell>,
}

/// From one worker to one port of another.
pub fn ring(port: PortId) -> (RingIn, RingOut) {
    let (frames, cells) = (RingBuffer::new(RING_FRAMES), RingBuffer::new(RING_CELLS));
    (
        RingIn { port, frames: frames.0, cells: cells.0 },
        RingOut { port, frames: frames.1, cells: cells.1 },
    )
}

impl RingIn {
    /// Empties the lane. What does not fit is dropped and counted in `lost`.
    #[inline]
    pub fn put(&mut self, lane: &mut Lane<Mbuf>, lost: &mut Lost) {
        lost.frames += put(&mut self.frames, &mut lane.frames);
        lost.cells += put(&mut self.cells, &mut lane.cells);
    }
}

impl RingOut {
    /// Says whether there was anything.
    #[inline]
    pub fn take(&mut self, lane: &mut Lane<Mbuf>) -> bool {
        take(&mut self.frames, &mut lane.frames, FRAMES_AT_ONCE)
            | take(&mut self.cells, &mut lane.cells, CELLS_AT_ONCE)
    }
}

#[derive(Default)]
pub struct Lost {
    frames: u64,
    cells: u64,
}

impl Lost {
    pub fn count_in(self, counters: &mut PortCounters) {
        counters.frames.count_drops(DropReason::RingFull, self.frames);
        counters.cells.count_drops(DropReason::RingFull, self.cells);
    }
}

#[inline]
fn put<T>(ring: &mut Producer<T>, items: &mut Vec<T>) -> u64 {
    let offered = items.len();
    if offered == 0 {
        return 0;
    }
    // `slots` reads the other core's cache line, so it is asked only when the ring seems full.
    let room =
        if ring.write_chunk_uninit(offered).is_ok() { offered } else { ring.slots().min(offered) };
    let items = items.drain(..);
    (offered - ring.write_chunk_uninit(room).map_or(0, |chunk| chunk.fill_from_iter(items))) as u64
}

#[inline]
fn take<T>(ring: &mut Consumer<T>, items: &mut Vec<T>, most: usize) -> bool {
    let count = ring.slots().min(most);
    if count > 0
        && let Ok(chunk) = ring.read_chunk(count)
    {
        items.extend(chunk);
    }
    count > 0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_ring_keeps_the_oldest_and_counts_the_rest() {
        let (mut producer, mut consumer) = RingBuffer::new(4);
        let (mut offered, mut taken) = (vec![1, 2, 3], Vec::new());
        assert_eq!(put(&mut producer, &mut offered), 0);
        offered.extend([4, 5, 6]);
        assert_eq!(put(&mut producer, &mut offered), 2);
        assert!(offered.is_empty() && take(&mut consumer, &mut taken, 8));
        assert_eq!(taken, [1, 2, 3, 4]);
        assert!(!take(&mut consumer, &mut taken, 8));
    }
}
