//! A switch running on DPDK: its workers, its management thread, and the handle to both.

pub mod handle;
pub mod metrics;
pub mod pulse;
pub mod status;
pub mod tap;

pub use handle::{Handle, Selection};
pub use status::Status;
pub use tap::{Capture, CapturedFrame, Direction};
