//! One trial, in this process: the shipped switch, or a peer on the same devices.

use crate::case::{Case, Contender};
use crate::child::Child;
use anyhow::{Context, Result};
use ratewire::device::{BURST, Device, DeviceSpec};
use ratewire::platform::{Cores, Platform};
use ratewire::runtime::{Runtime, Selection, pool_size};
use ratewire_config::Config;
use ratewire_control::Switch;
use ratewire_dpdk::sched::{Sched, SchedOptions};
use ratewire_dpdk::{Clock, Mbuf};
use ratewire_pipelines::classify::{Classifier, Verdicts};
use ratewire_pipelines::plan::Action;
use serde::{Deserialize, Serialize};
use std::process::Command;
use std::time::{Duration, Instant};

/// Long enough for every queue to fill, and every page to be touched.
const WARM_UP: Duration = Duration::from_millis(400);

/// Packets, or cells, a second.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Reading {
    pub received: f64,
    pub sent: f64,
}

impl Reading {
    fn between(before: [u64; 2], after: [u64; 2], seconds: f64) -> Self {
        Self {
            received: (after[0] - before[0]) as f64 / seconds,
            sent: (after[1] - before[1]) as f64 / seconds,
        }
    }

    pub fn dropped_share(&self) -> f64 {
        1.0 - self.sent / self.received
    }
}

/// The cores of a switch that is left to choose, and with `both`, another before it.
pub fn cores(both: bool) -> Result<Vec<usize>> {
    let Cores { workers, management } = Cores::choose(&[])?;
    Ok(management.into_iter().take(usize::from(both)).chain(workers).collect())
}

pub fn trial(case: &Case, time: Duration) -> Result<Reading> {
    let directory = tempfile::tempdir()?;
    let capture = directory.path().join("load.pcap");
    crate::traffic::write_capture(case, &capture)?;
    let config = case.config(&Case::devices(&capture), &cores(case.two_workers)?)?;
    match case.contender {
        Contender::Bare => Peer::open(&config)?.bare(time),
        Contender::RteSched => Peer::open(&config)?.rte_sched(case, time),
        Contender::Testpmd => testpmd(case, &config),
        _ => ratewire(case, &config, time),
    }
}

fn ratewire(case: &Case, config: &Config, time: Duration) -> Result<Reading> {
    let runtime = Runtime::start(config)?;
    ratewire::platform::pin(&runtime.platform().cores.management)?;
    let handle = runtime.handle();
    let count = || -> Result<([u64; 2], f64)> {
        let status = handle.status(Selection::Named(Vec::new()))?;
        let (frames, cells) = status.accounts();
        let account = if case.frames.cells_per_frame().is_some() { cells } else { frames };
        Ok(([account.received, account.sent], status.uptime_s))
    };
    std::thread::sleep(WARM_UP);
    let (before, start) = count()?;
    let end = Instant::now() + time;
    while let Some(left) = end.checked_duration_since(Instant::now()) {
        if case.scraped {
            handle.metrics_text()?;
        }
        std::thread::sleep(left.min(Duration::from_secs(1)));
    }
    let (after, end) = count()?;
    runtime.stop()?;
    Ok(Reading::between(before, after, end - start))
}

struct Peer {
    platform: Platform,
    input: Device,
    output: Device,
    classifier: Classifier,
}

impl Peer {
    fn open(config: &Config) -> Result<Self> {
        let mut switch = Switch::new(config)?;
        let size = pool_size(&mut switch);
        let devices = [DeviceSpec::of(&config.ports[0])?, DeviceSpec::of(&config.ports[1])?];
        let platform = Platform::start(&config.dpdk, &devices, size)?;
        let [input, output] =
            devices.map(|device| Device::open(&platform, &device, size.longest_frame));
        let mut classifier = Classifier::default();
        for change in switch.setup() {
            if let Action::AddRoute(route) = change.action {
                classifier.add(&route);
            }
        }
        Ok(Self { platform, input: input?.0, output: output?.0, classifier })
    }

    fn bare(mut self, time: Duration) -> Result<Reading> {
        let _cache = self.platform.enter(&self.platform.cores.workers)?;
        let mut frames = Vec::with_capacity(BURST);
        Ok(run_rounds(self.platform.eal.clock(), time, || {
            self.input.receive(&mut frames);
            let count = frames.len();
            self.output.send(&mut frames);
            [count, count]
        }))
    }

    /// As DPDK's guide and its `qos_sched` example advise: one core, long enqueues and shorter dequeues.
    fn rte_sched(mut self, case: &Case, time: Duration) -> Result<Reading> {
        const ENQUEUED: usize = 64;
        const DEQUEUED: usize = 32;
        let _cache = self.platform.enter(&self.platform.cores.workers)?;
        let options = SchedOptions {
            // It divides by zero if a pipe has under a ten-millionth of the port.
            port_bytes_per_s: case.port_rate().min(case.connection_rate() * 500_000) / 8,
            pipe_bytes_per_s: case.connection_rate() / 8,
            // Credit for a whole queue, so that it loses no rate between its visits to a pipe.
            pipe_burst: (case.frames.largest() * u64::from(case.depth())) as u32,
            pipes: case.connections,
            queue_size: case.depth(),
        };
        let mut sched = Sched::new(&self.platform.eal, &options)?;
        let mut frames: Vec<Mbuf> = Vec::with_capacity(ENQUEUED);
        let (mut verdicts, mut pipes) =
            (Verdicts::with_capacity(ENQUEUED), Vec::with_capacity(ENQUEUED));
        // A backlog starts with full queues and spent credit, or the trial would only watch it build.
        let mut fills = [case.connections as usize * usize::from(case.depth()); 2].into_iter();
        let mut sent = 0;
        Ok(run_rounds(self.platform.eal.clock(), time, || {
            // A dequeue searches all backlogged pipes for credit, however little there is. So that the
            // searches do not starve the input, each is followed by a little more than it found.
            let wanted = case.limit.map_or(0, |_| fills.next().unwrap_or(sent + sent / 16));
            let mut received = 0;
            for _ in 0..=wanted / ENQUEUED {
                for _ in 0..ENQUEUED.div_ceil(BURST) {
                    self.input.receive(&mut frames);
                }
                received += frames.len();
                self.classifier.classify_burst(&frames, usize::MAX, &mut verdicts);
                pipes.clear();
                // Connections are numbered from 1.
                pipes.extend(verdicts.targets.iter().map(|to| to.map_or(0, |to| to.queue.0 - 1)));
                sched.enqueue(&mut frames, &pipes);
            }
            sent = 0;
            loop {
                sched.dequeue(&mut frames, DEQUEUED);
                let count = frames.len();
                sent += count;
                self.output.send(&mut frames);
                if count < DEQUEUED {
                    return [received, sent];
                }
            }
        }))
    }
}

/// `round` says how many packets it received and sent.
fn run_rounds(clock: Clock, time: Duration, mut round: impl FnMut() -> [usize; 2]) -> Reading {
    let mut counts = [0; 2];
    let mut run_for = |time: Duration| {
        let start = clock.now();
        loop {
            for _ in 0..16 {
                let [received, sent] = round();
                counts = [counts[0] + received as u64, counts[1] + sent as u64];
            }
            let elapsed = Duration::from_nanos(clock.now() - start);
            if elapsed >= time {
                return (counts, elapsed.as_secs_f64());
            }
        }
    };
    let (before, _) = run_for(WARM_UP);
    let (after, seconds) = run_for(time);
    Reading::between(before, after, seconds)
}

/// Its own figure for the third second of `io` forwarding.
fn testpmd(case: &Case, config: &Config) -> Result<Reading> {
    let Cores { workers, management } = Cores::choose(&[])?;
    let mut command = Command::new("stdbuf");
    command.args(["-oL", "dpdk-testpmd", "--no-pci", "--no-telemetry", "--iova-mode=va"]);
    command.args(if case.hugepages {
        &["--in-memory"][..]
    } else {
        &["--no-huge", "--no-shconf", "-m512"]
    });
    command.arg(format!("--lcores=0@{},1@{}", management[0], workers[0]));
    command.args(
        config.ports.iter().filter_map(|port| Some(format!("--vdev={}", port.device.as_ref()?))),
    );
    command.args([
        "--",
        "--forward-mode=io",
        "--no-flush-rx",
        "--stats-period=1",
        "--total-num-mbufs=16384",
    ]);
    let mut child = Child::spawn(command).context("dpdk-testpmd is in Debian's dpdk-dev")?;
    let rates = child.output_lines().filter_map(|line| {
        line.trim().strip_prefix("Tx-pps:")?.split_whitespace().next()?.parse::<f64>().ok()
    });
    let sent = rates.take(120).filter(|&rate| rate > 0.0).nth(2);
    let sent = sent.with_context(|| format!("testpmd forwarded nothing: {}", child.errors()))?;
    Ok(Reading { received: sent, sent })
}
