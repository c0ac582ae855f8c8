//! The verdicts on a switch file.

use super::groups::{self, GroupReport};
use crate::failure::Failure;
use crate::runtime::MemoryNeed;
use crate::table::{Table, print, print_json};
use crate::views;
use ratewire_config::yaml::Source;
use ratewire_config::{Config, ConnectionConfig, Duration, PortConfig, QueueKind, Rate, Size};
use ratewire_control::{Leg, Promise, Refusal, Switch, Test};
use ratewire_pipelines::plan::PortId;
use serde::Serialize;
use std::borrow::Cow;
use std::collections::HashMap;

/// A table with more rows than the first figure shows only as many as the second, unless all are asked for.
const ROWS: [usize; 2] = [100, 20];

/// One direction of a connection, and what became of it.
struct Verdict<'a> {
    direction: Cow<'a, ConnectionConfig>,
    leg: Option<&'a Leg>,
    worst_case: Option<Duration>,
    refusal: Option<&'a Refusal>,
    group: Option<&'a str>,
    burst: Option<Size>,
}

#[derive(Serialize)]
struct Report<'a> {
    admitted: bool,
    /// What `run` will take without hugepages.
    memory_bytes: u64,
    /// What it takes from hugepages, if there are that many.
    hugepage_bytes: u64,
    ports: Vec<PortReport<'a>>,
    groups: Vec<GroupReport>,
    connections: Vec<ConnectionReport<'a>>,
}

#[derive(Serialize)]
struct PortReport<'a> {
    name: &'a str,
    scheduler: &'static str,
    rate_bps: u64,
    guaranteed_bps: u64,
    margin_s: f64,
    reserved_buffer: u64,
    max_frame_bytes: u64,
}

#[derive(Serialize)]
struct ConnectionReport<'a> {
    name: &'a str,
    from: &'a str,
    to: &'a str,
    admitted: bool,
    reason: Option<String>,
    delay_bound_s: Option<f64>,
    worst_case_s: Option<f64>,
    rate_bps: Option<u64>,
    level: Option<usize>,
    slots: Option<u64>,
    buffer: Option<u32>,
    failed_test: Option<Test>,
    largest_rate_bps: Option<u64>,
    largest_burst_bytes: Option<u64>,
    smallest_delay_s: Option<f64>,
    failed_group: Option<&'a str>,
    group: Option<&'a str>,
    assured_bps: Option<u64>,
    ceiling_bps: Option<u64>,
    ceiling_burst_bytes: Option<u64>,
    queue: Option<&'static str>,
}

pub(super) fn run(source: &Source, json: bool, lists_all: bool) -> Result<(), Failure> {
    let config = Config::from_source(source).map_err(Failure::bad_input)?;
    let (switch, refusals) =
        Switch::admit(&config).map_err(|invalid| Failure::bad_input(source.locate(&invalid)))?;
    let verdicts = verdicts(&config, &switch, &refusals);
    let ports = (0..).map(PortId).zip(&switch.config().ports);
    let groups = groups::reports(&switch);
    let (_, memory) = MemoryNeed::of(&mut switch.clone());
    if json {
        print_json(&Report {
            admitted: refusals.is_empty(),
            memory_bytes: memory.total,
            hugepage_bytes: memory.pool,
            ports: ports.map(|(id, port)| port_report(&switch, id, port)).collect(),
            groups,
            connections: verdicts.iter().map(Verdict::report).collect(),
        })?;
    } else {
        let mut of_ports =
            Table::new(&["PORT", "SCHEDULER", "RATE", "GUARANTEED", "RESERVED BUFFER"]);
        ports.for_each(|(id, port)| of_ports.row(port_row(&switch, id, port)));
        let shown = |rows: usize| if lists_all || rows <= ROWS[0] { rows } else { ROWS[1] };
        let of_groups = groups::table(&groups, shown(groups.len()));
        let of_connections = table(&verdicts, shown(verdicts.len()));
        let reasons = refusals.iter().take(shown(refusals.len()));
        let reasons: String = reasons.map(|refusal| format!("\n{refusal}.\n")).collect();
        let notes = super::notes::of(&config, &switch);
        let [total, pool, beside_pool] =
            [memory.total, memory.pool, memory.beside_pool].map(|bytes| bytes.div_ceil(1 << 20));
        let memory = format!(
            "`run` wants about {total} MiB of memory, or {beside_pool} MiB and {pool} MiB of hugepages."
        );
        print(format_args!("{of_ports}{of_groups}\n{of_connections}\n{memory}\n{notes}{reasons}"))?;
    }
    match refusals.len() {
        0 => Ok(()),
        refused => Err(Failure::failed(format!(
            "admission refuses {refused} of {} connections",
            config.connections.len()
        ))),
    }
}

/// Where not all are shown, refusals come first and promises next.
fn table(verdicts: &[Verdict], shown: usize) -> String {
    let kind = |it: &Verdict| match (it.leg, it.promise()) {
        (None, _) => 0,
        (Some(_), Some(_)) => 1,
        (Some(_), None) => 2,
    };
    let mut sorted: Vec<&Verdict> = verdicts.iter().collect();
    if shown < sorted.len() {
        sorted.sort_by_key(|verdict| kind(verdict));
    }
    let (mut table, mut others) = (Table::new(&Verdict::HEADINGS), [0; 3]);
    sorted[..shown].iter().for_each(|verdict| table.row(verdict.row()));
    sorted[shown..].iter().for_each(|verdict| others[kind(verdict)] += 1);
    let table = table.without_empty(&["GROUP", "QUEUE"]);
    match (sorted.len() - shown, others) {
        (0, _) => table.to_string(),
        (more, [refused, guaranteed, best_effort]) => format!(
            "{table}and {more} more connections ({refused} refused, {guaranteed} guaranteed, \
             {best_effort} best effort); --all lists them\n"
        ),
    }
}

fn verdicts<'a>(
    config: &'a Config,
    switch: &'a Switch,
    refusals: &'a [Refusal],
) -> Vec<Verdict<'a>> {
    let refusals: HashMap<&str, &Refusal> =
        refusals.iter().map(|refusal| (refusal.connection.as_str(), refusal)).collect();
    let mut verdicts = Vec::with_capacity(config.connections.len());
    for connection in &config.connections {
        let refusal = refusals.get(connection.name.as_str()).copied();
        for (index, direction) in connection.directions().enumerate() {
            let leg = switch.legs_of(&connection.name).get(index);
            verdicts.push(Verdict {
                direction,
                leg,
                worst_case: leg.and_then(|leg| switch.worst_case(leg)),
                refusal,
                group: leg.and_then(|leg| switch.group_of(leg)).map(|group| &*group.name),
                burst: leg.and_then(|leg| switch.plan_burst(leg)),
            });
        }
    }
    verdicts
}

fn port_report<'a>(switch: &Switch, id: PortId, port: &'a PortConfig) -> PortReport<'a> {
    PortReport {
        name: &port.name,
        scheduler: port.scheduler.kind().name(),
        rate_bps: port.rate.0,
        guaranteed_bps: switch.guaranteed_rate(id).0,
        margin_s: switch.margin(id).as_secs_f64(),
        reserved_buffer: switch.reserved_buffers(id),
        max_frame_bytes: port.max_frame.0,
    }
}

fn port_row(switch: &Switch, id: PortId, port: &PortConfig) -> [String; 5] {
    let guaranteed = switch.guaranteed_rate(id);
    [
        port.name.clone(),
        port.scheduler.kind().to_string(),
        port.rate.to_string(),
        format!("{guaranteed:.3} ({:.1}%)", 100.0 * guaranteed.0 as f64 / port.rate.0 as f64),
        format!(
            "{} {}",
            switch.reserved_buffers(id),
            if port.atm.is_some() { "cells" } else { "frames" }
        ),
    ]
}

impl Verdict<'_> {
    const HEADINGS: [&'static str; 11] = [
        "CONNECTION",
        "FROM",
        "TO",
        "GROUP",
        "QUEUE",
        "VERDICT",
        "RATE",
        "LEVEL",
        "PROMISE",
        "WORST CASE",
        "BUFFER",
    ];

    fn promise(&self) -> Option<&Promise> {
        self.leg?.promise()
    }

    fn report(&self) -> ConnectionReport<'_> {
        let advice = self.refusal.map(|refusal| refusal.advice).unwrap_or_default();
        ConnectionReport {
            name: &self.direction.name,
            from: &self.direction.from,
            to: &self.direction.to,
            admitted: self.leg.is_some(),
            reason: self.refusal.map(Refusal::reason),
            delay_bound_s: self.promise().map(|promise| promise.delay.as_secs_f64()),
            worst_case_s: self.worst_case.map(Duration::as_secs_f64),
            rate_bps: self.promise().map(|promise| promise.rate.0),
            level: self.promise().map(|promise| promise.level),
            slots: self.promise().and_then(|promise| promise.slots),
            buffer: self.leg.map(|leg| leg.grant.buffer),
            failed_test: self.refusal.map(|refusal| refusal.shortfall.test()),
            largest_rate_bps: advice.largest_rate.map(Rate::bps),
            largest_burst_bytes: advice.largest_burst.map(|burst| burst.0),
            smallest_delay_s: advice.smallest_delay.map(Duration::as_secs_f64),
            failed_group: self.refusal.and_then(|refusal| refusal.group.as_deref()),
            group: self.group,
            assured_bps: self.leg.and_then(|leg| leg.grant.assured()).map(Rate::bps),
            ceiling_bps: self.leg.and_then(|leg| leg.grant.ceiling()).map(Rate::bps),
            ceiling_burst_bytes: self.burst.map(Size::bytes),
            queue: self.leg.map(|leg| leg.grant.queue().name()),
        }
    }

    fn row(&self) -> Vec<String> {
        let ConnectionConfig { name, from, to, .. } = &*self.direction;
        let ConnectionReport { assured_bps, ceiling_bps, queue, .. } = self.report();
        let queue = queue.filter(|&name| name != QueueKind::Fifo.name());
        let cells = [Some(&**name), Some(from), Some(to), self.group, queue];
        let mut row = Vec::from(cells.map(|cell| cell.unwrap_or_default().to_owned()));
        match (self.leg, self.promise(), self.worst_case) {
            (Some(leg), Some(promise), Some(worst_case)) => row.extend([
                "admitted".into(),
                format!("{:.3}", promise.rate),
                match promise.slots {
                    None => promise.level.to_string(),
                    Some(1) => format!("{}, 1 slot", promise.level),
                    Some(slots) => format!("{}, {slots} slots", promise.level),
                },
                format!("{:.3}", promise.delay),
                format!("{worst_case:.3}"),
                leg.grant.buffer.to_string(),
            ]),
            (Some(_), ..) => {
                row.push("best effort".into());
                row.extend(views::plan(assured_bps, ceiling_bps));
            }
            (None, ..) => row.push("REFUSED".into()),
        }
        row
    }
}
