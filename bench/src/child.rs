//! A process that the benchmark starts, and that does not outlive it.

use anyhow::{Context, Result, bail};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde::de::DeserializeOwned;
use std::io::{BufRead, BufReader, Read};
use std::process::{Command, Stdio};
use tempfile::NamedTempFile;

pub struct Child {
    process: std::process::Child,
    errors: NamedTempFile,
}

/// This program again. DPDK starts once in a process, so each trial has its own.
pub fn this_program(arguments: &[&str]) -> Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args(arguments);
    Ok(command)
}

impl Child {
    pub fn spawn(mut command: Command) -> Result<Self> {
        let errors = NamedTempFile::new()?;
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(errors.reopen()?);
        Ok(Self {
            process: command.spawn().with_context(|| format!("cannot start {command:?}"))?,
            errors,
        })
    }

    pub fn output_lines(&mut self) -> impl Iterator<Item = String> {
        self.process
            .stdout
            .as_mut()
            .into_iter()
            .flat_map(|output| BufReader::new(output).lines().map_while(Result::ok))
    }

    /// What it has written to standard error so far.
    pub fn errors(&self) -> String {
        std::fs::read_to_string(self.errors.path()).unwrap_or_default()
    }

    pub fn has_ended(&mut self) -> bool {
        !matches!(self.process.try_wait(), Ok(None))
    }

    pub fn terminate(&mut self) {
        if !self.has_ended() {
            let _ = kill(Pid::from_raw(self.process.id() as i32), Signal::SIGTERM);
        }
    }

    /// Waits for it to succeed, and returns what it printed.
    pub fn output(mut self) -> Result<String> {
        let mut text = String::new();
        if let Some(output) = &mut self.process.stdout {
            output.read_to_string(&mut text)?;
        }
        let status = self.process.wait()?;
        if !status.success() {
            bail!("a child ended with {status}: {}", self.errors());
        }
        Ok(text)
    }

    pub fn json<T: DeserializeOwned>(self) -> Result<T> {
        Ok(serde_json::from_str(&self.output()?)?)
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.terminate();
        // A child that is blocked on its output could not end.
        drop(self.process.stdout.take());
        let _ = self.process.wait();
    }
}
