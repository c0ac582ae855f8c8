//! `ratewire run` in a process of its own.

use crate::child::{Child, this_program};
use anyhow::{Result, ensure};
use ratewire::control_socket::client::Socket;
use ratewire::control_socket::protocol::{Listed, Request};
use ratewire::runtime::Status;
use ratewire_config::Config;
use std::time::{Duration, Instant};
use tempfile::TempDir;

pub struct RunningSwitch {
    _child: Child,
    _directory: TempDir,
    socket: Socket,
    pub start_up: Duration,
}

impl RunningSwitch {
    /// Returns once it forwards.
    pub fn start(mut config: Config) -> Result<Self> {
        let directory = tempfile::tempdir()?;
        let [file, socket] =
            ["switch.yaml", "control.sock"].map(|name| directory.path().join(name));
        config.control.socket = Some(socket.clone());
        std::fs::write(&file, config.to_yaml()?)?;
        let start = Instant::now();
        let mut child = Child::spawn(this_program(&["ratewire", "run", &file.to_string_lossy()])?)?;
        while !socket.exists() {
            ensure!(
                !child.has_ended() && start.elapsed().as_secs() < 120,
                "the switch did not start: {}",
                child.errors()
            );
            std::thread::sleep(Duration::from_millis(2));
        }
        Ok(Self {
            _child: child,
            _directory: directory,
            socket: Socket::at(socket),
            start_up: start.elapsed(),
        })
    }

    pub fn status(&self) -> Result<Status> {
        Ok(self.socket.ask(&Request::Status(Listed::Watched))?)
    }
}
