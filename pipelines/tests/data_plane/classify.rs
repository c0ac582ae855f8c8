use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ratewire_pipelines::classify::{Classifier, Fields, Matcher, Table, key_of};
use ratewire_pipelines::counters::DropReason;
use ratewire_pipelines::plan::{PortId, QueueId, RoutePlan, Target};
use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};

const MACS: [u8; 12] = [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1];
/// From port 4000 to port 5004.
const UDP: [u8; 8] = [0x0F, 0xA0, 0x13, 0x8C, 0, 8, 0, 0];

/// From 10.1.2.3 to 192.0.2.9 with DSCP 46.
fn ipv4(tags: &[u8], fragment: u16, options: &[u8]) -> Vec<u8> {
    let length = 20 + options.len() as u8;
    let [high, low] = fragment.to_be_bytes();
    let header = [
        0x40 + length / 4,
        46 << 2,
        0,
        length + 8,
        0,
        0,
        high,
        low,
        64,
        17,
        0,
        0,
        10,
        1,
        2,
        3,
        192,
        0,
        2,
        9,
    ];
    [&MACS, tags, &[8, 0], &header, options, &UDP].concat()
}

/// From 2001:db8::1 to 2001:db8:1::2 with DSCP 46.
fn ipv6(first_header: u8, extensions: &[u8]) -> Vec<u8> {
    let header = [0x6B, 0x80, 0, 0, 0, extensions.len() as u8 + 8, first_header, 64];
    let from = Ipv6Addr::new(0x2001, 0xDB8, 0, 0, 0, 0, 0, 1).octets();
    let to = Ipv6Addr::new(0x2001, 0xDB8, 1, 0, 0, 0, 0, 2).octets();
    [&MACS[..], &[0x86, 0xDD], &header, &from, &to, extensions, &UDP].concat()
}

fn route(matcher: Matcher, precedence: u64, queue: u32) -> RoutePlan {
    RoutePlan { matcher, precedence, target: Target { port: PortId(0), queue: QueueId(queue) } }
}

fn matches(matcher: Matcher, frame: &[u8]) -> bool {
    let mut classifier = Classifier::default();
    classifier.add(&route(matcher, 0, 0));
    match classifier.classify(frame) {
        Ok(_) => true,
        Err(DropReason::NoConnection) => false,
        Err(other) => panic!("{other:?}"),
    }
}

fn prefix(address: &str, length: u8) -> Option<(IpAddr, u8)> {
    address.parse().ok().map(|address| (address, length))
}

macro_rules! on {
    ($($field:ident: $value:expr),*) => { Matcher { $($field: $value.into(),)* ..Matcher::default() } };
}

#[test]
fn each_field_matches_its_value_and_not_its_neighbour() {
    let tagged = ipv4(&[0x88, 0xA8, 0xE0, 100, 0x81, 0, 0, 7], 0x4000, &[1; 4]);
    let pairs = [
        (on!(dst_mac: [2, 0, 0, 0, 0, 2]), on!(dst_mac: [2, 0, 0, 0, 0, 1])),
        (on!(src_mac: [2, 0, 0, 0, 0, 1]), on!(src_mac: [2, 0, 0, 0, 0, 2])),
        (on!(ethertype: 0x0800), on!(ethertype: 0x8100)),
        (on!(vlan: 100), on!(vlan: 7)),
        (on!(inner_vlan: 7), on!(inner_vlan: 100)),
        (on!(src_ip: prefix("10.1.2.2", 31)), on!(src_ip: prefix("10.1.2.2", 32))),
        (on!(dst_ip: prefix("192.0.0.0", 22)), on!(dst_ip: prefix("192.0.0.0", 23))),
        (on!(dst_ip: prefix("0.0.0.0", 0)), on!(dst_ip: prefix("::", 0))),
        (on!(protocol: 17), on!(protocol: 6)),
        (on!(dscp: 46), on!(dscp: 47)),
        (on!(src_port: 4000..=4000), on!(src_port: 5004..=5004)),
        (on!(dst_port: 5000..=5004), on!(dst_port: 5005..=6000)),
        (
            on!(src_port: 4000..=4000, dst_port: 5004..=5005),
            on!(src_port: 4001..=4001, dst_port: 5004..=5005),
        ),
    ];
    for (hit, miss) in pairs {
        assert!(matches(hit.clone(), &tagged), "{hit:?}");
        assert!(!matches(miss.clone(), &tagged), "{miss:?}");
    }
}

#[test]
fn an_absent_field_is_not_a_zero() {
    let arp = [&MACS[..], &[8, 6], &[0; 28]].concat();
    for matcher in
        [on!(vlan: 0), on!(inner_vlan: 0), on!(dscp: 0), on!(protocol: 0), on!(dst_port: 0..=9)]
    {
        assert!(!matches(matcher, &arp));
    }
    assert!(matches(Matcher::default(), &arp));
}

#[test]
fn ipv6_ports_are_found_behind_extension_headers() {
    let hop_by_hop_then_authentication = [&[51, 0][..], &[0; 6], &[17, 1], &[0; 10]].concat();
    let frame = ipv6(0, &hop_by_hop_then_authentication);
    assert!(matches(
        on!(protocol: 17, dscp: 46, dst_port: 5004..=5004, dst_ip: prefix("2001:db8:1::", 48)),
        &frame
    ));
    assert!(matches(on!(src_ip: prefix("2001:db8::", 127)), &frame));
    assert!(!matches(on!(src_ip: prefix("2001:db8::", 128)), &frame));
    assert!(!matches(on!(src_ip: prefix("0.0.0.0", 0)), &frame));
}

#[test]
fn no_fragment_has_ports_but_each_has_its_protocol() {
    let first_v6 = ipv6(44, &[17, 0, 0, 1, 0, 0, 0, 9]);
    for fragment in [ipv4(&[], 0x2000, &[]), ipv4(&[], 185, &[]), first_v6] {
        assert!(!matches(on!(dst_port: 5004..=5004), &fragment));
        assert!(matches(on!(protocol: 17), &fragment));
    }
    let whole_v6 = ipv6(44, &[17, 0, 0, 0, 0, 0, 0, 9]);
    assert!(matches(on!(dst_port: 5004..=5004), &whole_v6));
}

#[test]
fn a_frame_cut_anywhere_is_malformed() {
    for frame in [
        ipv4(&[], 0, &[]),
        ipv4(&[0x81, 0, 0, 7], 0, &[1; 8]),
        ipv6(60, &[17, 0, 0, 0, 0, 0, 0, 0]),
    ] {
        for length in 0..frame.len() {
            assert_eq!(key_of(&frame[..length]), Err(DropReason::Malformed), "{length}");
        }
    }
}

#[test]
fn the_highest_precedence_wins_and_removal_uncovers_the_next() {
    let routes = [
        route(on!(dst_port: 5000..=5010), 20, 2),
        route(Matcher::default(), 0, 0),
        route(on!(dst_port: 5004..=5004), 30, 3),
        route(on!(ethertype: 0x0800), 10, 1),
    ];
    let mut classifier = Classifier::default();
    routes.iter().for_each(|route| classifier.add(route));
    let frame = ipv4(&[], 0, &[]);
    for winner in [2, 0, 3, 1] {
        assert_eq!(classifier.classify(&frame), Ok(routes[winner].target));
        classifier.remove(&routes[winner]);
    }
    assert_eq!(classifier.classify(&frame), Err(DropReason::NoConnection));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_table_agrees_with_a_map(steps in prop::collection::vec((0..200_u64, prop::option::of(any::<u32>())), 0..400)) {
        let (mut table, mut map) = (Table::default(), HashMap::new());
        for (key, value) in steps {
            match value {
                Some(value) => (table.insert([key, 0], value), map.insert(key, value)),
                None => (table.remove([key, 0]), map.remove(&key)),
            };
        }
        for key in 0..200 {
            prop_assert_eq!(table.get([key, 0]), map.get(&key).copied());
        }
        prop_assert_eq!(table.is_empty(), map.is_empty());
    }

    #[test]
    fn the_short_cut_agrees_with_the_full_parse_on_damaged_frames(
        damage in prop::collection::vec((12..24_usize, prop_oneof![0..70_u8, any::<u8>()]), 0..3),
        padding in 0..30_usize,
    ) {
        let mut frame = [ipv4(&[], 0, &[]), vec![0; padding]].concat();
        damage.into_iter().for_each(|(offset, byte)| frame[offset] = byte);
        prop_assert_eq!(key_of(&frame), Fields::of(&frame).map(|fields| fields.key));
    }
}
