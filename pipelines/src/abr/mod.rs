//! The available bit rate service: what its end systems and a switch's ports do with RM cells.

pub mod end_system;
mod eprca;
mod police;
mod port;

pub use eprca::EprcaPlan;
pub use port::{AbrPort, Arrival, Released};

use crate::Time;
use crate::plan::QueueId;
use crate::wire::cell::Header;
use crate::wire::rm::CellRate;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct AbrPlan {
    /// How long a source may take to adopt a lower rate, and so how long a burst the policer lets by.
    pub round_trip: Time,
    /// How much time a source in the switch may make up for after a late poll.
    pub catch_up: Time,
    /// None for ERAMM, whose rates the management thread publishes.
    pub eprca: Option<EprcaPlan>,
}

/// A circuit that leaves by the port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CircuitPlan {
    /// The VPI and VCI on this port, where its backward cells arrive too.
    pub header: Header,
    pub peak: CellRate,
    pub minimum: CellRate,
    pub initial: CellRate,
    pub origin: Origin,
    /// The opposite direction is ABR too, so the backward cells among this one's have been vetted on their way in.
    pub mirrored: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Trusted,
    /// The source is policed.
    Untrusted,
    /// The switch is the source, and holds up to this many cells for it.
    Local {
        buffer: u32,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum AbrAction {
    Configure(AbrPlan),
    Open(QueueId, CircuitPlan),
    Close(QueueId),
    /// The switch is the destination of the circuit that arrives with this header.
    OpenDestination(Header),
    CloseDestination(Header),
    /// The explicit rate of each circuit, indexed by its queue.
    Publish(Vec<CellRate>),
    /// The same for the circuits from this queue on, so that a long table comes in short steps.
    PublishFrom(QueueId, Vec<CellRate>),
    /// The circuit keeps its rate, and the cells that the switch holds as its source.
    Change(QueueId, CircuitPlan),
}

/// What a port has seen of one circuit. Counts are since the last report; rates are the latest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Observation {
    /// The source's cells, forward RM cells included.
    pub cells: u32,
    pub forward_cells: u32,
    pub backward_cells: u32,
    /// The ER that a forward cell arrived with.
    pub requested: CellRate,
    /// The ER that a backward cell arrived with.
    pub returned: CellRate,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct AbrReport {
    /// Indexed by queue.
    pub circuits: Vec<Observation>,
    /// Backward cells that the switch has sent as a destination.
    pub turned_cells: u32,
    /// Cells in the queues of ABR circuits.
    pub backlog: u64,
    /// EPRCA's MACR.
    pub mean_rate: Option<CellRate>,
}
