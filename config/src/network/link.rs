//! Links, and what a switch needs beside them to run on real devices.

use super::{Control, FlowConfig, Probability};
use crate::atm::AtmPortConfig;
use crate::{
    Duration, GroupConfig, JitterControl, PortConfig, QueueKind, Rate, SchedulerConfig,
    SchedulerKind, Size,
};
use serde::Deserialize;
use std::collections::BTreeMap;

/// A duplex link. The port at either end has the link's name and settings.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a link: a map with `name`, `from`, `to` and `rate`")]
pub struct LinkConfig {
    pub name: String,
    pub from: String,
    pub to: String,
    pub rate: Rate,
    /// Propagation, one way.
    #[serde(default)]
    pub delay: Duration,
    /// The chance that any frame is lost.
    #[serde(default)]
    pub loss: Probability,
    /// The chance that an RM cell or a control packet is lost.
    #[serde(default)]
    pub control_loss: Probability,
    #[serde(default)]
    pub scheduler: SchedulerConfig,
    pub overhead: Option<Size>,
    pub max_frame: Option<Size>,
    pub allowance: Option<Duration>,
    #[serde(default, deserialize_with = "crate::scalar::buffer")]
    pub buffer: Option<u32>,
    /// By default, a link is a trunk if something on it needs the trunk header.
    pub trunk: Option<bool>,
    /// By default, a link that ATM flows cross is a pseudowire with one cell to a frame.
    pub atm: Option<AtmPortConfig>,
    /// The rate of each class under class shares. The rest is the class `default`.
    #[serde(default)]
    pub guarantees: BTreeMap<String, Rate>,
    /// The next three hold at both ends, as on a port.
    #[serde(default)]
    pub groups: Vec<GroupConfig>,
    #[serde(default)]
    pub queue: QueueKind,
    pub best_effort: Option<Rate>,
    /// For its `eprca` flows.
    pub eprca: Option<crate::feedback::EprcaConfig>,
    /// The DPDK devices at `from` and at `to`, for the switch files that `check` writes.
    pub devices: Option<[String; 2]>,
}

impl LinkConfig {
    /// The port at the `from` end, with the settings that the file gives outright, but for its groups.
    pub fn port(&self) -> PortConfig {
        let plain = PortConfig::new(&self.name, self.rate);
        PortConfig {
            overhead: self.overhead.unwrap_or(plain.overhead),
            max_frame: self.max_frame.unwrap_or(plain.max_frame),
            allowance: self.allowance.unwrap_or(plain.allowance),
            buffer: self.buffer,
            trunk: self.trunk.unwrap_or(false),
            scheduler: self.scheduler.clone(),
            atm: self.atm.clone(),
            queue: self.queue,
            best_effort: self.best_effort,
            ..plain
        }
    }

    pub fn has_group(&self, name: &str) -> bool {
        self.groups.iter().any(|group| group.name == name)
    }

    /// Whether `flow` works only if this link carries the trunk header.
    pub fn needs_trunk_for(&self, flow: &FlowConfig) -> bool {
        let is_framed = self.scheduler.kind() == SchedulerKind::StopAndGo && flow.traffic.is_some();
        let goes_on = flow.route.len() > 1;
        flow.control == Some(Control::Shares)
            || goes_on && (is_framed || flow.jitter_control == JitterControl::Delay)
    }
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a switch: a map with `name` and `hosts` or `atm_hosts`")]
pub struct SwitchConfig {
    pub name: String,
    pub hosts: Option<HostPortConfig>,
    pub atm_hosts: Option<HostPortConfig>,
}

/// A port towards hosts, in the switch files that `check` writes.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a map with `device` and `rate`")]
pub struct HostPortConfig {
    pub device: String,
    pub rate: Rate,
}
