//! The generator on a cable between its ports `a` and `b`, under a virtual clock.

use super::*;
use ratewire_config::network::SourceConfig;
use ratewire_config::yaml::Source;
use ratewire_pipelines::time::SECOND;
use ratewire_pipelines::wire::rm::cell_rate;
use std::collections::BTreeMap;

const ETHERNET: &str = "ports: [{name: a}, {name: b}]";
const PSEUDOWIRE: &str = "ports:
- {name: a, atm: {pseudowire: {in_label: 20, out_label: 21, max_cells: 4, max_hold: 1 ms}}}
- {name: b, atm: {pseudowire: {in_label: 21, out_label: 20, max_cells: 1}}}";
const DATAGRAMS: &str = "ports:
- {name: a, atm: {udp: {local: '127.0.0.1:1', remote: '127.0.0.1:2'}}}
- {name: b, atm: {udp: {local: '127.0.0.1:2', remote: '127.0.0.1:1'}}}";
/// A frame each millisecond.
const VOICE: &str = "name: v, from: a, to: b, size: 101 B, load: 1 Mbit/s";

struct Frame {
    now: Time,
    bytes: Vec<u8>,
    /// Its number, if it is a counted frame of an Ethernet flow.
    sequence: Option<u32>,
}

/// `cable` gives the delay of each copy that arrives. The generator is frozen during `freeze`.
fn run_with(
    text: &str,
    freeze: std::ops::Range<Time>,
    mut cable: impl FnMut(&mut Frame) -> Vec<u64>,
) -> (End, Report) {
    let load = Load::from_source(&Source::new(&format!("version: 1\n{text}"), "test")).unwrap();
    let pattern = |source| match source {
        SourceConfig::Constant { rate } => Pattern::Constant { rate: rate.bps() },
        _ => Pattern::UNLIMITED,
    };
    let patterns: Vec<_> = load.flows.iter().map(|flow| pattern(flow.offered())).collect();
    let mut generator = Generator::new(0, &load, &patterns, 1);
    let mut travelling: BTreeMap<(Time, u64), (usize, Vec<u8>)> = BTreeMap::new();
    let (mut now, mut order) = (0, 0);
    loop {
        while let Some(entry) = travelling.first_entry().filter(|entry| entry.key().0 <= now) {
            let (port, bytes) = entry.remove();
            generator.receive(now, port, &bytes);
        }
        if let Some(end) = generator.advance(now) {
            return (end, generator.report());
        }
        for port in 0..2 {
            generator.transmit(now, port, 32, |bytes| {
                let stamp = Run::new(1).read(now, bytes).filter(|stamp| !stamp.is_probe);
                let sequence = stamp.map(|stamp| stamp.sequence);
                let mut frame = Frame { now, bytes: bytes.to_vec(), sequence };
                for delay in cable(&mut frame) {
                    order += 1;
                    travelling.insert((now + delay, order), (1 - port, frame.bytes.clone()));
                }
            });
        }
        let arrival = travelling.keys().next().map_or(Time::MAX, |key| key.0);
        now = generator.next_wake(now).min(arrival).max(now + 1);
        now = if freeze.contains(&now) { freeze.end } else { now };
    }
}

fn run(text: &str, cable: impl FnMut(&mut Frame) -> Vec<u64>) -> (End, Report) {
    run_with(text, 0..0, cable)
}

fn voice(count: u64) -> String {
    format!("{ETHERNET}\nflows: [{{{VOICE}, count: {count}}}]")
}

fn sink(report: &Report, flow: usize) -> SinkReport {
    report.flows[flow].sink.clone().unwrap()
}

#[test]
fn a_clean_path_gives_the_exact_count_rate_and_delay() {
    let text = format!("duration: 1 s\n{ETHERNET}\nflows: [{{{VOICE}}}]");
    let (end, report) = run(&text, |_| vec![250_000]);
    let (flow, sink) = (&report.flows[0], sink(&report, 0));
    assert_eq!((end, flow.sent, flow.probes, sink.lost), (End::Drained, 1000, 1, 0));
    assert_eq!(
        (flow.offered_bps, flow.offered_pps, sink.received_bps),
        (1_000_000, 1000, 1_000_000)
    );
    assert_eq!(sink.delay_s.map(|delays| (delays.p50, delays.max)), Some((250e-6, 250e-6)));
}

#[test]
fn loss_reordering_and_doubling_are_told_apart() {
    let (end, report) = run(&voice(200), |frame| match frame.sequence {
        Some(0 | 50 | 199) => vec![],
        Some(20) => vec![5 * MILLISECOND],
        Some(30) => vec![1, 7 * MILLISECOND],
        Some(100..110) => vec![900_000],
        _ => vec![1_000],
    });
    let sink = sink(&report, 0);
    assert_eq!((end, sink.lost, sink.reordered, sink.duplicated), (End::Drained, 3, 1, 1));
    let delays = sink.delay_s.unwrap();
    assert!((1e-6..1.01e-6).contains(&delays.p50) && (900e-6..909e-6).contains(&delays.p99));
    assert_eq!(delays.max, 5e-3);
}

#[test]
fn a_link_that_comes_up_late_and_a_path_that_stalls_at_the_end_lose_nothing() {
    let mut free = 0;
    let (end, report) = run(&voice(472), |frame| {
        let stall = if frame.sequence == Some(471) { 20 * SECOND } else { 0 };
        free = free.max(frame.now + 300 * MILLISECOND + stall);
        if frame.now < 15 * SECOND { vec![] } else { vec![free - frame.now] }
    });
    assert_eq!((end, sink(&report, 0).received), (End::Drained, 472));
}

#[test]
fn a_dead_path_is_reported_before_the_run_and_after_it() {
    let (end, report) = run(&voice(10), |_| vec![]);
    assert_eq!((end, report.flows[0].sent), (End::NotProven, 0));
    let mut alive = true;
    let (end, report) = run(&voice(10), |frame| {
        alive &= frame.sequence != Some(6);
        if alive { vec![1] } else { vec![] }
    });
    assert_eq!((end, report.drained, sink(&report, 0).lost), (End::NotDrained, false, 4));
}

#[test]
fn a_stall_of_the_generator_is_reported_and_not_made_up_in_a_burst() {
    let mut sent_at = BTreeMap::<Time, u32>::new();
    let (_, report) = run_with(&voice(1000), 500 * MILLISECOND..SECOND, |frame| {
        *sent_at.entry(frame.now).or_default() += 1;
        vec![1]
    });
    assert_eq!(sent_at.values().max(), Some(&2));
    assert_eq!((report.ports[0].stalls, report.ports[0].slipped_s), (1, 0.499));
    assert_eq!((report.flows[0].sent, report.flows[0].offered_pps), (1000, 666));
}

#[test]
fn greedy_flows_take_turns_and_leave_a_timed_flow_its_times() {
    let flows = format!("[{{{VOICE}}}, {{name: g, from: a, copies: 2, size: 60 B}}]");
    let (_, report) = run(&format!("duration: 2 us\n{ETHERNET}\nflows: {flows}"), |_| vec![1]);
    let sent: Vec<_> = report.flows.iter().map(|flow| flow.sent).collect();
    assert_eq!(sent, [1, 32_000, 31_999]);
    assert_eq!(report.ports[1].strays, 63_999);
}

#[test]
fn cells_fill_frames_and_the_last_is_not_held_for_ever() {
    let flow = "name: c, from: a, to: b, headers: {vpi: 1, vci: 40}, load: 4240 kbit/s, count: 10";
    let mut lengths = Vec::new();
    let (_, report) = run(&format!("{PSEUDOWIRE}\nflows: [{{{flow}}}]"), |frame| {
        lengths.push(frame.bytes.len());
        vec![1]
    });
    assert_eq!(lengths, [1, 4, 4, 2].map(|cells| 22 + 52 * cells));
    let sink = sink(&report, 0);
    assert_eq!((sink.received, sink.arrived_as.as_deref()), (10, Some("1/40")));
}

#[test]
fn an_abr_source_takes_the_rate_that_its_own_sink_returns() {
    let flow = "name: c, from: a, to: b, headers: {vpi: 1, vci: 40}, abr: {pcr: 10 Mbit/s}";
    let (_, report) = run(&format!("duration: 1 s\n{DATAGRAMS}\nflows: [{{{flow}}}]"), |frame| {
        let mut cell = Cell::from_line(&frame.bytes).unwrap();
        if let Some(rm) = Rm::read(&cell).filter(|rm| rm.backward) {
            Rm { explicit_rate: cell_rate(424 * 2048), ..rm }.write(&mut cell);
            frame.bytes = cell.to_line().into();
        }
        vec![1_000]
    });
    // One cell in 32 is an RM cell.
    assert_eq!((report.flows[0].allowed_bps, report.flows[0].sent), (Some(424 * 2048), 2048 - 64));
    assert_eq!(sink(&report, 0).lost, 0);
}
