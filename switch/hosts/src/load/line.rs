//! How a port's frames and cells are put on its device and taken from it.

use super::stamp::{Run, Stamp};
use ratewire_config::atm::AtmPortConfig;
use ratewire_config::load::STAMP_BYTES;
use ratewire_pipelines::time::Time;
use ratewire_pipelines::wire::cell::{Cell, PACKED_CELL_BYTES};
use ratewire_pipelines::wire::pseudowire::{Encapsulation, Frame};

/// Where a port's frames go, with a count of them.
pub(super) struct Outlet<F> {
    pub emit: F,
    pub frames: usize,
}

impl<F: FnMut(&[u8])> Outlet<F> {
    #[inline]
    fn send(&mut self, frame: &[u8]) {
        (self.emit)(frame);
        self.frames += 1;
    }
}

pub(super) struct Line {
    pub format: Format,
    /// For Ethernet, zeros to build a frame on. For a pseudowire, its header and the cells so far.
    frame: Vec<u8>,
    cells_held: u16,
    /// When a frame that is not full leaves.
    pub flush_at: Option<Time>,
}

#[derive(Clone, Copy)]
pub(super) enum Format {
    Ethernet,
    CellPerDatagram,
    Pseudowire { in_label: u32, control_word: bool, max_cells: u16, max_hold: u64 },
}

impl Format {
    /// Hands over each cell of a frame. False if the frame is not of this line.
    #[inline]
    pub fn read_cells(self, frame: &[u8], take: impl FnMut(Cell)) -> bool {
        match self {
            Self::Ethernet => false,
            Self::CellPerDatagram => Cell::from_line(frame).map(take).is_ok(),
            Self::Pseudowire { in_label, control_word, .. } => {
                let ours = Frame::parse(frame).ok().filter(|frame| frame.label == in_label);
                let cells = ours.and_then(|frame| frame.cells(control_word).ok());
                cells.map(|cells| cells.iter().for_each(take)).is_some()
            }
        }
    }
}

impl Line {
    pub fn new(atm: Option<&AtmPortConfig>) -> Self {
        let (format, frame) = match atm.map(|atm| (atm, &atm.pseudowire)) {
            None => (Format::Ethernet, Vec::new()),
            Some((_, None)) => (Format::CellPerDatagram, Vec::new()),
            Some((atm, Some(wire))) => {
                let plain = Encapsulation::new(wire.out_label);
                let encapsulation = Encapsulation {
                    dst_mac: wire.dst_mac.map_or(plain.dst_mac, |mac| mac.0),
                    src_mac: wire.src_mac.map_or(plain.src_mac, |mac| mac.0),
                    vlan: wire.vlan,
                    outer_label: wire.outer_label,
                    control_word: wire.control_word,
                    ..plain
                };
                let format = Format::Pseudowire {
                    in_label: wire.in_label,
                    control_word: wire.control_word,
                    max_cells: atm.max_cells(),
                    max_hold: atm.max_hold().nanos(),
                };
                // Frames go unnumbered, so that a capture can be looped and a run repeated.
                (format, encapsulation.header(0))
            }
        };
        Self { format, frame, cells_held: 0, flush_at: None }
    }

    #[inline]
    pub fn send_frame(
        &mut self,
        headers: &[u8],
        length: usize,
        (run, stamp): (Run, Stamp),
        out: &mut Outlet<impl FnMut(&[u8])>,
    ) {
        if self.frame.len() < length {
            self.frame.resize(length, 0);
        }
        let frame = &mut self.frame[..length];
        frame[..headers.len()].copy_from_slice(headers);
        run.write(stamp, frame);
        out.send(frame);
        frame[length - STAMP_BYTES..].fill(0);
    }

    #[inline]
    pub fn send_cell(&mut self, now: Time, cell: &Cell, out: &mut Outlet<impl FnMut(&[u8])>) {
        let Format::Pseudowire { max_cells, max_hold, .. } = self.format else {
            return out.send(&cell.to_line());
        };
        self.frame.extend_from_slice(&cell.to_packed());
        self.cells_held += 1;
        self.flush_at.get_or_insert(now + max_hold);
        if self.cells_held == max_cells {
            self.flush(out);
        }
    }

    pub fn flush(&mut self, out: &mut Outlet<impl FnMut(&[u8])>) {
        out.send(&self.frame);
        self.frame.truncate(self.frame.len() - usize::from(self.cells_held) * PACKED_CELL_BYTES);
        (self.cells_held, self.flush_at) = (0, None);
    }
}
