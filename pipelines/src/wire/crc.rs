//! ATM's three checksums. All take the most significant bit first, unlike Ethernet's.

use super::cell::PAYLOAD_BYTES;

const HEC_POLYNOMIAL: u32 = 0x07;
const HEC_COSET: u8 = 0x55;
const CRC10_POLYNOMIAL: u32 = 0x233;
pub(super) const CRC32_POLYNOMIAL: u32 = 0x04c1_1db7;

static HEC_TABLE: [u32; 256] = byte_table(HEC_POLYNOMIAL << 24);
static CRC10_TABLE: [u32; 256] = byte_table(CRC10_POLYNOMIAL << 22);
static CRC32_TABLE: [u32; 256] = byte_table(CRC32_POLYNOMIAL);

/// Registers and polynomials are kept at the top of 32 bits, so one routine serves every width.
pub(super) const fn shift(mut register: u32, polynomial: u32, mut bits: u32) -> u32 {
    while bits > 0 {
        register = (register << 1) ^ if register >> 31 == 1 { polynomial } else { 0 };
        bits -= 1;
    }
    register
}

const fn byte_table(polynomial: u32) -> [u32; 256] {
    let mut table = [0; 256];
    let mut byte = 0;
    while byte < 256 {
        table[byte] = shift((byte as u32) << 24, polynomial, 8);
        byte += 1;
    }
    table
}

#[inline]
fn by_table(table: &[u32; 256], register: u32, bytes: &[u8]) -> u32 {
    bytes.iter().fold(register, |r, &byte| r << 8 ^ table[usize::from((r >> 24) as u8 ^ byte)])
}

/// The header error control byte of a cell header.
pub fn hec(header: &[u8]) -> u8 {
    (by_table(&HEC_TABLE, 0, header) >> 24) as u8 ^ HEC_COSET
}

/// The CRC-10 of whole bytes. Cells need [`seal_crc10`], since theirs ends inside a byte.
pub fn crc10(bytes: &[u8]) -> u16 {
    (by_table(&CRC10_TABLE, 0, bytes) >> 22) as u16
}

/// Ends an OAM or RM payload with six zero bits and the CRC-10 of its first 374 bits.
pub fn seal_crc10(payload: &mut [u8; PAYLOAD_BYTES]) {
    let register = by_table(&CRC10_TABLE, 0, &payload[..46]);
    let crc = (shift(register, CRC10_POLYNOMIAL << 22, 6) >> 22) as u16;
    payload[46..].copy_from_slice(&crc.to_be_bytes());
}

pub fn crc10_is_good(payload: &[u8; PAYLOAD_BYTES]) -> bool {
    crc10(payload) == 0
}

/// The CRC-32 of an AAL5 trailer (CRC-32/BZIP2 in the catalogue).
pub fn crc32(bytes: &[u8]) -> u32 {
    // A PDU's CRC covers 44 bytes of its last cell. Zeros in front fill that up to whole payloads, and leave a
    // register of zero as it is; the true start of all ones is added to the first four bytes instead.
    let (front, payloads) = bytes.as_rchunks::<PAYLOAD_BYTES>();
    let register = if front.len() >= 4 {
        let mut filled = [0; PAYLOAD_BYTES];
        let data = &mut filled[PAYLOAD_BYTES - front.len()..];
        data.copy_from_slice(front);
        data[..4].iter_mut().for_each(|byte| *byte = !*byte);
        over_payloads(0, &[filled])
    } else {
        by_table(&CRC32_TABLE, !0, front)
    };
    !over_payloads(register, payloads)
}

#[inline]
fn over_payloads(register: u32, payloads: &[[u8; PAYLOAD_BYTES]]) -> u32 {
    match crate::hot::fold_crc32(register, payloads) {
        Some(bits) => by_table(&CRC32_TABLE, 0, &bits.to_be_bytes()[..4]) ^ bits as u32,
        None => by_table(&CRC32_TABLE, register, payloads.as_flattened()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn catalogue_check_values_match() {
        assert_eq!(hec(b"123456789"), 0xa1);
        assert_eq!(crc10(b"123456789"), 0x199);
        assert_eq!(crc32(b"123456789"), 0xfc89_1918);
    }

    #[test]
    fn the_fast_crc32_agrees_with_the_bitwise_definition_at_every_length() {
        let bytes: Vec<u8> = (0..400_u32).map(|n| (n * n * 31 + n / 3) as u8).collect();
        let mut register = !0;
        for (length, &byte) in bytes.iter().enumerate() {
            assert_eq!(crc32(&bytes[..length]), !register, "{length} bytes");
            register = shift(register ^ u32::from(byte) << 24, CRC32_POLYNOMIAL, 8);
        }
    }

    #[test]
    fn a_cell_crc_covers_374_bits_and_catches_every_flipped_bit() {
        let mut ais = [0x6a; 48];
        ais[0] = 0x10;
        seal_crc10(&mut ais);
        assert_eq!(ais[46..], [0x03, 0xb9]);
        assert!(crc10_is_good(&ais));
        for bit in 0..384 {
            let mut damaged = ais;
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert!(!crc10_is_good(&damaged), "bit {bit}");
        }
    }
}
