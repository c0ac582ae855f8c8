//! The scheduler of one output port, for any kind of item.
//!
//! Every guaranteed discipline is one machine: a regulator stamps an item on arrival with its release time, a calendar
//! holds it until then, and the line takes released items level by level. Best effort fills what is left.

mod arrive;
mod best_effort;
mod bitmap;
mod calendar;
mod chunks;
mod depart;
mod floors;
mod level;
mod queue;
mod regulator;
mod statistics;

pub use arrive::Arrival;
pub use depart::{Departure, Next};
pub use statistics::{LevelStatistics, QueueStatistics, Statistics};

use crate::hot::prefetch;
use crate::plan::{Discipline, MAX_LEVELS, QueueId, QueuePlan, SchedulerPlan};
use crate::reserve_total;
use crate::time::{ByteTime, FineTime, MILLISECOND, NEVER, SECOND, Time};
use best_effort::BestEffort;
use chunks::Chunks;
use hdrhistogram::Histogram;
use level::Level;
use queue::{Details, Queue, State};
use regulator::SecondBucket;
use statistics::Sampler;

/// A port that is served this much too late (or its `catch_up`, if longer) has been stalled.
const STALL: Time = 10 * MILLISECOND;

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
    /// The port's clock. It stands still during a stall, so that no connection bursts to make up for one.
    now: Time,
    /// The driver's clock less the port's.
    stalled: Time,
    line_free_at: FineTime,
    byte_time: ByteTime,
    bytes_per_ns: f64,
    extra_bytes: u32,
    catch_up: Time,
    framing: Framing,
    /// Bytes that the line can still start before any level's next frame, beyond those already released.
    slack_bytes: u64,
    /// A bit for each level that has released items.
    busy_levels: u64,
    released_bytes: u64,
    queued: u64,
    /// A connection was removed, and the released items have not run out since.
    is_unsettled: bool,
    guaranteed_limit: usize,
    levels: Vec<Level<T>>,
    chunks: Chunks<T>,
    best_effort: BestEffort<T>,
    queues: Vec<Queue>,
    /// By queue, up to the last that has had one.
    second_buckets: Vec<SecondBucket>,
    details: Vec<Details>,
    sampler: Sampler,
    level_statistics: Vec<LevelStatistics>,
    level_histograms: Vec<Option<Histogram<u64>>>,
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
            stalled: 0,
            line_free_at: FineTime::default(),
            byte_time: ByteTime::at(plan.rate),
            bytes_per_ns: 0.0,
            extra_bytes: plan.extra_bytes,
            catch_up: plan.catch_up,
            framing,
            slack_bytes: 0,
            busy_levels: 0,
            released_bytes: 0,
            queued: 0,
            is_unsettled: false,
            guaranteed_limit: 0,
            chunks: Chunks::new(),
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
        };
        scheduler.set_rate(plan.rate);
        scheduler
    }

    pub fn set_rate(&mut self, rate: u64) {
        self.byte_time = ByteTime::at(rate);
        self.bytes_per_ns = rate as f64 / (8 * SECOND) as f64;
    }

    /// Reserves address space for these totals, so that no table has to move when a queue is opened.
    pub fn reserve(&mut self, queues: usize, guaranteed_items: usize) {
        reserve_total(&mut self.queues, queues);
        reserve_total(&mut self.second_buckets, queues);
        reserve_total(&mut self.details, queues);
        self.best_effort.reserve(queues);
        self.best_effort.floors.reserve(queues);
        (0..self.levels.len()).for_each(|level| self.reserve_items(level, guaranteed_items));
    }

    fn reserve_items(&mut self, level: usize, items: usize) {
        let short_batches = JOIN_BELOW_BYTES as usize / 32;
        self.chunks.reserve(items, self.levels.len() * calendar::SLOTS + short_batches);
        self.levels[level].calendar.reserve(items);
    }

    /// An id that still holds items is left as it is, since they would be taken for the new connection's.
    pub fn open(&mut self, id: QueueId, plan: &QueuePlan) {
        if self.queues.len() <= id.index() {
            self.queues.resize_with(id.index() + 1, || Queue::CLOSED);
            self.details.resize_with(id.index() + 1, || Details::CLOSED);
            self.best_effort.reserve(self.queues.len());
        }
        if self.queues[id.index()].depth > 0 {
            return;
        }
        let (mut queue, details, second_bucket) = Queue::open(plan, self.levels.len());
        if let Some(bucket) = second_bucket {
            self.second_buckets.resize(self.second_buckets.len().max(id.index() + 1), bucket);
            self.second_buckets[id.index()] = bucket;
        }
        self.best_effort.floors.set(id, plan.floor);
        if queue.is_guaranteed() {
            if self.is_unsettled {
                queue.state = State::Starting;
            }
            self.guaranteed_limit += plan.limit as usize;
            self.reserve_items(queue.level.into(), self.guaranteed_limit);
        }
        (self.queues[id.index()], self.details[id.index()]) = (queue, details);
    }

    /// What the queue holds is discarded as its turn comes.
    pub fn close(&mut self, id: QueueId) {
        let Some(queue) =
            self.queues.get_mut(id.index()).filter(|queue| queue.state != State::Closed)
        else {
            return;
        };
        (queue.state, queue.usual_depth) = (State::Closed, 0);
        let details = &mut self.details[id.index()];
        (details.regulator, details.histogram) = (None, None);
        if queue.is_guaranteed() {
            self.guaranteed_limit -= details.limit as usize;
            // Its bursts still delay the others. A successor's on top of them could break their promises.
            self.is_unsettled |= self.busy_levels != 0;
        }
    }

    /// Brings the port to `now`. Call it before each run of [`enqueue`](Self::enqueue) or [`dequeue`](Self::dequeue).
    #[inline]
    pub fn advance(&mut self, now: Time) {
        let mut now = now.saturating_sub(self.stalled).max(self.now);
        if now.saturating_sub(self.line_free_at.ns()) > self.catch_up.max(STALL) {
            now = self.leave_out_stall(now);
        }
        self.now = now;
        let was_idle = self.is_idle();
        let mut first_release = now;
        let mut next_frame = NEVER;
        for (index, level) in self.levels.iter_mut().enumerate() {
            level.frames.advance(now);
            next_frame = next_frame.min(level.frames.next_start);
            if level.calendar.needs_advance(now) {
                level.calendar.advance(&mut self.chunks, now, |chunks, mut batch| {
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
                    first_release = first_release.min(batch.earliest);
                });
            }
        }
        let longest_ago = now.saturating_sub(self.catch_up);
        let usable_from = if was_idle { first_release.max(longest_ago) } else { longest_ago };
        self.line_free_at = self.line_free_at.max(FineTime::from_ns(usable_from));
        if self.framing == Framing::Hrr {
            let spare_time = next_frame.saturating_sub(self.line_free_at.ns().max(now) + 1);
            self.slack_bytes = ((spare_time as f64 * self.bytes_per_ns) as u64)
                .saturating_sub(self.released_bytes);
        }
    }

    fn leave_out_stall(&mut self, now: Time) -> Time {
        let wanted = self.wake_on_port_clock();
        if now.saturating_sub(wanted) <= self.catch_up.max(STALL) {
            return now;
        }
        let resume_at = wanted.max(self.now);
        self.stalled += now - resume_at;
        resume_at
    }

    #[inline]
    fn is_idle(&self) -> bool {
        self.busy_levels == 0 && self.best_effort.count == 0
    }

    #[inline]
    fn wake_on_port_clock(&self) -> Time {
        let has_work = if self.is_idle() {
            self.levels.iter().map(|level| level.calendar.due()).min().unwrap_or(NEVER)
        } else {
            0
        };
        has_work.max(self.line_free_at.ns())
    }

    /// When [`dequeue`](Self::dequeue) may next have something.
    #[inline]
    pub fn next_wake(&self) -> Option<Time> {
        (self.queued > 0).then(|| self.wake_on_port_clock().saturating_add(self.stalled))
    }

    #[inline]
    pub fn depth(&self, id: QueueId) -> u32 {
        self.queues.get(id.index()).map_or(0, |queue| queue.depth)
    }

    /// Further items that the queue would take now.
    #[inline]
    pub fn room(&self, id: QueueId) -> u32 {
        let Some(queue) = self.queues.get(id.index()).filter(|queue| queue.state != State::Closed)
        else {
            return 0;
        };
        let own = self.details[id.index()].limit.saturating_sub(queue.depth);
        if queue.is_guaranteed() { own } else { own.min(self.best_effort.room(queue.depth)) }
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
