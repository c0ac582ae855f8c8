//! An allocator that counts, for tests that show that the packet path does not allocate.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static COUNT: Cell<u64> = const { Cell::new(0) };
}

/// Install it with `#[global_allocator]`.
pub struct CountingAllocator;

impl CountingAllocator {
    /// Allocations and reallocations by the calling thread so far.
    pub fn on_this_thread() -> u64 {
        COUNT.get()
    }
}

// SAFETY: both calls go straight to the system's allocator, and the counter does not allocate.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        COUNT.set(COUNT.get() + 1);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(pointer, layout) }
    }
}
