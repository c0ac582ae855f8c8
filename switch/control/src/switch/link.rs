//! What a running switch knows of its ports' links.

use super::{Leg, Switch};
use ratewire_config::Rate;
use ratewire_pipelines::atm::plan::AtmAction;
use ratewire_pipelines::plan::{Action, Change, PortId};
use ratewire_pipelines::schedule::SchedulerAction;

impl Switch {
    pub(crate) fn set_link_speed(&mut self, port: PortId, speed: Option<Rate>) {
        self.outputs[port.index()].book.set_link_speed(&self.config.ports[port.index()], speed);
    }

    /// What makes the port follow its link, with today's connections.
    pub(crate) fn pacing(&self, port: PortId) -> Change {
        let link = self.outputs[port.index()].book.slow_link();
        Change { port, action: Action::Scheduler(SchedulerAction::SetSlowLink(link)) }
    }

    /// The port's rate, or as much of it as its link carries.
    pub fn paced_rate(&self, port: PortId) -> Rate {
        self.outputs.get(port.index()).map_or(Rate(0), |output| output.book.paced_rate())
    }

    /// Whether the leg has a promise that its port's link is too slow for.
    pub fn is_broken(&self, leg: &Leg) -> bool {
        leg.promise().is_some_and(|promise| !self.outputs[leg.port.index()].book.keeps(promise))
    }

    /// The port's [broken](Self::is_broken) promises, in the order of their connections.
    pub fn broken_promises(&self, port: PortId) -> impl Iterator<Item = &Leg> {
        let is_slow = self.outputs.get(port.index()).and_then(|it| it.book.slow_link()).is_some();
        let legs = is_slow.then(|| self.legs()).into_iter().flatten();
        legs.filter(move |leg| leg.port == port && self.is_broken(leg))
    }

    /// What gives pseudowire ports their IP addresses. It is no part of the [set-up](Self::setup), since a replay has
    /// no neighbour to ask.
    pub fn addresses(&self) -> Vec<Change> {
        let ports = (0..).map(PortId).zip(&self.config.ports);
        let changes = ports.filter_map(|(port, config)| {
            let wire = config.atm.as_ref()?.pseudowire.as_ref()?;
            let action = AtmAction::SetAddress { address: wire.ip?, next_hop: wire.next_hop };
            Some(Change { port, action: Action::Atm(action) })
        });
        changes.collect()
    }
}
