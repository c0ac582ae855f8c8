//! The data plane: wire formats, classify, regulate, schedule, transmit.
//!
//! Nothing here does I/O or reads a clock. DPDK workers and the virtual clock drive the same [`Engine`].

pub mod abr;
pub mod atm;
pub mod classify;
pub mod counters;
pub mod engine;
pub mod ethernet;
pub mod feedback;
mod held;
pub mod hot;
pub mod outbox;
pub mod packet;
pub mod plan;
pub mod port;
pub mod schedule;
pub mod shares;
mod slab;
pub mod time;
pub mod wire;

pub use engine::Engine;
pub use time::Time;

/// Reserves address space, which costs no memory until it is used. If that is refused, the vector grows as it fills.
fn reserve_total<T>(vector: &mut Vec<T>, total: usize) {
    let _ = vector.try_reserve(total.saturating_sub(vector.len()));
}

/// Touches each page of the first `total` places that the vector has reserved, so that their first use does not stall.
fn fault_in<T>(vector: &mut Vec<T>, total: usize) {
    const PAGE: usize = 4096;
    let unused = total.saturating_sub(vector.len());
    let stride = (PAGE / size_of::<T>().max(1)).max(1);
    for place in vector.spare_capacity_mut().iter_mut().take(unused).step_by(stride) {
        *std::hint::black_box(place) = std::mem::MaybeUninit::zeroed();
    }
}
