//! How the two hosts of a flow plug into the simulator.
//!
//! An adapter deals in UDP payloads or in cells. The simulator adds addresses, labels and the
//! stamp from which it measures delay, and counts what is sent and delivered.

use ratewire_hosts::source::Source;
use ratewire_pipelines::wire::cell::{Cell, Header};
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Source,
    Destination,
}

impl End {
    #[must_use]
    pub fn other(self) -> Self {
        if self == Self::Source { Self::Destination } else { Self::Source }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Arrival<'a> {
    /// Exactly the payload that was sent, and the length of the frame around it.
    Datagram {
        payload: &'a [u8],
        length: u32,
    },
    Cell(&'a Cell),
}

/// The source and the destination of one flow. Times are nanoseconds from the start of the run.
pub trait EndSystems {
    /// Something has reached `end`. A call to [`poll`](Self::poll) does not follow by itself.
    fn receive(&mut self, now: u64, end: End, arrival: Arrival<'_>, out: &mut Outlet);

    /// Sends what is due. If it sends nothing, `next_poll` must then be later than `now`.
    fn poll(&mut self, now: u64, out: &mut Outlet);

    /// Asked at time zero and after every `receive` and `poll`. A time in the past means now.
    fn next_poll(&self, now: u64) -> Option<u64>;

    /// Values for the report, read at every sample. Gauges of one name share a plot, so a name
    /// carries its unit: "Allowed cell rate (Mbit/s)". The last reading is in the JSON output.
    fn gauges(&self, _now: u64, _record: &mut dyn FnMut(&'static str, f64)) {}
}

#[derive(Clone, Debug, PartialEq)]
pub enum Outgoing {
    /// The payload is this range of [`Outlet::bytes`].
    Datagram {
        from: End,
        payload: Range<usize>,
        length: u32,
    },
    Cell {
        from: End,
        cell: Cell,
    },
}

/// What a flow's hosts send. It reaches their switch at once: a host's own link takes no time.
#[derive(Default)]
pub struct Outlet {
    pub outgoing: Vec<Outgoing>,
    pub bytes: Vec<u8>,
}

impl Outlet {
    /// What the simulator puts in a frame beside the payload: Ethernet, IPv4, UDP and its stamp.
    pub const FRAME_HEADERS: u32 = 56;

    /// A frame of `length` bytes, or longer if the payload and the headers need more. Only the
    /// protocol's own header needs to be in `payload`; padding stands in for the data.
    pub fn datagram(&mut self, from: End, payload: &[u8], length: u32) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(payload);
        self.outgoing.push(Outgoing::Datagram { from, payload: start..self.bytes.len(), length });
    }

    /// The simulator sets the VPI and the VCI, and overwrites the payload of a user cell.
    pub fn cell(&mut self, from: End, cell: Cell) {
        self.outgoing.push(Outgoing::Cell { from, cell });
    }

    pub fn user_cell(&mut self) {
        self.cell(End::Source, Cell { header: Header::new(0, 0), payload: [0; 48] });
    }

    pub fn clear(&mut self) {
        self.outgoing.clear();
        self.bytes.clear();
    }
}

/// A source that sends whatever the network does with it.
pub struct OpenLoop {
    pub source: Source,
    pub sends_cells: bool,
}

impl EndSystems for OpenLoop {
    fn receive(&mut self, _: u64, _: End, _: Arrival<'_>, _: &mut Outlet) {}

    fn poll(&mut self, now: u64, out: &mut Outlet) {
        // A long burst goes in pieces, so that the simulator can stop it before memory runs out.
        for packet in std::iter::from_fn(|| self.source.take_ready(now)).take(16) {
            if self.sends_cells {
                out.user_cell();
            } else {
                out.datagram(End::Source, &[], packet.length);
            }
        }
    }

    fn next_poll(&self, now: u64) -> Option<u64> {
        self.source.ready_at(now)
    }
}
