//! The class mark in the trunk header: class (16 bits), bottleneck link (24), flags (4), pace (20).

use super::control::ClassId;

const CLASS_AT: u32 = 48;
const LINK_AT: u32 = 24;
const LINK_MASK: u32 = 0xff_ffff;
const PRESENT: u64 = 1 << 23;
const OVERLOADED: u64 = 1 << 22;
const PACE_MASK: u32 = 0xf_ffff;
/// The pace is a binary32 without its sign and the last 11 bits of its mantissa.
const PACE_DROPPED_BITS: u32 = 11;
/// A byte a second. It also stands for infinity and for what is not a number.
const SLOWEST_PACE: f32 = 1e9;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mark {
    pub class: ClassId,
    /// The short id of the link whose share holds the flow back. None for an underloaded flow.
    pub bottleneck: Option<u32>,
    /// Nanoseconds per byte at the flow's rate, or zero while that is unknown. A packet's bytes times this
    /// is the time for which it stands, which lets a link count flows without knowing any.
    pub pace: f32,
}

impl Mark {
    #[inline]
    pub fn read(bits: u64) -> Option<Self> {
        (bits & PRESENT != 0).then(|| Self {
            class: ClassId((bits >> CLASS_AT) as u16),
            bottleneck: (bits & OVERLOADED != 0).then_some((bits >> LINK_AT) as u32 & LINK_MASK),
            pace: match f32::from_bits((bits as u32 & PACE_MASK) << PACE_DROPPED_BITS) {
                pace if pace < SLOWEST_PACE => pace,
                _ => SLOWEST_PACE,
            },
        })
    }

    #[inline]
    pub fn to_bits(self) -> u64 {
        let bottleneck =
            self.bottleneck.map_or(0, |link| u64::from(link & LINK_MASK) << LINK_AT | OVERLOADED);
        let pace =
            (self.pace.to_bits() + (1 << (PACE_DROPPED_BITS - 1))) >> PACE_DROPPED_BITS & PACE_MASK;
        u64::from(self.class.0) << CLASS_AT | bottleneck | PRESENT | u64::from(pace)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn golden_bits_in_both_directions() {
        // 800 ns a byte is 10 Mbit/s, and 0x44480000 as a binary32.
        let overloaded = Mark { class: ClassId(0xabcd), bottleneck: Some(0x12_3456), pace: 800.0 };
        let underloaded = Mark { bottleneck: None, pace: 0.0, ..overloaded };
        for (mark, bits) in
            [(overloaded, 0xabcd_1234_56c8_8900), (underloaded, 0xabcd_0000_0080_0000)]
        {
            assert_eq!((mark.to_bits(), Mark::read(bits)), (bits, Some(mark)));
        }
    }

    #[test]
    fn zero_is_no_mark_and_a_pace_is_always_a_number() {
        assert_eq!(Mark::read(0), None);
        assert_eq!(Mark::read(u64::MAX).unwrap().pace, SLOWEST_PACE);
    }
}
