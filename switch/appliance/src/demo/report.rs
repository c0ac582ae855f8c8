//! What the demo measured.

use crate::runtime::status::ConnectionStatus;
use crate::runtime::{FinalAccount, Status};
use crate::table::Table;
use serde::Serialize;
use std::collections::BTreeMap;
use std::fmt::{self, Display};

#[derive(Serialize)]
pub struct Report {
    pub duration_s: f64,
    pub connections: Vec<Row>,
    /// Why the connection that asked last was refused.
    pub refusal: Option<String>,
    pub stalls: u64,
    pub longest_stall_s: f64,
    pub account: FinalAccount,
}

#[derive(Serialize)]
pub struct Row {
    offered_bps: f64,
    measured_bps: f64,
    #[serde(flatten)]
    status: ConnectionStatus,
}

impl Report {
    /// Nothing was sent until `before`.
    pub(super) fn new(
        before: &Status,
        after: &Status,
        offered_bytes: &BTreeMap<String, u64>,
        refusal: Option<String>,
    ) -> Self {
        let duration_s = after.uptime_s - before.uptime_s;
        let rate = |bytes: u64| bytes as f64 * 8.0 / duration_s;
        let row = |status: &ConnectionStatus| Row {
            offered_bps: rate(offered_bytes.get(&status.name).copied().unwrap_or(0)),
            measured_bps: rate(status.sent_bytes),
            status: status.clone(),
        };
        Self {
            duration_s,
            connections: after.connections.iter().map(row).collect(),
            refusal,
            stalls: after.workers.iter().map(|worker| worker.stalls).sum(),
            longest_stall_s: after
                .workers
                .iter()
                .map(|worker| worker.longest_stall_s)
                .fold(0.0, f64::max),
            account: FinalAccount::default(),
        }
    }
}

impl Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scaled = |value: Option<f64>, scale: f64| {
            value.map_or("-".into(), |value| format!("{:.2}", value * scale))
        };
        let mut table = Table::new(&["", "rate, Mbit/s", "", "", "delay, ms", "", "", "", "", ""]);
        let headings = [
            "connection",
            "offered",
            "promised",
            "measured",
            "promised",
            "99%",
            "longest",
            "late",
            "held",
            "dropped",
        ];
        table.row(headings.map(String::from));
        for (index, Row { offered_bps, measured_bps, status }) in
            self.connections.iter().enumerate()
        {
            if index > 0 && index % super::scenario::flows().len() == 0 {
                table.row([]);
            }
            let rates =
                [Some(*offered_bps), status.rate_bps.map(|rate| rate as f64), Some(*measured_bps)];
            let delays = [status.delay_bound_s, status.delay.p99_s, Some(status.delay.max_s)];
            let [late, held] = [status.late, status.held]
                .map(|count| status.delay_bound_s.map_or("-".into(), |_| count.to_string()));
            let figures = rates
                .map(|rate| scaled(rate, 1e-6))
                .into_iter()
                .chain(delays.map(|delay| scaled(delay, 1e3)));
            table.row([status.name.clone()].into_iter().chain(figures).chain([
                late,
                held,
                status.dropped.to_string(),
            ]));
        }
        writeln!(out, "{table}")?;
        if self.connections.iter().any(|row| row.status.held > 0) {
            writeln!(
                out,
                "Held packets came faster than their contract, and waited in the shaper.\n"
            )?;
        }
        if let Some(refusal) = &self.refusal {
            writeln!(
                out,
                "One more connection asked for 15 Mbit/s on the RCSP port:\n  {refusal}\n"
            )?;
        }
        writeln!(
            out,
            "Times that the host stalled the worker beyond its allowance: {} (the longest stall was {:.2} ms).",
            self.stalls,
            self.longest_stall_s * 1e3
        )?;
        if self.connections.iter().any(|row| row.status.late > 0) {
            writeln!(
                out,
                "Stalls make packets late. `ratewire doctor` recommends an allowance for this machine."
            )?;
        }
        write!(out, "\n{}", self.account)
    }
}
