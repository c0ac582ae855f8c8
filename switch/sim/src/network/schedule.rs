//! A network's changes of flows, each planned as the switches' next configs before the run begins.

use super::Error;
use super::plan::Plan;
use ratewire_config::network::{ChangeConfig, Network};
use ratewire_config::{Config, Invalid};
use ratewire_pipelines::time::Time;

/// What a change of one flow's contract comes to.
pub(super) struct Revision {
    /// The switches whose config differs.
    pub configs: Vec<(usize, Config)>,
    /// Each copy of the flow, with its new bound from end to end.
    pub bounds: Vec<(usize, Option<Time>)>,
}

/// The changes in the order of their times, each with its position in the file.
pub(super) fn in_order(network: &Network) -> Vec<(usize, &ChangeConfig)> {
    let mut changes: Vec<_> = network.changes.iter().enumerate().collect();
    changes.sort_by_key(|(_, change)| change.at);
    changes
}

impl Plan {
    /// One for each change, in the order of their times. It fails if the switches would refuse one.
    pub(super) fn revisions(&self) -> Result<Vec<Option<Revision>>, Error> {
        let changes = in_order(&self.layout.network);
        if !changes.iter().any(|(_, change)| change.changes_contract()) {
            return Ok(changes.iter().map(|_| None).collect());
        }
        let mut network = Network { changes: Vec::new(), ..self.layout.network.clone() };
        let mut switches = self.switches.clone();
        let mut revise = |index: usize, change: &ChangeConfig| {
            let name = change.flow.as_ref().filter(|_| change.changes_contract());
            let Some(written) = network.flows.iter().position(|flow| Some(&flow.name) == name)
            else {
                return Ok(None);
            };
            let flow = &mut network.flows[written];
            flow.traffic = change.traffic.clone().or(flow.traffic.take());
            (flow.delay, flow.buffer) =
                (change.delay.or(flow.delay), change.buffer.or(flow.buffer));
            let refused = |error: Error| match error {
                Error::Invalid(fault) => {
                    Invalid::new(format!("changes.{index}"), fault.cause).into()
                }
                other => Error::Failed(format!("at {}, {other}", change.at)),
            };
            let plan = Self::new(&network).map_err(refused)?;
            plan.require_admitted().map_err(refused)?;
            let mut configs = Vec::new();
            for (index, switch) in switches.iter_mut().enumerate() {
                if switch.config() != plan.config(index) {
                    let reloaded = switch.reload(plan.config(index).clone());
                    reloaded.map_err(|error| refused(Error::failed(error)))?;
                    configs.push((index, plan.config(index).clone()));
                }
            }
            let copies =
                (0..plan.flows.len()).filter(|&flow| plan.layout.flows[flow].written == written);
            let bound = |flow: usize| (flow, plan.flows[flow].promise.map(|it| it.delay.0));
            Ok(Some(Revision { configs, bounds: copies.map(bound).collect() }))
        };
        changes.into_iter().map(|(index, change)| revise(index, change)).collect()
    }

    /// Fails if a switch would refuse one of the file's changes of flows.
    pub fn require_changes_admitted(&self) -> Result<(), Error> {
        self.revisions().map(drop)
    }
}
