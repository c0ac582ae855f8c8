//! Network namespaces, and veth cables between them.

use super::{Process, unique, wait_until};
use nix::sched::{CloneFlags, setns};
use std::fs::File;
use std::process::Command;
use std::sync::Arc;

/// Clones refer to the same namespace.
#[derive(Clone)]
pub struct Namespace(Option<Arc<Name>>);

struct Name(String);

impl Drop for Name {
    fn drop(&mut self) {
        let _ = Command::new("ip").args(["netns", "delete", &self.0]).status();
    }
}

impl Namespace {
    /// The test's own, for a switch whose devices are not kernel interfaces.
    pub const HERE: Self = Self(None);

    pub(super) fn create() -> Self {
        let name = unique("ratewire");
        Self::HERE.run(&format!("ip netns add {name}"));
        let namespace = Self(Some(Arc::new(Name(name))));
        // The file is absent from a kernel without IPv6.
        let _ =
            namespace.enter(|| std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1"));
        namespace.run("ip link set lo up");
        namespace
    }

    /// The program is killed if the thread that starts it ends, so a failed test leaves nothing.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new("setpriv");
        command.args(["--pdeathsig", "KILL"]);
        if let Some(name) = &self.0 {
            command.args(["ip", "netns", "exec", &name.0]);
        }
        command.arg(program);
        command
    }

    /// Starts a command line, which is split at spaces.
    pub fn spawn(&self, line: &str) -> Process {
        let mut words = line.split_whitespace();
        Process::spawn(self.command(words.next().unwrap()).args(words))
    }

    /// Runs a command line that must succeed, and returns its standard output.
    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        self.spawn(line).succeed()
    }

    /// Sockets that `work` opens stay in the namespace, whichever thread uses them later.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let Some(name) = &self.0 else { return work() };
        let inside = || {
            setns(File::open(format!("/run/netns/{}", name.0)).unwrap(), CloneFlags::CLONE_NEWNET)
                .unwrap();
            work()
        };
        std::thread::scope(|scope| scope.spawn(inside).join().unwrap())
    }

    /// A veth from `interface` here to `far_interface` in `far`. Its MTU has room for any header
    /// that a switch adds.
    pub fn cable(&self, interface: &str, far: &Self, far_interface: &str) {
        let far_name = &far.0.as_ref().expect("a lab's namespace").0;
        self.run(&format!(
            "ip link add name {interface} mtu 2000 type veth peer name {far_interface} mtu 2000 netns {far_name}"
        ));
        self.run(&format!("ip link set dev {interface} up"));
        far.run(&format!("ip link set dev {far_interface} up"));
        for (end, interface) in [(self, interface), (far, far_interface)] {
            wait_until("the cable", || {
                end.run(&format!("ip link show dev {interface}")).contains("state UP")
            });
        }
    }

    /// Makes this namespace host `number`: an `eth0` with 10.0.0.NUMBER/24, a fixed MAC address
    /// and an MTU of 1500, cabled to `port` in `switch`.
    pub fn plug_host(&self, number: u8, switch: &Self, port: &str) {
        self.cable("eth0", switch, port);
        self.run(&format!("ip link set dev eth0 mtu 1500 address {}", mac(number)));
        self.run(&format!("ip address add 10.0.0.{number}/24 dev eth0"));
    }

    /// Spares this host ARP for host `number`, whose lost requests would take datagrams with them.
    pub fn know_host(&self, number: u8) {
        self.run(&format!("ip neighbour replace 10.0.0.{number} lladdr {} dev eth0", mac(number)));
    }

    /// Proves the path to `address` and back.
    #[track_caller]
    pub fn ping_until_answered(&self, address: &str) {
        let ping = format!("ping -n -c 1 -W 1 {address}");
        wait_until(&format!("an answer from {address}"), || self.spawn(&ping).wait().success());
    }
}

fn mac(host: u8) -> String {
    format!("02:00:00:00:00:{host:02x}")
}
