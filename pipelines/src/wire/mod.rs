//! Wire formats, a file each: checked views whose accessors cannot panic.

pub mod cell;
pub mod control;
pub mod crc;
pub mod mark;
pub mod pseudowire;
pub mod rm;
pub mod trunk;
