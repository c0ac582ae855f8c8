//! Groups and plans that change while frames flow.

use super::udp::{Bench, MS, Stream, config};
use ratewire_pipelines::time::SECOND;

#[test]
fn a_reload_adds_turns_round_and_removes_groups_and_a_bystander_loses_nothing() {
    let port = |groups: &str| format!("rate: 20 Mbit/s, groups: [{groups}]");
    let steps = [
        (port(""), ["", "", ""], [900, 900, 200]),
        (
            port("{name: a, ceiling: 8 Mbit/s}, {name: b, parent: a}"),
            ["group: a", "group: b, ceiling: 2 Mbit/s", "group: a"],
            [400, 200, 200],
        ),
        (
            port("{name: b, ceiling: 12 Mbit/s}, {name: a, parent: b, ceiling: 5 Mbit/s}"),
            ["group: a", "group: b", "group: a, queue: fq_codel"],
            [300, 700, 200],
        ),
        (
            port("{name: c, assured: 10 Mbit/s}"),
            ["group: c", "queue: fq_codel", ""],
            [1_400, 400, 200],
        ),
    ];
    let streams = [20_000, 20_000, 2_000]
        .into_iter()
        .zip(0..)
        .map(|(rate, host)| Stream::to(host, rate, 8 * SECOND));
    let mut bench = Bench::new(&config("", &steps[0].0, &steps[0].1), streams.collect());
    for (step, (port, connections, _)) in (0..).zip(&steps) {
        bench.run_until(2 * step * SECOND);
        bench.switch.reload(2 * step * SECOND, config("", port, connections)).unwrap();
    }
    let bench = bench.finish();
    for (step, (.., counts)) in (0..).zip(&steps) {
        bench.assert_counts((2 * step + 1) * SECOND..(2 * step + 2) * SECOND, counts);
    }
    assert_eq!(bench.lost(2), 0);
    assert_eq!(bench.queue("c0").sent, bench.seen[0].len() as u64, "its counters go on");
    // It has the id of a group that went, but not its counts.
    assert_eq!(
        bench.group("c").sent,
        bench.seen[0].iter().filter(|it| it.end > 6 * SECOND + MS / 2).count() as u64
    );
}

#[test]
fn a_backlog_survives_every_change_of_kind_in_order() {
    let kinds = [
        "ceiling: 1 Mbit/s, queue: fq_codel",
        "ceiling: 1 Mbit/s",
        "traffic: {rate: 1 Mbit/s}, queue: fq_codel",
        "traffic: {rate: 1100 kbit/s}, queue: fq_codel, group: g",
        "traffic: {rate: 1 Mbit/s}",
    ];
    let port = "rate: 100 Mbit/s, scheduler: {type: rcsp}, groups: [{name: g, ceiling: 2 Mbit/s}]";
    for (before, after) in kinds.iter().flat_map(|one| kinds.map(|other| (one, other))) {
        let streams =
            (1..=2).map(|port| Stream { port, gap: 1, active: 0..4, ..Stream::to(0, 1, 0) });
        let later = Stream { active: 20 * MS..SECOND, ..Stream::to(0, 300, 0) };
        let mut bench = Bench::new(&config("", port, &[before]), streams.chain([later]).collect());
        bench.run_until(5 * MS);
        assert!(bench.queue("c0").depth >= 2, "{before}");
        bench.switch.reload(5 * MS, config("", port, &[after])).unwrap();
        let bench = bench.finish();
        assert_eq!(bench.counts(0..2 * SECOND), [4, 4, 30], "{before} to {after}");
    }
}

#[test]
fn a_removed_plan_drops_its_backlog_at_once_and_its_successor_starts_clean() {
    let port = "rate: 100 Mbit/s, queue: fq_codel";
    let streams = vec![
        Stream::to(0, 1_000, 500 * MS),
        Stream { active: SECOND..2 * SECOND, ..Stream::to(0, 5_000, 0) },
    ];
    let mut bench = Bench::new(&config("", port, &["ceiling: 10 kbit/s"]), streams);
    bench.run_until(600 * MS);
    bench.switch.disconnect(600 * MS, &["c0"]).unwrap();
    bench.run_until(601 * MS);
    assert!(bench.switch.is_empty());
    bench.run_until(900 * MS);
    bench.switch.reload(900 * MS, config("", port, &[""])).unwrap();
    assert_eq!(bench.finish().longest_delay(1, 0), 100_000);
}

#[test]
fn a_higher_ceiling_holds_at_once() {
    let mut bench = Bench::new(
        &config("", "rate: 100 Mbit/s", &["ceiling: 1 kbit/s"]),
        vec![Stream::to(0, 2_000, 2 * SECOND)],
    );
    bench.run_until(SECOND);
    bench.switch.reload(SECOND, config("", "rate: 100 Mbit/s", &["ceiling: 10 Mbit/s"])).unwrap();
    assert!(bench.finish().longest_delay(0, SECOND + 20 * MS) < MS);
}

#[test]
fn a_contracts_backlog_leaves_before_its_later_frames_when_it_becomes_a_plan_outside_its_group() {
    let port = "rate: 100 Mbit/s, scheduler: {type: rcsp}, groups: [{name: g, ceiling: 1 Mbit/s}]";
    let streams = vec![Stream::to(0, 500, 2 * SECOND), Stream::to(1, 2_000, 2 * SECOND)];
    for delay in 0..10 {
        let before = config("", port, &["group: g, traffic: {rate: 500 kbit/s}", "group: g"]);
        let mut bench = Bench::new(&before, streams.clone());
        bench.run_until(500 * MS);
        bench.switch.stall(500 * MS, 300 * MS);
        let now = (810 + 3 * delay) * MS;
        bench.run_until(now);
        assert!(bench.queue("c0").depth >= 5);
        bench.switch.reload(now, config("", port, &["", "group: g"])).unwrap();
        assert_eq!(bench.finish().lost(0), 0);
    }
}
