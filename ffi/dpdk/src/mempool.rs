//! A pool of packet buffers.

use crate::error::{Error, c_string};
use crate::{Eal, Mbuf};
use dpdk_sys::rte_mempool;
use std::ffi::CStr;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

const ANY_SOCKET: i32 = -1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backing {
    /// DPDK's heap, which devices can reach. Without hugepages each buffer starts a page of its
    /// own, which doubles the memory and puts all their headers in the same few cache sets.
    Heap,
    /// Densely packed, on transparent hugepages. Only for drivers that copy frames in and out.
    Private,
    /// DPDK's heap, with buffers of [`Mempool::PAGE_ROOM`] that lie page by page. AF_XDP's driver
    /// takes a pool to have no gaps, and shows the kernel too little of any other.
    Pages,
}

/// Clones share the pool.
#[derive(Clone)]
pub struct Mempool(Arc<Pool>);

struct Pool {
    raw: NonNull<rte_mempool>,
    size: usize,
    room: usize,
}

// SAFETY: `new` refuses the kinds of pool that take a single producer or consumer.
unsafe impl Send for Pool {}
// SAFETY: as for `Send`.
unsafe impl Sync for Pool {}

impl Mempool {
    /// The most buffers that one registered thread can hold back from the others.
    pub const THREAD_CACHE: usize = 2 * dpdk_sys::RW_MAX_CACHE as usize;

    pub const PAGE_ROOM: usize = dpdk_sys::RW_PAGE_ROOM as usize;

    /// The memory that a buffer takes, with its headers and its share of the stack.
    pub fn footprint(room: usize) -> usize {
        room + dpdk_sys::RW_HEADROOM as usize + 384
    }

    /// `size` buffers, each of which holds a frame of `room` bytes.
    pub fn new(_: &Eal, size: usize, room: usize, backing: Backing) -> Result<Self, Error> {
        static MADE: AtomicU32 = AtomicU32::new(0);
        let action = || format!("make a pool of {size} buffers of {room} B");
        let name = c_string(&format!("pool{}", MADE.fetch_add(1, Ordering::Relaxed)))?;
        let (Ok(count), Ok(buffer)) =
            (u32::try_from(size), u16::try_from(room + dpdk_sys::RW_HEADROOM as usize))
        else {
            return Err(Error::new(action(), libc::ERANGE));
        };
        // SAFETY: EAL has started, and the name is a string that it keeps.
        let kind =
            unsafe { CStr::from_ptr(dpdk_sys::rte_mbuf_best_mempool_ops()) }.to_string_lossy();
        if kind.contains("_sp_") || kind.ends_with("_sc") {
            return Err(Error::new(format!("share a pool of the kind `{kind}`"), libc::ENOTSUP));
        }
        let cache = dpdk_sys::RW_MAX_CACHE.min(count / 4);
        // SAFETY: EAL has started, and the name is a C string.
        let raw = unsafe {
            match backing {
                Backing::Heap => dpdk_sys::rte_pktmbuf_pool_create(
                    name.as_ptr(),
                    count,
                    cache,
                    0,
                    buffer,
                    ANY_SOCKET,
                ),
                Backing::Private => dpdk_sys::rw_private_pool(name.as_ptr(), count, cache, buffer),
                Backing::Pages => dpdk_sys::rw_paged_pool(name.as_ptr(), count, cache, buffer),
            }
        };
        let raw = NonNull::new(raw).ok_or_else(|| Error::last(action()))?;
        Ok(Self(Arc::new(Pool { raw, size, room })))
    }

    #[inline]
    pub fn as_raw(&self) -> *mut rte_mempool {
        self.0.raw.as_ptr()
    }

    /// An empty buffer, unless the pool has run out.
    #[inline]
    pub fn allocate(&self) -> Option<Mbuf> {
        // SAFETY: the pool is alive, and a new mbuf has no other owner.
        unsafe { Mbuf::from_raw(dpdk_sys::rw_mbuf_alloc(self.as_raw())) }
    }

    /// `None` if the pool has run out or `frame` is longer than a buffer.
    #[inline]
    pub fn copy_of(&self, frame: &[u8]) -> Option<Mbuf> {
        let mut mbuf = self.allocate()?;
        mbuf.append(frame.len())?.copy_from_slice(frame);
        Some(mbuf)
    }

    /// Touches every page of the free buffers. Making the pool has touched only their headers.
    pub fn fault_in(&self) {
        const PAGE: usize = 4096;
        if Self::footprint(self.room()) <= PAGE {
            return;
        }
        let mut all: Vec<Mbuf> = std::iter::from_fn(|| self.allocate()).collect();
        for mbuf in &mut all {
            let bytes = mbuf.append(self.room()).unwrap_or_default();
            bytes.iter_mut().rev().step_by(PAGE).for_each(|byte| *std::hint::black_box(byte) = 0);
        }
    }

    pub fn size(&self) -> usize {
        self.0.size
    }

    /// The longest frame that a buffer holds.
    pub fn room(&self) -> usize {
        self.0.room
    }

    /// Free buffers, with those in threads' caches. Exact only while no thread uses the pool.
    pub fn available(&self) -> usize {
        self.0.available()
    }
}

impl Pool {
    fn available(&self) -> usize {
        // SAFETY: the pool is alive.
        unsafe { dpdk_sys::rte_mempool_avail_count(self.raw.as_ptr()) as usize }
    }
}

impl Drop for Pool {
    /// A pool with buffers still out is leaked, which is what lets `Mbuf` do without a lifetime.
    fn drop(&mut self) {
        if self.available() == self.size {
            // SAFETY: no buffer is out, and no port holds the pool, as each has a clone.
            unsafe { dpdk_sys::rte_mempool_free(self.raw.as_ptr()) }
        }
    }
}
