//! The status page. It has no script, and all that comes from users is escaped.

use crate::runtime::Status;
use crate::runtime::status::ConnectionStatus;
use crate::table::Table;
use crate::views;

const STYLE: &str = include_str!("page.css");

pub fn render(status: &Status, health: &Result<(), String>) -> String {
    let levels = || status.ports.iter().flat_map(|port| &port.levels);
    let late: u64 = levels().map(|level| level.late).sum();
    let held: u64 = levels().map(|level| level.held).sum();
    let stalls: u64 = status.workers.iter().map(|worker| worker.stalls).sum();
    let broken: usize = status.ports.iter().map(|port| port.link.broken_promises).sum();
    let (class, verdict) = match (health, late) {
        (Err(cause), _) => ("bad", format!("Unhealthy: {cause}")),
        (Ok(()), _) if broken > 0 => (
            "bad",
            format!(
                "Promises that a link is too slow for: {broken}. Packets later than promised: {late}"
            ),
        ),
        (Ok(()), 0) if held > 0 => (
            "held",
            format!(
                "No packet has left later than promised. Packets held for exceeding their contract: {held}"
            ),
        ),
        (Ok(()), 0) => ("good", "No packet has left later than promised".into()),
        (Ok(()), _) => {
            ("bad", format!("Packets later than promised: {late}. Stalls of the host: {stalls}"))
        }
    };
    let meters: Vec<String> = status.connections.iter().map(meter).collect();
    let warning = |text: &String| format!("<p class=\"held\">{}</p>\n", escape(text));
    let sections = [
        views::warnings(status).iter().map(warning).collect(),
        section("Connections", &views::connections(status), &meters),
        views::unlisted(status).map(|note| format!("<p>{}</p>", escape(&note))).unwrap_or_default(),
        section("Groups", &views::groups(&status.groups), &[]),
        section("Ports", &views::ports(status), &[]),
        section("Drops", &views::drops(status), &[]),
        section("Explicit rates", &views::rates(status), &[]),
        section("Class shares", &views::shares(status), &[]),
        section("Workers", &views::workers(status), &[]),
    ];
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"refresh\" content=\"5\">\n\
         <title>Ratewire</title><style>{STYLE}</style></head><body>\n\
         <h1>Ratewire</h1><p>{} <a href=\"metrics\">Metrics</a></p>\n\
         <p class=\"{class}\">{}</p>\n{}</body></html>\n",
        escape(&views::summary(status)),
        escape(&verdict),
        sections.concat()
    )
}

/// The longest delay, on a scale that ends at the promise.
fn meter(connection: &ConnectionStatus) -> String {
    let Some(bound) = connection.delay_bound_s else { return String::new() };
    let share = connection.delay.max_s / bound;
    let (class, cause) = match connection {
        ConnectionStatus { promise_broken: true, .. } => {
            ("bad", ", which the link is too slow for")
        }
        ConnectionStatus { late: 1.., .. } => ("bad", ""),
        ConnectionStatus { held: 1.., .. } if share > 1.0 => ("held", ", while over its contract"),
        _ if share > 1.0 => ("held", ""),
        _ => ("good", ""),
    };
    format!(
        "<meter value=\"{share:.3}\" low=\"0.8\" high=\"0.999\" optimum=\"0\"></meter> \
         <span class=\"{class}\">{:.0}% of the promise{cause}</span>",
        100.0 * share
    )
}

/// `last_column` is markup, one item a row. A table without rows is left out.
fn section(title: &str, table: &Table, last_column: &[String]) -> String {
    let [headings, rows @ ..] = table.rows() else { return String::new() };
    if rows.is_empty() {
        return String::new();
    }
    let cells = |tag: &str, row: &[String]| -> String {
        row.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect()
    };
    let mut html = format!("<h2>{title}</h2><div><table>\n<tr>{}</tr>\n", cells("th", headings));
    for (index, row) in rows.iter().enumerate() {
        let last = last_column.get(index).map(|markup| format!("<td>{markup}</td>"));
        html += &format!("<tr>{}{}</tr>\n", cells("td", row), last.unwrap_or_default());
    }
    html + "</table></div>\n"
}

/// For text between tags. No attribute holds anything from users.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
