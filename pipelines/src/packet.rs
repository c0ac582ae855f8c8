//! The packet buffer that the data plane is generic over, and where buffers come from and go.

use crate::Time;

/// One Ethernet frame without its FCS (or one datagram of a UDP port), contiguous.
pub trait Packet {
    fn bytes(&self) -> &[u8];

    fn bytes_mut(&mut self) -> &mut [u8];

    /// Adds `count` bytes of any content in front. False, and unchanged, if there is no room.
    #[must_use]
    fn grow_front(&mut self, count: usize) -> bool;

    /// Removes up to `count` bytes from the front.
    fn trim_front(&mut self, count: usize);

    /// Keeps at most the first `length` bytes.
    fn truncate(&mut self, length: usize);

    /// A hint that the buffer's descriptor is about to be used.
    #[inline]
    fn prefetch(&self) {}
}

pub trait Pool {
    type Packet: Packet;

    /// A packet of `length` bytes of any content, or none if the pool is empty or its buffers too small.
    fn allocate(&mut self, length: usize) -> Option<Self::Packet>;

    /// The same as dropping the packet, but a pool may gather them and free in bulk.
    #[inline]
    fn free(&mut self, packet: Self::Packet) {
        drop(packet);
    }
}

/// Takes what a port sends.
pub trait Wire<P> {
    /// `start` and `end` are those of the transmission at the port's rate.
    fn send(&mut self, packet: P, start: Time, end: Time);
}

impl<P, F: FnMut(P, Time, Time)> Wire<P> for F {
    #[inline]
    fn send(&mut self, packet: P, start: Time, end: Time) {
        self(packet, start, end);
    }
}

/// A packet on the heap, for the virtual clock.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct VecPacket(pub Vec<u8>);

impl Packet for VecPacket {
    #[inline]
    fn bytes(&self) -> &[u8] {
        &self.0
    }

    #[inline]
    fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }

    fn grow_front(&mut self, count: usize) -> bool {
        let length = self.0.len();
        self.0.resize(length + count, 0);
        self.0.copy_within(..length, count);
        true
    }

    fn trim_front(&mut self, count: usize) {
        self.0.drain(..count.min(self.0.len()));
    }

    #[inline]
    fn truncate(&mut self, length: usize) {
        self.0.truncate(length);
    }
}

/// Never runs out, and reuses what is freed.
#[derive(Debug, Default)]
pub struct VecPool {
    spare: Vec<VecPacket>,
}

impl VecPool {
    /// Packets that came from elsewhere are freed here too, so the spares need a limit.
    const MOST_SPARES: usize = 4096;
}

impl Pool for VecPool {
    type Packet = VecPacket;

    #[inline]
    fn allocate(&mut self, length: usize) -> Option<VecPacket> {
        let mut packet = self.spare.pop().unwrap_or_default();
        packet.0.clear();
        packet.0.resize(length, 0);
        Some(packet)
    }

    #[inline]
    fn free(&mut self, packet: VecPacket) {
        if self.spare.len() < Self::MOST_SPARES {
            self.spare.push(packet);
        }
    }
}
