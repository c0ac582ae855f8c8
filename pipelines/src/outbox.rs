//! What has been classified, on its way to the output ports.

use crate::Time;
use crate::plan::{PortId, QueueId};
use crate::wire::cell::Cell;

#[derive(Debug)]
pub struct RoutedFrame<P> {
    pub packet: P,
    pub queue: QueueId,
    /// Nanoseconds by which the frame left the switch before ahead of its deadline. Zero from an untrusted port.
    pub ahead: u32,
    pub arrived: Time,
    /// The trunk header's class mark. Zero from an untrusted port.
    pub mark: u64,
}

/// A cell, with its outgoing header.
#[derive(Clone, Copy, Debug)]
pub struct RoutedCell {
    pub cell: Cell,
    pub queue: QueueId,
    pub ahead: u32,
    pub arrived: Time,
}

/// What waits for one output port.
#[derive(Debug)]
pub struct Lane<P> {
    pub frames: Vec<RoutedFrame<P>>,
    pub cells: Vec<RoutedCell>,
}

impl<P> Lane<P> {
    /// Enough for any burst, so that the packet path does not allocate.
    const CAPACITY: usize = 256;
    /// A burst of 64 full frames. Jumbo frames and branches may grow it, once.
    const CELLS: usize = 64 * 28;

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.frames.is_empty() && self.cells.is_empty()
    }
}

impl<P> Default for Lane<P> {
    fn default() -> Self {
        Self { frames: Vec::with_capacity(Self::CAPACITY), cells: Vec::with_capacity(Self::CELLS) }
    }
}

/// A lane for each port of the switch.
#[derive(Debug)]
pub struct Outbox<P> {
    lanes: Vec<Lane<P>>,
}

impl<P> Outbox<P> {
    pub fn new(ports: usize) -> Self {
        Self { lanes: (0..ports).map(|_| Lane::default()).collect() }
    }

    #[inline]
    pub fn lane(&mut self, port: PortId) -> Option<&mut Lane<P>> {
        self.lanes.get_mut(port.index())
    }

    #[inline]
    pub fn lanes(&mut self) -> &mut [Lane<P>] {
        &mut self.lanes
    }
}
