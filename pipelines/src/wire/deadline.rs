//! The 32 bits in which a frame or a cell tells the next switch how it stands to its deadline.
//!
//! A value from 1,024 on is nanoseconds ahead. A value from 1 to 1,023 is a time behind, as a small float. A switch
//! that knows only times ahead reads that as about a microsecond, which is within its calendar's resolution.

use crate::Time;

const LEAST_AHEAD: u32 = 1024;
const MANTISSA_BITS: u32 = 5;
/// A time behind counts in units of 1,024 ns.
const UNIT_BITS: u32 = 10;

/// The field of an item that leaves at `left`. It is ahead before `deadline`, and behind after `due`.
#[inline]
pub(crate) fn field(left: Time, deadline: Time, due: Time) -> u32 {
    if left > due {
        return behind_field(left - due);
    }
    match u32::try_from(deadline.saturating_sub(left)).unwrap_or(u32::MAX) {
        ..LEAST_AHEAD => 0,
        ahead => ahead,
    }
}

/// Rounded up, so that the doubt goes to the source.
#[cold]
fn behind_field(behind: Time) -> u32 {
    let units = behind.div_ceil(1 << UNIT_BITS);
    let exponent = units.ilog2().saturating_sub(MANTISSA_BITS);
    let field = (u64::from(exponent) << MANTISSA_BITS) + units.div_ceil(1 << exponent);
    field.min((LEAST_AHEAD - 1).into()) as u32
}

#[inline(always)]
pub(crate) fn ahead(field: u32) -> Time {
    if field < LEAST_AHEAD { 0 } else { field.into() }
}

/// When an item that came at `arrived` would have come at the latest, had the switch before been on time.
#[inline(always)]
pub(crate) fn on_time(arrived: Time, field: u32) -> Time {
    if field.wrapping_sub(1) < LEAST_AHEAD - 1 { set_back(arrived, field) } else { arrived }
}

#[cold]
fn set_back(arrived: Time, field: u32) -> Time {
    let exponent = (field >> MANTISSA_BITS).saturating_sub(1);
    let units = Time::from(field - (exponent << MANTISSA_BITS));
    arrived.saturating_sub(units << (exponent + UNIT_BITS))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::{MILLISECOND, NEVER, SECOND};

    const NOW: Time = 1 << 50;

    #[test]
    fn golden_values() {
        // 300 ms are 292,969 units, which round up to 36 times 2^13.
        let behind = [1, 1_024, 1_025, 64 * 1_024, 300 * MILLISECOND, NOW];
        let fields = behind.map(|behind| field(NOW, 0, NOW - behind));
        assert_eq!(fields, [1, 1, 2, 64, 13 * 32 + 36, 1_023]);
        assert_eq!(on_time(NOW, 13 * 32 + 36), NOW - (36 << 23));
        let ahead = [0, 1_023, 1_024, 5 * SECOND].map(|ahead| field(NOW, NOW + ahead, NEVER));
        assert_eq!(ahead, [0, 0, 1_024, u32::MAX]);
    }

    #[test]
    fn a_time_behind_is_read_as_at_most_a_thirtieth_and_a_unit_more() {
        let mut behind = 1;
        while behind < 3_600 * SECOND {
            let field = field(NOW, 0, NOW - behind);
            let read = NOW - on_time(NOW, field);
            assert!((behind..=behind + behind / 30 + 1_024).contains(&read), "{behind}: {read}");
            assert_eq!(ahead(field), 0);
            behind += behind / 97 + 1;
        }
    }
}
