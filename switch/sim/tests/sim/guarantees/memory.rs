//! A port has room for its joint worst case, and floods share the room for shaping.

use super::rig::{self, Rig, bucket, connection};
use ratewire_config::Rate;
use ratewire_control::Switch;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::time::{MICROSECOND as US, MILLISECOND as MS};
use ratewire_sim::VirtualSwitch;

const OUT: PortId = PortId(1);

/// Each of the connections may send a smallest frame every 33.6 us, and 18 at once.
fn running(connections: usize) -> (Rig, u64) {
    let mut config = rig::frames("rate: 10 Gbit/s, scheduler: {type: rcsp}");
    let each = |flow| connection(&config, flow, bucket(Rate::mbit(20), 1_538));
    config.connections = (0..connections).map(each).collect();
    let mut switch = Switch::new(&config).unwrap();
    let most = switch.fix_buffers()[OUT.index()];
    (Rig::of(VirtualSwitch::of(switch)), most)
}

fn queued(rig: &Rig) -> u64 {
    rig.switch.engine().port(OUT).unwrap().queued().0
}

#[test]
fn the_reservation_is_the_bursts_and_the_margins_worth_and_nearly_all_of_it_can_fill() {
    let (mut rig, _) = running(400);
    let reserved = rig.switch.switch().reserved_buffers(OUT);
    // The bursts are 7,324 frames of 84 B, and the rates add 1,191 in the margin of 100 us.
    assert!((8_515..8_600).contains(&reserved), "{reserved}");
    rig.switch.stall(0, 100 * US);
    (0..400 * 18).for_each(|count| rig.send(0, count % 400, 60));
    for at in [23_200, 56_800, 90_400] {
        (0..400).for_each(|flow| rig.send(at, flow, 60));
    }
    rig.run_before(100 * US + 1);
    assert!((6_900..=reserved).contains(&queued(&rig)), "{}", queued(&rig));
    rig.drain();
    assert!((0..400).all(|flow| rig.flow(flow).is_complete()));
}

#[test]
fn floods_on_all_other_connections_stay_within_the_pool_and_cost_a_conforming_one_nothing() {
    let (mut rig, most) = running(100);
    let mut peak = 0;
    for step in 0..3_000 {
        let at = step * 34 * US;
        rig.send(at, 0, 60);
        (0..2 * 99).for_each(|count| rig.send(at, 1 + count % 99, 60));
        peak = peak.max(queued(&rig));
    }
    rig.drain();
    // Each flood alone would have over 3,000 frames in its shaper.
    assert!(peak > 7_000 && peak <= most - 8_192, "{peak} of {most}");
    assert!(rig.flow(0).is_complete() && rig.flow(0).longest_delay().0 < MS);
}
