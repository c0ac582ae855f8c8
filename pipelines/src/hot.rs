//! Processor hints for the packet path: the only `unsafe` outside `ffi`.
#![allow(unsafe_code)]

/// The AAL5 CRC's bulk by carry-less multiplication, if this processor has it.
#[inline]
pub(crate) fn fold_crc32(register: u32, payloads: &[[u8; 48]]) -> Option<u64> {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("pclmulqdq") && is_x86_feature_detected!("sse4.1") {
        let (first, rest) = payloads.split_first()?;
        // SAFETY: the function is safe code, and the two features that it needs were just found.
        return Some(unsafe { crate::wire::crc_fold::fold(register, first, rest) });
    }
    let _ = (register, payloads);
    None
}

/// Starts loading the cache line of `value`.
#[inline(always)]
pub fn prefetch<T: ?Sized>(value: &T) {
    prefetch_address(std::ptr::from_ref(value).cast());
}

/// The same for any address, valid or not.
#[inline(always)]
pub fn prefetch_address(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch neither faults nor changes memory.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
