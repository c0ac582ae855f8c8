//! One generated flow: its source, its probes and its sink.

use super::headers::Headers;
use super::line::{Line, Outlet};
use super::sink::{Meter, Sink};
use super::stamp::{Run, Stamp};
use crate::abr;
use crate::source::Source;
use ratewire_pipelines::time::Time;
use ratewire_pipelines::wire::cell::{CELL_BYTES, Cell, Header};

pub(super) enum Shape {
    Frames { headers: Headers, shortest: u32, overhead: u32 },
    Cells(Header),
}

pub(super) struct Flow {
    pub name: String,
    pub number: u16,
    pub run: Run,
    pub from: usize,
    pub to: Option<usize>,
    pub shape: Shape,
    pub source: Source,
    /// It has no times of its own, and so is never late.
    pub is_greedy: bool,
    pub packets_left: u64,
    pub abr: Option<Box<abr::Source>>,
    pub sent: Meter,
    pub probes_sent: u32,
    /// One more than the highest number of a probe that has come back.
    pub probes_back: u32,
    pub sink: Sink,
    pub destination: abr::Destination,
    pub arrives_as: Option<Header>,
}

/// What a frame counts for in rates.
#[inline]
pub(super) fn counted(length: usize, overhead: u32) -> u32 {
    length.max(60) as u32 + overhead
}

impl Flow {
    /// When the next packet is due on the port's schedule, which now stands at `schedule`.
    #[inline]
    pub fn next_due(&self, schedule: Time) -> Option<Time> {
        let unhurried = self.is_greedy || self.abr.is_some();
        let due = self.source.ready_at(if unhurried { schedule } else { 0 });
        due.filter(|_| self.packets_left > 0)
    }

    pub fn is_complete(&self) -> bool {
        self.sink.received.packets >= self.sent.packets
    }

    #[inline]
    pub fn send_next(&mut self, now: Time, line: &mut Line, out: &mut Outlet<impl FnMut(&[u8])>) {
        let Some(emission) = self.source.next() else { return };
        let sequence = self.sent.packets as u32;
        let stamp = Stamp { is_probe: false, flow: self.number, sequence, made: now };
        let bytes = self.send(stamp, emission.length, line, out);
        self.sent.count(now, bytes);
        self.packets_left -= 1;
    }

    pub fn send_probe(&mut self, now: Time, line: &mut Line, out: &mut Outlet<impl FnMut(&[u8])>) {
        let sequence = self.probes_sent;
        let stamp = Stamp { is_probe: true, flow: self.number, sequence, made: now };
        self.send(stamp, self.source.size().length, line, out);
        self.probes_sent += 1;
    }

    /// Gives what the packet counts for.
    #[inline]
    fn send(
        &mut self,
        stamp: Stamp,
        length: u32,
        line: &mut Line,
        out: &mut Outlet<impl FnMut(&[u8])>,
    ) -> u32 {
        match &mut self.shape {
            Shape::Frames { headers, shortest, overhead } => {
                let length = length.clamp(*shortest, super::LONGEST_FRAME) as usize;
                line.send_frame(headers.for_length(length), length, (self.run, stamp), out);
                counted(length, *overhead)
            }
            Shape::Cells(header) => {
                let mut cell = Cell::new(*header, [0; 48]);
                self.run.write(stamp, &mut cell.payload);
                line.send_cell(stamp.made, &cell, out);
                CELL_BYTES as u32
            }
        }
    }
}
