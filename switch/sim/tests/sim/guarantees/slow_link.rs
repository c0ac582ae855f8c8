//! A link that is slower than its port: the pace, the promises that are said to hold, and whether they do.

use super::rig::{self, Rig, bucket, connection};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use ratewire_config::{Config, ConnectionConfig, Duration, Levels, Rate};
use ratewire_control::Switch;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::time::{MICROSECOND as US, MILLISECOND as MS, SECOND, Time};
use ratewire_sim::VirtualSwitch;

const OUT: PortId = PortId(1);
/// It counts 1,250 B, which is 10,000 bits.
const LENGTH: u64 = 1_226;
const RCSP: &str = "rate: 100 Mbit/s, scheduler: {type: rcsp, levels: [5 ms, 20 ms]}";

fn at_level(
    config: &Config,
    flow: usize,
    rate: Rate,
    frames: u64,
    level: usize,
) -> ConnectionConfig {
    let traffic = bucket(rate, 1_250 * frames + 288);
    ConnectionConfig { level: Levels(vec![level]), ..connection(config, flow, traffic) }
}

/// Each connection has a rate, a burst in frames and a level. The buffers are fixed, as in a running switch.
fn rig(port: &str, connections: &[(Rate, u64, usize)]) -> Rig {
    let mut config = rig::frames(port);
    for (flow, &(rate, frames, level)) in connections.iter().enumerate() {
        config.connections.push(at_level(&config, flow, rate, frames, level));
    }
    let (mut switch, _) = Switch::admit(&config).unwrap();
    switch.fix_buffers();
    Rig::of(VirtualSwitch::of(switch))
}

fn broken_at(rig: &mut Rig, speed: Rate) -> Vec<String> {
    rig.switch.set_link_speed(0, OUT, Some(speed));
    rig.switch.switch().broken_promises(OUT).map(|leg| leg.name.to_string()).collect()
}

/// Each flow sends its burst at `from`, and then at its rate.
fn send_greedily(rig: &mut Rig, flows: &[(usize, Rate, u64)], from: Time, until: Time) {
    let mut arrivals = Vec::new();
    for &(flow, rate, frames) in flows {
        let gap = (10_000 * SECOND).div_ceil(rate.0);
        let times = (1..).map(|sent: u64| from + sent.saturating_sub(frames) * gap);
        arrivals.extend(times.take_while(|&time| time < until).map(|time| (time, flow)));
    }
    arrivals.sort_unstable();
    arrivals.into_iter().for_each(|(time, flow)| rig.send(time, flow, LENGTH));
}

#[test]
fn the_port_is_paced_to_the_link_and_back_to_its_own_rate_even_across_a_reload() {
    let mut config = rig::frames("rate: 100 Mbit/s");
    config.connections.push(connection(&config, 0, None));
    let mut rig = Rig::new(&config);
    let gap_at = |rig: &mut Rig, now: Time| {
        (0..2).for_each(|_| rig.send(now, 0, LENGTH));
        rig.run_before(now + 100 * MS);
        let [.., one, other] = &rig.flow(0).seen[..] else { panic!("two frames have left") };
        (other.end - one.end).next_multiple_of(10)
    };
    rig.switch.set_link_speed(0, OUT, Some(Rate::mbit(10)));
    assert_eq!(gap_at(&mut rig, 0), MS);
    config.ports[1].rate = Rate::mbit(50);
    rig.switch.reload(SECOND, config).unwrap();
    assert_eq!(gap_at(&mut rig, 2 * SECOND), MS);
    rig.switch.set_link_speed(3 * SECOND, OUT, Some(Rate::gbit(1)));
    assert_eq!(gap_at(&mut rig, 3 * SECOND), 200 * US);
}

#[test]
fn a_link_carries_what_the_port_counts_by_what_that_takes_on_the_wire() {
    let paced = |config: Config| {
        let mut switch = VirtualSwitch::new(&config).unwrap();
        switch.set_link_speed(0, OUT, Some(Rate::mbit(100)));
        switch.switch().paced_rate(OUT).0
    };
    // 1,514 of 1,538 bytes.
    assert_eq!(paced(rig::frames("rate: 1 Gbit/s, overhead: 0 B")), 98_439_531);
    // One cell takes 98 B of Ethernet, and 28 take 1,502 B.
    assert_eq!(paced(rig::cells("rate: 149.76 Mbit/s")), 54_081_632);
    let packed = format!("rate: 149.76 Mbit/s, {}", rig::pseudowire(28, MS));
    assert_eq!(paced(rig::frames(&packed)), 98_801_597);
}

#[test]
fn rcsp_loses_the_levels_whose_bursts_or_rates_no_longer_fit() {
    let mut rig = rig(RCSP, &[(Rate::mbit(1), 2, 1), (Rate::mbit(20), 2, 2)]);
    assert_eq!(broken_at(&mut rig, Rate::mbit(21)), [""; 0]);
    assert_eq!(broken_at(&mut rig, Rate(20_999_999)), ["c1"]);
    // Level 1 has 4.9 ms for its burst of 2,788 B, a blocking frame of 1,538 B, and 1,024 ns of early release at 1 Mbit/s.
    assert_eq!(broken_at(&mut rig, Rate(7_063_067)), ["c1"]);
    assert_eq!(broken_at(&mut rig, Rate(7_063_066)), ["c0", "c1"]);
    assert_eq!(broken_at(&mut rig, Rate::mbit(100)), [""; 0]);
}

#[test]
fn frames_keep_their_times_so_a_level_holds_while_its_quanta_fit() {
    let flows = [(Rate::mbit(10), 1, 1), (Rate::mbit(20), 1, 1)];
    let mut rounds = rig("rate: 100 Mbit/s, scheduler: {type: rounds, round: 10 ms}", &flows);
    assert_eq!(broken_at(&mut rounds, Rate::mbit(30)), [""; 0]);
    assert_eq!(broken_at(&mut rounds, Rate(29_999_999)), ["c0", "c1"]);
    // In 10 ms, 37,500 B at the contracts' rates, two bursts and one blocking frame come to 42,114 B.
    let mut framed =
        rig("rate: 100 Mbit/s, scheduler: {type: stop_and_go, levels: [10 ms]}", &flows);
    assert_eq!(broken_at(&mut framed, Rate(33_691_200)), [""; 0]);
    assert_eq!(broken_at(&mut framed, Rate(33_688_000)), ["c0", "c1"]);
}

#[test]
fn a_promise_that_holds_loses_nothing_to_the_backlog_of_one_that_does_not() {
    let mut rig = rig(RCSP, &[(Rate::mbit(1), 2, 1), (Rate::mbit(90), 2, 2)]);
    assert_eq!(broken_at(&mut rig, Rate::mbit(10)), ["c1"]);
    send_greedily(&mut rig, &[(0, Rate::mbit(1), 2), (1, Rate::mbit(90), 2)], 0, 3 * SECOND);
    rig.run_before(3 * SECOND);
    let sent = rig.flow(0).seen.len() + rig.flow(1).seen.len();
    assert!((3_000..=3_001).contains(&sent), "{sent} frames of 1 ms in 3 s");
    rig.drain();
    assert!(rig.flow(0).is_complete() && rig.flow(0).longest_delay() <= Duration::millis(5));
    let video = rig.switch.statistics(&rig.switch.switch().legs_of("c1")[0]);
    assert!(video.late > 0 && video.dropped > 0 && video.held == 0, "{video:?}");
}

#[test]
fn admission_grants_only_what_the_link_carries_and_changes_complete_under_overload() {
    let mut rig =
        rig(RCSP, &[(Rate::mbit(1), 2, 1), (Rate::mbit(90), 2, 2), (Rate::mbit(1), 1, 1)]);
    let config = rig.switch.switch().config().clone();
    assert_eq!(broken_at(&mut rig, Rate::mbit(12)), ["c1"]);
    for (frames, level) in [(2, 1), (1, 2)] {
        let refusal =
            rig.switch.connect(0, vec![at_level(&config, 3, Rate::kbit(64), frames, level)]);
        let refusal = refusal.unwrap_err().to_string();
        assert!(refusal.contains("its link carries only 12 Mbit/s of its 100 Mbit/s"), "{refusal}");
    }
    let flows = [(0, Rate::mbit(1), 1), (1, Rate::mbit(90), 1)];
    send_greedily(&mut rig, &flows, 0, SECOND);
    rig.switch.disconnect(SECOND, &["c2"]).unwrap();
    rig.switch.connect(SECOND, vec![at_level(&config, 3, Rate::kbit(64), 1, 1)]).unwrap();
    send_greedily(&mut rig, &flows, SECOND + 10 * MS, SECOND + 100 * MS);
    assert!(!rig.switch.is_changing());
    rig.drain();
    assert!(rig.flow(0).is_complete() && rig.flow(0).longest_delay() <= Duration::millis(5));
    assert!(rig.flow(1).is_in_order());
}

#[test]
fn every_promise_that_is_said_to_hold_is_kept() {
    let schedulers = [
        ("{type: rcsp, levels: [2 ms, 6 ms, 20 ms]}", 3),
        ("{type: stop_and_go, levels: [2 ms, 8 ms]}", 2),
        ("{type: hrr, levels: [{slots: 200, to_lower: 100}, {slots: 400}]}", 2),
        ("{type: rounds, round: 2 ms}", 1),
    ];
    let (mut kept, mut broken, mut mixed) = (0, 0, 0);
    for seed in 0..400 {
        let mut random = Pcg64::seed_from_u64(seed);
        let (scheduler, levels) = schedulers[seed as usize % schedulers.len()];
        let mut draw = |_| {
            let rate = Rate::kbit(random.random_range(200..15_000));
            (rate, random.random_range(1..5), random.random_range(1..=levels))
        };
        let connections: Vec<_> = (0..5).map(&mut draw).collect();
        let mut rig = rig(&format!("rate: 100 Mbit/s, scheduler: {scheduler}"), &connections);
        let lost = broken_at(&mut rig, Rate::kbit(random.random_range(5_000..70_000)));
        let is_admitted =
            |flow: &usize| !rig.switch.switch().legs_of(&format!("c{flow}")).is_empty();
        let flows: Vec<_> = (0..5)
            .filter(is_admitted)
            .map(|it| (it, connections[it].0, connections[it].1))
            .collect();
        send_greedily(&mut rig, &flows, random.random_range(0..MS), 150 * MS);
        rig.drain();
        for &(flow, ..) in flows.iter().filter(|(flow, ..)| !lost.contains(&format!("c{flow}"))) {
            let (seen, promise) = (rig.flow(flow), rig.promise(flow).delay);
            assert!(
                seen.is_complete() && seen.longest_delay() <= promise,
                "seed {seed}, flow {flow}"
            );
            kept += 1;
        }
        broken += lost.len();
        mixed += usize::from((1..flows.len()).contains(&lost.len()));
    }
    assert!(
        kept > 300 && broken > 300 && mixed > 30,
        "{kept} kept, {broken} broken, {mixed} mixed"
    );
}
