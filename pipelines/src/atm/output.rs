//! Cells and frames into the scheduler, and cells out of it.

use super::AtmPort;
use super::outlet::{Outlet, Refusal};
use super::plan::OutletPlan;
use crate::counters::DropReason;
use crate::hot::prefetch;
use crate::outbox::{Lane, RoutedCell, RoutedFrame};
use crate::packet::{Packet, Pool, Wire};
use crate::plan::QueueId;
use crate::schedule::{Arrival, Next, Statistics};
use crate::time::{Time, Window};
use crate::wire::aal5;
use crate::wire::cell::{CELL_BYTES, Cell, Header, PAYLOAD_BYTES};
use crate::wire::deadline;

/// How many cells ahead a queue is fetched.
const PREFETCH: usize = 16;

impl<P: Packet> AtmPort<P> {
    pub(super) fn set_outlet(&mut self, id: QueueId, plan: &OutletPlan) {
        if self.outlets.len() <= id.index() {
            self.outlets.resize_with(id.index() + 1, || None);
        }
        if let Some(segmentation) = plan.segmentation {
            let packet = segmentation.encapsulation.packet_bytes(segmentation.max_frame as usize);
            self.pdu.clear();
            self.pdu.reserve(aal5::cells_for(packet) * PAYLOAD_BYTES);
        }
        match &mut self.outlets[id.index()] {
            slot if *plan == OutletPlan::default() => *slot = None,
            Some(outlet) => outlet.change(plan),
            slot => *slot = Some(Box::new(Outlet::new(plan))),
        }
    }

    #[inline]
    pub fn accept(&mut self, now: Time, lane: &mut Lane<P>, pool: &mut impl Pool<Packet = P>) {
        let cells = lane.cells.iter().map(|cell| cell.arrived);
        self.scheduler.expect(now, || cells.chain(lane.frames.iter().map(|it| it.arrived)).min());
        if self.abr.is_some() {
            self.forward_abr(now, lane);
        }
        self.scheduler.prefetch_queues(lane.cells.iter().take(PREFETCH).map(|cell| cell.queue));
        self.scheduler.advance(now);
        for (index, routed) in lane.cells.iter().enumerate() {
            if let Some(later) = lane.cells.get(index + PREFETCH) {
                self.scheduler.prefetch_queues(std::iter::once(later.queue));
                self.outlets.get(later.queue.index()).inspect(|slot| prefetch(*slot));
            }
            let sooner = lane.cells.get(index + PREFETCH / 2);
            if let Some(Some(outlet)) = sooner.and_then(|cell| self.outlets.get(cell.queue.index()))
            {
                outlet.prefetch();
            }
            match self.outlets.get(routed.queue.index()) {
                Some(Some(_)) => self.pass_outlet(routed),
                _ => self.enqueue(routed),
            }
        }
        lane.cells.clear();
        for frame in lane.frames.drain(..) {
            match self.segment(&frame) {
                Ok(()) => self.counters.frames.consumed += 1,
                Err(reason) => {
                    self.counters.frames.count_drops(reason, 1);
                    let cells = aal5::cells_for(frame.packet.bytes().len());
                    self.scheduler.count_drops(frame.queue, cells as u64);
                }
            }
            pool.free(frame.packet);
        }
    }

    /// Queues a cell that this port made, as best effort.
    pub(super) fn send_own(&mut self, now: Time, cell: Cell) {
        self.counters.cells.made += 1;
        self.scheduler.advance(now);
        self.enqueue(&RoutedCell { cell, queue: QueueId::OWN, ahead: 0, arrived: now });
    }

    #[inline(always)]
    pub(super) fn enqueue(&mut self, routed: &RoutedCell) {
        self.enqueue_as(routed.cell.header, routed);
    }

    #[inline(always)]
    fn enqueue_as(&mut self, header: Header, routed: &RoutedCell) {
        let &RoutedCell { queue, ahead, arrived, .. } = routed;
        let cell = self.store.put(header, &routed.cell.payload);
        let arrival = Arrival { queue, size: CELL_BYTES as u32, arrived, ahead };
        if let Err((cell, reason)) = self.scheduler.enqueue(cell, arrival) {
            self.store.take(cell);
            self.counters.cells.count_drops(reason, 1);
        }
    }

    fn lack_of_room(&self, queue: QueueId) -> DropReason {
        match self.scheduler.queue(queue).and_then(|queue| queue.promise) {
            Some(_) => DropReason::OverContract,
            None => DropReason::QueueFull,
        }
    }

    #[inline(never)]
    fn pass_outlet(&mut self, routed: &RoutedCell) {
        let Some(Some(outlet)) = self.outlets.get_mut(routed.queue.index()) else { return };
        let fill = outlet.fill(&self.scheduler, routed.queue, self.is_fifo);
        let when = Window {
            earliest: deadline::on_time(routed.arrived, routed.ahead),
            latest: self.scheduler.latest_arrival(routed.queue, routed.arrived, routed.ahead),
        };
        let by_packets = outlet.goes_by_packets() && routed.cell.header.is_user_data();
        let reason = match outlet.admit(routed.cell.header, when, fill, &mut self.events) {
            Ok(header) => {
                self.scheduler.take_whole_packet(by_packets);
                self.enqueue_as(header, routed);
                return self.scheduler.take_whole_packet(false);
            }
            Err(Refusal::NoRoom) => self.lack_of_room(routed.queue),
            Err(Refusal::Because(reason)) => reason,
        };
        self.counters.cells.count_drops(reason, 1);
        self.scheduler.count_drops(routed.queue, 1);
    }

    /// Queues all of a frame's cells, or none.
    fn segment(&mut self, frame: &RoutedFrame<P>) -> Result<(), DropReason> {
        let &RoutedFrame { queue, ahead, arrived, .. } = frame;
        let outlet = self.outlets.get(queue.index()).and_then(Option::as_deref);
        let outlet = outlet.ok_or(DropReason::Disconnected)?;
        let plan = outlet.segmentation.ok_or(DropReason::Disconnected)?;
        let fill = outlet.fill(&self.scheduler, queue, self.is_fifo);
        let bytes = frame.packet.bytes();
        if bytes.len() > plan.max_frame as usize {
            return Err(DropReason::TooLong);
        }
        if outlet.refuses_new_packets(fill) {
            return Err(DropReason::EarlyDiscard);
        }
        plan.encapsulation.wrap(bytes, &mut self.pdu).map_err(|_| DropReason::Encapsulation)?;
        let cells = aal5::cells_for(self.pdu.len());
        let source_room = self.abr.as_ref().and_then(|abr| abr.source_room(queue));
        if cells > source_room.unwrap_or(fill.room) as usize {
            return Err(self.lack_of_room(queue));
        }
        aal5::seal(&mut self.pdu).map_err(|_| DropReason::Encapsulation)?;
        self.counters.cells.made += cells as u64;
        if let Some(abr) = self.abr.as_mut().filter(|_| source_room.is_some()) {
            aal5::segment(&self.pdu, plan.circuit).for_each(|cell| abr.hold(queue, cell, arrived));
            return Ok(());
        }
        let (pdu, marking) = (std::mem::take(&mut self.pdu), outlet.marking);
        self.scheduler.take_whole_packet(true);
        for (cell, depth) in aal5::segment(&pdu, plan.circuit).zip(fill.depth..) {
            let header = marking.apply(cell.header, depth, &mut self.events);
            self.enqueue_as(header, &RoutedCell { cell, queue, ahead, arrived });
        }
        self.scheduler.take_whole_packet(false);
        self.pdu = pdu;
        Ok(())
    }

    #[inline]
    pub fn transmit(
        &mut self,
        now: Time,
        budget: usize,
        pool: &mut impl Pool<Packet = P>,
        wire: &mut impl Wire<P>,
    ) -> usize {
        if self.abr_wake().is_some_and(|wake| wake <= now) {
            self.release_abr(now);
        }
        let mut sent = 0;
        if self.scheduler.queued() > 0 {
            self.scheduler.advance(now);
            while self.may_send(sent, budget) && self.fill_frame(pool) {
                self.send_frame(now, wire);
                sent += 1;
            }
        }
        if self.packer.due() <= now && self.may_send(sent, budget) {
            self.send_frame(now, wire);
            sent += 1;
        }
        while self.ip.as_ref().is_some_and(|ip| ip.next_wake() <= now)
            && self.may_send(sent, budget)
        {
            sent += usize::from(self.send_for_ip(now, pool, wire));
        }
        sent
    }

    #[inline]
    fn may_send(&self, sent: usize, budget: usize) -> bool {
        sent < budget && self.scheduler.tx_ring_room() > 0
    }

    pub(crate) fn tx_ring_holds(&mut self, now: Time, frames: usize) {
        self.scheduler.tx_ring_holds(now, frames);
    }

    /// Packs the cells whose time has come. True if that fills the frame.
    #[inline]
    fn fill_frame(&mut self, pool: &mut impl Pool<Packet = P>) -> bool {
        let is_trunk = self.is_trunk;
        self.scheduler.dequeue_timed::<false>(
            self.packer.room(),
            is_trunk,
            #[inline(always)]
            |next, timing| match next {
                Next::Send(departure) => {
                    self.store.prefetch(&departure.item);
                    if is_trunk {
                        self.packer.push_deadline(departure.deadline);
                    }
                    self.packer.take(departure.item, timing, departure.start, departure.end);
                }
                Next::Discard(item) => {
                    self.store.take(item);
                    self.counters.cells.count_drops(DropReason::Disconnected, 1);
                }
            },
        );
        let lost = self.packer.pack(&mut self.store, pool, self.scheduler.device_lag());
        self.counters.cells.count_drops(DropReason::NoBuffer, lost);
        self.packer.is_full()
    }

    fn send_frame(&mut self, now: Time, wire: &mut impl Wire<P>) {
        let counters = &mut self.counters;
        counters.cells.sent += self.packer.cells();
        let bytes = self.packer.cells() * CELL_BYTES as u64;
        counters.tx_bytes += bytes;
        counters.frames.made += 1;
        counters.frames.sent += 1;
        // A cell's time in the switch ends with the frame that carries it.
        if !self.scheduler.watches_tx_ring() {
            return self
                .packer
                .send(now, wire, |timing, left| self.scheduler.measure(timing, left));
        }
        let mut end = now;
        self.packer.send(now, wire, |timing, left| {
            self.scheduler.hand_over_item(timing);
            end = left;
        });
        self.scheduler.hand_over_frame(now, bytes, end);
    }
}
