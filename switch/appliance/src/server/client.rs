//! One client's socket, on which no read or write waits past a deadline.

use super::MAX_CLIENTS;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{MsgFlags, Shutdown, recv, send, shutdown};
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// The time for a whole request, and again for a whole answer: trickling bytes does not extend it.
pub const PATIENCE: Duration = Duration::from_secs(10);

/// The acceptor's view of a client.
pub(super) struct Seat {
    socket: OwnedFd,
    /// While we wait for the client: since when, and the direction whose shutdown ends the wait.
    waiting: Mutex<Option<(Instant, Shutdown)>>,
    displaced: AtomicBool,
}

impl Seat {
    fn waiting(&self) -> MutexGuard<'_, Option<(Instant, Shutdown)>> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn waiting_since(&self) -> Option<Instant> {
        self.waiting().map(|(since, _)| since)
    }

    pub fn displace(&self) {
        if let Some((_, direction)) = *self.waiting() {
            self.displaced.store(true, Ordering::SeqCst);
            let _ = shutdown(self.socket.as_raw_fd(), direction);
        }
    }
}

pub struct Client {
    seat: Arc<Seat>,
    since: Instant,
}

impl Client {
    pub(super) fn new(socket: OwnedFd) -> Self {
        let seat = Seat { socket, waiting: Mutex::new(None), displaced: AtomicBool::new(false) };
        Self { seat: Arc::new(seat), since: Instant::now() }
    }

    pub(super) fn seat(&self) -> Arc<Seat> {
        Arc::clone(&self.seat)
    }

    /// Sends all of `bytes` within [`PATIENCE`].
    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.since = Instant::now();
        self.write_all(bytes)
    }

    /// Whether the client has closed its sending side. Anything that it sent is discarded.
    pub fn has_finished(&self) -> bool {
        let received = recv(self.seat.socket.as_raw_fd(), &mut [0; 256], MsgFlags::MSG_DONTWAIT);
        !matches!(received, Ok(1..) | Err(Errno::EAGAIN | Errno::EINTR))
    }

    /// After refusing a request unread: closing at once would reset the connection, and the
    /// client might never see why.
    pub fn hang_up_gently(&mut self) {
        const MOST_DISCARDED: u64 = 16 << 20;
        let _ = shutdown(self.seat.socket.as_raw_fd(), Shutdown::Write);
        let _ = io::copy(&mut Read::take(self, MOST_DISCARDED), &mut io::sink());
    }

    fn check_seat(&self) -> io::Result<()> {
        if self.seat.displaced.load(Ordering::SeqCst) {
            let why = format!("more than {MAX_CLIENTS} clients, and this one was the slowest");
            return Err(io::Error::new(ErrorKind::ResourceBusy, why));
        }
        Ok(())
    }

    fn wait(&self, event: PollFlags, interrupted_by: Shutdown) -> io::Result<()> {
        self.check_seat()?;
        let left = PATIENCE.checked_sub(self.since.elapsed()).ok_or_else(|| {
            let why = format!("the client took more than {} s", PATIENCE.as_secs());
            io::Error::new(ErrorKind::TimedOut, why)
        })?;
        let timeout = PollTimeout::try_from(left + Duration::from_millis(1));
        *self.seat.waiting() = Some((self.since, interrupted_by));
        // Whatever ends the wait, the caller tries the socket again.
        let _ = poll(
            &mut [PollFd::new(self.seat.socket.as_fd(), event)],
            timeout.unwrap_or(PollTimeout::MAX),
        );
        *self.seat.waiting() = None;
        self.check_seat()
    }
}

impl Drop for Client {
    /// The acceptor holds the descriptor a little longer; the client need not wait for that.
    fn drop(&mut self) {
        let _ = shutdown(self.seat.socket.as_raw_fd(), Shutdown::Both);
    }
}

impl Read for Client {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match recv(self.seat.socket.as_raw_fd(), buffer, MsgFlags::MSG_DONTWAIT) {
                Err(Errno::EAGAIN) => self.wait(PollFlags::POLLIN, Shutdown::Read)?,
                result => return Ok(result?),
            }
        }
    }
}

impl Write for Client {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL;
        loop {
            match send(self.seat.socket.as_raw_fd(), bytes, flags) {
                Err(Errno::EAGAIN) => self.wait(PollFlags::POLLOUT, Shutdown::Both)?,
                result => return Ok(result?),
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
