//! One client's socket, on which no read or write waits past a deadline.

use super::MAX_CLIENTS;
use super::seat::Seat;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{MsgFlags, Shutdown, recv, send, shutdown};
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The time for a whole request, and again for a whole answer: trickling bytes does not extend it.
pub const PATIENCE: Duration = Duration::from_secs(10);

pub struct Client {
    seat: Arc<Seat>,
    since: Instant,
}

impl Client {
    pub(super) fn new(socket: OwnedFd) -> Self {
        Self { seat: Arc::new(Seat::new(socket)), since: Instant::now() }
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

    fn wait(&self, event: PollFlags, interrupted_by: Shutdown) -> io::Result<()> {
        let left = PATIENCE.checked_sub(self.since.elapsed()).ok_or_else(|| {
            let why = format!("the client took more than {} s", PATIENCE.as_secs());
            io::Error::new(ErrorKind::TimedOut, why)
        })?;
        let timeout = PollTimeout::try_from(left + Duration::from_millis(1));
        let mut socket = [PollFd::new(self.seat.socket.as_fd(), event)];
        // Whatever ends the wait, the caller tries the socket again.
        let wait = || _ = poll(&mut socket, timeout.unwrap_or(PollTimeout::MAX));
        if self.seat.wait(self.since, interrupted_by, wait) {
            return Ok(());
        }
        let why = format!("more than {MAX_CLIENTS} clients, and this one was the slowest");
        Err(io::Error::new(ErrorKind::ResourceBusy, why))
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
