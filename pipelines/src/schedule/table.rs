//! The port's table of queues: their memory, and their opening and closing.

use super::queue::{Bound, Details, Mode, Queue, Rule, largest};
use super::regulator::{GeneralRegulator, SecondBucket, TokenBucket};
use super::{JOIN_BELOW_BYTES, Scheduler, ServicePlan, Sizing, calendar, statistics};
use crate::plan::{QueueId, QueuePlan};
use crate::reserve_total;

impl<T> Scheduler<T> {
    /// Reserves address space for these totals, so that no table has to move when a queue is opened. The memory for
    /// items is faulted in, since the packet path is the first to use it.
    pub fn reserve(&mut self, queues: usize, guaranteed_items: usize) {
        reserve_total(&mut self.queues, queues);
        reserve_total(&mut self.second_buckets, queues);
        reserve_total(&mut self.details, queues);
        self.best_effort.reserve(queues);
        self.best_effort.floors.reserve(queues);
        self.settlement.reserve(queues);
        self.reserve_items(queues, guaranteed_items);
        self.best_effort.fault_in();
        self.chunks.fault_in(guaranteed_items);
        self.backlogs.fault_in(guaranteed_items);
    }

    fn reserve_items(&mut self, queues: usize, items: usize) {
        if self.levels.is_empty() {
            return;
        }
        let short_batches = JOIN_BELOW_BYTES as usize / 32;
        self.chunks.reserve(items, self.levels.len() * calendar::SLOTS + short_batches);
        self.backlogs.reserve(queues, items);
        self.levels.iter_mut().for_each(|level| level.calendar.reserve(items));
    }

    /// The most items that the open queues hold together, a stall aside.
    pub(crate) fn most_items(&self) -> usize {
        self.most_guaranteed() + self.best_effort_limit()
    }

    pub(crate) fn best_effort_limit(&self) -> usize {
        self.best_effort.limit() as usize
    }

    pub(super) fn most_guaranteed(&self) -> usize {
        self.guaranteed_limit.min(self.room.map_or(usize::MAX, |room| room.total as usize))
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
        self.set_limit(id, 0);
        self.end_retirement(id);
        self.best_effort.set_sizing(id, Sizing::NONE);
        self.plans.iter_mut().for_each(|plans| plans.open(id, self.rate, self.now));
        self.tx_ring.iter_mut().for_each(|ring| ring.disown(id));
        let levels = self.levels.len();
        let (largest, level, mode) = (largest(plan.largest), levels as u8, Mode::Plain);
        self.queues[id.index()] = Queue { largest, level, mode, ..Queue::CLOSED };
        let histogram = plan.histogram.then(statistics::delay_histogram).flatten().map(Box::new);
        let details = &mut self.details[id.index()];
        *details = Details { histogram, ..Details::CLOSED };
        if let Some(guarantee) = plan.guarantee.as_ref().filter(|it| usize::from(it.level) < levels)
        {
            self.queues[id.index()].level = guarantee.level;
            (details.bound, details.deadline) = (Bound::of(guarantee), guarantee.deadline);
            details.starts_after = self.settlement.is_needed.then_some(self.settlement.count);
            self.backlogs.open(id);
            self.set_regulator(id, Box::new(GeneralRegulator::new(guarantee)));
        }
        self.best_effort.floors.set(id, plan.floor);
        self.set_limit(id, plan.limit);
    }

    /// What the queue holds is discarded as its turn comes.
    pub fn close(&mut self, id: QueueId) {
        if self.queues.get(id.index()).is_none_or(Queue::is_closed) {
            return;
        }
        // What it holds then waits for no ceiling.
        self.set_service(id, &ServicePlan::default());
        let has_left_already = self.end_retirement(id) || self.details[id.index()].is_draining;
        if self.queues[id.index()].is_guaranteed() && !has_left_already {
            // Its bursts still delay the others, and its frames still fill the buffer. A successor's on top of them
            // could break their promises.
            let in_frames =
                self.last_release(id).min(self.now + self.details[id.index()].bound.hold);
            self.require_settlement(in_frames);
        }
        self.set_limit(id, 0);
        let (queue, details) = (&mut self.queues[id.index()], &mut self.details[id.index()]);
        (queue.mode, queue.usual_depth) = (Mode::Closed, 0);
        (details.regulator, details.transition, details.histogram) = (None, None, None);
    }

    pub(super) fn set_limit(&mut self, id: QueueId, limit: u32) {
        let old = std::mem::replace(&mut self.details[id.index()].limit, limit);
        if self.queues[id.index()].is_guaranteed() {
            self.guaranteed_limit = self.guaranteed_limit - old as usize + limit as usize;
            self.reserve_items(self.queues.len(), self.most_guaranteed());
        }
    }

    /// Gives the queue the fastest rule that does the regulator's work. Its level must be set.
    pub(super) fn set_regulator(&mut self, id: QueueId, regulator: Box<GeneralRegulator>) {
        let queue = &mut self.queues[id.index()];
        let frames = &self.levels[usize::from(queue.level)].frames;
        let Some((rule, second)) = regulator.to_rule(self.now, frames) else {
            (queue.rule, self.details[id.index()].regulator) = (Rule::General, Some(regulator));
            return;
        };
        queue.rule = rule;
        if let Some(bucket) = second.map(SecondBucket) {
            self.second_buckets.resize(self.second_buckets.len().max(id.index() + 1), bucket);
            self.second_buckets[id.index()] = bucket;
        }
    }

    /// It means something only if the queue's rule has one.
    pub(super) fn second_bucket(&self, id: QueueId) -> Option<TokenBucket> {
        self.second_buckets.get(id.index()).map(|bucket| bucket.0)
    }
}
