//! The AAL5 CRC by carry-less multiplication, a cell payload a step.
//!
//! A 128-bit lane `h * x^64 + l` that stands `n` bits before the next data is congruent to
//! `h * (x^(n+64) mod P) + l * (x^n mod P)`, which fits 96 bits and can be added to that data.

use std::arch::x86_64::*;

use super::cell::PAYLOAD_BYTES;
use super::crc::{CRC32_POLYNOMIAL, shift};

const fn x_to_the(power: u32) -> i64 {
    shift(1, CRC32_POLYNOMIAL, power) as i64
}

/// Shortens `payloads`, with `register` added to their start, to 64 bits. The register after
/// `payloads` is the remainder of those bits.
#[target_feature(enable = "pclmulqdq,sse4.1")]
pub(crate) fn fold(register: u32, first: &[u8; 48], rest: &[[u8; PAYLOAD_BYTES]]) -> u64 {
    let reversed = _mm_set_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    let lane = |payload: &[u8; 48], index: usize| {
        let bits = u128::from_le_bytes(payload.as_chunks().0[index]);
        _mm_shuffle_epi8(_mm_set_epi64x((bits >> 64) as i64, bits as i64), reversed)
    };
    let carry = |lane, by, onto| {
        let high = _mm_clmulepi64_si128::<0x11>(lane, by);
        _mm_xor_si128(_mm_xor_si128(_mm_clmulepi64_si128::<0x00>(lane, by), onto), high)
    };

    let start = _mm_set_epi32(register as i32, 0, 0, 0);
    let (mut a, mut b, mut c) =
        (_mm_xor_si128(lane(first, 0), start), lane(first, 1), lane(first, 2));
    let by_payload = _mm_set_epi64x(const { x_to_the(448) }, const { x_to_the(384) });
    for payload in rest {
        a = carry(a, by_payload, lane(payload, 0));
        b = carry(b, by_payload, lane(payload, 1));
        c = carry(c, by_payload, lane(payload, 2));
    }
    let by_lane = _mm_set_epi64x(const { x_to_the(192) }, const { x_to_the(128) });
    let all = carry(carry(a, by_lane, b), by_lane, c);

    // A CRC is the remainder of the message times x^32.
    let by_register = _mm_set_epi64x(const { x_to_the(96) }, 1 << 32);
    let bits96 = carry(all, by_register, _mm_setzero_si128());
    let bits64 = carry(bits96, _mm_set_epi64x(const { x_to_the(64) }, 1), _mm_setzero_si128());
    _mm_cvtsi128_si64(bits64) as u64
}
