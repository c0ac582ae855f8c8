//! A running switch as its operator meets it: the control socket, its commands and the status page.

mod capture;
mod changes;
mod clients;
mod follow;
mod page;

use crate::harness::{Namespace, Process, RATEWIRE, Switch};
use ratewire::control_socket::client::Socket;
use ratewire::control_socket::protocol::{Listed, Request};
use ratewire::runtime::Status;

/// Two ports on which nothing arrives, and which need no privilege.
const QUIET_PORTS: &str = "
ports:
  - {name: lan, device: 'net_null0,no-rx=1', rate: 1 Gbit/s}
  - name: wan
    device: net_null1,no-rx=1
    rate: 100 Mbit/s
    scheduler: {type: rcsp, levels: [5 ms, 20 ms]}
";

/// Starts `ratewire WORDS` against the switch.
fn start(switch: &Switch, words: &[&str]) -> Process {
    let mut command = Namespace::HERE.command(RATEWIRE);
    Process::spawn(command.args(words).arg("--socket").arg(&switch.socket))
}

#[track_caller]
fn succeed(switch: &Switch, words: &[&str]) -> String {
    start(switch, words).succeed()
}

#[track_caller]
fn fail(switch: &Switch, words: &[&str], exit_code: i32, cause: &str) {
    expect_failure(start(switch, words), exit_code, cause);
}

#[track_caller]
fn expect_failure(mut process: Process, exit_code: i32, cause: &str) {
    assert_eq!(process.wait().code(), Some(exit_code));
    assert!(process.stderr().contains(cause), "no `{cause}`");
}

fn status(switch: &Switch) -> Status {
    Socket::at(&switch.socket).ask(&Request::Status(Listed::All)).unwrap()
}

/// Runs a shell script in which `$DISK` is an empty file system of 256 kB and `$RATEWIRE` reaches
/// the switch. The file system goes with the script.
fn with_small_disk(switch: &Switch, script: &str) -> Process {
    let disk = switch.config.with_extension("disk");
    std::fs::create_dir_all(&disk).unwrap();
    let script = format!("mount -t tmpfs -o size=256k small \"$DISK\" || exit 99; {script}");
    let mut command = Namespace::HERE.command("unshare");
    command.args(["--mount", "sh", "-c", &script]).env("DISK", disk);
    Process::spawn(command.env("RATEWIRE", RATEWIRE).env("RATEWIRE_SOCKET", &switch.socket))
}
