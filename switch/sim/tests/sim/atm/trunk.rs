use super::*;
use rand::{Rng, SeedableRng};
use ratewire_pipelines::plan::RESOLUTION;

const CONTRACT: &str = "match: {vpi: 1, vci: 32}, traffic: {rate: 5000 cells/s, burst: 265 B}";

/// How far the delays of a circuit spread over a busy hop and an idle one that controls jitter.
fn spread(link: &str, is_trunk: bool) -> Time {
    let port = |name, trunk, atm| {
        format!(
            "name: {name}, rate: 42.4 Mbit/s, trunk: {trunk}, scheduler: {{type: rcsp, levels: [2 ms]}}, atm: {{{atm}}}"
        )
    };
    let ports = [
        port("link", is_trunk, link),
        port("out", false, "pseudowire: {in_label: 17, out_label: 17, max_cells: 1}"),
    ];
    let ports = [ports[0].as_str(), &ports[1]];
    let cross = "name: cross, from: pw, to: link, match: {vpi: 2}, traffic: {rate: 50000 cells/s, burst: 4452 B}";
    let mut first =
        Rig::new(&ports, &[&format!("name: c, from: udp, to: link, {CONTRACT}"), cross]);
    let mut second = Rig::new(
        &ports,
        &[&format!("name: c, from: link, to: out, {CONTRACT}, jitter_control: delay")],
    );
    let (mut random, mut now) = (rand_pcg::Pcg64::seed_from_u64(4), 0);
    for round in 0..200 {
        now += random.random_range(200_000..900_000);
        (0..3 * u64::from(round % 8 == 0))
            .for_each(|_| first.frame(now, &[numbered(2, 32, 0); 28]));
        first.cell(now, "udp", numbered(1, 32, now));
    }
    first.finish();
    assert!(first.packets("link").all(|sent| sent.bytes.len() <= 1_514));
    second.follow(&first, "link");
    let cells = second.timed_cells("out");
    let delays: Vec<_> = cells.iter().map(|(end, cell)| end - number_of(cell)).collect();
    assert_eq!(delays.len(), 200);
    delays.iter().max().unwrap() - delays.iter().min().unwrap()
}

#[test]
fn a_trunk_restores_the_spacing_that_queueing_and_packing_spoiled() {
    let pseudowire = "pseudowire: {in_label: 16, out_label: 16, max_hold: 300 us}";
    for link in [pseudowire, "udp: {local: '127.0.0.1:3', remote: '127.0.0.1:4'}"] {
        assert!(spread(link, true) <= RESOLUTION, "{link}: {} ns", spread(link, true));
        assert!(spread(link, false) > 500_000, "{link}");
    }
}
