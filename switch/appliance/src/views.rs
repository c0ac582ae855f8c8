//! A snapshot as tables, the same in `show`, `top` and the status page.

use crate::runtime::Status;
use crate::runtime::status::{ConnectionStatus, Gauge, GroupStatus, NextHop, is_slowed};
use crate::table::Table;
use ratewire_config::{Duration, QueueKind, Rate};

const NONE: &str = "-";

pub fn time(seconds: f64) -> String {
    format!("{:.2}", Duration((seconds * 1e9).round() as u64))
}

pub fn time_if_any(seconds: Option<f64>) -> String {
    seconds.map_or(NONE.into(), time)
}

pub fn rate(bits_per_second: f64) -> String {
    format!("{:.2}", Rate(bits_per_second.round() as u64))
}

pub fn contract(connection: &ConnectionStatus) -> String {
    let plan = || plan(connection.assured_bps, connection.ceiling_bps);
    connection.rate_bps.map(|bps| rate(bps as f64)).or_else(plan).unwrap_or("best effort".into())
}

/// None unless it has an assured rate or a ceiling.
pub(crate) fn plan(assured: Option<u64>, ceiling: Option<u64>) -> Option<String> {
    match [assured, ceiling].map(|bps| bps.map(|bps| rate(bps as f64))) {
        [Some(assured), Some(ceiling)] => Some(format!("{assured} to {ceiling}")),
        [Some(assured), None] => Some(format!("from {assured}")),
        [None, ceiling] => ceiling.map(|ceiling| format!("up to {ceiling}")),
    }
}

pub(crate) fn rate_if_any(bits_per_second: Option<u64>) -> String {
    bits_per_second.map_or(NONE.into(), |bps| rate(bps as f64))
}

/// A group's name, set in below its parent's.
pub(crate) fn indented(name: &str, depth: usize) -> String {
    format!("{}{name}", "\u{b7} ".repeat(depth.saturating_sub(1)))
}

pub(crate) fn hidden_ip(port: &str, frames: u64) -> String {
    format!(
        "Port {port} has received {frames} frames with IP inside PPPoE or MPLS, which its IP matches \
         did not see. Give it `look_inside: [pppoe, mpls]`."
    )
}

/// The delay bound, unless the link is too slow for it.
pub(crate) fn promise(connection: &ConnectionStatus) -> String {
    if connection.promise_broken { "BROKEN".into() } else { time_if_any(connection.delay_bound_s) }
}

pub fn link(is_up: bool) -> String {
    if is_up { "up" } else { "DOWN" }.into()
}

pub fn summary(status: &Status) -> String {
    let Status { version, dpdk, buffers, .. } = status;
    let up = status.uptime_s as u64;
    format!(
        "Version {version} on {dpdk}, up {}:{:02}:{:02}, {} hugepages, {} of {} buffers free.",
        up / 3600,
        up / 60 % 60,
        up % 60,
        if status.hugepages { "with" } else { "without" },
        buffers.free,
        buffers.total,
    )
}

/// What is amiss outside the switch, a sentence each: in its links, its neighbours and its file.
pub(crate) fn warnings(status: &Status) -> Vec<String> {
    let mut warnings = Vec::new();
    for port in &status.ports {
        let (name, link) = (&port.name, &port.link);
        warnings.extend(link.dead.iter().map(|cause| format!("Port {name} is dead: {cause}.")));
        if is_slowed(port.rate_bps, link.paced_bps) || link.broken_promises > 0 {
            let [speed, own] =
                [link.speed_bps.unwrap_or(0), port.rate_bps].map(|it| rate(it as f64));
            warnings.push(format!(
                "Port {name} has a rate of {own}, but a link of {speed}. Promises that no longer hold: {}.",
                link.broken_promises
            ));
        }
        warnings.extend((port.hidden_ip > 0).then(|| hidden_ip(name, port.hidden_ip)));
        if let Some(NextHop { ip, mac: None }) = &port.next_hop {
            warnings.push(format!("Port {name} has no answer to ARP from its next hop, {ip}."));
        }
    }
    let refusal = status.reloads.last_refusal.as_ref().and_then(|cause| cause.lines().next());
    warnings.extend(
        refusal
            .map(|cause| format!("The switch file was refused, and nothing has changed: {cause}")),
    );
    warnings
}

/// The summary, with the warnings below it.
pub(crate) fn heading(status: &Status) -> String {
    [vec![summary(status)], warnings(status)].concat().join("\n")
}

/// Says so if the snapshot has only the connections and groups that the metrics have.
pub fn unlisted(status: &Status) -> Option<String> {
    let count = status.connection_count.saturating_sub(status.connections.len());
    let groups = status.group_count.saturating_sub(status.groups.len());
    let sentences = [(count, "connections"), (groups, "groups")].into_iter().filter(|it| it.0 > 0);
    let sentences = sentences
        .map(|(count, what)| format!("{count} more {what} are in `ratewire show {what}`."));
    sentences.reduce(|all, next| format!("{all} {next}"))
}

pub fn ports(status: &Status) -> Table {
    let mut table = Table::new(&[
        "PORT",
        "DEVICE",
        "LINK",
        "SCHEDULER",
        "RATE",
        "RESERVED",
        "RECEIVED",
        "SENT",
        "QUEUED",
        "DROPPED",
    ]);
    for port in &status.ports {
        let counts = [
            port.frames.received,
            port.frames.sent,
            port.frames.queued + port.cells.queued,
            port.frames.dropped() + port.cells.dropped(),
        ];
        let texts = [
            port.name.clone(),
            port.device.clone(),
            link(port.link_up),
            port.scheduler.clone(),
            rate(port.rate_bps as f64),
            rate(port.reserved_bps as f64),
        ];
        table.row(texts.into_iter().chain(counts.map(|count| count.to_string())));
    }
    table
}

pub fn drops(status: &Status) -> Table {
    let mut table = Table::new(&["PORT", "DROPPED", "UNIT", "REASON"]);
    for port in &status.ports {
        let device = port.device_counters;
        let missed = [("missed by the device", device.rx_missed + device.rx_no_buffer)];
        let faulty = [("device error", device.rx_errors + device.tx_errors)];
        let mut row = |unit: &str, reason: &str, count: u64| {
            if count > 0 {
                table.row([port.name.clone(), count.to_string(), unit.into(), reason.into()]);
            }
        };
        for (unit, account) in [("frames", &port.frames), ("cells", &port.cells)] {
            account.drops.iter().for_each(|(reason, &count)| row(unit, reason, count));
        }
        missed.into_iter().chain(faulty).for_each(|(reason, count)| row("frames", reason, count));
    }
    table
}

pub fn connections(status: &Status) -> Table {
    let mut table = Table::new(&[
        "CONNECTION",
        "FROM",
        "TO",
        "RATE",
        "LEVEL",
        "PROMISE",
        "LONGEST",
        "P99",
        "SENT",
        "LATE",
        "HELD",
        "DROPPED",
        "MARKED",
        "GROUP",
    ]);
    for connection in &status.connections {
        table.row([
            connection.name.clone(),
            connection.from.clone(),
            connection.to.clone(),
            contract(connection),
            connection.level.map_or(NONE.into(), |level| level.to_string()),
            promise(connection),
            time_if_any((connection.sent > 0).then_some(connection.delay.max_s)),
            time_if_any(connection.delay.p99_s),
            connection.sent.to_string(),
            connection.late.to_string(),
            connection.held.to_string(),
            connection.dropped.to_string(),
            marks(&connection.queue, connection.marked.to_string()),
            connection.group.clone().unwrap_or_default(),
        ]);
    }
    table.without_empty(&["MARKED", "GROUP"])
}

/// Only flow queues mark, so any other queue's cell stays empty.
pub(crate) fn marks(queue: &str, figure: String) -> String {
    if queue == QueueKind::FqCodel.name() { figure } else { String::new() }
}

pub(crate) fn groups(groups: &[GroupStatus]) -> Table {
    let mut table = Table::new(&[
        "GROUP", "PORT", "ASSURED", "CEILING", "RESERVED", "SENT", "DROPPED", "MARKED",
    ]);
    for group in groups {
        let rates =
            [group.assured_bps, group.ceiling_bps, Some(group.reserved_bps)].map(rate_if_any);
        let counts = [group.sent, group.dropped, group.marked].map(|count| count.to_string());
        let names = [indented(&group.name, group.depth), group.port.clone()];
        table.row(names.into_iter().chain(rates).chain(counts));
    }
    table
}

pub fn workers(status: &Status) -> Table {
    let mut table = Table::new(&["WORKER", "CORE", "BUSY", "STALLS", "STALLED", "LONGEST"]);
    for (index, worker) in status.workers.iter().enumerate() {
        table.row([
            index.to_string(),
            worker.core.to_string(),
            format!("{:.0}%", 100.0 * worker.busy_ratio),
            worker.stalls.to_string(),
            time(worker.stalled_s),
            time(worker.longest_stall_s),
        ]);
    }
    table
}

/// The others are about explicit rates.
pub fn is_share(gauge: &Gauge) -> bool {
    !gauge.name.starts_with("abr_")
}

pub fn rates(status: &Status) -> Table {
    gauges(status.gauges.iter().filter(|gauge| !is_share(gauge)))
}

pub fn shares(status: &Status) -> Table {
    gauges(status.gauges.iter().filter(|gauge| is_share(gauge)))
}

fn gauges<'a>(gauges: impl Iterator<Item = &'a Gauge>) -> Table {
    let mut table = Table::new(&["PORT", "OF", "WHAT", "VALUE"]);
    for gauge in gauges {
        let (name, value) = match gauge.name.strip_suffix("_bits_per_second") {
            Some(name) => (name, rate(gauge.value)),
            None => (gauge.name.as_str(), format!("{}", (gauge.value * 1e3).round() / 1e3)),
        };
        let others = gauge.labels.iter().filter(|(label, _)| *label != "port");
        let of: Vec<&str> = others.map(|(_, value)| value.as_str()).collect();
        table.row([
            gauge.labels.get("port").map_or(NONE, String::as_str).into(),
            if of.is_empty() { NONE.into() } else { of.join(" ") },
            name.replace('_', " "),
            value,
        ]);
    }
    table
}
