//! An item's way out: the choice of level, and the line's pace.

use super::best_effort::Waiting;
use super::chunks::{Entry, Standing};
use super::measure::Timing;
use super::{CACHED_QUEUES, Framing, Scheduler};
use crate::hot::prefetch;
use crate::plan::QueueId;
use crate::time::{FineTime, NEVER, Time};

/// About as many cache misses as a core can have under way.
const PREFETCHED: usize = 32;

#[derive(Debug)]
pub struct Departure<T> {
    pub item: T,
    pub queue: QueueId,
    /// As contracts count it.
    pub size: u32,
    /// By when it was to have left, if that was asked for. Otherwise, and for best effort, zero.
    pub deadline: Time,
    /// Its transmission, at the port's rate. After a late poll these lie in the past, unless the device is paced.
    pub start: Time,
    pub end: Time,
}

#[derive(Debug)]
pub enum Next<T> {
    Send(Departure<T>),
    /// Its connection was removed. It takes no time on the line.
    Discard(T),
}

impl<T> Departure<T> {
    /// How far ahead of its deadline it is at `left`.
    #[inline]
    pub fn ahead_at(&self, left: Time) -> u32 {
        u32::try_from(self.deadline.saturating_sub(left)).unwrap_or(u32::MAX)
    }
}

impl<T> Entry<T> {
    #[inline(always)]
    pub(super) fn unpromised(Waiting { item, arrived, queue, size }: Waiting<T>) -> Self {
        let standing = Standing::Unpromised;
        Self { item, release: arrived, arrived, queue, size: size as u16, standing }
    }
}

/// What changes with every item of a run from one level. It is kept apart so that it can stay in
/// registers.
struct Run {
    line_free_at: FineTime,
    sent: usize,
    sent_bytes: u64,
    held: u64,
}

impl<T> Scheduler<T> {
    /// Hands over the items that the line was free for by the time of the last
    /// [`advance`](Self::advance), until `most` are sent.
    #[inline(always)]
    pub fn dequeue(&mut self, most: usize, with_deadlines: bool, mut take: impl FnMut(Next<T>)) {
        self.dequeue_timed::<true>(most, with_deadlines, |next, _| take(next));
    }

    /// The same, with each item's [`Timing`]. Unless `MEASURES`, the caller must [`measure`](Self::measure) each item
    /// that it sends.
    #[inline(always)]
    pub(crate) fn dequeue_timed<const MEASURES: bool>(
        &mut self,
        mut most: usize,
        with_deadlines: bool,
        mut take: impl FnMut(Next<T>, Timing),
    ) {
        if self.is_idle() {
            return;
        }
        self.take_up_line();
        while most > 0 && self.line_free_at.ns() <= self.now && !self.is_idle() {
            let mut run = Run { line_free_at: self.line_free_at, sent: 0, sent_bytes: 0, held: 0 };
            let level = if self.busy_levels != 0 {
                let (level, most) = self.next_level(most);
                self.serve_level::<MEASURES>(level, &mut run, most, with_deadlines, &mut take);
                level
            } else if self.backlogs.wants_line() {
                self.serve_backlog::<MEASURES>(&mut run, with_deadlines, &mut take)
            } else {
                if self.sheds_lag {
                    if !self.has_shed_lag() {
                        break;
                    }
                    run.line_free_at = self.line_free_at;
                }
                self.serve_best_effort::<MEASURES>(&mut run, most, &mut take);
                self.levels.len()
            };
            self.line_free_at = run.line_free_at;
            let statistics = &mut self.level_statistics[level];
            statistics.sent += run.sent as u64;
            statistics.sent_bytes += run.sent_bytes;
            statistics.held += run.held;
            most -= run.sent;
        }
        if self.is_idle() {
            self.ready_since = NEVER;
        }
    }

    /// By how much the times of the last departures lie behind the line's.
    #[inline]
    pub(crate) fn device_lag(&self) -> Time {
        self.device_lag
    }

    /// The line can be used from when an item was first ready for it, as far as a late poll may make up for that.
    #[inline(always)]
    fn take_up_line(&mut self) {
        let device_free_at = self.line_free_at.ns() + self.device_lag;
        let longest_ago = self.now.saturating_sub(self.catch_up);
        let usable_from = self.ready_since.min(self.now).max(longest_ago);
        let lateness = self.now.saturating_sub(self.line_free_at.ns().max(self.ready_since));
        if device_free_at > self.now {
            // The device is still sending, and its time must not lose a fraction of a nanosecond at every poll.
            self.line_free_at +=
                FineTime::from_ns(usable_from.saturating_sub(self.line_free_at.ns()));
        } else {
            self.line_free_at = self.line_free_at.max(FineTime::from_ns(usable_from));
        }
        if self.host.is_paced {
            // A lag that late polls keep renewing is the price of the line's rate, and `catch_up` has asked for it.
            let is_left_over = self.device_lag > self.host.allowance.max(4 * lateness);
            self.sheds_lag |= lateness > self.catch_up || is_left_over;
            self.device_lag = device_free_at.max(self.now).saturating_sub(self.line_free_at.ns());
        }
    }

    /// Whether the device has sent all that was made up for, so that best effort may go on.
    #[cold]
    fn has_shed_lag(&mut self) -> bool {
        if self.line_free_at.ns() + self.device_lag > self.now {
            self.ready_since = NEVER;
            return false;
        }
        self.line_free_at = self.line_free_at.max(FineTime::from_ns(self.now));
        (self.sheds_lag, self.device_lag) = (false, 0);
        true
    }

    /// The level to serve, and for how many items that holds.
    #[inline(always)]
    fn next_level(&self, most: usize) -> (usize, usize) {
        if self.framing == Framing::Hrr && !self.busy_levels.is_power_of_two() {
            (self.level_whose_frame_ends_first(), 1)
        } else {
            (self.busy_levels.trailing_zeros() as usize, most)
        }
    }

    #[inline(always)]
    fn serve_level<const MEASURES: bool>(
        &mut self,
        level: usize,
        run: &mut Run,
        most: usize,
        with_deadlines: bool,
        take: &mut impl FnMut(Next<T>, Timing),
    ) {
        let mut released = self.levels[level].released;
        if self.levels[level].has_waited && self.queues.len() > CACHED_QUEUES {
            let upcoming = self.chunks.iter(released).take(most.min(PREFETCHED));
            upcoming.filter_map(|entry| self.queues.get(entry.queue.index())).for_each(prefetch);
        }
        let (mut items, mut bytes) = (0, 0);
        while run.sent < most
            && run.line_free_at.ns() <= self.now
            && let Some(entry) = self.chunks.pop(&mut released)
        {
            items += 1;
            bytes += u64::from(entry.size);
            let (next, timing) = self.serve::<MEASURES, true>(run, entry, with_deadlines);
            take(next, timing);
        }
        self.levels[level].released = released;
        self.queued -= items;
        self.released_bytes -= bytes + items * u64::from(self.extra_bytes);
        if released.is_empty() {
            self.levels[level].has_waited = false;
            self.busy_levels &= !(1 << level);
            self.try_to_settle();
        }
    }

    /// Serves one item, and gives its level.
    #[inline(always)]
    fn serve_backlog<const MEASURES: bool>(
        &mut self,
        run: &mut Run,
        with_deadlines: bool,
        take: &mut impl FnMut(Next<T>, Timing),
    ) -> usize {
        self.slack_bytes = 0;
        let tree = self.plans.as_ref().map(|plans| &plans.tree);
        let next = self.backlogs.pop(self.now, |id| tree.map_or(0, |tree| tree.opens_at(id)));
        self.next_timer = self.next_timer.min(self.backlogs.next_turn());
        let Some((level, entry)) = next else { return 0 };
        self.queued -= 1;
        let (next, timing) = self.serve::<MEASURES, true>(run, entry, with_deadlines);
        take(next, timing);
        self.try_to_settle();
        level
    }

    #[inline(always)]
    fn serve_best_effort<const MEASURES: bool>(
        &mut self,
        run: &mut Run,
        most: usize,
        take: &mut impl FnMut(Next<T>, Timing),
    ) {
        self.slack_bytes = 0;
        while run.sent < most
            && run.line_free_at.ns() <= self.now
            && let Some(waiting) = match self.plans {
                None => self.best_effort.pop(&mut self.queues, self.now),
                Some(_) => self.pop_planned(),
            }
        {
            self.queued -= 1;
            let (next, timing) =
                self.serve::<MEASURES, false>(run, Entry::unpromised(waiting), false);
            take(next, timing);
        }
        self.follow_plans(NEVER);
    }

    #[inline(always)]
    fn serve<const MEASURES: bool, const IS_GUARANTEED: bool>(
        &mut self,
        run: &mut Run,
        Entry { item, release, arrived, queue: id, size, standing }: Entry<T>,
        with_deadlines: bool,
    ) -> (Next<T>, Timing) {
        let mut timing = Timing { release, arrived, due: NEVER, queue: id, standing };
        let queue = &mut self.queues[id.index()];
        queue.depth -= 1;
        if standing == Standing::HeldInSharedRoom {
            self.shaped -= 1;
        }
        if queue.is_closed() {
            return (Next::Discard(item), timing);
        }
        let size = u32::from(size);
        let start = run.line_free_at.ns() + self.device_lag;
        run.line_free_at += self.byte_time.of((size + self.extra_bytes).into());
        let end = run.line_free_at.ns() + self.device_lag;

        queue.sent += 1;
        queue.sent_bytes += u64::from(size);
        run.sent += 1;
        run.sent_bytes += u64::from(size);
        if standing.is_held() {
            queue.held += 1;
            run.held += 1;
        }
        if queue.sent == u16::MAX {
            self.carry_counts(id);
        }
        let deadline = if with_deadlines { self.set_due(&mut timing) } else { 0 };
        if IS_GUARANTEED && self.plans.is_some() {
            timing.standing = self.charge_groups(timing, size, end.max(self.now));
        }
        if MEASURES {
            self.measure(timing, end.max(self.now));
        }
        (Next::Send(Departure { item, queue: id, size, deadline, start, end }), timing)
    }

    /// Frame times need not divide one another, and only this order then finishes every frame within its time.
    fn level_whose_frame_ends_first(&self) -> usize {
        let frame_ends = self.levels.iter().enumerate().filter_map(|(index, level)| {
            Some((self.chunks.first(level.released)?.release + level.frames.period.ns(), index))
        });
        frame_ends.min().map_or(0, |(_, index)| index)
    }
}
