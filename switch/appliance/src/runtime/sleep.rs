//! A bounded sleep that ends early when a socket has a frame or another thread rings.

use crate::device::Device;
use nix::poll::{PollFd, PollFlags, ppoll};
use ratewire_pipelines::Time;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

pub struct Bell(UnixDatagram);

/// What can end a sleep.
pub struct Alarms {
    bell: UnixDatagram,
    devices: Vec<OwnedFd>,
}

pub struct Sleeper<'a> {
    bell: &'a UnixDatagram,
    /// The bell first.
    watched: Vec<PollFd<'a>>,
}

impl Bell {
    pub fn ring(&self) {
        // If its buffer is full, it is ringing already.
        let _ = self.0.send(&[0]);
    }
}

impl Alarms {
    pub fn new<'a>(devices: impl Iterator<Item = &'a Device>) -> io::Result<(Self, Bell)> {
        let (bell, rope) = UnixDatagram::pair()?;
        bell.set_nonblocking(true)?;
        rope.set_nonblocking(true)?;
        let devices = devices.filter_map(Device::descriptor).map(|fd| fd.try_clone_to_owned());
        Ok((Self { bell, devices: devices.collect::<io::Result<_>>()? }, Bell(rope)))
    }

    pub fn sleeper(&self) -> Sleeper<'_> {
        let all = std::iter::once(self.bell.as_fd()).chain(self.devices.iter().map(AsFd::as_fd));
        Sleeper {
            bell: &self.bell,
            watched: all.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect(),
        }
    }
}

impl Sleeper<'_> {
    pub fn sleep(&mut self, longest: Time) {
        // The only failure is a signal, which is as good as a bell.
        let _ = ppoll(&mut self.watched, Some(Duration::from_nanos(longest).into()), None);
        if self.watched[0].any() == Some(true) {
            while self.bell.recv(&mut [0]).is_ok() {}
        }
    }
}
