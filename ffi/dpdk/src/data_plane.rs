//! DPDK's buffers behind the traits that the data plane is generic over.

use crate::{Mbuf, Mempool};
use ratewire_pipelines::hot::prefetch_address;
use ratewire_pipelines::packet::{Packet, Pool};

impl Packet for Mbuf {
    #[inline]
    fn bytes(&self) -> &[u8] {
        self.data()
    }

    #[inline]
    fn bytes_mut(&mut self) -> &mut [u8] {
        self.data_mut()
    }

    #[inline]
    fn grow_front(&mut self, count: usize) -> bool {
        self.prepend(count).is_some()
    }

    #[inline]
    fn trim_front(&mut self, count: usize) {
        Mbuf::trim_front(self, count);
    }

    #[inline]
    fn truncate(&mut self, length: usize) {
        Mbuf::truncate(self, length);
    }

    #[inline]
    fn prefetch(&self) {
        // Both lines of the descriptor and, unless headers have moved it, the start of the frame.
        // Whichever of them sending does not touch, the buffer's next use does.
        for offset in [0, 64, 128 + dpdk_sys::RW_HEADROOM as usize] {
            prefetch_address(self.as_raw().cast::<u8>().wrapping_add(offset));
        }
    }
}

/// One thread's use of a pool, which gathers what is freed and returns it in bulk.
pub struct BulkPool {
    pool: Mempool,
    spent: Vec<Mbuf>,
}

impl BulkPool {
    const GATHERED: usize = 64;

    pub fn new(pool: Mempool) -> Self {
        Self { pool, spent: Vec::with_capacity(Self::GATHERED) }
    }

    #[inline]
    pub fn flush(&mut self) {
        Mbuf::free_all(&mut self.spent);
    }
}

impl Pool for BulkPool {
    type Packet = Mbuf;

    #[inline]
    fn allocate(&mut self, length: usize) -> Option<Mbuf> {
        let mut mbuf = self.pool.allocate()?;
        mbuf.append(length)?;
        Some(mbuf)
    }

    #[inline]
    fn free(&mut self, packet: Mbuf) {
        self.spent.push(packet);
        if self.spent.len() == Self::GATHERED {
            self.flush();
        }
    }
}
