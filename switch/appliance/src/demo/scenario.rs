//! The demo's switch, and the traffic that it is offered.

use crate::failure::Failure;
use ratewire_config::{Config, ConnectionConfig};
use ratewire_hosts::source::Pattern;
use ratewire_pipelines::time::MILLISECOND;

pub const INPUTS: [&str; 2] = ["lan", "pseudowire"];
pub const LABEL: u32 = 100;

/// Each is a copy of the same ports and connections under another scheduler.
pub const SCHEDULERS: [Scheduler; 3] = [
    Scheduler {
        name: "rcsp",
        for_frames: "{type: rcsp, levels: [6 ms, 25 ms]}",
        for_cells: "{type: rcsp, levels: [5 ms]}",
    },
    Scheduler {
        name: "hrr",
        for_frames: "{type: hrr, slot: 250 B, levels: [{slots: 20}]}",
        for_cells: "{type: hrr, levels: [{slots: 10}]}",
    },
    Scheduler { name: "fifo", for_frames: "{type: fifo}", for_cells: "{type: fifo}" },
];

pub struct Scheduler {
    pub name: &'static str,
    for_frames: &'static str,
    for_cells: &'static str,
}

pub struct Flow {
    pub name: &'static str,
    pub kind: Kind,
    pub pattern: Pattern,
    /// A FIFO port admits none.
    contract: &'static str,
    delay: &'static str,
}

#[derive(Clone, Copy)]
pub enum Kind {
    Frames { length: u32 },
    Cells,
}

pub fn flows() -> [Flow; 5] {
    let flow = |name, kind, pattern, contract, delay| Flow { name, kind, pattern, contract, delay };
    let frames = |length| Kind::Frames { length };
    let constant = |kbit: u64| Pattern::Constant { rate: kbit * 1_000 };
    // 25 pictures a second.
    let pictures = Pattern::OnOff { packets: 16, on: 10 * MILLISECOND, off: 30 * MILLISECOND };
    let poisson = |kbit: u64| Pattern::Poisson { rate: kbit * 1_000, peak: None };
    [
        flow("voice", frames(214), constant(1_800), "{rate: 2 Mbit/s, burst: 3 kB}", "10 ms"),
        flow("video", frames(1_226), pictures, "{rate: 5 Mbit/s, burst: 24 kB}", "30 ms"),
        flow("flood", frames(1_514), poisson(30_000), "", ""),
        flow("circuit", Kind::Cells, constant(900), "{rate: 1 Mbit/s, burst: 1060 B}", "10 ms"),
        flow("cell-flood", Kind::Cells, poisson(7_000), "", ""),
    ]
}

/// The UDP port or the VCI of a flow's copy.
pub fn address(scheduler: usize, flow: usize) -> u16 {
    (5_000 + 100 * scheduler + flow) as u16
}

pub fn connection_name(scheduler: &Scheduler, flow: &Flow) -> String {
    format!("{}/{}", scheduler.name, flow.name)
}

/// One end of the memif that feeds an input. Its socket is abstract, so it makes no file.
pub fn memif(input: usize, role: &str) -> String {
    let process = std::process::id();
    format!(
        "net_memif_{role}{input},role={role},id={input},socket=/ratewire-demo-{process}-{}",
        instance()
    )
}

/// Containers that share a network may have the same process number.
fn instance() -> u128 {
    static STARTED: std::sync::LazyLock<u128> =
        std::sync::LazyLock::new(|| std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos());
    *STARTED
}

pub fn config() -> Result<Config, Failure> {
    let atm = format!("atm: {{pseudowire: {{in_label: {LABEL}, out_label: 200}}}}");
    let [lan, pseudowire] = INPUTS;
    let mut ports = vec![
        format!("name: {lan}, device: '{}', rate: 1 Gbit/s, allowance: 2 ms", memif(0, "server")),
        format!(
            "name: {pseudowire}, device: '{}', rate: 149.76 Mbit/s, allowance: 2 ms, {atm}",
            memif(1, "server")
        ),
    ];
    let mut connections = Vec::new();
    for (copy, scheduler @ Scheduler { name, for_frames, for_cells }) in
        SCHEDULERS.iter().enumerate()
    {
        // The allowance is that of a desktop or a VM, where the worker shares its core.
        let output = |name: &str| {
            format!("name: {name}, device: 'net_null_{name},no-rx=1', allowance: 2 ms")
        };
        ports.push(format!("{}, rate: 20 Mbit/s, scheduler: {for_frames}", output(name)));
        ports.push(format!(
            "{}, rate: 5 Mbit/s, scheduler: {for_cells}, {atm}",
            output(&format!("{name}_atm"))
        ));
        for (index, flow) in flows().iter().enumerate() {
            let address = address(copy, index);
            let route = match flow.kind {
                Kind::Frames { .. } => format!(
                    "from: {lan}, to: {name}, match: {{protocol: udp, dst_port: {address}}}"
                ),
                Kind::Cells => {
                    format!("from: {pseudowire}, to: {name}_atm, match: {{vpi: 1, vci: {address}}}")
                }
            };
            let promise = match (*name, flow.contract) {
                ("fifo", _) | (_, "") => String::new(),
                ("hrr", contract) => format!(", traffic: {contract}"),
                (_, contract) => format!(", traffic: {contract}, delay: {}", flow.delay),
            };
            connections
                .push(format!("name: {}, {route}{promise}", connection_name(scheduler, flow)));
        }
    }
    let list = |items: Vec<String>| {
        items.iter().map(|item| format!("  - {{{item}}}\n")).collect::<String>()
    };
    let text = format!(
        "version: 1\ndpdk: {{hugepages: off, idle_sleep: 200 us}}\nports:\n{}connections:\n{}",
        list(ports),
        list(connections)
    );
    Config::parse(&text, "the demo's switch").map_err(Failure::failed)
}

/// Asks for more than is left.
pub fn latecomer() -> Result<Vec<ConnectionConfig>, Failure> {
    let text = "{name: backup, from: lan, to: rcsp, match: {protocol: udp, dst_port: 873}, \
                traffic: {rate: 15 Mbit/s, burst: 3 kB}, delay: 30 ms}";
    ConnectionConfig::parse(text, "the demo's latecomer").map_err(Failure::failed)
}
