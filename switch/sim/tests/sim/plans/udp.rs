//! A switch from `in` to `out`, and streams of numbered UDP datagrams across it.

use ratewire_config::Config;
use ratewire_pipelines::Time;
use ratewire_pipelines::counters::DropReason;
use ratewire_pipelines::packet::VecPacket;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::schedule::{GroupStatistics, QueueStatistics};
use ratewire_pipelines::time::{MILLISECOND, SECOND};
use ratewire_sim::VirtualSwitch;
use std::ops::Range;

pub const MS: Time = MILLISECOND;
pub const OUT: PortId = PortId(1);
/// A frame of this length counts 1,250 B, or 10,000 bits.
pub const LENGTH: usize = 1_226;

/// Connection `cN` takes what goes to 10.0.0.N, unless its settings have a `match`.
pub fn config(input: &str, output: &str, connections: &[&str]) -> Config {
    let mut text = format!(
        "version: 1\nports:\n- {{name: in, rate: 1 Gbit/s, {input}}}\n- {{name: out, {output}}}\nconnections:\n"
    );
    for (number, settings) in connections.iter().enumerate() {
        let own = if settings.contains("match:") {
            String::new()
        } else {
            format!("match: {{dst_ip: 10.0.0.{number}}}, ")
        };
        text += &format!("- {{name: c{number}, from: in, to: out, {own}{settings}}}\n");
    }
    Config::parse(&text, "test").unwrap()
}

/// The ones' complement sum, which is all ones for a sound header.
pub fn checksum(header: &[u8]) -> u16 {
    let sum: u32 = header.chunks(2).map(|pair| u32::from(pair[0]) << 8 | u32::from(pair[1])).sum();
    let once = (sum & 0xffff) + (sum >> 16);
    ((once & 0xffff) + (once >> 16)) as u16
}

#[derive(Clone, Debug)]
pub struct Stream {
    pub host: u8,
    pub port: u16,
    /// The DSCP, and the ECN field below it.
    pub class: u8,
    /// Of the frame, if it has nothing in `between`.
    pub length: usize,
    /// All from the MAC addresses to the IP header.
    pub between: Vec<u8>,
    pub is_ipv6: bool,
    pub gap: Time,
    pub active: Range<Time>,
}

impl Stream {
    /// Frames of [`LENGTH`], at so many kbit/s, from time zero until `end`.
    pub fn to(host: u8, kilobits: u64, end: Time) -> Self {
        let (between, gap) = (vec![8, 0], 10 * SECOND / kilobits);
        Self {
            host,
            port: 1,
            class: 0,
            length: LENGTH,
            between,
            is_ipv6: false,
            gap,
            active: 0..end,
        }
    }

    /// A small frame of another flow, about every 20 ms.
    pub fn sparse(host: u8, active: Range<Time>) -> Self {
        Self { port: 7, length: 98, gap: 20 * MS + 7_777, active, ..Self::to(host, 1, 0) }
    }

    /// It ends with its number.
    fn frame(&self, number: u32) -> VecPacket {
        let [high, low] = (self.length as u16 - if self.is_ipv6 { 54 } else { 14 }).to_be_bytes();
        let mut packet = match self.is_ipv6 {
            true => [
                &[0x60 | self.class >> 4, self.class << 4, 0, 0, high, low, 17, 64][..],
                &[0; 31],
                &[self.host],
            ]
            .concat(),
            false => vec![
                0x45,
                self.class,
                high,
                low,
                0,
                number as u8,
                0,
                0,
                64,
                17,
                0,
                0,
                10,
                9,
                9,
                9,
                10,
                0,
                0,
                self.host,
            ],
        };
        if !self.is_ipv6 {
            let sum = !checksum(&packet);
            packet[10..12].copy_from_slice(&sum.to_be_bytes());
        }
        packet.extend([self.port.to_be_bytes(); 2].concat());
        packet.resize(self.length - 18, 0);
        VecPacket([&[2; 12][..], &self.between, &packet, &number.to_be_bytes()].concat())
    }
}

pub struct Seen {
    pub arrived: Time,
    pub end: Time,
    pub frame: Vec<u8>,
}

pub struct Bench {
    pub switch: VirtualSwitch,
    streams: Vec<Stream>,
    /// The stream and the time of every frame that has been sent in.
    arrivals: Vec<(usize, Time)>,
    /// By stream.
    pub seen: Vec<Vec<Seen>>,
}

impl Bench {
    pub fn new(config: &Config, streams: Vec<Stream>) -> Self {
        let seen = streams.iter().map(|_| Vec::new()).collect();
        Self { switch: VirtualSwitch::new(config).unwrap(), streams, arrivals: Vec::new(), seen }
    }

    /// Sends all, and lets the switch run empty.
    pub fn run(config: &Config, streams: Vec<Stream>) -> Self {
        Self::new(config, streams).finish()
    }

    pub fn finish(mut self) -> Self {
        self.run_until(self.streams.iter().map(|it| it.active.end).max().unwrap() + 20 * SECOND);
        assert!(self.switch.is_empty() && !self.switch.is_changing());
        assert_eq!(self.switch.unaccounted(), (0, 0));
        assert!(self.seen.iter().all(|seen| seen.is_sorted_by_key(|it| it.arrived)), "reordered");
        self
    }

    pub fn run_until(&mut self, end: Time) {
        loop {
            let active = self.streams.iter().enumerate().filter(|(_, it)| !it.active.is_empty());
            let next =
                active.map(|(index, it)| (it.active.start, index)).min().filter(|it| it.0 < end);
            self.switch.run_until(next.map_or(end, |it| it.0), |_, VecPacket(frame), _, end| {
                let (stream, arrived) =
                    self.arrivals[u32::from_be_bytes(*frame.last_chunk().unwrap()) as usize];
                self.seen[stream].push(Seen { arrived, end, frame });
            });
            let Some((now, index)) = next else { return };
            self.switch.receive(
                now,
                PortId(0),
                self.streams[index].frame(self.arrivals.len() as u32),
            );
            self.arrivals.push((index, now));
            self.streams[index].active.start += self.streams[index].gap;
        }
    }

    /// Frames of each stream that left within `times`.
    pub fn counts(&self, times: Range<Time>) -> Vec<usize> {
        self.seen
            .iter()
            .map(|seen| seen.iter().filter(|it| times.contains(&it.end)).count())
            .collect()
    }

    /// Each stream has these frames within `times`, to 1% or two frames.
    #[track_caller]
    pub fn assert_counts(&self, times: Range<Time>, expected: &[usize]) {
        let found = self.counts(times);
        let is_near = |(found, expected): (&usize, &usize)| {
            found.abs_diff(*expected) <= (expected / 100).max(2)
        };
        assert!(found.iter().zip(expected).all(is_near), "{found:?} for {expected:?}");
    }

    pub fn lost(&self, stream: usize) -> usize {
        self.arrivals.iter().filter(|it| it.0 == stream).count() - self.seen[stream].len()
    }

    /// Of the frames that arrived from this time on.
    pub fn longest_delay(&self, stream: usize, from: Time) -> Time {
        self.seen[stream]
            .iter()
            .filter(|it| it.arrived >= from)
            .map(|it| it.end - it.arrived)
            .max()
            .unwrap()
    }

    pub fn drops(&self, reason: DropReason) -> u64 {
        self.switch.engine().ports().map(|(_, port)| port.counters().frames.drops(reason)).sum()
    }

    pub fn queue(&self, connection: &str) -> QueueStatistics {
        self.switch.statistics(&self.switch.switch().legs_of(connection)[0])
    }

    pub fn group(&self, name: &str) -> GroupStatistics {
        let group = self.switch.switch().groups_of(OUT).find(|it| &*it.name == name).unwrap();
        self.switch.group_statistics(OUT, group)
    }
}
