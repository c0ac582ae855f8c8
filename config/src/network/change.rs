//! What happens to a link at a set time.

use super::Probability;
use crate::{Duration, Rate};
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
#[serde(deny_unknown_fields, expecting = "a change: a map with `at`, `link` and what changes")]
pub struct ChangeConfig {
    pub at: Duration,
    pub link: String,
    /// Forward is from the link's `from` to its `to`.
    #[serde(default)]
    pub direction: Direction,
    pub rate: Option<Rate>,
    pub delay: Option<Duration>,
    pub loss: Option<Probability>,
    pub control_loss: Option<Probability>,
    pub drop: Option<DropConfig>,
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
