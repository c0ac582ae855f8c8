//! Failed DPDK calls.

use std::ffi::{CString, c_int};

/// What we tried, and DPDK's reason: its last log lines if there are any, or else the errno.
#[derive(Debug, thiserror::Error)]
#[error("cannot {action}: {cause}")]
pub struct Error {
    action: String,
    cause: String,
}

impl Error {
    pub(crate) fn new(action: impl Into<String>, errno: c_int) -> Self {
        let log = crate::take_log();
        let cause = if log.is_empty() {
            std::io::Error::from_raw_os_error(errno).to_string()
        } else {
            format!("DPDK says \"{}\"", log[log.len().saturating_sub(4)..].join("; "))
        };
        Self { action: action.into(), cause }
    }

    /// For calls that leave their reason in `rte_errno`.
    pub(crate) fn last(action: impl Into<String>) -> Self {
        // SAFETY: reads a thread-local.
        Self::new(action, unsafe { dpdk_sys::rw_errno() })
    }
}

/// For calls that return a negative errno.
pub(crate) fn check(result: c_int, action: &str) -> Result<c_int, Error> {
    if result < 0 { Err(Error::new(action, -result)) } else { Ok(result) }
}

pub(crate) fn c_string(text: &str) -> Result<CString, Error> {
    CString::new(text).map_err(|_| Error {
        action: format!("pass {text:?} to DPDK"),
        cause: "it has a NUL character".into(),
    })
}
