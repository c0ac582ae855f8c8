//! Admission at one output port: bandwidth, delay and buffers. docs/guarantees.md derives the tests.

mod advice;
mod bottlenecks;
mod buffers;
mod copies;
mod curve;
mod demand;
mod grant;
mod groups;
mod hrr;
mod line;
mod period;
mod rcsp;
mod refusal;
mod service;
mod slow_link;
mod stop_and_go;
mod through_groups;

pub(crate) use buffers::{BestEffortNeeds, Reservation};
pub use copies::{rcsp_copies, stop_and_go_copies};
pub(crate) use demand::Demand;
pub use grant::{Grant, Promise};
pub use groups::Group;
pub use line::Margin;
pub(crate) use line::has_stamps;
pub use refusal::{Advice, Refusal, Shortfall, Test};
pub(crate) use service::look_inside;

use bottlenecks::{Bottlenecks, Slacks};
use buffers::Buffers;
use demand::Contract;
use grant::Offer;
use groups::Groups;
use hrr::Hrr;
use line::Line;
use ratewire_config::{
    DpdkConfig, Duration, PortConfig, Rate, SchedulerConfig, SchedulerKind, Size,
};
use ratewire_pipelines::Time;
use ratewire_pipelines::plan::{Discipline, SchedulerPlan};
use ratewire_pipelines::schedule::{HostPlan, QueueTerms, Room};
use ratewire_pipelines::time::FineTime;
use rcsp::Rcsp;
use slow_link::Capacity;
use std::ops::RangeInclusive;
use std::sync::OnceLock;
use stop_and_go::StopAndGo;

#[derive(Clone, Debug)]
enum Tests {
    None,
    Rcsp(Rcsp),
    StopAndGo(StopAndGo),
    Hrr(Hrr),
}

impl Tests {
    fn add(&mut self, offer: &Offer) {
        match self {
            Self::None => {}
            Self::Rcsp(rcsp) => rcsp.add(offer),
            Self::StopAndGo(port) => port.add(offer),
            Self::Hrr(hrr) => hrr.add(offer),
        }
    }
}

/// All that one output port has granted.
#[derive(Clone, Debug)]
pub(crate) struct Book {
    line: Line,
    kind: SchedulerKind,
    tests: Tests,
    buffers: Buffers,
    guaranteed_rate: u64,
    floors: u64,
    /// The rate that the port keeps for best effort.
    kept: u64,
    /// The bytes that all guaranteed connections can release at once.
    bursts: u64,
    groups: Groups,
    bottlenecks: Bottlenecks,
    slacks: OnceLock<Slacks>,
    /// `line`, at the rate that promises can count on over today's link.
    link_line: Line,
    /// For each level, the part of its worst case that depends on today's connections.
    queueing: OnceLock<Vec<Time>>,
    link_speed: Option<Rate>,
    /// Present while the link is slower than the port.
    capacity: Option<Capacity>,
    /// As `queueing`, on that link.
    slow_queueing: OnceLock<Vec<Option<Time>>>,
}

/// The last number in `range` that `holds`, if it holds for the first and from some point on fails.
fn last_that(range: RangeInclusive<u64>, holds: impl Fn(u64) -> bool) -> Option<u64> {
    let (mut known, mut most) = range.into_inner();
    if known > most || !holds(known) {
        return None;
    }
    while known < most {
        let middle = known + (most - known).div_ceil(2);
        if holds(middle) { known = middle } else { most = middle - 1 }
    }
    Some(known)
}

/// The data plane adds an item's size to a quantum in 32 bits.
fn frame_quantum(bytes: u128) -> Result<u32, Shortfall> {
    let quantum = i32::try_from(bytes).map(i32::cast_unsigned);
    quantum.map_err(|_| Shortfall::BeyondLimit("it needs more than 2 GB in one frame"))
}

impl Book {
    pub fn new(
        port: &PortConfig,
        dpdk: &DpdkConfig,
        needs: BestEffortNeeds,
    ) -> Result<Self, String> {
        Self::after(None, port, dpdk, needs)
    }

    /// Groups that the book `before` has too keep their ids.
    fn after(
        before: Option<&Self>,
        port: &PortConfig,
        dpdk: &DpdkConfig,
        needs: BestEffortNeeds,
    ) -> Result<Self, String> {
        let line = Line::of(port, dpdk);
        let tests = match &port.scheduler {
            SchedulerConfig::Rcsp { levels } => Tests::Rcsp(Rcsp::new(line, levels)),
            SchedulerConfig::StopAndGo { levels } => Tests::StopAndGo(StopAndGo::new(line, levels)),
            SchedulerConfig::Hrr { levels, .. } => {
                Tests::Hrr(Hrr::new(line, port.hrr_slot(), levels)?)
            }
            SchedulerConfig::Rounds { round } => Tests::Hrr(Hrr::rounds(line, *round)),
            SchedulerConfig::RoundRobin | SchedulerConfig::Fifo => Tests::None,
        };
        let buffers = Buffers::new(line, port.buffer, needs, !matches!(tests, Tests::None));
        let kind = port.scheduler.kind();
        Ok(Self {
            line,
            kind,
            tests,
            buffers,
            guaranteed_rate: 0,
            floors: 0,
            kept: port.best_effort.unwrap_or_default().0,
            bursts: 0,
            groups: Groups::new(port, &line, before.map(|it| &it.groups)).map_err(|it| it.cause)?,
            bottlenecks: Bottlenecks::default(),
            slacks: OnceLock::new(),
            link_line: line,
            queueing: OnceLock::new(),
            link_speed: None,
            capacity: None,
            slow_queueing: OnceLock::new(),
        })
    }

    /// An empty book for the port's new settings. The pool cannot change, so the buffers stay as they are.
    pub fn for_settings(&self, port: &PortConfig, dpdk: &DpdkConfig) -> Result<Self, String> {
        let empty = Self::after(Some(self), port, dpdk, BestEffortNeeds::default())?;
        let mut book = Self { buffers: self.buffers.clone(), ..empty };
        book.buffers.line = book.line;
        book.set_link_speed(port, self.link_speed);
        Ok(book)
    }

    pub fn host(&self) -> HostPlan {
        HostPlan { allowance: self.line.margin_parts.host(), is_paced: !self.line.is_virtual }
    }

    /// None on a port that guarantees nothing.
    pub fn room(&self) -> Option<Room> {
        (self.level_count() > 0).then(|| self.buffers.room())
    }

    pub fn plan(&self) -> SchedulerPlan {
        let discipline = match &self.tests {
            Tests::Rcsp(rcsp) => Discipline::Rcsp { levels: rcsp.level_count() },
            Tests::StopAndGo(port) => {
                Discipline::StopAndGo { frames: port.frames().map(FineTime::from_ns).collect() }
            }
            Tests::Hrr(hrr) => Discipline::Hrr { frames: hrr.frames().collect() },
            Tests::None if self.kind == SchedulerKind::Fifo => Discipline::Fifo,
            Tests::None => Discipline::RoundRobin,
        };
        SchedulerPlan {
            rate: self.line.rate.0,
            extra_bytes: self.line.extra as u32,
            catch_up: self.line.catch_up,
            best_effort_limit: self.buffers.best_effort,
            discipline,
        }
    }

    fn level_count(&self) -> usize {
        match &self.tests {
            Tests::None => 0,
            Tests::Rcsp(rcsp) => rcsp.level_count(),
            Tests::StopAndGo(port) => port.frames().len(),
            Tests::Hrr(hrr) => hrr.frames().len(),
        }
    }

    /// What the port would grant now. Nothing is reserved.
    pub fn test(&self, demand: &Demand) -> Result<Grant, Shortfall> {
        if !demand.is_guaranteed() {
            if demand.floor.0 > 0 {
                self.leaves_floors(demand.floor)?;
            }
            let buffer = self.buffers.size_best_effort(demand.packet, demand.buffer)?;
            return Ok(Grant {
                buffer,
                promise: None,
                largest: demand.largest,
                floor: demand.floor,
                terms: QueueTerms::default(),
                reservation: Reservation::default(),
                service: self.service(demand, None),
            });
        }
        let contract = self.contract(demand)?;
        // A level that is too slow says less than one that is full.
        let rank = |shortfall: &Shortfall| match shortfall {
            Shortfall::OwnDelay { least, .. } => least.0,
            _ => 0,
        };
        let mut shortfalls = Vec::new();
        for level in self.levels_for(demand, contract.as_ref())? {
            match self.offer(demand, contract.as_ref(), level) {
                Ok(grant) => return Ok(grant),
                Err(shortfall) => shortfalls.push(shortfall),
            }
        }
        Err(shortfalls.into_iter().min_by_key(rank).unwrap_or(Shortfall::BestEffortOnly(self.kind)))
    }

    fn contract(&self, demand: &Demand) -> Result<Option<Contract>, Shortfall> {
        if demand.hrr.is_some() && self.kind != SchedulerKind::Hrr {
            return Err(Shortfall::NotHrr(self.kind));
        }
        demand
            .traffic
            .as_ref()
            .map(|traffic| Contract::new(traffic, demand.largest, &self.line))
            .transpose()
    }

    /// The levels to try, best first. Under priority that is the slowest, which harms others least.
    fn levels_for(
        &self,
        demand: &Demand,
        contract: Option<&Contract>,
    ) -> Result<Vec<usize>, Shortfall> {
        let levels = self.level_count();
        match (demand.hrr.map(|share| share.level).or(demand.level), &self.tests, contract) {
            (_, Tests::None, _) => Err(Shortfall::BestEffortOnly(self.kind)),
            (Some(asked), ..) if (1..=levels).contains(&asked) => Ok(vec![asked - 1]),
            (Some(asked), ..) => Err(Shortfall::NoLevel { asked, levels }),
            (None, Tests::Hrr(hrr), Some(contract)) => {
                Ok(hrr.levels_for(contract.envelope.sustained().rate))
            }
            (None, ..) => Ok((0..levels).rev().collect()),
        }
    }

    fn offer(
        &self,
        demand: &Demand,
        contract: Option<&Contract>,
        level: usize,
    ) -> Result<Grant, Shortfall> {
        let place = |demand: &Demand| match (&self.tests, contract) {
            (Tests::Rcsp(rcsp), Some(contract)) => rcsp.offer(demand, contract, level),
            (Tests::StopAndGo(port), Some(contract)) => port.offer(demand, contract, level),
            (Tests::Hrr(hrr), _) => hrr.offer(demand, contract, level),
            _ => Err(Shortfall::BestEffortOnly(self.kind)),
        };
        let mut offer = place(demand)?;
        let segmentation = offer.contract.envelope.time_for(demand.packet).0;
        if let Some(asked) = demand.delay.filter(|_| segmentation > 0) {
            // Some disciplines promise all the time that they are given.
            let left = Duration(asked.0.saturating_sub(segmentation));
            offer = place(&Demand { delay: Some(left), ..demand.clone() }).unwrap_or(offer);
        }
        if self.floors > 0 {
            self.leaves_floors(offer.line_rate)?;
        }
        let left = Rate(self.line.rate.0.saturating_sub(self.guaranteed_rate + self.kept));
        if self.kept > 0 && offer.line_rate > left {
            return Err(Shortfall::Kept { needs: offer.line_rate, left, kept: Rate(self.kept) });
        }
        let at_port = offer.promise.saturating_add(segmentation);
        demand.accept(at_port)?;
        self.test_on_link(&offer)?;
        offer.passage = self.passage(demand, &offer, segmentation);
        self.test_at_ceilings(&offer, segmentation)?;
        let delay = offer.whole_promise().saturating_add(segmentation);
        let jitter = if offer.deadline > 0 { offer.deadline } else { offer.promise };
        // Unless told, take the switch before to promise as this one does.
        let upstream = demand
            .upstream_jitter
            .map_or(if offer.jitter_control { jitter } else { 0 }, |time| time.0);
        let residence = Duration(at_port.saturating_add(upstream));
        let backlog = offer.contract.envelope.bytes_in(residence).0.max(offer.least_backlog);
        let backlog_items = backlog / offer.contract.per_item;
        // Stop-and-Go waits out the frame of the switch before, whatever it is told.
        let bunching =
            upstream.max(if offer.least_backlog > 0 && offer.jitter_control { jitter } else { 0 });
        let joint = offer.joint_bytes(bunching.saturating_add(segmentation), &self.line);
        let (buffer, reservation) =
            self.buffers.size(backlog_items, joint, demand.buffer, offer.rate)?;
        let terms = QueueTerms {
            segmentation,
            upstream_jitter: demand.upstream_jitter.map_or(0, |time| time.0),
            has_stamps: demand.has_stamps,
            shares_room: demand.buffer.is_none(),
        };
        let slots = match &self.tests {
            Tests::Hrr(hrr) if self.kind == SchedulerKind::Hrr => Some(hrr.slots_of(offer.quantum)),
            _ => None,
        };
        let (largest, service) = (offer.contract.largest, self.service(demand, Some(&offer)));
        let promise = Promise {
            level: level + 1,
            delay: Duration(delay),
            jitter: Duration(offer.passage.map_or(jitter.saturating_add(segmentation), |_| delay)),
            segmentation: Duration(segmentation),
            rate: offer.rate,
            slots,
            backlog: Size(backlog),
            backlog_items,
            offer,
        };
        Ok(Grant {
            buffer,
            promise: Some(promise),
            largest,
            floor: Rate(0),
            terms,
            reservation,
            service,
        })
    }

    fn leaves_floors(&self, needs: Rate) -> Result<(), Shortfall> {
        let left = Rate(self.line.rate.0.saturating_sub(self.guaranteed_rate + self.floors));
        if needs > left { Err(Shortfall::Rate { needs, left }) } else { Ok(()) }
    }

    /// Reserves line time and buffers.
    pub fn add(&mut self, grant: &Grant) {
        self.take_buffers(grant.reservation);
        self.floors += grant.floor.0;
        let Some(Promise { offer, .. }) = &grant.promise else { return };
        self.guaranteed_rate += offer.line_rate.0;
        (self.queueing, self.slow_queueing) = Default::default();
        self.tests.add(offer);
        self.count_at_ceilings(offer, true);
    }

    pub fn remove(&mut self, grant: &Grant) {
        self.return_buffers(grant.reservation);
        self.floors -= grant.floor.0;
        let Some(Promise { offer, .. }) = &grant.promise else { return };
        self.guaranteed_rate -= offer.line_rate.0;
        (self.queueing, self.slow_queueing) = Default::default();
        match &mut self.tests {
            Tests::None => {}
            Tests::Rcsp(rcsp) => rcsp.remove(offer),
            Tests::StopAndGo(port) => port.remove(offer),
            Tests::Hrr(hrr) => hrr.remove(offer),
        }
        self.count_at_ceilings(offer, false);
    }

    pub fn take_buffers(&mut self, reservation: Reservation) {
        self.buffers.reserved = self.buffers.reserved + reservation;
    }

    pub fn return_buffers(&mut self, reservation: Reservation) {
        self.buffers.reserved = self.buffers.reserved - reservation;
    }

    /// What a closed queue keeps until it has drained: its own `buffer`, which a flood may have filled for long.
    pub fn own_buffer(&self, grant: &Grant) -> Reservation {
        let has_one = grant.promise.is_some() && !grant.terms.shares_room;
        self.buffers.own_buffer(if has_one { grant.buffer } else { 0 })
    }

    pub fn reserved_buffers(&self) -> u64 {
        self.buffers.items(self.buffers.reserved)
    }

    /// The inputs' devices can hold `in_devices` of the port's items.
    pub fn fix_buffers(&mut self, in_devices: u64) -> u64 {
        self.buffers.fix(in_devices, self.guaranteed_rate())
    }

    pub fn guaranteed_rate(&self) -> Rate {
        Rate(self.guaranteed_rate.min(self.line.rate.0))
    }

    pub fn margin(&self) -> Duration {
        Duration(self.line.margin)
    }

    /// The scheduler's own bound for a promise of this port, with today's connections. A slow link may leave none.
    pub fn worst_case(&self, promise: &Promise) -> Option<Duration> {
        let own = promise.segmentation.0 + promise.offer.wait;
        if let Some(passage) = promise.offer.passage {
            return self.queueing_through(&promise.offer, passage).map(|time| Duration(own + time));
        } else if let Some(queueing) = self.queueing_on_link() {
            return queueing[promise.offer.level].map(|time| Duration(own + time));
        }
        let queueing = self.queueing.get_or_init(|| self.tests.queueing(None));
        Some(Duration(own + queueing[promise.offer.level]))
    }
}
