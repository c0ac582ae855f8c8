//! A network's settings for ABR circuits and class shares.

use super::{Control, Network};
use crate::feedback::{AbrRates, SHORTEST_ABR_INTERVAL, SHORTEST_SHARES_INTERVAL};
use crate::validate::within;
use crate::{Duration, Invalid, Rate, limits};
use serde::Deserialize;
use std::collections::HashMap;

/// For every link that carries ABR circuits. What is absent follows from the links' rates and delays.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a map such as `{interval: 100 us}`")]
pub struct AbrSettings {
    pub interval: Option<Duration>,
    pub round_trip: Option<Duration>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a map such as `{interval: 2 s}`")]
pub struct SharesSettings {
    pub interval: Option<Duration>,
    pub fallback: Option<Rate>,
}

/// The source of an `eramm` or `eprca` flow.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a map such as `{pcr: 150 Mbit/s, mcr: 3 Mbit/s}`")]
pub struct AbrSource {
    /// By default the flow's `load`, or the rate of its first link if that is less.
    pub pcr: Option<Rate>,
    pub mcr: Option<Rate>,
    pub icr: Option<Rate>,
    /// The most that one backward RM cell adds to the rate.
    pub increase: Option<Rate>,
}

impl AbrSource {
    /// `line` is the rate of the flow's first link.
    pub fn rates(&self, load: Option<Rate>, line: Rate) -> AbrRates {
        let wanted = load.map(|load| {
            load.min(line).max(Rate::cells_per_second(1)).max(self.mcr.unwrap_or_default())
        });
        AbrRates::new(self.pcr.or(wanted), self.mcr, self.icr, line)
    }
}

impl Network {
    pub(super) fn check_feedback(&self) -> Result<(), Invalid> {
        let (abr, shares) = (self.abr, self.shares);
        within("interval", abr.interval, SHORTEST_ABR_INTERVAL, limits::TIME)
            .and_then(|()| {
                within("round_trip", abr.round_trip, SHORTEST_ABR_INTERVAL, limits::TIME)
            })
            .map_err(|fault| fault.under("abr"))?;
        within("interval", shares.interval, SHORTEST_SHARES_INTERVAL, limits::TIME)
            .and_then(|()| within("fallback", shares.fallback, Rate::kbit(1), limits::RATE))
            .map_err(|fault| fault.under("shares"))?;

        let rates: HashMap<_, _> = self.links.iter().map(|link| (&link.name, link.rate)).collect();
        let mut algorithms = HashMap::new();
        for (index, flow) in self.flows.iter().enumerate() {
            let mut check = || {
                let Some(control) = flow.control.filter(|control| control.is_abr()) else {
                    return Invalid::unless(
                        flow.abr.is_none(),
                        "abr",
                        "`abr` needs `control: eramm` or `eprca`",
                    );
                };
                for link in &flow.route {
                    let other: Control = *algorithms.entry(link).or_insert(control);
                    let cause = format_args!(
                        "`{link}` runs `{other}` for another flow, and cannot run `{control}` too"
                    );
                    Invalid::unless(other == control, "control", cause)?;
                }
                let first = if flow.reverse { flow.route.last() } else { flow.route.first() };
                let line = first.and_then(|link| rates.get(link)).copied().unwrap_or_default();
                let source = flow.abr.unwrap_or_default();
                within("increase", source.increase, Rate::cells_per_second(1), limits::RATE)
                    .and_then(|()| source.rates(flow.load, line).validate())
                    .map_err(|fault| fault.under("abr"))
            };
            check()
                .map_err(|fault| fault.under(format!("flows.{index}")).about("flow", &flow.name))?;
        }
        Ok(())
    }
}
