//! The lines that a port's ceilings stand for, modelled apart from the switch: FIFOs in a row, from the outermost group
//! inwards. What the port has sent goes through them, and no conforming packet may come out late.

use super::run::Run;
use super::scenario::GROUP_FLOODS;
use super::verdict::Tally;
use crate::guarantees::rig::Item;
use crate::guarantees::source::BYTE;
use ratewire_config::{Count, GroupConfig, PortConfig, Rate};
use ratewire_control::Switch;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::time::{NEVER, Time};
use std::collections::HashMap;
use std::ops::Range;

const OUT: PortId = PortId(1);

/// What the groups' ceilings have been.
pub struct Ceilings {
    /// From each time on, by group.
    history: Vec<(Time, Vec<Option<Rate>>)>,
    /// While a ceiling was changing.
    changes: Vec<Range<Time>>,
    /// By group, the most that was ever promised below it.
    promised: Vec<Rate>,
}

fn ceilings(switch: &Switch) -> Vec<Option<Rate>> {
    switch.config().ports[1].groups.iter().map(|group| group.ceiling).collect()
}

fn position(name: &str) -> usize {
    name[1..].parse().unwrap()
}

impl Ceilings {
    pub fn of(switch: &Switch) -> Self {
        let (rates, changes) = (ceilings(switch), Vec::new());
        let mut own =
            Self { promised: vec![Rate(0); rates.len()], history: vec![(0, rates)], changes };
        own.begin_change(0, switch);
        own
    }

    /// A line is made faster before the switch is told, and slower only afterwards.
    pub fn begin_change(&mut self, now: Time, switch: &Switch) {
        for group in switch.groups_of(OUT) {
            let most = &mut self.promised[position(&group.name)];
            *most = switch.guaranteed_in(OUT, group).max(*most);
        }
        let (old, new) = (&self.history.last().unwrap().1, ceilings(switch));
        if *old != new {
            let faster = old.iter().zip(&new).map(|(old, new)| *old.max(new)).collect();
            self.history.extend([(now, faster), (NEVER, new)]);
            self.changes.push(now..NEVER);
        }
    }

    pub fn end_change(&mut self, now: Time) {
        if let Some(change) = self.changes.last_mut().filter(|it| it.end == NEVER) {
            (change.end, self.history.last_mut().unwrap().0) = (now, now);
        }
    }

    fn at(&self, group: usize, time: Time) -> Option<Rate> {
        self.history.iter().rfind(|(from, _)| *from <= time)?.1[group]
    }

    /// For each ceiling, the most that was promised below it and the least that it has been.
    pub fn loads(&self) -> impl Iterator<Item = (Rate, Rate)> {
        let least = |group: usize| self.history.iter().filter_map(|it| it.1[group]).min();
        self.promised
            .iter()
            .enumerate()
            .filter_map(move |(group, &most)| Some((most, least(group)?)))
    }
}

/// The group and those above it.
fn path<'a>(port: &'a PortConfig, name: Option<&str>) -> Vec<&'a GroupConfig> {
    let named = |name: &str| &port.groups[position(name)];
    std::iter::successors(name.map(named), |group| group.parent.as_deref().map(named)).collect()
}

fn counted(port: &PortConfig, path: &[&GroupConfig], length: u64) -> u64 {
    if port.atm.is_some() {
        return 53;
    }
    let overhead = path.iter().find_map(|it| it.overhead).map_or(24, |it| it.0);
    let bytes = length.saturating_add_signed(overhead);
    let in_cells = path.iter().find_map(|it| it.count) == Some(Count::Cells);
    if in_cells { bytes.div_ceil(48) * 53 } else { bytes }
}

impl Run {
    /// For each packet of each flow in a group, when it has left the last line.
    fn through_ceilings(&self) -> HashMap<(usize, usize), Time> {
        let port = &self.scenario.config.ports[1];
        let floods =
            (GROUP_FLOODS..).zip(&port.groups).map(|(flow, it)| (flow, Some(it.name.clone())));
        let senders =
            self.senders.iter().map(|it| (it.flow, self.scenario.best_effort(it.flow).group));
        let paths: HashMap<_, _> = floods
            .chain(senders)
            .map(|(flow, group)| (flow, path(port, group.as_deref())))
            .collect();
        let is_in_group = |item: &&Item| paths.get(&item.flow).is_some_and(|path| !path.is_empty());
        let mut items: Vec<_> =
            self.rig.items().iter().filter(is_in_group).map(|it| (it.end as f64, it)).collect();
        // A group's parent comes before it in the file.
        for (index, group) in port.groups.iter().enumerate() {
            items.sort_by(|a, b| a.0.total_cmp(&b.0));
            let (own_path, mut free_at) = (path(port, Some(&group.name)), 0f64);
            for (time, item) in items.iter_mut().filter(|it| paths[&it.1.flow].contains(&group)) {
                let start = free_at.max(*time);
                let Some(rate) = self.ceilings.at(index, start as Time) else { continue };
                free_at = start
                    + counted(port, &own_path, item.length) as f64 * BYTE as f64 / rate.0 as f64;
                *time = free_at;
            }
        }
        items.sort_by(|a, b| a.0.total_cmp(&b.0));
        items.into_iter().map(|(time, item)| ((item.flow, item.index), time as Time)).collect()
    }

    pub fn judge_bottlenecks(&self, tally: &mut Tally) {
        let left = self.through_ceilings();
        let is_undisturbed = self.stalls.is_empty() && self.changes == 0 && self.poll.is_none();
        for sender in self.senders.iter().filter(|sender| sender.conforms) {
            for (index, seen) in self.rig.flow(sender.flow).seen.iter().enumerate() {
                let Some(&end) = left.get(&(sender.flow, index)) else { continue };
                let (delay, name) = (end - seen.arrived, sender.name());
                tally.packets_at_ceilings += 1;
                if is_undisturbed {
                    let packing = self.rig.switch.switch().margin(OUT).0
                        - self.scenario.config.ports[1].allowance.0;
                    let part = delay as f64 / (self.rig.worst_case(sender.flow).0 + packing) as f64;
                    assert!(
                        part <= 1.0,
                        "{name} took {part} of its worst case through its ceilings"
                    );
                    let has_waited = end > seen.end;
                    tally.closest_at_ceilings =
                        tally.closest_at_ceilings.max(if has_waited { part } else { 0.0 });
                }
                let promise = *sender.promises(seen.arrived, end).end();
                let is_changing = self
                    .ceilings
                    .changes
                    .iter()
                    .any(|it| it.start <= end && seen.arrived <= it.end);
                let is_recovering = || {
                    self.stalls.iter().any(|it| it.start <= end)
                        && self.part_of_recovery(seen.arrived, end) <= 1.0
                };
                assert!(
                    delay <= promise.saturating_add(2) || is_changing || is_recovering(),
                    "{name}: packet {} of {} ns took {delay} of {promise} ns through its ceilings",
                    seen.number,
                    seen.arrived
                );
            }
        }
    }
}
