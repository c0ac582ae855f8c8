//! What happens to a link, a switch or a flow at a set time.

use super::Probability;
use crate::{Duration, Rate, Traffic};
use serde::Deserialize;

crate::keywords! {
    #[derive(Default)]
    pub enum Direction("direction") {
        #[default]
        Both = "both",
        Forward = "forward",
        Backward = "backward",
    }
}

#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a change: a map with `at`, a `link`, `switch` or `flow`, and what changes"
)]
pub struct ChangeConfig {
    pub at: Duration,
    /// Empty if the change is to a switch or a flow.
    #[serde(default)]
    pub link: String,
    /// Forward is from the link's `from` to its `to`.
    #[serde(default)]
    pub direction: Direction,
    pub rate: Option<Rate>,
    /// A link's propagation, or the largest bound that will do for a flow.
    pub delay: Option<Duration>,
    pub loss: Option<Probability>,
    pub control_loss: Option<Probability>,
    pub drop: Option<DropConfig>,

    pub switch: Option<String>,
    /// For how long the switch is frozen.
    pub stall: Option<Duration>,

    /// The flow changes with all its copies.
    pub flow: Option<String>,
    pub traffic: Option<Traffic>,
    #[serde(default, deserialize_with = "crate::scalar::buffer")]
    pub buffer: Option<u32>,
    /// Its source sends at this constant rate from then on.
    pub load: Option<Rate>,
}

impl ChangeConfig {
    /// Whether the switches on a flow's route must admit it anew.
    pub fn changes_contract(&self) -> bool {
        self.flow.is_some()
            && (self.traffic.is_some() || self.delay.is_some() || self.buffer.is_some())
    }
}

/// Loses one packet on its way from a flow's source, whichever way that crosses the link.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a map such as `{flow: S1, packet: 100}`")]
pub struct DropConfig {
    pub flow: String,
    /// Which of the flow's packets that enter the link from then on, counted from 1.
    #[serde(default = "first")]
    pub packet: u64,
}

fn first() -> u64 {
    1
}
