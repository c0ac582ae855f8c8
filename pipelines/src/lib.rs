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
pub mod time;
pub mod wire;

pub use engine::Engine;
pub use time::Time;

/// Reserves address space, which costs no memory until it is used. If that is refused, the vector grows as it fills.
fn reserve_total<T>(vector: &mut Vec<T>, total: usize) {
    let _ = vector.try_reserve(total.saturating_sub(vector.len()));
}
