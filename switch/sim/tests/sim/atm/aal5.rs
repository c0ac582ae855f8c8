use super::*;
use ratewire_pipelines::time::{MILLISECOND, SECOND};

const MACS: &str = "dst_mac: '02:00:00:00:00:02', src_mac: '02:00:00:00:00:01'";

fn edge(encapsulation: &str) -> Rig {
    let keys = "name: ip, from: lan, to: pw, rewrite: {vpi: 1, vci: 32}, both_ways: true";
    Rig::new(&[], &[&format!("{keys}, aal5: {{encapsulation: {encapsulation}, {MACS}}}")])
}

fn frames(rig: &Rig) -> Vec<Vec<u8>> {
    rig.packets("lan").map(|sent| sent.bytes.clone()).collect()
}

/// The cells of a frame, VC-multiplexed and bridged.
fn bridged(vci: u16, frame: &[u8]) -> Vec<Cell> {
    packet_cells(1, vci, &[&[0, 0], frame].concat())
}

#[test]
fn frames_of_every_alignment_cross_a_circuit_unchanged_in_each_encapsulation() {
    let sent: Vec<_> = (60..160).chain([1_514]).map(ip_frame).collect();
    for encapsulation in ["llc_bridged", "llc_routed", "vc_mux_bridged", "vc_mux_routed"] {
        let (mut near, mut far) = (edge(encapsulation), edge(encapsulation));
        sent.iter().for_each(|frame| near.packet(0, "lan", frame.clone()));
        near.finish();
        far.follow(&near, "pw");
        assert!(frames(&far) == sent, "{encapsulation}");
    }
}

#[test]
fn a_full_queue_drops_whole_frames() {
    let keys = "name: ip, from: lan, to: pw, rewrite: {vpi: 1, vci: 32}, buffer: 40";
    let mut rig = Rig::new(&[], &[&format!("{keys}, aal5: {{encapsulation: vc_mux_bridged}}")]);
    [1_514, 1_514, 100].into_iter().for_each(|length| rig.packet(0, "lan", ip_frame(length)));
    rig.finish();
    assert_eq!(
        rig.cells("pw"),
        [bridged(32, &ip_frame(1_514)), bridged(32, &ip_frame(100))].concat()
    );
    assert_eq!(rig.drops(), [("queue_full", 1)]);
}

#[test]
fn the_bound_covers_a_frames_last_cell_with_segmentation_and_packing() {
    let rcsp = "type: rcsp, levels: [1 ms]";
    // 32 cells: at once if the bucket holds them, else 31 gaps of 250 us more.
    for (scheduler, contract, promise) in [
        (rcsp, "traffic: {rate: 4000 cells/s}", Some(1_000_000)),
        (rcsp, "service: {category: cbr, pcr: 4000 cells/s}", Some(8_750_000)),
        ("type: hrr, levels: [{slots: 25}]", "hrr: {level: 1, slots: 1}", None),
        ("type: hrr, levels: [{slots: 50}]", "traffic: {rate: 4000 cells/s}", None),
        ("type: stop_and_go, levels: [1 ms]", "service: {category: cbr, pcr: 4000 cells/s}", None),
        (
            "type: rounds, round: 1 ms",
            "service: {category: cbr, pcr: 4000 cells/s}, delay: 12 ms",
            None,
        ),
    ] {
        let out = format!(
            "name: out, rate: 42.4 Mbit/s, scheduler: {{{scheduler}}}, atm: {{pseudowire: {{in_label: 16, out_label: 16}}}}"
        );
        let ip = format!(
            "name: ip, from: lan, to: out, rewrite: {{vpi: 1, vci: 32}}, aal5: {{}}, max_frame: 1514 B, {contract}"
        );
        let mut rig = Rig::new(&[&out], &[&ip, "name: flood, from: pw, to: out, match: {vpi: 2}"]);
        let arrival = |number: u64| 1_234 + number * 8 * MILLISECOND;
        for number in 0..20 {
            (0..30).for_each(|_| rig.frame(arrival(number), &[numbered(2, 32, 0); 28]));
            rig.packet(arrival(number), "lan", ip_frame(1_514));
        }
        rig.finish();
        let last_cells =
            rig.timed_cells("out").into_iter().filter(|(_, cell)| cell.header.ends_packet());
        let delays: Vec<_> =
            (0..).zip(last_cells).map(|(number, (end, _))| end - arrival(number)).collect();
        let (longest, bound) = (*delays.iter().max().unwrap(), rig.promise("ip"));
        assert_eq!(
            (delays.len(), bound),
            (20, promise.unwrap_or(bound)),
            "{scheduler}, {contract}"
        );
        assert!(
            bound / 4 < longest && longest <= bound,
            "{scheduler}, {contract}: {longest} of {bound} ns"
        );
    }
}

#[test]
fn cbr_from_ethernet_passes_the_policer_at_the_far_end() {
    let ports = [
        "name: eth, rate: 1 Gbit/s, scheduler: {type: rcsp, levels: [1 ms]}",
        "name: wan, rate: 42.4 Mbit/s, scheduler: {type: rcsp, levels: [1 ms]}, \
         atm: {pseudowire: {in_label: 16, out_label: 16, max_cells: 1}}",
    ];
    let ip = "name: ip, from: eth, to: wan, rewrite: {vpi: 1, vci: 32}, aal5: {}, both_ways: true, \
        service: {category: cbr, pcr: 4000 cells/s, cdvt: 5 us}";
    let (mut near, mut far) = (Rig::new(&ports, &[ip]), Rig::new(&ports, &[ip]));
    (0..10).for_each(|number| near.packet(number * 4 * MILLISECOND, "eth", ip_frame(1_514)));
    near.finish();
    far.follow(&near, "wan");
    assert_eq!((far.packets("eth").count(), far.drops()), (10, vec![]));
}

#[test]
fn each_bad_packet_is_counted_by_its_reason_and_spares_the_next_and_the_neighbour() {
    let circuit = |vci| {
        format!(
            "name: c{vci}, from: pw, to: lan, match: {{vpi: 1, vci: {vci}}}, aal5: {{encapsulation: vc_mux_bridged}}"
        )
    };
    let mut rig = Rig::new(&[], &[&circuit(32), &circuit(33)]);
    let good = bridged(32, &ip_frame(100));
    let mut flipped = good.clone();
    flipped[1].payload[9] ^= 1;
    let mut smuggled = ip_frame(80);
    smuggled[12..16].copy_from_slice(&[0x88, 0xb5, 1, 1]);
    let abort = Cell::new(good[2].header, [0; 48]);
    let resource_management = Cell::new(good[0].header.with_pti(6), [0; 48]);
    let bad = [
        flipped,
        good[1..].to_vec(),
        vec![good[0], abort],
        bridged(32, &[0; 2_000]),
        bridged(32, &[0; 5]),
        bridged(32, &smuggled),
        good[..1].to_vec(),
    ];
    let neighbour = bridged(33, &ip_frame(70));
    for (round, cells) in (0..).zip(bad) {
        let now = round * 2 * SECOND;
        rig.cell(now, "pw", neighbour[0]);
        cells.into_iter().for_each(|cell| rig.cell(now, "pw", cell));
        rig.cell(now, "pw", neighbour[1]);
        let later = now + if round == 6 { SECOND } else { 0 };
        rig.frame(later + MILLISECOND, &[good[0], resource_management, good[1], good[2]]);
    }
    rig.finish();
    assert!(frames(&rig) == vec![[ip_frame(70), ip_frame(100)]; 7].concat());
    let expected = [
        ("aal5_aborted", 2),
        ("aal5_crc", 3),
        ("aal5_length", 2),
        ("aal5_timeout", 1),
        ("aal5_too_long", 42),
        ("encapsulation", 1),
        ("untrusted", 2),
    ];
    assert_eq!(rig.drops(), expected);
}
