//! The management loop of one switch, the same under `run` and under the virtual clock.
//!
//! A [`Controller`] admits changes, hands them to the [`Workers`] in steps, waits where a port must settle first, and
//! serves the closed-loop rates. It never sleeps: its driver calls [`poll`](Controller::poll) at
//! [`next_run`](Controller::next_run).

mod task;

pub use task::{CHANGES_PER_STEP, Task, step_length};

use crate::feedback::Manager;
use crate::{Error, Switch};
use ratewire_config::Rate;
use ratewire_pipelines::feedback::PartialReport;
use ratewire_pipelines::plan::{Action, Change, PortId, QueueId};
use ratewire_pipelines::schedule::SchedulerAction;
use ratewire_pipelines::time::{MICROSECOND, MILLISECOND, Time};
use std::collections::{BTreeMap, VecDeque};
use task::Question;

/// A port that has not settled is asked again after a quarter of the wait so far, within these limits.
const ASKING_GAPS: [Time; 2] = [20 * MICROSECOND, 10 * MILLISECOND];
/// How often closed queues are looked at until they are empty.
const SWEEP_GAP: Time = 100 * MILLISECOND;

/// The data plane, as management reaches it.
pub trait Workers {
    type Error;

    fn now(&self) -> Time;

    /// In order, and in steps of [`step_length`].
    fn apply(&mut self, changes: Vec<Change>) -> Result<(), Self::Error>;

    /// Has the port's worker take the task through all its steps.
    fn run(&mut self, task: Task) -> Result<Task, Self::Error>;
}

/// Stands for a change that has been admitted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(u64);

enum Stage {
    Apply(VecDeque<Change>),
    AwaitSettled(Vec<PortId>),
    ConfigureFeedback,
    Complete(Ticket),
}

pub struct Controller {
    switch: Switch,
    feedback: Manager,
    /// What is left to do of the admitted changes, oldest first.
    stages: VecDeque<Stage>,
    next_stage: Time,
    waiting_since: Option<Time>,
    next_sweep: Option<Time>,
    step_gap: Time,
    admitted: Ticket,
    completed: Ticket,
    /// The ports that have been told of their link's speed.
    measured_links: Vec<PortId>,
}

impl Controller {
    /// The workers must have been given the switch's [`setup`](Switch::setup).
    pub fn new<W: Workers>(switch: Switch, workers: &mut W) -> Result<Self, W::Error> {
        let mut feedback = Manager::default();
        workers.apply(feedback.configure(workers.now(), &switch))?;
        Ok(Self {
            switch,
            feedback,
            stages: VecDeque::new(),
            next_stage: 0,
            waiting_since: None,
            next_sweep: None,
            step_gap: 0,
            admitted: Ticket(0),
            completed: Ticket(0),
            measured_links: Vec::new(),
        })
    }

    /// With every change that has been admitted, complete or not.
    pub fn switch(&self) -> &Switch {
        &self.switch
    }

    pub fn feedback(&self) -> &Manager {
        &self.feedback
    }

    pub fn feedback_mut(&mut self) -> &mut Manager {
        &mut self.feedback
    }

    /// Lets this much time pass between two steps of a change, for workers whose steps take none.
    pub fn set_step_gap(&mut self, gap: Time) {
        self.step_gap = gap;
    }

    /// Has a port follow the speed of its link, if that is known. Where the link is slower than the port, the port is
    /// paced to it, and admission grants only what it can carry.
    pub fn set_link_speed<W: Workers>(
        &mut self,
        workers: &mut W,
        port: PortId,
        speed: Option<Rate>,
    ) -> Result<(), W::Error> {
        self.switch.set_link_speed(port, speed);
        self.feedback.set_rate(port, self.switch.paced_rate(port).0);
        if !self.measured_links.contains(&port) {
            self.measured_links.push(port);
        }
        workers.apply(vec![self.switch.pacing(port)])
    }

    /// Frees the ids and the buffers of closed queues that have run empty. It is worth doing before an edit.
    pub fn sweep<W: Workers>(&mut self, workers: &mut W) -> Result<(), W::Error> {
        // A queue is not closed until the steps that say so have been applied.
        if self.is_changing() {
            return Ok(());
        }
        let mut draining: BTreeMap<PortId, Vec<(QueueId, bool)>> = BTreeMap::new();
        for (port, queue) in self.switch.draining() {
            draining.entry(port).or_default().push((queue, false));
        }
        for (port, queues) in draining {
            let task = workers.run(Task { port, question: Question::Drained(queues, 0) })?;
            let Question::Drained(queues, _) = task.question else { continue };
            let empty =
                queues.into_iter().filter_map(|(queue, is_empty)| is_empty.then_some(queue));
            let close = |queue| {
                self.switch.drained(port, queue);
                Change { port, action: Action::CloseQueue(queue) }
            };
            workers.apply(empty.map(close).collect())?;
        }
        self.next_sweep = self.switch.draining().next().map(|_| workers.now() + SWEEP_GAP);
        Ok(())
    }

    /// Admits a change, whose steps follow those of the changes before it. Nothing reaches the workers before the next
    /// [`poll`](Self::poll).
    pub fn edit(
        &mut self,
        change: impl FnOnce(&mut Switch) -> Result<Vec<Change>, Error>,
    ) -> Result<Ticket, Error> {
        let mut before = VecDeque::from(change(&mut self.switch)?);
        let settles = |change: &&Change| {
            matches!(change.action, Action::Scheduler(SchedulerAction::Settle(_)))
        };
        let ports: Vec<PortId> = before.iter().filter(settles).map(|change| change.port).collect();
        let after =
            before.split_off(before.iter().rposition(|it| settles(&it)).map_or(0, |at| at + 1));
        self.admitted.0 += 1;
        self.stages.extend([
            Stage::Apply(before),
            Stage::AwaitSettled(ports.clone()),
            Stage::Apply(after),
            Stage::ConfigureFeedback,
            Stage::AwaitSettled(ports),
            Stage::Complete(self.admitted),
        ]);
        Ok(self.admitted)
    }

    /// Whether the change's connections now have their new routes and promises.
    pub fn is_complete(&self, ticket: Ticket) -> bool {
        ticket <= self.completed
    }

    pub fn is_changing(&self) -> bool {
        !self.stages.is_empty()
    }

    /// Whether a change waits for a port. Polling it sooner than it asks then only hastens the change.
    #[inline]
    pub fn is_waiting(&self) -> bool {
        self.waiting_since.is_some()
    }

    /// When [`poll`](Self::poll) next has work.
    #[inline]
    pub fn next_run(&self) -> Option<Time> {
        let own = if self.is_changing() { Some(self.next_stage) } else { self.next_sweep };
        own.into_iter().chain(self.feedback.next_run()).min()
    }

    pub fn poll<W: Workers>(&mut self, workers: &mut W) -> Result<(), W::Error> {
        while (self.is_waiting() || self.next_stage <= workers.now()) && self.advance(workers)? {}
        if self.next_sweep.is_some_and(|time| time <= workers.now()) {
            self.sweep(workers)?;
        }
        if self.feedback.next_run().is_some_and(|time| time <= workers.now()) {
            self.serve_feedback(workers)?;
        }
        Ok(())
    }

    /// Does the next piece of the oldest change. False if there is none, or it must wait.
    fn advance<W: Workers>(&mut self, workers: &mut W) -> Result<bool, W::Error> {
        let Some(stage) = self.stages.front_mut() else { return Ok(false) };
        match stage {
            Stage::Apply(changes) if !changes.is_empty() => {
                let count = if self.step_gap > 0 { step_length(&*changes) } else { changes.len() };
                workers.apply(changes.drain(..count).collect())?;
                self.next_stage = workers.now() + self.step_gap;
                return Ok(true);
            }
            Stage::Apply(_) => {}
            Stage::AwaitSettled(ports) => {
                while let Some(&port) = ports.last() {
                    let task = workers.run(Task { port, question: Question::IsSettled(true) })?;
                    if matches!(task.question, Question::IsSettled(false)) {
                        let now = workers.now();
                        let waited = now - *self.waiting_since.get_or_insert(now);
                        self.next_stage = now + (waited / 4).clamp(ASKING_GAPS[0], ASKING_GAPS[1]);
                        return Ok(false);
                    }
                    ports.pop();
                }
                (self.waiting_since, self.next_stage) = (None, workers.now());
            }
            Stage::ConfigureFeedback => {
                workers.apply(
                    self.measured_links.iter().map(|&it| self.switch.pacing(it)).collect(),
                )?;
                *stage = Stage::Apply(self.feedback.configure(workers.now(), &self.switch).into());
                return Ok(true);
            }
            Stage::Complete(ticket) => {
                self.completed = *ticket;
                self.next_sweep = self.switch.draining().next().map(|_| workers.now() + SWEEP_GAP);
            }
        }
        self.stages.pop_front();
        Ok(true)
    }

    fn serve_feedback<W: Workers>(&mut self, workers: &mut W) -> Result<(), W::Error> {
        for port in self.feedback.due(workers.now()) {
            let is_atm = self.switch.config().ports[port.index()].atm.is_some();
            let report = PartialReport::for_port(is_atm, self.switch.queue_count(port));
            let task = workers.run(Task { port, question: Question::Report(report.into()) })?;
            if let Question::Report(report) = task.question
                && let Some((at, report)) = report.finish()
            {
                workers.apply(self.feedback.handle(at, port, report))?;
            }
        }
        Ok(())
    }
}
