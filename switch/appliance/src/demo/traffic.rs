//! Sends the demo's flows into the switch, over memif.

use super::scenario::{self, INPUTS, Kind, LABEL, SCHEDULERS};
use crate::device::{Device, DeviceSpec, Link};
use crate::failure::Failure;
use crate::platform::Platform;
use crate::runtime::{Handle, Selection};
use ratewire_config::{Match, PortRange};
use ratewire_dpdk::Mbuf;
use ratewire_hosts::load::Headers;
use ratewire_hosts::source::{PacketSize, Source};
use ratewire_pipelines::time::{MILLISECOND, NEVER, Time};
use ratewire_pipelines::wire::cell::{Cell, Header};
use ratewire_pipelines::wire::pseudowire::Encapsulation;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

const TICK: Duration = Duration::from_micros(200);
/// The sources' clock skips the rest of a longer pause, or catching up would break their contracts.
const LONGEST_STEP: Time = 3 * MILLISECOND;
const CELLS_PER_FRAME: usize = 28;
const OVERHEAD: u32 = 24;
const LINK_POLLS: usize = 1_200;

pub struct Sender<'a> {
    platform: &'a Platform,
    /// In the order of [`INPUTS`], each with the frames that it has yet to take.
    inputs: Vec<(Device, Vec<Mbuf>)>,
    streams: Vec<Stream>,
}

/// One flow's copy for one scheduler. The copies have the same seed, and so the same load.
struct Stream {
    connection: String,
    source: Source,
    unit: Unit,
    offered_bytes: u64,
}

enum Unit {
    Frame(Vec<u8>),
    Cell(Cell),
}

impl<'a> Sender<'a> {
    pub fn connect(platform: &'a Platform, switch: &Handle) -> Result<Self, Failure> {
        let mut inputs = Vec::new();
        for (index, name) in INPUTS.iter().enumerate() {
            let spec = DeviceSpec::Dpdk(scenario::memif(index, "client"));
            let (device, mut link) = Device::open(platform, &spec, 1_514)?;
            let is_up = |_| {
                std::thread::sleep(Link::POLL_INTERVAL);
                let status = switch.status(Selection::Named(Vec::new()));
                link.poll()
                    && status.is_ok_and(|status| status.port(name).is_some_and(|port| port.link_up))
            };
            if !(0..LINK_POLLS).any(is_up) {
                return Err(Failure::failed(format!("the link to port `{name}` did not come up")));
            }
            inputs.push((device, Vec::new()));
        }
        Ok(Self { platform, inputs, streams: streams() })
    }

    pub fn send_for(&mut self, duration: Time, interrupted: &AtomicBool) {
        let clock = self.platform.eal.clock();
        let (mut now, mut source_time) = (clock.now(), 0);
        let end = now.saturating_add(duration);
        while now < end && !interrupted.load(Ordering::Relaxed) {
            std::thread::sleep(TICK);
            let before = std::mem::replace(&mut now, clock.now());
            if self.inputs.iter().all(|(_, unsent)| unsent.is_empty()) {
                source_time += now.saturating_sub(before).min(LONGEST_STEP);
                self.make_packets(source_time);
            }
            for (device, unsent) in &mut self.inputs {
                device.send(unsent);
            }
        }
    }

    fn make_packets(&mut self, now: Time) {
        let pool = &self.platform.pool;
        let mut cells = Vec::new();
        for stream in &mut self.streams {
            while stream.source.take_ready(now).is_some() {
                stream.offered_bytes += u64::from(stream.source.size().counted);
                match &stream.unit {
                    Unit::Frame(frame) => self.inputs[0].1.extend(pool.copy_of(frame)),
                    Unit::Cell(cell) => cells.push(*cell),
                }
            }
        }
        let frames =
            cells.chunks(CELLS_PER_FRAME).map(|cells| Encapsulation::new(LABEL).frame(0, cells));
        self.inputs[1].1.extend(frames.filter_map(|frame| pool.copy_of(&frame)));
    }

    /// By connection.
    pub fn offered_bytes(&self) -> BTreeMap<String, u64> {
        self.streams
            .iter()
            .map(|stream| (stream.connection.clone(), stream.offered_bytes))
            .collect()
    }
}

fn streams() -> Vec<Stream> {
    let mut streams = Vec::new();
    for (copy, scheduler) in SCHEDULERS.iter().enumerate() {
        for (index, flow) in scenario::flows().into_iter().enumerate() {
            let address = scenario::address(copy, index);
            let (size, unit) = match flow.kind {
                Kind::Frames { length } => {
                    (PacketSize::frame(length, OVERHEAD), Unit::Frame(udp_frame(address, length)))
                }
                Kind::Cells => {
                    (PacketSize::CELL, Unit::Cell(Cell::new(Header::new(1, address), [0; 48])))
                }
            };
            let connection = scenario::connection_name(scheduler, &flow);
            let source = Source::new(flow.pattern, size, 0..NEVER, index as u64);
            streams.push(Stream { connection, source, unit, offered_bytes: 0 });
        }
    }
    streams
}

fn udp_frame(port: u16, length: u32) -> Vec<u8> {
    let fields =
        Match { dst_port: Some(PortRange { first: port, last: port }), ..Match::default() };
    let mut frame = Headers::new(&fields).for_length(length as usize).to_vec();
    frame.resize(length as usize, 0);
    frame
}
