//! The admitted state of one switch, and the [`Change`]s that make an engine follow it.

mod change;
mod exchange;
mod groups;
mod link;
mod output;
mod restart;
mod routes;
mod tag_room;

use crate::admission::{
    Advice, BestEffortNeeds, Book, Demand, Grant, Promise, Refusal, has_stamps,
};
use crate::wiring;
use output::Output;
use ratewire_config::{Config, ConnectionConfig, Duration, Invalid, Match, PortConfig, Rate};
use ratewire_pipelines::plan::{Action, Change, PortId, PortPlan, QueueId, Target};
use ratewire_pipelines::schedule::{SchedulerAction, ServicePlan};
use ratewire_pipelines::wire::aal5;
use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap};
use std::fmt::{self, Display};
use std::sync::Arc;

/// Advice takes about a hundred tests, so only this many refusals of one request get it.
const ADVISED: usize = 1_000;
const REFUSALS_SHOWN: usize = 10;
/// The frames that a NIC's receive ring holds.
const USUAL_RING: u64 = 1024;

/// Why a config or a change is not taken. Nothing of it has been applied.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// Bad input.
    Invalid(#[from] Invalid),
    /// Never empty.
    Refused(Vec<Refusal>),
    /// The settings that differ from the running ones.
    NeedsRestart(Vec<String>),
}

impl Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Invalid(invalid) => invalid.fmt(out),
            Self::Refused(refusals) => {
                let mut lines: Vec<_> =
                    refusals.iter().take(REFUSALS_SHOWN).map(Refusal::to_string).collect();
                if refusals.len() > REFUSALS_SHOWN {
                    lines.push(format!("and {} more", refusals.len() - REFUSALS_SHOWN));
                }
                out.write_str(&lines.join("\n"))
            }
            Self::NeedsRestart(settings) => {
                write!(out, "only a restart can change {}", settings.join(", "))
            }
        }
    }
}

/// One of a connection's [`directions`](ConnectionConfig::directions), and its queue.
#[derive(Clone, Debug)]
pub struct Leg {
    /// The direction's.
    pub name: Arc<str>,
    pub from: PortId,
    /// The output.
    pub port: PortId,
    pub queue: QueueId,
    pub grant: Grant,
    /// It is among the first `metrics.max_connections`, and keeps a delay histogram of its own.
    pub has_histogram: bool,
}

impl Leg {
    pub fn target(&self) -> Target {
        Target { port: self.port, queue: self.queue }
    }

    pub fn promise(&self) -> Option<&Promise> {
        self.grant.promise.as_ref()
    }

    fn service(&self) -> SchedulerAction {
        SchedulerAction::SetService(self.queue, self.grant.service.into())
    }

    /// What opens its queue, and what follows that.
    fn opening(&self) -> (Change, impl Iterator<Item = Change>) {
        let on_port = |action| Change { port: self.port, action };
        let service = (self.grant.service != ServicePlan::default()).then(|| self.service());
        let terms =
            self.promise().map(|_| SchedulerAction::SetTerms(self.queue, self.grant.terms()));
        let open = Action::OpenQueue(self.queue, self.grant.plan(self.has_histogram));
        (on_port(open), terms.into_iter().chain(service).map(Action::Scheduler).map(on_port))
    }
}

#[derive(Clone, Debug)]
pub struct Switch {
    /// Has the admitted connections only.
    config: Config,
    outputs: Vec<Output>,
    legs: HashMap<Arc<str>, Vec<Leg>>,
    leg_count: usize,
    histograms: usize,
}

impl Switch {
    /// Admits all connections, or fails.
    pub fn new(config: &Config) -> Result<Self, Error> {
        let (switch, refusals) = Self::admit(config)?;
        if refusals.is_empty() { Ok(switch) } else { Err(Error::Refused(refusals)) }
    }

    /// Admits the connections that fit, in the order of the file.
    pub fn admit(config: &Config) -> Result<(Self, Vec<Refusal>), Invalid> {
        config.validate()?;
        tag_room::admit(config)
    }

    /// `ports` stand in for the config's.
    fn admit_valid(
        config: &Config,
        ports: Vec<PortConfig>,
    ) -> Result<(Self, Vec<Refusal>), Invalid> {
        let own = Config { ports, ..config.clone() };
        let outputs = Self::empty_outputs(&own)?;
        let legs = HashMap::with_capacity(config.connections.len());
        let mut switch = Self { config: own, outputs, legs, leg_count: 0, histograms: 0 };
        let mut refusals = Vec::new();
        for connection in &config.connections {
            match switch.reserve(connection, refusals.len() < ADVISED) {
                Ok(legs) => switch.open(legs),
                Err(refusal) => refusals.push(*refusal),
            }
        }
        // They are part of the set-up.
        for output in &mut switch.outputs {
            output.new_room();
            output.group_changes();
        }
        if !refusals.is_empty() {
            switch
                .config
                .connections
                .retain(|connection| switch.legs.contains_key(connection.name.as_str()));
        }
        Ok((switch, refusals))
    }

    fn empty_outputs(config: &Config) -> Result<Vec<Output>, Invalid> {
        let mut needs = vec![BestEffortNeeds::default(); config.ports.len()];
        for direction in config.directions().filter(|direction| !direction.is_guaranteed()) {
            let needs = &mut needs[wiring::port_named(config, &direction.to).0.index()];
            needs.deepest = needs.deepest.max(direction.buffer.unwrap_or(0));
            needs.plans += u64::from(direction.has_plan());
        }
        let outputs = config.ports.iter().enumerate().map(|(index, port)| {
            let book = Book::new(port, &config.dpdk, needs[index]);
            book.map(Output::new).map_err(|cause| unfit_scheduler(index, port, cause))
        });
        outputs.collect()
    }

    /// Takes line time and buffers for all legs, or for none. They have no queue ids yet.
    fn reserve(
        &mut self,
        connection: &ConnectionConfig,
        with_advice: bool,
    ) -> Result<Vec<Leg>, Box<Refusal>> {
        let mut legs = Vec::with_capacity(1);
        for Wanted { name, from, port, demand } in wanted(&self.config, connection) {
            let book = &mut self.outputs[port.index()].book;
            match book.test(&demand) {
                Ok(grant) => {
                    book.add(&grant);
                    legs.push(Leg {
                        name,
                        from,
                        port,
                        queue: QueueId(0),
                        grant,
                        has_histogram: false,
                    });
                }
                Err(shortfall) => {
                    let advice = if with_advice {
                        book.advise(&demand, shortfall)
                    } else {
                        Advice::default()
                    };
                    self.unreserve(&legs);
                    let group = shortfall.group().and_then(|id| self.group(port, id));
                    let group = group.map(|group| group.name.to_string());
                    let port = self.port_name(port).to_owned();
                    return Err(Box::new(Refusal {
                        connection: connection.name.clone(),
                        port,
                        group,
                        shortfall,
                        advice,
                    }));
                }
            }
        }
        Ok(legs)
    }

    fn unreserve(&mut self, legs: &[Leg]) {
        legs.iter().for_each(|leg| self.outputs[leg.port.index()].book.remove(&leg.grant));
    }

    /// Gives one connection's reserved legs their queues.
    fn open(&mut self, mut legs: Vec<Leg>) {
        let Some(name) = legs.first().map(|leg| Arc::clone(&leg.name)) else { return };
        legs.iter_mut().for_each(|leg| self.give_queue(&name, leg));
        self.leg_count += legs.len();
        self.legs.insert(name, legs);
    }

    fn give_queue(&mut self, connection: &Arc<str>, leg: &mut Leg) {
        let output = &mut self.outputs[leg.port.index()];
        leg.queue = output.open(connection);
        output.has_ceilings |= leg.grant.ceiling().is_some();
        leg.has_histogram = self.histograms < self.config.metrics.max_connections;
        self.histograms += usize::from(leg.has_histogram);
    }

    /// What `Engine::new` takes.
    pub fn port_plans(&self) -> Vec<PortPlan> {
        (0..self.outputs.len() as u16).map(|id| self.port_plan(PortId(id))).collect()
    }

    pub(crate) fn port_plan(&self, id: PortId) -> PortPlan {
        let port = &self.config.ports[id.index()];
        PortPlan {
            scheduler: self.outputs[id.index()].book.plan(),
            trunk: port.trunk,
            medium: wiring::medium(port),
        }
    }

    /// What makes a new engine carry today's connections: the ports' settings, all queues, then all routes.
    pub fn setup(&self) -> Vec<Change> {
        let mut changes = Vec::new();
        for (port, output @ Output { book, .. }) in (0..).map(PortId).zip(&self.outputs) {
            let framing = wiring::framing(&self.config.ports[port.index()]);
            changes.extend(framing.map(|plan| Change { port, action: Action::SetFraming(plan) }));
            let actions = book.room().map(SchedulerAction::SetRoom).into_iter();
            let actions =
                actions.chain([SchedulerAction::SetHost(book.host())]).chain(output.group_setup());
            changes
                .extend(actions.map(|action| Change { port, action: Action::Scheduler(action) }));
        }
        for (open, terms) in self.legs().map(Leg::opening) {
            changes.extend([open].into_iter().chain(terms));
        }
        for (direction, leg) in self.directions() {
            wiring::attach(&self.config, &direction, leg, &mut changes);
        }
        changes
    }

    fn directions_of<'a>(
        &'a self,
        connections: &'a [ConnectionConfig],
    ) -> impl Iterator<Item = (Cow<'a, ConnectionConfig>, &'a Leg)> {
        connections
            .iter()
            .flat_map(|connection| connection.directions().zip(self.legs_of(&connection.name)))
    }

    /// Every leg with its settings, in the order of their connections.
    pub fn directions(&self) -> impl Iterator<Item = (Cow<'_, ConnectionConfig>, &Leg)> {
        self.directions_of(&self.config.connections)
    }

    /// For each port, the most frames or cells that its queues can ever hold. Call it once, to size
    /// the pool: a port that states no `buffer` gets room for later connections now, and no more after.
    pub fn fix_buffers(&mut self) -> Vec<u64> {
        self.fix_buffers_behind(|_| USUAL_RING)
    }

    /// The same, given how many frames each port's device can hold while its worker is stalled.
    pub fn fix_buffers_behind(&mut self, held_by: impl Fn(&PortConfig) -> u64) -> Vec<u64> {
        let ports = &self.config.ports;
        let guaranteed = self.legs.values().flatten().filter(|leg| leg.promise().is_some());
        let crossings: BTreeSet<_> =
            guaranteed.map(|leg| (leg.port.index(), leg.from.index())).collect();
        let mut in_devices = vec![0; ports.len()];
        for (to, from) in crossings {
            in_devices[to] += held_by(&ports[from]) * items_per_frame(&ports[from], &ports[to]);
        }
        let fix = |((output, port), in_devices): ((&mut Output, &PortConfig), u64)| {
            let items = output.book.fix_buffers(in_devices);
            output.new_room();
            items + port.shares.as_ref().map_or(0, |shares| u64::from(shares.hold))
        };
        self.outputs.iter_mut().zip(ports).zip(in_devices).map(fix).collect()
    }

    /// What goes before [`setup`](Self::setup) on a switch that will be changed while it runs. Fix the buffers first.
    pub fn reservations(&self) -> Vec<Change> {
        let reserve = |(port, output): (u16, &Output)| Change {
            port: PortId(port),
            action: Action::Reserve {
                connections: ratewire_config::limits::CONNECTIONS,
                guaranteed_items: output.book.room().map_or(0, |room| room.total as usize),
            },
        };
        (0..).zip(&self.outputs).map(reserve).collect()
    }

    /// The settings and the admitted connections, as they were given. See also [`Self::saved_config`].
    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn port_id(&self, name: &str) -> Option<PortId> {
        self.config.port_index(name).map(|index| PortId(index as u16))
    }

    pub fn port_name(&self, port: PortId) -> &str {
        self.config.ports.get(port.index()).map_or("", |port| &port.name)
    }

    /// In the order of their connections.
    pub fn legs(&self) -> impl Iterator<Item = &Leg> {
        self.config.connections.iter().flat_map(|connection| self.legs_of(&connection.name))
    }

    /// Each direction and each branch counts.
    pub fn leg_count(&self) -> usize {
        self.leg_count
    }

    pub(crate) fn queue_count(&self, port: PortId) -> usize {
        self.outputs[port.index()].queue_count()
    }

    /// Whether the port's device says when each frame came. Otherwise only the span since the last poll is known.
    pub fn has_stamps(&self, port: PortId) -> bool {
        self.config.ports.get(port.index()).is_some_and(has_stamps)
    }

    /// The frames that an input counted as hiding their IP packet, or zero if it has no IP match to miss them.
    pub fn missed_by_ip_matches(&self, port: PortId, hidden: u64) -> u64 {
        let mut from_port = self.config.directions().filter(|it| it.from == self.port_name(port));
        let has_ip_match = |it: Cow<ConnectionConfig>| it.all_matches().any(Match::needs_ip);
        if hidden > 0 && from_port.any(has_ip_match) { hidden } else { 0 }
    }

    /// Empty if no such connection is admitted.
    pub fn legs_of(&self, connection: &str) -> &[Leg] {
        self.legs.get(connection).map_or(&[], Vec::as_slice)
    }

    pub fn leg_at(&self, port: PortId, queue: QueueId) -> Option<&Leg> {
        let connection = self.outputs.get(port.index())?.owner(queue)?;
        self.legs_of(connection).iter().find(|leg| (leg.port, leg.queue) == (port, queue))
    }

    /// The scheduler's bound with today's connections, without the port's [`margin`](Self::margin).
    pub fn worst_case(&self, leg: &Leg) -> Option<Duration> {
        self.outputs.get(leg.port.index())?.book.worst_case(leg.promise()?)
    }

    /// What each promise of the port holds back for the host, idle sleep and cell packing.
    pub fn margin(&self, port: PortId) -> Duration {
        self.outputs.get(port.index()).map_or(Duration(0), |output| output.book.margin())
    }

    /// The most of the line that the port's guaranteed connections use in the long run.
    pub fn guaranteed_rate(&self, port: PortId) -> Rate {
        self.outputs.get(port.index()).map_or(Rate(0), |output| output.book.guaranteed_rate())
    }

    /// Frames or cells that the port's guaranteed queues have reserved: their joint worst case, and their own buffers.
    pub fn reserved_buffers(&self, port: PortId) -> u64 {
        self.outputs.get(port.index()).map_or(0, |output| output.book.reserved_buffers())
    }
}

fn unfit_scheduler(index: usize, port: &PortConfig, cause: String) -> Invalid {
    Invalid::new(format!("ports.{index}.scheduler"), cause).about("port", &port.name)
}

/// The most frames or cells that one frame from an input becomes at an output.
fn items_per_frame(from: &PortConfig, to: &PortConfig) -> u64 {
    match (&from.atm, &to.atm) {
        (Some(atm), _) if atm.udp.is_some() => 1,
        (None, None) => 1,
        _ => aal5::cells_for(from.max_frame.0 as usize) as u64 + 1,
    }
}

/// A leg before it has a grant and a queue.
struct Wanted {
    name: Arc<str>,
    from: PortId,
    port: PortId,
    demand: Demand,
}

fn wanted(config: &Config, connection: &ConnectionConfig) -> Vec<Wanted> {
    let wanted = connection.directions().enumerate().map(|(index, direction)| {
        let [(from, input), (port, output)] =
            [&direction.from, &direction.to].map(|name| wiring::port_named(config, name));
        let demand = Demand {
            level: connection.level.of_leg(index),
            ..wiring::demand(&direction, input, output)
        };
        Wanted { name: direction.name.as_str().into(), from, port, demand }
    });
    wanted.collect()
}
