//! The settings of closed-loop rates: ABR circuits and class shares.

use crate::atm::Category;
use crate::scalar::is_default;
use crate::validate::within;
use crate::{Config, ConnectionConfig, Duration, Invalid, PortConfig, Rate, Size, limits};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, HashMap, HashSet};

/// The class of all that has no guarantee on a link.
pub const DEFAULT_CLASS: &str = "default";
/// Classes with a guarantee on one link.
pub const MAX_GUARANTEES: usize = 15;
/// Links of one route.
pub const MAX_ROUTE: usize = 32;
/// Entries of one connection's flow table.
pub const MAX_FLOWS: u32 = 1 << 20;
/// Entries of all flow tables of a switch.
pub const MAX_FLOWS_IN_ALL: u64 = 1 << 22;
pub(crate) const SHORTEST_ABR_INTERVAL: Duration = Duration::micros(10);
pub(crate) const SHORTEST_SHARES_INTERVAL: Duration = Duration::millis(1);
const LONGEST_CONTROL_PACKET: Size = Size(196);
const ONE_CELL_A_SECOND: Rate = Rate::cells_per_second(1);

crate::keywords! {
    #[derive(Default)]
    pub enum AbrAlgorithm("ABR algorithm") {
        #[default]
        Eramm = "eramm",
        Eprca = "eprca",
    }
}

/// How an ATM port divides its rate among ABR circuits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AbrPortConfig {
    pub algorithm: AbrAlgorithm,
    /// From one allocation to the next.
    pub interval: Duration,
    /// The longest that an RM cell takes to the destination and back.
    pub round_trip: Duration,
    #[serde(skip_serializing_if = "is_default")]
    pub eprca: EprcaConfig,
}

impl Default for AbrPortConfig {
    fn default() -> Self {
        Self {
            algorithm: AbrAlgorithm::Eramm,
            interval: Duration::millis(10),
            round_trip: Duration::millis(20),
            eprca: EprcaConfig::default(),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct EprcaConfig {
    /// QT, in cells.
    pub congested: u32,
    /// DQT, in cells.
    pub very_congested: u32,
    /// ERF.
    pub reduction: Factor,
    /// MRF.
    pub major_reduction: Factor,
}

impl Default for EprcaConfig {
    /// Those of the second switch in Lai and Tsai's simulation.
    fn default() -> Self {
        Self {
            congested: 500,
            very_congested: 700,
            reduction: Factor(0.825),
            major_reduction: Factor(0.625),
        }
    }
}

/// A number above 0 and at most 1.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "f64")]
pub struct Factor(f64);

impl Eq for Factor {}

impl Factor {
    pub fn value(self) -> f64 {
        self.0
    }
}

impl TryFrom<f64> for Factor {
    type Error = String;

    fn try_from(value: f64) -> Result<Self, String> {
        if value > 0.0 && value <= 1.0 {
            Ok(Self(value))
        } else {
            Err(format!("a factor must be above 0 and at most 1, not {value}"))
        }
    }
}

/// PCR, MCR and ICR.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct AbrRates {
    pub peak: Rate,
    pub minimum: Rate,
    pub initial: Rate,
}

impl AbrRates {
    /// By default the peak is the rate of the `line`, and the initial rate a thirty-second of that.
    pub fn new(pcr: Option<Rate>, mcr: Option<Rate>, icr: Option<Rate>, line: Rate) -> Self {
        let (peak, minimum) = (pcr.unwrap_or(line), mcr.unwrap_or_default());
        let initial =
            icr.unwrap_or(Rate(line.0 / 32).max(ONE_CELL_A_SECOND).max(minimum).min(peak));
        Self { peak, minimum, initial }
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        within("pcr", self.peak, ONE_CELL_A_SECOND, limits::RATE)?;
        within("mcr", self.minimum, Rate(0), self.peak)?;
        within("icr", self.initial, self.minimum, self.peak)
    }
}

impl ConnectionConfig {
    pub fn is_abr(&self) -> bool {
        self.service.is_some_and(|service| service.category == Category::Abr)
    }

    /// Those of an ABR circuit whose output has the rate `line`.
    pub fn abr_rates(&self, line: Rate) -> Option<AbrRates> {
        let service = self.service.filter(|_| self.is_abr())?;
        Some(AbrRates::new(service.pcr, service.mcr, service.icr, line))
    }
}

/// Makes an Ethernet port's output a link that gives out shares.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a map with `link`, and perhaps `guarantees` and `interval`"
)]
pub struct SharesPortConfig {
    /// The link's name throughout the network.
    pub link: String,
    #[serde(default = "SharesPortConfig::default_interval")]
    pub interval: Duration,
    /// By class. The rest of the rate is that of the default class.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub guarantees: BTreeMap<String, Rate>,
    /// Frames that may wait for their flows' quotas, where this is their access switch.
    #[serde(default = "SharesPortConfig::default_hold")]
    pub hold: u32,
}

impl SharesPortConfig {
    pub fn default_interval() -> Duration {
        Duration::secs(1)
    }

    pub fn default_hold() -> u32 {
        2048
    }

    pub fn guaranteed(&self) -> Rate {
        Rate(self.guarantees.values().fold(0, |sum, rate| sum.saturating_add(rate.0)))
    }

    /// Checks the settings of a link of the rate `line`.
    pub fn validate(&self, line: Rate) -> Result<(), Invalid> {
        check_name("link", &self.link)?;
        within("hold", self.hold, 1, limits::BUFFER)?;
        within("interval", self.interval, SHORTEST_SHARES_INTERVAL, limits::TIME)?;
        let cause = format!("at most {MAX_GUARANTEES} classes can have a guarantee on a link");
        Invalid::unless(self.guarantees.len() <= MAX_GUARANTEES, "guarantees", cause)?;
        self.guarantees.keys().try_for_each(|class| check_name("guarantees", class))?;
        let cause =
            format!("class `{DEFAULT_CLASS}` has what the other guarantees leave, so leave it out");
        Invalid::unless(!self.guarantees.contains_key(DEFAULT_CLASS), "guarantees", cause)?;
        let cause =
            format!("the guarantees add up to {}, more than the link's {line}", self.guaranteed());
        Invalid::unless(self.guaranteed() <= line, "guarantees", cause)
    }
}

/// Makes this switch the access switch of a connection's flows.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SharesConfig {
    pub class: String,
    /// The links that the flows cross. That of the output port counts whether it is listed or not.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub route: Vec<String>,
    /// The most that a flow may send while a link's share is unknown.
    pub fallback: Rate,
    /// Entries of the flow table.
    pub flows: u32,
}

impl Default for SharesConfig {
    fn default() -> Self {
        Self { class: DEFAULT_CLASS.into(), route: Vec::new(), fallback: Rate::mbit(1), flows: 256 }
    }
}

impl SharesConfig {
    /// The route, beginning with the link of `output`.
    pub fn links<'a>(&'a self, output: &'a SharesPortConfig) -> impl Iterator<Item = &'a String> {
        std::iter::once(&output.link).chain(self.route.iter().filter(|&link| *link != output.link))
    }

    fn validate(&self, output: &SharesPortConfig) -> Result<(), Invalid> {
        check_name("class", &self.class)?;
        within("fallback", self.fallback, Rate::kbit(1), limits::RATE)?;
        within("flows", self.flows, 1, MAX_FLOWS)?;
        let cause = format!("a route has at most {MAX_ROUTE} links");
        Invalid::unless(self.links(output).count() <= MAX_ROUTE, "route", cause)?;
        let mut seen = HashMap::new();
        for link in self.links(output) {
            check_name("route", link)?;
            match seen.insert(short_link_id(link_id(link)), link) {
                Some(other) if other == link => {
                    return Err(Invalid::new("route", format!("`{link}` is listed twice")));
                }
                Some(other) => return Err(Invalid::new("route", same_id("links", other, link))),
                None => {}
            }
        }
        Ok(())
    }
}

/// FNV-1a, so that switches agree on ids without being told any.
pub fn link_id(name: &str) -> u64 {
    name.bytes().fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    })
}

/// 24 bits.
pub fn short_link_id(id: u64) -> u32 {
    (id ^ id >> 24 ^ id >> 48) as u32 & 0xff_ffff
}

pub fn class_id(name: &str) -> u16 {
    let hash = link_id(name);
    (hash ^ hash >> 16 ^ hash >> 32 ^ hash >> 48) as u16
}

fn same_id(kind: &str, one: &str, other: &str) -> String {
    format!("the names of {kind} `{one}` and `{other}` give the same id on the wire; rename one")
}

fn check_name(key: &str, name: &str) -> Result<(), Invalid> {
    crate::validate::name(name)
        .map_err(|invalid| Invalid::new(key, format!("in `{key}`, {invalid}")))
}

impl AbrPortConfig {
    pub fn validate(&self) -> Result<(), Invalid> {
        within("interval", self.interval, SHORTEST_ABR_INTERVAL, limits::TIME)?;
        within("round_trip", self.round_trip, SHORTEST_ABR_INTERVAL, limits::TIME)?;
        let cause = "`eprca` has no effect without `algorithm: eprca`";
        Invalid::unless(
            self.algorithm == AbrAlgorithm::Eprca || is_default(&self.eprca),
            "eprca",
            cause,
        )?;
        let cause = "`congested` must not be above `very_congested`";
        Invalid::unless(self.eprca.congested <= self.eprca.very_congested, "eprca", cause)
    }
}

/// What has to be unique or bounded across a whole switch.
#[derive(Default)]
struct Census<'a> {
    links: HashSet<&'a str>,
    classes: HashMap<u16, &'a str>,
    flows: u64,
}

impl<'a> Census<'a> {
    fn add_class(&mut self, key: &str, class: &'a str) -> Result<(), Invalid> {
        match *self.classes.entry(class_id(class)).or_insert(class) {
            other if other == class => Ok(()),
            other => Err(Invalid::new(key, same_id("classes", other, class))),
        }
    }

    fn add_port(&mut self, port: &'a PortConfig) -> Result<(), Invalid> {
        if let Some(abr) = &port.abr {
            Invalid::unless(
                port.atm.is_some(),
                "abr",
                "`abr` needs an ATM port; an Ethernet port takes `shares`",
            )?;
            abr.validate().map_err(|invalid| invalid.under("abr"))?;
        }
        let Some(shares) = &port.shares else { return Ok(()) };
        Invalid::unless(
            port.atm.is_none(),
            "shares",
            "`shares` needs an Ethernet port; an ATM port takes `abr`",
        )?;
        shares.validate(port.rate).map_err(|invalid| invalid.under("shares"))?;
        let cause =
            format!("control packets need a `max_frame` of at least {LONGEST_CONTROL_PACKET}");
        Invalid::unless(port.max_frame >= LONGEST_CONTROL_PACKET, "max_frame", cause)?;
        let cause = format!("another port is link `{}` too", shares.link);
        Invalid::unless(self.links.insert(&shares.link), "shares.link", cause)?;
        shares.guarantees.keys().try_for_each(|class| self.add_class("shares.guarantees", class))
    }

    fn add_access(&mut self, shares: &'a SharesConfig, to: &PortConfig) -> Result<(), Invalid> {
        let Some(output) = &to.shares else {
            return Err(Invalid::new(
                "shares",
                format!("port `{}` needs `shares`, with the name of its link", to.name),
            ));
        };
        shares.validate(output).map_err(|invalid| invalid.under("shares"))?;
        let cause = format!(
            "port `{}` needs `trunk: true` to hear the shares of the links beyond it",
            to.name
        );
        Invalid::unless(to.trunk || shares.links(output).count() == 1, "shares.route", cause)?;
        self.flows += u64::from(shares.flows);
        let cause =
            format!("the flow tables of a switch have at most {MAX_FLOWS_IN_ALL} entries in all");
        Invalid::unless(self.flows <= MAX_FLOWS_IN_ALL, "shares.flows", cause)?;
        self.add_class("shares.class", &shares.class)
    }

    fn add_connection(
        &mut self,
        connection: &'a ConnectionConfig,
        config: &Config,
    ) -> Result<(), Invalid> {
        if connection.shares.is_none() && !connection.is_abr() {
            return Ok(());
        }
        let (Some(from), Some(to)) = (config.port(&connection.from), config.port(&connection.to))
        else {
            return Ok(());
        };
        let Some(shares) = &connection.shares else {
            return validate_circuit(connection, from, to);
        };
        let cause =
            "`shares` divides what guaranteed connections leave, so it goes with no contract";
        Invalid::unless(
            !connection.is_guaranteed() && connection.service.is_none(),
            "shares",
            cause,
        )?;
        let cause = "`shares` has one route, so it does not go with `both_ways`; add a connection for the way back";
        Invalid::unless(!connection.both_ways, "shares", cause)?;
        self.add_access(shares, to)
    }
}

fn validate_circuit(
    connection: &ConnectionConfig,
    from: &PortConfig,
    to: &PortConfig,
) -> Result<(), Invalid> {
    let cause = "ABR needs a channel, not a path: give `vci` in `match`";
    Invalid::unless(from.atm.is_none() || connection.matches.vci.is_some(), "service", cause)?;
    let outputs = [Some(to), connection.both_ways.then_some(from)];
    let lines = outputs.into_iter().flatten().filter(|port| port.atm.is_some());
    let mut rates = lines.filter_map(|port| connection.abr_rates(port.rate));
    rates.try_for_each(|rates| rates.validate()).map_err(|invalid| invalid.under("service"))
}

/// Refuses an ABR circuit through the switch whose backward RM cells would find no connection among those kept.
pub fn validate_ways_back(
    config: &Config,
    is_kept: impl Fn(&ConnectionConfig) -> bool,
) -> Result<(), Invalid> {
    let is_atm = |name: &str| config.port(name).is_some_and(|port| port.atm.is_some());
    let needs_one = |c: &ConnectionConfig| {
        c.is_abr() && !c.both_ways && is_atm(&c.from) && is_atm(&c.to) && is_kept(c)
    };
    if !config.connections.iter().any(needs_one) {
        return Ok(());
    }
    let ends =
        |c: &ConnectionConfig| ((c.from.clone(), c.circuit_in()), (c.to.clone(), c.circuit_out()));
    let directions =
        config.connections.iter().filter(|c| is_kept(c)).flat_map(ConnectionConfig::directions);
    let ways: HashSet<_> = directions.map(|direction| ends(&direction)).collect();
    let lacks_one = |c: &ConnectionConfig| {
        let (from, to) = ends(c);
        !ways.contains(&(to, from))
    };
    let Some(index) = config.connections.iter().position(|c| needs_one(c) && lacks_one(c)) else {
        return Ok(());
    };
    let cause =
        "RM cells need a way back: `both_ways: true`, or a connection that mirrors this one";
    Err(Invalid::new(format!("connections.{index}.service"), cause)
        .about("connection", &config.connections[index].name))
}

pub(crate) fn validate(config: &Config) -> Result<(), Invalid> {
    let mut census = Census::default();
    census.add_class("ports", DEFAULT_CLASS)?;
    for (index, port) in config.ports.iter().enumerate() {
        census
            .add_port(port)
            .map_err(|invalid| invalid.under(format!("ports.{index}")).about("port", &port.name))?;
    }
    for (index, connection) in config.connections.iter().enumerate() {
        let place = |invalid: Invalid| {
            invalid.under(format!("connections.{index}")).about("connection", &connection.name)
        };
        census.add_connection(connection, config).map_err(place)?;
    }
    validate_ways_back(config, |_| true)
}
