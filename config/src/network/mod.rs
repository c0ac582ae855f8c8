//! A network file: links, the flows over them, and changes at set times.

mod change;
mod feedback;
mod flow;
mod link;
mod source;
#[cfg(test)]
mod tests;
mod validate;

pub use change::{ChangeConfig, Direction, DropConfig};
pub use feedback::{AbrSettings, AbrSource, SharesSettings};
pub use flow::{Control, FlowConfig, Retransmission};
pub use link::{HostPortConfig, LinkConfig, SwitchConfig};
pub use source::{Probability, SourceConfig, VideoConfig};

use crate::yaml::{Source, Version};
use crate::{Duration, Error};
use serde::Deserialize;
use std::path::{Path, PathBuf};

/// Links of one network.
pub const MAX_LINKS: usize = 4096;
/// Flows of one network, with copies counted.
pub const MAX_FLOWS: usize = 60_000;
/// Links of all flows' routes together.
pub const MAX_HOPS: usize = 1 << 20;
/// Points of one curve in a report.
pub const MAX_SAMPLES: u64 = 10_000;
/// The port by which a switch reaches its Ethernet hosts.
pub const HOST_PORT: &str = "hosts";
pub const ATM_HOST_PORT: &str = "atm-hosts";

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a map with `version`, `duration`, `links` and `flows`")]
pub struct Network {
    pub version: Version,
    pub duration: Duration,
    #[serde(default)]
    pub seed: u64,
    /// The time between the points of a report's curves.
    pub sample: Option<Duration>,
    /// Only switches with settings of their own need be listed.
    #[serde(default)]
    #[serde(deserialize_with = "crate::scalar::list::<_, _, { 2 * MAX_LINKS }>")]
    pub switches: Vec<SwitchConfig>,
    #[serde(default)]
    pub abr: AbrSettings,
    #[serde(default)]
    pub shares: SharesSettings,
    #[serde(deserialize_with = "crate::scalar::list::<_, _, MAX_LINKS>")]
    pub links: Vec<LinkConfig>,
    #[serde(deserialize_with = "crate::scalar::list::<_, _, MAX_FLOWS>")]
    pub flows: Vec<FlowConfig>,
    #[serde(default)]
    pub changes: Vec<ChangeConfig>,
    /// Where the paths of traces and captures start.
    #[serde(skip)]
    pub directory: PathBuf,
}

impl Network {
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Ok(Self::from_source(&Source::read(&path)?)?.beside(path.as_ref()))
    }

    /// `name` stands for the file in errors.
    pub fn parse(text: &str, name: &str) -> Result<Self, Error> {
        Self::from_source(&Source::new(text, name))
    }

    pub fn from_source(source: &Source) -> Result<Self, Error> {
        let network: Self = source.parse_as(crate::yaml::Kind::Network)?;
        network.validate().map_err(|invalid| source.locate(&invalid))?;
        Ok(network)
    }

    /// Makes paths start in the directory of `file`.
    #[must_use]
    pub fn beside(self, file: &Path) -> Self {
        Self { directory: file.parent().map(Path::to_path_buf).unwrap_or_default(), ..self }
    }

    pub fn sample_interval(&self) -> Duration {
        self.sample.unwrap_or(Duration(self.duration.0.div_ceil(200)))
    }

    pub fn link_index(&self, name: &str) -> Option<usize> {
        self.links.iter().position(|link| link.name == name)
    }
}
