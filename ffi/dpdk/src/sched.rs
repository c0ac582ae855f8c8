//! DPDK's own scheduler, `rte_sched`, with a token bucket per pipe. Only the benchmark uses it, as a peer.

use crate::{Eal, Error, Mbuf};
use dpdk_sys::rte_sched_port;
use std::ptr::NonNull;

pub use dpdk_sys::rw_sched_options as SchedOptions;

pub struct Sched {
    port: NonNull<rte_sched_port>,
    pipes: u32,
}

impl Sched {
    pub fn new(_: &Eal, options: &SchedOptions) -> Result<Self, Error> {
        // SAFETY: EAL has started, and DPDK checks the options.
        let port = NonNull::new(unsafe { dpdk_sys::rw_sched_create(options) });
        Ok(Self {
            port: port.ok_or_else(|| Error::new("set up rte_sched", libc::EINVAL))?,
            pipes: options.pipes,
        })
    }

    /// Takes all `frames`, each for the pipe at its position, and says how many were not dropped.
    #[inline]
    pub fn enqueue(&mut self, frames: &mut Vec<Mbuf>, pipes: &[u32]) -> usize {
        let count = frames.len();
        if count != pipes.len()
            || pipes.iter().fold(0, |highest, &pipe| pipe.max(highest)) >= self.pipes
        {
            frames.clear();
            return 0;
        }
        // SAFETY: each frame has a pipe that exists, and the vector forgets what DPDK queues or frees.
        unsafe {
            frames.set_len(0);
            dpdk_sys::rw_sched_enqueue(
                self.port.as_ptr(),
                frames.as_mut_ptr().cast(),
                pipes.as_ptr(),
                count as u32,
            ) as usize
        }
    }

    /// Appends up to `most` frames, within the vector's capacity.
    #[inline]
    pub fn dequeue(&mut self, frames: &mut Vec<Mbuf>, most: usize) {
        let spare = frames.spare_capacity_mut();
        let room = spare.len().min(most) as u32;
        if room > 0 {
            // SAFETY: `Mbuf` is a transparent pointer, and DPDK gives us the `count` that it wrote.
            unsafe {
                let count =
                    dpdk_sys::rw_sched_dequeue(self.port.as_ptr(), spare.as_mut_ptr().cast(), room);
                frames.set_len(frames.len() + count as usize);
            }
        }
    }
}

impl Drop for Sched {
    fn drop(&mut self) {
        // SAFETY: we are the only owner. DPDK frees what is still queued.
        unsafe { dpdk_sys::rw_sched_free(self.port.as_ptr()) }
    }
}
