//! The resource management cell of the ABR service (ATM Forum TM 4.0).

use super::cell::{CELL_BYTES, Cell, Header, PAYLOAD_BYTES, pti};
use super::crc::{crc10_is_good, seal_crc10};

/// Cells per second.
pub type CellRate = u32;

const CELL_BITS: u64 = CELL_BYTES as u64 * 8;
/// The highest rate that a rate field holds.
pub const MAX_RATE: CellRate = 4_290_772_992;

const ABR_PROTOCOL: u8 = 1;
const BACKWARD: u8 = 0x80;
const NOT_FROM_SOURCE: u8 = 0x40;
const CONGESTED: u8 = 0x20;
const NO_INCREASE: u8 = 0x10;
const FLAGS_AT: usize = 1;
const EXPLICIT_RATE_AT: usize = 2;
const CURRENT_RATE_AT: usize = 4;
const MINIMUM_RATE_AT: usize = 6;
const RESERVED_AT: usize = 16;
const RESERVED_FILL: u8 = 0x6a;

const NONZERO: u16 = 1 << 14;
const MANTISSA_BITS: u32 = 9;
const LEADING_ONE: u64 = 1 << MANTISSA_BITS;

/// Rounded down.
pub fn cell_rate(bits_per_second: u64) -> CellRate {
    (bits_per_second / CELL_BITS).min(MAX_RATE.into()) as CellRate
}

pub fn bit_rate(rate: CellRate) -> u64 {
    u64::from(rate) * CELL_BITS
}

/// The highest rate up to `rate` that a rate field holds: at most 0.2% lower.
#[inline]
pub fn representable(rate: CellRate) -> CellRate {
    decode_rate(encode_rate(rate))
}

#[inline]
fn encode_rate(rate: CellRate) -> u16 {
    let Some(exponent) = rate.checked_ilog2() else { return 0 };
    let mantissa = (u64::from(rate) << MANTISSA_BITS >> exponent) - LEADING_ONE;
    NONZERO | (exponent << MANTISSA_BITS) as u16 | mantissa as u16
}

#[inline]
fn decode_rate(field: u16) -> CellRate {
    if field & NONZERO == 0 {
        return 0;
    }
    let exponent = (field >> MANTISSA_BITS) & 0x1f;
    ((LEADING_ONE | u64::from(field) & (LEADING_ONE - 1)) << exponent >> MANTISSA_BITS) as CellRate
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rm {
    /// DIR: on its way back to the source.
    pub backward: bool,
    /// BN: made by a switch or a destination, and so the answer to no forward cell.
    pub notification: bool,
    /// CI.
    pub congested: bool,
    /// NI.
    pub no_increase: bool,
    /// ER.
    pub explicit_rate: CellRate,
    /// CCR.
    pub current_rate: CellRate,
    /// MCR.
    pub minimum_rate: CellRate,
}

#[inline]
pub fn is_rm(header: Header) -> bool {
    header.pti() == pti::RESOURCE_MANAGEMENT
}

impl Rm {
    /// None unless the cell is an ABR RM cell with a good CRC.
    pub fn read(cell: &Cell) -> Option<Self> {
        let payload = &cell.payload;
        let flag = |mask| payload[FLAGS_AT] & mask != 0;
        let rate = |at: usize| decode_rate(u16::from_be_bytes([payload[at], payload[at + 1]]));
        (is_rm(cell.header) && payload[0] == ABR_PROTOCOL && crc10_is_good(payload)).then(|| Self {
            backward: flag(BACKWARD),
            notification: flag(NOT_FROM_SOURCE),
            congested: flag(CONGESTED),
            no_increase: flag(NO_INCREASE),
            explicit_rate: rate(EXPLICIT_RATE_AT),
            current_rate: rate(CURRENT_RATE_AT),
            minimum_rate: rate(MINIMUM_RATE_AT),
        })
    }

    /// Writes these fields over those of an RM cell, and leaves the fields that ABR does not use.
    pub fn write(&self, cell: &mut Cell) {
        let payload = &mut cell.payload;
        for (mask, set) in [
            (BACKWARD, self.backward),
            (NOT_FROM_SOURCE, self.notification),
            (CONGESTED, self.congested),
            (NO_INCREASE, self.no_increase),
        ] {
            payload[FLAGS_AT] = payload[FLAGS_AT] & !mask | if set { mask } else { 0 };
        }
        for (at, rate) in [
            (EXPLICIT_RATE_AT, self.explicit_rate),
            (CURRENT_RATE_AT, self.current_rate),
            (MINIMUM_RATE_AT, self.minimum_rate),
        ] {
            payload[at..at + 2].copy_from_slice(&encode_rate(rate).to_be_bytes());
        }
        seal_crc10(payload);
    }

    /// A new cell on the VPI and VCI of `circuit`.
    pub fn to_cell(&self, circuit: Header) -> Cell {
        let mut payload = [0; PAYLOAD_BYTES];
        payload[0] = ABR_PROTOCOL;
        payload[RESERVED_AT..].fill(RESERVED_FILL);
        let mut cell = Cell::new(circuit.circuit().with_pti(pti::RESOURCE_MANAGEMENT), payload);
        self.write(&mut cell);
        cell
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORWARD: Rm = Rm {
        backward: false,
        notification: false,
        congested: false,
        no_increase: false,
        explicit_rate: 352_768,
        current_rate: 99_968,
        minimum_rate: 1_000,
    };

    fn golden() -> Cell {
        let mut payload = [0x6a; 48];
        payload[..16]
            .copy_from_slice(&[1, 0, 0x64, 0xb1, 0x61, 0x0d, 0x53, 0xe8, 0, 0, 0, 0, 0, 0, 0, 0]);
        payload[46..].copy_from_slice(&[0x00, 0xdb]);
        Cell::new(Header(0x0010_028c), payload)
    }

    #[test]
    fn golden_bytes_in_both_directions() {
        assert_eq!(FORWARD.to_cell(Header::new(1, 40)), golden());
        assert_eq!(Rm::read(&golden()), Some(FORWARD));
    }

    #[test]
    fn rates_are_truncated_to_nine_bits_of_mantissa() {
        for (rate, field, back) in [
            (0, 0, 0),
            (1, 0x4000, 1),
            (10, 0x4680, 10),
            (1_000, 0x53e8, 1_000),
            (353_207, 0x64b1, 352_768),
            (u32::MAX, 0x7fff, MAX_RATE),
        ] {
            assert_eq!((encode_rate(rate), decode_rate(field)), (field, back));
        }
        assert_eq!(decode_rate(0x3fff), 0, "the non-zero flag is clear");
        assert_eq!(decode_rate(0xd3e8), 1_000, "the reserved bit is ignored");
    }

    #[test]
    fn each_flag_has_its_bit_and_unused_fields_survive() {
        for (rm, bits) in [
            (Rm { backward: true, ..FORWARD }, 0x88),
            (Rm { notification: true, ..FORWARD }, 0x48),
            (Rm { congested: true, ..FORWARD }, 0x28),
            (Rm { no_increase: true, ..FORWARD }, 0x18),
        ] {
            let mut cell = golden();
            (cell.payload[1], cell.payload[15]) = (0xf8, 7);
            rm.write(&mut cell);
            assert_eq!((cell.payload[1], cell.payload[15], Rm::read(&cell)), (bits, 7, Some(rm)));
        }
    }

    #[test]
    fn damage_another_protocol_and_another_payload_type_are_not_read() {
        let [mut damaged, mut other_protocol, mut data] = [golden(); 3];
        damaged.payload[3] ^= 1;
        other_protocol.payload[0] = 2;
        seal_crc10(&mut other_protocol.payload);
        data.header = data.header.with_pti(0);
        assert_eq!([damaged, other_protocol, data].map(|cell| Rm::read(&cell)), [None; 3]);
    }
}
