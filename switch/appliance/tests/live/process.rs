//! `run` and `demo` as processes: how they start and fail, their threads, and their metrics.

use crate::harness::{Lab, Namespace, Process, RATEWIRE, skip, wait_until};
use nix::sys::signal::Signal;
use ratewire::control_socket::client::Socket;
use ratewire::control_socket::protocol::{Listed, Request};
use ratewire::platform::Cores;
use ratewire::runtime::FinalAccount;
use ratewire::runtime::Status;
use serde_json::Value;
use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;

const SILENT_PORT: &str = "ports: [{name: a, device: 'net_null0,no-rx=1', rate: 1 Gbit/s}]";

#[test]
fn what_stops_a_start_is_named_with_the_right_exit_code() {
    let lab = Lab::unprivileged();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = |device: &str| format!("ports: [{{name: a, device: '{device}', rate: 1 Gbit/s}}]");
    let greedy = "ports: [{name: a, device: net_null0, rate: 1 Mbit/s, scheduler: {type: rcsp, levels: [1 s]}}]\n\
                  connections: [{name: big, from: a, to: a, traffic: {rate: 2 Mbit/s}, delay: 1 s}]";
    for (yaml, code, cause) in [
        ("ports: [{name: a, rate: 1 Gbit/s}]".into(), 2, "switch.yaml:2"),
        (greedy.into(), 1, "big"),
        (format!("{SILENT_PORT}\ndpdk: {{cores: [1000]}}"), 1, "1000"),
        (port("net_af_packet0,iface=no-such-0"), 1, "no-such-0"),
        (port("net_nonsense0"), 1, "port `a` (net_nonsense0)"),
        (port("net_tap0', max_frame: '9000 B"), 2, "a tap takes frames of at most 1522 B"),
        (port("net_null0,size=60000"), 2, "size=60000"),
        (
            format!("{SILENT_PORT}\nmetrics: {{listen: '{}'}}", taken.local_addr().unwrap()),
            1,
            "in use",
        ),
    ] {
        fs::write(lab.path("switch.yaml"), format!("version: 1\n{yaml}")).unwrap();
        let mut process = Process::spawn(
            Namespace::HERE.command(RATEWIRE).arg("run").arg(lab.path("switch.yaml")),
        );
        assert_eq!(process.wait().code(), Some(code), "{yaml}");
        assert!(process.stderr().contains(cause), "{yaml}");
    }
}

/// Each thread's name, and the value of `key` in its status.
fn threads(process: &Process, key: &str) -> Vec<(String, String)> {
    let read = |task: fs::DirEntry| {
        let status = fs::read_to_string(task.path().join("status")).ok()?;
        let field = |key: &str| {
            Some(status.lines().find_map(|line| line.strip_prefix(key))?.trim().to_string())
        };
        Some((field("Name:")?, field(key)?))
    };
    fs::read_dir(format!("/proc/{}/task", process.id()))
        .unwrap()
        .flatten()
        .filter_map(read)
        .collect()
}

#[test]
fn only_the_worker_runs_on_its_core() {
    let lab = Lab::unprivileged();
    let Cores { workers, management } = Cores::choose(&[]).unwrap();
    if workers == management {
        return skip("it needs two cores");
    }
    let mut switch = lab.switch(&Namespace::HERE, SILENT_PORT);
    let threads = threads(&switch.process, "Cpus_allowed:");
    assert!(threads.len() > 3, "{threads:?}");
    for (name, mask) in threads {
        let digits: Vec<u32> = mask.chars().rev().filter_map(|digit| digit.to_digit(16)).collect();
        let cores: Vec<usize> =
            (0..digits.len() * 4).filter(|core| digits[core / 4] >> (core % 4) & 1 == 1).collect();
        assert_eq!(&cores, if name == "worker-0" { &workers } else { &management }, "{name}");
    }
    switch.stop();
}

#[test]
fn an_idle_worker_sleeps_only_if_told_to() {
    let lab = Lab::unprivileged();
    let sleeps = |process: &Process| {
        let worker = threads(process, "voluntary_ctxt_switches:")
            .into_iter()
            .find(|(name, _)| name == "worker-0");
        worker.unwrap().1.parse::<u64>().unwrap()
    };
    let mut sleeping = lab.switch(&Namespace::HERE, SILENT_PORT);
    let mut polling =
        lab.switch(&Namespace::HERE, &format!("dpdk: {{hugepages: off}}\n{SILENT_PORT}"));
    let before = [sleeps(&sleeping.process), sleeps(&polling.process)];
    wait_until("200 sleeps", || sleeps(&sleeping.process) > before[0] + 200);
    assert!(sleeps(&polling.process) < before[1] + 50);
    for switch in [&mut polling, &mut sleeping] {
        assert_eq!(switch.metrics().get("worker_busy_seconds_total", &[]), 0.0);
        switch.stop();
    }
}

#[test]
fn the_metrics_are_those_of_the_manual_and_connections_series_are_capped_and_removed() {
    let lab = Lab::unprivileged();
    let yaml = |names: &[&str]| {
        let connection = |(index, name)| {
            let terms = match index {
                0 => "group: tower, assured: 1 Mbit/s, ceiling: 2 Mbit/s",
                _ => "traffic: {rate: 1 Mbit/s}, delay: 5 ms",
            };
            format!(
                "  - {{name: {name}, from: a, to: a, match: {{vlan: {}}}, {terms}}}\n",
                index + 1
            )
        };
        format!(
            "metrics: {{listen: '127.0.0.1:0', max_connections: 2}}
ports:
  - {{name: a, device: 'net_null0,no-rx=1', rate: 1 Gbit/s, scheduler: {{type: rcsp, levels: [5 ms]}},
     groups: [{{name: tower, assured: 5 Mbit/s, ceiling: 10 Mbit/s}}]}}
  - {{name: b, device: 'net_null1,no-rx=1', rate: 1 Gbit/s, atm: {{pseudowire: {{in_label: 16, out_label: 16, ip: 192.0.2.1, next_hop: 192.0.2.2}}}}}}
connections:\n{}",
            names.iter().enumerate().map(connection).collect::<String>()
        )
    };
    let mut switch = lab.switch(&Namespace::HERE, &yaml(&["one", "two", "three"]));
    let metrics = switch.metrics();
    let manual = include_str!("../../../../docs/metrics.md");
    let (always, closed_loop) = manual.split_once("## Closed-loop").unwrap();
    let documented = |part: &str| {
        let rows = part
            .lines()
            .filter_map(|line| line.strip_prefix("| `ratewire_")?.split(['`', '{']).next());
        rows.map(String::from).collect::<BTreeSet<_>>()
    };
    let served = metrics
        .text
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ratewire_")?.split(' ').next());
    // Only a NIC has a speed, and `make test-pci` reads it.
    let served = served.chain(["port_link_speed_bytes_per_second"]);
    assert_eq!(served.map(String::from).collect::<BTreeSet<_>>(), documented(always));
    // Those need traffic, so their names come from where they are defined.
    let defined = ratewire_control::feedback::metrics::ALL.iter();
    let defined: BTreeSet<_> = defined.map(|it| it.name.replace("_bits_", "_bytes_")).collect();
    assert_eq!(defined, documented(closed_loop));
    for reason in ratewire_pipelines::counters::DropReason::ALL {
        let row = format!("| `{}` | {} |", reason.label(), reason.meaning());
        assert!(manual.contains(&row), "docs/metrics.md lacks the row {row}");
    }

    assert_eq!(metrics.connection("delay_bound_seconds", "two"), 0.005);
    assert_eq!(
        (metrics.get("connections", &[]), metrics.get("connections_unlisted", &[])),
        (3.0, 1.0)
    );
    assert!(!metrics.text.contains("\"three\""));
    switch.write_config(&yaml(&["one"]));
    switch.process.signal(Signal::SIGHUP);
    let metrics =
        switch.wait_for_metrics("the reload", |metrics| metrics.get("connections", &[]) == 1.0);
    assert!(metrics.text.contains("\"one\"") && !metrics.text.contains("\"two\""));
    switch.stop();
}

#[test]
fn the_demo_runs_on_one_core_without_privileges_and_leaves_no_file() {
    let lab = Lab::unprivileged();
    let (program, runtime) = (lab.public_program(), lab.path("runtime"));
    fs::create_dir(&runtime).unwrap();
    for folder in [&lab.path(""), &runtime] {
        fs::set_permissions(folder, fs::Permissions::from_mode(0o777)).unwrap();
    }
    let mut command = Namespace::HERE.command("taskset");
    command.args(["--cpu-list", &Cores::choose(&[]).unwrap().workers[0].to_string()]);
    if nix::unistd::geteuid().is_root() {
        command.args([
            "setpriv",
            "--reuid=65534",
            "--regid=65534",
            "--clear-groups",
            "--pdeathsig=keep",
        ]);
    }
    command
        .arg(program)
        .args(["demo", "--duration", "3s", "--json"])
        .env("XDG_RUNTIME_DIR", &runtime);
    let report: Value = serde_json::from_str(&Process::spawn(&mut command).succeed()).unwrap();

    let connections = report["connections"].as_array().unwrap();
    assert_eq!(connections.len(), 15);
    for connection in connections {
        let name = connection["name"].as_str().unwrap();
        let is_promised = !name.starts_with("fifo") && !name.ends_with("flood");
        assert_eq!(connection["delay_bound_s"].is_number(), is_promised, "{connection}");
        assert!(connection["sent"].as_u64().unwrap() > 0, "{connection}");
    }
    assert!(report["refusal"].as_str().unwrap().contains("bandwidth"), "{report}");
    let account: FinalAccount = serde_json::from_value(report["account"].clone()).unwrap();
    assert!(account.frames.is_balanced() && account.cells.is_balanced(), "{account}");
    assert_eq!(account.buffers.free, account.buffers.total);
    assert_eq!(fs::read_dir(runtime).unwrap().count(), 0);
}

#[test]
fn a_second_switch_takes_another_core_and_one_that_cannot_says_so() {
    let lab = Lab::unprivileged();
    let yaml = "ports: [{name: a, device: 'net_null0,no-rx=1', rate: 1 Gbit/s}]";
    let Cores { workers, management } = Cores::choose(&[]).unwrap();
    let first = lab.switch(&Namespace::HERE, yaml);
    let pinned = format!("dpdk: {{hugepages: off, idle_sleep: 1 ms, cores: {workers:?}}}\n{yaml}");
    let rival = lab.switch(&Namespace::HERE, &pinned);
    let warning = format!("core {} is shared with another Ratewire process", workers[0]);
    assert!(
        rival.process.stderr().contains(&warning) && !first.process.stderr().contains(&warning)
    );

    let second = lab.switch(&Namespace::HERE, yaml);
    let status: Status = Socket::at(&second.socket).ask(&Request::Status(Listed::All)).unwrap();
    assert_eq!(Some(&status.workers[0].core), management.last());
}

#[test]
fn the_memory_that_check_names_is_what_run_takes() {
    let lab = Lab::unprivileged();
    let connection = |number| {
        format!(
            "- {{name: c{number}, from: a, to: b, match: {{vlan: {number}}}, traffic: {{rate: 20 Mbit/s}}}}\n"
        )
    };
    let yaml = format!(
        "ports:
- {{name: a, device: 'net_null0,no-rx=1', rate: 10 Gbit/s}}
- {{name: b, device: 'net_null1,no-rx=1', rate: 10 Gbit/s, scheduler: {{type: rcsp}}}}
connections:\n{}",
        (1..=400).map(connection).collect::<String>()
    );
    let switch = lab.switch(&Namespace::HERE, &yaml);
    let report =
        Namespace::HERE.run(&format!("{RATEWIRE} check --json {}", switch.config.display()));
    let named = serde_json::from_str::<serde_json::Value>(&report).unwrap()["memory_bytes"]
        .as_f64()
        .unwrap();
    let status = std::fs::read_to_string(format!("/proc/{}/status", switch.process.id())).unwrap();
    let peak = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
    let taken = 1024.0 * peak.parse::<f64>().unwrap();
    assert!((0.75..1.25).contains(&(taken / named)), "{taken} B of {named}");
}
