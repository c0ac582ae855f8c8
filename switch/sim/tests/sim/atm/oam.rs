use super::*;
use ratewire_pipelines::atm::plan::AtmAction;
use ratewire_pipelines::plan::{Action, Change};
use ratewire_pipelines::time::{MILLISECOND, SECOND};
use ratewire_pipelines::wire::oam::{Defect, END_OF_FLOW, Location, Loopback, Oam};

const HERE: Location = *b"here\0\0\0\0\0\0\0\0\0\0\0\0";
const AIS: Oam = Oam::Ais(Defect([7; 17]));
const F5: Header = Header::new(1, 32).with_pti(5);
const ENDED_F5: Header = Header::new(1, 33).with_pti(5);

/// Channel 1/32 and path 2 go through, and channel 1/33 ends here.
fn rig(oam: &str) -> Rig {
    Rig::new(
        &[&format!(
            "name: in, rate: 42.4 Mbit/s, atm: {{pseudowire: {{in_label: 16, out_label: 16, max_cells: 1}}, oam: {{{oam}}}}}"
        )],
        &[
            "name: channel, from: in, to: udp, match: {vpi: 1, vci: 32}",
            "name: path, from: in, to: udp, match: {vpi: 2}",
            "name: end, from: in, to: lan, match: {vpi: 1, vci: 33}, aal5: {}",
        ],
    )
}

fn loopback(request: bool, location: Location, header: Header) -> Cell {
    Oam::Loopback(Loopback { request, tag: 77, location, source: [3; 16] }).cell(header)
}

/// When each cell left, in milliseconds, its header, and its function.
fn alarms(rig: &Rig, port: &str) -> Vec<(Time, Header, u8)> {
    let seen = |(end, cell): (Time, Cell)| (end / MILLISECOND, cell.header, cell.payload[0]);
    rig.timed_cells(port).into_iter().map(seen).collect()
}

#[test]
fn a_loopback_is_answered_where_its_flow_ends_or_at_its_location_and_else_passed_on() {
    let (segment, elsewhere) = (F5.with_pti(4), [9; 16]);
    for (settings, header, location, answered, passed) in [
        ("", F5, END_OF_FLOW, false, true),
        ("", segment, END_OF_FLOW, false, true),
        ("", ENDED_F5, END_OF_FLOW, true, false),
        ("", ENDED_F5, elsewhere, false, false),
        ("", Header::new(1, 4), END_OF_FLOW, true, false),
        ("", Header::new(2, 4), END_OF_FLOW, false, true),
        ("location: here", F5, HERE, true, false),
        ("location: here", F5, elsewhere, false, true),
        ("location: here", Header::new(2, 4), HERE, true, false),
        ("location: here", Header::new(2, 32).with_pti(5), HERE, false, true),
        ("segment_end: true", segment, END_OF_FLOW, true, false),
        ("segment_end: true", F5, END_OF_FLOW, false, true),
        ("segment_end: true", Header::new(2, 3), END_OF_FLOW, true, false),
    ] {
        let mut rig = rig(settings);
        rig.cell(0, "in", loopback(true, location, header));
        rig.finish();
        let only_if = |holds: bool, request| {
            Vec::from_iter(holds.then(|| loopback(request, location, header)))
        };
        assert_eq!(rig.cells("in"), only_if(answered, false), "{settings} {header:?}");
        assert_eq!(rig.cells("udp"), only_if(passed, true), "{settings} {header:?}");
    }
}

#[test]
fn a_failed_input_alarms_every_circuit_once_a_second_until_it_is_back() {
    let mut rig = rig("");
    for (now, is_up) in [(SECOND, false), (2_500 * MILLISECOND, true)] {
        rig.run_until(now);
        rig.switch
            .apply(now, Change { port: rig.id("in"), action: Action::Atm(AtmAction::Link(is_up)) });
    }
    rig.run_until(10 * SECOND);
    rig.finish();
    let expected =
        [1_000, 2_000].map(|at| [(at, F5, 0x10), (at, Header::new(2, 4), 0x10)]).concat();
    assert_eq!(alarms(&rig, "udp"), expected);
    assert_eq!(alarms(&rig, "in"), [1_000, 2_000].map(|at| (at, ENDED_F5, 0x11)));
    assert_eq!(rig.switch.next_wake(), None);
}

#[test]
fn silence_counts_as_failure_where_the_port_is_told_so() {
    let mut rig = rig("silence: 3.5 s");
    [SECOND, 6 * SECOND].into_iter().for_each(|now| rig.cell(now, "in", numbered(0, 0, 0)));
    rig.run_until(9 * SECOND);
    assert_eq!(alarms(&rig, "in"), [4_500, 5_500].map(|at| (at, ENDED_F5, 0x11)));
}

#[test]
fn an_alarm_passes_a_switch_and_comes_back_from_an_endpoint_with_its_defect() {
    let mut rig = rig("");
    [F5, ENDED_F5].into_iter().for_each(|header| rig.cell(0, "in", AIS.cell(header)));
    rig.finish();
    assert_eq!(rig.cells("udp"), [AIS.cell(F5)]);
    assert_eq!(rig.cells("in"), [Oam::Rdi(Defect([7; 17])).cell(ENDED_F5)]);
}

#[test]
fn a_path_alarm_becomes_channel_alarms_where_the_path_ends() {
    let mut rig = rig("");
    rig.cell(0, "in", AIS.cell(Header::new(1, 4)));
    rig.run_until(SECOND);
    assert_eq!(rig.cells("udp"), [AIS.cell(F5)]);
    assert_eq!(alarms(&rig, "in"), [(0, Header::new(1, 4), 0x11), (0, ENDED_F5, 0x11)]);
}

#[test]
fn a_flood_of_oam_cells_gets_few_answers_and_leaves_other_circuits_theirs() {
    let mut rig = rig("location: here");
    let mut damaged = AIS.cell(ENDED_F5);
    damaged.payload[5] ^= 1;
    for cell in [loopback(true, END_OF_FLOW, ENDED_F5), AIS.cell(Header::new(1, 4)), damaged] {
        (0..1_000).for_each(|_| rig.cell(0, "in", cell));
    }
    rig.cell(0, "in", loopback(true, HERE, F5));
    rig.finish();
    let events = rig.events("in");
    assert_eq!((events.loopbacks_answered, events.rdi_sent, events.ais_sent), (17, 2, 1));
    assert_eq!(rig.drops(), [("oam_crc", 1_000), ("oam_flood", 984)]);
}
