//! An allocator under which a worker leaves its frees to another thread.
//!
//! A free can unmap megabytes, tidy a whole heap, or wait for the lock of the thread that allocated the block. Each
//! takes far longer than a worker may be away from its ports.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicPtr, Ordering};

/// Blocks that wait to be freed. Each begins with the address of the next.
static DEFERRED: AtomicPtr<u8> = AtomicPtr::new(null_mut());

/// glibc sorts a heap's freed blocks only when that heap is next asked for a large one, and after many frees that
/// would cost the worker milliseconds. Growing one of its blocks now and then has the collector do the sorting.
const FREES_PER_SORT: usize = 16;
const SORTING_SIZE: usize = 2048;

thread_local! {
    static DEFERS: Cell<bool> = const { Cell::new(false) };
}

/// It defers nothing unless the program makes it the global allocator.
pub struct DeferringAllocator;

impl DeferringAllocator {
    /// From now on, what the calling thread frees waits for [`collect`](Self::collect).
    pub fn defer_on_this_thread() {
        DEFERS.set(true);
    }

    pub fn collect() {
        let mut block = DEFERRED.swap(null_mut(), Ordering::Acquire);
        let mut count = 0;
        while !block.is_null() {
            count += 1;
            // SAFETY: the swap has made the list ours, and the system's allocator is `malloc`, which needs no layout.
            unsafe {
                let next = block.cast::<*mut u8>().read_unaligned();
                let grown = match count % FREES_PER_SORT {
                    0 => libc::realloc(block.cast(), SORTING_SIZE),
                    _ => null_mut(),
                };
                libc::free(if grown.is_null() { block.cast() } else { grown });
                block = next;
            }
        }
    }
}

// SAFETY: every block comes from the system's allocator, and goes back to it once.
unsafe impl GlobalAlloc for DeferringAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's duties are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as in `alloc`.
        unsafe { System.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if !DEFERS.get() || layout.size() < size_of::<*mut u8>() {
            // SAFETY: as in `alloc`.
            return unsafe { System.dealloc(block, layout) };
        }
        DEFERRED.update(Ordering::Release, Ordering::Relaxed, |next| {
            // SAFETY: the block is ours, and has room for an address.
            unsafe { block.cast::<*mut u8>().write_unaligned(next) };
            block
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_deferring_threads_blocks_wait_and_only_until_they_are_collected() {
        let is_waiting = || !DEFERRED.load(Ordering::Relaxed).is_null();
        let cycle = |size, align| {
            let layout = Layout::from_size_align(size, align).unwrap();
            // SAFETY: the size is not zero, and the block is freed with its layout.
            unsafe { DeferringAllocator.dealloc(DeferringAllocator.alloc(layout), layout) };
        };
        cycle(64, 8);
        DeferringAllocator::defer_on_this_thread();
        cycle(7, 1);
        assert!(!is_waiting());
        [(8, 1), (100, 64), (8 << 20, 32)]
            .repeat(FREES_PER_SORT)
            .into_iter()
            .for_each(|(size, align)| cycle(size, align));
        assert!(is_waiting());
        DeferringAllocator::collect();
        assert!(!is_waiting());
    }
}
