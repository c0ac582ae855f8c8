//! Traffic sources: when a host has a packet, and how long it is.
//!
//! A [`Source`] reads no clock. It is an iterator over [`Emission`]s in time order, and the same
//! pattern and seed give the same emissions.

mod pattern;
#[cfg(test)]
mod tests;

pub use pattern::{Bucket, Pattern};

use pattern::Progress;
use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;
use std::ops::Range;

/// One packet that a source has ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Emission {
    /// Nanoseconds.
    pub at: u64,
    /// Bytes of the frame or cell.
    pub length: u32,
}

/// The three sizes of a source's packets, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PacketSize {
    pub length: u32,
    /// What the packet counts for in rates.
    pub counted: u32,
    /// How much of a video frame it carries.
    pub payload: u32,
}

impl PacketSize {
    pub const CELL: Self = Self { length: 53, counted: 53, payload: 48 };

    /// A UDP/IPv4 frame on a port that adds `overhead` to every frame.
    pub fn frame(length: u32, overhead: u32) -> Self {
        const MIN_FRAME: u32 = 60;
        const UDP_HEADERS: u32 = 42;
        Self {
            length,
            counted: length.max(MIN_FRAME).saturating_add(overhead),
            payload: length.saturating_sub(UDP_HEADERS).max(1),
        }
    }
}

pub struct Source {
    pattern: Pattern,
    size: PacketSize,
    progress: Progress,
    random: Pcg64Mcg,
    active: Range<u64>,
    upcoming: Option<Emission>,
}

impl Source {
    /// The pattern begins at `active.start`, and nothing is emitted from `active.end` on.
    /// A pattern that can emit nothing, such as a rate of zero, gives an empty source.
    pub fn new(pattern: Pattern, size: PacketSize, active: Range<u64>, seed: u64) -> Self {
        let mut source = Self {
            progress: Progress::new(&pattern),
            pattern,
            size,
            random: Pcg64Mcg::seed_from_u64(seed),
            active,
            upcoming: None,
        };
        if !source.pattern.is_silent() {
            source.upcoming = source.draw();
        }
        source
    }

    pub fn size(&self) -> PacketSize {
        self.size
    }

    /// When the next packet can be taken: `now` if it is waiting already. A sender under flow
    /// control asks this, and what it has not taken by the end of the source's time is never sent.
    pub fn ready_at(&self, now: u64) -> Option<u64> {
        self.upcoming.map(|emission| emission.at.max(now)).filter(|&at| at < self.active.end)
    }

    /// The next packet, if it is ready.
    pub fn take_ready(&mut self, now: u64) -> Option<Emission> {
        if self.ready_at(now) == Some(now) { self.next() } else { None }
    }

    fn draw(&mut self) -> Option<Emission> {
        let (offset, length) = self.progress.step(&self.pattern, self.size, &mut self.random)?;
        let at = u64::try_from(offset).ok()?.checked_add(self.active.start)?;
        (at < self.active.end).then_some(Emission { at, length })
    }
}

impl Iterator for Source {
    type Item = Emission;

    fn next(&mut self) -> Option<Emission> {
        let emission = self.upcoming?;
        self.upcoming = self.draw();
        Some(emission)
    }
}
