//! Copies of a port's frames, which a worker makes without waiting or allocating.

use rtrb::{Consumer, Producer, RingBuffer};
use serde::{Deserialize, Serialize};
use std::io::{Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

const RING_BYTES: usize = 8 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    In,
    Out,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CapturedFrame {
    pub unix_ns: u64,
    pub direction: Direction,
    /// At most the snap length.
    pub bytes: Vec<u8>,
    pub original_length: usize,
}

/// Describes the bytes that were put in the other ring just before it.
struct Entry {
    at: u64,
    direction: Direction,
    length: usize,
}

/// The reader's end. Dropping it ends the capture.
pub struct Capture {
    entries: Consumer<Entry>,
    bytes: Consumer<u8>,
    snap_length: usize,
    unix_ns_at_zero: u64,
    missed: Arc<AtomicU64>,
}

/// The worker's end.
pub struct Tap {
    entries: Producer<Entry>,
    bytes: Producer<u8>,
    snap_length: usize,
    only: Option<Direction>,
    missed: Arc<AtomicU64>,
}

/// `unix_ns_at_zero` places the worker's clock in the calendar.
pub fn tap(only: Option<Direction>, snap_length: usize, unix_ns_at_zero: u64) -> (Tap, Capture) {
    let (entries, read_entries) = RingBuffer::new(RING_BYTES / 128);
    let (bytes, read_bytes) = RingBuffer::new(RING_BYTES);
    let missed = Arc::new(AtomicU64::new(0));
    (
        Tap { entries, bytes, snap_length, only, missed: missed.clone() },
        Capture { entries: read_entries, bytes: read_bytes, snap_length, unix_ns_at_zero, missed },
    )
}

impl Tap {
    pub fn record(&mut self, at: u64, direction: Direction, frame: &[u8]) {
        if self.only.is_some_and(|only| only != direction) {
            return;
        }
        let kept = &frame[..frame.len().min(self.snap_length)];
        let recorded = !self.entries.is_full()
            && self.bytes.slots() >= kept.len()
            && self.bytes.write_all(kept).is_ok()
            && self.entries.push(Entry { at, direction, length: frame.len() }).is_ok();
        if !recorded {
            self.missed.fetch_add(1, Ordering::Relaxed);
        }
    }

    pub fn is_abandoned(&self) -> bool {
        self.entries.is_abandoned()
    }
}

impl Capture {
    /// Never waits.
    pub fn try_next(&mut self) -> Option<CapturedFrame> {
        let Entry { at, direction, length } = self.entries.pop().ok()?;
        let mut bytes = vec![0; length.min(self.snap_length)];
        self.bytes.read_exact(&mut bytes).ok()?;
        let unix_ns = self.unix_ns_at_zero + at;
        Some(CapturedFrame { unix_ns, direction, bytes, original_length: length })
    }

    /// Frames that were forwarded but not captured, because the reader had fallen behind.
    pub fn missed(&self) -> u64 {
        self.missed.load(Ordering::Relaxed)
    }

    /// The switch has stopped, and all has been read.
    pub fn is_finished(&self) -> bool {
        self.entries.is_abandoned() && self.entries.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_the_chosen_direction_cut_to_the_snap_length() {
        let (mut tap, mut capture) = tap(Some(Direction::Out), 2, 1_000);
        tap.record(5, Direction::In, &[9, 9, 9]);
        tap.record(7, Direction::Out, &[1, 2, 3]);
        let frame = capture.try_next().unwrap();
        assert_eq!((frame.unix_ns, frame.bytes, frame.original_length), (1_007, vec![1, 2], 3));
        assert_eq!(capture.try_next(), None);
    }

    #[test]
    fn a_reader_that_falls_behind_misses_whole_frames() {
        let (mut tap, mut capture) = tap(None, usize::MAX, 0);
        for fill in 0..4 {
            tap.record(0, Direction::In, &vec![fill; RING_BYTES / 3]);
        }
        assert_eq!(capture.missed(), 1);
        drop(tap);
        for fill in 0..3 {
            assert!(capture.try_next().unwrap().bytes == vec![fill; RING_BYTES / 3]);
        }
        assert!(capture.is_finished());
    }
}
