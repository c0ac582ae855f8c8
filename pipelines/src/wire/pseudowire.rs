//! RFC 4717 N-to-one cell mode over MPLS over Ethernet.

use super::cell::{Cell, PACKED_CELL_BYTES};

const ETHERTYPE_MPLS: u16 = 0x8847;
const ETHERTYPE_VLAN: u16 = 0x8100;
const ETHERTYPE_QINQ: u16 = 0x88a8;
const BOTTOM_OF_STACK: u32 = 1 << 8;
const TTL: u32 = 255;
/// Deeper stacks are not met in practice, and a limit bounds the work that one frame can cause.
const MAX_LABELS: usize = 8;

/// Why a frame carries no cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameError {
    /// Another protocol, such as the ARP and neighbour discovery of a kernel link.
    NotMpls,
    /// Cut short, or not a whole number of cells.
    Length,
    /// The control word begins with 1 (RFC 4385 section 5).
    AssociatedChannel,
}

/// A received frame whose lengths have been checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    /// The inner VLAN, if the frame is tagged.
    pub vlan: Option<u16>,
    /// The pseudowire label, which is last in the stack.
    pub label: u32,
    /// What follows the label.
    pub body: &'a [u8],
}

/// The cells of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cells<'a> {
    /// Zero without a control word, or when the sender does not number its frames.
    pub sequence: u16,
    pub packed: &'a [[u8; PACKED_CELL_BYTES]],
}

impl<'a> Frame<'a> {
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, FrameError> {
        let (mut ethertype, mut rest) = take_u16(bytes.get(12..).ok_or(FrameError::Length)?)?;
        let mut vlan = None;
        for _ in 0..2 {
            if matches!(ethertype, ETHERTYPE_VLAN | ETHERTYPE_QINQ) {
                let (tag, after_tag) = take_u16(rest)?;
                vlan = Some(tag & 0xfff);
                (ethertype, rest) = take_u16(after_tag)?;
            }
        }
        if ethertype != ETHERTYPE_MPLS {
            return Err(FrameError::NotMpls);
        }
        for _ in 0..MAX_LABELS {
            let (entry, body) = rest.split_first_chunk().ok_or(FrameError::Length)?;
            let entry = u32::from_be_bytes(*entry);
            if entry & BOTTOM_OF_STACK != 0 {
                return Ok(Self { vlan, label: entry >> 12, body });
            }
            rest = body;
        }
        Err(FrameError::Length)
    }

    /// The sequence number and what follows the control word. Its other fields are ignored, as
    /// RFC 4717 sections 5.1.2 and 8.1 ask.
    #[inline]
    fn payload(&self, control_word: bool) -> Result<(u16, &'a [u8]), FrameError> {
        if !control_word {
            return Ok((0, self.body));
        }
        let (&[first, _, high, low], rest) =
            self.body.split_first_chunk().ok_or(FrameError::Length)?;
        if first >> 4 == 1 {
            return Err(FrameError::AssociatedChannel);
        }
        Ok((u16::from_be_bytes([high, low]), rest))
    }

    #[inline]
    pub fn cells(&self, control_word: bool) -> Result<Cells<'a>, FrameError> {
        let (sequence, payload) = self.payload(control_word)?;
        match payload.as_chunks() {
            (packed, []) if !packed.is_empty() => Ok(Cells { sequence, packed }),
            _ => Err(FrameError::Length),
        }
    }
}

impl Cells<'_> {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Cell> + '_ {
        self.packed.iter().map(Cell::from_packed)
    }
}

#[inline]
fn take_u16(bytes: &[u8]) -> Result<(u16, &[u8]), FrameError> {
    let (value, rest) = bytes.split_first_chunk().ok_or(FrameError::Length)?;
    Ok((u16::from_be_bytes(*value), rest))
}

/// All that goes before the cells of the frames that we send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encapsulation {
    pub dst_mac: [u8; 6],
    pub src_mac: [u8; 6],
    pub vlan: Option<u16>,
    pub outer_label: Option<u32>,
    pub label: u32,
    pub control_word: bool,
}

impl Encapsulation {
    /// One label and a control word, broadcast from a locally administered address.
    pub const fn new(label: u32) -> Self {
        Self {
            dst_mac: [0xff; 6],
            src_mac: [0x02, 0, 0, 0, 0, 0x01],
            vlan: None,
            outer_label: None,
            label,
            control_word: true,
        }
    }

    /// The header, whose last two bytes are the sequence number if there is a control word.
    pub fn header(&self, sequence: u16) -> Vec<u8> {
        let mut header = [self.dst_mac, self.src_mac].concat();
        if let Some(vlan) = self.vlan {
            header.extend(ETHERTYPE_VLAN.to_be_bytes());
            header.extend(vlan.to_be_bytes());
        }
        header.extend(ETHERTYPE_MPLS.to_be_bytes());
        if let Some(outer) = self.outer_label {
            header.extend((outer << 12 | TTL).to_be_bytes());
        }
        header.extend((self.label << 12 | BOTTOM_OF_STACK | TTL).to_be_bytes());
        if self.control_word {
            header.extend(u32::from(sequence).to_be_bytes());
        }
        header
    }

    /// A whole frame, for sources of traffic. Ports pack in place instead.
    pub fn frame(&self, sequence: u16, cells: &[Cell]) -> Vec<u8> {
        let mut frame = self.header(sequence);
        frame.extend(cells.iter().flat_map(Cell::to_packed));
        frame
    }
}

/// The number after `sequence`. Zero is left out, because it means "not numbered" (RFC 4385 section 4.1).
#[inline]
pub const fn next_sequence(sequence: u16) -> u16 {
    if sequence == u16::MAX { 1 } else { sequence + 1 }
}

/// How many frames are missing before `sequence`, or `None` if it is behind `expected` (RFC 4385 section 4.2).
#[inline]
pub const fn frames_skipped(expected: u16, sequence: u16) -> Option<u16> {
    if sequence >= expected && sequence - expected < 32768 {
        Some(sequence - expected)
    } else if sequence < expected && expected - sequence >= 32768 {
        Some(sequence.wrapping_sub(expected) - 1)
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::cell::Header;

    const CELL: Cell = Cell::new(Header::new(10, 103), [7; 48]);

    #[test]
    fn the_longest_header_has_the_golden_bytes_and_reads_back() {
        let encapsulation =
            Encapsulation { vlan: Some(5), outer_label: Some(16), ..Encapsulation::new(100) };
        let bytes = encapsulation.frame(0x1234, &[CELL; 2]);
        let golden = [
            0x81, 0, 0, 5, 0x88, 0x47, 0, 0x01, 0x00, 0xff, 0, 0x06, 0x41, 0xff, 0, 0, 0x12, 0x34,
            0x00, 0xa0, 0x06, 0x70, 7,
        ];
        assert_eq!(bytes[12..35], golden);
        assert_eq!(bytes.len(), 30 + 104);
        let frame = Frame::parse(&bytes).unwrap();
        assert_eq!((frame.vlan, frame.label), (Some(5), 100));
        let cells = frame.cells(true).unwrap();
        assert_eq!((cells.sequence, cells.iter().collect()), (0x1234, vec![CELL; 2]));
    }

    #[test]
    fn only_whole_cells_are_accepted() {
        for control_word in [false, true] {
            let encapsulation = Encapsulation { control_word, ..Encapsulation::new(100) };
            let bytes = encapsulation.frame(1, &[CELL; 2]);
            let good = |&len: &usize| {
                Frame::parse(&bytes[..len]).and_then(|frame| frame.cells(control_word)).is_ok()
            };
            let lengths: Vec<_> = (0..=bytes.len()).filter(good).collect();
            assert_eq!(lengths, if control_word { [74, 126] } else { [70, 122] });
        }
    }

    #[test]
    fn flags_and_length_are_ignored_but_the_associated_channel_is_not_cells() {
        let mut bytes = Encapsulation::new(100).frame(1, &[CELL]);
        bytes[18..20].copy_from_slice(&[0xff, 0xff]);
        assert!(Frame::parse(&bytes).unwrap().cells(true).is_ok());
        bytes[18] = 0x10;
        assert_eq!(Frame::parse(&bytes).unwrap().cells(true), Err(FrameError::AssociatedChannel));
    }

    #[test]
    fn sequence_numbers_wrap_past_zero() {
        assert_eq!(next_sequence(65535), 1);
        assert_eq!(frames_skipped(5, 5), Some(0));
        assert_eq!(frames_skipped(65535, 1), Some(1));
        assert_eq!(frames_skipped(1, 32768), Some(32767));
        assert_eq!(frames_skipped(1, 32769), None);
        assert_eq!(frames_skipped(5, 4), None);
    }
}
