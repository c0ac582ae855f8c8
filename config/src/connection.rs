//! A connection from one port to another.

use crate::atm::{Aal5, Branch, Congestion, Rewrite, Service};
use crate::feedback::SharesConfig;
use crate::scalar::is_default;
use crate::{Duration, Match, PortConfig, Size, Traffic};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a connection: a map with `name`, `from` and `to`")]
pub struct ConnectionConfig {
    pub name: String,
    pub from: String,
    pub to: String,
    /// Empty, it takes what no other connection from the port takes.
    #[serde(default, rename = "match", skip_serializing_if = "is_default")]
    pub matches: Match,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rewrite: Option<Rewrite>,
    /// Further leaves of a point-to-multipoint circuit.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub branches: Vec<Branch>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub aal5: Option<Aal5>,
    /// A circuit's contract, in place of `traffic`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub service: Option<Service>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub congestion: Option<Congestion>,
    /// Also declares the mirror image; see [`Self::directions`].
    #[serde(default, skip_serializing_if = "is_default")]
    pub both_ways: bool,
    /// Without a contract, the connection is best effort.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub traffic: Option<Traffic>,
    /// The largest delay bound that will do.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay: Option<Duration>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub jitter_control: JitterControl,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hrr: Option<HrrShare>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub level: crate::Levels,
    /// How much the delays of the hops before vary. Only the buffer grows with it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub upstream_jitter: Option<Duration>,
    /// The longest frame, where that is less than the output port's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_frame: Option<Size>,
    /// Frames or cells that the connection's queue may hold.
    #[serde(default, deserialize_with = "crate::scalar::buffer")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub buffer: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shares: Option<SharesConfig>,
}

crate::keywords! {
    /// What an RCSP regulator restores.
    #[derive(Default)]
    pub enum JitterControl("jitter control") {
        /// The contract: packets are held only until they conform.
        #[default]
        Rate = "rate",
        /// The source's spacing: packets are held for as long as they left the last hop early.
        Delay = "delay",
    }
}

/// A place in an HRR port's frames, given outright.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HrrShare {
    /// Counted from 1.
    pub level: usize,
    pub slots: u32,
}

impl ConnectionConfig {
    /// Ends the name of the mirror image of a connection that goes both ways.
    pub const REVERSE_SUFFIX: &str = "/reverse";

    /// A best-effort connection that matches everything.
    pub fn new(name: impl Into<String>, from: impl Into<String>, to: impl Into<String>) -> Self {
        Self { name: name.into(), from: from.into(), to: to.into(), ..Self::default() }
    }

    /// The longest frame that both the connection and the port allow.
    pub fn max_frame_on(&self, port: &PortConfig) -> Size {
        self.max_frame.unwrap_or(port.max_frame).min(port.max_frame)
    }

    /// Reads one connection, or a list of them. `name` stands for the file in errors.
    pub fn parse(text: &str, name: &str) -> Result<Vec<Self>, crate::Error> {
        let source = crate::yaml::Source::new(text, name);
        if source.is_list() { source.parse() } else { source.parse().map(|one| vec![one]) }
    }

    /// The connection itself and then its mirror image, if it goes both ways, or its branches.
    pub fn directions(&self) -> impl Iterator<Item = Cow<'_, Self>> {
        std::iter::once(Cow::Borrowed(self))
            .chain(self.both_ways.then(|| Cow::Owned(self.reversed())))
            .chain(self.branch_connections().map(Cow::Owned))
    }

    fn reversed(&self) -> Self {
        let mut matches = self.matches.reversed();
        let rewrite = self.rewrite.map(|rewrite| {
            matches.vpi = rewrite.vpi.or(matches.vpi);
            matches.vci = rewrite.vci.or(matches.vci);
            Rewrite { vpi: self.matches.vpi, vci: self.matches.vci }
        });
        let (matches, rewrite) = self.aal5.map_or((matches, rewrite), |_| self.aal5_reversed());
        Self {
            name: format!("{}{}", self.name, Self::REVERSE_SUFFIX),
            from: self.to.clone(),
            to: self.from.clone(),
            matches,
            rewrite,
            both_ways: false,
            ..self.clone()
        }
    }
}
