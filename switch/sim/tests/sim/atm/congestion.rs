use super::*;
use rand::{Rng, SeedableRng};
use ratewire_pipelines::time::{MILLISECOND, SECOND};
use ratewire_pipelines::wire::aal5::{Crcs, open};
use std::collections::HashMap;

fn rig(keys: &str) -> Rig {
    Rig::new(&[], &[&format!("name: c, from: pw, to: udp, match: {{vpi: 1, vci: 32}}, {keys}")])
}

#[test]
fn cells_are_marked_and_those_of_low_priority_dropped_from_their_thresholds() {
    let mut rig = rig("congestion: {efci: 3, clp: 5}");
    let cell = |n| Cell { header: Header::new(1, 32).with_clp(n % 2 == 1), ..numbered(1, 32, n) };
    rig.frame(0, &Vec::from_iter((0..9).map(cell)));
    rig.finish();
    let seen: Vec<_> =
        rig.cells("udp").iter().map(|cell| (number_of(cell), cell.header.efci())).collect();
    assert_eq!(
        seen,
        [(0, false), (1, false), (2, false), (3, true), (4, true), (6, true), (8, true)]
    );
    assert_eq!((rig.drops(), rig.events("udp").efci_marked), (vec![("low_priority", 2)], 4));
}

#[test]
fn partial_discard_sends_the_last_cell_so_that_the_next_packet_survives() {
    let mut rig = rig("buffer: 6, congestion: {discard: partial}");
    let (long, short) = (packet_cells(1, 32, &[1; 470]), packet_cells(1, 32, &[2; 100]));
    rig.frame(0, &[&long[..], &short].concat());
    rig.frame(MILLISECOND, &short);
    rig.finish();
    assert_eq!(rig.cells("udp"), [&long[..5], &long[9..], &short].concat());
    assert_eq!(rig.drops(), [("partial_discard", 5), ("queue_full", 2)]);
}

#[test]
fn early_discard_refuses_whole_packets_and_lets_a_begun_one_finish() {
    let mut rig = rig("buffer: 20, congestion: {discard: early, epd: 4}");
    let packets = [1, 2, 3].map(|byte| packet_cells(1, 32, &[byte; 100]));
    let oam = Cell::new(Header::new(1, 32).with_pti(5), [0; 48]);
    rig.frame(
        0,
        &[&packets[0][..], &packets[1], &packets[2][..1], &[oam], &packets[2][1..]].concat(),
    );
    rig.finish();
    assert_eq!(rig.cells("udp"), [&packets[0][..], &packets[1], &[oam]].concat());
    assert_eq!(rig.drops(), [("early_discard", 3)]);
}

#[test]
fn packet_discard_spares_what_a_guaranteed_circuit_was_promised() {
    let out = "name: out, rate: 42.4 Mbit/s, buffer: 1000, scheduler: {type: rcsp, levels: [1 ms]}, \
        atm: {pseudowire: {in_label: 16, out_label: 16}}";
    let circuit = "name: c, from: pw, to: out, match: {vpi: 1, vci: 32}, \
        traffic: {rate: 100 cells/s, burst: 1484 B}, congestion: {discard: early}";
    let mut rig = Rig::new(&[out], &[circuit]);
    let packets = vec![packet_cells(1, 32, &[1; 100]); 10].concat();
    rig.frame(0, &packets[..28]);
    rig.finish();
    assert_eq!(rig.switch.switch().legs_of("c")[0].grant.buffer, 28);
    assert_eq!((rig.cells("out").len(), rig.drops()), (28, vec![]));
}

/// The share of the port that carries intact packets, when ten circuits offer it 150% in packets of 32 cells.
fn goodput(scheduler: &str, discard: &str) -> f64 {
    const RUN: Time = SECOND / 2;
    const SETTLED: Time = RUN / 5;
    let out = format!(
        "name: out, rate: 42.4 Mbit/s, buffer: 2000, scheduler: {{type: {scheduler}}}, \
         atm: {{pseudowire: {{in_label: 16, out_label: 16}}}}"
    );
    let circuit = |vci| {
        format!(
            "name: c{vci}, from: pw, to: out, match: {{vpi: 1, vci: {vci}}}, congestion: {{discard: {discard}}}"
        )
    };
    let circuits: Vec<_> = (32..42).map(circuit).collect();
    let mut rig = Rig::new(&[&out], &circuits.iter().map(String::as_str).collect::<Vec<_>>());
    let mut sources: Vec<_> =
        (32..42).map(|vci| packet_cells(1, vci, &[7; 1_500]).into_iter().cycle()).collect();
    let mut random = rand_pcg::Pcg64::seed_from_u64(150);
    for number in 0..RUN * 3 / 20_000 {
        rig.cell(number * 20_000 / 3, "pw", sources[random.random_range(0..10)].next().unwrap());
    }
    rig.finish();

    let (mut pdus, mut good_cells) = (HashMap::<_, Vec<u8>>::new(), 0);
    for (end, cell) in rig.timed_cells("out") {
        let pdu = pdus.entry(cell.header.vci()).or_default();
        pdu.extend(cell.payload);
        if cell.header.ends_packet() {
            let counts = (SETTLED..RUN).contains(&end) && open(pdu, Crcs::Standard).is_ok();
            good_cells += if counts { pdu.len() / 48 } else { 0 };
            pdu.clear();
        }
    }
    good_cells as f64 / ((RUN - SETTLED) / 10_000) as f64
}

#[test]
fn at_150_percent_load_early_discard_keeps_the_port_full_of_whole_packets() {
    for scheduler in ["round_robin", "fifo"] {
        let [cells, partial, early] =
            ["cells", "partial", "early"].map(|kind| goodput(scheduler, kind));
        println!(
            "{scheduler}: goodput by cells {cells:.3}, partial {partial:.3}, early {early:.3}"
        );
        assert!(early > 0.9 && cells < 0.5 && cells < partial && partial < early, "{scheduler}");
    }
}
