//! How cells carry their time ahead of deadline between our switches.
//!
//! A pseudowire frame gets six bytes after its MAC addresses: the trunk EtherType and version, kind 2, and the number
//! of cells (2 bytes). It ends with four bytes of nanoseconds for each cell. A datagram ends with those four alone.

use super::trunk::{ETHERTYPE, OFFSET, VERSION};

pub const HEADER_BYTES: usize = 6;
pub const AHEAD_BYTES: usize = 4;
/// Where the number of cells stands in a frame.
pub const COUNT_OFFSET: usize = OFFSET + 4;
const KIND_CELLS: u8 = 2;
const START: [u8; 4] = [(ETHERTYPE >> 8) as u8, ETHERTYPE as u8, VERSION, KIND_CELLS];

pub type Ahead = [u8; AHEAD_BYTES];

/// Puts the header, with a count of zero, into the header of a pseudowire frame.
pub fn insert_header(frame: &mut Vec<u8>) {
    frame.splice(OFFSET..OFFSET, START.into_iter().chain([0, 0]));
}

/// The pseudowire frame inside, whose addresses are not valid, and each cell's time.
/// None if the header is absent, of another kind, or counts more cells than there is room for.
#[inline]
pub fn split(frame: &[u8]) -> Option<(&[u8], &[Ahead])> {
    let count = frame.get(OFFSET..)?.strip_prefix(&START)?.first_chunk()?;
    let times = usize::from(u16::from_be_bytes(*count)) * AHEAD_BYTES;
    let (front, times) = frame.split_at(frame.len().checked_sub(times)?);
    Some((front.get(HEADER_BYTES..)?, times.as_chunks().0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn golden_bytes_in_both_directions() {
        let mut frame = b"dddddduuuuuu\x88\x47body".to_vec();
        insert_header(&mut frame);
        frame[COUNT_OFFSET + 1] = 1;
        frame.extend(1_000_000_u32.to_be_bytes());
        assert_eq!(frame, b"dddddduuuuuu\x88\xb5\x01\x02\x00\x01\x88\x47body\x00\x0f\x42\x40");
        let (inner, times) = split(&frame).unwrap();
        assert_eq!((&inner[12..], times), (&b"\x88\x47body"[..], &[[0, 0x0f, 0x42, 0x40]][..]));
        frame[COUNT_OFFSET] = 0xff;
        assert_eq!(split(&frame), None);
    }
}
