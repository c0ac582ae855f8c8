use super::*;
use ratewire_pipelines::packet::Pool;
use ratewire_pipelines::time::{MICROSECOND, MILLISECOND};
use ratewire_pipelines::wire::pseudowire::Frame;

#[test]
fn a_channel_gets_its_new_header_and_keeps_type_priority_and_payload() {
    let mut rig = Rig::new(
        &[],
        &[
            "name: c, from: pw, to: udp, match: {vpi: 4000, vci: 103}, rewrite: {vpi: 1, vci: 40}, both_ways: true",
        ],
    );
    let all_types = |vpi, vci| -> Vec<Cell> {
        let cell = |bits: u32| Cell {
            header: Header(Header::new(vpi, vci).0 | bits),
            ..numbered(0, 0, bits.into())
        };
        (0..16).map(cell).collect()
    };
    rig.frame(0, &all_types(4000, 103));
    all_types(1, 40).into_iter().for_each(|cell| rig.cell(0, "udp", cell));
    rig.finish();
    assert_eq!(rig.cells("udp"), all_types(1, 40));
    assert_eq!(rig.cells("pw"), all_types(4000, 103));
    assert!(rig.packets("udp").all(|sent| sent.bytes.len() == 53));
}

#[test]
fn a_path_keeps_its_channels_and_the_rest_goes_where_it_is_told() {
    let mut rig = Rig::new(
        &[],
        &[
            "name: path, from: pw, to: udp, match: {vpi: 5}, rewrite: {vpi: 6}",
            "name: rest, from: pw, to: pw",
        ],
    );
    rig.frame(
        0,
        &[numbered(5, 3, 0), numbered(7, 32, 1), numbered(5, 65535, 2), numbered(0, 0, 3)],
    );
    rig.finish();
    assert_eq!(rig.cells("udp"), [numbered(6, 3, 0), numbered(6, 65535, 2)]);
    assert_eq!(rig.cells("pw"), [numbered(7, 32, 1)]);
    assert_eq!((rig.events("pw").idle_cells, rig.drops()), (1, vec![]));
}

#[test]
fn every_branch_gets_every_cell_until_the_circuit_is_removed() {
    let mut rig = Rig::new(
        &[],
        &["name: tv, from: pw, to: udp, match: {vpi: 1, vci: 32}, \
           branches: [{to: pw, rewrite: {vci: 33}}, {to: udp, rewrite: {vpi: 2}}]"],
    );
    let cells = |vpi, vci| [0, 1, 2].map(|number| numbered(vpi, vci, number));
    rig.frame(0, &cells(1, 32));
    rig.run_until(MILLISECOND);
    rig.switch.disconnect(MILLISECOND, &["tv"]).unwrap();
    rig.frame(MILLISECOND, &cells(1, 32));
    rig.finish();
    let mut by_udp = rig.cells("udp");
    by_udp.sort_by_key(|cell| cell.header.0);
    assert_eq!(by_udp, [cells(1, 32), cells(2, 32)].concat());
    assert_eq!(rig.cells("pw"), cells(1, 33));
    assert_eq!(rig.drops(), [("unknown_circuit", 3)]);
}

#[test]
fn a_frame_leaves_when_it_is_full_or_its_first_cell_has_waited_max_hold() {
    let out = "name: out, rate: 42.4 Mbit/s, \
        atm: {pseudowire: {in_label: 16, out_label: 17, max_cells: 4, max_hold: 500 us}}";
    let mut rig = Rig::new(&[out], &["name: c, from: pw, to: out"]);
    rig.frame(MILLISECOND, &[numbered(1, 32, 0); 9]);
    rig.finish();
    let shape = |sent: &Sent| {
        let cells = Frame::parse(&sent.bytes).unwrap().cells(true).unwrap();
        (cells.sequence, cells.packed.len(), (sent.start + 1) / MICROSECOND)
    };
    let frames: Vec<_> = rig.packets("out").map(shape).collect();
    assert_eq!(frames, [(1, 4, 1_030), (2, 4, 1_070), (3, 1, 1_580)]);
}

#[test]
fn a_port_sends_the_encapsulation_that_it_was_given() {
    let out = "name: out, rate: 42.4 Mbit/s, atm: {header: uni, pseudowire: {in_label: 16, out_label: 17, \
        control_word: false, vlan: 9, outer_label: 99, dst_mac: '02:00:00:00:00:0a', src_mac: '02:00:00:00:00:0b'}}";
    let mut rig = Rig::new(&[out], &["name: c, from: out, to: out, match: {vpi: 255, vci: 32}"]);
    let expected = Encapsulation {
        dst_mac: [2, 0, 0, 0, 0, 10],
        src_mac: [2, 0, 0, 0, 0, 11],
        vlan: Some(9),
        outer_label: Some(99),
        label: 17,
        control_word: false,
    };
    let with_flow_control = numbered(0xaff, 32, 0);
    rig.cell(0, "out", with_flow_control);
    rig.packet(
        0,
        "out",
        Encapsulation { label: 16, vlan: Some(8), ..expected }.frame(0, &[with_flow_control]),
    );
    rig.finish();
    assert_eq!(
        rig.sent.iter().map(|sent| &sent.bytes).collect::<Vec<_>>(),
        [&expected.frame(0, &[numbered(255, 32, 0)])]
    );
    assert_eq!(rig.drops(), [("unknown_label", 1)]);
}

#[test]
fn cells_that_find_no_buffer_are_counted_and_the_port_carries_on() {
    struct Empty;
    impl Pool for Empty {
        type Packet = VecPacket;

        fn allocate(&mut self, _: usize) -> Option<VecPacket> {
            None
        }
    }
    let mut rig = Rig::new(&[], &["name: c, from: udp, to: pw"]);
    rig.cell(0, "udp", numbered(1, 32, 0));
    let port = rig.id("pw");
    assert_eq!(rig.switch.engine_mut().transmit(port, 0, 8, &mut Empty, &mut |_, _, _| ()), 0);
    rig.cell(MILLISECOND, "udp", numbered(1, 32, 1));
    rig.finish();
    assert_eq!(rig.timed_cells("pw"), [(1_100 * MICROSECOND, numbered(1, 32, 1))]);
    assert_eq!(rig.drops(), [("no_buffer", 1)]);
}

#[test]
fn each_of_thousands_of_channels_finds_its_own_way() {
    let connection = |n: u16| {
        format!(
            "name: c{n}, from: pw, to: udp, match: {{vpi: {}, vci: {}}}, rewrite: {{vpi: 0, vci: {}}}",
            n % 7,
            n + 32,
            9_000 - n
        )
    };
    let connections: Vec<_> = (0..2_000).map(connection).collect();
    let mut rig = Rig::new(&[], &connections.iter().map(String::as_str).collect::<Vec<_>>());
    let odd: Vec<_> = (1..2_000).step_by(2).map(|n| format!("c{n}")).collect();
    rig.switch.disconnect(0, &odd).unwrap();
    let cells: Vec<_> = (0..2_000).map(|n| numbered(n % 7, n + 32, n.into())).collect();
    cells.chunks(28).for_each(|cells| rig.frame(0, cells));
    rig.finish();
    let expected: Vec<_> =
        (0..2_000).step_by(2).map(|n| numbered(0, 9_000 - n, n.into())).collect();
    assert_eq!((rig.cells("udp"), rig.drops()), (expected, vec![("unknown_circuit", 1_000)]));
}
