//! Switches as the ABR source and destination of frames.

use super::assert_near;
use super::bench::{ATM, assert_accounted_for, drops, switch};
use ratewire_pipelines::counters::DropReason;
use ratewire_pipelines::packet::VecPacket;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::time::MILLISECOND;
use ratewire_sim::VirtualSwitch;

const WEST: PortId = PortId(0);
const EAST: PortId = PortId(1);
const ABR: &str = "service: {category: abr}, both_ways: true";

/// Frames of VLAN 1 and 2 enter at the first switch and leave at the third. The second has the bottleneck.
fn chain() -> [VirtualSwitch; 3] {
    let ports = |west: &str, east: &str| {
        format!("ports: [{{name: west, {west}}}, {{name: east, {east}}}]\nconnections:\n")
    };
    let (lan, fast, slow) =
        ("rate: 1 Gbit/s", format!("rate: 100 Mbit/s, {ATM}"), format!("rate: 20 Mbit/s, {ATM}"));
    let both = |keys: &str| -> String {
        ["1", "2"]
            .map(|n| format!("  - {{name: cN, from: west, to: east, {keys}}}\n").replace('N', n))
            .concat()
    };
    [
        ports(lan, &fast)
            + &both(
                "match: {vlan: N}, rewrite: {vpi: 1, vci: 4N}, aal5: {}, service: {category: abr}",
            ),
        ports(&fast, &slow) + &both(&format!("match: {{vpi: 1, vci: 4N}}, {ABR}")),
        ports(&slow, lan) + &both("match: {vpi: 1, vci: 4N}, aal5: {}, service: {category: abr}"),
    ]
    .map(|text| switch(&text))
}

/// With its LLC header and its trailer, it fills 31 cells.
fn frame(vlan: u8) -> Vec<u8> {
    let mut frame = [&[2; 12][..], &[0x81, 0, 0, vlan, 0x90, 0]].concat();
    frame.resize(31 * 48 - 18, vlan);
    frame
}

#[test]
fn plain_hosts_get_fair_rates_and_lose_whole_frames_at_the_edge_only() {
    let mut switches = chain();
    let mut delivered = [0.0; 2];
    for step in 0..30_000 {
        let now = step * MILLISECOND / 50;
        let mut crossing = Vec::new();
        for (index, switch) in switches.iter_mut().enumerate() {
            switch.run_until(now, |port, packet: VecPacket, _, _| match (index, port) {
                (2, EAST) => {
                    assert_eq!(packet.0, frame(packet.0[15]));
                    delivered[usize::from(packet.0[15]) - 1] += f64::from(now >= 300 * MILLISECOND);
                }
                (_, EAST) => crossing.push((index + 1, WEST, packet)),
                _ => crossing.push((index - 1, EAST, packet)),
            });
        }
        for (vlan, gap) in [(1, 10), (2, 25)] {
            crossing.extend((step % gap == 0).then(|| (0, WEST, VecPacket(frame(vlan)))));
        }
        crossing
            .into_iter()
            .for_each(|(index, port, packet)| switches[index].receive(now, port, packet));
    }
    // In 0.3 s, at 32 cells a frame with the RM cell.
    delivered
        .iter()
        .for_each(|&frames| assert_near("a host's rate", frames * 32.0 * 424.0 / 0.3, 10e6, 0.01));
    let all_drops = |switch: &VirtualSwitch| {
        DropReason::ALL.iter().map(|&reason| drops(switch, reason)).sum::<u64>()
    };
    assert_eq!(
        switches.each_ref().map(all_drops),
        [drops(&switches[0], DropReason::QueueFull), 0, 0]
    );

    switches[0].disconnect(600 * MILLISECOND, &["c1"]).unwrap();
    assert!(drops(&switches[0], DropReason::Disconnected) > 4_000);
    switches.iter().for_each(assert_accounted_for);
}
