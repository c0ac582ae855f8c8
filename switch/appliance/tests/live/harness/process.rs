//! A child process whose output can be read while it runs, and which is killed on drop.

use super::wait_for;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use tempfile::NamedTempFile;

pub struct Process {
    child: Child,
    command: String,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let (stdout, stderr) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        command
            .stdin(Stdio::null())
            .stdout(stdout.reopen().unwrap())
            .stderr(stderr.reopen().unwrap());
        Self { child: command.spawn().unwrap(), command: format!("{command:?}"), stdout, stderr }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id() as i32), signal).unwrap();
    }

    /// So far.
    pub fn stdout(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.stdout).unwrap()).into_owned()
    }

    /// So far.
    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.stderr).unwrap()).into_owned()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        // Most commands end at once, and a test runs dozens.
        let began = Instant::now();
        while began.elapsed() < Duration::from_millis(50) && self.is_running() {
            std::thread::sleep(Duration::from_millis(1));
        }
        wait_for(&format!("{} to end", self.command), || self.child.try_wait().unwrap())
    }

    /// Waits for exit code 0, and returns the standard output.
    #[track_caller]
    pub fn succeed(&mut self) -> String {
        let status = self.wait();
        assert!(status.success(), "{} ended with {status}", self.command);
        self.stdout()
    }

    /// Waits for `text` in either stream, and returns the rest of its line.
    #[track_caller]
    pub fn wait_for_output(&mut self, text: &str) -> String {
        wait_for(&format!("`{text}` from {}", self.command), || {
            let was_running = self.is_running();
            let rest = [self.stdout(), self.stderr()].iter().find_map(|output| {
                Some(output.split_once(text)?.1.split_once('\n')?.0.to_string())
            });
            assert!(rest.is_some() || was_running, "{} ended without `{text}`", self.command);
            rest
        })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- {}\n{}{}", self.command, self.stdout(), self.stderr());
        }
    }
}
