//! The scheduler of one output port, for any kind of item.
//!
//! Every guaranteed discipline is one machine: a regulator stamps an item on arrival with its release time, a calendar
//! holds it until then, and the line takes released items level by level. What a stall has made overdue gets the spare
//! time, and best effort fills what is left.

mod action;
mod arrive;
mod backlog;
mod best_effort;
mod bitmap;
mod by_flow;
mod calendar;
mod change;
mod chunks;
mod codel;
mod depart;
mod floors;
mod flow_queues;
mod level;
mod measure;
mod occupancy;
mod plans;
mod queue;
mod recover;
mod regulator;
mod service;
mod statistics;
mod table;
mod tree;
mod tx_ring;
mod verdict;

pub use action::{HostPlan, QueueTerms, Revision, Room, SchedulerAction, SlowLink};
pub use arrive::Arrival;
pub use depart::{Departure, Next};
pub(crate) use flow_queues::FlowKey;
pub(crate) use measure::Timing;
pub use service::{
    Ceiling, FlowQueuePlan, GroupId, GroupStatistics, NodePlan, Recount, ServicePlan, Sizing,
};
pub use statistics::{LevelStatistics, QueueStatistics, Statistics};
pub use tx_ring::TxRingPlan;

use crate::hot::prefetch;
use crate::plan::{Discipline, MAX_LEVELS, QueueId, SchedulerPlan};
use crate::time::{ByteTime, FineTime, NEVER, SECOND, Time};
use backlog::Backlogs;
use best_effort::BestEffort;
use by_flow::FlowDrops;
use change::Settlement;
use chunks::{Chunks, List};
use hdrhistogram::Histogram;
use level::Level;
use plans::Plans;
use queue::{Details, Queue};
use regulator::SecondBucket;
use statistics::Sampler;
use tx_ring::TxRing;

/// While fewer bytes than this are released, even a short batch is joined on without copying.
const JOIN_BELOW_BYTES: u64 = 1 << 16;

/// This many queues stay in the nearest cache, and prefetching them would only cost time.
const CACHED_QUEUES: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Framing {
    None,
    StopAndGo,
    Hrr,
}

pub struct Scheduler<T> {
    now: Time,
    /// The end of the last transmission at the port's rate.
    line_free_at: FineTime,
    /// Since when some item has been waiting for the line. Never, while none is.
    ready_since: Time,
    /// How far a paced device is behind the line, for having been given items after their time.
    device_lag: Time,
    /// Best effort waits until that lag is gone. If it filled the line, the lag would stay for good.
    sheds_lag: bool,
    /// An item that is taken now, and was eligible before this, has missed its time.
    overdue_before: Time,
    /// The same for an item that the port held already. Only a line that has lost time makes it miss its own.
    missed_before: Time,
    /// While the port holds fewer items than this, one that is on time can be placed without further tests.
    routine_below: u64,
    byte_time: ByteTime,
    bytes_per_ns: f64,
    extra_bytes: u32,
    catch_up: Time,
    host: HostPlan,
    framing: Framing,
    /// Bytes that the line can still start before any level's next frame, beyond those already released.
    slack_bytes: u64,
    /// A bit for each level that has released items.
    busy_levels: u64,
    released_bytes: u64,
    queued: u64,
    room: Option<Room>,
    /// Items in the shared room for shaping.
    shaped: u64,
    takes_whole_packet: bool,
    settlement: Settlement,
    /// The limits of all guaranteed queues together.
    guaranteed_limit: usize,
    levels: Vec<Level<T>>,
    chunks: Chunks<T>,
    backlogs: Backlogs<T>,
    best_effort: BestEffort<T>,
    queues: Vec<Queue>,
    /// By queue, up to the last that has had one.
    second_buckets: Vec<SecondBucket>,
    details: Vec<Details>,
    sampler: Sampler,
    level_statistics: Vec<LevelStatistics>,
    level_histograms: Vec<Option<Histogram<u64>>>,
    /// The port's own rate, which a slow link may undercut.
    rate: u64,
    slow_link: Option<SlowLink>,
    /// None unless the device says what it has sent.
    tx_ring: Option<Box<TxRing>>,
    plans: Option<Box<Plans<T>>>,
    /// All the best effort that waits is at a ceiling.
    is_throttled: bool,
    /// When a ceiling next opens, or a regulator next needs an item from its flow queues.
    next_timer: Time,
    /// While an item from flow queues is being stamped: its true time of arrival.
    from_flows: Option<Time>,
    flow_drops: FlowDrops,
    mark: fn(&mut T, usize),
}

impl<T> Scheduler<T> {
    pub fn new(plan: &SchedulerPlan) -> Self {
        let (framing, frames): (Framing, Vec<Option<FineTime>>) = match &plan.discipline {
            Discipline::Fifo | Discipline::RoundRobin => (Framing::None, Vec::new()),
            Discipline::Rcsp { levels } => (Framing::None, vec![None; *levels]),
            Discipline::StopAndGo { frames } => {
                (Framing::StopAndGo, frames.iter().copied().map(Some).collect())
            }
            Discipline::Hrr { frames } => {
                (Framing::Hrr, frames.iter().copied().map(Some).collect())
            }
        };
        let levels: Vec<_> = frames
            .into_iter()
            .take(MAX_LEVELS)
            .map(|frame| Level::new(frame, plan.extra_bytes))
            .collect();
        let mut scheduler = Self {
            now: 0,
            line_free_at: FineTime::default(),
            ready_since: NEVER,
            device_lag: 0,
            sheds_lag: false,
            overdue_before: 0,
            missed_before: 0,
            routine_below: 0,
            byte_time: ByteTime::at(plan.rate),
            bytes_per_ns: 0.0,
            extra_bytes: plan.extra_bytes,
            catch_up: plan.catch_up,
            host: HostPlan { allowance: plan.catch_up, is_paced: false },
            framing,
            slack_bytes: 0,
            busy_levels: 0,
            released_bytes: 0,
            queued: 0,
            room: None,
            shaped: 0,
            takes_whole_packet: false,
            settlement: Settlement::default(),
            guaranteed_limit: 0,
            chunks: Chunks::new(),
            backlogs: Backlogs::new(levels.len()),
            best_effort: BestEffort::new(
                plan.best_effort_limit,
                plan.discipline == Discipline::Fifo,
            ),
            queues: Vec::new(),
            second_buckets: Vec::new(),
            details: Vec::new(),
            sampler: Sampler::new(),
            level_statistics: vec![LevelStatistics::default(); levels.len() + 1],
            level_histograms: (0..=levels.len()).map(|_| statistics::delay_histogram()).collect(),
            levels,
            rate: plan.rate,
            slow_link: None,
            tx_ring: None,
            plans: None,
            is_throttled: false,
            next_timer: NEVER,
            from_flows: None,
            flow_drops: FlowDrops::default(),
            mark: |_, _| {},
        };
        scheduler.set_rate(plan.rate);
        scheduler
    }

    pub fn set_rate(&mut self, rate: u64) {
        self.rate = rate;
        let rate = self.slow_link.map_or(rate, |link| link.rate.min(rate));
        self.byte_time = ByteTime::at(rate);
        self.bytes_per_ns = rate as f64 / (8 * SECOND) as f64;
    }

    /// Brings the port to `now`. Call it before each run of [`enqueue`](Self::enqueue) or [`dequeue`](Self::dequeue).
    #[inline]
    pub fn advance(&mut self, now: Time) {
        let now = now.max(self.now);
        self.now = now;
        let lost_before = now.saturating_sub(self.catch_up.max(self.host.allowance));
        let line_at = self.line_free_at.ns();
        self.overdue_before = lost_before.max(line_at.min(now).saturating_sub(self.host.allowance));
        self.missed_before = if line_at < lost_before { lost_before } else { 0 };
        if self.busy_levels != 0 && line_at.max(self.ready_since) < lost_before {
            self.demote_released(0);
        }
        // Parked items follow those in the calendar before their connection's move, and lead them after it.
        if self.backlogs.parked > 0 && !self.settlement.has_staged {
            self.release_parked();
        }
        let mut next_frame = NEVER;
        for index in 0..self.levels.len() {
            let level = &mut self.levels[index];
            level.frames.advance(now);
            next_frame = next_frame.min(level.frames.next_start);
            if level.calendar.needs_advance(now) {
                self.release_due(index);
            }
        }
        if self.backlogs.next_wake() <= now {
            self.release_parked();
        }
        if self.next_timer <= now {
            self.slack_bytes = 0;
            self.run_timers();
        }
        if self.framing == Framing::Hrr {
            let spare_time = next_frame.saturating_sub(line_at.max(now) + 1);
            self.slack_bytes = ((spare_time as f64 * self.bytes_per_ns) as u64)
                .saturating_sub(self.released_bytes);
        }
        self.try_to_settle();
        let is_unusual = self.is_recovering() || self.first_overloaded().is_some();
        self.routine_below =
            if is_unusual { 0 } else { self.queued.saturating_add(self.port_room()) };
    }

    #[inline]
    fn release_due(&mut self, index: usize) {
        let (mut diverts, mut one_by_one) = (self.is_recovering(), List::EMPTY);
        let level = &mut self.levels[index];
        level.calendar.advance(&mut self.chunks, self.now, |chunks, mut batch| {
            diverts |= batch.earliest < self.missed_before;
            if diverts {
                return chunks.join(&mut one_by_one, batch.list);
            }
            if self.released_bytes >= JOIN_BELOW_BYTES && batch.list.fits_one_chunk() {
                // Many nearly empty chunks would waste memory.
                while let Some(entry) = chunks.pop(&mut batch.list) {
                    chunks.push(&mut level.released, entry);
                }
            }
            chunks.join(&mut level.released, batch.list);
            level.has_waited = true;
            self.released_bytes += batch.bytes;
            self.busy_levels |= 1 << index;
            self.ready_since = self.ready_since.min(batch.earliest);
        });
        if !one_by_one.is_empty() {
            self.release_each(index, one_by_one);
        }
    }

    #[inline]
    fn is_idle(&self) -> bool {
        self.busy_levels == 0
            && (self.best_effort.count == 0 || self.is_throttled)
            && !self.backlogs.wants_line()
    }

    /// When [`dequeue`](Self::dequeue) may next have something.
    #[inline]
    pub fn next_wake(&self) -> Option<Time> {
        if self.queued == 0 {
            return None;
        }
        let next_release = || {
            let calendars = self.levels.iter().map(|level| level.calendar.due());
            calendars.fold(self.backlogs.next_wake().min(self.next_timer), Time::min)
        };
        let has_work = if self.is_idle() {
            next_release()
        } else if self.sheds_lag && self.ready_since == NEVER {
            next_release().min(self.line_free_at.ns() + self.device_lag)
        } else {
            self.ready_since.min(self.now)
        };
        Some(has_work.max(self.line_free_at.ns()))
    }

    #[inline]
    pub fn depth(&self, id: QueueId) -> u32 {
        self.queues.get(id.index()).map_or(0, |queue| queue.depth)
    }

    /// Items in all best-effort queues.
    #[inline]
    pub fn best_effort_depth(&self) -> u32 {
        self.best_effort.count
    }

    /// Counts against the connection what was dropped before it reached the queue.
    pub fn count_drops(&mut self, id: QueueId, count: u64) {
        if let Some(details) = self.details.get_mut(id.index()) {
            details.dropped += count;
            self.plans.iter_mut().for_each(|plans| plans.tree.count(id, count, 0));
        }
    }

    /// Lets [`expedite`](Self::expedite) work from now on.
    pub(crate) fn allow_expediting(&mut self) {
        self.best_effort.allow_expediting();
    }

    /// Has one item of a best-effort queue go out of turn.
    #[inline]
    pub(crate) fn expedite(&mut self, id: QueueId) {
        if id.index() < self.queues.len() {
            self.best_effort.expedite(id);
        }
    }

    /// Starts fetching the queues that a burst is about to join.
    #[inline]
    pub fn prefetch_queues(&self, ids: impl Iterator<Item = QueueId>) {
        if self.queues.len() > CACHED_QUEUES {
            for id in ids {
                self.queues.get(id.index()).inspect(|queue| prefetch(*queue));
                self.second_buckets.get(id.index()).inspect(|bucket| prefetch(*bucket));
            }
        }
    }
}
