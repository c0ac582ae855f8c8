//! Class shares in networks.

use super::{assert_near, assert_rates, during, shipped, simulate};
use crate::network::watch;
use ratewire_config::{Config, Duration};
use ratewire_pipelines::packet::VecPacket;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::time::{MICROSECOND, SECOND};
use ratewire_sim::VirtualSwitch;
use ratewire_sim::network::feedback::SHARE_GAUGE;

/// Ten times as fast as in the paper, where the interval is 2 s.
#[test]
fn each_step_of_the_papers_table_is_reached_within_ten_intervals() {
    let mut network = shipped("shares");
    network.flows.iter_mut().for_each(|flow| flow.start.0 /= 10);
    network.duration.0 /= 10;
    (network.shares.interval, network.sample) =
        (Some(Duration::millis(200)), Some(Duration::millis(200)));
    let outcome = watch(&network, &mut ());
    assert_rates(&outcome, 5.8..9.0, &[10.0, 40.0, 50.0, 0.0, 0.0], 0.01);
    assert_rates(&outcome, 10.8..14.0, &[10.0, 35.0, 35.0, 20.0, 0.0], 0.01);
    assert_rates(
        &outcome,
        15.8..18.0,
        &[10.0, 115.0 / 3.0, 115.0 / 3.0, 40.0 / 3.0, 115.0 / 3.0],
        0.01,
    );
    assert_near(
        "class I's share of L3",
        outcome.gauge(SHARE_GAUGE, "L3 I").unwrap().last,
        115.0 / 3.0,
        0.01,
    );
}

const TWO_LINKS: &str = "links:
  - {name: L1, from: A, to: B, rate: 50 Mbit/s}
  - {name: L2, from: B, to: C, rate: 20 Mbit/s, guarantees: {video: 15 Mbit/s}}";

#[test]
fn flows_fall_back_while_shares_do_not_come_and_then_recover() {
    let outcome = simulate(&format!(
        "duration: 9 s\nsample: 1 s\nshares: {{interval: 100 ms, fallback: 2 Mbit/s}}\n{TWO_LINKS}
flows:
  - {{name: film, route: [L1, L2], control: shares, class: video}}
  - {{name: files, route: [L1, L2], control: shares}}
changes: [{{at: 3 s, link: L1, control_loss: 100%}}, {{at: 6 s, link: L1, control_loss: 0%}}]"
    ));
    assert_rates(&outcome, 2.0..3.0, &[15.0, 5.0], 0.01);
    assert_rates(&outcome, 4.0..6.0, &[2.0, 2.0], 0.01);
    assert_rates(&outcome, 8.0..9.0, &[15.0, 5.0], 0.01);
}

#[test]
fn the_queue_of_a_cold_start_drains_and_a_flow_that_ends_leaves_no_trace() {
    let outcome = simulate(&format!(
        "duration: 5 s\nsample: 500 ms\nshares: {{interval: 100 ms}}\n{TWO_LINKS}
flows:
  - {{name: stays, route: [L1, L2], control: shares, copies: 2}}
  - {{name: ends, route: [L1, L2], control: shares, copies: 2, stop: 3 s}}"
    ));
    let link = outcome.link("L2").unwrap();
    assert!(link.peak_queue > 100, "{link:?}");
    assert!(during(&link.queue_curve, &(2.0..3.0)).iter().all(|point| point.1 <= 20.0), "{link:?}");
    assert_rates(&outcome, 2.0..3.0, &[5.0; 4], 0.01);
    assert_rates(&outcome, 4.0..5.0, &[10.0, 10.0, 0.0, 0.0], 0.01);
}

#[test]
fn a_bursty_class_within_its_guarantee_leaves_the_rest_to_others() {
    // 40 frames of 1,554 B in every 50 ms are 9.95 Mbit/s.
    let outcome = simulate(&format!(
        "duration: 8 s\nsample: 2 s\nshares: {{interval: 400 ms}}\n{TWO_LINKS}
flows:
  - name: film
    route: [L1, L2]
    control: shares
    class: video
    source: {{type: on_off, packets: 40, on_time: 20 ms, off_time: 30 ms}}
  - {{name: files, route: [L1, L2], control: shares}}"
    ));
    assert_rates(&outcome, 4.0..8.0, &[9.9456, 10.0544], 0.02);
}

#[test]
fn shares_divide_what_a_guaranteed_flow_leaves_in_both_directions() {
    let outcome = simulate(
        "duration: 4 s\nsample: 1 s\nshares: {interval: 200 ms}
links:
  - {name: L1, from: A, to: B, rate: 50 Mbit/s, scheduler: {type: rcsp, levels: [10 ms]}}
  - {name: L2, from: B, to: C, rate: 20 Mbit/s, scheduler: {type: rcsp, levels: [10 ms]}}
flows:
  - {name: voice, route: [L1, L2], traffic: {rate: 8 Mbit/s, burst: 3076 B}}
  - {name: east, route: [L1, L2], control: shares, copies: 2}
  - {name: west, route: [L1, L2], control: shares, reverse: true}",
    );
    // A contract may come in frames that count 84 B, and the trunk header adds 16 B to each.
    let left = 20.0 - 8.0 * 100.0 / 84.0;
    assert_rates(&outcome, 2.0..4.0, &[8.0, left / 2.0, left / 2.0, 20.0], 0.01);
    assert_eq!((outcome.flows[0].late, outcome.flows[0].dropped), (0, 0));
}

#[test]
fn control_packets_do_not_circle_in_a_ring() {
    let outcome = simulate(
        "duration: 1 s\nshares: {interval: 100 ms}
links:
  - {name: AB, from: A, to: B, rate: 10 Mbit/s}
  - {name: BC, from: B, to: C, rate: 10 Mbit/s}
  - {name: CA, from: C, to: A, rate: 10 Mbit/s}
flows:
  - {name: S1, route: [AB, BC], control: shares}
  - {name: S2, route: [BC, CA], control: shares}
  - {name: S3, route: [CA, AB], control: shares}",
    );
    // Each of three links sends three times an interval, and each packet goes round once.
    let against_the_ring = outcome.links.iter().filter(|link| !link.name.starts_with(&link.from));
    let frames: Vec<_> = against_the_ring.map(|link| link.frames).collect();
    assert!(
        frames.len() == 3 && frames.iter().all(|frames| (90..=105).contains(frames)),
        "{frames:?}"
    );
}

#[test]
fn class_guarantees_change_while_the_flows_run() {
    let config = |video: u32| {
        let text = format!(
            "version: 1
ports:
  - {{name: lan, rate: 1 Gbit/s}}
  - {{name: up, rate: 20 Mbit/s, trunk: true, shares: {{link: L, interval: 100 ms, guarantees: {{video: {video} Mbit/s}}}}}}
connections:
  - {{name: film, from: lan, to: up, match: {{vlan: 1}}, shares: {{class: video}}}}
  - {{name: files, from: lan, to: up, match: {{vlan: 2}}, shares: {{}}}}"
        );
        Config::parse(&text, "test").unwrap()
    };
    let mut switch = VirtualSwitch::new(&config(15)).unwrap();
    for (start, video) in [(0, 15), (3 * SECOND, 4)] {
        switch.reload(start, config(video)).unwrap();
        // With the trunk header a frame counts 10,000 bits, and each flow offers the whole line.
        let mut in_last_second = [0.0; 2];
        for at in (start..start + 3 * SECOND).step_by(500 * MICROSECOND as usize) {
            for vlan in [1, 2] {
                let mut frame = vec![0; 1_210];
                frame[12..18].copy_from_slice(&[0x81, 0, 0, vlan, 0x90, 0]);
                switch.receive(at, PortId(0), VecPacket(frame));
            }
            switch.run_until(at + 500 * MICROSECOND, |_, VecPacket(frame), _, _| {
                if frame.len() > 1_000 && at >= start + 2 * SECOND {
                    in_last_second[usize::from(frame[31]) - 1] += 0.01;
                }
            });
        }
        assert_near("the film's rate", in_last_second[0], video.into(), 0.02);
        assert_near("the files' rate", in_last_second[1], (20 - video).into(), 0.02);
    }
}
