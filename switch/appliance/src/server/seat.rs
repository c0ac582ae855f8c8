//! What a client's thread and the acceptor both know of the client.

use super::Mutex;
use nix::sys::socket::{Shutdown, shutdown};
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::PoisonError;
use std::time::Instant;

pub struct Seat {
    pub socket: OwnedFd,
    state: Mutex<State>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Served,
    /// We wait for the client. A shutdown in this direction ends the wait.
    Awaited {
        since: Instant,
        direction: Shutdown,
    },
    Displaced,
}

impl Seat {
    pub fn new(socket: OwnedFd) -> Self {
        Self { socket, state: Mutex::new(State::Served) }
    }

    fn with_state<T>(&self, work: impl FnOnce(&mut State) -> T) -> T {
        work(&mut self.state.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// False if the client has been displaced.
    fn enter(&self, next: State) -> bool {
        self.with_state(|state| {
            if *state != State::Displaced {
                *state = next;
            }
            *state != State::Displaced
        })
    }

    /// Runs `wait`, unless the client has been displaced. False if it has been by the end.
    pub fn wait(&self, since: Instant, direction: Shutdown, wait: impl FnOnce()) -> bool {
        self.enter(State::Awaited { since, direction }) && {
            wait();
            self.enter(State::Served)
        }
    }

    pub fn waiting_since(&self) -> Option<Instant> {
        self.with_state(|state| match *state {
            State::Awaited { since, .. } => Some(since),
            _ => None,
        })
    }

    /// False if the client has stopped keeping us waiting, and so keeps its seat.
    pub fn displace(&self) -> bool {
        self.with_state(|state| {
            let State::Awaited { direction, .. } = *state else { return false };
            *state = State::Displaced;
            let _ = shutdown(self.socket.as_raw_fd(), direction);
            true
        })
    }
}
