//! What a connection asks of a frame, and the same as a mask and a value.

use super::fields::{self, Fields};
use std::net::IpAddr;
use std::ops::RangeInclusive;

/// A frame matches if it has every field that is given. The default matches all.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Matcher {
    pub src_mac: Option<[u8; 6]>,
    pub dst_mac: Option<[u8; 6]>,
    /// The one after the VLAN tags.
    pub ethertype: Option<u16>,
    pub vlan: Option<u16>,
    pub inner_vlan: Option<u16>,
    /// The outer tag's priority.
    pub pcp: Option<u8>,
    /// An address and a prefix length.
    pub src_ip: Option<(IpAddr, u8)>,
    pub dst_ip: Option<(IpAddr, u8)>,
    pub protocol: Option<u8>,
    pub dscp: Option<u8>,
    pub src_port: Option<RangeInclusive<u16>>,
    pub dst_port: Option<RangeInclusive<u16>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Pattern {
    pub mask: Fields,
    pub value: Fields,
    /// Source and destination ports, if either is a range that the mask cannot express.
    pub ranges: Option<[RangeInclusive<u16>; 2]>,
}

impl Pattern {
    pub fn of(matcher: &Matcher) -> Self {
        let mut pattern = Self::default();
        for (mac, word) in [(matcher.dst_mac, 4), (matcher.src_mac, 5)] {
            if let Some([a, b, c, d, e, f]) = mac {
                pattern.require_rest(
                    word,
                    (1 << fields::ABOVE_MAC) - 1,
                    u64::from_be_bytes([0, 0, a, b, c, d, e, f]),
                );
            }
        }
        if let Some(ethertype) = matcher.ethertype {
            pattern.require_rest(
                4,
                0xFFFF << fields::ABOVE_MAC,
                u64::from(ethertype) << fields::ABOVE_MAC,
            );
        }
        if let Some(vlan) = matcher.inner_vlan {
            let (present, shift) = (fields::HAS_INNER_VLAN, fields::ABOVE_MAC);
            pattern.require_rest(5, present | 0xFFF << shift, present | u64::from(vlan) << shift);
        }
        if let Some(pcp) = matcher.pcp {
            pattern.require_key(0, fields::HAS_VLAN, fields::HAS_VLAN);
            pattern.require_rest(5, 7 << fields::PCP_SHIFT, u64::from(pcp) << fields::PCP_SHIFT);
        }
        for (value, present, width, shift) in [
            (matcher.vlan.map(u64::from), fields::HAS_VLAN, 0xFFF, fields::VLAN_SHIFT),
            (matcher.protocol.map(u64::from), fields::IS_IP, 0xFF, fields::PROTOCOL_SHIFT),
            (matcher.dscp.map(u64::from), fields::IS_IP, 0x3F, fields::DSCP_SHIFT),
        ] {
            if let Some(value) = value {
                pattern.require_key(0, present | width << shift, present | value << shift);
            }
        }
        for (side, prefix) in [matcher.src_ip, matcher.dst_ip].into_iter().enumerate() {
            if let Some((address, length)) = prefix {
                pattern.require_prefix(side, address, length.into());
            }
        }
        for (ports, shift) in [
            (&matcher.src_port, fields::SRC_PORT_SHIFT),
            (&matcher.dst_port, fields::DST_PORT_SHIFT),
        ] {
            let Some(ports) = ports else { continue };
            pattern.require_key(0, fields::HAS_PORTS, fields::HAS_PORTS);
            if ports.start() == ports.end() {
                pattern.require_key(0, 0xFFFF << shift, u64::from(*ports.start()) << shift);
            } else {
                let or_any =
                    |ports: &Option<RangeInclusive<u16>>| ports.clone().unwrap_or(0..=u16::MAX);
                pattern.ranges = Some([or_any(&matcher.src_port), or_any(&matcher.dst_port)]);
            }
        }
        pattern
    }

    fn require_key(&mut self, word: usize, mask: u64, value: u64) {
        self.mask.key[word] |= mask;
        self.value.key[word] |= value & mask;
    }

    fn require_rest(&mut self, word: usize, mask: u64, value: u64) {
        self.mask.rest[word] |= mask;
        self.value.rest[word] |= value & mask;
    }

    /// `side` is 0 for the source, 1 for the destination.
    fn require_prefix(&mut self, side: usize, address: IpAddr, length: u32) {
        let family = fields::IS_IP | fields::IS_IPV6;
        match address {
            IpAddr::V4(address) => {
                let shift = if side == 0 { 32 } else { 0 };
                let mask = !u32::MAX.unbounded_shr(length);
                self.require_key(0, family, fields::IS_IP);
                self.require_key(
                    1,
                    u64::from(mask) << shift,
                    u64::from(address.to_bits()) << shift,
                );
            }
            IpAddr::V6(address) => {
                let mask = !u128::MAX.unbounded_shr(length);
                self.require_key(0, family, family);
                self.require_rest(2 * side, (mask >> 64) as u64, (address.to_bits() >> 64) as u64);
                self.require_rest(2 * side + 1, mask as u64, address.to_bits() as u64);
            }
        }
    }

    /// Whether a frame's [`Key`](fields::Key) alone decides.
    pub fn is_narrow(&self) -> bool {
        self.mask.rest == [0; 6] && self.ranges.is_none()
    }

    pub fn matches(&self, frame: &Fields) -> bool {
        let ports = [fields::SRC_PORT_SHIFT, fields::DST_PORT_SHIFT]
            .map(|shift| (frame.key[0] >> shift) as u16);
        frame.masked(&self.mask) == self.value
            && self.ranges.iter().flatten().zip(ports).all(|(range, port)| range.contains(&port))
    }
}
