//! The `allowance` that covers a host's stalls for a given part of all packets, and the connections that it costs.

use ratewire_config::{Config, Duration};
use ratewire_control::Switch;
use serde::Serialize;
use std::collections::HashSet;
use std::fmt::{self, Display};

const PERCENTILES: [f64; 4] = [99.0, 99.9, 99.99, 100.0];
/// Polling and the TX ring need this much on the quietest host.
const LEAST_ALLOWANCE: Duration = Duration::micros(20);
/// A packet may wait for one poll, be put off by a second, and stand behind a third's worth in the device.
const GAPS_MET: u64 = 3;
const MOST_NAMED: usize = 5;

#[derive(Debug, Serialize)]
pub(crate) struct Choice {
    pub percentile: f64,
    pub allowance_s: f64,
    /// Connections that admission takes as the file stands, and would refuse with this allowance on every port.
    pub refused: Vec<String>,
    #[serde(skip)]
    allowance: Duration,
}

/// `wait_exceeded_by` gives the wait for the core that only the given part of packets exceed.
pub(super) fn choices(config: &Config, wait_exceeded_by: impl Fn(f64) -> Duration) -> Vec<Choice> {
    let refused_anyway = refused(config);
    let choice = |percentile: f64| {
        let wait = wait_exceeded_by((100.0 - percentile) / 100.0);
        let allowance = round_up(Duration(GAPS_MET * wait.nanos() + LEAST_ALLOWANCE.nanos()));
        let mut changed = config.clone();
        changed.ports.iter_mut().for_each(|port| port.allowance = allowance);
        let now = refused(&changed);
        let names = config.connections.iter().map(|connection| &connection.name);
        let refused = names.filter(|name| now.contains(*name) && !refused_anyway.contains(*name));
        let (refused, allowance_s) = (refused.cloned().collect(), allowance.as_secs_f64());
        Choice { percentile, allowance_s, refused, allowance }
    };
    PERCENTILES.into_iter().map(choice).collect()
}

fn refused(config: &Config) -> HashSet<String> {
    match Switch::admit(config) {
        Ok((_, refusals)) => refusals.into_iter().map(|refusal| refusal.connection).collect(),
        // The file as a whole would be refused.
        Err(_) => config.connections.iter().map(|connection| connection.name.clone()).collect(),
    }
}

/// To 1, 2 or 5 times a power of ten.
fn round_up(time: Duration) -> Duration {
    let decade = 10u64.pow(time.nanos().ilog10());
    let mut steps = [1, 2, 5].into_iter().map(|step| Duration(step * decade));
    steps.find(|&step| step >= time).unwrap_or(Duration(10 * decade))
}

impl Display for Choice {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "`allowance: {}` covers {}% of packets", self.allowance, self.percentile)?;
        for (index, name) in self.refused.iter().take(MOST_NAMED).enumerate() {
            write!(out, "{} `{name}`", if index == 0 { ", and refuses" } else { "," })?;
        }
        match self.refused.len().saturating_sub(MOST_NAMED) {
            0 => Ok(()),
            more => write!(out, " and {more} more"),
        }
    }
}
