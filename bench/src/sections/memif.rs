//! The switch on one core and the generator on another, joined by shared memory.

use super::{Settings, heading, row};
use crate::case::{Case, Contender};
use crate::contenders::cores;
use crate::generator::{FLOWS, Generator};
use crate::switch::RunningSwitch;
use anyhow::{Context, Result};
use ratewire_config::{Config, Duration};
use tempfile::TempDir;

struct Rig {
    _directory: TempDir,
    switch_devices: [String; 2],
    switch_core: usize,
    generator: Generator,
}

impl Rig {
    /// The rings have `2 ^ ring_bits` places.
    fn new(time: Duration, ring_bits: u32) -> Result<Self> {
        let directory = tempfile::tempdir()?;
        let socket = directory.path().join("memif.sock");
        let devices = |role: &str| {
            [0, 1].map(|id| format!("net_memif{id},id={id},socket={},{role}", socket.display()))
        };
        let cores = cores(true)?;
        let generator = Generator {
            devices: devices(&format!("role=client,rsize={ring_bits}")),
            core: cores[0],
            time,
        };
        Ok(Self {
            switch_devices: devices("role=server"),
            switch_core: cores[1],
            generator,
            _directory: directory,
        })
    }
}

pub fn zero_loss(settings: &Settings) -> Result<()> {
    heading(
        "Highest rate without loss, 64 connections",
        &["", "Mpps", "Searches that the generator ended", "Longest stall"],
    );
    let rig = Rig::new(settings.effort.time, 14)?;
    for contender in [Contender::Rcsp, Contender::Hrr] {
        let case = Case::new(contender, FLOWS, settings.hugepages());
        let mut config = case.config(&rig.switch_devices, &[rig.switch_core])?;
        // Room for what a stall of either process bunches together.
        config.connections.iter_mut().for_each(|connection| connection.buffer = Some(4096));
        let switch = RunningSwitch::start(config)?;
        let mut limited = 0;
        let [rates] = settings.effort.alternate([()], |()| {
            let found = rig.generator.search(20e6, 0.0)?;
            limited += u32::from(found.is_generators_limit);
            Ok(found.rate)
        })?;
        let stall = milliseconds(switch.status()?.workers[0].longest_stall_s);
        row([
            contender.name().into(),
            rates.millions(),
            format!("{limited} of {}", settings.effort.runs),
            stall,
        ]);
    }
    Ok(())
}

fn milliseconds(seconds: f64) -> String {
    format!("{:.3} ms", seconds * 1e3)
}

pub fn delay_under_flood(settings: &Settings) -> Result<()> {
    heading(
        "A guaranteed flow on a 1 Gbit/s port, under a flood of 2 Gbit/s",
        &[
            "",
            "Promise",
            "p50",
            "p99",
            "p99.9",
            "Longest",
            "Lost",
            "Late",
            "Flood offered",
            "Longest stall: switch, generator",
        ],
    );
    let rig = Rig::new(Duration(settings.effort.time.0 * u64::from(settings.effort.runs)), 10)?;
    let contract = ", traffic: {rate: 25 Mbit/s, burst: 1000 B}, max_frame: 200 B, buffer: 256";
    for (contender, scheduler, contract) in [
        (Contender::Rcsp, "{type: rcsp, levels: [250 us]}", contract),
        (Contender::Hrr, "{type: hrr, slot: 224 B, levels: [{slots: 200}]}", contract),
        (Contender::Fifo, "{type: fifo}", ""),
    ] {
        let ([input, output], core) = (&rig.switch_devices, rig.switch_core);
        let text = format!(
            "version: 1\nmetrics: {{listen: '127.0.0.1:0'}}\ndpdk: {{cores: [{core}]}}\nports:\n\
             - {{name: in, device: '{input}', rate: 10 Gbit/s}}\n\
             - {{name: out, device: '{output}', rate: 1 Gbit/s, scheduler: {scheduler}}}\n\
             connections:\n\
             - {{name: voice, from: in, to: out, match: {{protocol: udp, dst_port: 5004}}{contract}}}\n\
             - {{name: flood, from: in, to: out}}\n"
        );
        let switch = RunningSwitch::start(Config::parse(&text, "the benchmark's switch")?)?;
        let flows = ["size: 200 B, load: 20 Mbit/s, headers: {dst_port: 5004}", "load: 2 Gbit/s"];
        let report = rig.generator.run(flows.map(String::from))?;
        let status = switch.status()?;
        let (voice, flood, seen) = (&report.flows[0], &report.flows[1], &status.connections[0]);
        let delays = voice.delay_s.context("no guaranteed packet arrived")?;
        let stalls = [status.workers[0].longest_stall_s, report.longest_pause_s]
            .map(milliseconds)
            .join(", ");
        let mut cells =
            vec![contender.name().into(), seen.delay_bound_s.map_or("none".into(), milliseconds)];
        cells.extend([delays.p50, delays.p99, delays.p999, delays.max].map(milliseconds));
        cells.extend([format!("{} of {}", voice.lost, voice.sent), seen.late.to_string()]);
        row(cells.into_iter().chain([format!("{:.2} Gbit/s", flood.offered_bps / 1e9), stalls]));
    }
    Ok(())
}
