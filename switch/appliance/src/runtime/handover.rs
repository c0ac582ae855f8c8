//! Rings from the worker that classified a packet to the worker that owns its output.

use super::rationed_ring::RationedRing;
use crate::device::BURST;
use ratewire_dpdk::Mbuf;
use ratewire_pipelines::counters::{DropReason, PortCounters};
use ratewire_pipelines::outbox::{Lane, RoutedCell, RoutedFrame};
use ratewire_pipelines::plan::PortId;
use rtrb::Consumer;

pub const RING_FRAMES: u16 = 2048;
const RING_CELLS: u16 = 16_384;
/// A lane holds these without growing.
const FRAMES_AT_ONCE: usize = 4 * BURST;
const CELLS_AT_ONCE: usize = 56 * BURST;

pub struct RingIn {
    pub port: PortId,
    frames: RationedRing<RoutedFrame<Mbuf>>,
    cells: RationedRing<RoutedCell>,
}

pub struct RingOut {
    pub port: PortId,
    frames: Consumer<RoutedFrame<Mbuf>>,
    cells: Consumer<RoutedCell>,
}

/// From one worker to one port of another.
pub fn ring(port: PortId) -> (RingIn, RingOut) {
    let (frames, cells) = (RationedRing::new(RING_FRAMES), RationedRing::new(RING_CELLS));
    (
        RingIn { port, frames: frames.0, cells: cells.0 },
        RingOut { port, frames: frames.1, cells: cells.1 },
    )
}

impl RingIn {
    /// Empties the lane. What does not fit is dropped and counted in `lost`.
    #[inline]
    pub fn put(&mut self, lane: &mut Lane<Mbuf>, lost: &mut Lost) {
        lost.frames += self.frames.put(&mut lane.frames, |frame| frame.queue);
        lost.cells += self.cells.put(&mut lane.cells, |cell| cell.queue);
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
fn take<T>(ring: &mut Consumer<T>, items: &mut Vec<T>, most: usize) -> bool {
    let count = ring.slots().min(most);
    if count > 0
        && let Ok(chunk) = ring.read_chunk(count)
    {
        items.extend(chunk);
    }
    count > 0
}
