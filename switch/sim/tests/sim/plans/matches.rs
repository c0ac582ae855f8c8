//! Lists of matches, priorities, and IP inside other headers.

use super::udp::{Bench, MS, Stream, config};
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::time::SECOND;

const PPPOE: [u8; 10] = [0x88, 0x64, 0x11, 0, 0, 1, 0, 0, 0, 0x21];
const MPLS: [u8; 10] = [0x88, 0x47, 0, 1, 0, 64, 0, 2, 1, 64];

fn once(host: u8, between: &[u8]) -> Stream {
    Stream { between: between.into(), ..Stream::to(host, 1, 1) }
}

/// The number of the connection that takes the frame.
fn taker(input: &str, matches: &[&str], stream: Stream) -> usize {
    let connections: Vec<_> = matches.iter().map(|it| format!("match: {it}")).collect();
    let connections: Vec<_> = connections.iter().map(String::as_str).collect();
    let bench = Bench::run(&config(input, "rate: 1 Gbit/s", &connections), vec![stream]);
    (0..matches.len()).find(|number| bench.queue(&format!("c{number}")).sent == 1).unwrap()
}

#[test]
fn each_match_of_a_list_has_its_own_precedence() {
    let matches = [
        "{}",
        "[{dst_ip: 10.0.0.0/24}, {dst_ip: '::5'}, {dst_ip: 10.0.0.0/24}]",
        "[{dst_ip: 10.0.0.7}, {dscp: le}]",
    ];
    let ipv6 = |host, class| Stream { is_ipv6: true, class, ..once(host, &[0x86, 0xdd]) };
    let streams = [
        once(1, &[8, 0]),
        ipv6(5, 0),
        ipv6(6, 0),
        ipv6(6, 1 << 2),
        ipv6(5, 1 << 2),
        once(7, &[8, 0]),
    ];
    assert_eq!(streams.map(|it| taker("", &matches, it)), [1, 1, 0, 2, 1, 2]);
}

#[test]
fn a_list_changes_in_place_without_a_gap() {
    let file = |list: &str| config("", "rate: 1 Gbit/s", &[&format!("match: {list}"), "match: {}"]);
    let streams = (1..=3).map(|host| Stream::to(host, 10_000, 100 * MS)).collect();
    let mut bench = Bench::new(&file("[{dst_ip: 10.0.0.1}, {dst_ip: 10.0.0.2}]"), streams);
    bench.run_until(30 * MS);
    bench.switch.reload(30 * MS, file("[{dst_ip: 10.0.0.3}, {dst_ip: 10.0.0.1}]")).unwrap();
    let bench = bench.finish();
    assert_eq!([bench.queue("c0").sent, bench.queue("c1").sent], [200, 100]);
}

#[test]
fn the_priority_is_that_of_the_outer_tag() {
    let matches = ["{}", "{pcp: 0}", "{pcp: 5}", "{pcp: 5, vlan: 9}"];
    let tags: [&[u8]; 5] = [
        &[8, 0],
        &[0x81, 0, 0, 8, 8, 0],
        &[0x81, 0, 0xb0, 8, 8, 0],
        &[0x81, 0, 0xa0, 9, 8, 0],
        &[0x88, 0xa8, 0x20, 9, 0x81, 0, 0xa0, 9, 8, 0],
    ];
    assert_eq!(tags.map(|it| taker("", &matches, once(1, it))), [0, 1, 2, 3, 0]);
}

#[test]
fn ip_matches_see_through_what_the_port_looks_inside_and_no_more() {
    let matches =
        ["{}", "{dst_ip: 10.0.0.1, dst_port: 1}", "{ethertype: ipv4}", "{ethertype: mpls}"];
    let control_word = [&MPLS[..], &[0; 4]].concat();
    let lcp = [&PPPOE[..8], &[0xc0, 0x21]].concat();
    let frames: [(u8, &[u8]); 6] =
        [(1, &PPPOE), (1, &MPLS), (2, &MPLS), (1, &control_word), (1, &lcp), (2, &[8, 0])];
    for (input, expected) in [
        ("", [0, 3, 3, 3, 0, 2]),
        ("look_inside: [pppoe]", [1, 3, 3, 3, 0, 2]),
        ("look_inside: [pppoe, mpls]", [1, 1, 2, 3, 0, 2]),
    ] {
        assert_eq!(
            frames.map(|(host, between)| taker(input, &matches, once(host, between))),
            expected,
            "{input}"
        );
    }
}

#[test]
fn what_ip_matches_miss_is_counted_and_with_look_inside_it_is_shaped() {
    for between in [PPPOE, MPLS] {
        let flood = || {
            vec![Stream {
                between: between.into(),
                length: 1_218,
                ..Stream::to(0, 16_000, 2 * SECOND)
            }]
        };
        let port = "rate: 100 Mbit/s, scheduler: {type: rcsp}";
        for (input, frames, hidden) in [("", 1_600, 3_200), ("look_inside: [pppoe, mpls]", 200, 0)]
        {
            let bench = Bench::run(
                &config(input, port, &["traffic: {rate: 2 Mbit/s}", "match: {}"]),
                flood(),
            );
            bench.assert_counts(SECOND..2 * SECOND, &[frames]);
            assert_eq!(bench.switch.engine().port(PortId(0)).unwrap().hidden_ip(), hidden);
        }
    }
}
