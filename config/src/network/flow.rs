//! A flow from a host at one switch to a host at another.

use super::SourceConfig;
use crate::{Duration, HrrShare, JitterControl, Match, QueueKind, Rate, Size, Traffic};
use serde::Deserialize;

crate::keywords! {
    /// What sets the rate of a flow that has no contract.
    pub enum Control("flow control") {
        Eramm = "eramm",
        Eprca = "eprca",
        Shares = "shares",
        PacketPair = "packet_pair",
        Netblt = "netblt",
        JacobsonKarels = "jacobson_karels",
        DelayWindow = "delay_window",
    }
}

crate::keywords! {
    /// How a reliable flow repairs a loss.
    #[derive(Default)]
    pub enum Retransmission("retransmission") {
        /// The receiver keeps what arrives after a gap, and only the gap is sent again.
        #[default]
        Selective = "selective",
        /// The receiver discards what arrives after a gap, and all of it is sent again.
        GoBackN = "go_back_n",
    }
}

impl Control {
    /// Whether the flow is an ATM circuit with RM cells.
    pub fn is_abr(self) -> bool {
        matches!(self, Self::Eramm | Self::Eprca)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a flow: a map with `name` and `route`")]
pub struct FlowConfig {
    pub name: String,
    /// Links, each starting where the one before ends.
    pub route: Vec<String>,
    /// The flow goes from the route's end to its start.
    #[serde(default)]
    pub reverse: bool,
    /// Stands for this many flows, named `NAME-1` and so on.
    pub copies: Option<usize>,
    /// An ATM circuit. `eramm` and `eprca` imply it.
    #[serde(default)]
    pub atm: bool,
    pub control: Option<Control>,
    /// For `packet_pair` and its three rivals.
    pub retransmission: Option<Retransmission>,
    /// The class under class shares.
    pub class: Option<String>,
    pub abr: Option<super::AbrSource>,

    /// Short for a constant source. With neither, the flow always has data.
    pub load: Option<Rate>,
    pub source: Option<SourceConfig>,
    /// The length of its frames. By default, the longest that the route and the contract take.
    pub size: Option<Size>,
    #[serde(default)]
    pub start: Duration,
    pub stop: Option<Duration>,

    /// The contract at every hop. Without one, the flow is best effort.
    pub traffic: Option<Traffic>,
    /// The largest end-to-end delay bound that will do, with propagation.
    pub delay: Option<Duration>,
    /// The largest difference between two packets' delays that will do.
    pub jitter: Option<Duration>,
    #[serde(default)]
    pub jitter_control: JitterControl,
    /// Its place at every HRR hop.
    pub hrr: Option<HrrShare>,
    /// Frames or cells that it may queue at each hop.
    #[serde(default, deserialize_with = "crate::scalar::buffer")]
    pub buffer: Option<u32>,
    /// Its group on each link of the route that has one of this name.
    pub group: Option<String>,
    /// The next three hold at every hop, as on a connection.
    pub assured: Option<Rate>,
    pub ceiling: Option<Rate>,
    pub queue: Option<QueueKind>,
    /// What the switch files that `check` writes match, in place of made-up addresses.
    #[serde(rename = "match")]
    pub matches: Option<Match>,
}

impl FlowConfig {
    pub fn is_atm(&self) -> bool {
        self.atm || self.control.is_some_and(Control::is_abr)
    }

    /// The flow's name, or those of its copies.
    pub fn names(&self) -> Vec<String> {
        match self.copies {
            None => vec![self.name.clone()],
            Some(copies) => (1..=copies).map(|copy| format!("{}-{copy}", self.name)).collect(),
        }
    }

    /// `source`, or what stands for it.
    pub fn offered(&self) -> SourceConfig {
        let constant = self.load.map(|rate| SourceConfig::Constant { rate });
        self.source.clone().or(constant).unwrap_or(SourceConfig::Greedy)
    }
}
