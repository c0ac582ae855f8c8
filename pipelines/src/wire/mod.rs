//! Wire formats, a file each: checked views whose accessors cannot panic.

pub mod trunk;
