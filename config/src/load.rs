//! A load file: the ports of `generate`, and the flows that it sends and sinks.

use crate::atm::AtmPortConfig;
use crate::network::{AbrSource, SourceConfig};
use crate::validate::{name, within};
use crate::yaml::{Source, Version};
use crate::{
    Config, DpdkConfig, Duration, Error, Invalid, Match, PortConfig, Rate, Size, limits, unknown,
};
use serde::Deserialize;
use std::collections::HashSet;

/// With copies counted. A stamp names its flow in 16 bits.
pub const MAX_FLOWS: usize = 1 << 16;
/// The bytes at the end of a packet that say whose it is, its number, and when it was made.
pub const STAMP_BYTES: usize = 14;

type Checked = Result<(), Invalid>;

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a map with `version`, `ports` and `flows`")]
pub struct Load {
    pub version: Version,
    /// Without it, the run lasts until every flow has ended.
    pub duration: Option<Duration>,
    /// The longest wait for probes to come back, before the run and after it.
    #[serde(default = "default_patience")]
    pub patience: Duration,
    /// How much lateness of the generator is made up in a burst. The rest delays its schedule.
    #[serde(default = "default_catch_up")]
    pub catch_up: Duration,
    #[serde(default)]
    pub seed: u64,
    #[serde(default)]
    pub dpdk: DpdkConfig,
    pub ports: Vec<LoadPort>,
    pub flows: Vec<LoadFlow>,
}

fn default_patience() -> Duration {
    Duration::secs(30)
}

fn default_catch_up() -> Duration {
    Duration::millis(1)
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a port: a map with `name` and `device`")]
pub struct LoadPort {
    pub name: String,
    pub device: Option<String>,
    pub overhead: Option<Size>,
    pub atm: Option<AtmPortConfig>,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a flow: a map with `name` and `from`")]
pub struct LoadFlow {
    pub name: String,
    pub from: String,
    /// Where it comes back. Without it, the flow is only sent.
    pub to: Option<String>,
    /// Written as a connection's `match`.
    #[serde(default)]
    pub headers: Match,
    /// Stands for this many flows, each with the next `dst_port` or `vci`.
    pub copies: Option<usize>,
    /// Short for a constant source. With neither, the flow always has data.
    pub load: Option<Rate>,
    pub source: Option<SourceConfig>,
    pub size: Option<Size>,
    /// The flow ends after this many packets.
    pub count: Option<u64>,
    #[serde(default)]
    pub start: Duration,
    pub stop: Option<Duration>,
    /// Makes the circuit an ABR source.
    pub abr: Option<AbrSource>,
}

impl Load {
    pub fn from_source(source: &Source) -> Result<Self, Error> {
        let load: Self = source.parse_as(crate::yaml::Kind::Load)?;
        load.validate().map_err(|invalid| source.locate(&invalid))?;
        Ok(load)
    }

    pub fn port_index(&self, name: &str) -> Option<usize> {
        self.ports.iter().position(|port| port.name == name)
    }

    /// A switch with the same ports, for what checks and opens devices.
    pub fn as_switch(&self) -> Config {
        let ports = self.ports.iter().map(LoadPort::as_switch_port).collect();
        Config { dpdk: self.dpdk.clone(), ports, ..Config::default() }
    }

    fn validate(&self) -> Checked {
        within("duration", self.duration, Duration::micros(1), limits::TIME)?;
        within("patience", self.patience, Duration::millis(100), limits::TIME)?;
        within("catch_up", self.catch_up, Duration::micros(10), limits::TIME)?;
        self.dpdk.validate().map_err(|invalid| invalid.under("dpdk"))?;
        within("ports", self.ports.len(), 1, limits::PORTS)?;
        let copies = self.flows.iter().map(|flow| flow.copies.unwrap_or(1).max(1));
        within("flows", copies.fold(0, usize::saturating_add), 1, MAX_FLOWS)?;
        for (index, port) in self.ports.iter().enumerate() {
            let is_new = self.port_index(&port.name) == Some(index);
            Invalid::unless(is_new, "name", "another port has this name")
                .and_then(|()| port.validate())
                .map_err(|fault| fault.under(format!("ports.{index}")).about("port", &port.name))?;
        }
        let (mut names, mut circuits) = (HashSet::new(), HashSet::new());
        for (index, flow) in self.flows.iter().enumerate() {
            self.check_flow(flow)
                .and_then(|()| {
                    flow.instances().try_for_each(|(name, Match { vpi, vci, .. })| {
                        Invalid::unless(names.insert(name), "name", "another flow has this name")?;
                        let is_free = vci.is_none() || circuits.insert((&flow.from, vpi, vci));
                        Invalid::unless(is_free, "headers", "another flow has this circuit")
                    })
                })
                .map_err(|fault| fault.under(format!("flows.{index}")).about("flow", &flow.name))?;
        }
        Ok(())
    }

    fn is_atm(&self, key: &str, port: &str) -> Result<bool, Invalid> {
        let index = self.port_index(port).ok_or_else(|| {
            let names: Vec<_> = self.ports.iter().map(|port| port.name.as_str()).collect();
            Invalid::new(key, unknown(port, "port", &names))
        })?;
        Ok(self.ports[index].atm.is_some())
    }

    fn check_flow(&self, flow: &LoadFlow) -> Checked {
        name(&flow.name)?;
        within("copies", flow.copies, 1, MAX_FLOWS)?;
        let one_source = flow.load.is_none() || flow.source.is_none();
        Invalid::unless(one_source, "load", "give `load` or `source`, not both")?;
        let key = if flow.load.is_some() { "load" } else { "source" };
        flow.offered().validate().map_err(|cause| Invalid::new(key, cause))?;
        within("count", flow.count, 1, u64::MAX)?;
        within("start", flow.start, Duration(0), self.duration.unwrap_or(limits::TIME))?;
        within("stop", flow.stop, Duration(flow.start.0 + 1), limits::TIME)?;
        let is_capture = matches!(flow.source, Some(SourceConfig::Capture { .. }));
        Invalid::unless(!is_capture || flow.size.is_none(), "size", "a capture has its own sizes")?;
        let ends = self.duration.or(flow.stop).is_some() || flow.count.is_some() || is_capture;
        let cause = "it never ends; give it a `count` or a `stop`, or the file a `duration`";
        Invalid::unless(ends, "name", cause)?;
        let is_atm = self.is_atm("from", &flow.from)?;
        if let Some(to) = &flow.to {
            let cause = "a flow is sunk as it was sent: frames as frames, and cells as cells";
            Invalid::unless(self.is_atm("to", to)? == is_atm, "to", cause)?;
        }
        if is_atm { flow.check_cells() } else { flow.check_frames() }?;
        let port = self.ports.iter().filter(|port| port.name == flow.from);
        port.map(LoadPort::as_switch_port)
            .try_for_each(|port| flow.headers.validate(&port))
            .map_err(|fault| fault.under("headers"))
    }
}

impl LoadPort {
    /// The same port in a switch file, with room for any frame.
    pub fn as_switch_port(&self) -> PortConfig {
        let plain = PortConfig::new(&self.name, limits::RATE);
        PortConfig {
            device: self.device.clone(),
            overhead: self.overhead.unwrap_or(plain.overhead),
            atm: self.atm.clone(),
            max_frame: limits::FRAME,
            ..plain
        }
    }

    fn validate(&self) -> Checked {
        let port = self.as_switch_port();
        port.validate()?;
        self.atm.as_ref().map_or(Ok(()), |atm| atm.validate(&port).and(atm.refuse_address()))
    }
}

impl LoadFlow {
    /// `source`, or what stands for it.
    pub fn offered(&self) -> SourceConfig {
        let constant = self.load.map(|rate| SourceConfig::Constant { rate });
        self.source.clone().or(constant).unwrap_or(SourceConfig::Greedy)
    }

    pub fn frame_length(&self) -> u32 {
        self.size.map_or(1514, |size| size.0 as u32)
    }

    /// Tags, Ethernet, IPv4, UDP and the stamp, or else the least that Ethernet carries.
    pub fn shortest_frame(&self) -> u32 {
        let tags = self.headers.vlan.iter().chain(&self.headers.inner_vlan).count();
        (4 * tags + 42 + STAMP_BYTES).max(60) as u32
    }

    fn first_port(&self) -> u16 {
        self.headers.dst_port.map_or(9000, |ports| ports.first)
    }

    /// The name and headers of the flow, or of each copy.
    pub fn instances(&self) -> impl Iterator<Item = (String, Match)> {
        (0..self.copies.unwrap_or(1)).map(|copy| {
            let headers = Match {
                dst_port: Some(self.first_port().wrapping_add(copy as u16).into()),
                vci: self.headers.vci.map(|vci| vci.wrapping_add(copy as u16)),
                ..self.headers
            };
            let name = self.copies.map(|_| format!("{}-{}", self.name, copy + 1));
            (name.unwrap_or_else(|| self.name.clone()), headers)
        })
    }

    fn check_copies(&self, first: u16, what: &str) -> Checked {
        let fits = usize::from(first) + self.copies.unwrap_or(1) <= 1 << 16;
        Invalid::unless(fits, "copies", format!("counting from {first}, {what} would pass 65535"))
    }

    fn check_cells(&self) -> Checked {
        let Match { vpi, vci, .. } = self.headers;
        let is_circuit = self.headers == Match { vpi, vci, ..Match::default() } && vpi.is_some();
        let cause = "a flow from an ATM port needs `headers` with `vpi` and `vci`, and no others";
        let vci = vci.filter(|_| is_circuit).ok_or(Invalid::new("headers", cause))?;
        within("vpi", vpi, 0, 4095)
            .and_then(|()| within("vci", vci, 8, u16::MAX))
            .map_err(|fault| fault.under("headers"))?;
        self.check_copies(vci, "the VCI")?;
        Invalid::unless(self.size.is_none(), "size", "cells have one size")?;
        let Some(abr) = &self.abr else { return Ok(()) };
        let peak = abr.pcr.ok_or(Invalid::new("abr", "`abr` needs a `pcr`"))?;
        abr.rates(None, peak).validate().map_err(|fault| fault.under("abr"))
    }

    fn check_frames(&self) -> Checked {
        let headers = &self.headers;
        let has_circuit = headers.vpi.or(headers.vci).is_some();
        Invalid::unless(!has_circuit, "headers", "`vpi` and `vci` need an ATM port")?;
        Invalid::unless(self.abr.is_none(), "abr", "`abr` needs an ATM port")?;
        let is_udp = headers.protocol.is_none_or(|protocol| protocol == 17)
            && headers.ethertype.is_none_or(|ethertype| ethertype == 0x0800)
            && headers.src_ip.iter().chain(&headers.dst_ip).all(|ip| ip.address.is_ipv4());
        Invalid::unless(is_udp, "headers", "generated frames are UDP over IPv4")?;
        let has_outer = headers.vlan.is_some() || headers.inner_vlan.is_none();
        Invalid::unless(has_outer, "headers", "`inner_vlan` needs a `vlan`")?;
        self.check_copies(self.first_port(), "`dst_port`")?;
        within("size", self.size, Size(self.shortest_frame().into()), limits::FRAME)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(flows: &str) -> Result<Load, String> {
        let text = format!(
            "version: 1\nports:\n- {{name: lan}}\n\
             - {{name: oc3, atm: {{pseudowire: {{in_label: 16, out_label: 17}}}}}}\nflows:\n- {flows}"
        );
        Load::from_source(&Source::new(&text, "load.yaml")).map_err(|error| error.to_string())
    }

    #[test]
    fn copies_count_up_their_port() {
        let load = parse("{name: f, from: lan, count: 1, copies: 2, headers: {dst_port: 65534}}");
        let copies: Vec<_> =
            load.unwrap().flows[0].instances().map(|(name, it)| (name, it.dst_port)).collect();
        assert_eq!(
            copies,
            [("f-1".into(), Some(65534.into())), ("f-2".into(), Some(65535.into()))]
        );
    }

    #[test]
    fn faults_are_named_with_their_line() {
        for (flow, cause) in [
            ("from: lan", "never ends"),
            ("count: 1, from: lam", "did you mean `lan`"),
            ("count: 1, from: lan, to: oc3", "cells as cells"),
            ("count: 1, from: lan, headers: {protocol: tcp}", "UDP over IPv4"),
            ("count: 1, from: lan, headers: {dst_ip: '::1'}", "UDP over IPv4"),
            ("count: 1, from: lan, headers: {vlan: 1, inner_vlan: 2}, size: 60 B", "64 B"),
            ("count: 1, from: lan, headers: {dst_port: 65535}, copies: 2", "pass 65535"),
            ("count: 1, from: lan, abr: {pcr: 1 Mbit/s}", "needs an ATM port"),
            ("count: 1, from: oc3", "`vpi` and `vci`"),
            ("count: 1, from: oc3, headers: {vpi: 4096, vci: 40}", "4095"),
            ("count: 1, from: oc3, headers: {vpi: 1, vci: 40}, abr: {}", "`pcr`"),
        ] {
            let error = parse(&format!("{{name: f, {flow}}}")).unwrap_err();
            assert!(error.starts_with("load.yaml:6: flow `f`") && error.contains(cause), "{error}");
        }
        let circuit = "count: 1, from: oc3, headers: {vpi: 1, vci: 40}";
        let twice = parse(&format!("{{name: f, {circuit}}}\n- {{name: g, {circuit}}}"));
        assert!(twice.unwrap_err().starts_with("load.yaml:7: flow `g`: another flow has this"));
    }
}
