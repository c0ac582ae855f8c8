//! The benchmark runs, and the packet path that it measures does not allocate.

mod no_allocation;
mod runs;
