//! A snapshot of a running switch. Times are in seconds and rates in bit/s.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fmt::{self, Display};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub dpdk: String,
    /// When the snapshot was taken, so two snapshots give rates.
    pub uptime_s: f64,
    pub hugepages: bool,
    pub buffers: Buffers,
    pub workers: Vec<WorkerStatus>,
    pub ports: Vec<PortStatus>,
    /// All that the switch has. A connection that goes both ways counts twice.
    pub connection_count: usize,
    /// Those that were asked for.
    pub connections: Vec<ConnectionStatus>,
    /// Explicit rates and class shares.
    pub gauges: Vec<Gauge>,
    #[serde(default)]
    pub reloads: Reloads,
    /// Of all ports together.
    #[serde(default)]
    pub group_count: usize,
    /// Those that were asked for, each followed by all that is in it.
    #[serde(default)]
    pub groups: Vec<GroupStatus>,
}

/// The counts are of all that is in the group, guaranteed connections included.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct GroupStatus {
    pub name: String,
    pub port: String,
    pub parent: Option<String>,
    /// A group directly under its port has depth 1.
    pub depth: usize,
    pub assured_bps: Option<u64>,
    pub ceiling_bps: Option<u64>,
    /// The part of the ceiling that is promised to connections.
    pub reserved_bps: u64,
    pub sent: u64,
    /// As the group counts them.
    pub sent_bytes: u64,
    pub dropped: u64,
    pub marked: u64,
}

/// What has come of reading the switch file again, by command, by signal or by following it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reloads {
    pub applied: u64,
    pub refused: u64,
    /// Why the last one was refused, if it was.
    pub last_refusal: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Buffers {
    pub total: usize,
    pub free: usize,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct WorkerStatus {
    pub core: usize,
    /// Time in rounds of the loop that moved a packet.
    pub busy_s: f64,
    /// Over the last whole second.
    pub busy_ratio: f64,
    /// Rounds that overran the smallest allowance of the worker's ports.
    pub stalls: u64,
    pub stalled_s: f64,
    pub longest_stall_s: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PortStatus {
    pub name: String,
    pub device: String,
    pub scheduler: String,
    pub worker: usize,
    pub link_up: bool,
    pub rate_bps: u64,
    /// Promised to connections that leave by this port.
    pub reserved_bps: u64,
    pub rx_bytes: u64,
    /// As the port's rate counts them.
    pub tx_bytes: u64,
    pub frames: Account,
    pub cells: Account,
    pub device_counters: crate::device::DeviceCounters,
    /// How often the device had no room for a frame.
    pub tx_ring_full: u64,
    pub levels: Vec<LevelStatus>,
    /// Counts by kind. Empty on an Ethernet port.
    pub atm_events: BTreeMap<String, u64>,
    #[serde(default)]
    pub link: LinkStatus,
    /// On a pseudowire port that has one.
    #[serde(default)]
    pub next_hop: Option<NextHop>,
    /// Frames whose IP packet lay inside PPPoE or MPLS, unseen by this input's IP matches. Zero if it has none.
    #[serde(default)]
    pub hidden_ip: u64,
}

/// What stands behind a port. A virtual device has neither a driver here, nor a speed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LinkStatus {
    /// DPDK's name for a PCI device's driver.
    pub driver: Option<String>,
    /// As last negotiated.
    pub speed_bps: Option<u64>,
    /// The port's rate, or as much of it as the link carries.
    pub paced_bps: u64,
    /// Promises that the link is too slow for.
    pub broken_promises: usize,
    /// Whether the NIC obeys PAUSE frames, if it says.
    pub pause: Option<bool>,
    /// The wait in the TX ring is bounded, and counted as delay.
    pub tx_ring_watched: bool,
    pub resets: u64,
    /// Why the port is dead, if it is.
    pub dead: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct NextHop {
    pub ip: String,
    /// `None` while it does not answer ARP.
    pub mac: Option<String>,
}

/// Whether a port loses more of its rate to its link than the margin for the link's clock.
pub(crate) fn is_slowed(rate: u64, paced: u64) -> bool {
    paced > 0 && paced < rate - rate / 1_000
}

/// Summed over a switch's ports, `received + made = sent + consumed + queued + dropped`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Account {
    pub received: u64,
    pub made: u64,
    pub sent: u64,
    pub consumed: u64,
    pub queued: u64,
    /// By reason. Every reason is there, if only with zero.
    pub drops: BTreeMap<String, u64>,
}

impl Account {
    pub fn dropped(&self) -> u64 {
        self.drops.values().sum()
    }

    pub fn add(&mut self, other: &Self) {
        self.received += other.received;
        self.made += other.made;
        self.sent += other.sent;
        self.consumed += other.consumed;
        self.queued += other.queued;
        for (reason, count) in &other.drops {
            *self.drops.entry(reason.clone()).or_default() += count;
        }
    }

    pub fn is_balanced(&self) -> bool {
        self.received + self.made == self.sent + self.consumed + self.queued + self.dropped()
    }
}

/// One priority or frame level of an output port, or its best-effort traffic.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LevelStatus {
    /// "1", "2" and so on, or "best_effort".
    pub level: String,
    pub sent: u64,
    pub late: u64,
    #[serde(default)]
    pub held: u64,
    pub delay: Delay,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ConnectionStatus {
    pub name: String,
    pub from: String,
    pub to: String,
    /// Counted from 1. This and the next three are `None` for best effort.
    pub level: Option<usize>,
    pub rate_bps: Option<u64>,
    /// The promise.
    pub delay_bound_s: Option<f64>,
    /// The scheduler's bound with today's connections.
    pub worst_case_s: Option<f64>,
    /// Frames, or cells if `to` is an ATM port.
    pub sent: u64,
    pub sent_bytes: u64,
    pub dropped: u64,
    /// Those that kept their contract, and stayed longer than promised.
    pub late: u64,
    /// Those that the shaper held for exceeding their contract. They have no promise.
    #[serde(default)]
    pub held: u64,
    pub queued: u64,
    pub delay: Delay,
    /// The link of `to` is too slow for its promise.
    #[serde(default)]
    pub promise_broken: bool,
    #[serde(default)]
    pub group: Option<String>,
    #[serde(default)]
    pub assured_bps: Option<u64>,
    #[serde(default)]
    pub ceiling_bps: Option<u64>,
    /// `fifo` or `fq_codel`.
    #[serde(default)]
    pub queue: String,
    /// Packets that `fq_codel` gave an ECN mark.
    #[serde(default)]
    pub marked: u64,
}

/// The whole time in the switch: from arrival in the device, through the shaper, to the end of transmission.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Delay {
    /// Of every packet.
    pub max_s: f64,
    /// `None` until there is a sample, and for a connection without a histogram.
    pub p50_s: Option<f64>,
    pub p99_s: Option<f64>,
    pub samples: u64,
    pub sum_s: f64,
    /// Upper edges, each with the samples at or below it. Empty without a histogram.
    #[serde(skip)]
    pub buckets: Vec<(f64, u64)>,
}

/// A value that closed-loop control has worked out.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Gauge {
    /// The metric's name without `ratewire_`.
    pub name: String,
    pub help: String,
    pub labels: BTreeMap<String, String>,
    pub value: f64,
}

impl Status {
    pub fn port(&self, name: &str) -> Option<&PortStatus> {
        self.ports.iter().find(|port| port.name == name)
    }

    pub fn connection(&self, name: &str) -> Option<&ConnectionStatus> {
        self.connections.iter().find(|connection| connection.name == name)
    }

    /// The whole switch's frames, and its cells.
    pub fn accounts(&self) -> (Account, Account) {
        let (mut frames, mut cells) = (Account::default(), Account::default());
        for port in &self.ports {
            frames.add(&port.frames);
            cells.add(&port.cells);
        }
        (frames, cells)
    }
}

/// Where everything was when a switch stopped.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FinalAccount {
    pub frames: Account,
    pub cells: Account,
    /// After the queues were emptied and the devices closed.
    pub buffers: Buffers,
}

impl Display for FinalAccount {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "frames:  {}", self.frames)?;
        writeln!(out, "cells:   {}", self.cells)?;
        writeln!(out, "buffers: {} of {} back in the pool", self.buffers.free, self.buffers.total)
    }
}

impl Display for Account {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { received, made, sent, consumed, queued, drops } = self;
        let relation = if self.is_balanced() { "=" } else { "is NOT" };
        write!(
            out,
            "{received} received + {made} made {relation} {sent} sent + {consumed} consumed"
        )?;
        write!(out, " + {queued} queued + {} dropped", self.dropped())?;
        let reasons: Vec<String> = drops
            .iter()
            .filter(|(_, count)| **count > 0)
            .map(|(reason, count)| format!("{count} {reason}"))
            .collect();
        if reasons.is_empty() { Ok(()) } else { write!(out, " ({})", reasons.join(", ")) }
    }
}
