//! A lab of namespaces, cables and switch processes that is gone when the test ends.

mod metrics;
mod namespace;
mod process;
mod switch;
pub mod traffic;

pub use metrics::Metrics;
pub use namespace::Namespace;
pub use process::Process;
pub use switch::Switch;

use ratewire::platform::Cores;
use std::fs::{File, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};
use tempfile::TempDir;

pub const RATEWIRE: &str = env!("CARGO_BIN_EXE_ratewire");
pub const DEADLINE: Duration = Duration::from_secs(60);

/// Only one exists at a time.
pub struct Lab {
    folder: TempDir,
    _lock: File,
}

/// Hosts `a` (10.0.0.1) and `b` (10.0.0.2), each with an `eth0` whose other end is in `middle`
/// and has the host's name. Offloads are on, as the kernel leaves them.
pub struct Bench {
    pub a: Namespace,
    pub middle: Namespace,
    pub b: Namespace,
}

impl Lab {
    /// `None`, with a message, where we may not make namespaces.
    pub fn new() -> Option<Self> {
        let probe = std::process::Command::new("unshare").args(["--net", "true"]).output();
        if nix::unistd::geteuid().is_root() && probe.is_ok_and(|probe| probe.status.success()) {
            return Some(Self::unprivileged());
        }
        skip("it needs root and network namespaces");
        None
    }

    /// For a test that makes no namespace.
    pub fn unprivileged() -> Self {
        let lock = File::create(Path::new(env!("CARGO_TARGET_TMPDIR")).join("live.lock")).unwrap();
        lock.lock().unwrap();
        Self { folder: tempfile::tempdir().unwrap(), _lock: lock }
    }

    /// In a folder that goes with the lab.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// A copy that any user can run, since not every user can reach the build directory.
    pub fn public_program(&self) -> PathBuf {
        std::fs::set_permissions(self.folder.path(), Permissions::from_mode(0o755)).unwrap();
        let program = self.path("ratewire");
        // By another process: a descriptor of ours could leak into a fork, and make the file busy.
        Process::spawn(Namespace::HERE.command("install").arg(RATEWIRE).arg(&program)).succeed();
        program
    }

    /// With loopback up and IPv6 off, so that it sends nothing unasked.
    pub fn namespace(&self) -> Namespace {
        Namespace::create()
    }

    pub fn bench(&self) -> Bench {
        let bench = Bench { a: self.namespace(), middle: self.namespace(), b: self.namespace() };
        bench.a.plug_host(1, &bench.middle, "a");
        bench.b.plug_host(2, &bench.middle, "b");
        bench
    }

    /// A [bench](Self::bench) with a switch in its middle, and a working flow from `a` to port 5004 of `b`.
    pub fn voice_across(&self, yaml: &str) -> (Bench, Switch, traffic::Flow) {
        let bench = self.bench();
        bench.a.know_host(2);
        let switch = self.switch(&bench.middle, yaml);
        let mut voice = traffic::Flow::new(&bench.a, &bench.b, "10.0.0.2:5004");
        voice.warm_up();
        (bench, switch, voice)
    }

    /// Runs `ratewire run` until it is ready. Unless `yaml` has them, it gets a `version`, metrics
    /// on a free port, a control socket of its own, and a `dpdk` section with an idle sleep.
    pub fn switch(&self, namespace: &Namespace, yaml: &str) -> Switch {
        Switch::start(&self.path(&unique("switch")), namespace, yaml)
    }
}

/// A name that no other test, and no other run, has.
pub fn unique(prefix: &str) -> String {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    format!("{prefix}-{}-{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed))
}

/// Written past the test runner, which would hide it.
pub fn skip(reason: &str) {
    let test = std::thread::current().name().unwrap_or_default().to_string();
    let _ = writeln!(std::io::stderr(), "skipped {test}: {reason}");
}

#[track_caller]
pub fn wait_for<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(began.elapsed() < DEADLINE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// For `dpdk.cores`, so that traffic crosses between workers wherever the machine allows it.
pub fn up_to_two_cores() -> Vec<usize> {
    let Cores { mut workers, management } = Cores::choose(&[]).unwrap();
    workers.push(management[0]);
    workers.dedup();
    workers
}
