use super::*;
use ratewire_pipelines::time::{MICROSECOND, MILLISECOND};

fn rig(scheduler: &str, from: &str, service: &str) -> Rig {
    let out = format!(
        "name: out, rate: 42.4 Mbit/s, scheduler: {{{scheduler}}}, atm: {{pseudowire: {{in_label: 16, out_label: 16}}}}"
    );
    let circuit = format!(
        "name: c, from: {from}, to: out, match: {{vpi: 1, vci: 32}}, service: {{{service}}}"
    );
    Rig::new(&[&out], &[&circuit, "name: flood, from: pw, to: out, match: {vpi: 2}"])
}

const RCSP: &str = "type: rcsp, levels: [2 ms]";

#[test]
fn packed_cbr_passes_the_policer_and_keeps_its_promise_against_a_flood() {
    for scheduler in [RCSP, "type: hrr, levels: [{slots: 20}]", "type: stop_and_go, levels: [2 ms]"]
    {
        let mut rig = rig(scheduler, "pw", "category: cbr, pcr: 10000 cells/s, cdvt: 0 s");
        let arrival = |number: u64| (number / 28 * 28 + 27) * 100 * MICROSECOND;
        for first in (0..1_400).step_by(28) {
            (0..12).for_each(|_| rig.frame(arrival(first), &[numbered(2, 32, 0); 28]));
            rig.frame(
                arrival(first),
                &Vec::from_iter((first..first + 28).map(|n| numbered(1, 32, n))),
            );
        }
        rig.finish();
        let mut cells = rig.timed_cells("out");
        cells.retain(|(_, cell)| cell.header.vpi() == 1);
        assert!(cells.iter().map(|(_, cell)| number_of(cell)).eq(0..1_400), "{scheduler}");
        let longest = cells.iter().map(|(end, cell)| end - arrival(number_of(cell))).max().unwrap();
        assert!(longest <= rig.promise("c"), "{scheduler}: {longest} ns");
    }
}

/// For each cell that passed, whether it has low priority.
fn offer(rig: &mut Rig, cells: u64, gap: Time) -> Vec<bool> {
    (0..cells).for_each(|number| rig.cell(number * gap, "udp", numbered(1, 32, number)));
    rig.finish();
    rig.cells("out").iter().map(|cell| cell.header.clp()).collect()
}

#[test]
fn cbr_at_twice_its_rate_loses_every_other_cell() {
    let mut rig = rig(RCSP, "udp", "category: cbr, pcr: 1000 cells/s, cdvt: 0 s");
    offer(&mut rig, 1_000, 500 * MICROSECOND);
    assert!(rig.cells("out").iter().map(number_of).eq((0..1_000).step_by(2)));
    assert_eq!(rig.drops(), [("policed", 500)]);
    assert_eq!(rig.switch.statistics(&rig.switch.switch().legs_of("c")[0]).dropped, 500);
}

#[test]
fn vbr_passes_exactly_its_burst_size_at_the_peak_rate() {
    let vbr = "category: rt_vbr, pcr: 10000 cells/s, scr: 100 cells/s, mbs: 20, cdvt: 0 s";
    let mut dropping = rig(RCSP, "udp", vbr);
    assert_eq!(offer(&mut dropping, 30, 100 * MICROSECOND), [false; 20]);
    let mut tagging = rig(RCSP, "udp", &format!("{vbr}, police: tag"));
    assert_eq!(
        offer(&mut tagging, 30, 100 * MICROSECOND),
        [&[false; 20][..], &[true; 10]].concat()
    );
    assert_eq!(tagging.events("out").tagged, 10);
    for rig in [dropping, tagging] {
        let cells = rig.timed_cells("out");
        assert!(
            cells
                .iter()
                .all(|(end, cell)| end - number_of(cell) * 100 * MICROSECOND <= 2 * MILLISECOND)
        );
    }
}

#[test]
fn ubr_is_tagged_beyond_its_peak_and_a_circuit_that_is_not_policed_is_shaped() {
    let mut ubr = rig(RCSP, "udp", "category: ubr, pcr: 1000 cells/s, cdvt: 0 s, police: tag");
    assert_eq!(offer(&mut ubr, 4, 500 * MICROSECOND), [false, true, false, true]);
    let mut shaped = rig(RCSP, "udp", "category: cbr, pcr: 1000 cells/s, cdvt: 0 s, police: off");
    offer(&mut shaped, 4, 0);
    let times: Vec<_> =
        shaped.timed_cells("out").iter().map(|(end, _)| end / MILLISECOND).collect();
    assert_eq!(times, [0, 1, 2, 3]);
}

#[test]
fn admission_reserves_the_sustained_rate_unless_tagged_cells_may_exceed_it() {
    let vbr = "category: nrt_vbr, pcr: 10000 cells/s, scr: 1000 cells/s, mbs: 11, cdvt: 0 s";
    let limits = |service: &str| {
        let rig = rig(RCSP, "udp", service);
        let envelope = rig.switch.switch().legs_of("c")[0].promise().unwrap().envelope().clone();
        envelope
            .limits()
            .iter()
            .map(|limit| (limit.rate.0 / 424, limit.burst.0))
            .collect::<Vec<_>>()
    };
    // One cell, and ten more less what the sustained rate gives while they come.
    assert_eq!(limits(vbr), [(10_000, 53), (1_000, 530)]);
    assert_eq!(limits(&format!("{vbr}, police: tag")), [(10_000, 53)]);
}
