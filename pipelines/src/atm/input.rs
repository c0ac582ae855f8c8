//! From a frame to its cells, and from a cell to its outputs.

use super::AtmPort;
use super::circuits::{Branch, Route};
use super::plan::{Framing, PseudowirePlan};
use super::police::Verdict;
use super::reassembly::Progress;
use crate::counters::{DropReason, Ledger};
use crate::outbox::{Outbox, RoutedCell, RoutedFrame};
use crate::packet::{Packet, Pool};
use crate::plan::Target;
use crate::time::{Time, Window};
use crate::wire::cell::{CELL_BYTES, Cell, CellError, Header, PACKED_CELL_BYTES};
use crate::wire::cell_trunk::{self, AHEAD_BYTES, Ahead};
use crate::wire::deadline;
use crate::wire::oam::Flow;
use crate::wire::pseudowire::{Frame, FrameError};
use crate::wire::rm::is_rm;
use crate::wire::trunk;

/// When the burst in hand came, and where its cells go.
pub(super) struct Burst<'a, P> {
    pub now: Time,
    pub arrived: Time,
    pub outbox: &'a mut Outbox<P>,
}

impl<P> Burst<'_, P> {
    /// When a cell with this time ahead of its deadline can count as having come.
    #[inline]
    pub fn window(&self, ahead: u32) -> Window {
        let earliest = deadline::on_time(self.arrived, ahead);
        Window { earliest, latest: self.now + deadline::ahead(ahead) }
    }

    #[inline(always)]
    fn forward(&mut self, mut cell: Cell, ahead: u32, branch: Branch, cells: &mut Ledger) {
        let Target { port, queue } = branch.target;
        cell.header.0 ^= branch.flip;
        match self.outbox.lane(port) {
            Some(lane) => lane.cells.push(RoutedCell { cell, queue, ahead, arrived: self.arrived }),
            None => cells.count_drops(DropReason::NoConnection, 1),
        }
    }
}

impl<P: Packet> AtmPort<P> {
    #[inline]
    pub fn receive(
        &mut self,
        now: Time,
        arrived: Time,
        packets: &mut Vec<P>,
        outbox: &mut Outbox<P>,
        pool: &mut impl Pool<Packet = P>,
    ) {
        let mut burst = Burst { now, arrived, outbox };
        self.last_burst = (now, arrived);
        let cells_before = self.counters.cells.received;
        self.counters.frames.received += packets.len() as u64;
        for packet in packets.drain(..) {
            let bytes = packet.bytes();
            self.counters.rx_bytes += bytes.len() as u64;
            let unpacked = match self.plan.framing {
                Framing::Pseudowire(plan) => self.receive_frame(&plan, bytes, &mut burst, pool),
                Framing::Datagram => self.receive_datagram(bytes, &mut burst, pool),
            };
            match unpacked {
                Ok(()) => self.counters.frames.consumed += 1,
                Err(reason) => self.counters.frames.count_drops(reason, 1),
            }
            pool.free(packet);
        }
        if self.counters.cells.received != cells_before {
            self.note_signal(now);
        }
    }

    #[inline]
    fn receive_frame(
        &mut self,
        plan: &PseudowirePlan,
        bytes: &[u8],
        burst: &mut Burst<P>,
        pool: &mut impl Pool<Packet = P>,
    ) -> Result<(), DropReason> {
        if bytes.len() > plan.max_frame as usize {
            return Err(DropReason::TooLong);
        }
        let (bytes, aheads) = match (trunk::is_present(bytes), self.is_trunk) {
            (false, _) => (bytes, &[][..]),
            (true, true) => cell_trunk::split(bytes).ok_or(DropReason::Malformed)?,
            (true, false) => return Err(DropReason::Untrusted),
        };
        let reason = |error| match error {
            FrameError::NotMpls | FrameError::AssociatedChannel => DropReason::NotCells,
            FrameError::Length => DropReason::CellLength,
        };
        let frame = match Frame::parse(bytes) {
            Err(FrameError::NotMpls) => return self.receive_for_ip(burst.now, bytes),
            parsed => parsed.map_err(reason)?,
        };
        // A NIC may have taken the tag off, so only a different one is refused.
        let other_vlan = frame.vlan.zip(plan.out.vlan).is_some_and(|(seen, ours)| seen != ours);
        if frame.label != plan.in_label || other_vlan {
            return Err(DropReason::UnknownLabel);
        }
        let cells = frame.cells(plan.out.control_word).map_err(reason)?;
        if !aheads.is_empty() && aheads.len() != cells.packed.len() {
            return Err(DropReason::Malformed);
        }
        if plan.is_numbered {
            let missing = self.sequence.accept(burst.now, cells.sequence);
            self.events.frames_missing += u64::from(missing.ok_or(DropReason::OutOfSequence)?);
        }
        self.switch_cells(cells.packed, aheads, burst, pool);
        Ok(())
    }

    fn receive_datagram(
        &mut self,
        bytes: &[u8],
        burst: &mut Burst<P>,
        pool: &mut impl Pool<Packet = P>,
    ) -> Result<(), DropReason> {
        let (bytes, ahead) = match bytes.split_at_checked(CELL_BYTES) {
            Some((cell, ahead)) if self.is_trunk && ahead.len() == AHEAD_BYTES => (cell, ahead),
            _ => (bytes, &[][..]),
        };
        let cell = Cell::from_line(bytes).map_err(|error| match error {
            CellError::Length => DropReason::CellLength,
            CellError::Hec => DropReason::Hec,
        })?;
        self.switch_cells(&[cell.to_packed()], ahead.as_chunks().0, burst, pool);
        Ok(())
    }

    /// Starts every lookup of the frame before finishing any, so that their cache misses overlap.
    #[inline]
    fn switch_cells(
        &mut self,
        packed: &[[u8; PACKED_CELL_BYTES]],
        aheads: &[Ahead],
        burst: &mut Burst<P>,
        pool: &mut impl Pool<Packet = P>,
    ) {
        self.counters.cells.received += packed.len() as u64;
        let mask = if self.plan.is_uni { Header(!0).without_gfc().0 } else { !0 };
        let read = |bytes| {
            let mut cell = Cell::from_packed(bytes);
            cell.header.0 &= mask;
            cell
        };
        let mut positions = std::mem::take(&mut self.positions);
        let locate = |bytes| self.circuits.locate(self.circuits.key(read(bytes).header));
        positions.clear();
        positions.extend(packed.iter().map(locate));
        for (index, (bytes, &position)) in packed.iter().zip(&positions).enumerate() {
            let cell = read(bytes);
            let ahead = aheads.get(index).map_or(0, |&ahead| u32::from_be_bytes(ahead));
            match self.circuits.get_at(position, self.circuits.key(cell.header)) {
                Some(Route::One { port, queue, flip }) if cell.header.is_plain() => {
                    let branch = Branch { target: Target { port, queue }, flip };
                    burst.forward(cell, ahead, branch, &mut self.counters.cells);
                }
                route => self.switch_unusual(read(bytes), ahead, route, burst, pool),
            }
        }
        self.positions = positions;
    }

    /// Every cell but a user cell of a circuit that is switched to one output.
    #[inline(never)]
    fn switch_unusual(
        &mut self,
        mut cell: Cell,
        ahead: u32,
        route: Option<Route>,
        burst: &mut Burst<P>,
        pool: &mut impl Pool<Packet = P>,
    ) {
        if cell.header.circuit() == Header::new(0, 0) {
            self.events.idle_cells += 1;
            self.counters.cells.consumed += 1;
            return;
        }
        if let Some(flow) = Flow::of(cell.header)
            && let Some(outcome) = self.receive_oam(&cell, flow, route, burst)
        {
            match outcome {
                Ok(()) => self.counters.cells.consumed += 1,
                Err(reason) => self.counters.cells.count_drops(reason, 1),
            }
            return;
        }
        let concerns_abr = is_rm(cell.header) || matches!(route, Some(Route::End(_)));
        if concerns_abr && !self.receive_abr(burst.now, burst.window(ahead), &mut cell) {
            return;
        }
        match route.or_else(|| self.circuits.rest()) {
            Some(Route::End(index)) => self.reassemble(index, &cell, ahead, burst, pool),
            Some(route) => self.copy_to_branches(cell, ahead, route, burst),
            None => self.counters.cells.count_drops(DropReason::UnknownCircuit, 1),
        }
    }

    pub(super) fn copy_to_branches(
        &mut self,
        cell: Cell,
        ahead: u32,
        route: Route,
        burst: &mut Burst<P>,
    ) {
        let cells = &mut self.counters.cells;
        match route {
            Route::One { port, queue, flip } => {
                burst.forward(cell, ahead, Branch { target: Target { port, queue }, flip }, cells);
            }
            Route::Many(index) => {
                let Some(branches) = self.circuits.branches.get_mut(index) else { return };
                cells.made += branches.len() as u64 - 1;
                branches.iter().for_each(|&branch| burst.forward(cell, ahead, branch, cells));
            }
            Route::End(_) => cells.consumed += 1,
        }
    }

    fn reassemble(
        &mut self,
        index: u32,
        cell: &Cell,
        ahead: u32,
        burst: &mut Burst<P>,
        pool: &mut impl Pool<Packet = P>,
    ) {
        let counters = &mut self.counters;
        let end = self.circuits.endpoints.get_mut(index);
        // RM cells may stand between the cells of a packet, and are no part of it.
        let Some(end) = end.filter(|_| cell.header.is_user_data()) else {
            counters.cells.consumed += 1;
            return;
        };
        let when = burst.window(ahead);
        if end.policer.as_mut().map(|p| p.judge(cell.header, when)) == Some(Verdict::Drop) {
            counters.cells.count_drops(DropReason::Policed, 1);
            // Without its last cell, the packet would take the next one with it.
            if cell.header.ends_packet() {
                let held = end.abandon();
                self.circuits.cells_held -= held;
                counters.cells.count_drops(DropReason::PartialDiscard, held);
            }
            return;
        }
        self.circuits.cells_held += 1;
        match end.push(burst.now, cell, pool) {
            Progress::Held => {}
            Progress::Dropped { reason, cells } => {
                self.circuits.cells_held -= cells;
                counters.cells.count_drops(reason, cells);
            }
            Progress::Frame { packet, cells } => {
                self.circuits.cells_held -= cells;
                counters.cells.consumed += cells;
                counters.frames.made += 1;
                let (Target { port, queue }, arrived) = (end.target, burst.arrived);
                match burst.outbox.lane(port) {
                    Some(lane) => {
                        lane.frames.push(RoutedFrame { packet, queue, ahead, arrived, mark: 0 })
                    }
                    None => counters.frames.count_drops(DropReason::NoConnection, 1),
                }
            }
        }
        self.next_timer = self.next_timer.min(self.circuits.watch(index));
    }
}
