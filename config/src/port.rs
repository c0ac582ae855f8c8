//! A port of the switch.

use crate::atm::AtmPortConfig;
use crate::feedback::{AbrPortConfig, SharesPortConfig};
use crate::scalar::is_default;
use crate::{CELL_BYTES, Duration, Rate, SchedulerConfig, Size};
use serde::{Deserialize, Serialize};

/// Ethernet pads shorter frames to this length, before the FCS.
pub(crate) const MIN_FRAME: Size = Size(60);

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a port: a map with `name`, `device` and `rate`")]
pub struct PortConfig {
    pub name: String,
    /// A PCI address or a DPDK virtual device. Only `run` needs it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device: Option<String>,
    pub rate: Rate,
    /// A frame counts `max(length, 60 B) + overhead`.
    #[serde(default = "default_overhead")]
    pub overhead: Size,
    #[serde(default = "default_max_frame")]
    pub max_frame: Size,
    /// What every promise adds for polling and the TX ring.
    #[serde(default = "default_allowance")]
    pub allowance: Duration,
    /// How much unused line time a late poll may make up in one burst.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub catch_up: Option<Duration>,
    /// Frames or cells that all the port's queues may hold together.
    #[serde(default, deserialize_with = "crate::scalar::buffer")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub buffer: Option<u32>,
    /// The neighbour is a Ratewire switch, whose trunk headers and control packets are believed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub trunk: bool,
    /// The index of the worker that owns the port.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub worker: Option<usize>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub scheduler: SchedulerConfig,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub atm: Option<AtmPortConfig>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub abr: Option<AbrPortConfig>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shares: Option<SharesPortConfig>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub nic: NicConfig,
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

fn default_max_frame() -> Size {
    Size(1514)
}

fn default_allowance() -> Duration {
    Duration::micros(100)
}

impl PortConfig {
    /// An Ethernet port with every default.
    pub fn new(name: impl Into<String>, rate: Rate) -> Self {
        Self {
            name: name.into(),
            device: None,
            rate,
            overhead: default_overhead(),
            max_frame: default_max_frame(),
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
        }
    }

    /// What a frame of this length counts on an Ethernet port, or what a cell counts on an ATM port.
    pub fn counted(&self, length: Size) -> Size {
        match self.atm {
            Some(_) => Size(CELL_BYTES),
            None => Size(length.max(MIN_FRAME).0.saturating_add(self.overhead.0)),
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
