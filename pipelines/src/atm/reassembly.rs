//! The end of an AAL5 channel. Each has one buffer of its own, so that no channel can take another's memory.

use super::plan::ReassemblyPlan;
use super::police::Policer;
use crate::counters::DropReason;
use crate::packet::{Packet, Pool};
use crate::plan::Target;
use crate::time::Time;
use crate::wire::aal5::{self, PduError};
use crate::wire::cell::{Cell, PAYLOAD_BYTES};

/// A bridged frame may bring its FCS.
const FCS_BYTES: usize = 4;

pub(super) struct Endpoint {
    pub target: Target,
    pub policer: Option<Policer>,
    plan: ReassemblyPlan,
    pdu: Vec<u8>,
    longest_pdu: usize,
    /// The packet was too long, and the rest of its cells go too.
    is_skipping: bool,
    /// When the packet in hand is given up.
    pub expires: Time,
    pub has_timer: bool,
    /// No RDI is sent before this.
    pub quiet_until: Time,
}

/// What became of a cell and of those before it.
pub(super) enum Progress<P> {
    Held,
    Frame { packet: P, cells: u64 },
    Dropped { reason: DropReason, cells: u64 },
}

impl Endpoint {
    fn longest_pdu(plan: &ReassemblyPlan) -> usize {
        let packet = plan.encapsulation.packet_bytes(plan.max_frame as usize) + FCS_BYTES;
        aal5::cells_for(packet) * PAYLOAD_BYTES
    }

    pub fn new(target: Target, plan: &ReassemblyPlan) -> Self {
        let longest_pdu = Self::longest_pdu(plan);
        Self {
            target,
            policer: plan.policer.map(Policer::new),
            plan: plan.clone(),
            pdu: Vec::with_capacity(longest_pdu),
            longest_pdu,
            is_skipping: false,
            expires: 0,
            has_timer: false,
            quiet_until: 0,
        }
    }

    /// The packet in hand goes on under the new settings.
    pub fn change(&mut self, target: Target, plan: &ReassemblyPlan) {
        if plan.policer != self.plan.policer {
            self.policer = plan.policer.map(Policer::new);
        }
        (self.target, self.plan, self.longest_pdu) =
            (target, plan.clone(), Self::longest_pdu(plan));
        crate::reserve_total(&mut self.pdu, self.longest_pdu);
    }

    /// Takes a user cell.
    #[inline]
    pub fn push<L: Pool>(&mut self, now: Time, cell: &Cell, pool: &mut L) -> Progress<L::Packet> {
        self.expires = now + self.plan.timeout;
        if self.is_skipping || self.pdu.len() >= self.longest_pdu {
            let cells = self.abandon() + 1;
            self.is_skipping = !cell.header.ends_packet();
            return Progress::Dropped { reason: DropReason::Aal5TooLong, cells };
        }
        self.pdu.extend_from_slice(&cell.payload);
        if !cell.header.ends_packet() {
            return Progress::Held;
        }
        match (self.frame(pool), self.abandon()) {
            (Ok(packet), cells) => Progress::Frame { packet, cells },
            (Err(reason), cells) => Progress::Dropped { reason, cells },
        }
    }

    /// Forgets the packet in hand, and says how many cells it had.
    pub fn abandon(&mut self) -> u64 {
        let cells = self.pdu.len() / PAYLOAD_BYTES;
        self.pdu.clear();
        self.is_skipping = false;
        cells as u64
    }

    pub fn is_mid_packet(&self) -> bool {
        self.is_skipping || !self.pdu.is_empty()
    }

    fn frame<L: Pool>(&self, pool: &mut L) -> Result<L::Packet, DropReason> {
        let packet = aal5::open(&self.pdu, self.plan.crcs).map_err(|error| match error {
            PduError::Aborted => DropReason::Aal5Aborted,
            PduError::Length => DropReason::Aal5Length,
            PduError::Crc => DropReason::Aal5Crc,
        })?;
        let frame = self.plan.encapsulation.frame(packet, &self.plan.addresses);
        let frame = frame.map_err(|_| DropReason::Encapsulation)?;
        let mut packet = pool.allocate(frame.frame_bytes()).ok_or(DropReason::NoBuffer)?;
        frame.write(packet.bytes_mut());
        // A peer could otherwise smuggle a trunk header past the check of our own Ethernet inputs.
        if crate::wire::trunk::is_present(packet.bytes()) {
            pool.free(packet);
            return Err(DropReason::Untrusted);
        }
        Ok(packet)
    }
}
