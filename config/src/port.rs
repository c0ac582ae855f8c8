//! A port of the switch.

use crate::atm::AtmPortConfig;
use crate::counting::{MIN_FRAME, as_overhead};
use crate::feedback::{AbrPortConfig, SharesPortConfig};
use crate::scalar::{is_default, list};
use crate::{
    CELL_BYTES, Count, Counting, Duration, GroupConfig, Overhead, QueueKind, Rate, SchedulerConfig,
    Size, limits,
};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The frame of a 1,500-byte IP packet.
const UNTAGGED_FRAME: Size = Size(1514);
/// The same behind two VLAN tags.
const TAGGED_FRAME: Size = Size(1522);
/// Stands for a `max_frame` that the file leaves out, while it is read or written.
const UNSTATED: Size = Size(u64::MAX);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PortConfig {
    pub name: String,
    /// A PCI address or a DPDK virtual device. Only `run` needs it.
    pub device: Option<String>,
    pub rate: Rate,
    /// A frame counts `max(length, 60 B) + overhead`. A negative one is held in two's complement, and
    /// [`counting`](Self::counting) gives it with its sign.
    pub overhead: Size,
    pub count: Count,
    pub max_frame: Size,
    /// The file gave no `max_frame`; see [`has_default_tag_room`](Self::has_default_tag_room).
    pub is_max_frame_unstated: bool,
    /// What every promise adds for polling and the TX ring.
    pub allowance: Duration,
    /// How much unused line time a late poll may make up in one burst.
    pub catch_up: Option<Duration>,
    /// Frames or cells that all the port's queues may hold together.
    pub buffer: Option<u32>,
    /// The neighbour is a Ratewire switch, whose trunk headers and control packets are believed.
    pub trunk: bool,
    /// The index of the worker that owns the port.
    pub worker: Option<usize>,
    pub scheduler: SchedulerConfig,
    pub atm: Option<AtmPortConfig>,
    pub abr: Option<AbrPortConfig>,
    pub shares: Option<SharesPortConfig>,
    pub nic: NicConfig,
    /// The headers that IP matches on this input see through.
    pub look_inside: Vec<LookInside>,
    /// The part of the rate that admission leaves to best effort.
    pub best_effort: Option<Rate>,
    /// For the connections that leave by the port and name no `queue`.
    pub queue: QueueKind,
    pub groups: Vec<GroupConfig>,
}

/// The keys of a [`PortConfig`] in a file.
#[derive(Serialize, Deserialize)]
#[serde(remote = "PortConfig")]
#[serde(deny_unknown_fields, expecting = "a port: a map with `name`, `device` and `rate`")]
struct PortFile {
    name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    device: Option<String>,
    rate: Rate,
    #[serde(default = "default_overhead", with = "as_overhead")]
    overhead: Size,
    #[serde(default, skip_serializing_if = "is_default")]
    count: Count,
    #[serde(default = "unstated", skip_serializing_if = "is_unstated")]
    max_frame: Size,
    #[serde(skip)]
    is_max_frame_unstated: bool,
    #[serde(default = "default_allowance")]
    allowance: Duration,
    #[serde(skip_serializing_if = "Option::is_none")]
    catch_up: Option<Duration>,
    #[serde(default, deserialize_with = "crate::scalar::buffer")]
    #[serde(skip_serializing_if = "Option::is_none")]
    buffer: Option<u32>,
    #[serde(default, skip_serializing_if = "is_default")]
    trunk: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    worker: Option<usize>,
    #[serde(default, skip_serializing_if = "is_default")]
    scheduler: SchedulerConfig,
    #[serde(skip_serializing_if = "Option::is_none")]
    atm: Option<AtmPortConfig>,
    #[serde(skip_serializing_if = "Option::is_none")]
    abr: Option<AbrPortConfig>,
    #[serde(skip_serializing_if = "Option::is_none")]
    shares: Option<SharesPortConfig>,
    #[serde(default, skip_serializing_if = "is_default")]
    nic: NicConfig,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    look_inside: Vec<LookInside>,
    #[serde(skip_serializing_if = "Option::is_none")]
    best_effort: Option<Rate>,
    #[serde(default, skip_serializing_if = "is_default")]
    queue: QueueKind,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[serde(deserialize_with = "list::<_, _, { limits::GROUPS }>")]
    groups: Vec<GroupConfig>,
}

impl<'de> Deserialize<'de> for PortConfig {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let mut port = PortFile::deserialize(from)?;
        if port.max_frame == UNSTATED {
            port.is_max_frame_unstated = port.atm.is_none();
            port.max_frame = if port.atm.is_none() { TAGGED_FRAME } else { UNTAGGED_FRAME };
        }
        Ok(port)
    }
}

impl Serialize for PortConfig {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match self.has_default_tag_room() {
            true => PortFile::serialize(&Self { max_frame: UNSTATED, ..self.clone() }, to),
            false => PortFile::serialize(self, to),
        }
    }
}

crate::keywords! {
    /// A header between Ethernet and IP.
    pub enum LookInside("header to look inside") {
        Pppoe = "pppoe",
        Mpls = "mpls",
    }
}

/// The settings of a port's PCI device.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a map with `pause` or `watch_tx_ring`")]
#[non_exhaustive]
pub struct NicConfig {
    /// Send and obey IEEE 802.3x PAUSE frames, by which the neighbour can hold up every connection.
    pub pause: bool,
    /// Keep the TX ring within the allowance, and count the wait in it. It costs some drivers their fastest code.
    pub watch_tx_ring: bool,
}

impl Default for NicConfig {
    fn default() -> Self {
        Self { pause: false, watch_tx_ring: true }
    }
}

/// Preamble, FCS and the gap between frames.
fn default_overhead() -> Size {
    Size(24)
}

fn unstated() -> Size {
    UNSTATED
}

fn is_unstated(max_frame: &Size) -> bool {
    *max_frame == UNSTATED
}

fn default_allowance() -> Duration {
    Duration::micros(100)
}

impl PortConfig {
    /// An Ethernet port for frames of up to 1,514 B, with every other default.
    pub fn new(name: impl Into<String>, rate: Rate) -> Self {
        Self {
            name: name.into(),
            device: None,
            rate,
            overhead: default_overhead(),
            count: Count::Bytes,
            max_frame: UNTAGGED_FRAME,
            is_max_frame_unstated: false,
            allowance: default_allowance(),
            catch_up: None,
            buffer: None,
            trunk: false,
            worker: None,
            scheduler: SchedulerConfig::default(),
            atm: None,
            abr: None,
            shares: None,
            nic: NicConfig::default(),
            look_inside: Vec::new(),
            best_effort: None,
            queue: QueueKind::Fifo,
            groups: Vec::new(),
        }
    }

    /// Whether `max_frame` has room for two VLAN tags only because that is the default.
    pub fn has_default_tag_room(&self) -> bool {
        self.is_max_frame_unstated && self.max_frame == TAGGED_FRAME
    }

    /// Gives that room up, for promises that fit only without it.
    pub fn give_up_tag_room(&mut self) {
        if self.has_default_tag_room() {
            (self.max_frame, self.is_max_frame_unstated) = (UNTAGGED_FRAME, false);
        }
    }

    /// Follows a running port that has no room for tags, unless this one states its `max_frame`.
    pub fn keep_max_frame_of(&mut self, running: &Self) {
        if running.max_frame == UNTAGGED_FRAME {
            self.give_up_tag_room();
        } else if self.max_frame == running.max_frame {
            self.is_max_frame_unstated = running.is_max_frame_unstated;
        }
    }

    /// The rule by which it counts Ethernet frames.
    pub fn counting(&self) -> Counting {
        Counting { overhead: Overhead(self.overhead.0.cast_signed()), count: self.count }
    }

    /// What a frame of this length counts on an Ethernet port, or what a cell counts on an ATM port.
    pub fn counted(&self, length: Size) -> Size {
        match self.atm {
            Some(_) => Size(CELL_BYTES),
            None => self.counting().counted(length),
        }
    }

    /// HRR's slot: as configured, or else the smallest frame or cell.
    pub fn hrr_slot(&self) -> Size {
        match self.scheduler {
            SchedulerConfig::Hrr { slot: Some(slot), .. } => slot,
            _ => self.counted(MIN_FRAME),
        }
    }
}
