//! A flow's two hosts: what their end systems send becomes frames, and the other way round.

use super::end_system::{Arrival, End, EndSystems, Outgoing, Outlet};
use super::frames::{self, Datagram, Stamp};
use super::layout::{FlowLayout, Place};
use super::meter::FlowMeter;
use super::switches::LABEL;
use ratewire_hosts::source::PacketSize;
use ratewire_pipelines::packet::{Pool, VecPacket, VecPool};
use ratewire_pipelines::time::Time;
use ratewire_pipelines::wire::cell::{Cell, PACKED_CELL_BYTES, pti};
use ratewire_pipelines::wire::pseudowire::{Encapsulation, Frame};
use std::sync::LazyLock;

static CELL_HEADER: LazyLock<Vec<u8>> = LazyLock::new(|| Encapsulation::new(LABEL).header(0));

pub(super) struct Hosts {
    pub end_systems: Box<dyn EndSystems>,
    pub meter: FlowMeter,
    flow: usize,
    source: Place,
    destination: Place,
    overhead: u32,
}

/// What a switch has sent to a host.
pub(super) enum Delivery<'a> {
    Datagram(Datagram<'a>, u32),
    Cell(Cell),
}

impl<'a> Delivery<'a> {
    /// The flow, and what came for it. None for what no host sent, such as a switch's alarms.
    #[inline]
    pub fn read(frame: &'a [u8], atm: bool) -> Option<(usize, Self)> {
        if !atm {
            let datagram = Datagram::read(frame)?;
            return Some((datagram.flow, Self::Datagram(datagram, frame.len() as u32)));
        }
        let cell = Frame::parse(frame).ok()?.cells(true).ok()?.iter().next()?;
        let is_ours = cell.header.is_user_data() || cell.header.pti() == pti::RESOURCE_MANAGEMENT;
        frames::flow_of(&cell).filter(|_| is_ours).map(|flow| (flow, Self::Cell(cell)))
    }

    #[inline]
    pub fn arrival(&self) -> Arrival<'_> {
        match self {
            Self::Datagram(datagram, length) => {
                Arrival::Datagram { payload: datagram.payload, length: *length }
            }
            Self::Cell(cell) => Arrival::Cell(cell),
        }
    }
}

impl Hosts {
    pub fn new(
        flow: usize,
        layout: &FlowLayout,
        end_systems: Box<dyn EndSystems>,
        meter: FlowMeter,
    ) -> Self {
        let &FlowLayout { source, destination, overhead, .. } = layout;
        Self { end_systems, meter, flow, source, destination, overhead }
    }

    #[inline]
    pub fn end_at(&self, switch: usize) -> End {
        if switch == self.source.switch { End::Source } else { End::Destination }
    }

    /// Counts what has reached the destination, and gives its stamp.
    #[inline]
    pub fn measure(&mut self, now: Time, delivery: &Delivery) -> Option<Stamp> {
        let (size, stamp) = match delivery {
            Delivery::Datagram(datagram, length) => {
                (PacketSize::frame(*length, self.overhead), Some(datagram.stamp))
            }
            Delivery::Cell(cell) => (
                PacketSize::CELL,
                Stamp::read(&cell.payload).filter(|_| cell.header.is_user_data()),
            ),
        };
        self.meter.deliver(now, size.counted, stamp);
        stamp
    }

    /// The port by which `outgoing` enters the network.
    #[inline]
    pub fn entry(&self, outgoing: &Outgoing) -> Place {
        let (Outgoing::Datagram { from, .. } | Outgoing::Cell { from, .. }) = *outgoing;
        self.place(from)
    }

    #[inline]
    pub fn place(&self, end: End) -> Place {
        if end == End::Source { self.source } else { self.destination }
    }

    #[inline]
    pub fn frame(
        &mut self,
        now: Time,
        outgoing: &Outgoing,
        outlet: &Outlet,
        pool: &mut VecPool,
    ) -> Option<VecPacket> {
        match *outgoing {
            Outgoing::Datagram { from, ref payload, length } => {
                let is_data = from == End::Source;
                self.meter.sent += u64::from(is_data);
                let stamp = if is_data { self.meter.stamp(now) } else { Stamp::default() };
                let payload = &outlet.bytes[payload.clone()];
                let datagram = Datagram { flow: self.flow, from, stamp, payload };
                let mut packet = pool.allocate(datagram.least_length().max(length as usize))?;
                datagram.write(&mut packet.0);
                Some(packet)
            }
            Outgoing::Cell { from, mut cell } => {
                self.meter.sent += u64::from(from == End::Source);
                cell.header = cell.header.on_circuit(frames::circuit(self.flow));
                if from == End::Source && cell.header.is_user_data() {
                    self.meter.stamp(now).write(&mut cell.payload);
                }
                let mut packet = pool.allocate(CELL_HEADER.len() + PACKED_CELL_BYTES)?;
                let (header, body) = packet.0.split_at_mut(CELL_HEADER.len());
                header.copy_from_slice(&CELL_HEADER);
                body.copy_from_slice(&cell.to_packed());
                Some(packet)
            }
        }
    }
}
