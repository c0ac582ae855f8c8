//! A switch file's groups, as `check` shows them.

use crate::runtime::status::GroupStatus;
use crate::table::Table;
use crate::views;
use ratewire_config::Size;
use ratewire_control::Switch;
use serde::Serialize;
use std::collections::HashMap;

#[derive(Serialize)]
pub(super) struct GroupReport {
    name: String,
    port: String,
    parent: Option<String>,
    assured_bps: Option<u64>,
    ceiling_bps: Option<u64>,
    guaranteed_bps: u64,
    /// In any time, the group sends at most this beyond its ceiling.
    burst_bytes: Option<u64>,
    /// With those of the groups in it.
    connections: usize,
    #[serde(skip)]
    depth: usize,
}

pub(super) fn reports(switch: &Switch) -> Vec<GroupReport> {
    let mut counts = HashMap::<_, usize>::new();
    switch.legs().for_each(|leg| *counts.entry((leg.port, leg.grant.group())).or_default() += 1);
    let groups: Vec<_> = switch.groups().collect();
    let report = |&(port, group): &(_, &ratewire_control::Group)| {
        let connections = counts.get(&(port, group.id)).copied().unwrap_or(0);
        *counts.entry((port, group.parent)).or_default() += connections;
        let status = GroupStatus::of(switch, port, group, Default::default());
        GroupReport {
            depth: group.depth,
            name: status.name,
            port: status.port,
            parent: status.parent,
            assured_bps: status.assured_bps,
            ceiling_bps: status.ceiling_bps,
            guaranteed_bps: status.reserved_bps,
            burst_bytes: switch.burst_of(port, group).map(Size::bytes),
            connections,
        }
    };
    // Children are counted before their parents.
    let mut reports: Vec<_> = groups.iter().rev().map(report).collect();
    reports.reverse();
    reports
}

/// At most `most` rows, for which the deepest groups give way first.
pub(super) fn table(groups: &[GroupReport], most: usize) -> String {
    let down_to = |depth: usize| groups.iter().filter(move |group| group.depth <= depth);
    let deepest = groups.iter().map(|group| group.depth).max().unwrap_or(1);
    let depth = (1..=deepest).rfind(|&depth| down_to(depth).count() <= most).unwrap_or(1);
    let mut table =
        Table::new(&["GROUP", "PORT", "ASSURED", "CEILING", "BURST", "GUARANTEED", "CONNECTIONS"]);
    for group in down_to(depth).take(most) {
        table.row([
            views::indented(&group.name, group.depth),
            group.port.clone(),
            views::rate_if_any(group.assured_bps),
            views::rate_if_any(group.ceiling_bps),
            group.burst_bytes.map_or("-".into(), |bytes| Size(bytes).to_string()),
            views::rate(group.guaranteed_bps as f64),
            group.connections.to_string(),
        ]);
    }
    match groups.len() + 1 - table.rows().len() {
        0 => table.if_any(),
        more => format!("{}and {more} more groups; --all lists them\n", table.if_any()),
    }
}
