//! Promises inside an oversubscribed tree, and rates beside guaranteed traffic.

use super::udp::{Bench, MS, Stream, config};
use ratewire_config::{Duration, Rate};
use ratewire_control::{Switch, Test};
use ratewire_pipelines::Time;
use ratewire_pipelines::time::SECOND;

const TREE: &str = "rate: 1 Gbit/s, max_frame: 1226 B, scheduler: {type: rcsp, levels: [1 ms, 10 ms]}, \
    groups: [{name: tower, ceiling: 100 Mbit/s}, {name: sector, parent: tower, ceiling: 10 Mbit/s}]";
const CALL: &str = "group: sector, traffic: {rate: 1 Mbit/s}";

fn refusal(port: &str, connections: &[&str]) -> ratewire_control::Refusal {
    let (_, mut refusals) = Switch::admit(&config("", port, connections)).unwrap();
    assert_eq!(refusals.len(), 1, "{refusals:?}");
    assert_eq!(refusals[0].connection, format!("c{}", connections.len() - 1));
    refusals.remove(0)
}

/// A frame takes 10 us on the port, 0.1 ms at the tower and 1 ms in the sector. The port queues two, and one may be on
/// its way. A ceiling holds the allowance of 0.1 ms, two frames of best effort, the call's own, and what the call sends
/// in about 0.12 ms.
#[test]
fn the_worst_case_adds_the_wait_at_each_ceiling() {
    let switch = Switch::new(&config("", TREE, &[&format!("{CALL}, delay: 10 ms")])).unwrap();
    let leg = &switch.legs_of("c0")[0];
    let by_hand = 30_000 + (100_000 + 300_000 + 1_200) + (100_000 + 3_000_000 + 12_000);
    assert!(
        (by_hand..by_hand + 1_000).contains(&switch.worst_case(leg).unwrap().0),
        "{:?}",
        switch.worst_case(leg)
    );
    assert_eq!(leg.promise().unwrap().delay, Duration::millis(10));
}

#[test]
fn a_refusal_names_the_group_and_what_would_fit() {
    let hurried = refusal(TREE, &[&format!("{CALL}, delay: 1 ms")]);
    assert_eq!((hurried.group.as_deref(), hurried.shortfall.test()), (Some("sector"), Test::Delay));
    assert!(
        hurried.to_string().contains("on port `out`, in group `sector`: with the wait"),
        "{hurried}"
    );
    let least = hurried.advice.smallest_delay.unwrap();
    assert!((3_643_200..3_644_200).contains(&least.0), "{least}");

    let large = refusal(TREE, &[CALL, "group: tower, traffic: {rate: 100 Mbit/s}"]);
    assert_eq!((large.group.as_deref(), large.shortfall.test()), (Some("tower"), Test::Bandwidth));
    assert!(large.to_string().contains("99 Mbit/s is left of the ceiling"), "{large}");

    // Neither a burst at the tower nor one on the port may use up what the call was promised.
    let call = format!("{CALL}, delay: 4 ms");
    for rival in [
        "group: tower, traffic: {rate: 1 Mbit/s, burst: 5000 B}",
        "traffic: {rate: 1 Mbit/s, burst: 50 kB}, level: 1",
    ] {
        let refused = refusal(TREE, &[&call, rival]);
        assert_eq!(refused.group.as_deref(), Some("sector"));
        assert!(refused.to_string().contains("a promise that was made there"), "{refused}");
    }
}

#[test]
fn a_port_keeps_a_part_of_its_rate_from_admission() {
    for scheduler in ["rcsp", "rounds"] {
        let port =
            format!("rate: 100 Mbit/s, best_effort: 30 Mbit/s, scheduler: {{type: {scheduler}}}");
        let refused = refusal(&port, &["traffic: {rate: 60 Mbit/s}", "traffic: {rate: 11 Mbit/s}"]);
        assert_eq!(refused.advice.largest_rate, Some(Rate::mbit(10)), "{refused}");
        assert!(refused.to_string().contains("30 Mbit/s that the port keeps"), "{refused}");
    }
}

/// When each frame of a stream leaves a FIFO of 10 Mbit/s that all the streams cross, less when it reached the switch.
fn delays_through_the_sector(bench: &Bench, stream: usize) -> Vec<(Time, Time)> {
    let all = bench
        .seen
        .iter()
        .enumerate()
        .flat_map(|(index, seen)| seen.iter().map(move |it| (it.end, index, it.arrived)));
    let (mut all, mut free_at): (Vec<_>, Time) = (all.collect(), 0);
    all.sort_unstable();
    let left = all.into_iter().map(|(end, index, arrived)| {
        free_at = free_at.max(end) + MS;
        (index, (arrived, free_at - arrived))
    });
    left.filter(|it| it.0 == stream).map(|it| it.1).collect()
}

#[test]
fn a_call_counts_against_its_ceilings_and_is_on_time_again_soon_after_a_stall() {
    let config =
        config("", TREE, &[&format!("{CALL}, delay: 4 ms"), "group: sector, ceiling: 50 Mbit/s"]);
    let mut bench = Bench::new(
        &config,
        vec![Stream::to(0, 1_000, 4 * SECOND), Stream::to(1, 30_000, 4 * SECOND)],
    );
    bench.run_until(2 * SECOND);
    assert_eq!(bench.queue("c0").late, 0);
    bench.switch.stall(2 * SECOND, 300 * MS);
    let bench = bench.finish();
    bench.assert_counts(SECOND..2 * SECOND, &[100, 900]);
    // The 30 frames of the stall leave at the sector's rate, ahead of best effort.
    let delays = delays_through_the_sector(&bench, 0);
    let late: Vec<_> = delays.iter().filter(|it| it.1 > 4 * MS).map(|it| it.0 / MS).collect();
    assert_eq!((late[0], *late.last().unwrap(), bench.lost(0)), (2_000, 2_330, 0));
    assert_eq!(bench.queue("c0").late, late.len() as u64);
    assert!(bench.counts(2_300 * MS..2_310 * MS).iter().sum::<usize>() <= 12);
}

#[test]
fn plans_reach_their_ceilings_beside_the_bursts_of_every_scheduler() {
    for scheduler in ["rcsp", "hrr", "stop_and_go", "rounds"] {
        let port = format!(
            "rate: 40 Mbit/s, scheduler: {{type: {scheduler}}}, groups: [{{name: g, ceiling: 12 Mbit/s}}]"
        );
        let plans = [
            "traffic: {rate: 15 Mbit/s}",
            "group: g, assured: 6 Mbit/s",
            "group: g",
            "ceiling: 5 Mbit/s",
        ];
        let streams = (0..4).map(|host| Stream::to(host, 15_000, 5 * SECOND)).collect();
        let bench = Bench::run(&config("", &port, &plans), streams);
        bench.assert_counts(SECOND..5 * SECOND, &[6_000, 3_600, 1_200, 2_000]);
    }
}
