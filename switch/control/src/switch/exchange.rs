//! Some connections for others: admitted whole or not at all, and then turned into steps that harm no promise.
//!
//! A leg that keeps its name and its output keeps its queue. New contracts begin only once the port has settled, and
//! new routes are in place before old ones go.

use super::routes::Routes;
use super::{ADVISED, Error, Leg, Switch};
use crate::admission::{Book, Promise, Refusal, Reservation};
use crate::wiring;
use ratewire_config::{ConnectionConfig, Invalid, PortConfig};
use ratewire_pipelines::atm::plan::{AtmAction, OutletPlan};
use ratewire_pipelines::plan::{Action, Change, PortId, PortPlan};
use ratewire_pipelines::schedule::{HostPlan, Revision, SchedulerAction};
use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

/// A leg as it was, with what its connection's settings made of it.
struct Former {
    leg: Leg,
    outlet: Option<OutletPlan>,
    /// Its connection stays, so what it holds is still to be sent.
    is_kept: bool,
}

impl Former {
    /// The buffers that the new legs of the same exchange cannot have.
    fn withheld(&self, book: &Book) -> Reservation {
        if self.is_kept { Reservation::default() } else { book.own_buffer(&self.leg.grant) }
    }
}

/// The steps of one exchange, in their order.
#[derive(Default)]
struct Steps {
    before: Vec<Change>,
    /// Ports that must settle here.
    settling: BTreeSet<PortId>,
    finishing: Vec<Change>,
    opening: Vec<Change>,
    terms: Vec<Change>,
    outlets: Vec<Change>,
    closing: Vec<Change>,
}

fn scheduler(port: PortId, action: SchedulerAction) -> Change {
    Change { port, action: Action::Scheduler(action) }
}

impl Switch {
    /// A connection that is both `removed` and `added` changes in place. With `ports`, every connection that leaves by
    /// a port that differs must be among both.
    pub(super) fn exchange(
        &mut self,
        removed: &[ConnectionConfig],
        added: &[ConnectionConfig],
        ports: Option<&[PortConfig]>,
    ) -> Result<Vec<Change>, Error> {
        let kept: HashSet<&str> = added.iter().map(|new| new.name.as_str()).collect();
        let (mut formers, mut old_routes) = (Vec::new(), Routes::default());
        for old in removed {
            for (direction, leg) in self.directions_of(std::slice::from_ref(old)) {
                old_routes.add(&self.config, &direction, leg);
                let outlet = wiring::outlet(&self.config, &direction, leg);
                formers.push(Former {
                    leg: leg.clone(),
                    outlet,
                    is_kept: kept.contains(&*old.name),
                });
            }
        }
        let lines = ports.map(|_| self.lines());
        let arriving = self.admit_exchange(&formers, added, ports)?;
        let new_lines = lines.map_or_else(Vec::new, |old| {
            let changed = (0..).map(PortId).zip(old.into_iter().zip(self.lines()));
            changed.filter(|(_, (old, new))| old != new).collect()
        });

        let mut steps = Steps::default();
        steps.settling.extend(new_lines.iter().map(|(port, _)| *port));
        let frames = |line: &(PortPlan, HostPlan)| line.0.scheduler.discipline.clone();
        let reframed = new_lines.iter().filter(|(_, (old, new))| frames(old) != frames(new));
        let reframed: Vec<PortId> = reframed.map(|(port, _)| *port).collect();
        for old in removed {
            self.leg_count -= self.legs.remove(old.name.as_str()).map_or(0, |legs| legs.len());
        }
        let (closing, mut staying) = self.pair_up(formers, &arriving);
        for Former { leg, .. } in &closing {
            self.histograms -= usize::from(leg.has_histogram);
            self.outputs[leg.port.index()].has_departures |= leg.promise().is_some();
        }
        let mut new_routes = Routes::default();
        for (connection, mut legs) in added.iter().zip(arriving) {
            let name = Arc::clone(&legs[0].name);
            for (direction, leg) in connection.directions().zip(&mut legs) {
                let former = staying.remove(&leg.name);
                match &former {
                    Some(former) => {
                        self.outputs[leg.port.index()].has_ceilings |=
                            leg.grant.ceiling().is_some();
                        revise(&former.leg, leg, reframed.contains(&leg.port), &mut steps);
                    }
                    None => self.open_leg(&name, leg, &mut steps),
                }
                let outlet = wiring::outlet(&self.config, &direction, leg);
                if outlet != former.and_then(|former| former.outlet) {
                    let action = AtmAction::SetOutlet(leg.queue, outlet.unwrap_or_default().into());
                    steps.outlets.push(Change { port: leg.port, action: Action::Atm(action) });
                }
                new_routes.add(&self.config, &direction, leg);
            }
            self.leg_count += legs.len();
            self.legs.insert(name, legs);
        }
        let groups = self.group_steps(&mut steps.settling);
        for port in &steps.settling {
            self.outputs[port.index()].has_departures = false;
        }
        closing.into_iter().for_each(|former| self.close_leg(former, &mut steps));

        let mut lines: HashMap<_, _> =
            new_lines.into_iter().map(|(port, (_, new))| (port, new)).collect();
        let settle = steps.settling.iter().map(|&port| {
            let line = lines.remove(&port).map(|(plan, host)| Box::new((plan.scheduler, host)));
            scheduler(port, SchedulerAction::Settle(line))
        });
        let mut changes = self.new_rooms();
        changes.extend(groups.into_iter().chain(steps.before).chain(settle).chain(steps.finishing));
        changes.extend([steps.opening, steps.terms, steps.outlets].into_iter().flatten());
        changes.extend(old_routes.changes_to(new_routes));
        changes.extend(steps.closing);
        Ok(changes)
    }

    fn lines(&self) -> Vec<(PortPlan, HostPlan)> {
        self.port_plans().into_iter().zip(self.outputs.iter().map(|it| it.book.host())).collect()
    }

    /// Takes the former legs out of the books and puts the new ones in, or leaves all as it was.
    fn admit_exchange(
        &mut self,
        formers: &[Former],
        added: &[ConnectionConfig],
        ports: Option<&[PortConfig]>,
    ) -> Result<Vec<Vec<Leg>>, Error> {
        for former in formers {
            let book = &mut self.outputs[former.leg.port.index()].book;
            book.remove(&former.leg.grant);
            book.take_buffers(former.withheld(book));
        }
        let old_ports =
            ports.map(|ports| std::mem::replace(&mut self.config.ports, ports.to_vec()));
        let mut old_books = Vec::new();
        let admitted = match &old_ports {
            Some(old_ports) => self.reopen_books(old_ports, &mut old_books).map_err(Error::from),
            None => Ok(()),
        };
        let admitted = admitted.and_then(|()| self.reserve_all(added).map_err(Error::Refused));
        if admitted.is_err() {
            old_books.into_iter().for_each(|(port, book)| self.outputs[port].book = book);
            if let Some(old_ports) = old_ports {
                self.config.ports = old_ports;
            }
            for former in formers {
                let book = &mut self.outputs[former.leg.port.index()].book;
                book.add(&former.leg.grant);
                book.return_buffers(former.withheld(book));
            }
        }
        admitted
    }

    /// Gives each port whose settings differ an empty book, and keeps the one that it had in `replaced`.
    fn reopen_books(
        &mut self,
        old_ports: &[PortConfig],
        replaced: &mut Vec<(usize, Book)>,
    ) -> Result<(), Invalid> {
        let ports = self.config.ports.iter().zip(old_ports).enumerate();
        for (index, (port, _)) in ports.filter(|(_, (new, old))| new != old) {
            let book = &mut self.outputs[index].book;
            let new = book.for_settings(port, &self.config.dpdk);
            let new = new.map_err(|cause| super::unfit_scheduler(index, port, cause))?;
            replaced.push((index, std::mem::replace(book, new)));
        }
        Ok(())
    }

    fn reserve_all(
        &mut self,
        connections: &[ConnectionConfig],
    ) -> Result<Vec<Vec<Leg>>, Vec<Refusal>> {
        let (mut reserved, mut refusals) = (Vec::new(), Vec::new());
        for connection in connections {
            match self.reserve(connection, refusals.len() < ADVISED) {
                Ok(legs) => reserved.push(legs),
                Err(refusal) => refusals.push(*refusal),
            }
        }
        if refusals.is_empty() {
            return Ok(reserved);
        }
        reserved.iter().for_each(|legs| self.unreserve(legs));
        Err(refusals)
    }

    /// The former legs that end, and by name those whose queues go on. A queue takes either frames or cells.
    fn pair_up(
        &self,
        formers: Vec<Former>,
        arriving: &[Vec<Leg>],
    ) -> (Vec<Former>, HashMap<Arc<str>, Former>) {
        let place = |leg: &Leg| (leg.port, self.config.ports[leg.from.index()].atm.is_some());
        let places: HashMap<&str, _> =
            arriving.iter().flatten().map(|leg| (&*leg.name, place(leg))).collect();
        let (staying, closing): (Vec<_>, Vec<_>) = formers.into_iter().partition(|former| {
            former.is_kept && places.get(&*former.leg.name) == Some(&place(&former.leg))
        });
        (
            closing,
            staying.into_iter().map(|former| (Arc::clone(&former.leg.name), former)).collect(),
        )
    }

    fn open_leg(&mut self, connection: &Arc<str>, leg: &mut Leg, steps: &mut Steps) {
        self.give_queue(connection, leg);
        if leg.promise().is_some() && self.outputs[leg.port.index()].has_departures {
            steps.settling.insert(leg.port);
        }
        let (open, terms) = leg.opening();
        steps.opening.push(open);
        steps.terms.extend(terms);
    }

    fn close_leg(&mut self, Former { leg, is_kept, .. }: Former, steps: &mut Steps) {
        let output = &mut self.outputs[leg.port.index()];
        if leg.promise().is_some() && steps.settling.contains(&leg.port) {
            steps.before.push(scheduler(leg.port, SchedulerAction::Retire(leg.queue)));
        }
        if is_kept {
            output.book.take_buffers(leg.grant.reservation());
            output.close(leg.queue, leg.grant.reservation());
            steps.closing.push(scheduler(leg.port, SchedulerAction::Drain(leg.queue)));
        } else {
            output.close(leg.queue, output.book.own_buffer(&leg.grant));
            steps.closing.push(Change { port: leg.port, action: Action::CloseQueue(leg.queue) });
        }
    }

    /// A port must settle if a ceiling that promises rest on changes, or becomes one.
    fn group_steps(&mut self, settling: &mut BTreeSet<PortId>) -> Vec<Change> {
        let mut changes = Vec::new();
        for (port, output) in (0..).map(PortId).zip(&mut self.outputs) {
            for action in output.group_changes() {
                if let SchedulerAction::SetGroup(_, plan) = &action
                    && plan.ceiling.is_some_and(|ceiling| ceiling.is_strict)
                {
                    settling.insert(port);
                }
                changes.push(scheduler(port, action));
            }
        }
        changes
    }

    fn new_rooms(&mut self) -> Vec<Change> {
        let outputs = (0..).map(PortId).zip(&mut self.outputs);
        let rooms = outputs.filter_map(|(port, output)| Some((port, output.new_room()?)));
        rooms.map(|(port, room)| scheduler(port, SchedulerAction::SetRoom(room))).collect()
    }
}

/// Gives `new` the queue of `old`, with the steps that change it.
fn revise(old: &Leg, new: &mut Leg, has_new_frames: bool, steps: &mut Steps) {
    (new.queue, new.has_histogram) = (old.queue, old.has_histogram);
    let [before, after] = [old, &*new]
        .map(|leg| Revision { plan: leg.grant.plan(leg.has_histogram), terms: leg.grant.terms() });
    let contract = |it: &Revision| it.plan.guarantee.clone().map(|only| (only, it.plan.largest));
    // A new contract starts with its whole burst, even if it has the regulator of the old one.
    let is_same = contract(&before) == contract(&after)
        && old.promise().map(Promise::envelope) == new.promise().map(Promise::envelope)
        && (new.promise().is_none() || old.grant.group() == new.grant.group());
    if old.grant.service != new.grant.service {
        // A plan holds until a contract takes its place.
        let is_promoted = old.promise().is_none() && new.promise().is_some();
        let when = if is_promoted { &mut steps.finishing } else { &mut steps.before };
        when.push(scheduler(new.port, new.service()));
    }
    if !is_same || has_new_frames && new.promise().is_some() {
        steps.settling.insert(new.port);
        steps.before.push(scheduler(new.port, SchedulerAction::Stage(new.queue, after.into())));
        steps.finishing.push(scheduler(new.port, SchedulerAction::Finish(new.queue)));
    } else if before != after {
        steps.before.push(scheduler(new.port, SchedulerAction::Amend(new.queue, after.into())));
    }
}
