//! Which bytes a port or a group counts, and which frames pass by default.

use super::udp::{Bench, Stream, config};
use ratewire_config::Size;
use ratewire_control::Switch;
use ratewire_pipelines::counters::DropReason;
use ratewire_pipelines::time::SECOND;

#[test]
fn a_port_or_a_group_counts_in_whole_cells_and_with_any_overhead() {
    // 100 B less 4 are two cells, and with 10 more they are three.
    for (settings, counted) in [
        ("count: cells, overhead: -4 B", 106),
        ("count: cells, overhead: 10 B", 159),
        ("overhead: -14 B", 86),
    ] {
        let rate = format!("{} bit/s", counted * 8 * 1_000);
        for (port, plan) in [
            (format!("rate: {rate}, {settings}"), String::new()),
            (
                format!("rate: 1 Gbit/s, groups: [{{name: g, ceiling: {rate}, {settings}}}]"),
                "group: g".into(),
            ),
            (
                format!("rate: 1 Gbit/s, groups: [{{name: g, {settings}}}]"),
                format!("group: g, ceiling: {rate}"),
            ),
        ] {
            let config = config("", &port, &[&plan]);
            assert_eq!(
                ratewire_config::Config::parse(&config.to_yaml().unwrap(), "saved").as_ref(),
                Ok(&config)
            );
            let bench = Bench::run(
                &config,
                vec![Stream { length: 100, gap: 500_000, ..Stream::to(0, 1, 2 * SECOND) }],
            );
            assert_eq!(bench.counts(SECOND..2 * SECOND), [1_000], "{port}");
        }
    }
}

#[test]
fn full_size_frames_pass_with_one_or_two_tags_unless_max_frame_says_otherwise() {
    let tagged = |tags: usize| Stream {
        length: 1_514,
        between: [[0x81, 0, 0, 100].repeat(tags), vec![8, 0]].concat(),
        active: tags as u64 * SECOND..tags as u64 * SECOND + 1,
        ..Stream::to(0, 1, 0)
    };
    for scheduler in ["rcsp", "hrr", "stop_and_go", "rounds"] {
        for contract in ["", "traffic: {rate: 1 Mbit/s}"] {
            let port = format!("rate: 100 Mbit/s, scheduler: {{type: {scheduler}}}");
            let bench = Bench::run(&config("", &port, &[contract]), (0..4).map(tagged).collect());
            assert_eq!(bench.counts(0..9 * SECOND), [1, 1, 1, 0], "{scheduler} {contract}");
            assert_eq!((bench.queue("c0").held, bench.drops(DropReason::TooLong)), (0, 1));
        }
    }
    let stated = Bench::run(
        &config("", "rate: 1 Gbit/s, max_frame: 1514 B", &[""]),
        (0..2).map(tagged).collect(),
    );
    assert_eq!(stated.counts(0..9 * SECOND), [1, 0]);
}

/// In 900 us the port sends 11,250 B, of which a frame of 1,514 B takes 1,538 B and one of 1,522 B 1,546 B.
#[test]
fn a_file_that_fits_only_without_room_for_tags_still_starts_and_reloads() {
    let file = |burst: u64| {
        let contract = format!("traffic: {{rate: 1 Mbit/s, burst: {burst} B}}");
        config("", "rate: 100 Mbit/s, scheduler: {type: rcsp, levels: [1 ms]}", &[&contract])
    };
    let longest =
        |switch: &Switch| switch.config().ports.iter().map(|it| it.max_frame).collect::<Vec<_>>();
    assert_eq!(longest(&Switch::new(&file(9_703)).unwrap()), [Size(1_522); 2]);
    let mut switch = Switch::new(&file(9_711)).unwrap();
    assert_eq!(longest(&switch), [Size(1_522), Size(1_514)]);
    assert_eq!(switch.reload(file(9_711)), Ok(Vec::new()));
    assert_eq!(longest(&Switch::new(&switch.saved_config()).unwrap()), longest(&switch));
    let (_, refusals) = Switch::admit(&file(9_712)).unwrap();
    assert_eq!(refusals[0].advice.largest_burst, Some(Size(9_711)));
}
