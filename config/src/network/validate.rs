//! The checks on a network as a whole. Ports and connections are checked as in a switch file, once
//! the network has been turned into switches.

use super::{
    ATM_HOST_PORT, ChangeConfig, Control, Direction, FlowConfig, HOST_PORT, LinkConfig, MAX_FLOWS,
    MAX_HOPS, MAX_LINKS, MAX_SAMPLES, Network, SourceConfig,
};
use crate::traffic::in_range;
use crate::validate::{self, within};
use crate::{Duration, Invalid, JitterControl, Rate, SchedulerKind, Size, limits};
use std::collections::{HashMap, HashSet};

type Checked = Result<(), Invalid>;
type Links<'a> = HashMap<&'a str, &'a LinkConfig>;

impl Network {
    /// The checks that loading makes, for a network that code has built or changed.
    pub fn validate(&self) -> Checked {
        within("duration", self.duration, Duration::micros(1), limits::TIME)?;
        let finest = Duration(self.duration.0.div_ceil(MAX_SAMPLES));
        within("sample", self.sample_interval(), finest, self.duration)?;
        count("links", self.links.len(), MAX_LINKS)?;
        let copies = self.flows.iter().map(|flow| flow.copies.unwrap_or(1).max(1));
        count("flows", copies.fold(0, usize::saturating_add), MAX_FLOWS)?;
        let hops = self.flows.iter().map(|flow| flow.copies.unwrap_or(1) * flow.route.len());
        let cause = format_args!("all routes together have more than {MAX_HOPS} links");
        Invalid::unless(hops.sum::<usize>() <= MAX_HOPS, "flows", cause)?;

        let mut links = Links::new();
        for (index, link) in self.links.iter().enumerate() {
            let is_new = links.insert(&link.name, link).is_none();
            Invalid::unless(is_new, "name", "another link has this name")
                .and_then(|()| check_link(link))
                .map_err(|fault| fault.under(format!("links.{index}")).about("link", &link.name))?;
        }
        let mut flows = HashMap::new();
        let mut media = HashMap::new();
        for (index, flow) in self.flows.iter().enumerate() {
            check_flow(flow)
                .and_then(|()| check_route(flow, &links, &mut media))
                .and_then(|()| {
                    let is_new =
                        flow.names().into_iter().all(|name| flows.insert(name, flow).is_none());
                    Invalid::unless(is_new, "name", "another flow has this name")
                })
                .map_err(|fault| fault.under(format!("flows.{index}")).about("flow", &flow.name))?;
        }
        for (index, change) in self.changes.iter().enumerate() {
            self.check_change(change, &links, &flows)
                .map_err(|fault| fault.under(format!("changes.{index}")))?;
        }
        self.check_feedback()?;
        self.check_switches()
    }

    fn check_change(
        &self,
        change: &ChangeConfig,
        links: &Links,
        flows: &HashMap<String, &FlowConfig>,
    ) -> Checked {
        match (change.link.is_empty(), &change.switch, &change.flow) {
            (false, None, None) => check_link_change(change, links, flows),
            (true, Some(switch), None) => {
                let ends =
                    self.links.iter().flat_map(|link| [link.from.as_str(), link.to.as_str()]);
                if !ends.clone().any(|end| end == switch) {
                    return Err(unknown("switch", "switch", switch, ends));
                }
                check_keys(change, "switch", &["stall"])?;
                within("stall", change.stall, Duration(1), limits::TIME)
            }
            (true, None, Some(name)) => {
                let Some(flow) = self.flows.iter().find(|flow| flow.name == *name) else {
                    let known = self.flows.iter().map(|flow| flow.name.as_str());
                    return Err(unknown("flow", "flow", name, known));
                };
                check_keys(change, "flow", &["traffic", "delay", "buffer", "load"])?;
                let cause = "`load` is for a flow without `control`";
                Invalid::unless(change.load.is_none() || flow.control.is_none(), "load", cause)?;
                within("load", change.load, Rate(1), limits::RATE)
            }
            _ => Err(Invalid::new("at", "a change names one `link`, `switch` or `flow`")),
        }
    }

    fn check_switches(&self) -> Checked {
        let ends = self.links.iter().flat_map(|link| [link.from.as_str(), link.to.as_str()]);
        let mut unlisted: HashSet<&str> = ends.clone().collect();
        for (index, switch) in self.switches.iter().enumerate() {
            let path = format!("switches.{index}.name");
            if !ends.clone().any(|end| end == switch.name) {
                return Err(unknown(&path, "switch", &switch.name, ends));
            }
            let cause = format!("switch `{}` is listed twice", switch.name);
            Invalid::unless(unlisted.remove(switch.name.as_str()), &path, cause)?;
        }
        Ok(())
    }
}

fn count(key: &str, count: usize, most: usize) -> Checked {
    in_range(&format!("the number of {key}"), count, 1, most)
        .map_err(|cause| Invalid::new(key, cause))
}

fn unknown<'a>(
    path: &str,
    what: &str,
    name: &str,
    known: impl Iterator<Item = &'a str>,
) -> Invalid {
    let mut known: Vec<_> = known.collect();
    known.sort_unstable();
    known.dedup();
    Invalid::new(path, crate::keyword::unknown(name, what, &known))
}

fn check_name(key: &str, name: &str) -> Checked {
    validate::name(name).map_err(|fault| Invalid::new(key, fault.cause))?;
    // Room is left for the suffixes of copies and of reverse connections.
    let most = limits::NAME_CHARS - 16;
    let cause = format_args!("the name is over the limit of {most} characters");
    Invalid::unless(name.chars().nth(most).is_none(), key, cause)
}

fn check_link(link: &LinkConfig) -> Checked {
    check_name("name", &link.name)?;
    check_name("from", &link.from)?;
    check_name("to", &link.to)?;
    link.atm.iter().try_for_each(|atm| atm.refuse_address())?;
    let is_free = ![HOST_PORT, ATM_HOST_PORT].contains(&link.name.as_str());
    Invalid::unless(is_free, "name", "the name is taken by each switch's port to its hosts")?;
    Invalid::unless(link.from != link.to, "to", "a link must join two different switches")?;
    within("rate", link.rate, Rate::kbit(1), limits::RATE)?;
    within("delay", link.delay, Duration(0), limits::TIME)?;
    let guaranteed = Rate(link.guarantees.values().map(|rate| rate.0).fold(0, u64::saturating_add));
    let cause =
        format!("the guarantees add up to {guaranteed}, more than the link's {}", link.rate);
    Invalid::unless(guaranteed <= link.rate, "guarantees", cause)
}

fn check_flow(flow: &FlowConfig) -> Checked {
    check_name("name", &flow.name)?;
    within("copies", flow.copies.unwrap_or(1), 1, MAX_FLOWS)?;
    let one_source = flow.load.is_none() || flow.source.is_none();
    Invalid::unless(one_source, "load", "give `load` or `source`, not both")?;
    let key = if flow.load.is_some() { "load" } else { "source" };
    flow.offered().validate().map_err(|cause| Invalid::new(key, cause))?;
    within("start", flow.start, Duration(0), limits::TIME)?;
    let is_ordered = flow.stop.is_none_or(|stop| stop > flow.start);
    Invalid::unless(is_ordered, "stop", "`stop` must be later than `start`")?;
    if let Some(size) = flow.size {
        Invalid::unless(!flow.is_atm(), "size", "an ATM flow sends cells, and takes no `size`")?;
        within("size", size, Size(60), limits::FRAME)?;
    }
    let is_capture = matches!(flow.source, Some(SourceConfig::Capture { .. }));
    Invalid::unless(!is_capture || flow.size.is_none(), "size", "a capture has its own sizes")?;
    let cause = "a capture holds Ethernet frames, so the flow cannot be ATM";
    Invalid::unless(!is_capture || !flow.is_atm(), "source", cause)?;
    let is_one = flow.matches.is_none() || flow.copies.is_none();
    Invalid::unless(is_one, "match", "copies cannot share one `match`")?;
    let has_class = flow.class.is_none() || flow.control == Some(Control::Shares);
    Invalid::unless(has_class, "class", "`class` needs `control: shares`")?;
    let is_reliable = flow.control.is_some_and(|it| !it.is_abr() && it != Control::Shares);
    let cause = "`retransmission` needs `control: packet_pair` or one of its three rivals";
    Invalid::unless(is_reliable || flow.retransmission.is_none(), "retransmission", cause)?;
    if let Some(control) = flow.control {
        let cause = format!("`{control}` sets the flow's rate, so it cannot have a contract too");
        Invalid::unless(flow.traffic.is_none() && flow.hrr.is_none(), "traffic", cause)?;
        let cause = format!("`{control}` flows send Ethernet frames, not cells");
        Invalid::unless(control.is_abr() || !flow.atm, "atm", cause)?;
    }
    for (key, given) in [
        ("delay", flow.delay.is_some()),
        ("jitter", flow.jitter.is_some()),
        ("jitter_control", flow.jitter_control != JitterControl::default()),
    ] {
        let cause = format!("`{key}` needs a contract; add `traffic`");
        Invalid::unless(!given || flow.traffic.is_some() || flow.hrr.is_some(), key, cause)?;
    }
    Ok(())
}

/// `media` holds the first flow over each link, which settles whether the link carries cells.
fn check_route<'a>(
    flow: &'a FlowConfig,
    links: &Links,
    media: &mut HashMap<&'a str, &'a FlowConfig>,
) -> Checked {
    Invalid::unless(!flow.route.is_empty(), "route", "the route needs at least one link")?;
    let mut before: Option<&LinkConfig> = None;
    let mut visited = HashSet::new();
    for (index, name) in flow.route.iter().enumerate() {
        let path = format!("route.{index}");
        let fault = |cause: String| Err(Invalid::new(&path, cause));
        let Some(&link) = links.get(name.as_str()) else {
            return Err(unknown(&path, "link", name, links.keys().copied()));
        };
        if let Some(before) = before.replace(link).filter(|before| before.to != link.from) {
            return fault(format!(
                "`{}` ends at `{}`, but `{name}` starts at `{}`",
                before.name, before.to, link.from
            ));
        }
        visited.insert(&link.from);
        if visited.contains(&link.to) {
            return fault(format!("the route comes back to `{}`", link.to));
        }
        if link.atm.is_some() && !flow.is_atm() {
            return fault(format!("`{name}` carries cells; give the flow `atm: true`"));
        }
        let first = *media.entry(name).or_insert(flow);
        if first.is_atm() != flow.is_atm() {
            return fault(format!(
                "`{name}` cannot carry both this flow and `{}`, as only one of them is ATM",
                first.name
            ));
        }
        if let Some(size) = flow.size.filter(|&size| size > link.port().max_frame) {
            return fault(format!("frames of {size} are longer than the `max_frame` of `{name}`"));
        }
        let is_rcsp = link.scheduler.kind() == SchedulerKind::Rcsp;
        if flow.jitter_control == JitterControl::Delay && !is_rcsp {
            return fault(format!("`jitter_control: delay` needs an rcsp scheduler on `{name}`"));
        }
        if link.trunk == Some(false) && link.needs_trunk_for(flow) {
            return fault(format!(
                "the flow needs the trunk header, but `{name}` has `trunk: false`"
            ));
        }
    }
    let crossed = || flow.route.iter().filter_map(|name| links.get(name.as_str()));
    if let Some(name) = flow.group.as_ref().filter(|name| !crossed().any(|it| it.has_group(name))) {
        let known = crossed().flat_map(|link| &link.groups).map(|group| group.name.as_str());
        return Err(unknown("group", "group of the route's links", name, known));
    }
    Ok(())
}

/// The change must give some of the keys that its subject `takes`, and no other.
fn check_keys(change: &ChangeConfig, subject: &str, takes: &[&str]) -> Checked {
    let keys = [
        ("rate", change.rate.is_some()),
        ("delay", change.delay.is_some()),
        ("loss", change.loss.is_some()),
        ("control_loss", change.control_loss.is_some()),
        ("drop", change.drop.is_some()),
        ("stall", change.stall.is_some()),
        ("traffic", change.traffic.is_some()),
        ("buffer", change.buffer.is_some()),
        ("load", change.load.is_some()),
        ("direction", subject != "link" && change.direction != Direction::default()),
    ];
    let given: Vec<&str> =
        keys.iter().filter(|(_, is_given)| *is_given).map(|(key, _)| *key).collect();
    let mut choice = takes.iter().map(|key| format!("`{key}`")).collect::<Vec<_>>().join(", ");
    if let Some(last) = choice.rfind(", ") {
        choice.replace_range(last..last + 2, " or ");
    }
    if let Some(key) = given.iter().find(|key| !takes.contains(key)) {
        return Err(Invalid::new(
            *key,
            format!("a {subject} has no `{key}` to change; give {choice}"),
        ));
    }
    Invalid::unless(!given.is_empty(), "at", format!("nothing changes; give {choice}"))
}

fn check_link_change(
    change: &ChangeConfig,
    links: &Links,
    flows: &HashMap<String, &FlowConfig>,
) -> Checked {
    if !links.contains_key(change.link.as_str()) {
        return Err(unknown("link", "link", &change.link, links.keys().copied()));
    }
    check_keys(change, "link", &["rate", "delay", "loss", "control_loss", "drop"])?;
    let ChangeConfig { rate, delay, drop, .. } = change;
    within("rate", *rate, Rate::kbit(1), limits::RATE)?;
    within("delay", *delay, Duration(0), limits::TIME)?;
    let Some(drop) = drop else { return Ok(()) };
    let Some(flow) = flows.get(&drop.flow) else {
        return Err(unknown("drop.flow", "flow", &drop.flow, flows.keys().map(String::as_str)));
    };
    let cause = format!("flow `{}` does not cross `{}`", drop.flow, change.link);
    Invalid::unless(flow.route.contains(&change.link), "drop.flow", cause)?;
    Invalid::unless(drop.packet > 0, "drop.packet", "packets are counted from 1")
}
