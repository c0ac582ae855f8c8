//! ICMP echo over IPv4 (RFC 792).

use std::net::Ipv4Addr;

const HEADER: usize = 20;
const ECHO_HEADER: usize = 8;
const NO_OPTIONS: u8 = 0x45;
const ICMP: u8 = 1;
const ECHO_REQUEST: [u8; 2] = [8, 0];
const TTL: u8 = 64;

/// The packet without its padding, if it is a whole and sound echo request from one host to `address`.
pub fn echo_request(bytes: &[u8], address: Ipv4Addr) -> Option<&[u8]> {
    let header: &[u8; HEADER] = bytes.first_chunk()?;
    let packet = bytes.get(..usize::from(u16::from_be_bytes([header[2], header[3]])))?;
    let message = packet.get(HEADER..).filter(|message| message.len() >= ECHO_HEADER)?;
    let source = Ipv4Addr::from(*header[12..].first_chunk::<4>()?);
    let is_fragment = u16::from_be_bytes([header[6], header[7]]) & 0x3fff != 0;
    let is_for_us = header[0] == NO_OPTIONS && header[16..] == address.octets() && !is_fragment;
    let is_request = header[9] == ICMP && message.starts_with(&ECHO_REQUEST);
    let is_from_host = !(source.is_unspecified() || source.is_multicast() || source.is_broadcast());
    (is_for_us && is_request && is_from_host && checksum(header) == 0 && checksum(message) == 0)
        .then_some(packet)
}

/// Turns an [`echo_request`] into its reply.
pub fn make_reply(packet: &mut [u8]) {
    let (header, message) = packet.split_at_mut(HEADER);
    header[12..].rotate_left(4);
    (header[8], message[0]) = (TTL, 0);
    for (part, field) in [(header, 10), (message, 2)] {
        part[field..field + 2].fill(0);
        let sum = checksum(part);
        part[field..field + 2].copy_from_slice(&sum.to_be_bytes());
    }
}

/// RFC 1071.
fn checksum(bytes: &[u8]) -> u16 {
    let word = |pair: &[u8]| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0));
    let fold = |sum: u32| (sum & 0xffff) + (sum >> 16);
    !fold(fold(bytes.chunks(2).map(word).sum())) as u16
}
