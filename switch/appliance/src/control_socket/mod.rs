//! The Unix socket over which a running switch is shown and changed. Files that a client names
//! are read and written by the client, with its own rights.

mod capture;
pub mod client;
pub mod loopback;
mod place;
pub mod protocol;

use crate::failure::Failure;
use crate::runtime::{Handle, Selection};
use crate::server::{Acceptor, Client, Latest};
use protocol::{Listed, MAX_REQUEST_BYTES, Request, line};
use ratewire_config::{Config, ConnectionConfig, ControlConfig};
use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// Serves until it is dropped.
pub struct Server {
    _acceptor: Acceptor,
    file: place::SocketFile,
    service: Arc<Service>,
}

impl Server {
    pub fn path(&self) -> &Path {
        &self.file.0
    }

    /// For SIGHUP. The outcome goes to the log.
    pub fn reload(&self) {
        self.service.reload_and_log();
    }

    /// The same on a thread of its own, so that signals are still heard while a reload waits. A call while another is
    /// pending joins that one.
    pub(crate) fn reloader(&self) -> Result<impl Fn() + Clone + Send + use<>, Failure> {
        let (service, (ask, asked)) = (Arc::clone(&self.service), crossbeam_channel::bounded(1));
        let work = move || asked.iter().for_each(|()| service.reload_and_log());
        std::thread::Builder::new().name("reload".into()).spawn(work).map_err(Failure::failed)?;
        Ok(move || _ = ask.try_send(()))
    }
}

/// Fails if [`serve`] could not make its socket. None is left behind.
pub(crate) fn try_out(config: &ControlConfig) -> Result<(), Failure> {
    place::listen(config).map(drop)
}

/// `switch_file` is what a reload reads.
pub fn serve(
    config: &ControlConfig,
    switch_file: Option<PathBuf>,
    switch: Handle,
) -> Result<Server, Failure> {
    let (listener, file) = place::listen(config)?;
    let service = Arc::new(Service {
        switch,
        switch_file,
        all: Latest::default(),
        watched: Latest::default(),
        captures: capture::Captures::default(),
    });
    let served = Arc::clone(&service);
    let acceptor = Acceptor::start("control", listener, move |client| {
        // A client that cannot be answered has no other way to be told.
        let _ = served.serve(client);
    });
    Ok(Server { _acceptor: acceptor.map_err(Failure::failed)?, file, service })
}

struct Service {
    switch: Handle,
    switch_file: Option<PathBuf>,
    all: Latest<Arc<[u8]>>,
    watched: Latest<Arc<[u8]>>,
    captures: capture::Captures,
}

impl Service {
    fn serve(&self, client: &mut Client) -> io::Result<()> {
        let request = match read_request(client) {
            Ok(request) => request,
            Err(failure) => {
                client.send(&line(&Err::<(), _>(failure)))?;
                client.hang_up_gently();
                return Ok(());
            }
        };
        let status = |selection| line(&self.switch.status(selection));
        let answer = match request {
            Request::Status(Listed::All) => {
                return client.send(&self.all.get(|| status(Selection::All).into()));
            }
            Request::Status(Listed::Watched) => {
                return client.send(&self.watched.get(|| status(Selection::Watched).into()));
            }
            Request::Capture(request) => {
                return self.captures.serve(&self.switch, &request, client);
            }
            Request::Status(Listed::Named(names)) => status(Selection::Named(names)),
            Request::Health => line(&self.switch.health().map_err(Failure::Failed)),
            Request::Connect { source, yaml } => {
                line(&self.submit(&source, &yaml, Handle::connect, "connected"))
            }
            Request::Modify { source, yaml } => {
                line(&self.submit(&source, &yaml, Handle::modify, "modified"))
            }
            Request::Disconnect(names) => line(&self.disconnect(names)),
            Request::Reload => line(&self.reload()),
            Request::Config => line(&self.config()),
            Request::Ping(ping) => line(&loopback::send(&self.switch, ping)),
            Request::RoundTrip(ping) => line(&loopback::round_trip(&self.switch, ping)),
        };
        client.send(&answer)
    }

    fn submit(
        &self,
        source: &str,
        yaml: &str,
        change: fn(&Handle, Vec<ConnectionConfig>) -> Result<(), Failure>,
        done: &str,
    ) -> Result<crate::runtime::Status, Failure> {
        let connections = ConnectionConfig::parse(yaml, source).map_err(Failure::bad_input)?;
        let directions = connections.iter().flat_map(ConnectionConfig::directions);
        let names: Vec<String> = directions.map(|direction| direction.name.clone()).collect();
        change(&self.switch, connections)?;
        tracing::info!("{done} {}", some_of(&names));
        self.switch.status(Selection::Named(names))
    }

    fn disconnect(&self, names: Vec<String>) -> Result<(), Failure> {
        let logged = some_of(&names);
        self.switch.disconnect(names)?;
        tracing::info!("disconnected {logged}");
        Ok(())
    }

    /// The outcome also goes into the switch's status.
    fn reload(&self) -> Result<String, Failure> {
        let outcome = self.read_file_again();
        let refusal = outcome.as_ref().err().map(ToString::to_string);
        let noted = self.switch.ask(|management| {
            let reloads = &mut management.reloads;
            *if refusal.is_some() { &mut reloads.refused } else { &mut reloads.applied } += 1;
            reloads.last_refusal = refusal;
            Ok(())
        });
        outcome.and_then(|line| noted.map(|()| line))
    }

    fn read_file_again(&self) -> Result<String, Failure> {
        let path = self.switch_file.as_ref();
        let path = path.ok_or_else(|| Failure::failed("this switch has no file to reload"))?;
        let new = Config::load(path).map_err(Failure::bad_input)?;
        let outcome = format!("reloaded {path:?}: {}", difference(&self.switch.config()?, &new));
        self.switch.reload(new)?;
        tracing::info!("{outcome}");
        Ok(outcome)
    }

    fn reload_and_log(&self) {
        if let Err(failure) = self.reload() {
            tracing::error!("not reloaded, and nothing has changed: {failure}");
        }
    }

    fn config(&self) -> Result<String, Failure> {
        self.switch.config()?.to_yaml().map_err(Failure::failed)
    }
}

fn read_request(client: &mut Client) -> Result<Request, Failure> {
    let mut bytes = Vec::new();
    BufReader::new(Read::take(client, MAX_REQUEST_BYTES as u64 + 1))
        .read_until(b'\n', &mut bytes)
        .map_err(Failure::failed)?;
    if bytes.len() > MAX_REQUEST_BYTES {
        return Err(protocol::too_long());
    }
    serde_json::from_slice(&bytes)
        .map_err(|error| Failure::BadInput(format!("the switch knows no such request: {error}")))
}

/// Quoted and escaped, so that no name can pass for a line of the log.
fn some_of(names: &[String]) -> String {
    match names {
        [name] => format!("{name:?}"),
        [first, others @ ..] => format!("{first:?} and {} more", others.len()),
        [] => "nothing".into(),
    }
}

fn difference(old: &Config, new: &Config) -> String {
    let mut left: HashMap<_, _> = old.connections.iter().map(|it| (&it.name, it)).collect();
    let (mut added, mut changed) = (0, 0);
    for connection in &new.connections {
        match left.remove(&connection.name) {
            None => added += 1,
            Some(before) => changed += usize::from(before != connection),
        }
    }
    let ports = new.ports.iter().filter(|&port| old.port(&port.name) != Some(port)).count();
    format!(
        "connections: {added} added, {changed} changed, {} removed; ports: {ports} changed",
        left.len()
    )
}
