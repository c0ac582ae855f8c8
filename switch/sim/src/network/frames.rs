//! The frames and cells of simulated hosts. Each names its flow, and data bears a stamp.

use super::end_system::{End, Outlet};
use ratewire_config::{Match, Prefix};
use ratewire_pipelines::time::Time;
use ratewire_pipelines::wire::cell::{Cell, Header};
use ratewire_pipelines::wire::trunk;
use std::net::Ipv4Addr;

const HEADERS: usize = Outlet::FRAME_HEADERS as usize;
const IP: usize = 14;
const UDP: usize = 34;
const STAMP: usize = 42;
const PAYLOAD_LENGTH: usize = STAMP + Stamp::LENGTH;
const UDP_PORT: u16 = 9000;
/// Channels below this are reserved.
const FIRST_VCI: u16 = 32;

/// When a packet left its source, and how many left before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    pub sent: Time,
    pub sequence: u32,
}

impl Stamp {
    const LENGTH: usize = 12;

    pub(super) fn write(self, bytes: &mut [u8]) {
        bytes[..8].copy_from_slice(&self.sent.to_be_bytes());
        bytes[8..Self::LENGTH].copy_from_slice(&self.sequence.to_be_bytes());
    }

    pub fn read(bytes: &[u8]) -> Option<Self> {
        let (sent, rest) = bytes.split_first_chunk()?;
        let sequence = u32::from_be_bytes(*rest.first_chunk()?);
        Some(Self { sent: Time::from_be_bytes(*sent), sequence })
    }
}

/// Flow 0 goes from 10.1.0.1 to 10.2.0.1, flow 1 from 10.1.0.2 to 10.2.0.2, and so on.
fn address(flow: usize, end: End) -> [u8; 4] {
    let [high, low] = (flow as u16 + 1).to_be_bytes();
    [10, if end == End::Source { 1 } else { 2 }, high, low]
}

/// A circuit keeps its VPI and VCI on every link, in both directions.
pub fn circuit(flow: usize) -> Header {
    Header::new(0, FIRST_VCI + flow as u16)
}

pub fn flow_of(cell: &Cell) -> Option<usize> {
    cell.header.vci().checked_sub(FIRST_VCI).map(usize::from)
}

/// What the flow's packets match on their way from its source.
pub fn matches(flow: usize, atm: bool) -> Match {
    let host =
        |end| Some(Prefix { address: Ipv4Addr::from(address(flow, end)).into(), length: 32 });
    if atm {
        Match { vpi: Some(circuit(flow).vpi()), vci: Some(circuit(flow).vci()), ..Match::default() }
    } else {
        Match { src_ip: host(End::Source), dst_ip: host(End::Destination), ..Match::default() }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub struct Datagram<'a> {
    pub flow: usize,
    pub from: End,
    pub stamp: Stamp,
    pub payload: &'a [u8],
}

impl<'a> Datagram<'a> {
    pub(super) fn least_length(&self) -> usize {
        HEADERS + self.payload.len()
    }

    /// Fills the head of `frame`, which holds at least [`Self::least_length`] bytes.
    pub(super) fn write(&self, frame: &mut [u8]) {
        let (from, to) = (address(self.flow, self.from), address(self.flow, self.from.other()));
        let length = frame.len();
        let mut head = [0; HEADERS];
        let mut put = |at: usize, bytes: &[u8]| head[at..at + bytes.len()].copy_from_slice(bytes);
        put(0, &[2, 0, to[0], to[1], to[2], to[3], 2, 0, from[0], from[1], from[2], from[3], 8, 0]);
        put(IP, &[0x45, 0, 0, 0, 0, 0, 0x40, 0, 64, 17]);
        put(IP + 2, &((length - IP) as u16).to_be_bytes());
        put(IP + 12, &from);
        put(IP + 16, &to);
        put(UDP, &UDP_PORT.to_be_bytes());
        put(UDP + 2, &UDP_PORT.to_be_bytes());
        put(UDP + 4, &((length - UDP) as u16).to_be_bytes());
        put(PAYLOAD_LENGTH, &(self.payload.len() as u16).to_be_bytes());
        self.stamp.write(&mut head[STAMP..]);
        frame[..HEADERS].copy_from_slice(&head);
        frame[HEADERS..self.least_length()].copy_from_slice(self.payload);
    }

    /// Reads a frame with or without the trunk header. None if no simulated host sent it.
    pub fn read(frame: &'a [u8]) -> Option<Self> {
        let skipped = if trunk::is_present(frame) { trunk::LENGTH } else { 0 };
        let (head, rest) = frame.get(skipped..)?.split_first_chunk::<HEADERS>()?;
        let number = |at: usize| u16::from_be_bytes([head[at], head[at + 1]]);
        if head[IP - 2..=IP] != [8, 0, 0x45] {
            return None;
        }
        Some(Self {
            flow: number(IP + 14).checked_sub(1)?.into(),
            from: if head[IP + 13] == 1 { End::Source } else { End::Destination },
            stamp: Stamp::read(&head[STAMP..])?,
            payload: rest.get(..number(PAYLOAD_LENGTH).into())?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ratewire_pipelines::packet::VecPacket;
    use ratewire_pipelines::wire::trunk::{Kind, TrunkHeader};

    #[test]
    fn a_datagram_reads_back_with_and_without_the_trunk_header() {
        let stamp = Stamp { sent: 1 << 40, sequence: 7 };
        let datagram = Datagram { flow: 59_999, from: End::Destination, stamp, payload: b"ack" };
        let mut packet = VecPacket(vec![0; 100]);
        datagram.write(&mut packet.0);
        assert_eq!(packet.0[26..34], [10, 2, 234, 96, 10, 1, 234, 96]);
        assert_eq!(Datagram::read(&packet.0).as_ref(), Some(&datagram));
        assert!(TrunkHeader { kind: Kind::Data, ahead: 0, mark: 0 }.push(&mut packet));
        assert_eq!(Datagram::read(&packet.0), Some(datagram));
    }
}
