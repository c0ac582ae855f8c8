//! A packet buffer.

use dpdk_sys::{rte_mbuf, rw_mbuf};
use std::ptr::NonNull;

/// The only reference to one buffer, which goes back to its pool on drop.
///
/// Of a chain, only the first segment shows. A [`Nic`](crate::Nic) joins its chains. Virtual devices fill the first
/// segment before they chain, so a pool whose buffers exceed the longest legal frame makes each of theirs look too long.
#[repr(transparent)]
pub struct Mbuf(NonNull<rw_mbuf>);

// SAFETY: an `Mbuf` is the only owner, and pools take buffers back from any thread.
unsafe impl Send for Mbuf {}

impl Mbuf {
    /// # Safety
    /// `raw` is null, or a valid mbuf that nothing else refers to.
    #[inline]
    pub unsafe fn from_raw(raw: *mut rte_mbuf) -> Option<Self> {
        NonNull::new(raw.cast()).map(Self)
    }

    #[inline]
    pub fn as_raw(&self) -> *mut rte_mbuf {
        self.0.as_ptr().cast()
    }

    #[inline]
    fn header(&self) -> &rw_mbuf {
        // SAFETY: we own the mbuf, and the shim asserts that the layouts agree.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    fn start(&self) -> *mut u8 {
        self.header().buf_addr.wrapping_add(usize::from(self.header().data_off))
    }

    /// Callers keep `offset + length` within the buffer.
    #[inline]
    fn place(&mut self, offset: usize, length: usize) {
        // SAFETY: as in `header`, and borrowed mutably.
        let header = unsafe { self.0.as_mut() };
        header.pkt_len = header.pkt_len - u32::from(header.data_len) + length as u32;
        header.data_off = offset as u16;
        header.data_len = length as u16;
    }

    #[inline]
    pub fn len(&self) -> usize {
        usize::from(self.header().data_len)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn headroom(&self) -> usize {
        usize::from(self.header().data_off)
    }

    #[inline]
    pub fn tailroom(&self) -> usize {
        usize::from(self.header().buf_len).saturating_sub(self.headroom() + self.len())
    }

    #[inline]
    pub fn data(&self) -> &[u8] {
        // SAFETY: drivers and `place` keep the data within the buffer, which is mapped memory.
        unsafe { std::slice::from_raw_parts(self.start(), self.len()) }
    }

    #[inline]
    pub fn data_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `data`, and borrowed mutably.
        unsafe { std::slice::from_raw_parts_mut(self.start(), self.len()) }
    }

    /// Grows the frame at its front and returns the new bytes, if there is room.
    #[inline]
    pub fn prepend(&mut self, count: usize) -> Option<&mut [u8]> {
        self.place(self.headroom().checked_sub(count)?, self.len() + count);
        Some(&mut self.data_mut()[..count])
    }

    /// Grows the frame at its end and returns the new bytes, if there is room.
    #[inline]
    pub fn append(&mut self, count: usize) -> Option<&mut [u8]> {
        let old = self.len();
        self.tailroom().checked_sub(count)?;
        self.place(self.headroom(), old + count);
        Some(&mut self.data_mut()[old..])
    }

    /// Removes up to `count` bytes from the front.
    #[inline]
    pub fn trim_front(&mut self, count: usize) {
        let count = count.min(self.len());
        self.place(self.headroom() + count, self.len() - count);
    }

    #[inline]
    pub fn truncate(&mut self, length: usize) {
        self.place(self.headroom(), length.min(self.len()));
    }

    /// Returns all of `mbufs` to their pools, far faster than dropping each.
    #[inline]
    pub fn free_all(mbufs: &mut Vec<Self>) {
        let count = mbufs.len();
        if count > 0 {
            // SAFETY: `Mbuf` is a transparent pointer, and the vector forgets what DPDK takes.
            unsafe {
                mbufs.set_len(0);
                dpdk_sys::rte_pktmbuf_free_bulk(mbufs.as_mut_ptr().cast(), count as u32);
            }
        }
    }
}

impl Drop for Mbuf {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: we are the only owner, and a pool outlives its buffers.
        unsafe { dpdk_sys::rw_mbuf_free(self.as_raw()) }
    }
}

impl std::fmt::Debug for Mbuf {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Mbuf of {} bytes", self.len())
    }
}
