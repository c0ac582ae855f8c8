//! The Ethernet, IPv4 and UDP headers of a generated flow.

use ratewire_config::{Match, PortRange, Prefix};
use std::net::IpAddr;

const IP_AND_UDP: usize = 28;

pub struct Headers {
    bytes: Vec<u8>,
    frame_length: usize,
}

impl Headers {
    /// A prefix stands for its first address, and a range for its first port. The default
    /// addresses are those set aside for benchmarks (RFC 2544).
    pub fn new(fields: &Match) -> Self {
        let address = |prefix: Option<Prefix>, default| match prefix.map(|prefix| prefix.address) {
            Some(IpAddr::V4(address)) => address.octets(),
            _ => default,
        };
        let port = |ports: Option<PortRange>| ports.map_or(9000, |ports| ports.first).to_be_bytes();
        let mut bytes = Vec::new();
        bytes.extend(fields.dst_mac.map_or([2, 0, 0, 0, 0, 2], |mac| mac.0));
        bytes.extend(fields.src_mac.map_or([2, 0, 0, 0, 0, 1], |mac| mac.0));
        let outer_type: u16 = if fields.inner_vlan.is_some() { 0x88a8 } else { 0x8100 };
        for (tag_type, vlan) in [(outer_type, fields.vlan), (0x8100, fields.inner_vlan)] {
            let tag = vlan.map(|vlan| [tag_type.to_be_bytes(), vlan.to_be_bytes()]);
            bytes.extend(tag.iter().flatten().flatten());
        }
        bytes.extend([
            8,
            0,
            0x45,
            fields.dscp.unwrap_or(0) << 2,
            0,
            0,
            0,
            0,
            0x40,
            0,
            64,
            17,
            0,
            0,
        ]);
        bytes.extend(address(fields.src_ip, [198, 18, 0, 1]));
        bytes.extend(address(fields.dst_ip, [198, 19, 0, 1]));
        // UDP over IPv4 may go without a checksum.
        bytes.extend([port(fields.src_port), port(fields.dst_port), [0; 2], [0; 2]].as_flattened());
        Self { bytes, frame_length: 0 }
    }

    /// The headers of a frame of this length, which must hold them.
    #[inline]
    pub fn for_length(&mut self, length: usize) -> &[u8] {
        if length != self.frame_length {
            self.set_length(length);
        }
        &self.bytes
    }

    fn set_length(&mut self, length: usize) {
        self.frame_length = length;
        let link_header = self.bytes.len() - IP_AND_UDP;
        let (words, _) = self.bytes[link_header..].as_chunks_mut::<2>();
        let ip_length = (length - link_header) as u16;
        words[1] = ip_length.to_be_bytes();
        words[12] = (ip_length - 20).to_be_bytes();
        words[5] = [0; 2];
        let sum: u32 = words[..10].iter().map(|&word| u32::from(u16::from_be_bytes(word))).sum();
        let folded = (sum & 0xffff) + (sum >> 16);
        words[5] = (!((folded + (folded >> 16)) as u16)).to_be_bytes();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_and_checksum_follow_the_frame() {
        let mut headers = Headers::new(&Match {
            vlan: Some(7),
            src_ip: "192.168.0.1".parse().ok(),
            dst_ip: "192.168.0.199".parse().ok(),
            dst_port: Some(5004.into()),
            ..Match::default()
        });
        headers.for_length(1514);
        let expected = b"\x02\0\0\0\0\x02\x02\0\0\0\0\x01\x81\0\0\x07\x08\0\
            \x45\0\0\x73\0\0\x40\0\x40\x11\xb8\x61\xc0\xa8\0\x01\xc0\xa8\0\xc7\
            \x23\x28\x13\x8c\0\x5f\0\0";
        assert_eq!(headers.for_length(18 + 0x73), expected);
    }
}
