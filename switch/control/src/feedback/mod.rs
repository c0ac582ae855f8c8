//! Closed-loop rates: divides what the guaranteed connections leave, by ERAMM and by class shares.
//!
//! The [`Manager`] reads no clock. Its driver fetches a report from each port that is [due](Manager::due), hands it in,
//! and applies the changes that come out.

mod abr_port;
pub mod eramm;
mod heard;
mod link;
pub mod metrics;
mod share;
mod shared_port;
mod window;

use crate::{Leg, Switch};
use abr_port::AbrPort;
use metrics::{Reading, Recorder};
use ratewire_config::{ConnectionConfig, Rate};
use ratewire_pipelines::abr::{AbrAction, AbrReport};
use ratewire_pipelines::feedback::Report;
use ratewire_pipelines::plan::{Action, Change, PortId, Target};
use ratewire_pipelines::shares::SharesAction;
use ratewire_pipelines::time::{MILLISECOND, NEVER, Time};
use shared_port::SharedPort;
use std::borrow::Cow;

/// Pacing makes up for as much lateness as its port does, and for at least this.
const LEAST_CATCH_UP: Time = MILLISECOND;

/// One direction of an admitted connection.
#[derive(Clone, Copy)]
struct Connection<'a> {
    config: &'a ConnectionConfig,
    from: PortId,
    target: Target,
}

#[derive(Default)]
struct Sink(Vec<Change>);

impl Sink {
    fn abr(&mut self, port: PortId, action: AbrAction) {
        self.0.push(Change { port, action: Action::Abr(action) });
    }

    fn shares(&mut self, port: PortId, action: SharesAction) {
        self.0.push(Change { port, action: Action::Shares(action) });
    }
}

enum Scheme {
    Abr(AbrPort),
    Shares(SharedPort),
}

struct Port {
    name: String,
    /// It differs from the configured rate while the link is slower.
    rate: u64,
    configured_rate: Rate,
    reserved: u64,
    scheme: Option<Scheme>,
    next_run: Time,
}

impl Port {
    fn period(&self) -> Option<Time> {
        match self.scheme.as_ref()? {
            Scheme::Abr(port) => port.period(),
            Scheme::Shares(port) => Some(port.period()),
        }
    }
}

#[derive(Default)]
pub struct Manager {
    ports: Vec<Port>,
    next_run: Option<Time>,
}

impl Manager {
    /// Call at the start and after every change of the switch, and apply the result after the switch's own changes.
    pub fn configure(&mut self, now: Time, switch: &Switch) -> Vec<Change> {
        let configs = &switch.config().ports;
        let (mut leaving, mut arriving) =
            (vec![Vec::new(); configs.len()], vec![Vec::new(); configs.len()]);
        let is_wanted = |(config, leg): &(Cow<ConnectionConfig>, &Leg)| {
            config.is_abr() || configs[leg.port.index()].shares.is_some()
        };
        let directions: Vec<_> = switch.directions().filter(is_wanted).collect();
        for (config, leg) in &directions {
            let connection = Connection { config, from: leg.from, target: leg.target() };
            leaving[leg.port.index()].push(connection);
            if config.is_abr() {
                arriving[leg.from.index()].push(connection);
            }
        }
        self.ports.extend(configs.iter().skip(self.ports.len()).map(|config| Port {
            name: config.name.clone(),
            rate: config.rate.bps(),
            configured_rate: config.rate,
            reserved: 0,
            scheme: None,
            next_run: NEVER,
        }));
        let mut sink = Sink::default();
        for (id, port) in (0..).map(PortId).zip(&mut self.ports) {
            let (leaving, arriving) = (&leaving[id.index()], &arriving[id.index()]);
            let rate = configs[id.index()].rate;
            if std::mem::replace(&mut port.configured_rate, rate) != rate {
                port.rate = switch.paced_rate(id).bps();
            }
            if port.scheme.is_none() {
                port.scheme =
                    scheme(now, id, switch, !leaving.is_empty() || !arriving.is_empty(), &mut sink);
            }
            match &mut port.scheme {
                Some(Scheme::Abr(abr)) => abr.configure(now, configs, leaving, arriving, &mut sink),
                Some(Scheme::Shares(shares)) => shares.configure(configs, leaving, &mut sink),
                None => {}
            }
            port.reserved = switch.guaranteed_rate(id).bps();
            port.next_run = match (&port.scheme, port.period()) {
                (_, None) => NEVER,
                // Shares keep their beat, since they count reports.
                (Some(Scheme::Shares(_)), _) if port.next_run != NEVER => port.next_run,
                _ => now,
            };
        }
        // A new circuit has its rate before its first RM cell comes.
        for id in (0..self.ports.len() as u16).map(PortId) {
            let capacity = self.capacity(id);
            if let Some(Scheme::Abr(abr)) = &mut self.ports[id.index()].scheme {
                abr.allocate(now, capacity, &AbrReport::default(), &mut sink);
            }
        }
        self.find_next_run();
        sink.0
    }

    /// For a link whose rate changes.
    pub fn set_rate(&mut self, port: PortId, rate: u64) {
        if let Some(port) = self.ports.get_mut(port.index()) {
            port.rate = rate;
        }
    }

    /// When a port is next due. None if the switch uses neither scheme.
    #[inline]
    pub fn next_run(&self) -> Option<Time> {
        self.next_run
    }

    /// The ports whose reports are wanted now. Each is then due again after its period, report or not.
    pub fn due(&mut self, now: Time) -> Vec<PortId> {
        let mut due = Vec::new();
        for (id, port) in
            (0..).map(PortId).zip(&mut self.ports).filter(|(_, port)| port.next_run <= now)
        {
            // After a stall, runs are not made up for.
            port.next_run = port
                .period()
                .map_or(NEVER, |period| (port.next_run + period).max(now + period / 2));
            due.push(id);
        }
        self.find_next_run();
        due
    }

    /// Takes the report that `port` made at `now`.
    pub fn handle(&mut self, now: Time, port: PortId, report: Report) -> Vec<Change> {
        let mut sink = Sink::default();
        let capacity = self.capacity(port);
        let Some(state) = self.ports.get_mut(port.index()) else { return sink.0 };
        match (&mut state.scheme, report) {
            (Some(Scheme::Shares(shares)), Report::Shares(report)) => {
                shares.handle(now, capacity, report, &mut sink)
            }
            (Some(Scheme::Abr(abr)), Report::Abr(report)) => {
                abr.handle(now, capacity, &report, &mut sink);
            }
            _ => {}
        }
        sink.0
    }

    /// What guaranteed connections leave of a port, and the backward RM cells of circuits that come in by it.
    fn capacity(&self, id: PortId) -> u64 {
        let left =
            self.ports.get(id.index()).map_or(0, |port| port.rate.saturating_sub(port.reserved));
        let backward = |port: &Port| match &port.scheme {
            Some(Scheme::Abr(abr)) => abr.backward_rate(id),
            _ => 0,
        };
        left - self.ports.iter().map(backward).sum::<u64>().min(left / 2)
    }

    /// The state of every port and class, and of up to `connections` connections.
    pub fn readings(&self, connections: usize, record: &mut dyn FnMut(Reading)) {
        let mut recorder = Recorder { port: "", connections_left: connections, record };
        for port in &self.ports {
            recorder.port = &port.name;
            match &port.scheme {
                Some(Scheme::Abr(abr)) => abr.record(&mut recorder),
                Some(Scheme::Shares(shares)) => shares.record(&mut recorder),
                None => {}
            }
        }
    }

    fn find_next_run(&mut self) {
        self.next_run =
            self.ports.iter().map(|port| port.next_run).min().filter(|&time| time != NEVER);
    }
}

/// An ATM port joins in with its first ABR circuit, so that until then its cells cost no more.
fn scheme(
    now: Time,
    id: PortId,
    switch: &Switch,
    is_used: bool,
    sink: &mut Sink,
) -> Option<Scheme> {
    let config = &switch.config().ports[id.index()];
    let catch_up = || switch.port_plan(id).scheduler.catch_up.max(LEAST_CATCH_UP);
    match (&config.shares, &config.atm) {
        (Some(shares), _) => {
            Some(Scheme::Shares(SharedPort::new(id, config, shares, catch_up(), sink)))
        }
        (None, Some(_)) if is_used => Some(Scheme::Abr(AbrPort::new(
            now,
            id,
            config.abr.unwrap_or_default(),
            catch_up(),
            sink,
        ))),
        _ => None,
    }
}
