//! The read-only HTTP server: metrics, probes and the status page.

mod message;
#[cfg(test)]
mod tests;

use crate::failure::Failure;
use crate::server::{Acceptor, Client, Latest};
use message::{Request, Response};
use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};

/// What the server reports on.
pub trait Monitored: Send + Sync + 'static {
    /// In Prometheus's text format.
    fn metrics(&self) -> String;
    fn status_page(&self) -> String;
    /// Fails, with the cause, when a restart would help.
    fn health(&self) -> Result<(), String>;
    /// Fails, with the cause, while traffic cannot pass.
    fn readiness(&self) -> Result<(), String>;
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
    let site = Site { switch, metrics: Latest::default(), page: Latest::default() };
    let start = || {
        let listener = TcpListener::bind(listen)?;
        let address = listener.local_addr()?;
        let acceptor = Acceptor::start("http", listener, move |client| site.serve(client))?;
        Ok(Server { address, _acceptor: acceptor })
    };
    start().map_err(|error: std::io::Error| {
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
    metrics: Latest,
    page: Latest,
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
        let probe = |result: Result<(), String>| match result {
            Ok(()) => Response::text("200 OK", "ok"),
            Err(cause) => Response::text("503 Service Unavailable", cause),
        };
        match request.path.as_str() {
            "/" => Response::ok("text/html", self.page.get(|| self.switch.status_page())),
            "/metrics" => Response::ok(
                "text/plain; version=0.0.4",
                self.metrics.get(|| self.switch.metrics()),
            ),
            "/healthz" => probe(self.switch.health()),
            "/readyz" => probe(self.switch.readiness()),
            _ => Response::text("404 Not Found", "there are /, /metrics, /healthz and /readyz"),
        }
    }
}
