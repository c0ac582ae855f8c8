//! `queue: fq_codel`.

use super::udp::{Bench, MS, Stream, checksum, config};
use crate::network::{network, watch};
use ratewire_pipelines::counters::DropReason;
use ratewire_pipelines::time::SECOND;

const PORT: &str = "rate: 10 Mbit/s, queue: fq_codel, groups: [{name: g}]";

fn flow(port: u16, kilobits: u64) -> Stream {
    Stream { port, ..Stream::to(0, kilobits, 5 * SECOND) }
}

#[test]
fn flows_share_a_connection_equally_and_a_sparse_one_waits_for_one_frame_at_most() {
    let streams =
        vec![flow(1, 30_000), flow(2, 6_000), flow(3, 2_000), Stream::sparse(0, 0..5 * SECOND)];
    let bench = Bench::run(&config("", PORT, &[""]), streams);
    // The sparse flow takes 48.8 kbit/s.
    bench.assert_counts(SECOND..5 * SECOND, &[1_590, 1_590, 800, 200]);
    assert_eq!([bench.lost(2), bench.lost(3)], [0, 0]);
    // One frame of 1 ms, perhaps one of another sparse flow, and its own 97.6 us.
    assert!(
        bench.longest_delay(3, SECOND) <= 2 * MS + 97_600,
        "{}",
        bench.longest_delay(3, SECOND)
    );
    assert!(bench.longest_delay(0, SECOND) < 350 * MS, "{}", bench.longest_delay(0, SECOND));
}

/// 2% too much raises the delay by 20 us a frame, so it passes 5 ms at 255 ms, and the first signal is 100 ms later.
#[test]
fn codel_signals_an_interval_after_the_delay_has_passed_its_target() {
    let stream = |class| Stream { class, ..flow(1, 10_200) };
    let dropping = Bench::run(&config("", PORT, &["group: g"]), vec![stream(0)]);
    let seen = &dropping.seen[0];
    let first_gap = seen.windows(2).find(|pair| pair[1].arrived - pair[0].arrived > 3 * MS / 2);
    assert!(
        (354 * MS..=358 * MS).contains(&first_gap.unwrap()[0].end),
        "{}",
        first_gap.unwrap()[0].end
    );
    assert!(dropping.longest_delay(0, 0) < 12 * MS, "{}", dropping.longest_delay(0, 0));
    let lost = dropping.lost(0) as u64;
    assert_eq!(
        [
            dropping.drops(DropReason::Codel),
            dropping.queue("c0").dropped,
            dropping.group("g").dropped
        ],
        [lost; 3]
    );

    let marking = Bench::run(&config("", PORT, &["group: g"]), vec![stream(0xb8 | 2)]);
    let marked: Vec<_> = marking.seen[0].iter().filter(|it| it.frame[15] == 0xb8 | 3).collect();
    assert!((355 * MS..=359 * MS).contains(&marked[0].end), "{}", marked[0].end);
    assert!(marking.seen[0].iter().all(|it| checksum(&it.frame[14..34]) == 0xffff));
    let leg = &marking.switch.switch().legs_of("c0")[0];
    assert_eq!([marking.switch.marked(leg), marking.group("g").marked], [marked.len() as u64; 2]);
    assert_eq!(marking.lost(0), 0);
}

#[test]
fn ect1_is_marked_from_a_shallow_threshold_wherever_its_header_lies() {
    let pppoe = vec![0x81, 0, 0, 5, 0x88, 0x64, 0x11, 0, 0, 1, 0, 0, 0, 0x57];
    for (trunk, between, is_ipv6) in
        [(false, vec![8, 0], false), (true, vec![0x86, 0xdd], true), (false, pppoe, true)]
    {
        let at = 12 + between.len() + 1 + if trunk { 16 } else { 0 };
        // Twenty frames come at once, and each takes about 105 us, so the eleventh is the first to wait over 1 ms.
        let burst = Stream { class: 1, between, is_ipv6, gap: 1, active: 0..20, ..flow(1, 1) };
        let port = format!("rate: 95 Mbit/s, queue: fq_codel, trunk: {trunk}");
        let bench = Bench::run(&config("", &port, &["match: {}"]), vec![burst]);
        let fields = bench.seen[0].iter().map(|it| it.frame[at] >> if is_ipv6 { 4 } else { 0 } & 3);
        assert_eq!(fields.collect::<Vec<_>>(), [[1; 10], [3; 10]].concat());
    }
}

#[test]
fn a_slow_plan_is_not_punished_for_the_time_that_its_frames_take() {
    // Three frames at once every 150 ms are 200 kbit/s, and the last of them waits 80 ms on this port.
    let streams = (0..3).map(|at| Stream { active: at..20 * SECOND, gap: 150 * MS, ..flow(1, 1) });
    let bench =
        Bench::run(&config("", "rate: 250 kbit/s, queue: fq_codel", &[""]), streams.collect());
    assert_eq!(bench.queue("c0").dropped, 0);
}

#[test]
fn a_contract_keeps_its_promise_and_only_its_excess_is_queued_by_flow() {
    for (scheduler, sparse_ms) in [
        ("rcsp, levels: [1 ms]", 11),
        ("rounds, round: 5 ms", 30),
        ("hrr", 30),
        ("stop_and_go, levels: [5 ms]", 30),
    ] {
        let port = format!("rate: 100 Mbit/s, queue: fq_codel, scheduler: {{type: {scheduler}}}");
        let config = config("", &port, &["traffic: {rate: 2 Mbit/s, burst: 4000 B}"]);
        let within = Bench::run(&config, vec![Stream { class: 1, ..flow(1, 2_000) }]);
        let queue = within.queue("c0");
        assert_eq!((queue.sent, queue.held, queue.late), (1_000, 0, 0), "{scheduler}");
        assert!(within.seen[0].iter().all(|it| it.frame[15] == 1), "{scheduler}");

        let streams = vec![flow(1, 9_000), flow(2, 1_500), Stream::sparse(0, SECOND..5 * SECOND)];
        let beyond = Bench::run(&config, streams);
        beyond.assert_counts(SECOND..5 * SECOND, &[390, 390, 200]);
        assert_eq!((beyond.lost(2), beyond.queue("c0").late), (0, 0), "{scheduler}");
        assert!(
            beyond.longest_delay(2, 0) < sparse_ms * MS,
            "{scheduler}: {}",
            beyond.longest_delay(2, 0)
        );
    }
}

#[test]
fn thousands_of_flows_in_one_connection_cost_another_nothing() {
    // The table has 4,096 entries, and the first connection may hold 1,000 frames.
    let many = (0..6_000).map(|port| Stream {
        port,
        active: u64::from(port) * 50_000..400 * MS,
        gap: 150 * MS,
        length: 60,
        ..flow(1, 1)
    });
    let other = [Stream::to(1, 400, 400 * MS), Stream::sparse(1, 0..400 * MS)];
    let config = config("", "rate: 1 Mbit/s, queue: fq_codel", &["", ""]);
    let bench = Bench::run(&config, other.into_iter().chain(many).collect());
    assert!(bench.queue("c0").dropped > 5_000);
    assert_eq!(bench.queue("c1").dropped, 0);
}

#[test]
fn packet_pair_flows_get_their_fair_rates_through_flow_queues() {
    let outcome = watch(&network("
duration: 3 s
links: [{name: L, from: A, to: B, rate: 50 Mbit/s, delay: 5 ms, queue: fq_codel, groups: [{name: g, ceiling: 30 Mbit/s}]}]
flows:
- {name: inside, route: [L], control: packet_pair, group: g, copies: 3, assured: 10 Mbit/s}
- {name: capped, route: [L], ceiling: 5 Mbit/s, load: 9 Mbit/s}"), &mut ());
    for (flow, rate) in outcome.flows.iter().zip([10e6, 10e6, 10e6, 5e6]) {
        assert!(
            (flow.throughput_bps / rate - 1.0).abs() < 0.02,
            "{} has {}",
            flow.name,
            flow.throughput_bps
        );
    }
    let delivered: u64 = outcome.flows[..3].iter().map(|flow| flow.delivered).sum();
    assert_eq!((&*outcome.groups[0].name, outcome.groups[0].sent), ("g", delivered));
}
