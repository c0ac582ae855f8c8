//! A `ratewire run` process.

use super::{DEADLINE, Metrics, Namespace, Process, RATEWIRE, wait_for, wait_until};
use nix::sys::signal::Signal;
use ratewire::runtime::FinalAccount;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};

pub struct Switch {
    pub process: Process,
    pub namespace: Namespace,
    /// Of its HTTP server, inside its namespace.
    pub address: SocketAddr,
    pub config: PathBuf,
    pub socket: PathBuf,
}

impl Switch {
    pub(super) fn start(stem: &Path, namespace: &Namespace, yaml: &str) -> Self {
        let (config, socket) = (stem.with_extension("yaml"), stem.with_extension("sock"));
        std::fs::write(&config, completed(yaml, &socket)).unwrap();
        let (process, address) = launch(namespace, &config, &[]);
        Self { process, namespace: namespace.clone(), address, config, socket }
    }

    /// Replaces its file, completed in the same way, and does nothing else.
    pub fn write_config(&self, yaml: &str) {
        std::fs::write(&self.config, completed(yaml, &self.socket)).unwrap();
    }

    /// SIGKILL, so that it cleans up nothing.
    pub fn kill(&mut self) {
        self.process.signal(Signal::SIGKILL);
        self.process.wait();
    }

    /// From its file, after it has ended.
    pub fn restart(&mut self) {
        self.restart_with(&[]);
    }

    pub fn restart_with(&mut self, options: &[&str]) {
        assert!(!self.process.is_running(), "the switch still runs");
        (self.process, self.address) = launch(&self.namespace, &self.config, options);
    }

    /// The status code and the body.
    pub fn http_get(&self, path: &str) -> std::io::Result<(u16, String)> {
        let address = self.address;
        let mut stream = self.namespace.enter(|| TcpStream::connect(address))?;
        stream.set_read_timeout(Some(DEADLINE))?;
        stream.write_all(
            format!("GET {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
                .as_bytes(),
        )?;
        let mut response = String::new();
        stream.read_to_string(&mut response)?;
        let parsed = response.split_once("\r\n\r\n").and_then(|(head, body)| {
            Some((head.split(' ').nth(1)?.parse().ok()?, body.to_string()))
        });
        parsed.ok_or_else(|| std::io::Error::other(format!("not an HTTP response: {response:?}")))
    }

    #[track_caller]
    pub fn metrics(&self) -> Metrics {
        let text = wait_for("a scrape", || {
            self.http_get("/metrics").ok().filter(|(code, _)| *code == 200)
        });
        Metrics { text: text.1 }
    }

    /// Scrapes until `holds`, and returns that scrape.
    #[track_caller]
    pub fn wait_for_metrics(&self, what: &str, mut holds: impl FnMut(&Metrics) -> bool) -> Metrics {
        wait_for(what, || Some(self.metrics()).filter(&mut holds))
    }

    #[track_caller]
    pub fn wait_for_link(&self, port: &str, up: bool) {
        let what = format!("port {port} to be {}", if up { "up" } else { "down" });
        wait_until(&what, || self.metrics().port("link_up", port) == f64::from(up));
    }

    /// SIGTERM. It must exit with 0, with every frame, cell and buffer accounted for.
    #[track_caller]
    pub fn stop(&mut self) -> FinalAccount {
        self.process.signal(Signal::SIGTERM);
        let account: FinalAccount = serde_json::from_str(&self.process.succeed()).unwrap();
        assert!(account.frames.is_balanced() && account.cells.is_balanced(), "{account}");
        assert_eq!(account.buffers.free, account.buffers.total, "{account}");
        account
    }
}

fn completed(yaml: &str, socket: &Path) -> String {
    let defaults = [
        ("version:", "1".to_string()),
        ("metrics:", "{listen: '127.0.0.1:0'}".into()),
        ("control:", format!("{{socket: '{}'}}", socket.display())),
        ("dpdk:", "{hugepages: off, idle_sleep: 1 ms}".into()),
    ];
    let missing =
        defaults.iter().filter(|(key, _)| !yaml.lines().any(|line| line.starts_with(key)));
    missing.map(|(key, value)| format!("{key} {value}\n")).collect::<String>() + yaml
}

fn launch(namespace: &Namespace, config: &Path, options: &[&str]) -> (Process, SocketAddr) {
    let mut process = Process::spawn(
        namespace.command(RATEWIRE).args(["run", "--json"]).args(options).arg(config),
    );
    let address = process.wait_for_output("running; status and metrics at http://");
    (process, address.trim_end_matches('/').parse().unwrap())
}
