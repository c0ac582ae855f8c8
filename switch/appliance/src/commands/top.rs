//! `ratewire top`

use crate::control_socket::client::Socket;
use crate::control_socket::protocol::{Listed, Request};
use crate::failure::Failure;
use crate::runtime::Status;
use crate::runtime::status::{ConnectionStatus, GroupStatus, PortStatus};
use crate::screen::Screen;
use crate::table::{Table, print};
use crate::views;
use ratewire_config::Duration;
use std::collections::HashMap;

/// The busiest groups are shown, and leave the rest of a screen to connections.
const GROUPS_SHOWN: usize = 8;

#[derive(clap::Args)]
pub struct Args {
    /// The time over which rates are taken
    #[arg(long, default_value = "1s")]
    interval: Duration,
    /// Print this many reports, one below the other, and end
    #[arg(long, short)]
    count: Option<u64>,
    #[command(flatten)]
    socket: Socket,
}

pub fn run(args: Args) -> Result<(), Failure> {
    if !(Duration::millis(50)..=Duration::secs(3600)).contains(&args.interval) {
        return Err(Failure::bad_input("--interval is from 50 ms to 3600 s"));
    }
    let snapshot = || args.socket.ask::<Status>(&Request::Status(Listed::Watched));
    let mut before = snapshot()?;
    let screen = if args.count.is_none() { Screen::take()? } else { None };
    if let Some(screen) = &screen {
        screen.draw(&format!("{}\n", views::summary(&before)))?;
    }
    // Nobody could read the reports in a file or a pipe as they come, so there it is one.
    let unending = if screen.is_some() { u64::MAX } else { 1 };
    for _ in 0..args.count.unwrap_or(unending) {
        match &screen {
            Some(screen) if screen.quits_within(args.interval.into()) => break,
            Some(_) => {}
            None => std::thread::sleep(args.interval.into()),
        }
        let now = snapshot()?;
        let report = report(&before, &now);
        match &screen {
            Some(screen) => screen.draw(&report)?,
            None => print(report + "\n")?,
        }
        before = now;
    }
    Ok(())
}

fn report(before: &Status, now: &Status) -> String {
    let seconds = now.uptime_s - before.uptime_s;
    // A counter that fell belongs to a new connection of the same name, or to a new switch.
    let per_second = |old: u64, new: u64| match seconds > 0.0 {
        true => new.checked_sub(old).unwrap_or(new) as f64 / seconds,
        false => 0.0,
    };

    let mut ports = Table::new(&["PORT", "LINK", "IN", "OUT", "USED", "IN/S", "OUT/S", "DROPS/S"]);
    for port in &now.ports {
        let old = before.port(&port.name).unwrap_or(port);
        let of = |count: fn(&PortStatus) -> u64| per_second(count(old), count(port));
        let out = 8.0 * of(|it| it.tx_bytes);
        let usable = if port.link.paced_bps > 0 { port.link.paced_bps } else { port.rate_bps };
        ports.row([
            port.name.clone(),
            views::link(port.link_up),
            views::rate(8.0 * of(|it| it.rx_bytes)),
            views::rate(out),
            format!("{:.0}%", 100.0 * out / usable as f64),
            format!("{:.0}", of(|it| it.frames.received)),
            format!("{:.0}", of(|it| it.frames.sent)),
            format!("{:.0}", of(|it| it.frames.dropped() + it.cells.dropped())),
        ]);
    }

    let earlier: HashMap<_, _> = before.connections.iter().map(|it| (&it.name, it)).collect();
    let (new, mut rows) = (ConnectionStatus::default(), Vec::new());
    for connection in &now.connections {
        let old = earlier.get(&connection.name).copied().unwrap_or(&new);
        let of = |count: fn(&ConnectionStatus) -> u64| per_second(count(old), count(connection));
        let rate = 8.0 * of(|it| it.sent_bytes);
        let cells = [
            connection.name.clone(),
            views::rate(rate),
            views::contract(connection),
            views::promise(connection),
            views::time(connection.delay.max_s),
            connection.queued.to_string(),
            format!("{:.0}", of(|it| it.late)),
            format!("{:.0}", of(|it| it.held)),
            format!("{:.0}", of(|it| it.dropped)),
            views::marks(&connection.queue, format!("{:.0}", of(|it| it.marked))),
        ];
        rows.push((rate, cells));
    }
    rows.sort_by(|one, other| other.0.total_cmp(&one.0));
    let mut connections = Table::new(&[
        "CONNECTION",
        "NOW",
        "CONTRACT",
        "PROMISE",
        "LONGEST",
        "QUEUED",
        "LATE/S",
        "HELD/S",
        "DROPS/S",
        "MARKS/S",
    ]);
    rows.into_iter().for_each(|(_, cells)| connections.row(cells));
    let connections = connections.without_empty(&["MARKS/S"]);
    let groups = groups(before, now, per_second).if_any();

    let unlisted = views::unlisted(now).map(|note| note + "\n").unwrap_or_default();
    format!(
        "{}\n\n{}\n{ports}{groups}\n{connections}{unlisted}",
        views::heading(now),
        views::workers(now)
    )
}

fn groups(before: &Status, now: &Status, per_second: impl Fn(u64, u64) -> f64) -> Table {
    let earlier: HashMap<_, _> =
        before.groups.iter().map(|it| ((&it.port, &it.name), it)).collect();
    let (new, mut rows) = (GroupStatus::default(), Vec::new());
    for group in &now.groups {
        let old = earlier.get(&(&group.port, &group.name)).copied().unwrap_or(&new);
        let of = |count: fn(&GroupStatus) -> u64| per_second(count(old), count(group));
        let rate = 8.0 * of(|it| it.sent_bytes);
        let cells = [
            group.name.clone(),
            group.port.clone(),
            views::rate(rate),
            views::rate_if_any(group.ceiling_bps),
            group.ceiling_bps.map_or("-".into(), |it| format!("{:.0}%", 100.0 * rate / it as f64)),
            format!("{:.0}", of(|it| it.dropped)),
            format!("{:.0}", of(|it| it.marked)),
        ];
        rows.push((rate, cells));
    }
    rows.sort_by(|one, other| other.0.total_cmp(&one.0));
    let mut table = Table::new(&["GROUP", "PORT", "NOW", "CEILING", "USED", "DROPS/S", "MARKS/S"]);
    rows.into_iter().take(GROUPS_SHOWN).for_each(|(_, cells)| table.row(cells));
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    fn status(uptime_s: f64, tx_bytes: u64, connections: &[(&str, u64)]) -> Status {
        let port =
            PortStatus { name: "wan".into(), rate_bps: 10_000_000, tx_bytes, ..Default::default() };
        let connection = |&(name, sent_bytes): &(&str, u64)| ConnectionStatus {
            name: name.into(),
            sent_bytes,
            ..Default::default()
        };
        let connections = connections.iter().map(connection).collect();
        Status { uptime_s, ports: vec![port], connections, ..Default::default() }
    }

    #[test]
    fn rates_are_differences_and_the_busiest_connection_comes_first() {
        let before = status(10.0, 1_000_000, &[("voice", 500), ("remade", 9_000_000)]);
        let now = status(12.0, 2_000_000, &[("voice", 16_500), ("remade", 250), ("new", 750_000)]);
        let report = report(&before, &now);
        let lines: Vec<String> =
            report.lines().map(|it| it.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
        assert_eq!(lines[5], "wan DOWN 0 bit/s 4 Mbit/s 40% 0 0 0");
        for (line, start) in
            lines[8..].iter().zip(["new 3 Mbit/s", "voice 64 kbit/s", "remade 1 kbit/s"])
        {
            assert!(line.starts_with(start), "{report}");
        }
        assert_eq!(lines.len(), 11);
    }
}
