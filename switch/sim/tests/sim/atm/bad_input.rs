use super::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ratewire_pipelines::wire::cell_trunk;
use ratewire_pipelines::wire::oam::{Defect, END_OF_FLOW, Loopback, Oam};

#[test]
fn each_bad_frame_is_counted_by_its_reason_and_the_good_ones_pass() {
    let mut rig = Rig::new(&[], &["name: c, from: pw, to: udp, match: {vpi: 1, vci: 32}"]);
    let frame = |label, sequence, cell| Encapsulation::new(label).frame(sequence, &[cell]);
    let stray = numbered(1, 32, 99);
    let mut associated_channel = frame(100, 0, stray);
    associated_channel[18] = 0x10;
    let mut forged = frame(100, 0, stray);
    cell_trunk::insert_header(&mut forged);
    let mut bad_hec = stray.to_line().to_vec();
    bad_hec[4] ^= 1;
    let bad = [
        ("pw", frame(101, 0, stray)),
        ("pw", frame(100, 0, stray)[..73].to_vec()),
        ("pw", frame(100, 2, stray)),
        ("pw", frame(100, 0, numbered(1, 33, 99))),
        ("pw", Encapsulation::new(100).frame(0, &[stray; 29])),
        ("pw", ip_frame(60)),
        ("pw", associated_channel),
        ("pw", forged),
        ("udp", bad_hec),
        ("udp", [&stray.to_line()[..], &[0; 4]].concat()),
    ];
    for (number, (port, bytes)) in (0..).zip(bad) {
        rig.packet(0, "pw", frame(100, 2 * number + 1, numbered(1, 32, number.into())));
        rig.packet(0, port, bytes);
    }
    rig.finish();
    assert_eq!(rig.cells("udp").iter().map(number_of).collect::<Vec<_>>(), Vec::from_iter(0..10));
    let expected = [
        ("cell_length", 2),
        ("hec", 1),
        ("not_cells", 2),
        ("out_of_sequence", 1),
        ("too_long", 1),
        ("unknown_circuit", 1),
        ("unknown_label", 1),
        ("untrusted", 1),
    ];
    assert_eq!((rig.drops(), rig.events("pw").frames_missing), (expected.to_vec(), 9));
}

fn any_cell() -> impl Strategy<Value = Cell> {
    let loopback = Oam::Loopback(Loopback {
        request: true,
        tag: 0,
        location: END_OF_FLOW,
        source: END_OF_FLOW,
    });
    let payloads = [loopback, Oam::Ais(Defect::UNSPECIFIED)].map(|oam| oam.cell(Header(0)).payload);
    let payload =
        prop::sample::select([&payloads[..], &[packet_cells(0, 0, &[0; 40])[0].payload]].concat());
    (0..3_u16, prop::sample::select(&[0, 3, 4, 6, 32, 33, 34][..]), 0..16_u32, payload).prop_map(
        |(vpi, vci, bits, payload)| Cell::new(Header(Header::new(vpi, vci).0 | bits), payload),
    )
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, rng_seed: RngSeed::Fixed(4717), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn damaged_frames_are_all_accounted_for_and_disturb_no_promise(
        frames in prop::collection::vec((prop::collection::vec(any_cell(), 1..27), any::<Option<(u16, u8)>>()), 1..80),
    ) {
        let ports = [
            "name: wild, rate: 42.4 Mbit/s, trunk: true, atm: {pseudowire: {in_label: 16, out_label: 16}, oam: {segment_end: true}}",
            "name: out, rate: 42.4 Mbit/s, scheduler: {type: rcsp, levels: [1 ms]}, atm: {pseudowire: {in_label: 16, out_label: 16}}",
        ];
        let mut rig = Rig::new(&ports, &[
            "name: kept, from: udp, to: out, match: {vpi: 9, vci: 32}, traffic: {rate: 20000 cells/s}",
            "name: path, from: wild, to: out, match: {vpi: 2}, branches: [{to: wild}]",
            "name: epd, from: wild, to: out, match: {vpi: 1, vci: 32}, buffer: 8, congestion: {discard: early, clp: 2, efci: 1}",
            "name: ip, from: wild, to: lan, match: {vpi: 1, vci: 33}, aal5: {encapsulation: vc_mux_bridged}, max_frame: 100 B",
        ]);
        let count = frames.len() as u64;
        for (number, (cells, damage)) in (0..).zip(frames) {
            let mut bytes = Encapsulation::new(16).frame(0, &cells);
            cell_trunk::insert_header(&mut bytes);
            bytes[cell_trunk::COUNT_OFFSET + 1] = cells.len() as u8;
            bytes.resize(bytes.len() + 4 * cells.len(), 0xff);
            match damage {
                Some((at, 0..64)) => bytes.truncate(usize::from(at) % bytes.len()),
                Some((at, value)) => bytes[usize::from(at) % 32] = value,
                None => {}
            }
            rig.packet(number * 50_000, "wild", bytes);
            rig.cell(number * 50_000, "udp", numbered(9, 32, number));
        }
        rig.finish();
        let kept = rig.timed_cells("out").into_iter().filter(|(_, cell)| cell.header.vpi() == 9);
        let in_time = kept.filter(|(end, cell)| end - number_of(cell) * 50_000 <= 1_000_000);
        prop_assert_eq!(in_time.map(|(_, cell)| number_of(&cell)).collect::<Vec<_>>(), Vec::from_iter(0..count));
    }
}
