//! The command line, and the mapping of failures to exit codes.

use crate::commands;
use crate::control_socket::client::Socket;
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
    /// Show promises being kept, on DPDK virtual ports with built-in traffic
    Demo(commands::demo::Args),
    /// Say what admission would promise or refuse, without devices
    Check(commands::check::Args),
    /// Print a switch file that does what another shaper's files do
    Import(commands::import::Args),
    /// Put captures through a switch under the virtual clock
    Replay(commands::replay::Args),
    /// Find contracts for a video trace or a capture, and how many copies fit on a link
    Fit(commands::fit::Args),
    /// Run a switch until SIGTERM; SIGHUP reloads its file
    Run(commands::run::Args),
    /// Show a running switch: ports, groups, connections, drops, rates and shares
    Show(commands::show::Args),
    /// Watch a running switch's rates and delays
    Top(commands::top::Args),
    /// Add connections to a running switch: all of them, or none
    Connect(commands::change::ConnectArgs),
    /// Change connections of a running switch in place: all of them, or none
    Modify(commands::change::ConnectArgs),
    /// Remove connections from a running switch
    Disconnect(commands::change::DisconnectArgs),
    /// Make a running switch read its file again, as SIGHUP does
    Reload(Socket),
    /// Write a running switch's settings and connections to a file
    Save(commands::save::Args),
    /// Copy the frames of a running switch's port to a pcapng file
    Capture(commands::capture::Args),
    /// Test an ATM circuit with OAM loopback cells
    Ping(commands::ping::Args),
    /// Fail unless a switch is running and none of its threads hangs
    Health(Socket),
    /// Check this machine, and measure its stalls to recommend an allowance
    Doctor(commands::doctor::Args),
    /// Run a network of switches, links and hosts under a virtual clock
    Simulate(commands::simulate::Args),
    /// Send frames and cells from DPDK ports, and measure what comes back
    Generate(commands::generate::Args),
    /// Send a file or a stream over UDP, with packet-pair flow control or one of its rivals
    Send(commands::send::Args),
    /// Take one transfer from `ratewire send`
    Receive(commands::receive::Args),
    /// Measure the rate and round trip that a new flow would get
    Probe(commands::probe::Args),
    /// Write the man pages
    Manual(commands::manual::Args),
    /// Print completions for a shell
    Completions(commands::manual::CompletionArgs),
}

fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Demo(args) => commands::demo::run(args),
        Command::Check(args) => commands::check::run(args),
        Command::Import(args) => commands::import::run(args),
        Command::Replay(args) => commands::replay::run(args),
        Command::Fit(args) => commands::fit::run(args),
        Command::Run(args) => commands::run::run(args),
        Command::Show(args) => commands::show::run(args),
        Command::Top(args) => commands::top::run(args),
        Command::Connect(args) => commands::change::connect(args),
        Command::Modify(args) => commands::change::modify(args),
        Command::Disconnect(args) => commands::change::disconnect(args),
        Command::Reload(socket) => commands::change::reload(&socket),
        Command::Save(args) => commands::save::run(args),
        Command::Capture(args) => commands::capture::run(args),
        Command::Ping(args) => commands::ping::run(args),
        Command::Health(socket) => commands::health::run(&socket),
        Command::Doctor(args) => commands::doctor::run(args),
        Command::Simulate(args) => commands::simulate::run(args),
        Command::Generate(args) => commands::generate::run(args),
        Command::Send(args) => commands::send::run(args),
        Command::Receive(args) => commands::receive::run(args),
        Command::Probe(args) => commands::probe::run(args),
        Command::Manual(args) => commands::manual::run(args),
        Command::Completions(args) => commands::manual::completions(args),
    }
}

pub fn main(arguments: impl IntoIterator<Item = std::ffi::OsString>) -> ExitCode {
    match run(Cli::parse_from(arguments).command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            // With standard error closed, the exit code is all that can be said.
            let _ = writeln!(std::io::stderr(), "error: {failure}");
            ExitCode::from(failure.exit_code())
        }
    }
}
