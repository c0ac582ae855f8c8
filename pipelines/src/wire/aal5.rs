//! AAL5 (RFC 2684 section 4): a packet, padding and a trailer, cut into cells.

use super::cell::{Cell, Header, PAYLOAD_BYTES};
use super::crc::crc32;

pub const TRAILER_BYTES: usize = 8;
pub const MAX_PACKET_BYTES: usize = u16::MAX as usize;

/// Why reassembled cells are not a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PduError {
    /// The sender gave the packet up, which it says with a length of zero.
    Aborted,
    /// The length does not fit the number of cells: cells were lost or inserted.
    Length,
    Crc,
}

/// Which CRCs a receiver accepts. We always send the standard one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Crcs {
    #[default]
    Standard,
    /// Also the reflected CRC of dynamips's ATM bridge, and its complement from the PA-A1 adapter.
    Dynamips,
}

/// The cells that a packet of `bytes` takes.
#[inline]
pub const fn cells_for(bytes: usize) -> usize {
    (bytes + TRAILER_BYTES).div_ceil(PAYLOAD_BYTES)
}

/// Turns the packet in `buffer` into a PDU. An empty or overlong packet cannot be sent.
pub fn seal(buffer: &mut Vec<u8>) -> Result<(), PduError> {
    let length = u16::try_from(buffer.len()).ok().filter(|&n| n > 0).ok_or(PduError::Length)?;
    buffer.resize(cells_for(buffer.len()) * PAYLOAD_BYTES - 6, 0);
    buffer.extend(length.to_be_bytes());
    let crc = crc32(buffer);
    buffer.extend(crc.to_be_bytes());
    Ok(())
}

/// The cells of a sealed PDU, of which the last is marked as such.
pub fn segment(pdu: &[u8], circuit: Header) -> impl ExactSizeIterator<Item = Cell> + '_ {
    let (payloads, _) = pdu.as_chunks();
    payloads.iter().enumerate().map(move |(index, payload)| {
        Cell::new(circuit.with_pti(u8::from(index + 1 == payloads.len())), *payload)
    })
}

/// Checks the joined payloads of a packet's cells, and gives the packet.
pub fn open(pdu: &[u8], accepted: Crcs) -> Result<&[u8], PduError> {
    let (covered, crc) = pdu.split_last_chunk().ok_or(PduError::Length)?;
    let (_, length) = covered.split_last_chunk().ok_or(PduError::Length)?;
    let (crc, length) = (u32::from_be_bytes(*crc), usize::from(u16::from_be_bytes(*length)));
    if length == 0 {
        return Err(PduError::Aborted);
    }
    if cells_for(length) * PAYLOAD_BYTES != pdu.len() {
        return Err(PduError::Length);
    }
    let from_dynamips = || [crc, !crc].contains(&crc32fast::hash(covered));
    if crc32(covered) == crc || accepted == Crcs::Dynamips && from_dynamips() {
        Ok(&pdu[..length])
    } else {
        Err(PduError::Crc)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sealed(packet: &[u8]) -> Vec<u8> {
        let mut pdu = packet.to_vec();
        seal(&mut pdu).unwrap();
        pdu
    }

    #[test]
    fn forty_zeros_get_the_published_trailer() {
        assert_eq!(sealed(&[0; 40])[40..], [0, 0, 0, 0x28, 0x86, 0x4d, 0x7f, 0x99]);
    }

    #[test]
    fn packets_of_every_alignment_come_back_from_their_cells() {
        for length in (1..150).chain([1514, MAX_PACKET_BYTES]) {
            let packet: Vec<u8> = (0..length).map(|n| n as u8).collect();
            let cells: Vec<_> = segment(&sealed(&packet), Header::new(1, 32)).collect();
            let last = cells.iter().position(|cell| cell.header.ends_packet());
            assert_eq!(last, Some((length + 7) / 48));
            let pdu: Vec<u8> = cells.iter().flat_map(|cell| cell.payload).collect();
            assert_eq!(open(&pdu, Crcs::Standard), Ok(&packet[..]));
        }
        assert_eq!(seal(&mut vec![]), Err(PduError::Length));
        assert_eq!(seal(&mut vec![0; 65536]), Err(PduError::Length));
    }

    #[test]
    fn each_kind_of_damage_has_its_own_error() {
        let mut pdu = sealed(&[1; 100]);
        assert_eq!(open(&pdu[48..], Crcs::Standard), Err(PduError::Length));
        assert_eq!(open(&[&[0; 48], &pdu[..]].concat(), Crcs::Standard), Err(PduError::Length));
        assert_eq!(open(&[0; 48], Crcs::Standard), Err(PduError::Aborted));
        pdu[3] ^= 1;
        assert_eq!(open(&pdu, Crcs::Dynamips), Err(PduError::Crc));
    }

    #[test]
    fn the_crcs_of_dynamips_pass_only_on_request() {
        for crc in [0xb691_cee6_u32, 0x496e_3119] {
            let mut pdu = sealed(&[0; 40]);
            pdu[44..].copy_from_slice(&crc.to_be_bytes());
            assert_eq!(open(&pdu, Crcs::Standard), Err(PduError::Crc));
            assert_eq!(open(&pdu, Crcs::Dynamips), Ok(&[0; 40][..]));
        }
    }
}
