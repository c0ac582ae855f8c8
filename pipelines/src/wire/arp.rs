//! ARP for IPv4 over Ethernet (RFC 826).

use std::net::Ipv4Addr;

pub const ETHERTYPE: u16 = 0x0806;
pub const LENGTH: usize = 28;

/// Ethernet and IPv4, with the lengths of their addresses.
const PREFIX: [u8; 6] = [0, 1, 0x08, 0x00, 6, 4];
const REQUEST: [u8; 2] = [0, 1];
const REPLY: [u8; 2] = [0, 2];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arp {
    pub is_request: bool,
    pub sender: ([u8; 6], Ipv4Addr),
    pub target: ([u8; 6], Ipv4Addr),
}

impl Arp {
    /// `bytes` follow the EtherType.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (operation, addresses) = bytes.strip_prefix(&PREFIX)?.split_first_chunk()?;
        let pair = |at: usize| {
            let (mac, rest) = addresses.get(at..)?.split_first_chunk()?;
            Some((*mac, Ipv4Addr::from(*rest.first_chunk::<4>()?)))
        };
        let is_request = *operation == REQUEST;
        (is_request || *operation == REPLY).then_some(())?;
        Some(Self { is_request, sender: pair(0)?, target: pair(10)? })
    }

    pub fn to_bytes(self) -> [u8; LENGTH] {
        let mut bytes = [0; LENGTH];
        bytes[..6].copy_from_slice(&PREFIX);
        bytes[6..8].copy_from_slice(if self.is_request { &REQUEST } else { &REPLY });
        for (at, (mac, ip)) in [(8, self.sender), (18, self.target)] {
            bytes[at..at + 6].copy_from_slice(&mac);
            bytes[at + 6..at + 10].copy_from_slice(&ip.octets());
        }
        bytes
    }
}
