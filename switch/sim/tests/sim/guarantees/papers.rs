//! The papers' examples, and cases built to reach each bound.

use super::rig::{self, Rig, bucket, connection};
use super::source::{Greedy, Rule};
use ratewire_config::{Config, ConnectionConfig, Duration, HrrShare, Rate, Size, Traffic};
use ratewire_pipelines::Time;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::time::{MICROSECOND, MILLISECOND, SECOND};
use ratewire_sim::VirtualSwitch;

const HRR_EXAMPLE: &str = "rate: 45 Mbit/s, allowance: 0 s, scheduler: {type: hrr, slot: 53 B, levels: [{slots: 10, to_lower: 1}, {slots: 10}]}";
/// Level, slots and bit/s.
const SHARES: [(usize, u32, u64); 4] =
    [(1, 2, 9_000_000), (1, 5, 22_500_000), (2, 1, 450_000), (2, 2, 900_000)];
const CELL_TIME: f64 = 424.0 / 45e6 * 1e9;

/// The example's four connections as flows 0 to 3, and best effort as flow 4.
fn hrr_example(by_rate: bool) -> Rig {
    let mut config = rig::cells(HRR_EXAMPLE);
    for (flow, (level, slots, rate)) in SHARES.into_iter().enumerate() {
        let traffic = by_rate.then_some(Traffic::TokenBucket { rate: Rate(rate), burst: None });
        let hrr = (!by_rate).then_some(HrrShare { level, slots });
        config.connections.push(ConnectionConfig { hrr, ..connection(&config, flow, traffic) });
    }
    config.connections.push(connection(&config, 4, None));
    Rig::new(&config)
}

fn frame_time(level: usize) -> f64 {
    CELL_TIME * [10.0, 100.0][level - 1]
}

#[test]
fn the_hrr_example_gives_the_papers_rates_within_its_jitter_bound() {
    for by_rate in [false, true] {
        let mut rig = hrr_example(by_rate);
        for at in (0..SECOND / 2).step_by(15_000) {
            (0..5).for_each(|flow| rig.send(at, flow, 0));
        }
        // 400 frames of level 2, from the tenth on.
        let window = (10.0 * frame_time(2)) as Time..(410.0 * frame_time(2)) as Time;
        let starts = |flow| rig.flow(flow).seen.iter().map(|seen| seen.start).collect::<Vec<_>>();
        let rate = |flow| {
            starts(flow).iter().filter(|start| window.contains(start)).count() as u64 * 45_000_000
                / 40_000
        };
        for (flow, (level, slots, expected)) in SHARES.into_iter().enumerate() {
            assert_eq!(
                (rig.promise(flow).level, rig.promise(flow).slots),
                (level, Some(slots.into()))
            );
            assert_eq!(rate(flow), expected);
            let spans = starts(flow)
                .windows(2 * slots as usize + 1)
                .map(|run| run[run.len() - 1] - run[0])
                .min();
            assert!(
                spans.unwrap() >= frame_time(level) as Time,
                "over twice the quantum in a frame time"
            );
        }
        assert_eq!(rate(4), 45_000_000 - 32_850_000, "best effort takes the rest");
    }
}

#[test]
fn a_quantum_in_each_frame_time_waits_at_most_two_frames() {
    for phase in (1..100).step_by(7) {
        let mut rig = hrr_example(false);
        let flood = (0..20 * MILLISECOND).step_by(9_000).map(|at| (at, 4));
        let mut arrivals: Vec<(Time, usize)> = flood.collect();
        for (flow, (level, slots, _)) in SHARES.into_iter().enumerate() {
            let times = (phase * CELL_TIME as Time..20 * MILLISECOND)
                .step_by(frame_time(level).ceil() as usize);
            arrivals.extend(times.flat_map(|at| (0..slots).map(move |_| (at, flow))));
        }
        arrivals.sort_unstable();
        arrivals.into_iter().for_each(|(at, flow)| rig.send(at, flow, 0));
        rig.drain();
        for (flow, (level, ..)) in SHARES.into_iter().enumerate() {
            assert!(rig.flow(flow).is_complete());
            assert!(rig.flow(flow).longest_delay().0 as f64 <= 2.0 * frame_time(level));
            // The cell on the line may delay the frame's last.
            let promised = rig.promise(flow).delay.0 as f64 - 2.0 * frame_time(level) - CELL_TIME;
            assert!((0.0..4.0).contains(&promised), "{promised} ns beyond two frames and a cell");
        }
    }
}

/// A best-effort frame takes the line at time 0. From 1 ns on, the flows send all that they may.
fn burst_together(config: &Config, length: u64, until: Time) -> Rig {
    let mut rig = Rig::new(config);
    let mut arrivals = Vec::new();
    for (flow, connection) in config.connections.iter().enumerate() {
        let Some(traffic) = &connection.traffic else {
            arrivals.push((0, flow, 1514));
            continue;
        };
        let mut source = Greedy::new(Rule::of(traffic, length + 24));
        let times =
            std::iter::repeat_with(|| source.send(1, length + 24)).take_while(|&at| at < until);
        arrivals.extend(times.map(|at| (at, flow, length)));
    }
    arrivals.sort_unstable();
    arrivals.into_iter().for_each(|(at, flow, length)| rig.send(at, flow, length));
    rig.drain();
    rig
}

fn with_connections(
    mut config: Config,
    contracts: Vec<(Option<Traffic>, Option<Duration>)>,
) -> Config {
    for (flow, (traffic, delay)) in contracts.into_iter().enumerate() {
        config.connections.push(ConnectionConfig { delay, ..connection(&config, flow, traffic) });
    }
    config
}

#[test]
fn bursts_that_coincide_come_within_one_percent_of_the_rcsp_bound() {
    let port = rig::frames(
        "rate: 100 Mbit/s, allowance: 0 s, scheduler: {type: rcsp, levels: [1 ms, 10 ms]}",
    );
    let [fast, slow] = [1, 10].map(|ms| Some(Duration::millis(ms)));
    let contracts = vec![
        (bucket(Rate::mbit(40), 10_900), fast),
        (bucket(Rate::mbit(20), 62_500), slow),
        (None, None),
    ];
    let rig = burst_together(&with_connections(port, contracts), 76, 30 * MILLISECOND);
    // (1,538 + 10,900) B at 100 Mbit/s, and (1,538 + 10,900 + 62,500) B at the 60 Mbit/s that are left.
    for (flow, theorem) in [(0, 995_040), (1, 9_991_734)] {
        let (bound, delay) = (rig.worst_case(flow).0, rig.flow(flow).longest_delay().0);
        assert!((theorem..theorem + 1_100).contains(&bound), "{bound} ns");
        assert!(rig.flow(flow).is_complete() && delay <= bound);
        assert!(delay * 100 >= rig.promise(flow).delay.0 * 99, "{delay} ns");
    }
}

#[test]
fn peak_rates_lower_the_rcsp_bound_and_it_is_still_reached() {
    let port =
        rig::frames("rate: 100 Mbit/s, allowance: 0 s, scheduler: {type: rcsp, levels: [10 ms]}");
    let (rate, peak) = (Rate::mbit(10), Rate::mbit(90));
    let dual =
        Traffic::DualBucket { rate, burst: Size(100_100), peak, peak_burst: Some(Size(100)) };
    let contracts = vec![(Some(dual.clone()), None), (Some(dual), None), (None, None)];
    let rig = burst_together(&with_connections(port, contracts), 76, 30 * MILLISECOND);
    // Both send at their peak for 10 ms, 80 Mbit/s above the line: 100,000 B, a packet each and the frame.
    let (theorem, bound, delay) =
        (101_738 * 80, rig.worst_case(1).0, rig.flow(1).longest_delay().0);
    assert!((theorem..theorem + 1_100).contains(&bound), "{bound} ns");
    assert!((bound * 99 / 100..=bound).contains(&delay), "{delay} ns");
}

#[test]
fn a_full_stop_and_go_frame_comes_within_a_frame_of_the_line_of_two_frame_times() {
    let port = rig::frames(
        "rate: 100 Mbit/s, allowance: 0 s, scheduler: {type: stop_and_go, levels: [10 ms]}",
    );
    // 123,449 B of the 125,000 B less one frame that Theorem 1 leaves.
    let contracts = vec![
        (bucket(Rate::kbit(8), 120_000), None),
        (bucket(Rate::kbit(8), 3_431), None),
        (None, None),
    ];
    let rig = burst_together(&with_connections(port, contracts), 76, MILLISECOND);
    assert_eq!(rig.promise(1).delay, Duration::millis(20));
    assert_eq!(rig.flow(1).longest_delay().0, 10 * MILLISECOND - 1 + 123_400 * 80);
    assert_eq!(rig.worst_case(1).0, 10 * MILLISECOND + (123_449 + 1_538) * 80);
}

/// The paper's `2rT` holds only if the frames of two switches coincide.
#[test]
fn stop_and_go_needs_three_frames_of_buffer_behind_a_switch_with_an_offset() {
    const FRAME: Time = 10 * MILLISECOND;
    let settings =
        "rate: 100 Mbit/s, allowance: 0 s, scheduler: {type: stop_and_go, levels: [10 ms]}";
    let contract = |rate, burst| (bucket(rate, burst), None);
    let smooth = contract(Rate::kbit(6_720), 84);
    let mut first =
        with_connections(rig::frames(&format!("trunk: true, {settings}")), vec![smooth.clone()]);
    first.connections[0].max_frame = Some(Size(60));
    let mut second = with_connections(
        rig::config("trunk: true", settings),
        vec![smooth, contract(Rate::mbit(80), 1_538)],
    );
    second.connections[0].max_frame = Some(Size(60));
    let (mut upstream, mut switch) =
        (VirtualSwitch::new(&first).unwrap(), VirtualSwitch::new(&second).unwrap());

    // 100 packets a frame. The link makes each frame arrive 1 ms into one of the second switch's.
    let mut arrivals = Vec::new();
    for at in (0..8 * FRAME).step_by(100 * MICROSECOND as usize) {
        upstream.run_until(at, |_, packet, _, end| arrivals.push((end + MILLISECOND, packet)));
        upstream.receive(at, PortId(0), rig::frame(0, 0, 60));
    }
    // These come first in each frame there, which keeps the others waiting until late in it.
    arrivals.extend(
        (0..8 * FRAME).step_by(154 * MICROSECOND as usize).map(|at| (at, rig::frame(1, 0, 1514))),
    );
    arrivals.extend(
        (0..6).flat_map(|frame| (0..60).map(move |_| (frame * FRAME, rig::frame(1, 0, 1514)))),
    );
    arrivals.sort_by_key(|&(at, _)| at);
    for (at, packet) in arrivals {
        switch.run_until(at, |_, _, _, _| {});
        switch.receive(at, PortId(0), packet);
    }
    switch.drain(|_, _, _, _| {});
    let leg = &switch.switch().legs_of("c0")[0];
    let queue = switch.statistics(leg);
    assert_eq!((queue.peak_depth, queue.dropped, queue.late), (300, 0, 0));
    assert!((300..=301).contains(&leg.promise().unwrap().backlog_items));
}

#[test]
fn credit_that_variable_frames_carry_makes_a_round_end_late_and_the_promise_covers_it() {
    let port =
        rig::frames("rate: 100 Mbit/s, allowance: 0 s, scheduler: {type: rounds, round: 1 ms}");
    // Each earns 250 B a round, so all 50 can send a frame in the same round: six rounds of work.
    let rig = burst_together(
        &with_connections(port, vec![(bucket(Rate::mbit(2), 1_538), None); 50]),
        1514,
        40 * MILLISECOND,
    );
    let delay = rig.flow(49).longest_delay();
    assert!(delay > Duration::millis(12) && delay <= rig.worst_case(49), "{delay}");
    assert!(rig.worst_case(49) <= rig.promise(49).delay && rig.flow(49).is_complete());
}
