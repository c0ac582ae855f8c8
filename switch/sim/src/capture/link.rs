//! Other link types, made to look like Ethernet. The numbers are tcpdump's `LINKTYPE_` values.

use super::Record;

pub(super) const ETHERNET: u16 = 1;
pub(super) const ERF: u16 = 197;
const BSD_LOOPBACK: u16 = 0;
const OPENBSD_LOOPBACK: u16 = 108;
const RAW_IP: u16 = 101;
const RAW_IPV4: u16 = 228;
const RAW_IPV6: u16 = 229;
const LINUX_COOKED: u16 = 113;
const LINUX_COOKED_2: u16 = 276;

/// Swaps the packet's link header for Ethernet's, with zeros for the addresses that it lacks.
/// False if the link type is unknown.
pub(super) fn to_ethernet(link_type: u16, record: &mut Record) -> bool {
    let byte = |at: usize| record.data.get(at).copied().unwrap_or(0);
    let pair = |at: usize| [byte(at), byte(at + 1)];
    let by_version = |at| if byte(at) >> 4 == 6 { [0x86, 0xdd] } else { [0x08, 0x00] };
    let (header_length, ethertype, source_at) = match link_type {
        RAW_IP | RAW_IPV4 | RAW_IPV6 => (0, by_version(0), None),
        BSD_LOOPBACK | OPENBSD_LOOPBACK => (4, by_version(4), None),
        LINUX_COOKED => (16, pair(14), (byte(5) == 6).then_some(6)),
        LINUX_COOKED_2 => (20, pair(0), (byte(11) == 6).then_some(12)),
        _ => return false,
    };
    let source: [u8; 6] = std::array::from_fn(|index| source_at.map_or(0, |at| byte(at + index)));
    let payload = record.data.get(header_length..).unwrap_or_default();
    record.data = [&[0; 6], &source[..], &ethertype, payload].concat();
    record.length = record.length.saturating_sub(header_length) + 14;
    true
}
