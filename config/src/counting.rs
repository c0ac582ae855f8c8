//! How many bytes a frame counts on a line.

use crate::{CELL_BYTES, Size};
use std::fmt::{self, Display};
use std::str::FromStr;

/// Ethernet pads shorter frames to this length, before the FCS.
pub(crate) const MIN_FRAME: Size = Size(60);
const CELL_PAYLOAD: u64 = 48;

crate::keywords! {
    /// The unit in which a line carries frames.
    #[derive(Default)]
    pub enum Count("way to count") {
        #[default]
        Bytes = "bytes",
        /// Whole ATM cells, as on ADSL: 53 bytes for each 48 that are begun.
        Cells = "cells",
    }
}

/// Bytes that a line adds to each frame. It is negative where the line strips more than it adds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Overhead(pub i64);

crate::serde_as_text!(Overhead);

impl Overhead {
    /// The least still leaves the smallest frame ten bytes.
    pub(crate) const RANGE: [Self; 2] = [Self(-50), Self(1_000)];
}

impl FromStr for Overhead {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let magnitude = text.trim().strip_prefix(['-', '\u{2212}']);
        let Size(bytes) = magnitude.unwrap_or(text).parse()?;
        let bytes = i64::try_from(bytes).unwrap_or(i64::MAX);
        Ok(Self(if magnitude.is_some() { -bytes } else { bytes }))
    }
}

impl Display for Overhead {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} B", self.0)
    }
}

/// A port's or a group's rule for the bytes that a frame counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Counting {
    pub overhead: Overhead,
    pub count: Count,
}

impl Counting {
    pub fn counted(self, length: Size) -> Size {
        let bytes = length.max(MIN_FRAME).0.saturating_add_signed(self.overhead.0);
        Size(match self.count {
            Count::Bytes => bytes,
            Count::Cells => bytes.div_ceil(CELL_PAYLOAD).saturating_mul(CELL_BYTES),
        })
    }

    /// The longest frame that counts no more than `counted`.
    pub fn longest_within(self, counted: Size) -> Size {
        let bytes = match self.count {
            Count::Bytes => counted.0,
            Count::Cells => counted.0 / CELL_BYTES * CELL_PAYLOAD,
        };
        Size(bytes.saturating_add_signed(self.overhead.0.saturating_neg()))
    }

    /// The lengths up to `longest` among which the ratio of any two countings is least and greatest. That ratio is
    /// monotonic from one cell to the next, so they lie within a cell of either end.
    pub fn extreme_lengths(longest: Size) -> impl Iterator<Item = Size> + Clone {
        let shortest = MIN_FRAME.0..=longest.0.min(MIN_FRAME.0 + CELL_PAYLOAD);
        let longest = longest.0.saturating_sub(CELL_PAYLOAD).max(MIN_FRAME.0)..=longest.0;
        shortest.chain(longest).map(Size)
    }
}

/// Serde for a [`Size`] that holds an [`Overhead`] in two's complement.
pub(crate) mod as_overhead {
    use super::{Overhead, Size};
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(size: &Size, to: S) -> Result<S::Ok, S::Error> {
        Overhead(size.0.cast_signed()).serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Size, D::Error> {
        Overhead::deserialize(from).map(|overhead| Size(overhead.0.cast_unsigned()))
    }
}
