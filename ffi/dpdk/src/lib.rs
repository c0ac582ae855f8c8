//! A safe interface to DPDK, and to the kernel's packet sockets.

#![allow(unsafe_code)]

mod allocations;
mod clock;
mod data_plane;
mod deferred_free;
mod eal;
mod error;
mod interrupt_gate;
mod log;
mod mbuf;
mod mempool;
mod nic;
mod offloads;
pub mod packet_socket;
mod port;
pub mod process;
pub mod sched;

pub use allocations::CountingAllocator;
pub use clock::Clock;
pub use data_plane::BulkPool;
pub use deferred_free::DeferringAllocator;
pub use eal::{Eal, EalOptions, ThreadCache};
pub use error::Error;
pub use log::take_log;
pub use mbuf::Mbuf;
pub use mempool::{Backing, Mempool};
pub use nic::{Nic, NicControl, NicEvent};
pub use offloads::{Offloads, PhysicalLink};
pub use port::{Port, PortControl, PortOptions, PortStats};
