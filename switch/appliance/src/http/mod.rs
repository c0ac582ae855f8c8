//! The read-only HTTP server: metrics, probes and the status page.

mod message;
mod page;
#[cfg(test)]
mod tests;

use crate::failure::Failure;
use crate::runtime::{Handle, Selection};
use crate::server::{Acceptor, Client, Latest};
use message::{Request, Response};
use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

/// What the server reports on.
pub trait Monitored: Send + Sync + 'static {
    /// In Prometheus's text format.
    fn metrics(&self) -> Result<String, String>;
    fn status_page(&self) -> Result<String, String>;
    /// Fails, with the cause, when a restart would help.
    fn health(&self) -> Result<(), String>;
    /// Fails, with the cause, unless the switch forwards and answers.
    fn readiness(&self) -> Result<(), String>;
}

impl Monitored for Handle {
    fn metrics(&self) -> Result<String, String> {
        self.metrics_text().map_err(|failure| failure.to_string())
    }

    fn status_page(&self) -> Result<String, String> {
        let status = self.status(Selection::Watched).map_err(|failure| failure.to_string())?;
        Ok(page::render(&status, &self.health()))
    }

    fn health(&self) -> Result<(), String> {
        Handle::health(self)
    }

    fn readiness(&self) -> Result<(), String> {
        self.ready()
    }
}

/// Serves until it is dropped.
pub struct Server {
    address: SocketAddr,
    _acceptor: Acceptor,
}

impl Server {
    /// With the port that the kernel chose, if port 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

pub fn serve(listen: SocketAddr, switch: impl Monitored) -> Result<Server, Failure> {
    let site = Site {
        switch,
        metrics: Latest::default(),
        page: Latest::default(),
        readiness: Latest::default(),
    };
    let listener = self::listen(listen)?;
    let address = listener.local_addr().map_err(Failure::failed)?;
    let acceptor = Acceptor::start("http", listener, move |client| site.serve(client));
    Ok(Server { address, _acceptor: acceptor.map_err(Failure::failed)? })
}

pub(crate) fn listen(listen: SocketAddr) -> Result<TcpListener, Failure> {
    TcpListener::bind(listen).map_err(|error| {
        let mend = match error.kind() {
            ErrorKind::AddrInUse => "stop the program that has it, or choose another port",
            ErrorKind::PermissionDenied => "choose a port above 1023",
            _ => "choose an address of this machine",
        };
        Failure::failed(format!(
            "cannot serve metrics on {listen}: {error}; {mend} in `metrics.listen`"
        ))
    })
}

struct Site<S> {
    switch: S,
    metrics: Latest<Response>,
    page: Latest<Response>,
    readiness: Latest<Response>,
}

impl<S: Monitored> Site<S> {
    /// One request a connection. A client that cannot be answered has no other way to be told.
    fn serve(&self, client: &mut Client) {
        let _ = match Request::read(client) {
            Ok(request) => self.answer(&request).send(client, request.method != "HEAD"),
            Err(refusal) => refusal.send(client, true),
        };
        client.hang_up_gently();
    }

    fn answer(&self, request: &Request) -> Response {
        if !matches!(request.method.as_str(), "GET" | "HEAD") {
            return Response::text("405 Method Not Allowed", "this server is read-only");
        }
        let respond = |media_type, body: Result<String, String>| match body {
            Ok(body) => Response::ok(media_type, Arc::from(body)),
            Err(cause) => Response::text("503 Service Unavailable", cause),
        };
        let probe = |result: Result<(), _>| respond("text/plain", result.map(|()| "ok\n".into()));
        let switch = &self.switch;
        match request.path.as_str() {
            "/" => self.page.get(|| respond("text/html", switch.status_page())),
            "/metrics" => {
                self.metrics.get(|| respond("text/plain; version=0.0.4", switch.metrics()))
            }
            "/healthz" => probe(switch.health()),
            "/readyz" => self.readiness.get(|| probe(switch.readiness())),
            _ => Response::text("404 Not Found", "there are /, /metrics, /healthz and /readyz"),
        }
    }
}
