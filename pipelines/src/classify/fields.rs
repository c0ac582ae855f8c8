//! The header fields that connections match on, read from a frame and packed into words.

use crate::counters::DropReason;
use crate::wire::ip::{ETHERTYPE_IPV4, LookInside, VLAN_ETHERTYPES};
use crate::wire::trunk;

/// All that an IPv4 match needs: word 0 has the fields below, word 1 the two addresses.
pub type Key = [u64; 2];

pub(super) const SRC_PORT_SHIFT: u32 = 16;
pub(super) const DST_PORT_SHIFT: u32 = 0;
pub(super) const PROTOCOL_SHIFT: u32 = 32;
pub(super) const DSCP_SHIFT: u32 = 40;
pub(super) const VLAN_SHIFT: u32 = 46;
pub(super) const HAS_VLAN: u64 = 1 << 58;
pub(super) const HAS_PORTS: u64 = 1 << 59;
pub(super) const IS_IP: u64 = 1 << 60;
pub(super) const IS_IPV6: u64 = 1 << 61;
/// The frame has an IP packet inside a header that its port does not look inside. No match tests this bit.
pub(super) const HIDES_IP: u64 = 1 << 62;

/// The rarer fields: source and destination IPv6 address (two words each), destination MAC with the EtherType above
/// it, source MAC with the inner VLAN and the outer tag's priority above it.
pub type Rest = [u64; 6];

pub(super) const ABOVE_MAC: u32 = 48;
pub(super) const HAS_INNER_VLAN: u64 = 1 << 60;
pub(super) const PCP_SHIFT: u32 = 61;

/// Bounds the work that one frame can cause. Past it, a packet has no ports.
const MOST_EXTENSION_HEADERS: usize = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Fields {
    pub key: Key,
    pub rest: Rest,
}

/// TCP, UDP, SCTP and UDP-Lite.
#[inline(always)]
fn has_ports(protocol: u8) -> bool {
    matches!(protocol, 6 | 17 | 132 | 136)
}

#[inline(always)]
fn field<const N: usize>(bytes: &[u8], offset: usize) -> Result<[u8; N], DropReason> {
    bytes.get(offset..).and_then(<[u8]>::first_chunk).copied().ok_or(DropReason::Malformed)
}

#[inline(always)]
fn u16_at(bytes: &[u8], offset: usize) -> Result<u16, DropReason> {
    field(bytes, offset).map(u16::from_be_bytes)
}

#[inline(always)]
fn u64_at(bytes: &[u8], offset: usize) -> Result<u64, DropReason> {
    field(bytes, offset).map(u64::from_be_bytes)
}

#[inline(always)]
fn ip_word(protocol: u8, traffic_class: u8) -> u64 {
    IS_IP | u64::from(protocol) << PROTOCOL_SHIFT | u64::from(traffic_class >> 2) << DSCP_SHIFT
}

#[inline(always)]
fn ports_word(transport: &[u8]) -> Result<u64, DropReason> {
    Ok(HAS_PORTS | u64::from(u32::from_be_bytes(field(transport, 0)?)))
}

/// The [`Key`] of untagged, unfragmented TCP or UDP over IPv4 without options: a short cut.
#[inline(always)]
pub(super) fn plain_key(frame: &[u8]) -> Option<Key> {
    let front = frame.first_chunk::<38>()?;
    let is_plain = front[12..15] == [0x08, 0x00, 0x45]
        && u16_at(front, 20).ok()? & 0x3FFF == 0
        && matches!(front[23], 6 | 17)
        && (24..=frame.len() - 14).contains(&usize::from(u16_at(front, 16).ok()?));
    let word = ip_word(front[23], front[15]) | ports_word(&front[34..]).ok()?;
    is_plain.then_some([word, u64_at(front, 26).ok()?])
}

#[inline]
pub fn key_of(frame: &[u8]) -> Result<Key, DropReason> {
    key_inside(frame, LookInside::default())
}

#[inline]
pub(super) fn key_inside(frame: &[u8], look: LookInside) -> Result<Key, DropReason> {
    plain_key(frame).map_or_else(|| Fields::read(frame, look).map(|(fields, _)| fields.key), Ok)
}

/// A hash of the frame's flow, and where its IP header starts if it has one. Other frames go by their MAC addresses.
#[inline]
pub(crate) fn flow_of(frame: &[u8], look: LookInside) -> (u64, Option<usize>) {
    if let Some(key) = plain_key(frame) {
        let flow = Fields { key, rest: [0; 6] }.five_tuple();
        return (super::hash_words(&flow.key), Some(14));
    }
    match Fields::read(frame, look).unwrap_or_default() {
        (fields, None) => (super::hash_words(&fields.rest[4..]), None),
        (fields, start) => {
            let Fields { key, rest: [a, b, c, d, ..] } = fields.five_tuple();
            // An IPv4 flow has the same hash whichever way it was read.
            let words = [key[0], key[1], a, b, c, d];
            (super::hash_words(&words[..if key[0] & IS_IPV6 == 0 { 2 } else { 6 }]), start)
        }
    }
}

impl Fields {
    /// No fragment has ports, not even the first, so that all pieces of a datagram take one connection.
    pub fn of(frame: &[u8]) -> Result<Self, DropReason> {
        Self::read(frame, LookInside::default()).map(|(fields, _)| fields)
    }

    /// The same, with where the IP header starts if there is one.
    #[inline(never)]
    pub(crate) fn read(
        frame: &[u8],
        look: LookInside,
    ) -> Result<(Self, Option<usize>), DropReason> {
        let mut fields = Self::default();
        let mut offset = 12;
        let mut ethertype = u16_at(frame, offset)?;
        if ethertype == trunk::ETHERTYPE {
            return Err(DropReason::Untrusted);
        }
        fields.rest[4] = u64_at(frame, 0)? >> 16;
        fields.rest[5] = u64_at(frame, 6)? >> 16;
        for (word, present, shift) in [
            (&mut fields.key[0], HAS_VLAN, VLAN_SHIFT),
            (&mut fields.rest[5], HAS_INNER_VLAN, ABOVE_MAC),
        ] {
            if VLAN_ETHERTYPES.contains(&ethertype) {
                *word |= present | u64::from(u16_at(frame, offset + 2)? & 0xFFF) << shift;
                offset += 4;
                ethertype = u16_at(frame, offset)?;
            }
        }
        if fields.key[0] & HAS_VLAN != 0 {
            fields.rest[5] |= u64::from(u16_at(frame, 14)? >> 13) << PCP_SHIFT;
        }
        fields.rest[4] |= u64::from(ethertype) << ABOVE_MAC;
        let payload = frame.get(offset + 2..).unwrap_or_default();
        let Some((version, skipped)) = look.find_ip(ethertype, payload) else {
            if LookInside::ALL.find_ip(ethertype, payload).is_some() {
                fields.key[0] |= HIDES_IP;
            }
            return Ok((fields, None));
        };
        let outer = fields;
        let read = match version {
            ETHERTYPE_IPV4 => fields.read_ipv4(&payload[skipped..]),
            _ => fields.read_ipv6(&payload[skipped..]),
        };
        match read {
            Ok(()) => Ok((fields, Some(offset + 2 + skipped))),
            // What only looked like IP still passes by its outer header.
            Err(_) if skipped > 0 => Ok((outer, None)),
            Err(reason) => Err(reason),
        }
    }

    fn read_ipv4(&mut self, payload: &[u8]) -> Result<(), DropReason> {
        let header: [u8; 20] = field(payload, 0)?;
        let header_length = usize::from(header[0] & 0xF) * 4;
        let transport = payload
            .get(header_length..usize::from(u16_at(&header, 2)?))
            .ok_or(DropReason::Malformed)?;
        if header[0] >> 4 != 4 || header_length < header.len() {
            return Err(DropReason::Malformed);
        }
        self.key[0] |= ip_word(header[9], header[1]);
        self.key[1] = u64_at(&header, 12)?;
        if has_ports(header[9]) && u16_at(&header, 6)? & 0x3FFF == 0 {
            self.key[0] |= ports_word(transport)?;
        }
        Ok(())
    }

    fn read_ipv6(&mut self, payload: &[u8]) -> Result<(), DropReason> {
        let header: [u8; 40] = field(payload, 0)?;
        let mut body =
            payload.get(40..40 + usize::from(u16_at(&header, 4)?)).ok_or(DropReason::Malformed)?;
        if header[0] >> 4 != 6 {
            return Err(DropReason::Malformed);
        }
        for (index, word) in self.rest[..4].iter_mut().enumerate() {
            *word = u64_at(&header, 8 + 8 * index)?;
        }
        let mut protocol = header[6];
        let mut is_fragment = false;
        for _ in 0..MOST_EXTENSION_HEADERS {
            let length = match protocol {
                // Hop-by-hop, routing and destination options.
                0 | 43 | 60 => (usize::from(u16_at(body, 0)? & 0xFF) + 1) * 8,
                // Authentication.
                51 => (usize::from(u16_at(body, 0)? & 0xFF) + 2) * 4,
                44 => {
                    is_fragment = u16_at(body, 2)? & 0xFFF9 != 0;
                    8
                }
                _ => break,
            };
            [protocol] = field(body, 0)?;
            body = body.get(length..).ok_or(DropReason::Malformed)?;
            if is_fragment {
                break;
            }
        }
        self.key[0] |= IS_IPV6 | ip_word(protocol, (u16_at(&header, 0)? >> 4) as u8);
        if has_ports(protocol) && !is_fragment {
            self.key[0] |= ports_word(body)?;
        }
        Ok(())
    }

    /// Addresses, protocol and ports alone: what all packets of one flow share.
    pub fn five_tuple(&self) -> Self {
        let [a, b, c, d, ..] = self.rest;
        let kept = IS_IP | IS_IPV6 | HAS_PORTS | ((1 << DSCP_SHIFT) - 1);
        Self { key: [self.key[0] & kept, self.key[1]], rest: [a, b, c, d, 0, 0] }
    }

    #[inline]
    pub(super) fn masked(&self, mask: &Self) -> Self {
        Self {
            key: [self.key[0] & mask.key[0], self.key[1] & mask.key[1]],
            rest: std::array::from_fn(|index| self.rest[index] & mask.rest[index]),
        }
    }
}
