//! A port that carries Ethernet frames.

use crate::Time;
use crate::classify::{Classifier, Verdicts, flow_of};
use crate::counters::{DropReason, PortCounters};
use crate::feedback::{PartialReport, Report};
use crate::outbox::{Lane, Outbox, RoutedFrame};
use crate::packet::{Packet, Pool, Wire};
use crate::plan::{Action, EthernetPlan, PortPlan, QueueId, QueuePlan, Target};
use crate::schedule::{Arrival, FlowKey, Next, Recount, Scheduler, Statistics, Timing};
use crate::shares::SharesPort;
use crate::wire::control::Advert;
use crate::wire::deadline;
use crate::wire::ip::{self, Ecn};
use crate::wire::trunk::{self, Kind, TrunkHeader};

/// A shorter frame is padded on the wire.
pub const MIN_FRAME: u32 = 60;

/// Control packets that may wait for the line: three from each link of a large network.
pub const CONTROL_PACKETS: u32 = 256;

const HANDED_AT_ONCE: usize = 32;

const NO_HEADER: TrunkHeader = TrunkHeader { kind: Kind::Data, ahead: 0, mark: 0 };

pub struct EthernetPort<P> {
    plan: EthernetPlan,
    is_trunk: bool,
    in_cells: bool,
    classifier: Classifier,
    scheduler: Scheduler<P>,
    verdicts: Verdicts,
    /// On a trunk, one for each packet of the burst in hand.
    headers: Vec<TrunkHeader>,
    /// None until the port has a part in class shares.
    shares: Option<Box<SharesPort<P>>>,
    /// Queues for which the part for shares is to keep room.
    reserved_queues: usize,
    /// The frames on their way into a watched TX ring, each with its size and the end of its transmission.
    handed: Vec<(Timing, u32, Time)>,
    pub(crate) counters: PortCounters,
}

impl EthernetPlan {
    /// What a frame counts, in port rates and contracts alike.
    #[inline]
    pub fn counted(self, length: usize) -> u32 {
        (length as u32).max(MIN_FRAME).wrapping_add(self.overhead)
    }
}

impl<P: Packet> EthernetPort<P> {
    pub fn new(port: &PortPlan, plan: EthernetPlan) -> Self {
        let mut scheduler = Scheduler::new(&port.scheduler);
        scheduler.set_marker(|packet: &mut P, ip_start| {
            ip::mark_congestion(packet.bytes_mut().get_mut(ip_start..).unwrap_or_default());
        });
        Self {
            plan,
            is_trunk: port.trunk,
            in_cells: false,
            classifier: Classifier::default(),
            scheduler,
            verdicts: Verdicts::with_capacity(256),
            headers: Vec::with_capacity(256),
            shares: None,
            reserved_queues: 0,
            handed: Vec::with_capacity(HANDED_AT_ONCE),
            counters: PortCounters::default(),
        }
    }

    #[inline]
    fn counted(&self, length: usize) -> u32 {
        Recount { added: 0, in_cells: self.in_cells }.of(self.plan.counted(length))
    }

    /// Frames whose IP packet lay inside PPPoE or MPLS, where this input does not look.
    pub(crate) fn hidden_ip(&self) -> u64 {
        self.verdicts.hidden_ip
    }

    #[inline(never)]
    pub fn receive(
        &mut self,
        _now: Time,
        arrived: Time,
        burst: &mut Vec<P>,
        outbox: &mut Outbox<P>,
        pool: &mut impl Pool<Packet = P>,
    ) {
        self.counters.frames.received += burst.len() as u64;
        if self.is_trunk {
            self.strip_trunk_headers(burst, pool);
        }
        self.classifier.classify_burst(burst, self.plan.max_frame as usize, &mut self.verdicts);
        self.counters.rx_bytes += self.verdicts.bytes;
        let targets = &self.verdicts.targets;
        // Most bursts go to one port whole, and can then be moved without a branch.
        if !self.is_trunk
            && let Some(&Ok(Target { port, .. })) = targets.first()
            && targets.iter().all(|target| target.is_ok_and(|target| target.port == port))
            && let Some(lane) = outbox.lane(port)
        {
            return lane.frames.extend(burst.drain(..).zip(targets).map(|(packet, target)| {
                let queue = target.unwrap_or_default().queue;
                RoutedFrame { packet, queue, ahead: 0, arrived, mark: 0 }
            }));
        }
        for (index, (packet, routed)) in burst.drain(..).zip(targets).enumerate() {
            match routed.and_then(|target| {
                Ok((outbox.lane(target.port).ok_or(DropReason::NoConnection)?, target.queue))
            }) {
                Ok((lane, queue)) => {
                    let &TrunkHeader { ahead, mark, .. } =
                        self.headers.get(index).unwrap_or(&NO_HEADER);
                    lane.frames.push(RoutedFrame { packet, queue, ahead, arrived, mark });
                }
                Err(reason) => {
                    self.counters.frames.count_drops(reason, 1);
                    pool.free(packet);
                }
            }
        }
    }

    /// Leaves plain frames in the burst, and the header of each in `headers`. A frame may come without one.
    fn strip_trunk_headers(&mut self, burst: &mut Vec<P>, pool: &mut impl Pool<Packet = P>) {
        self.headers.clear();
        let is_not_data = |packet: &mut P| match TrunkHeader::read(packet.bytes()) {
            Some(header @ TrunkHeader { kind: Kind::Data, .. }) => {
                trunk::strip(packet);
                self.counters.rx_bytes += trunk::LENGTH as u64;
                self.headers.push(header);
                false
            }
            _ if trunk::is_present(packet.bytes()) => {
                self.counters.rx_bytes += packet.bytes().len() as u64;
                let advert = Advert::read(packet.bytes()).ok_or(DropReason::Malformed);
                match advert.and_then(|advert| {
                    self.shares.as_mut().map_or(Ok(()), |shares| shares.hear(advert))
                }) {
                    Ok(()) => self.counters.frames.consumed += 1,
                    Err(reason) => self.counters.frames.count_drops(reason, 1),
                }
                true
            }
            _ => {
                self.headers.push(NO_HEADER);
                false
            }
        };
        burst.extract_if(.., is_not_data).for_each(|packet| pool.free(packet));
    }

    #[inline(never)]
    pub fn accept(&mut self, now: Time, lane: &mut Lane<P>, pool: &mut impl Pool<Packet = P>) {
        self.scheduler.prefetch_queues(lane.frames.iter().map(|frame| frame.queue));
        self.scheduler.expect(now, || lane.frames.iter().map(|frame| frame.arrived).min());
        self.scheduler.advance(now);
        if self.shares.is_some() {
            self.accept_under_shares(now, lane, pool);
        } else if self.in_cells || self.scheduler.has_flow_queues() {
            lane.frames.drain(..).for_each(|frame| self.enqueue_any(frame, pool));
        } else {
            for frame in lane.frames.drain(..) {
                self.enqueue::<true>(frame, pool);
            }
        }
        self.count_flow_drops();
    }

    /// Call it after anything that may have made flow queues drop a frame.
    #[inline]
    fn count_flow_drops(&mut self) {
        if self.scheduler.has_flow_queues() {
            self.scheduler.count_flow_drops(&mut self.counters.frames);
        }
    }

    #[inline(never)]
    fn accept_under_shares(
        &mut self,
        now: Time,
        lane: &mut Lane<P>,
        pool: &mut impl Pool<Packet = P>,
    ) {
        let Some(mut shares) = self.shares.take() else { return };
        let header = if self.is_trunk { trunk::LENGTH as u32 } else { 0 };
        for frame in lane.frames.drain(..) {
            let (queue, size) = (frame.queue, self.counted(frame.packet.bytes().len()) + header);
            match shares.admit(now, frame, size) {
                Ok(Some(frame)) => self.enqueue_in_class(frame, &shares, pool),
                Ok(None) => {}
                Err(packet) => {
                    self.scheduler.count_drops(queue, 1);
                    self.counters.frames.count_drops(DropReason::OverShare, 1);
                    pool.free(packet);
                }
            }
        }
        self.shares = Some(shares);
    }

    /// Queues the frames that have waited for their quota long enough, and the control packets to send.
    #[inline(never)]
    fn release_under_shares(&mut self, now: Time, pool: &mut impl Pool<Packet = P>) {
        let Some(mut shares) = self.shares.take() else { return };
        self.scheduler.advance(now);
        while let Some(frame) = shares.release(now) {
            self.enqueue_in_class(frame, &shares, pool);
        }
        while let Some(bytes) = shares.take_control_packet() {
            self.counters.frames.made += 1;
            let Some(mut packet) = pool.allocate(bytes.len()) else {
                self.counters.frames.count_drops(DropReason::NoBuffer, 1);
                continue;
            };
            packet.bytes_mut().copy_from_slice(&bytes);
            let size = self.plan.counted(bytes.len() - trunk::LENGTH);
            let arrival = Arrival { queue: QueueId::OWN, size, arrived: now, ahead: 0 };
            if let Err((packet, reason)) = self.scheduler.enqueue(packet, arrival) {
                self.counters.frames.count_drops(reason, 1);
                pool.free(packet);
            }
        }
        self.shares = Some(shares);
    }

    /// A flow below its quota goes out of turn, within its class's guarantee. Round robin alone would hold a sender that
    /// paces itself, as BBR does, to an equal part, and it would never be seen to want more.
    #[inline]
    fn enqueue_in_class(
        &mut self,
        frame: RoutedFrame<P>,
        shares: &SharesPort<P>,
        pool: &mut impl Pool<Packet = P>,
    ) {
        if shares.was_within_guarantee() {
            self.scheduler.expedite(frame.queue);
        }
        self.enqueue_any(frame, pool);
    }

    #[inline(never)]
    fn enqueue_any(&mut self, frame: RoutedFrame<P>, pool: &mut impl Pool<Packet = P>) {
        self.enqueue::<false>(frame, pool);
    }

    /// A plain port has no flow queues, and counts in bytes.
    #[inline(always)]
    fn enqueue<const IS_PLAIN: bool>(
        &mut self,
        frame: RoutedFrame<P>,
        pool: &mut impl Pool<Packet = P>,
    ) {
        let RoutedFrame { mut packet, queue, ahead, arrived, mark } = frame;
        let length = packet.bytes().len();
        let size = if IS_PLAIN { self.plan.counted(length) } else { self.counted(length) };
        let flow = if IS_PLAIN { None } else { self.flow_key(queue, packet.bytes()) };
        let queued = if length > self.plan.max_frame as usize {
            self.scheduler.count_drops(queue, 1);
            Err((packet, DropReason::TooLong))
        } else if self.is_trunk && !(TrunkHeader { mark, ..NO_HEADER }).push(&mut packet) {
            self.scheduler.count_drops(queue, 1);
            Err((packet, DropReason::NoBuffer))
        } else {
            let arrival = Arrival { queue, size, arrived, ahead };
            match flow {
                None => self.scheduler.enqueue(packet, arrival),
                Some(flow) => self.scheduler.enqueue_by_flow(packet, arrival, flow),
            }
        };
        if let Err((packet, reason)) = queued {
            self.counters.frames.count_drops(reason, 1);
            pool.free(packet);
        }
    }

    /// None unless the queue has flow queues. The frame has no trunk header yet.
    #[inline]
    fn flow_key(&self, queue: QueueId, frame: &[u8]) -> Option<FlowKey> {
        let (hash, ip_start) = flow_of(frame, self.scheduler.flow_headers(queue)?);
        let ecn = ip_start.map_or(Ecn::NotCapable, |start| Ecn::of(&frame[start..]));
        let header = if self.is_trunk { trunk::LENGTH } else { 0 };
        Some(FlowKey { hash, ecn, ip_start: (header + ip_start.unwrap_or(0)) as u8 })
    }

    #[inline]
    pub fn transmit(
        &mut self,
        now: Time,
        budget: usize,
        pool: &mut impl Pool<Packet = P>,
        wire: &mut impl Wire<P>,
    ) -> usize {
        if self
            .shares
            .as_ref()
            .and_then(|shares| shares.next_wake())
            .is_some_and(|wake| wake <= now)
        {
            self.release_under_shares(now, pool);
        }
        if self.scheduler.queued() == 0 {
            return 0;
        }
        self.scheduler.advance(now);
        let sent = match self.scheduler.watches_tx_ring() {
            true => self.fill_tx_ring(now, budget, pool, wire),
            false => self.send::<true>(now, budget, pool, wire),
        };
        self.count_flow_drops();
        sent
    }

    #[inline(never)]
    fn fill_tx_ring(
        &mut self,
        now: Time,
        budget: usize,
        pool: &mut impl Pool<Packet = P>,
        wire: &mut impl Wire<P>,
    ) -> usize {
        let mut sent = 0;
        loop {
            let most = self.scheduler.tx_ring_room().min(budget - sent).min(HANDED_AT_ONCE);
            if most == 0 {
                return sent;
            }
            let count = self.send::<false>(now, most, pool, wire);
            for (timing, size, end) in self.handed.drain(..) {
                self.scheduler.hand_over_item(timing);
                self.scheduler.hand_over_frame(now, size.into(), end);
            }
            sent += count;
            if count < most {
                return sent;
            }
        }
    }

    /// Unless `MEASURES`, what it sends is noted in `handed`.
    #[inline(always)]
    fn send<const MEASURES: bool>(
        &mut self,
        now: Time,
        budget: usize,
        pool: &mut impl Pool<Packet = P>,
        wire: &mut impl Wire<P>,
    ) -> usize {
        let (mut sent, mut bytes) = (0, 0);
        let is_trunk = self.is_trunk;
        self.scheduler.dequeue_timed::<MEASURES>(
            budget,
            is_trunk,
            #[inline(always)]
            |next, timing| match next {
                Next::Send(mut departure) => {
                    if is_trunk {
                        let left = departure.end.max(now);
                        let ahead = deadline::field(left, departure.deadline, timing.due);
                        trunk::set_ahead(departure.item.bytes_mut(), ahead);
                        bytes += trunk::LENGTH as u64;
                    }
                    if !MEASURES {
                        self.handed.push((timing, departure.size, departure.end));
                    }
                    sent += 1;
                    bytes += u64::from(departure.size);
                    departure.item.prefetch();
                    wire.send(departure.item, departure.start, departure.end);
                }
                Next::Discard(packet) => {
                    self.counters.frames.count_drops(DropReason::Disconnected, 1);
                    pool.free(packet);
                }
            },
        );
        self.counters.frames.sent += sent as u64;
        self.counters.tx_bytes += bytes;
        sent
    }

    pub(crate) fn tx_ring_holds(&mut self, now: Time, frames: usize) {
        self.scheduler.tx_ring_holds(now, frames);
    }

    #[inline]
    pub fn next_wake(&self) -> Option<Time> {
        let held = self.shares.as_ref().and_then(|shares| shares.next_wake());
        self.scheduler.next_wake().into_iter().chain(held).min()
    }

    pub fn apply(&mut self, now: Time, action: Action) {
        match action {
            Action::Reserve { connections, guaranteed_items } => {
                self.classifier.reserve(connections);
                self.scheduler.reserve(connections + 1, guaranteed_items);
                self.reserved_queues = connections + 1;
            }
            Action::OpenQueue(id, plan) => {
                self.scheduler.open(id, &plan);
                if let Some(shares) = &mut self.shares {
                    shares.add_queue(id);
                }
            }
            Action::CloseQueue(id) => {
                self.scheduler.advance(now);
                self.scheduler.close(id);
            }
            Action::AddRoute(route) => self.classifier.add(&route),
            Action::RemoveRoute(route) => self.classifier.remove(&route),
            Action::Atm(_) | Action::Abr(_) => {}
            Action::SetFraming(plan) => {
                (self.classifier.look_inside, self.in_cells) = (plan.look_inside, plan.in_cells);
            }
            Action::SetRate(rate) => self.scheduler.set_rate(rate),
            Action::Scheduler(action) => self.scheduler.apply(now, action),
            Action::Shares(action) => {
                let mut shares = self.shares.take().unwrap_or_else(|| self.join_shares());
                shares.apply(now, action, &mut self.counters.frames);
                self.shares = Some(shares);
            }
        }
        self.count_flow_drops();
    }

    fn join_shares(&mut self) -> Box<SharesPort<P>> {
        if self.is_trunk {
            // Control packets are no longer than the port's frames, for which the bounds allow.
            let largest = self.plan.counted(self.plan.max_frame as usize);
            self.scheduler.open(QueueId::OWN, &QueuePlan::best_effort(CONTROL_PACKETS, largest));
        }
        self.scheduler.allow_expediting();
        let mut shares = Box::<SharesPort<P>>::default();
        shares.reserve(self.reserved_queues);
        shares.add_queue(QueueId(self.scheduler.queue_count() as u32));
        shares
    }

    pub fn report(&mut self, now: Time) -> Option<Report> {
        self.shares
            .as_mut()?
            .report(now, |queue| self.scheduler.depth(queue).into())
            .map(Report::Shares)
    }

    pub(crate) fn report_step(&mut self, now: Time, report: &mut PartialReport) -> bool {
        let queued = |queue| self.scheduler.depth(queue).into();
        self.shares.as_mut().is_none_or(|shares| shares.report_step(now, report, queued))
    }

    pub(crate) fn is_settled(&mut self, now: Time) -> bool {
        let is_settled = self.scheduler.is_settled(now);
        self.count_flow_drops();
        is_settled
    }

    pub fn statistics(&self) -> &dyn Statistics {
        &self.scheduler
    }

    pub fn queued(&self) -> (u64, u64) {
        (self.scheduler.queued() + self.shares.as_ref().map_or(0, |shares| shares.held_frames()), 0)
    }
}
