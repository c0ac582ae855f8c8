//! The far end of an ATM port's line: cells into the packets that the port takes, and out of those that it sends.

use ratewire_pipelines::atm::plan::Framing;
use ratewire_pipelines::plan::{Medium, PortPlan};
use ratewire_pipelines::wire::cell::{CELL_BYTES, Cell};
use ratewire_pipelines::wire::cell_trunk;
use ratewire_pipelines::wire::pseudowire::{Encapsulation, Frame};

#[derive(Clone, Copy, Debug)]
pub struct CellLine {
    /// As the port expects it. None on a UDP port.
    pseudowire: Option<Encapsulation>,
}

impl CellLine {
    /// None for an Ethernet port.
    pub fn of(port: &PortPlan) -> Option<Self> {
        let Medium::Atm(atm) = &port.medium else { return None };
        let pseudowire = match atm.framing {
            Framing::Pseudowire(plan) => Some(Encapsulation { label: plan.in_label, ..plan.out }),
            Framing::Datagram => None,
        };
        Some(Self { pseudowire })
    }

    /// Whether the port's packets are Ethernet frames.
    pub fn has_frames(&self) -> bool {
        self.pseudowire.is_some()
    }

    /// A packet, not numbered, that brings the port this one cell.
    pub fn packet(&self, cell: &Cell) -> Vec<u8> {
        self.pseudowire.map_or_else(|| cell.to_line().into(), |wire| wire.frame(0, &[*cell]))
    }

    /// The cells of a packet that the port sent.
    pub fn cells(&self, packet: &[u8]) -> Vec<Cell> {
        let Some(wire) = self.pseudowire else {
            return Cell::from_line(packet.get(..CELL_BYTES).unwrap_or(packet))
                .into_iter()
                .collect();
        };
        let packet = cell_trunk::split(packet).map_or(packet, |(inner, _)| inner);
        let cells = Frame::parse(packet).and_then(|frame| frame.cells(wire.control_word));
        cells.map(|cells| cells.iter().collect()).unwrap_or_default()
    }
}
