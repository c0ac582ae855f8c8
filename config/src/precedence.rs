//! Which of two matches wins a frame, and the search for pairs between which nothing decides.

use crate::{Mac, Match, PortRange, Prefix};
use std::net::IpAddr;

pub(crate) const IPV4: u16 = 0x0800;
pub(crate) const IPV6: u16 = 0x86dd;
/// TCP, UDP, SCTP and UDP-Lite.
pub(crate) const PROTOCOLS_WITH_PORTS: [u8; 4] = [6, 17, 132, 136];

/// A match is a box: in each field, it takes one unbroken span of values.
const FIELDS: usize = 14;
type Span = (u128, u128);
const ANY: Span = (0, u128::MAX);

impl Match {
    /// Of the matches that take a frame, the highest wins. That is the narrowest: the one that
    /// fixes the most header bits. So a match always beats one that wholly contains it.
    pub fn precedence(&self) -> u64 {
        let bits_if = |named: bool, bits: u64| if named { bits } else { 0 };
        let prefix_bits = |prefix: Option<Prefix>| prefix.map_or(0, |prefix| prefix.length.into());
        // An IP field leaves two ethertypes, and a port leaves four protocols.
        let bits = bits_if(self.src_mac.is_some(), 48)
            + bits_if(self.dst_mac.is_some(), 48)
            + bits_if(self.vlan.is_some(), 12)
            + bits_if(self.inner_vlan.is_some(), 12)
            + bits_if(self.pcp.is_some(), 3)
            + bits_if(self.only_ethertype().is_some(), 16).max(bits_if(self.needs_ip(), 15))
            + prefix_bits(self.src_ip)
            + prefix_bits(self.dst_ip)
            + bits_if(self.dscp.is_some(), 6)
            + bits_if(self.protocol.is_some(), 8).max(bits_if(self.needs_ports(), 6))
            + bits_if(self.vpi.is_some(), 12)
            + bits_if(self.vci.is_some(), 16);
        // Ranges fix fractions of a bit, so the port pairs that they leave count as a float would.
        let width = |range: Option<PortRange>| {
            range.map_or(1 << 16, |range| u64::from(range.last.saturating_sub(range.first)) + 1)
        };
        let pairs = width(self.src_port) * width(self.dst_port);
        let port_bits = 32 - pairs.ilog2();
        ((bits + u64::from(port_bits) + 1) << 32) - (pairs << port_bits)
    }

    pub(crate) fn needs_ports(&self) -> bool {
        self.src_port.is_some() || self.dst_port.is_some()
    }

    /// Whether it takes only IP packets.
    pub fn needs_ip(&self) -> bool {
        self.needs_ports() || self.protocol.or(self.dscp).is_some() || self.ip_version().is_some()
    }

    /// The ethertype that the addresses imply.
    pub(crate) fn ip_version(&self) -> Option<u16> {
        self.src_ip.or(self.dst_ip).map(|prefix| if prefix.address.is_ipv4() { IPV4 } else { IPV6 })
    }

    fn only_ethertype(&self) -> Option<u16> {
        self.ethertype.or(self.ip_version())
    }

    fn span(&self, field: usize) -> Span {
        fn exactly(value: impl Into<u128>) -> Span {
            let value = value.into();
            (value, value)
        }
        let mac = |Mac([a, b, c, d, e, f])| exactly(u64::from_be_bytes([0, 0, a, b, c, d, e, f]));
        let ports = |range: PortRange| (range.first.into(), range.last.into());
        let span = match field {
            0 => self.src_mac.map(mac),
            1 => self.dst_mac.map(mac),
            2 => self.vlan.map(exactly),
            3 => self.inner_vlan.map(exactly),
            4 => grouped_span(self.only_ethertype(), &[IPV4, IPV6], self.needs_ip()),
            5 => self.src_ip.map(prefix_span),
            6 => self.dst_ip.map(prefix_span),
            7 => self.dscp.map(exactly),
            8 => grouped_span(self.protocol, &PROTOCOLS_WITH_PORTS, self.needs_ports()),
            9 => self.src_port.map(ports),
            10 => self.dst_port.map(ports),
            11 => self.vpi.map(exactly),
            12 => self.pcp.map(exactly),
            _ => self.vci.map(exactly),
        };
        span.unwrap_or(ANY)
    }

    /// Whether some frame or cell fits both.
    pub fn overlaps(&self, other: &Self) -> bool {
        (0..FIELDS).all(|field| {
            let (ours, theirs) = (self.span(field), other.span(field));
            ours.0 <= theirs.1 && theirs.0 <= ours.1
        })
    }
}

fn prefix_span(prefix: Prefix) -> Span {
    let (first, all) = match prefix.address {
        IpAddr::V4(address) => (address.to_bits().into(), u32::MAX.into()),
        IpAddr::V6(address) => (address.to_bits(), u128::MAX),
    };
    (first, first | all.checked_shr(prefix.length.into()).unwrap_or(0))
}

/// Renumbers the values of `group` to come first, so that "any of them" is one span.
fn grouped_span<T: Copy + PartialEq + Into<u128>>(
    value: Option<T>,
    group: &[T],
    any_of_group: bool,
) -> Option<Span> {
    let size = group.len() as u128;
    let Some(value) = value else { return any_of_group.then_some((0, size - 1)) };
    let place = group.iter().position(|&member| member == value);
    let number = place.map_or(size + value.into(), |place| place as u128);
    Some((number, number))
}

/// The indices of two matches that share an input port and a precedence, overlap, and have different owners.
pub(crate) fn ambiguous_pair(
    routes: &[(usize, Match)],
    owner: impl Fn(usize) -> usize,
) -> Option<(usize, usize)> {
    let mut ranked: Vec<_> = (routes.iter().enumerate())
        .map(|(index, (port, matches))| ((*port, matches.precedence()), index))
        .collect();
    ranked.sort_unstable();
    let mut groups: Vec<Vec<usize>> = (ranked.chunk_by(|a, b| a.0 == b.0))
        .filter(|equals| equals.len() > 1)
        .map(|equals| equals.iter().map(|&(_, index)| index).collect())
        .collect();
    // Split each group along the field that best tells its members apart, until none does.
    while let Some(group) = groups.pop() {
        let spans = most_telling_field(routes, &group);
        let parts = split_at_gaps(&spans);
        if parts.len() > 1 {
            let indices = |part: &[(Span, usize)]| part.iter().map(|&(_, index)| index).collect();
            groups.extend(parts.into_iter().filter(|part| part.len() > 1).map(indices));
            continue;
        }
        for (at, &((_, last), index)) in spans.iter().enumerate() {
            let mut near = spans[at + 1..].iter().take_while(|(span, _)| span.0 <= last);
            let clashes =
                |other| owner(other) != owner(index) && routes[index].1.overlaps(&routes[other].1);
            if let Some(&(_, other)) = near.find(|near| clashes(near.1)) {
                return Some((index.min(other), index.max(other)));
            }
        }
    }
    None
}

/// The group's sorted spans in the field where the fewest pairs of them meet.
fn most_telling_field(routes: &[(usize, Match)], group: &[usize]) -> Vec<(Span, usize)> {
    let sorted = |field| {
        let mut spans: Vec<_> =
            group.iter().map(|&index| (routes[index].1.span(field), index)).collect();
        spans.sort_unstable();
        spans
    };
    let meetings = |spans: &Vec<(Span, usize)>| -> usize {
        let later =
            |at: usize| spans[at + 1..].partition_point(|(span, _)| span.0 <= spans[at].0.1);
        (0..spans.len()).map(later).sum()
    };
    let varies = |&field: &usize| {
        let first = routes[group[0]].1.span(field);
        group.iter().any(|&index| routes[index].1.span(field) != first)
    };
    (0..FIELDS).filter(varies).map(sorted).min_by_key(meetings).unwrap_or_else(|| sorted(0))
}

fn split_at_gaps(spans: &[(Span, usize)]) -> Vec<&[(Span, usize)]> {
    let mut reach = 0;
    let touching = |before: &(Span, usize), next: &(Span, usize)| {
        reach = before.0.1.max(reach);
        next.0.0 <= reach
    };
    spans.chunk_by(touching).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    fn parse(text: &str) -> Match {
        crate::yaml::Source::new(text, "match").parse().unwrap()
    }

    #[test]
    fn a_match_beats_every_match_that_contains_it() {
        let narrowing = [
            "{}",
            "{dst_port: 0-65535}",
            "{dst_port: 0-65534}",
            "{dst_port: 5000-5010}",
            "{dst_port: 5000-5009}",
            "{dst_port: 5004}",
            "{dst_port: 5004, protocol: udp}",
            "{dst_port: 5004, protocol: udp, ethertype: ipv4}",
            "{dst_port: 5004, protocol: udp, dst_ip: 0.0.0.0/1}",
            "{dst_port: 5004, protocol: udp, dst_ip: 10.0.0.1}",
            "{dst_port: 5004, protocol: udp, dst_ip: 10.0.0.1, src_port: 1-65535}",
            "{dst_port: 5004, protocol: udp, dst_ip: 10.0.0.1, src_port: 1-65535, vlan: 1}",
        ];
        assert_eq!(parse(narrowing[0]).precedence(), 0);
        for pair in narrowing.windows(2) {
            assert!(parse(pair[0]).precedence() < parse(pair[1]).precedence(), "{pair:?}");
        }
    }

    #[test]
    fn overlap_follows_what_fields_imply() {
        for (a, b, overlap) in [
            ("{src_port: 1}", "{dst_port: 1}", true),
            ("{src_port: 1}", "{protocol: sctp}", true),
            ("{src_port: 1}", "{protocol: icmp}", false),
            ("{dscp: ef}", "{ethertype: arp}", false),
            ("{dscp: ef}", "{ethertype: ipv6}", true),
            ("{src_ip: 0.0.0.0/0}", "{dst_ip: '::/0'}", false),
            ("{src_ip: 10.0.0.0/8}", "{src_ip: 10.255.255.255}", true),
            ("{src_ip: 10.0.0.0/8}", "{src_ip: 11.0.0.0}", false),
            ("{dst_port: 1-5}", "{dst_port: 5-9}", true),
            ("{dst_port: 1-5}", "{dst_port: 6-9}", false),
        ] {
            assert_eq!(parse(a).overlaps(&parse(b)), overlap, "{a} and {b}");
        }
    }

    /// A quadratic search would make 2,000 million comparisons, and not end in a test's time.
    #[test]
    fn one_clash_is_found_in_a_grid_of_65536() {
        let cell = |n: u16| Match {
            vlan: Some(n >> 12),
            inner_vlan: Some((n >> 8) & 15),
            src_port: Some(((n >> 4) & 15).into()),
            dst_port: Some((n & 15).into()),
            ..Match::default()
        };
        let mut routes: Vec<_> = (0..=u16::MAX).map(|n| (0, cell(n))).collect();
        assert_eq!(ambiguous_pair(&routes, |route| route), None);
        routes.push((0, cell(4242)));
        assert_eq!(ambiguous_pair(&routes, |route| route), Some((4242, 65536)));
    }

    fn route() -> impl Strategy<Value = (usize, Match)> {
        let range = || {
            let range = |(first, more)| PortRange { first, last: first + more };
            proptest::option::weighted(0.9, (0..12u16, 0..4u16).prop_map(range))
        };
        let tag = || proptest::option::weighted(0.3, 0..2u16);
        (0..2usize, tag(), tag(), range(), range()).prop_map(
            |(port, vlan, inner_vlan, src_port, dst_port)| {
                (port, Match { vlan, inner_vlan, src_port, dst_port, ..Match::default() })
            },
        )
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn the_search_agrees_with_trying_every_pair(routes in prop::collection::vec(route(), 0..60)) {
            let clash = |a: usize, b: usize| {
                let ((port_a, a), (port_b, b)) = (routes[a], routes[b]);
                port_a == port_b && a.precedence() == b.precedence() && a.overlaps(&b)
            };
            match ambiguous_pair(&routes, |route| route) {
                Some((a, b)) => prop_assert!(a < b && clash(a, b)),
                None => prop_assert!((0..routes.len()).all(|b| (0..b).all(|a| !clash(a, b)))),
            }
        }
    }
}
