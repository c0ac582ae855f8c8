//! The header that frames carry between our switches, after the MAC addresses:
//! EtherType 0x88B5, version (1 byte), kind (1), nanoseconds ahead of deadline (4), class mark (8).

use crate::packet::Packet;

/// IEEE 802's first local experimental EtherType.
pub const ETHERTYPE: u16 = 0x88B5;
pub const VERSION: u8 = 1;
pub const LENGTH: usize = 16;
/// The header follows the two MAC addresses.
pub const OFFSET: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The frame's own EtherType follows.
    Data = 0,
    /// A control packet follows.
    Control = 1,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TrunkHeader {
    pub kind: Kind,
    pub ahead: u32,
    pub mark: u64,
}

/// Whether the frame claims to have the header.
#[inline]
pub fn is_present(frame: &[u8]) -> bool {
    frame.get(OFFSET..OFFSET + 2) == Some(&ETHERTYPE.to_be_bytes())
}

impl TrunkHeader {
    /// None if the header is absent, cut off, or of an unknown version or kind.
    #[inline]
    pub fn read(frame: &[u8]) -> Option<Self> {
        let &[type_high, type_low, VERSION, kind, a, b, c, d, ref mark @ ..] =
            frame.get(OFFSET..)?.first_chunk::<LENGTH>()?
        else {
            return None;
        };
        let kind = match (u16::from_be_bytes([type_high, type_low]), kind) {
            (ETHERTYPE, 0) => Kind::Data,
            (ETHERTYPE, 1) => Kind::Control,
            _ => return None,
        };
        Some(Self {
            kind,
            ahead: u32::from_be_bytes([a, b, c, d]),
            mark: u64::from_be_bytes(*mark),
        })
    }

    #[inline]
    pub fn to_bytes(self) -> [u8; LENGTH] {
        let mut bytes = [0; LENGTH];
        bytes[..2].copy_from_slice(&ETHERTYPE.to_be_bytes());
        bytes[2..4].copy_from_slice(&[VERSION, self.kind as u8]);
        bytes[4..8].copy_from_slice(&self.ahead.to_be_bytes());
        bytes[8..].copy_from_slice(&self.mark.to_be_bytes());
        bytes
    }

    /// False, and the frame unchanged, if it has no MAC addresses or its buffer no room.
    #[must_use]
    #[inline]
    pub fn push(self, packet: &mut impl Packet) -> bool {
        if packet.bytes().len() < OFFSET || !packet.grow_front(LENGTH) {
            return false;
        }
        let frame = packet.bytes_mut();
        frame.copy_within(LENGTH..LENGTH + OFFSET, 0);
        frame[OFFSET..OFFSET + LENGTH].copy_from_slice(&self.to_bytes());
        true
    }
}

/// Removes the header that [`TrunkHeader::read`] found.
#[inline]
pub fn strip(packet: &mut impl Packet) {
    if let Some(front) = packet.bytes_mut().first_chunk_mut::<{ OFFSET + LENGTH }>() {
        front.copy_within(..OFFSET, LENGTH);
        packet.trim_front(LENGTH);
    }
}

#[inline]
pub fn set_ahead(frame: &mut [u8], ahead: u32) {
    if let Some(field) = frame.get_mut(OFFSET + 4..OFFSET + 8) {
        field.copy_from_slice(&ahead.to_be_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::packet::VecPacket;

    const PLAIN: &[u8] = b"dddddduuuuuu\x08\x00body";
    const WRAPPED: &[u8] =
        b"dddddduuuuuu\x88\xb5\x01\x00\x00\x0f\x42\x40\x01\x02\x03\x04\x05\x06\x07\x08\x08\x00body";
    const HEADER: TrunkHeader =
        TrunkHeader { kind: Kind::Data, ahead: 1_000_000, mark: 0x0102_0304_0506_0708 };

    #[test]
    fn golden_bytes_in_both_directions() {
        let mut packet = VecPacket(PLAIN.to_vec());
        assert!(TrunkHeader { ahead: 0, ..HEADER }.push(&mut packet));
        set_ahead(packet.bytes_mut(), 1_000_000);
        assert_eq!(packet.bytes(), WRAPPED);
        assert_eq!(TrunkHeader::read(WRAPPED), Some(HEADER));
        strip(&mut packet);
        assert_eq!(packet.bytes(), PLAIN);
    }

    #[test]
    fn a_cut_off_header_and_an_unknown_version_or_kind_are_not_read() {
        assert_eq!(TrunkHeader::read(&WRAPPED[..27]), None);
        for offset in [13, 14, 15] {
            let mut frame = WRAPPED.to_vec();
            frame[offset] = 2;
            assert_eq!(TrunkHeader::read(&frame), None);
        }
    }
}
