//! What an ATM port is told, beside its scheduler and its queues.

use crate::Time;
use crate::plan::{QueueId, Target};
use crate::wire::aal5::Crcs;
use crate::wire::cell::Header;
use crate::wire::oam::Location;
use crate::wire::{pseudowire, rfc2684};
use std::net::Ipv4Addr;

#[derive(Clone, Debug, PartialEq)]
pub struct AtmPlan {
    pub framing: Framing,
    /// The top four bits of a header are flow control, and not VPI.
    pub is_uni: bool,
    /// The port answers loopbacks that name this.
    pub location: Option<Location>,
    /// Segment OAM flows that arrive here end here.
    pub ends_segments: bool,
    /// Once a cell has come, the input counts as failed after this long without another.
    pub silence: Option<Time>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Framing {
    Pseudowire(PseudowirePlan),
    /// A packet is one cell of 53 bytes.
    Datagram,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PseudowirePlan {
    pub in_label: u32,
    /// Its VLAN and control word hold for the input too.
    pub out: pseudowire::Encapsulation,
    pub is_numbered: bool,
    /// The longest frame that is accepted.
    pub max_frame: u32,
    pub max_cells: u16,
    pub max_hold: Time,
}

impl AtmPlan {
    /// An NNI port with no OAM settings.
    pub fn new(framing: Framing) -> Self {
        Self { framing, is_uni: false, location: None, ends_segments: false, silence: None }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum AtmAction {
    /// A switched circuit that exists gets a further branch. Any other that exists is replaced.
    AddCircuit(CircuitPlan),
    /// Removes the branch or endpoint with this target.
    RemoveCircuit(CircuitPlan),
    /// Follows the opening of a queue that needs it, and lasts until the queue is closed. Given again, it keeps the
    /// circuit's place in its packet.
    SetOutlet(QueueId, Box<OutletPlan>),
    /// The device's link came up or went down.
    Link(bool),
    /// Sends a loopback request with this OAM header. The tag finds its round trip.
    Ping { header: Header, tag: u32, location: Location },
    /// Gives one circuit these branches in place of those that it has, with no gap between.
    ReplaceCircuit(Vec<CircuitPlan>),
    /// A pseudowire port answers ARP and ping for this address, and sends its frames to the next hop that ARP finds.
    SetAddress { address: Ipv4Addr, next_hop: Option<Ipv4Addr> },
}

/// Which of an input's cells belong to a circuit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Selector {
    Channel(Header),
    Path(Header),
    /// Those that no channel or path takes.
    Rest,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CircuitPlan {
    pub selector: Selector,
    pub target: Target,
    pub treatment: Treatment,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Treatment {
    /// Cells go to an ATM port, with as much of this header as the selector names.
    Switch(Header),
    /// The channel ends here, and its packets go to an Ethernet port.
    Reassemble(Box<ReassemblyPlan>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct ReassemblyPlan {
    pub encapsulation: rfc2684::Encapsulation,
    pub addresses: rfc2684::Addresses,
    pub crcs: Crcs,
    /// Sizes the circuit's one buffer.
    pub max_frame: u32,
    pub timeout: Time,
    pub policer: Option<PolicerPlan>,
}

/// What happens to a connection's cells before they are queued.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct OutletPlan {
    pub policer: Option<PolicerPlan>,
    /// User cells are marked when they find at least this many in the queue.
    pub efci_threshold: Option<u32>,
    /// Likewise, cells of low priority are dropped.
    pub clp_threshold: Option<u32>,
    pub discard: Discard,
    /// The cells that conforming traffic may have queued. Packet discard takes nothing from fewer.
    pub promised: u32,
    /// Present if the connection brings frames.
    pub segmentation: Option<SegmentationPlan>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Discard {
    #[default]
    Cells,
    Partial,
    /// Without a threshold, at three quarters of what the queue could hold at the time.
    Early(Option<u32>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SegmentationPlan {
    pub circuit: Header,
    pub encapsulation: rfc2684::Encapsulation,
    pub max_frame: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PolicerPlan {
    /// Tests every cell.
    pub all: Option<GcraPlan>,
    /// Tests the cells that passed, perhaps only those of high priority.
    pub second: Option<(GcraPlan, Violation)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct GcraPlan {
    /// In bit/s, at 53 bytes a cell.
    pub rate: u64,
    pub tolerance: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Violation {
    Drop,
    /// Cells of low priority are not tested.
    DropHighPriority,
    /// Likewise, and a cell that fails gets low priority.
    Tag,
}
