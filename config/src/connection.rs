//! A connection from one port to another.

use crate::atm::{Aal5, Branch, Congestion, Rewrite, Service};
use crate::feedback::SharesConfig;
use crate::scalar::is_default;
use crate::{Duration, Match, PortConfig, QueueKind, Rate, Size, Traffic};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::borrow::Cow;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ConnectionConfig {
    pub name: String,
    pub from: String,
    pub to: String,
    /// Empty, it takes what no other connection from the port takes.
    pub matches: Match,
    /// The rest of a list of matches, of which a frame needs any one.
    pub other_matches: Vec<Match>,
    /// A group of the output port.
    pub group: Option<String>,
    /// What a best-effort connection gets before its siblings share the surplus.
    pub assured: Option<Rate>,
    /// The most that a best-effort connection may send.
    pub ceiling: Option<Rate>,
    /// By default, the output port's.
    pub queue: Option<QueueKind>,
    pub rewrite: Option<Rewrite>,
    /// Further leaves of a point-to-multipoint circuit.
    pub branches: Vec<Branch>,
    pub aal5: Option<Aal5>,
    /// A circuit's contract, in place of `traffic`.
    pub service: Option<Service>,
    pub congestion: Option<Congestion>,
    /// Also declares the mirror image; see [`Self::directions`].
    pub both_ways: bool,
    /// Without a contract, the connection is best effort.
    pub traffic: Option<Traffic>,
    /// The largest delay bound that will do.
    pub delay: Option<Duration>,
    pub jitter_control: JitterControl,
    pub hrr: Option<HrrShare>,
    pub level: crate::Levels,
    /// How much the delays of the hops before vary. Only the buffer grows with it.
    pub upstream_jitter: Option<Duration>,
    /// The longest frame, where that is less than the output port's.
    pub max_frame: Option<Size>,
    /// Frames or cells that the connection's queue may hold.
    pub buffer: Option<u32>,
    pub shares: Option<SharesConfig>,
}

/// The keys of a [`ConnectionConfig`] in a file.
#[derive(Serialize, Deserialize)]
#[serde(remote = "ConnectionConfig")]
#[serde(deny_unknown_fields, expecting = "a connection: a map with `name`, `from` and `to`")]
struct ConnectionFile {
    name: String,
    from: String,
    to: String,
    #[serde(skip)]
    matches: Match,
    #[serde(default, rename = "match", with = "crate::matching::one_or_list")]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    other_matches: Vec<Match>,
    #[serde(skip_serializing_if = "Option::is_none")]
    group: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    assured: Option<Rate>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ceiling: Option<Rate>,
    #[serde(skip_serializing_if = "Option::is_none")]
    queue: Option<QueueKind>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rewrite: Option<Rewrite>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    branches: Vec<Branch>,
    #[serde(skip_serializing_if = "Option::is_none")]
    aal5: Option<Aal5>,
    #[serde(skip_serializing_if = "Option::is_none")]
    service: Option<Service>,
    #[serde(skip_serializing_if = "Option::is_none")]
    congestion: Option<Congestion>,
    #[serde(default, skip_serializing_if = "is_default")]
    both_ways: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    traffic: Option<Traffic>,
    #[serde(skip_serializing_if = "Option::is_none")]
    delay: Option<Duration>,
    #[serde(default, skip_serializing_if = "is_default")]
    jitter_control: JitterControl,
    #[serde(skip_serializing_if = "Option::is_none")]
    hrr: Option<HrrShare>,
    #[serde(default, skip_serializing_if = "is_default")]
    level: crate::Levels,
    #[serde(skip_serializing_if = "Option::is_none")]
    upstream_jitter: Option<Duration>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max_frame: Option<Size>,
    #[serde(default, deserialize_with = "crate::scalar::buffer")]
    #[serde(skip_serializing_if = "Option::is_none")]
    buffer: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    shares: Option<SharesConfig>,
}

// The key `match` holds all the matches, so the first moves between the two fields.
impl<'de> Deserialize<'de> for ConnectionConfig {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let mut connection = ConnectionFile::deserialize(from)?;
        if let Some((&first, others)) = connection.other_matches.split_first() {
            (connection.matches, connection.other_matches) = (first, others.to_vec());
        }
        Ok(connection)
    }
}

impl Serialize for ConnectionConfig {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if is_default(&self.matches) && self.other_matches.is_empty() {
            return ConnectionFile::serialize(self, to);
        }
        ConnectionFile::serialize(
            &Self { other_matches: self.all_matches().copied().collect(), ..self.clone() },
            to,
        )
    }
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

    /// Never empty.
    pub fn all_matches(&self) -> impl Iterator<Item = &Match> {
        std::iter::once(&self.matches).chain(&self.other_matches)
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
        let first_branch = 1 + usize::from(self.both_ways);
        (0..first_branch + self.branches.len()).map(move |index| match index {
            0 => Cow::Borrowed(self),
            _ if index < first_branch => Cow::Owned(self.reversed()),
            _ => Cow::Owned(self.branch_connection(index - first_branch)),
        })
    }

    fn reversed(&self) -> Self {
        let mut matches = self.matches.reversed();
        let rewrite = self.rewrite.map(|rewrite| {
            matches.vpi = rewrite.vpi.or(matches.vpi);
            matches.vci = rewrite.vci.or(matches.vci);
            Rewrite { vpi: self.matches.vpi, vci: self.matches.vci }
        });
        let (matches, rewrite) = self.aal5.map_or((matches, rewrite), |_| self.aal5_reversed());
        let others = self.other_matches.iter().filter(|_| self.aal5.is_none());
        Self {
            name: format!("{}{}", self.name, Self::REVERSE_SUFFIX),
            from: self.to.clone(),
            to: self.from.clone(),
            matches,
            other_matches: others.map(|other| other.reversed()).collect(),
            rewrite,
            both_ways: false,
            ..self.clone()
        }
    }
}
