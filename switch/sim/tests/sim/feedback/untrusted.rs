//! What a neighbour that ignores the rules can gain, and what it can do to others.

use super::assert_near;
use super::bench::{
    ATM, Bench, FAR, NEAR, abr_circuit, assert_accounted_for, drops, reading, switch, user_cell,
};
use ratewire_control::feedback::metrics::{CLASS_LOAD, QUOTA};
use ratewire_pipelines::counters::DropReason;
use ratewire_pipelines::packet::VecPacket;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::time::{MICROSECOND, MILLISECOND, SECOND, Time};
use ratewire_pipelines::wire::cell::{Cell, Header};
use ratewire_pipelines::wire::control::{Advert, ClassId, LinkId};
use ratewire_pipelines::wire::mark::Mark;
use ratewire_pipelines::wire::rm::{MAX_RATE, Rm, cell_rate};
use ratewire_pipelines::wire::trunk::{Kind, TrunkHeader};
use ratewire_sim::VirtualSwitch;
use ratewire_sim::cells::CellLine;
use std::collections::BTreeMap;

const HONEST: u16 = 40;
const ROGUE: u16 = 41;
const EVERYTHING: Rm = Rm {
    backward: false,
    notification: false,
    congested: false,
    no_increase: false,
    explicit_rate: MAX_RATE,
    current_rate: MAX_RATE,
    minimum_rate: MAX_RATE,
};

fn rogue(rm: Rm) -> Cell {
    rm.to_cell(Header::new(1, ROGUE))
}

/// Two circuits share 20 Mbit/s. The rogue's cells come at 42 Mbit/s.
fn against(cells: impl Fn(u64) -> Vec<(PortId, Cell)>) -> (Bench, BTreeMap<(PortId, u16), f64>) {
    let mut bench = Bench::new(&[abr_circuit(HONEST, ""), abr_circuit(ROGUE, "")]);
    bench.add_source(HONEST);
    bench.run(100 * MILLISECOND, |now| cells(now / (10 * MICROSECOND)));
    let rates = bench.run(200 * MILLISECOND, |now| cells(now / (10 * MICROSECOND)));
    let honest = bench.switch.statistics(&bench.switch.switch().legs_of("vc40")[0]);
    assert_eq!(honest.dropped, 0);
    (bench, rates)
}

#[test]
fn a_source_that_ignores_its_rate_gets_its_fair_part() {
    let (bench, rates) = against(|step| {
        vec![(NEAR, if step % 32 == 0 { rogue(EVERYTHING) } else { user_cell(ROGUE) })]
    });
    assert_near("the honest rate", rates[&(FAR, HONEST)], 10.0, 0.01);
    assert_near("the rogue's rate", rates[&(FAR, ROGUE)], 10.0, 0.01);
    assert!(drops(&bench.switch, DropReason::OverRate) > 20_000);
}

#[test]
fn a_source_that_sends_no_rm_cells_stays_at_its_initial_rate() {
    let (_, rates) = against(|_| vec![(NEAR, user_cell(ROGUE))]);
    assert_near("the rogue's rate", rates[&(FAR, ROGUE)], 20.0 / 32.0, 0.01);
    assert_near("the honest rate", rates[&(FAR, HONEST)], 20.0 * 31.0 / 32.0, 0.01);
}

#[test]
fn asking_for_little_and_answering_with_much_gains_nothing() {
    let modest = Rm { explicit_rate: cell_rate(2_000_000), ..EVERYTHING };
    let (_, rates) = against(|step| {
        let forward = if step % 32 == 0 { rogue(modest) } else { user_cell(ROGUE) };
        vec![(NEAR, forward), (FAR, rogue(Rm { backward: true, ..EVERYTHING }))]
    });
    assert_near("the rogue's rate", rates[&(FAR, ROGUE)], 2.0, 0.01);
    assert_near("the honest rate", rates[&(FAR, HONEST)], 18.0, 0.01);
}

#[test]
fn best_effort_floods_leave_a_circuit_its_minimum_rate() {
    let flood =
        |vci| format!("{{name: ubr{vci}, from: near, to: far, match: {{vpi: 1, vci: {vci}}}}}");
    let mut bench =
        Bench::new(&[abr_circuit(HONEST, "mcr: 12 Mbit/s"), flood(50), flood(51), flood(52)]);
    bench.add_source(HONEST);
    let floods = |now: Time| vec![(NEAR, user_cell(50 + (now / (10 * MICROSECOND) % 3) as u16))];
    bench.run(100 * MILLISECOND, floods);
    let rates = bench.run(200 * MILLISECOND, floods);
    // Turns alone would give it 5 Mbit/s. It has its 12, and at most a quarter of the other 8.
    assert!((11.99..14.01).contains(&rates[&(FAR, HONEST)]), "{rates:?}");
    assert_eq!(bench.switch.statistics(&bench.switch.switch().legs_of("vc40")[0]).dropped, 0);
}

#[test]
fn floods_of_rm_cells_shrink_to_a_trickle() {
    for (port, backward, notification) in
        [(NEAR, false, false), (NEAR, true, false), (FAR, true, false), (FAR, true, true)]
    {
        let (bench, rates) =
            against(|_| vec![(port, rogue(Rm { backward, notification, ..EVERYTHING }))]);
        let passed: f64 = [NEAR, FAR].iter().filter_map(|&port| rates.get(&(port, ROGUE))).sum();
        assert!(passed <= 50.0 * 424e-6, "{passed} Mbit/s");
        assert!(drops(&bench.switch, DropReason::ExcessRm) > 29_000);
        assert_near("the honest rate", rates[&(FAR, HONEST)], 20.0, 0.01);
    }
}

#[test]
fn the_switch_as_destination_answers_only_a_trickle_of_a_flood() {
    let mut switch = switch(&format!(
        "ports: [{{name: near, rate: 100 Mbit/s, {ATM}}}, {{name: lan, rate: 1 Gbit/s}}]
connections: [{{name: vc, from: near, to: lan, match: {{vpi: 1, vci: 41}}, aal5: {{}}, service: {{category: abr}}}}]"
    ));
    let request =
        CellLine::of(&switch.switch().port_plans()[0]).unwrap().packet(&rogue(EVERYTHING));
    let answers = flood(&mut switch, SECOND, |_| vec![(NEAR, request.clone())]);
    assert_eq!(answers.len(), 8 + 20, "those saved up, and twenty a second");
}

/// Gives `frames` every 100 us, and returns all that the switch sent.
fn flood(
    switch: &mut VirtualSwitch,
    span: Time,
    frames: impl Fn(u32) -> Vec<(PortId, Vec<u8>)>,
) -> Vec<(PortId, Vec<u8>)> {
    let mut sent = Vec::new();
    for (step, now) in (0..).zip((0..span).step_by(100_000)) {
        switch.run_until(now, |port, packet: VecPacket, _, _| sent.push((port, packet.0)));
        frames(step)
            .into_iter()
            .for_each(|(port, frame)| switch.receive(now, port, VecPacket(frame)));
    }
    assert_accounted_for(switch);
    sent
}

const LAN: PortId = PortId(0);
const UP: PortId = PortId(1);

fn access_switch() -> VirtualSwitch {
    switch(
        "ports:
  - {name: lan, rate: 1 Gbit/s, shares: {link: L0, interval: 100 ms}}
  - {name: up, rate: 100 Mbit/s, trunk: true, shares: {link: L1, interval: 100 ms, guarantees: {video: 90 Mbit/s}}}
  - {name: down, rate: 100 Mbit/s, trunk: true}
connections:
  - {name: hosts, from: lan, to: up, shares: {route: [L1, L2], fallback: 2 Mbit/s}}
  - {name: transit, from: down, to: up}
  - {name: back, from: down, to: lan, match: {vlan: 7}}",
    )
}

fn advert_of_l2(sequence: u32) -> Vec<u8> {
    let shares = vec![(ClassId::named("default"), 50_000_000)];
    Advert { link: LinkId::named("L2"), sequence, hops_left: 9, interval: SECOND, shares }
        .to_frame()
}

#[test]
fn a_control_packet_counts_from_a_trunk_and_from_nowhere_else() {
    for (port, quota, passed_on, refused) in [(UP, 50e6, 1, 0), (LAN, 2e6, 0, 1_000)] {
        let mut switch = access_switch();
        let sent = flood(&mut switch, 100 * MILLISECOND, |_| vec![(port, advert_of_l2(1))]);
        let of_l2 = sent
            .iter()
            .filter_map(|(_, frame)| Advert::read(frame))
            .filter(|advert| advert.link == LinkId::named("L2"));
        assert_eq!(of_l2.map(|advert| advert.hops_left).collect::<Vec<_>>(), vec![8; passed_on]);
        assert_eq!(
            (reading(&switch, &QUOTA, "hosts"), drops(&switch, DropReason::Untrusted)),
            (quota, refused)
        );
        assert!(sent.iter().all(|&(port, _)| port != LAN), "hosts see no control packet");
    }
}

#[test]
fn a_host_cannot_choose_its_class_or_hide_a_control_packet_in_a_frame() {
    let mut switch = access_switch();
    let mark = Mark { class: ClassId::named("video"), bottleneck: None, pace: 1.0 }.to_bits();
    let mut marked = VecPacket([&[2; 12][..], &[0x90, 0], &[0; 500]].concat());
    assert!(TrunkHeader { kind: Kind::Data, ahead: 0, mark }.push(&mut marked));
    let tagged = |step| [&[2; 12][..], &[0x81, 0, 0, 1], &advert_of_l2(step)[12..]].concat();
    let sent = flood(&mut switch, 500 * MILLISECOND, |step| {
        vec![(LAN, marked.0.clone()), (LAN, tagged(step))]
    });

    let headers: Vec<_> = sent
        .iter()
        .filter(|(port, _)| *port == UP)
        .map(|(_, frame)| TrunkHeader::read(frame).unwrap())
        .collect();
    let is_plain = |header: &TrunkHeader| {
        header.kind == Kind::Data
            && Mark::read(header.mark).unwrap().class == ClassId::named("default")
    };
    assert!(!headers.is_empty() && headers.iter().all(is_plain));
    assert_eq!(
        (reading(&switch, &CLASS_LOAD, "video"), reading(&switch, &QUOTA, "hosts")),
        (0.0, 2e6)
    );
}
