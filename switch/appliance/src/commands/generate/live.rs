//! The generator on devices: one thread sends and sinks on all of them.

use crate::device::{BURST, Device, DeviceCounters, DeviceSpec, Link};
use crate::failure::Failure;
use crate::platform::{Platform, PoolSize, pin};
use ratewire_config::Duration;
use ratewire_config::load::Load;
use ratewire_config::network::SourceConfig;
use ratewire_dpdk::{Mbuf, Mempool};
use ratewire_hosts::load::{End, Generator, LONGEST_FRAME, Report};
use ratewire_hosts::source::Pattern;
use ratewire_pipelines::time::{MICROSECOND, Time};
use ratewire_pipelines::wire::cell::PACKED_CELL_BYTES;
use ratewire_pipelines::wire::trunk;
use serde::Serialize;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

/// More is received than sent in a turn, so that the sink is never what overflows.
const BURSTS_RECEIVED: usize = 4;
/// At its longest: with a VLAN tag, two labels and a control word.
const PSEUDOWIRE_HEADER: usize = 30;
/// Waking takes about as long as this.
const SHORTEST_SLEEP: u64 = 20 * MICROSECOND;

#[derive(Serialize)]
pub struct LiveReport {
    #[serde(flatten)]
    pub traffic: Report,
    pub devices: Vec<DeviceReport>,
    /// The longest that the generator was kept from polling. A delay may be too long by as much.
    pub longest_pause_s: f64,
}

#[derive(Serialize)]
pub struct DeviceReport {
    pub port: String,
    /// Frames that count as sent, but that the device did not take.
    pub unsent: u64,
    #[serde(flatten)]
    pub counters: DeviceCounters,
}

struct Attached {
    device: Device,
    waiting: Vec<Mbuf>,
    unsent: u64,
}

impl Attached {
    /// Says whether any frame came.
    fn receive(&mut self, port: usize, rig: &mut Rig) -> bool {
        for burst in 0..BURSTS_RECEIVED {
            self.device.receive(&mut rig.frames);
            if rig.frames.is_empty() {
                return burst > 0;
            }
            let now = rig.platform.eal.clock().now();
            for frame in &rig.frames {
                rig.generator.receive(now, port, frame.data());
            }
            Mbuf::free_all(&mut rig.frames);
        }
        true
    }

    fn transmit(&mut self, now: Time, port: usize, generator: &mut Generator, pool: &Mempool) {
        // Nothing is stamped while the device is full, as its wait would count as the path's delay.
        if self.waiting.is_empty() {
            generator.transmit(now, port, BURST, |frame| match pool.copy_of(frame) {
                Some(mbuf) => self.waiting.push(mbuf),
                None => self.unsent += 1,
            });
        }
        if !self.waiting.is_empty() {
            self.unsent += self.device.send(&mut self.waiting) as u64;
        }
    }
}

struct Rig<'a> {
    platform: &'a Platform,
    generator: Generator,
    frames: Vec<Mbuf>,
    longest_pause: u64,
}

impl Rig<'_> {
    fn run(
        &mut self,
        ports: &mut [Attached],
        idle_sleep: Option<Duration>,
        stop: &AtomicBool,
    ) -> End {
        let (clock, pool) = (self.platform.eal.clock(), &self.platform.pool);
        let mut expected = clock.now();
        loop {
            let mut busy = false;
            for (index, port) in ports.iter_mut().enumerate() {
                busy |= port.receive(index, self);
            }
            let now = clock.now();
            self.longest_pause = self.longest_pause.max(now.saturating_sub(expected));
            expected = now;
            if stop.load(Ordering::Relaxed) {
                self.generator.stop(now);
            }
            if let Some(end) = self.generator.advance(now) {
                return end;
            }
            for (index, port) in ports.iter_mut().enumerate() {
                port.transmit(now, index, &mut self.generator, pool);
            }
            if let Some(longest) = idle_sleep.filter(|_| !busy) {
                let sleep = self.generator.next_wake(now).saturating_sub(now).min(longest.nanos());
                if sleep >= SHORTEST_SLEEP {
                    std::thread::sleep(std::time::Duration::from_nanos(sleep));
                    expected += sleep;
                }
            }
        }
    }
}

fn longest_frame(load: &Load) -> usize {
    let frames = load.flows.iter().map(|flow| match flow.source {
        Some(SourceConfig::Capture { .. }) => LONGEST_FRAME as usize,
        _ => flow.frame_length() as usize,
    });
    let cells = load
        .ports
        .iter()
        .filter_map(|port| port.atm.as_ref())
        .map(|atm| PSEUDOWIRE_HEADER + usize::from(atm.max_cells()) * PACKED_CELL_BYTES);
    frames.chain(cells).max().unwrap_or(0) + trunk::LENGTH
}

fn wait_for_links(load: &Load, links: &mut [Link], stop: &AtomicBool) -> Result<(), Failure> {
    let began = Instant::now();
    loop {
        // Every link is polled, as that is what brings some of them up.
        let up: Vec<bool> = links.iter_mut().map(Link::poll).collect();
        let Some(down) = up.iter().position(|up| !up) else { return Ok(()) };
        if stop.load(Ordering::Relaxed) || began.elapsed().as_nanos() > load.patience.0.into() {
            let name = &load.ports[down].name;
            return Err(Failure::failed(format!("the link of port `{name}` has not come up")));
        }
        std::thread::sleep(Link::POLL_INTERVAL);
    }
}

fn not_proven(load: &Load, flows: &[&str]) -> Failure {
    let more =
        if flows.len() > 1 { format!(" and {} more", flows.len() - 1) } else { String::new() };
    Failure::failed(format!(
        "nothing was measured: probes of flow `{}`{more} did not come back (patience: {}); \
         does the switch have a connection that matches, toward the port in `to`?",
        flows.first().unwrap_or(&""),
        load.patience
    ))
}

pub fn run(load: &Load, patterns: &[Pattern]) -> Result<LiveReport, Failure> {
    let mut config = load.as_switch();
    config.validate_devices().map_err(Failure::bad_input)?;
    let specs = config.ports.iter().map(DeviceSpec::of).collect::<Result<Vec<_>, _>>()?;
    let longest_frame = longest_frame(load);
    let in_devices: usize = specs.iter().map(|spec| spec.ring_buffers() + 2 * BURST).sum();
    let buffers = in_devices + 4 * Mempool::THREAD_CACHE;
    let size =
        PoolSize { buffers, longest_frame, is_paged: specs.iter().any(DeviceSpec::is_af_xdp) };
    config
        .ports
        .iter_mut()
        .for_each(|port| port.max_frame.0 = (longest_frame - trunk::LENGTH) as u64);
    crate::doctor::require_for(&config, &crate::runtime::MemoryNeed::of_size(size))?;

    let stop = crate::stop::on_signal()?;
    let platform = Platform::start(&load.dpdk, &specs, size)?;
    let (mut ports, mut links) = (Vec::new(), Vec::new());
    for (port, spec) in config.ports.iter().zip(&specs) {
        let (device, link) = Device::open(&platform, spec, longest_frame)
            .map_err(|failure| failure.about(format_args!("port `{}` ({spec})", port.name)))?;
        ports.push(Attached { device, waiting: Vec::with_capacity(BURST), unsent: 0 });
        links.push(link);
    }
    wait_for_links(load, &mut links, &stop)?;

    let _cache = platform.enter(&platform.cores.workers[..1])?;
    let run = RandomState::new().hash_one(());
    let generator = Generator::new(platform.eal.clock().now(), load, patterns, run);
    let frames = Vec::with_capacity(BURST);
    let mut rig = Rig { platform: &platform, generator, frames, longest_pause: 0 };
    let end = std::thread::scope(|scope| {
        let (_running, ended) = crossbeam_channel::bounded::<()>(0);
        let (links, cores) = (&mut links, &platform.cores.management);
        scope.spawn(move || {
            // Unpinned, it would only share the generator's core.
            let _ = pin(cores);
            while ended.recv_timeout(Link::POLL_INTERVAL).is_err_and(|error| error.is_timeout()) {
                links.iter_mut().for_each(|link| _ = link.poll());
            }
        });
        rig.run(&mut ports, load.dpdk.idle_sleep, &stop)
    });
    if end == End::NotProven {
        return Err(not_proven(load, &rig.generator.unproven_flows()));
    }
    let devices = load.ports.iter().zip(&ports).zip(&mut links).map(|((config, port), link)| {
        let unsent = port.unsent + port.waiting.len() as u64;
        DeviceReport { port: config.name.clone(), unsent, counters: link.counters() }
    });
    Ok(LiveReport {
        traffic: rig.generator.report(),
        devices: devices.collect(),
        longest_pause_s: Duration(rig.longest_pause).as_secs_f64(),
    })
}
