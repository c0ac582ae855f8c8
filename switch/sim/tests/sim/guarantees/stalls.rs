//! A stall makes packets late for a known time, and the switch says whose fault a delay is.

use super::rig::{self, Rig, bucket, connection};
use ratewire_config::{Config, ConnectionConfig, Rate};
use ratewire_pipelines::schedule::QueueStatistics;
use ratewire_pipelines::time::{MICROSECOND as US, MILLISECOND as MS, SECOND, Time};

/// Such a frame counts 1,000 B, and takes 1 ms on the [`line`].
const FRAME: u64 = 976;
const FLOOD: usize = 9;

/// Each connection may send a frame every 4 ms. Best effort has the rest.
fn line(connections: usize) -> Config {
    let mut config = rig::frames(
        "rate: 8 Mbit/s, max_frame: 976 B, allowance: 0 s, scheduler: {type: rcsp, levels: [5 ms]}",
    );
    let guaranteed =
        (0..connections).map(|flow| connection(&config, flow, bucket(Rate::mbit(2), 1_000)));
    config.connections = guaranteed.chain([connection(&config, FLOOD, None)]).collect();
    config
}

/// For a second the flood fills the line, and `sends` names the flows that send at each millisecond. The switch
/// stalls from 100.5 to 300.5 ms.
fn through_a_stall(config: &Config, sends: impl Fn(u64) -> Vec<usize>) -> Rig {
    let mut rig = Rig::new(config);
    for millisecond in 0..1_000 {
        sends(millisecond)
            .into_iter()
            .chain([FLOOD])
            .for_each(|flow| rig.send(millisecond * MS, flow, FRAME));
        if millisecond == 100 {
            rig.run_before(100_500 * US);
            rig.switch.stall(100_500 * US, 200 * MS);
        }
    }
    rig.drain();
    rig
}

fn counted(rig: &Rig, flow: usize) -> QueueStatistics {
    rig.switch.statistics(&rig.switch.switch().legs_of(&format!("c{flow}"))[0])
}

fn delays(rig: &Rig, flow: usize) -> Vec<Time> {
    rig.flow(flow).seen.iter().map(|seen| seen.end - seen.arrived).collect()
}

#[test]
fn a_source_at_its_full_rate_loses_nothing_and_catches_up_at_the_lines_rate() {
    // Without stamps, all that the stall left in the device may have come at its start.
    for (device, longest) in [(None, 197_500 * US), (Some("0000:00:01.0"), 250 * MS)] {
        let mut config = line(1);
        config.ports[0].device = device.map(String::from);
        let rig = through_a_stall(&config, |at| Vec::from_iter((at % 4 == 0).then_some(0)));
        assert!(rig.flow(0).is_complete());
        // The frame of 104 ms leaves at 301.5 ms, and each later one gains 3 ms.
        let expected: Vec<Time> = (0..66).map(|place| 197_500 * US - place * 3 * MS).collect();
        assert_eq!(delays(&rig, 0)[26..92], expected);
        assert!(delays(&rig, 0)[92..].iter().all(|&delay| delay <= 2 * MS));
        let QueueStatistics { late, held, dropped, max_delay, .. } = counted(&rig, 0);
        assert_eq!((late, held, dropped, max_delay), (65, 0, 0, longest));
    }
}

#[test]
fn recovery_breaks_no_promise_of_a_connection_that_has_no_backlog() {
    let sends = |at| {
        if at % 4 != 0 {
            vec![]
        } else if at > 300 {
            vec![0, 1, 2]
        } else {
            vec![0, 1]
        }
    };
    let rig = through_a_stall(&line(3), sends);
    assert!((0..3).all(|flow| rig.flow(flow).is_complete()));
    assert!(counted(&rig, 0).late > 50 && counted(&rig, 1).late > 50);
    assert!(rig.flow(2).longest_delay().0 <= 4 * MS && counted(&rig, 2).late == 0);
}

#[test]
fn a_flood_gets_no_more_than_its_contract_over_the_whole_time() {
    let rig = through_a_stall(&line(1), |_| vec![0]);
    let seen = &rig.flow(0).seen;
    assert!((0..).zip(seen).all(|(before, seen)| seen.start >= before * 4 * MS));
    // That is a frame every 4 ms for the second, and 100 ms more from the shaper.
    assert_eq!(seen.len(), 275);
}

#[test]
fn a_policed_circuit_loses_no_cell_to_a_stall_and_its_late_count_is_the_wires() {
    let mut config = rig::cells("rate: 10 Mbit/s, scheduler: {type: rcsp, levels: [30 ms]}");
    let circuit = "{name: c0, from: in, to: out, match: {vpi: 0, vci: 32}, delay: 30 ms,
        service: {category: cbr, pcr: 5000 cells/s, cdvt: 10 ms}}";
    config.connections = ConnectionConfig::parse(circuit, "test").unwrap();
    let mut rig = Rig::new(&config);
    for at in (0..2 * SECOND).step_by(200 * US as usize) {
        if at == SECOND {
            rig.run_before(at);
            rig.switch.stall(at, 300 * MS);
        }
        rig.send(at, 0, 0);
    }
    rig.drain();
    assert!(rig.flow(0).is_complete());
    // A cell takes 42.4 us, so each gains 157.6 us, and the first 1,714 take over 30 ms.
    let late: Vec<_> = (0..).zip(delays(&rig, 0)).filter(|&(_, delay)| delay > 30 * MS).collect();
    assert_eq!((late[0].0, late.len(), late[late.len() - 1].0), (5_000, 1_714, 6_713));
    assert_eq!((counted(&rig, 0).late, counted(&rig, 0).held), (1_714, 0));
}

#[test]
fn the_wait_in_the_shaper_is_delay_but_the_sources_fault() {
    let mut rig = Rig::new(&line(1));
    (0..1_000).for_each(|count| rig.send(count * 2 * MS, 0, FRAME));
    rig.drain();
    // The shaper holds a frame for at most 100 ms, and the line takes one more.
    assert_eq!(rig.flow(0).longest_delay().0, 101 * MS);
    let QueueStatistics { sent, late, held, dropped, max_delay, .. } = counted(&rig, 0);
    assert_eq!((sent, late, held, dropped, max_delay), (525, 0, 524, 475, 101 * MS));
}
