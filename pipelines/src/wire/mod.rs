//! Wire formats, one a file. No accessor panics on any input.

pub mod cell;
pub mod crc;
pub mod pseudowire;
