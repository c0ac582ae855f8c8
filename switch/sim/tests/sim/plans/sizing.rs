//! Queues that are sized in time.

use super::udp::{Bench, MS, Stream, config};
use crate::guarantees::rig::{self, Rig};
use ratewire_pipelines::time::SECOND;

#[test]
fn an_overloaded_queue_holds_about_100_ms_or_a_few_frames() {
    // Four longest frames are 6,184 B, and one more is on the line.
    for (output, plan, kilobits, most_ms) in [
        ("rate: 100 kbit/s", "", 100, 500),
        ("rate: 500 kbit/s", "", 500, 120),
        ("rate: 1 Mbit/s", "", 1_000, 110),
        ("rate: 1 Mbit/s, scheduler: {type: fifo}", "", 1_000, 110),
        ("rate: 1 Gbit/s", "ceiling: 2 Mbit/s", 2_000, 105),
        ("rate: 1 Gbit/s, groups: [{name: g, ceiling: 2 Mbit/s}]", "group: g", 2_000, 105),
    ] {
        let bench =
            Bench::run(&config("", output, &[plan]), vec![Stream::to(0, 3 * kilobits, 5 * SECOND)]);
        let longest = bench.longest_delay(0, 0) / MS;
        assert!((most_ms * 3 / 4..=most_ms).contains(&longest), "{output}: {longest} ms");
        bench.assert_counts(SECOND..5 * SECOND, &[kilobits as usize * 4 / 10]);
    }
}

#[test]
fn the_limit_follows_the_share_that_a_queue_gets() {
    let floods = (0..10).map(|host| Stream::to(host, 3_000, 4 * SECOND)).collect();
    let bench = Bench::run(&config("", "rate: 10 Mbit/s", &[""; 10]), floods);
    let longest = (0..10).map(|stream| bench.longest_delay(stream, SECOND)).max().unwrap();
    assert!((100 * MS..=170 * MS).contains(&longest), "{longest} ns");
}

#[test]
fn a_stated_buffer_counts_frames_as_before() {
    let config = config("", "rate: 1 Mbit/s", &["buffer: 100"]);
    let bench = Bench::run(&config, vec![Stream::to(0, 3_000, 5 * SECOND)]);
    assert_eq!(bench.queue("c0").peak_depth, 100);
}

#[test]
fn a_circuit_holds_256_cells_where_100_ms_would_be_fewer() {
    for (rate, cells) in [("424 kbit/s", 256), ("4240 kbit/s", 1_000)] {
        let mut config = rig::cells(&format!("rate: {rate}"));
        config.connections.push(rig::connection(&config, 0, None));
        let mut rig = Rig::new(&config);
        (0..2_000).for_each(|_| rig.send(0, 0, 53));
        rig.drain();
        assert_eq!(rig.flow(0).seen.len(), cells);
    }
}
