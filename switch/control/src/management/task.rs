//! What management has a worker do, in steps so short that forwarding does not notice.

use ratewire_pipelines::abr::AbrAction;
use ratewire_pipelines::atm::plan::AtmAction;
use ratewire_pipelines::feedback::PartialReport;
use ratewire_pipelines::packet::Packet;
use ratewire_pipelines::plan::{Action, Change, PortId, QueueId};
use ratewire_pipelines::{Engine, Time};
use std::ops::ControlFlow;

/// The most changes that a worker applies between two rounds of forwarding.
pub const CHANGES_PER_STEP: usize = 8;
const QUEUES_PER_STEP: usize = 64;

/// How many of these changes make the next step.
pub fn step_length<'a>(changes: impl IntoIterator<Item = &'a Change>) -> usize {
    let mut left = CHANGES_PER_STEP;
    let has_room = |change: &&Change| {
        let before = left;
        left = left.saturating_sub(weight(&change.action));
        before > 0
    };
    changes.into_iter().take_while(has_room).count()
}

/// As so many of the lightest changes.
fn weight(action: &Action) -> usize {
    match action {
        // These move kilobytes.
        Action::OpenQueue(_, plan) if plan.histogram => CHANGES_PER_STEP,
        Action::Abr(AbrAction::PublishFrom(..)) => CHANGES_PER_STEP,
        // These may each reserve the address space of a port's tables.
        Action::Abr(AbrAction::Configure(_)) | Action::Shares(_) => CHANGES_PER_STEP,
        // These may each build a part of a larger table.
        Action::AddRoute(_)
        | Action::Atm(AtmAction::AddCircuit(_))
        | Action::Abr(AbrAction::Open(..) | AbrAction::OpenDestination(_)) => CHANGES_PER_STEP / 2,
        _ => 1,
    }
}

/// A question to one port, which carries the room for its answer.
pub struct Task {
    pub port: PortId,
    pub(super) question: Question,
}

pub(super) enum Question {
    Report(Box<PartialReport>),
    IsSettled(bool),
    /// Which of these closed queues are empty, and how many have been looked at.
    Drained(Vec<(QueueId, bool)>, usize),
}

impl Task {
    /// Call it once a round until it breaks.
    pub fn step<P: Packet>(&mut self, engine: &mut Engine<P>, now: Time) -> ControlFlow<()> {
        let Some(port) = engine.port_mut(self.port) else { return ControlFlow::Break(()) };
        let is_done = match &mut self.question {
            Question::Report(report) => port.report_step(now, report),
            Question::IsSettled(answer) => {
                *answer = port.is_settled(now);
                true
            }
            Question::Drained(queues, done) => {
                for (queue, is_empty) in queues.iter_mut().skip(*done).take(QUEUES_PER_STEP) {
                    *is_empty = port.statistics().queue(*queue).is_some_and(|it| it.depth == 0);
                }
                *done += QUEUES_PER_STEP;
                *done >= queues.len()
            }
        };
        if is_done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}
