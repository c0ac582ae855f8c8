//! A switch file as a whole.

use crate::limits;
use crate::scalar::{is_default, list};
use crate::yaml::Source;
use crate::{ConnectionConfig, Duration, Error, PortConfig};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a map with `version`, `ports` and `connections`")]
pub struct Config {
    pub version: crate::yaml::Version,
    #[serde(default, skip_serializing_if = "is_default")]
    pub metrics: MetricsConfig,
    #[serde(default, skip_serializing_if = "is_default")]
    pub control: ControlConfig,
    #[serde(default, skip_serializing_if = "is_default")]
    pub dpdk: DpdkConfig,
    #[serde(deserialize_with = "list::<_, _, { limits::PORTS }>")]
    pub ports: Vec<PortConfig>,
    #[serde(default)]
    #[serde(deserialize_with = "list::<_, _, { limits::CONNECTIONS }>")]
    pub connections: Vec<ConnectionConfig>,
    /// GNS3's `port:vpi:vci` pairs. Loading turns them into connections, and leaves this empty.
    #[serde(default, skip_serializing_if = "is_default")]
    pub mappings: std::collections::BTreeMap<String, String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MetricsConfig {
    #[serde(deserialize_with = "listen_address")]
    pub listen: SocketAddr,
    /// How many connections get series of their own.
    pub max_connections: usize,
}

impl Default for MetricsConfig {
    fn default() -> Self {
        Self { listen: (Ipv4Addr::LOCALHOST, 9747).into(), max_connections: 256 }
    }
}

pub(crate) fn listen_address<'de, D: serde::Deserializer<'de>>(
    from: D,
) -> Result<SocketAddr, D::Error> {
    crate::scalar::parse(from, |text| {
        text.to_lowercase().replace("localhost:", "127.0.0.1:").parse().map_err(|_| {
            format!("`{text}` is not an IP address with a port; write it like `127.0.0.1:9747`")
        })
    })
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ControlConfig {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub socket: Option<PathBuf>,
    /// The group that may use the socket beside its owner.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DpdkConfig {
    /// One worker runs on each. Empty, cores come from the affinity mask.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub cores: Vec<usize>,
    pub hugepages: Hugepages,
    /// The longest that an idle worker sleeps. Every promise grows by it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub idle_sleep: Option<Duration>,
    /// Passed to DPDK's EAL after our own arguments.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub eal_args: Vec<String>,
}

impl DpdkConfig {
    /// One for each core that is named, or one where none is.
    pub fn workers(&self) -> usize {
        self.cores.len().max(1)
    }
}

crate::keywords! {
    #[derive(Default)]
    pub enum Hugepages("hugepages mode") {
        #[default]
        Auto = "auto",
        Required = "required",
        Off = "off",
    }
}

impl Config {
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::from_source(&Source::read(path)?)
    }

    /// `name` stands for the file in errors.
    pub fn parse(text: &str, name: &str) -> Result<Self, Error> {
        Self::from_source(&Source::new(text, name))
    }

    pub fn from_source(source: &Source) -> Result<Self, Error> {
        let mut config: Self = source.parse_as(crate::yaml::Kind::Switch)?;
        let written = config.connections.len();
        crate::atm::expand_mappings(&mut config).map_err(|invalid| source.locate(&invalid))?;
        let in_file = |invalid| crate::atm::blame_mapping(&config, written, invalid);
        config.validate().map_err(|invalid| source.locate(&in_file(invalid)))?;
        Ok(config)
    }

    /// YAML that parses back to an equal config.
    pub fn to_yaml(&self) -> Result<String, Error> {
        crate::yaml::to_string(self)
    }

    pub fn port_index(&self, name: &str) -> Option<usize> {
        self.ports.iter().position(|port| port.name == name)
    }

    pub fn port(&self, name: &str) -> Option<&PortConfig> {
        self.port_index(name).map(|index| &self.ports[index])
    }

    /// Every connection, each followed by its mirror image if it goes both ways.
    pub fn directions(&self) -> impl Iterator<Item = Cow<'_, ConnectionConfig>> {
        self.connections.iter().flat_map(ConnectionConfig::directions)
    }
}
