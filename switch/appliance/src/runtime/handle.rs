//! How the rest of the program talks to a running switch.

use super::health::DeadPorts;
use super::management::{Management, Request};
use super::pulse::Pulse;
use super::status::Status;
use super::tap::{Capture, Direction};
use crate::failure::Failure;
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, TrySendError, bounded};
use ratewire_config::{Config, ConnectionConfig};
use ratewire_control::{Error, Switch};
use ratewire_dpdk::Mbuf;
use ratewire_pipelines::Time;
use ratewire_pipelines::plan::Change;
use ratewire_pipelines::port::Port;
use std::sync::Arc;
use std::time::Duration;

/// Which connections a snapshot lists. Ports and workers are always there.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selection {
    /// Those that have series in the metrics: at most `metrics.max_connections`.
    Watched,
    All,
    /// Names that the switch does not have are left out.
    Named(Vec<String>),
}

/// Every call but [`health`](Self::health) waits for the management thread, which answers one at
/// a time. They fail once the switch has stopped, or while one of its threads hangs.
#[derive(Clone)]
pub struct Handle {
    pub(super) requests: Sender<Request>,
    pub(super) pulses: Arc<[Pulse]>,
    pub(super) dead_ports: DeadPorts,
}

impl Handle {
    /// Runs `work` on the management thread.
    pub fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Management) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let (reply, answer) = bounded(1);
        let request = Request::Run(Box::new(move |management| drop(reply.send(work(management)))));
        self.requests.try_send(request).map_err(|error| match error {
            TrySendError::Full(_) => Failure::failed("the switch has too many requests waiting"),
            TrySendError::Disconnected(_) => stopped(),
        })?;
        self.await_answer(&answer)?
    }

    /// Gives up at the second sight of a hung thread: just after the whole process was suspended,
    /// every thread looks hung.
    pub(super) fn await_answer<T>(&self, answer: &Receiver<T>) -> Result<T, Failure> {
        let mut seen_hung = false;
        loop {
            match answer.recv_timeout(Duration::from_secs(1)) {
                Ok(answer) => return Ok(answer),
                Err(RecvTimeoutError::Disconnected) => return Err(stopped()),
                Err(RecvTimeoutError::Timeout) => match self.check_threads() {
                    Err(cause) if seen_hung => {
                        return Err(Failure::failed(format!("{cause}; the request waits for it")));
                    }
                    health => seen_hung = health.is_err(),
                },
            }
        }
    }

    /// Runs `work` on the worker that owns `port`, whose packets wait meanwhile.
    pub fn on_port<T: Send + 'static>(
        &self,
        port: &str,
        work: impl FnOnce(&mut Port<Mbuf>, Time) -> T + Send + 'static,
    ) -> Result<T, Failure> {
        let port = port.to_string();
        self.ask(move |management| management.crew.on_port(management.port_id(&port)?, work))
    }

    /// Live state, never a cached copy.
    pub fn status(&self, connections: Selection) -> Result<Status, Failure> {
        self.ask(move |management| management.status(&connections))
    }

    /// In Prometheus's text format.
    pub fn metrics_text(&self) -> Result<String, Failure> {
        super::metrics::render(&self.status(Selection::Watched)?)
    }

    /// Fails while a worker or the management thread hangs, or a port's device is dead. Never waits.
    pub fn health(&self) -> Result<(), String> {
        self.check_threads().and_then(|()| self.dead_ports.check())
    }

    fn check_threads(&self) -> Result<(), String> {
        self.pulses.iter().try_for_each(Pulse::check)
    }

    /// Healthy and answering. A link that is down does not count: the other ports still forward.
    pub fn ready(&self) -> Result<(), String> {
        self.health()?;
        self.status(Selection::Named(Vec::new())).map(drop).map_err(|error| error.to_string())
    }

    /// With every change so far, in a form from which a restart gives the same switch.
    pub fn config(&self) -> Result<Config, Failure> {
        self.ask(|management| Ok(management.switch().saved_config()))
    }

    /// All or none. Like the next three, it returns once the change is complete, which may have to wait for an old
    /// backlog.
    pub fn connect(&self, connections: Vec<ConnectionConfig>) -> Result<(), Failure> {
        self.edit(|switch| switch.connect(connections))
    }

    pub fn disconnect(&self, names: Vec<String>) -> Result<(), Failure> {
        self.edit(move |switch| switch.disconnect(&names))
    }

    /// Gives the connections of these names new settings. They keep their queues and counters.
    pub fn modify(&self, connections: Vec<ConnectionConfig>) -> Result<(), Failure> {
        self.edit(|switch| switch.modify(connections))
    }

    pub fn reload(&self, config: Config) -> Result<(), Failure> {
        self.edit(|switch| switch.reload(config))
    }

    fn edit(
        &self,
        change: impl FnOnce(&mut Switch) -> Result<Vec<Change>, Error> + Send + 'static,
    ) -> Result<(), Failure> {
        self.await_answer(&self.ask(|management| management.edit(change))?)
    }

    /// Copies a port's frames, in both directions unless `only` names one.
    pub fn capture(
        &self,
        port: &str,
        only: Option<Direction>,
        snap_length: usize,
    ) -> Result<Capture, Failure> {
        let port = port.to_string();
        self.ask(move |management| management.capture(&port, only, snap_length))
    }
}

fn stopped() -> Failure {
    Failure::failed("the switch has stopped")
}
