//! The header fields that connections match on, read from a frame and packed into words.

use crate::counters::DropReason;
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

/// The rarer fields: source and destination IPv6 address (two words each), destination MAC with the EtherType above
/// it, source MAC with the inner VLAN above it.
pub type Rest = [u64; 6];

pub(super) const ABOVE_MAC: u32 = 48;
pub(super) const HAS_INNER_VLAN: u64 = 1 << 60;

const ETHERTYPE_IPV4: u16 = 0x0800;
const ETHERTYPE_IPV6: u16 = 0x86DD;
const VLAN_ETHERTYPES: [u16; 3] = [0x8100, 0x88A8, 0x9100];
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
    plain_key(frame).map_or_else(|| Fields::of(frame).map(|fields| fields.key), Ok)
}

impl Fields {
    /// No fragment has ports, not even the first, so that all pieces of a datagram take one connection.
    #[inline(never)]
    pub fn of(frame: &[u8]) -> Result<Self, DropReason> {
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
        fields.rest[4] |= u64::from(ethertype) << ABOVE_MAC;
        let payload = frame.get(offset + 2..).unwrap_or_default();
        match ethertype {
            ETHERTYPE_IPV4 => fields.read_ipv4(payload)?,
            ETHERTYPE_IPV6 => fields.read_ipv6(payload)?,
            _ => {}
        }
        Ok(fields)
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
