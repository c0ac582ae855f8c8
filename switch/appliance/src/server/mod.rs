//! What the HTTP server and the control socket share: a thread per client, with limits on the
//! clients' number, pace and patience.

mod client;
mod latest;
mod seat;

pub use client::{Client, PATIENCE};
pub use latest::Latest;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use seat::Seat;
use std::io;
use std::net::TcpListener;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
// `latest` and `seat` take it from here, so that tests/interleavings.rs can give them loom's.
use std::sync::Mutex;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// Clients served at once. The next one displaces whichever has kept us waiting longest.
pub const MAX_CLIENTS: usize = 64;

/// At most 1,000 clients a second, so that a flood leaves CPU to the management thread.
const ACCEPT_GAP: Duration = Duration::from_millis(1);

pub trait Listener: AsFd + Send + 'static {
    fn stop_blocking(&self) -> io::Result<()>;
    fn next_client(&self) -> io::Result<OwnedFd>;
}

impl Listener for TcpListener {
    fn stop_blocking(&self) -> io::Result<()> {
        self.set_nonblocking(true)
    }

    fn next_client(&self) -> io::Result<OwnedFd> {
        let (stream, _) = self.accept()?;
        stream.set_nodelay(true)?;
        Ok(stream.into())
    }
}

impl Listener for UnixListener {
    fn stop_blocking(&self) -> io::Result<()> {
        self.set_nonblocking(true)
    }

    fn next_client(&self) -> io::Result<OwnedFd> {
        Ok(self.accept()?.0.into())
    }
}

/// Accepts clients until it is dropped. Its threads inherit the CPU affinity of the caller.
pub struct Acceptor {
    /// Closing this end wakes the thread.
    stop: Option<UnixStream>,
    thread: Option<JoinHandle<()>>,
}

impl Acceptor {
    pub fn start(
        name: &'static str,
        listener: impl Listener,
        serve: impl Fn(&mut Client) + Send + Sync + 'static,
    ) -> io::Result<Self> {
        listener.stop_blocking()?;
        let (stop, stopped) = UnixStream::pair()?;
        let thread = thread::Builder::new()
            .name(name.into())
            .spawn(move || accept_until(&stopped, name, &listener, &Arc::new(serve)))?;
        Ok(Self { stop: Some(stop), thread: Some(thread) })
    }
}

impl Drop for Acceptor {
    fn drop(&mut self) {
        self.stop = None;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

fn accept_until(
    stopped: &UnixStream,
    name: &str,
    listener: &impl Listener,
    serve: &Arc<impl Fn(&mut Client) + Send + Sync + 'static>,
) {
    let mut seats: Vec<Arc<Seat>> = Vec::new();
    let mut last_accept = Instant::now();
    loop {
        let mut events =
            [stopped.as_fd(), listener.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        let polled = poll(&mut events, PollTimeout::NONE);
        if polled.is_ok() && events[0].any() == Some(true) {
            return;
        }
        thread::sleep(ACCEPT_GAP.saturating_sub(last_accept.elapsed()));
        last_accept = Instant::now();

        seats.retain(|seat| Arc::strong_count(seat) > 1);
        if seats.len() >= MAX_CLIENTS {
            // If all are waiting for us instead, the newcomer keeps its place in the backlog.
            let waiting = (0..seats.len()).filter_map(|at| Some((seats[at].waiting_since()?, at)));
            let displaced = waiting.min().filter(|&(_, slowest)| seats[slowest].displace());
            let Some((_, slowest)) = displaced else { continue };
            seats.swap_remove(slowest);
        }
        // Failures here are passing: a client that has left, or no descriptor or thread to be had.
        let Ok(socket) = listener.next_client() else { continue };
        let mut client = Client::new(socket);
        seats.push(client.seat());
        let serve = Arc::clone(serve);
        let _ = thread::Builder::new().name(name.into()).spawn(move || serve(&mut client));
    }
}
