//! How the rest of the program talks to a running switch.

use super::pulse::Pulse;
use super::status::Status;
use super::tap::{Capture, Direction};
use crate::failure::Failure;
use crossbeam_channel::{Sender, bounded};
use ratewire_config::{Config, ConnectionConfig};
use std::sync::Arc;

/// Which connections a snapshot lists. Ports and workers are always there.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selection {
    /// Those that have series in the metrics: at most `metrics.max_connections`.
    Watched,
    All,
    /// Names that the switch does not have are left out.
    Named(Vec<String>),
}

pub enum Edit {
    Connect(Vec<ConnectionConfig>),
    Disconnect(Vec<String>),
    Reload(Box<Config>),
}

pub type Reply<T> = Sender<Result<T, Failure>>;

pub enum Request {
    Status(Selection, Reply<Status>),
    Config(Reply<Config>),
    Edit(Edit, Reply<()>),
    Capture { port: String, only: Option<Direction>, snap_length: usize, reply: Reply<Capture> },
}

/// Every call but [`health`](Self::health) waits for the management thread, which answers one at
/// a time. After the switch has stopped, they fail.
#[derive(Clone)]
pub struct Handle {
    pub(super) requests: Sender<Request>,
    pub(super) pulses: Arc<[Pulse]>,
}

impl Handle {
    fn ask<T>(&self, request: impl FnOnce(Reply<T>) -> Request) -> Result<T, Failure> {
        let stopped = || Failure::failed("the switch has stopped");
        let (reply, answer) = bounded(1);
        self.requests.send(request(reply)).map_err(|_| stopped())?;
        answer.recv().map_err(|_| stopped())?
    }

    /// Live state, never a cached copy.
    pub fn status(&self, connections: Selection) -> Result<Status, Failure> {
        self.ask(|reply| Request::Status(connections, reply))
    }

    /// In Prometheus's text format.
    pub fn metrics_text(&self) -> Result<String, Failure> {
        super::metrics::render(&self.status(Selection::Watched)?)
    }

    /// Fails while a worker or the management thread hangs. Never waits.
    pub fn health(&self) -> Result<(), String> {
        self.pulses.iter().try_for_each(Pulse::check)
    }

    /// Healthy and answering. A link that is down does not count: the other ports still forward.
    pub fn ready(&self) -> Result<(), String> {
        self.health()?;
        self.status(Selection::Named(Vec::new())).map(drop).map_err(|error| error.to_string())
    }

    /// With every change so far.
    pub fn config(&self) -> Result<Config, Failure> {
        self.ask(Request::Config)
    }

    /// All or none. Like the next two, it returns once the workers have applied the change.
    pub fn connect(&self, connections: Vec<ConnectionConfig>) -> Result<(), Failure> {
        self.ask(|reply| Request::Edit(Edit::Connect(connections), reply))
    }

    pub fn disconnect(&self, names: Vec<String>) -> Result<(), Failure> {
        self.ask(|reply| Request::Edit(Edit::Disconnect(names), reply))
    }

    pub fn reload(&self, config: Config) -> Result<(), Failure> {
        self.ask(|reply| Request::Edit(Edit::Reload(Box::new(config)), reply))
    }

    /// Copies a port's frames, in both directions unless `only` names one.
    pub fn capture(
        &self,
        port: &str,
        only: Option<Direction>,
        snap_length: usize,
    ) -> Result<Capture, Failure> {
        self.ask(|reply| Request::Capture { port: port.into(), only, snap_length, reply })
    }
}
