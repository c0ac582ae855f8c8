//! What a switch tells of its groups, and the steps that make a port follow them.

use super::output::Output;
use super::{Leg, Switch};
use crate::admission::Group;
use ratewire_config::{Rate, Size};
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::schedule::{GroupId, SchedulerAction};
use std::sync::Arc;

impl Output {
    /// All that a port must be told, whatever it knows. Parents come before their children.
    pub fn group_setup(&self) -> impl Iterator<Item = SchedulerAction> {
        let open = |group: &Group| {
            SchedulerAction::OpenGroup(group.id, self.book.group_plan(group).into())
        };
        let stretch = Some(self.told_stretch).filter(|&time| time > 0);
        self.book.groups().top_down().map(open).chain(stretch.map(SchedulerAction::SetStretch))
    }

    /// What differs since the last call.
    pub fn group_changes(&mut self) -> Vec<SchedulerAction> {
        let mut before = std::mem::take(&mut self.told_groups);
        let mut actions = Vec::new();
        for group in self.book.groups().top_down() {
            let plan = self.book.group_plan(group);
            match before.remove(&group.id).filter(|(name, _)| *name == group.name) {
                None => actions.push(SchedulerAction::OpenGroup(group.id, plan.into())),
                Some((_, told)) if told == plan => {}
                Some(_) => actions.push(SchedulerAction::SetGroup(group.id, plan.into())),
            }
            self.told_groups.insert(group.id, (Arc::clone(&group.name), plan));
        }
        self.has_ceilings |= self.book.groups().top_down().any(|group| group.ceiling.is_some());
        let stretch = if self.has_ceilings { self.book.stretch() } else { 0 };
        if std::mem::replace(&mut self.told_stretch, stretch) != stretch {
            actions.push(SchedulerAction::SetStretch(stretch));
        }
        actions
    }
}

impl Switch {
    /// The port's groups, each followed by all that is in it.
    pub fn groups_of(&self, port: PortId) -> impl Iterator<Item = &Group> {
        self.outputs.get(port.index()).into_iter().flat_map(|it| it.book.groups().top_down())
    }

    /// Likewise, those of every port.
    pub fn groups(&self) -> impl Iterator<Item = (PortId, &Group)> {
        let ports = (0..self.outputs.len() as u16).map(PortId);
        ports.flat_map(|port| self.groups_of(port).map(move |group| (port, group)))
    }

    /// None for [`GroupId::PORT`].
    pub fn group(&self, port: PortId, id: GroupId) -> Option<&Group> {
        self.outputs.get(port.index())?.book.groups().get(id).filter(|_| id != GroupId::PORT)
    }

    pub fn group_of(&self, leg: &Leg) -> Option<&Group> {
        self.group(leg.port, leg.grant.group())
    }

    /// The most of a group's ceiling that guaranteed connections use in the long run.
    pub fn guaranteed_in(&self, port: PortId, group: &Group) -> Rate {
        self.outputs.get(port.index()).map_or(Rate(0), |it| it.book.guaranteed_in(group.id))
    }

    /// In any time `t`, a group sends at most this and `ceiling * t`.
    pub fn burst_of(&self, port: PortId, group: &Group) -> Option<Size> {
        self.outputs.get(port.index())?.book.burst_of(group)
    }

    /// The same for a best-effort connection with a ceiling.
    pub fn plan_burst(&self, leg: &Leg) -> Option<Size> {
        self.outputs
            .get(leg.port.index())?
            .book
            .burst_in(leg.grant.group(), leg.grant.service.node.ceiling?)
    }
}
