//! From one set of routes to another, in an order in which every packet has its old route or its new one.

use super::Leg;
use crate::wiring::{self, Route};
use ratewire_config::{Config, ConnectionConfig};
use ratewire_pipelines::atm::plan::{AtmAction, CircuitPlan, Selector};
use ratewire_pipelines::plan::{Action, Change, PortId, RoutePlan, Target};
use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

/// A circuit's input, and its selector in the order of precedence.
type CircuitKey = (u8, u32, PortId);

#[derive(Default)]
pub(super) struct Routes {
    frames: Vec<(PortId, RoutePlan)>,
    /// Each circuit with all its branches.
    cells: BTreeMap<CircuitKey, Vec<CircuitPlan>>,
}

impl Routes {
    pub fn add(&mut self, config: &Config, direction: &ConnectionConfig, leg: &Leg) {
        match wiring::route(config, direction, leg) {
            Route::Frames(routes) => {
                self.frames.extend(routes.into_iter().map(|it| (leg.from, it)))
            }
            Route::Cells(circuit) => {
                let key = match circuit.selector {
                    Selector::Channel(header) => (0, header.0, leg.from),
                    Selector::Path(header) => (1, header.0, leg.from),
                    Selector::Rest => (2, 0, leg.from),
                };
                self.cells.entry(key).or_default().push(circuit);
            }
        }
    }

    /// New routes come from the highest precedence down, and then old ones go from the lowest up. Otherwise a broad
    /// route could, for a moment, take the packets of a narrow one.
    pub fn changes_to(mut self, mut new: Self) -> Vec<Change> {
        let target = |route: &RoutePlan| {
            let Target { port, queue } = route.target;
            (port, queue)
        };
        let stays: HashSet<_> = {
            let before: HashSet<_> = self.frames.iter().collect();
            new.frames.iter().filter(|route| before.contains(route)).cloned().collect()
        };
        let mut old = self.frames;
        old.retain(|route| !stays.contains(route));
        new.frames.retain(|route| !stays.contains(route));
        new.frames.sort_by_key(|(_, route)| Reverse(route.precedence));
        old.sort_by_key(|(_, route)| (route.precedence, target(route)));

        let of_frames = |action: fn(RoutePlan) -> Action| {
            move |(port, route)| Change { port, action: action(route) }
        };
        let of_cells = |port, action| Change { port, action: Action::Atm(action) };
        let mut changes: Vec<_> = new.frames.into_iter().map(of_frames(Action::AddRoute)).collect();
        for (key @ (.., port), branches) in new.cells {
            match self.cells.remove(&key) {
                Some(before) if before == branches => {}
                Some(_) => changes.push(of_cells(port, AtmAction::ReplaceCircuit(branches))),
                None => changes.extend(
                    branches.into_iter().map(|it| of_cells(port, AtmAction::AddCircuit(it))),
                ),
            }
        }
        changes.extend(old.into_iter().map(of_frames(Action::RemoveRoute)));
        for ((.., port), branches) in self.cells.into_iter().rev() {
            changes.extend(
                branches.into_iter().map(|it| of_cells(port, AtmAction::RemoveCircuit(it))),
            );
        }
        changes
    }
}
