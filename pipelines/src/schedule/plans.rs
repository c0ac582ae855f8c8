//! Best effort on a port that has groups, plans or flow queues, and what guaranteed items count against groups.

use super::Scheduler;
use super::best_effort::Waiting;
use super::chunks::Standing;
use super::flow_queues::FlowQueues;
use super::measure::Timing;
use super::queue::Rule;
use super::service::{GroupId, NodePlan, ServicePlan, Sizing};
use super::tree::Tree;
use crate::plan::QueueId;
use crate::time::{NEVER, Time};

/// A port has these only once it is told of something that plain round robin cannot do.
pub(super) struct Plans<T> {
    pub tree: Tree,
    pub flows: Option<FlowQueues<T>>,
    /// By queue, the items that were given an ECN mark.
    pub marks: Vec<u64>,
}

impl<T> Scheduler<T> {
    fn plans_mut(&mut self) -> &mut Plans<T> {
        let (count, most) = (self.queues.len(), self.queues.capacity());
        self.plans.get_or_insert_with(|| {
            let (tree, marks) = (Tree::new(most), Vec::new());
            let mut plans = Box::new(Plans { tree, flows: None, marks });
            crate::reserve_total(&mut plans.marks, most);
            plans.open(QueueId(count.saturating_sub(1) as u32), self.rate, self.now);
            plans.open(QueueId::OWN, self.rate, self.now);
            self.best_effort.end_turns().for_each(|id| plans.tree.activate(id, self.now));
            plans
        })
    }

    pub(super) fn set_group(&mut self, id: GroupId, plan: &NodePlan) {
        let now = self.now;
        self.plans_mut().tree.set_group(id, plan, now);
        if plan.ceiling.is_some_and(|ceiling| ceiling.is_strict) {
            self.settlement.wait_for_groups();
        }
        self.follow_new_ceilings();
    }

    pub(super) fn open_group(&mut self, id: GroupId, plan: &NodePlan) {
        let now = self.now;
        let tree = &mut self.plans_mut().tree;
        tree.reset_group(id);
        tree.set_group(id, plan, now);
        self.follow_new_ceilings();
    }

    pub(super) fn set_stretch(&mut self, stretch: Time) {
        self.plans_mut().tree.stretch = stretch;
        self.follow_new_ceilings();
    }

    pub(super) fn set_service(&mut self, id: QueueId, plan: &ServicePlan) {
        self.best_effort.set_sizing(id, plan.sizing.unwrap_or(Sizing::NONE));
        let is_plain = plan.node == NodePlan::default() && plan.flows.is_none();
        if is_plain && self.plans.is_none() || self.best_effort.is_fifo() {
            return;
        }
        if plan.flows.is_none() {
            self.flush_flows(id);
        }
        let (now, items, queues) = (self.now, self.most_in_flows(), self.queues.capacity());
        let plans = self.plans_mut();
        plans.tree.set_queue(id, &plan.node, now);
        if plan.flows.is_some() {
            plans
                .flows
                .get_or_insert_with(|| FlowQueues::new(items, queues))
                .reserve(items, queues);
        }
        plans.flows.iter_mut().for_each(|flows| flows.set_plan(id, plan.flows));
        self.follow_new_ceilings();
    }

    /// Overdue items may now go sooner than they were told. If they waited on, later best effort of their own
    /// connection would pass them.
    fn follow_new_ceilings(&mut self) {
        if self.backlogs.resume_turns(NEVER) != NEVER {
            self.ready_since = self.ready_since.min(self.now);
        }
        self.follow_plans(self.now);
    }

    /// Brings the port's own idea of when it has work up to date. What has just become ready has been so `since` then.
    #[inline]
    pub(super) fn follow_plans(&mut self, since: Time) {
        let Some(plans) = &self.plans else { return };
        self.is_throttled = !plans.tree.has_candidates();
        if !self.is_throttled && self.best_effort.count > 0 {
            self.ready_since = self.ready_since.min(since);
        }
        let feeding = plans.flows.as_ref().and_then(|flows| flows.items.next_wake());
        let sleepers = plans.tree.next_wake().min(self.backlogs.next_turn());
        self.next_timer = sleepers.min(feeding.unwrap_or(NEVER));
    }

    #[inline(never)]
    pub(super) fn run_timers(&mut self) {
        let Some(plans) = &mut self.plans else { return };
        let since = plans.tree.next_wake().min(self.now);
        plans.tree.wake(self.now);
        self.ready_since = self.ready_since.min(self.backlogs.resume_turns(self.now));
        self.feed_regulators();
        self.follow_plans(since);
    }

    /// A best-effort queue has been given an item.
    #[inline]
    pub(super) fn activate(&mut self, id: QueueId) {
        if let Some(plans) = &mut self.plans {
            plans.tree.activate(id, self.now);
            self.is_throttled = !plans.tree.has_candidates();
        }
        if !self.is_throttled {
            self.ready_since = self.ready_since.min(self.now);
        }
    }

    /// The next best-effort item that the ceilings let go.
    #[inline(never)]
    pub(super) fn pop_planned(&mut self) -> Option<Waiting<T>> {
        let (now, quantum) = (self.now, self.best_effort.quantum);
        if let Some(waiting) = self.best_effort.pop_below_floor(&mut self.queues, now) {
            return Some(waiting);
        }
        loop {
            let tree = &mut self.plans.as_mut()?.tree;
            let expedited = self.best_effort.next_expedited(|id| tree.opens_at(id) <= now);
            let id = expedited.or_else(|| tree.select(now, quantum))?;
            let waiting = self.take_best_effort(id);
            let Plans { tree, flows, .. } = self.plans.as_deref_mut()?;
            let queue = &self.queues[id.index()];
            if let Some(waiting) = waiting.as_ref().filter(|_| !queue.is_closed()) {
                if expedited.is_none() {
                    tree.commit(id, waiting.size, now, quantum);
                }
                tree.charge(id, waiting.size, now);
            }
            let has_more = matches!(queue.rule, Rule::BestEffort(backlog)
                if !backlog.is_empty() || flows.as_ref().is_some_and(|flows| flows.count(id) > 0));
            if !has_more {
                tree.deactivate(id);
            }
            if waiting.is_some() {
                return waiting;
            }
        }
    }

    /// What a queue held as a FIFO is older than anything in its flows.
    #[inline]
    fn take_best_effort(&mut self, id: QueueId) -> Option<Waiting<T>> {
        let Rule::BestEffort(backlog) = &mut self.queues[id.index()].rule else { return None };
        if !backlog.is_empty() {
            return self.best_effort.send_first(backlog, self.now);
        }
        let queued = self.pop_flow(id)?;
        self.best_effort.count -= 1;
        Some(Waiting {
            item: queued.item,
            arrived: queued.arrived,
            queue: id,
            size: queued.size.into(),
        })
    }

    /// Counts a guaranteed item against its groups. It is late if the lines that they stand for would make it so.
    /// Gives the standing with which to measure it.
    #[inline(never)]
    pub(super) fn charge_groups(&mut self, timing: Timing, size: u32, left: Time) -> Standing {
        let Some(plans) = &mut self.plans else { return timing.standing };
        let (id, wait) = (timing.queue, plans.tree.charge(timing.queue, size, self.now));
        if wait > 0
            && timing.standing == Standing::Conforming
            && left + wait > self.promised_by(id, timing.arrived, timing.release)
        {
            self.details[id.index()].late += 1;
            self.level_statistics[usize::from(self.queues[id.index()].level)].late += 1;
            // It must not be counted a second time when its delay is measured.
            return Standing::Unpromised;
        }
        timing.standing
    }
}

impl<T> Plans<T> {
    /// Gives a queue the place of one that has no plan. What the switch itself sends must pass even where assured
    /// rates fill the port.
    pub fn open(&mut self, id: QueueId, port_rate: u64, now: Time) {
        let assured = if id == QueueId::OWN { port_rate } else { 0 };
        self.tree.set_queue(id, &NodePlan { assured, ..NodePlan::default() }, now);
        self.flows.iter_mut().for_each(|flows| flows.set_plan(id, None));
        self.marks.resize(self.marks.len().max(id.index() + 1), 0);
        self.marks[id.index()] = 0;
    }
}
