//! DPDK's log, kept off the terminal so that errors can quote it.

use std::collections::VecDeque;
use std::ffi::c_char;
use std::sync::{Mutex, PoisonError};

/// A driver may log once a packet, so only the newest lines are kept.
const KEPT_LINES: usize = 32;

static LINES: Mutex<VecDeque<String>> = Mutex::new(VecDeque::new());

pub(crate) fn capture() {
    // SAFETY: `keep` has the signature that the shim calls. On failure DPDK logs to the terminal.
    unsafe { dpdk_sys::rw_log_to(Some(keep)) };
}

unsafe extern "C" fn keep(text: *const c_char, length: usize) {
    // SAFETY: stdio passes `length` readable bytes.
    let text = unsafe { std::slice::from_raw_parts(text.cast::<u8>(), length) };
    let mut lines = LINES.lock().unwrap_or_else(PoisonError::into_inner);
    // Drivers fail to reach DPDK's service for secondary processes, which we turn off.
    let matters = |line: &&str| !line.trim().is_empty() && !line.contains("mp action callback");
    for line in String::from_utf8_lossy(text).lines().filter(matters) {
        if lines.len() == KEPT_LINES {
            lines.pop_front();
        }
        lines.push_back(line.trim().to_string());
    }
}

/// The warnings and errors that DPDK has logged since the last call.
pub fn take_log() -> Vec<String> {
    LINES.lock().unwrap_or_else(PoisonError::into_inner).drain(..).collect()
}
