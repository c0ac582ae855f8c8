//! Changes in place: a queue keeps its items, their order and its counters while its contract changes.
//!
//! Every bound holds from the start of a busy period, whatever went before it. So old and new contracts never meet if
//! all the new ones take over together at a moment when no guaranteed item waits for the line. That moment is the
//! port's *settlement*. Until then a changing queue keeps to both its contracts, and neither set is exceeded.

use super::action::{HostPlan, QueueTerms, Revision, SchedulerAction};
use super::best_effort::Backlog;
use super::chunks::{Entry, List, Standing};
use super::level::{Frames, resolution};
use super::queue::{Bound, Rule, largest};
use super::regulator::GeneralRegulator;
use super::tx_ring::TxRing;
use super::{Framing, Scheduler};
use crate::plan::{Guarantee, QueueId, SchedulerPlan};
use crate::time::{NEVER, SECOND, Time};

/// After this long, items beyond their contract give way so that a full line can settle.
const PATIENCE: Time = SECOND;
/// Queues that one call of [`Scheduler::is_settled`] looks at.
const QUEUES_PER_CALL: usize = 64;

#[derive(Default)]
pub(super) struct Settlement {
    /// How often the port has settled.
    pub count: u32,
    /// Some contract has ended or is to change since then.
    pub is_needed: bool,
    pub has_staged: bool,
    pub is_pressed: bool,
    /// When it was asked for, after all queues had been staged.
    asked: Option<Time>,
    /// The last release of an item that was stamped under an old contract alone.
    not_before: Time,
    /// When a queue was last staged.
    staged_at: Time,
    line: Option<Box<(SchedulerPlan, HostPlan)>>,
    retired: u32,
    /// Queues whose new contract waits behind what they held as best effort.
    promoted: Vec<QueueId>,
    /// Since when the port itself has been ready, and how many of its groups have drained since.
    groups_drained: Option<(Time, usize)>,
}

impl Settlement {
    #[inline]
    pub fn diverts(&self) -> bool {
        self.retired > 0 || self.is_pressed
    }

    /// An item was stamped under an old contract alone.
    pub fn wait_for(&mut self, release: Time) {
        (self.not_before, self.groups_drained) = (self.not_before.max(release), None);
    }

    /// The line that a group stands for may hold more than the new promises allow for.
    pub fn wait_for_groups(&mut self) {
        (self.is_needed, self.groups_drained) = (true, None);
    }

    pub fn reserve(&mut self, queues: usize) {
        crate::reserve_total(&mut self.promoted, queues);
    }
}

/// A queue on its way from one contract to another, or to none.
pub(super) struct Transition {
    /// The port's settlements when it was staged.
    staged_after: u32,
    staged_at: Time,
    /// None for a queue that is retired.
    revision: Option<Box<Revision>>,
    /// The new regulator. Once that has taken over, the old one, which is not to be freed on the packet path.
    regulator: Option<Box<GeneralRegulator>>,
    has_taken_over: bool,
}

impl Transition {
    /// Whether an item that came at this time knew only the old contract, which still holds.
    pub fn is_newer_than(&self, arrived: Time) -> bool {
        !self.has_taken_over && self.revision.is_some() && arrived < self.staged_at
    }

    /// The new regulator and its largest item, while items must pass them as well as the old ones.
    pub fn staged(&mut self) -> Option<(&mut GeneralRegulator, u32)> {
        let regulator = self.regulator.as_deref_mut().filter(|_| !self.has_taken_over)?;
        Some((regulator, self.revision.as_ref()?.plan.largest))
    }

    fn guarantee(&self) -> Option<&Guarantee> {
        self.revision.as_ref()?.plan.guarantee.as_ref()
    }
}

impl<T> Scheduler<T> {
    /// An action on a queue that is not open is ignored.
    pub fn apply(&mut self, now: Time, action: SchedulerAction) {
        self.advance(now);
        let is_open = |id: QueueId| self.queues.get(id.index()).is_some_and(|it| !it.is_closed());
        match action {
            SchedulerAction::SetHost(host) => self.host = host,
            SchedulerAction::SetSlowLink(link) => {
                self.slow_link = link;
                self.set_rate(self.rate);
            }
            SchedulerAction::WatchTxRing(plan) => {
                self.tx_ring = plan.map(|plan| Box::new(TxRing::new(plan)));
            }
            SchedulerAction::SetRoom(room) => self.room = Some(room),
            SchedulerAction::OpenGroup(id, plan) => self.open_group(id, &plan),
            SchedulerAction::SetGroup(id, plan) => self.set_group(id, &plan),
            SchedulerAction::SetStretch(stretch) => self.set_stretch(stretch),
            SchedulerAction::SetService(id, plan) if is_open(id) => self.set_service(id, &plan),
            SchedulerAction::SetTerms(id, terms) if is_open(id) => self.set_terms(id, terms),
            SchedulerAction::Amend(id, revision) if is_open(id) => self.amend(id, &revision),
            SchedulerAction::Stage(id, revision) if is_open(id) => self.stage(id, Some(revision)),
            SchedulerAction::Retire(id) if is_open(id) => self.stage(id, None),
            SchedulerAction::Finish(id) if is_open(id) => self.finish(id),
            SchedulerAction::Drain(id) if is_open(id) => self.drain(id),
            SchedulerAction::Settle(line) => {
                let settlement = &mut self.settlement;
                settlement.is_needed |= line.is_some();
                settlement.line = line.or(settlement.line.take());
                settlement.asked = settlement.is_needed.then_some(self.now);
                self.try_to_settle();
            }
            _ => {}
        }
    }

    /// Whether the new contracts have taken over, and the items that they found in their queues have left.
    pub fn is_settled(&mut self, now: Time) -> bool {
        self.advance(now);
        let (backlogs, promoted) = (&self.backlogs, &mut self.settlement.promoted);
        for _ in 0..QUEUES_PER_CALL {
            promoted.pop_if(|id| backlogs.by_queue[id.index()].excuse.is_none());
        }
        self.settlement.asked.is_none() && promoted.is_empty() && backlogs.parked == 0
    }

    fn set_terms(&mut self, id: QueueId, terms: QueueTerms) {
        if terms.shares_room != self.details[id.index()].terms.shares_room {
            self.flush_flows(id);
        }
        let details = &mut self.details[id.index()];
        let Bound { promise, hold } = details.bound;
        if promise != NEVER {
            let old = details.terms.segmentation;
            let bare = Bound { promise: promise - old, hold: hold - old };
            details.bound = bare.with_segmentation(terms.segmentation);
        }
        details.terms = terms;
        self.queues[id.index()].follow(details);
    }

    fn amend(&mut self, id: QueueId, Revision { plan, terms, .. }: &Revision) {
        self.finish(id);
        self.set_limit(id, plan.limit);
        self.queues[id.index()].largest = largest(plan.largest);
        self.best_effort.floors.set(id, plan.floor);
        if self.queues[id.index()].depth >= 2 {
            self.best_effort.floors.begin_backlog(id, self.now);
        }
        self.set_terms(id, *terms);
    }

    /// The release of the queue's latest item. If that has passed, any time that has.
    pub(super) fn last_release(&self, id: QueueId) -> Time {
        let queue = &self.queues[id.index()];
        match (&self.details[id.index()].regulator, self.levels.get(usize::from(queue.level))) {
            (Some(regulator), _) => regulator.last_release,
            (None, Some(level)) => queue.rule.last_release(self.second_bucket(id), &level.frames),
            (None, None) => 0,
        }
    }

    fn stage(&mut self, id: QueueId, mut revision: Option<Box<Revision>>) {
        self.finish(id);
        self.flush_flows(id);
        let (levels, last_release) = (self.levels.len(), self.last_release(id));
        if let Some(revision) = &mut revision {
            revision.plan.guarantee.take_if(|guarantee| usize::from(guarantee.level) >= levels);
        }
        let mut transition = Transition {
            staged_after: self.settlement.count,
            staged_at: self.now,
            revision,
            regulator: None,
            has_taken_over: false,
        };
        transition.regulator = transition.guarantee().map(GeneralRegulator::new).map(Box::new);
        let settlement = &mut self.settlement;
        (settlement.is_needed, settlement.has_staged, settlement.asked) = (true, true, None);
        if transition.revision.is_some() {
            // What has come already may wait in its device for the allowance.
            settlement.wait_for(last_release.max(self.now + self.host.allowance));
            settlement.staged_at = self.now;
        }
        if self.queues[id.index()].is_guaranteed() {
            self.keep_to_both(id, &transition, last_release);
        }
        self.details[id.index()].transition = Some(Box::new(transition));
    }

    /// Makes a guaranteed queue's items pass the staged regulator too.
    fn keep_to_both(&mut self, id: QueueId, transition: &Transition, last_release: Time) {
        let second = self.second_bucket(id);
        let (queue, details) = (&mut self.queues[id.index()], &mut self.details[id.index()]);
        let rule = std::mem::replace(&mut queue.rule, Rule::General);
        details.regulator.get_or_insert_with(|| {
            Box::new(GeneralRegulator::from_rule(rule, second, last_release))
        });
        let backlog = &mut self.backlogs.by_queue[id.index()];
        let Some((revision, guarantee)) = transition.revision.as_ref().zip(transition.guarantee())
        else {
            self.settlement.retired += u32::from(!backlog.is_retired);
            (backlog.is_retired, backlog.excuse) = (true, Some(Standing::Unpromised));
            // One that goes on as best effort must leave nothing in the calendar, which its next items would pass.
            backlog.moves_after = transition.revision.as_ref().map(|_| last_release);
            return;
        };
        // Frames are filled ahead of their time, so some item would always be in the calendar under the old quantum.
        if guarantee.level != queue.level || self.framing != Framing::None {
            backlog.moves_after = Some(last_release);
        }
        let bound = Bound::of(guarantee).with_segmentation(revision.terms.segmentation);
        details.bound = details.bound.looser(bound);
        queue.follow(details);
    }

    /// Call it before [`advance`](Self::advance), with the oldest arrival among the items that are about to be queued.
    /// The port does not settle while it still reads what came before a change.
    #[inline]
    pub(crate) fn expect(&mut self, now: Time, oldest: impl FnOnce() -> Option<Time>) {
        let settlement = &mut self.settlement;
        if settlement.has_staged && oldest().is_some_and(|time| time < settlement.staged_at) {
            settlement.wait_for(now + self.host.allowance.max(1));
        }
    }

    /// Call it whenever the levels may have run empty.
    #[inline]
    pub(super) fn try_to_settle(&mut self) {
        if self.settlement.is_needed {
            self.settle_if_idle();
        }
    }

    #[cold]
    fn settle_if_idle(&mut self) {
        // Levels that a slow link overloads never run empty, and have no promise left to lose.
        if let Some(first) = self.first_overloaded().filter(|_| self.settlement.asked.is_some()) {
            self.demote_released(first.into());
        }
        let settlement = &mut self.settlement;
        settlement.is_pressed = settlement.asked.is_some_and(|asked| self.now - asked > PATIENCE);
        if self.busy_levels != 0
            || self.now < settlement.not_before
            || self.backlogs.parked_conforming > 0
            || settlement.has_staged && settlement.asked.is_none()
        {
            return;
        }
        if let Some(plans) = self.plans.as_ref().filter(|plans| plans.tree.has_strict_groups()) {
            let (since, next) = settlement.groups_drained.get_or_insert((self.now, 0));
            if !plans.tree.has_drained(*since, self.now, next) {
                return;
            }
        }
        settlement.groups_drained = None;
        settlement.count = settlement.count.wrapping_add(1);
        (settlement.is_needed, settlement.has_staged) = (false, false);
        (settlement.asked, settlement.is_pressed) = (None, false);
        if let Some(line) = settlement.line.take() {
            self.set_line(&line.0, line.1);
        }
    }

    fn set_line(&mut self, plan: &SchedulerPlan, host: HostPlan) {
        self.set_rate(plan.rate);
        (self.catch_up, self.host, self.slack_bytes) = (plan.catch_up, host, 0);
        let frame_times = plan.discipline.frame_times().iter().take(self.levels.len());
        for (index, &frame_time) in frame_times.enumerate() {
            let level = &mut self.levels[index];
            if level.frames.period == frame_time {
                continue;
            }
            // Only queues that are closed or retired still have items in the calendar.
            let mut left = List::EMPTY;
            level.calendar.restart(&mut self.chunks, self.now, resolution(Some(frame_time)), {
                |chunks, batch| chunks.join(&mut left, batch.list)
            });
            level.frames = Frames::new(Some(frame_time));
            level.frames.advance(self.now);
            while let Some(entry) = self.chunks.pop(&mut left) {
                self.divert(index, entry);
            }
        }
    }

    /// Once the port has settled, the staged regulator replaces the old one. Each queue does this when it is next used.
    #[inline]
    pub(super) fn take_over(&mut self, id: QueueId) {
        let (queue, details) = (&mut self.queues[id.index()], &mut self.details[id.index()]);
        let Some(transition) = details.transition.as_deref_mut() else { return };
        if transition.has_taken_over || transition.staged_after == self.settlement.count {
            return;
        }
        transition.has_taken_over = true;
        let guarantee = transition.revision.as_ref().and_then(|it| it.plan.guarantee.as_ref());
        let (Some(guarantee), Some(new)) = (guarantee, &mut transition.regulator) else {
            // Its frames may have changed their length, and it no longer has a place in them.
            details.regulator.iter_mut().for_each(|old| old.frames = None);
            return;
        };
        if let Some(old) = &details.regulator {
            let has_moved = self.backlogs.by_queue[id.index()].moves_after.take().is_some();
            // Parked items that left early no longer hold their successors back.
            let is_clear = has_moved && !self.backlogs.by_queue[id.index()].has_parked();
            new.last_release = if is_clear { 0 } else { old.last_release };
        }
        (queue.level, details.deadline) = (guarantee.level, guarantee.deadline);
        queue.largest = transition.revision.as_ref().map_or(0, |it| largest(it.plan.largest));
        std::mem::swap(&mut details.regulator, &mut transition.regulator);
        queue.follow(details);
    }

    fn finish(&mut self, id: QueueId) {
        self.take_over(id);
        let is_over = |it: &mut Box<Transition>| it.has_taken_over && it.revision.is_some();
        let transition = self.details[id.index()].transition.take_if(is_over);
        let Some(revision) = transition.and_then(|transition| transition.revision) else { return };
        self.flush_flows(id);
        self.set_limit(id, 0);
        let details = &mut self.details[id.index()];
        details.former = (self.now, details.bound);
        details.bound = revision.plan.guarantee.as_ref().map_or(Bound::NONE, Bound::of);
        details.terms = QueueTerms::default();
        let regulator = details.regulator.take();
        match (
            self.queues[id.index()].rule,
            regulator.filter(|_| revision.plan.guarantee.is_some()),
        ) {
            (Rule::BestEffort(backlog), Some(regulator)) => {
                self.promote(id, backlog);
                self.set_regulator(id, regulator);
            }
            (_, Some(regulator)) => self.set_regulator(id, regulator),
            (Rule::BestEffort(_), None) => {}
            (_, None) => self.make_best_effort(id),
        }
        self.amend(id, &revision);
    }

    /// What a queue holds as best effort goes in spare time, ahead of the items that its contract covers.
    fn promote(&mut self, id: QueueId, mut backlog: Backlog) {
        if self.backlogs.by_queue.len() <= id.index() {
            self.backlogs.open(id);
        }
        let level = usize::from(self.queues[id.index()].level);
        while let Some(waiting) = self.best_effort.take_first(&mut backlog) {
            self.divert(level, Entry::unpromised(waiting));
        }
        let backlog = &mut self.backlogs.by_queue[id.index()];
        if backlog.overdue() > 0 {
            backlog.excuse = Some(Standing::Unpromised);
            self.settlement.promoted.push(id);
        }
    }

    /// Overdue items go before best effort, so the order is kept.
    fn make_best_effort(&mut self, id: QueueId) {
        let level = usize::from(self.queues[id.index()].level);
        while let Some(entry) = self.backlogs.unpark(id, NEVER) {
            self.divert(level, entry);
        }
        self.end_retirement(id);
        let queue = &mut self.queues[id.index()];
        (queue.rule, queue.level) = (Rule::BestEffort(Backlog::EMPTY), self.levels.len() as u8);
    }

    /// Says whether the queue was retired, and so has had no place in the levels since the port last settled.
    pub(super) fn end_retirement(&mut self, id: QueueId) -> bool {
        let Some(backlog) = self.backlogs.by_queue.get_mut(id.index()) else { return false };
        let was_retired = std::mem::take(&mut backlog.is_retired);
        (backlog.moves_after, backlog.excuse) = (None, None);
        self.settlement.retired -= u32::from(was_retired);
        was_retired
    }

    /// It stays able to take the items that are still on their way from another worker.
    fn drain(&mut self, id: QueueId) {
        self.details[id.index()].is_draining = true;
        self.flush_flows(id);
        if self.queues[id.index()].is_guaranteed() && !self.backlogs.by_queue[id.index()].is_retired
        {
            self.require_settlement(self.last_release(id));
        }
    }

    /// A contract has ended, whose last item is released at `last_release`.
    pub(super) fn require_settlement(&mut self, last_release: Time) {
        let has_groups = self.plans.as_ref().is_some_and(|plans| plans.tree.has_strict_groups());
        self.settlement.is_needed |= self.busy_levels != 0 || last_release > self.now || has_groups;
        self.settlement.wait_for(last_release);
    }
}
