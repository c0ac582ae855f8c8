//! The command line, and the mapping of failures to exit codes.

use crate::commands;
use crate::failure::Failure;
use clap::{Parser, Subcommand};
use std::io::Write;
use std::process::ExitCode;

/// A DPDK switch that promises each connection a rate and a delay bound
#[derive(Parser)]
#[command(name = "ratewire", version)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Check this machine, and measure its stalls to recommend an allowance
    Doctor(commands::doctor::Args),
    /// Write the man pages
    Manual(commands::manual::Args),
    /// Print completions for a shell
    Completions(commands::manual::CompletionArgs),
}

fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Doctor(args) => commands::doctor::run(args),
        Command::Manual(args) => commands::manual::run(args),
        Command::Completions(args) => commands::manual::completions(args),
    }
}

pub fn main() -> ExitCode {
    match run(Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            // With standard error closed, the exit code is all that can be said.
            let _ = writeln!(std::io::stderr(), "error: {failure}");
            ExitCode::from(failure.exit_code())
        }
    }
}
