//! The checks on a switch file that its types cannot make.

use crate::counting::MIN_FRAME;
use crate::precedence::{IPV4, IPV6, PROTOCOLS_WITH_PORTS, ambiguous_pair};
use crate::traffic::in_range;
use crate::{
    Config, ConnectionConfig, Count, DpdkConfig, Duration, GroupTree, Invalid, JitterControl,
    Match, Overhead, PortConfig, Rate, SchedulerConfig, limits,
};
use std::collections::{HashMap, HashSet};
use std::fmt::Display;

/// Checks that the value of `key`, if it is given, lies from `least` to `most`.
pub fn within<T: PartialOrd + Display>(
    key: &str,
    value: impl Into<Option<T>>,
    least: T,
    most: T,
) -> Result<(), Invalid> {
    let checked = value.into().map_or(Ok(()), |value| in_range(key, value, least, most));
    checked.map_err(|cause| Invalid::new(key, cause))
}

/// Checks the length of the list at `key` against a stated limit.
pub fn at_most(key: &str, count: usize, limit: usize) -> Result<(), Invalid> {
    Invalid::unless(
        count <= limit,
        key,
        format_args!("there are {count} {key}; the limit is {limit}"),
    )
}

/// Checks the `name` of a port, a connection, a link or a flow.
pub fn name(name: &str) -> Result<(), Invalid> {
    Invalid::unless(!name.trim().is_empty(), "name", "the name is empty")?;
    let most = limits::NAME_CHARS;
    let too_long = format_args!("the name is over the limit of {most} characters");
    Invalid::unless(name.chars().nth(most).is_none(), "name", too_long)?;
    let decoded = !name.contains(char::REPLACEMENT_CHARACTER);
    Invalid::unless(
        decoded,
        "name",
        "the name is in an unknown code page; save the file as UTF-8",
    )?;
    let visible = !name.contains(char::is_control) && crate::text::normalise(name) == name;
    Invalid::unless(visible, "name", "the name has a control character or an invisible one")
}

impl Config {
    /// The checks that loading makes, for a config that code has built or changed.
    pub fn validate(&self) -> Result<(), Invalid> {
        self.dpdk.validate().map_err(|invalid| invalid.under("dpdk"))?;
        Invalid::unless(!self.ports.is_empty(), "ports", "a switch needs at least one port")?;
        at_most("ports", self.ports.len(), limits::PORTS)?;
        let implied = self.connections.iter().map(|c| usize::from(c.both_ways) + c.branches.len());
        at_most(
            "connections",
            self.connections.len() + implied.sum::<usize>(),
            limits::CONNECTIONS,
        )?;
        let routes = |c: &ConnectionConfig| (1 + c.other_matches.len()) << u8::from(c.both_ways);
        at_most("matches", self.connections.iter().map(routes).sum(), limits::ROUTES)?;
        let workers = self.dpdk.workers();
        let mut ports = HashMap::new();
        for (index, port) in self.ports.iter().enumerate() {
            let unique = ports.insert(port.name.as_str(), index).is_none();
            let has_worker = port.worker.is_none_or(|worker| worker < workers);
            let no_worker = format_args!(
                "`worker` must be below {workers}: workers count from 0, and each needs a core in `dpdk.cores`"
            );
            Invalid::unless(unique, "name", "another port has the same name")
                .and_then(|()| port.validate())
                .and_then(|()| Invalid::unless(has_worker, "worker", no_worker))
                .map_err(|invalid| {
                    invalid.about("port", &port.name).under(format!("ports.{index}"))
                })?;
        }
        self.validate_connections(&ports)?;
        crate::atm::validate(self)?;
        crate::feedback::validate(self)
    }

    fn validate_connections(&self, ports: &HashMap<&str, usize>) -> Result<(), Invalid> {
        let port_named = |key, name: &str| {
            ports.get(name).copied().ok_or_else(|| {
                let names: Vec<&str> = self.ports.iter().map(|port| port.name.as_str()).collect();
                Invalid::new(key, crate::keyword::unknown(name, "port", &names))
            })
        };
        let mut names = HashSet::with_capacity(self.connections.len());
        let groups = self.ports.iter().map(GroupTree::of).collect::<Result<Vec<_>, _>>()?;
        // Each route's connection, and its direction among those of the whole switch.
        let (mut routes, mut owners) = (Vec::new(), Vec::new());
        for (index, declared) in self.connections.iter().enumerate() {
            let place = |invalid: Invalid| {
                invalid.about("connection", &declared.name).under(format!("connections.{index}"))
            };
            name(&declared.name).map_err(place)?;
            for (number, connection) in declared.directions().enumerate() {
                if !names.insert(connection.name.clone()) {
                    let cause = format!("another connection has the name `{}`", connection.name);
                    return Err(place(Invalid::new("name", cause)));
                }
                let from = port_named("from", &connection.from).map_err(place)?;
                let to = port_named("to", &connection.to).map_err(place)?;
                connection.validate(&self.ports[from], &self.ports[to]).map_err(place)?;
                if number == 0 {
                    let ends = [&self.ports[from], &self.ports[to]];
                    declared.validate_plan(ends, &groups[to]).map_err(place)?;
                }
                // Circuits have rules of their own, since branches share a match.
                if connection.circuit_in().is_none() {
                    routes.extend(connection.all_matches().map(|&matches| (from, matches)));
                    owners.resize(routes.len(), (index, names.len() - 1));
                }
            }
        }
        let Some((first, second)) = ambiguous_pair(&routes, |route| owners[route].1) else {
            return Ok(());
        };
        let name = |route: usize| self.directions().nth(owners[route].1).map(|it| it.name.clone());
        let cause = format!(
            "connections `{}` and `{}` are ambiguous: some traffic from port `{}` matches both, \
             and neither match is narrower",
            name(first).unwrap_or_default(),
            name(second).unwrap_or_default(),
            self.ports[routes[first].0].name,
        );
        Err(Invalid::new(format!("connections.{}.match", owners[second].0), cause))
    }

    /// What only a switch on real devices needs: that each port has one of its own, and that all can share a pool.
    pub fn validate_devices(&self) -> Result<(), Invalid> {
        let is_unshared = |name: &&str| ["ring_sp_sc", "ring_sp_mc", "ring_mp_sc"].contains(name);
        if let Some(pool) = self.dpdk.eal_args.iter().flat_map(|it| it.split('=')).find(is_unshared)
        {
            let cause = format!(
                "a pool of the kind `{pool}` serves one thread, and the switch has several; \
                 leave it out, or use `ring_mp_mc`"
            );
            return Err(Invalid::new("dpdk.eal_args", cause));
        }
        let mut owners = HashMap::new();
        for (index, port) in self.ports.iter().enumerate() {
            if port.atm.as_ref().is_some_and(|atm| atm.udp.is_some()) {
                continue;
            }
            let device = port.device.as_deref().and_then(|device| device.split(',').next());
            let cause = match device.map(|device| (device, owners.insert(device, &port.name))) {
                None | Some(("", _)) => "running needs a `device`".into(),
                Some((device, Some(owner))) => format!("port `{owner}` already has `{device}`"),
                Some((_, None)) => continue,
            };
            return Err(
                Invalid::new(format!("ports.{index}.device"), cause).about("port", &port.name)
            );
        }
        Ok(())
    }
}

impl DpdkConfig {
    pub(crate) fn validate(&self) -> Result<(), Invalid> {
        at_most("cores", self.cores.len(), limits::PORTS)?;
        let mut seen = HashSet::new();
        if let Some(core) = self.cores.iter().find(|&core| !seen.insert(core)) {
            return Err(Invalid::new("cores", format!("core {core} is listed twice")));
        }
        within("idle_sleep", self.idle_sleep, Duration(0), Duration::secs(1))
    }
}

impl PortConfig {
    pub fn validate(&self) -> Result<(), Invalid> {
        name(&self.name)?;
        within("rate", self.rate, Rate::kbit(1), limits::RATE)?;
        within("overhead", self.counting().overhead, Overhead::RANGE[0], Overhead::RANGE[1])?;
        let is_plain = self.atm.is_none() && !self.trunk;
        let cause = "`count: cells` is for an Ethernet port that is not a trunk";
        Invalid::unless(self.count == Count::Bytes || is_plain, "count", cause)?;
        let cause = "`look_inside` is for frames, and the port is ATM";
        Invalid::unless(self.look_inside.is_empty() || self.atm.is_none(), "look_inside", cause)?;
        self.validate_sharing()?;
        GroupTree::of(self)?;
        within("max_frame", self.max_frame, MIN_FRAME, limits::FRAME)?;
        within("allowance", self.allowance, Duration(0), limits::TIME)?;
        within("catch_up", self.catch_up, Duration(0), limits::TIME)?;
        within("buffer", self.buffer, 1, limits::BUFFER)?;
        self.atm.as_ref().map_or(Ok(()), |atm| atm.validate(self))?;
        self.scheduler.validate().map_err(|cause| Invalid::new("scheduler", cause))
    }
}

impl ConnectionConfig {
    /// Whether the connection asks for a promise.
    pub fn is_guaranteed(&self) -> bool {
        let by_category = self.service.is_some_and(|service| service.category.is_guaranteed());
        self.traffic.is_some() || self.hrr.is_some() || by_category
    }

    fn validate(&self, from: &PortConfig, to: &PortConfig) -> Result<(), Invalid> {
        let is_list = !self.other_matches.is_empty();
        let cause = "a circuit has one `match`, not a list";
        Invalid::unless(!is_list || from.atm.is_none(), "match", cause)?;
        for (index, matches) in self.all_matches().enumerate() {
            matches.validate(from).map_err(|invalid| {
                if is_list { invalid.under(index) } else { invalid }.under("match")
            })?;
        }
        if let Some(traffic) = &self.traffic {
            traffic.validate().map_err(|cause| Invalid::new("traffic", cause))?;
        }
        within("delay", self.delay, Duration(1), limits::TIME)?;
        within("upstream_jitter", self.upstream_jitter, Duration(0), limits::TIME)?;
        self.level.0.iter().try_for_each(|&level| within("level", level, 1, limits::LEVELS))?;
        within("max_frame", self.max_frame, MIN_FRAME, limits::FRAME)?;
        within("buffer", self.buffer, 1, limits::BUFFER)?;
        for (key, given) in [
            ("delay", self.delay.is_some()),
            ("level", !self.level.0.is_empty()),
            ("jitter_control", self.jitter_control != JitterControl::Rate),
        ] {
            let cause = format_args!("`{key}` needs `traffic`: best effort is promised nothing");
            Invalid::unless(!given || self.is_guaranteed(), key, cause)?;
        }
        let not_atm = format_args!("`rewrite` is for cells, and port `{}` is not ATM", to.name);
        Invalid::unless(self.rewrite.is_none() || to.atm.is_some(), "rewrite", not_atm)?;
        let Some(share) = self.hrr else { return Ok(()) };
        let SchedulerConfig::Hrr { levels, .. } = &to.scheduler else {
            let cause =
                format!("`hrr` does not suit port `{}`, of type {}", to.name, to.scheduler.kind());
            return Err(Invalid::new("hrr", cause));
        };
        within("level", share.level, 1, levels.len())
            .and_then(|()| within("slots", share.slots, 1, u32::MAX))
            .map_err(|invalid| invalid.under("hrr"))
    }
}

impl Match {
    pub(crate) fn validate(&self, from: &PortConfig) -> Result<(), Invalid> {
        let of_cells = Self { vpi: self.vpi, vci: self.vci, ..Self::default() };
        let (suits, rule) = match from.atm {
            Some(_) => (*self == of_cells, "is ATM, where only `vpi` and `vci` match"),
            None => (of_cells == Self::default(), "is not ATM, so `vpi` and `vci` cannot match"),
        };
        Invalid::unless(suits, "vpi", format_args!("port `{}` {rule}", from.name))?;
        within("vlan", self.vlan, 0, 4095)?;
        within("inner_vlan", self.inner_vlan, 0, 4095)?;
        within("pcp", self.pcp, 0, 7)?;
        within("dscp", self.dscp, 0, 63)?;
        if let (Some(source), Some(destination)) = (self.src_ip, self.dst_ip) {
            let same = source.address.is_ipv4() == destination.address.is_ipv4();
            Invalid::unless(same, "dst_ip", "one address is IPv4 and the other is IPv6")?;
        }
        let has_ports = self.protocol.is_none_or(|number| PROTOCOLS_WITH_PORTS.contains(&number));
        Invalid::unless(
            has_ports || !self.needs_ports(),
            "protocol",
            "this protocol has no ports",
        )?;
        let cause = match self.ethertype {
            Some(..0x0600) => "an ethertype is at least 0x0600; smaller values are lengths",
            Some(0x8100 | 0x88a8) => {
                "`ethertype` is the type after the tags; match a tag by `vlan`"
            }
            Some(IPV4 | IPV6) if self.ip_version().is_some_and(|ip| Some(ip) != self.ethertype) => {
                "the ethertype is not that of the addresses"
            }
            None | Some(IPV4 | IPV6) => return Ok(()),
            Some(_) if self.needs_ip() => "frames of this ethertype have no IP fields to match",
            Some(_) => return Ok(()),
        };
        Err(Invalid::new("ethertype", cause))
    }
}
