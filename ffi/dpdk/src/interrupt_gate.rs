//! Keeps EAL's interrupt thread and memif bursts apart.
//!
//! When a memif peer goes, the driver unmaps the shared rings on the interrupt thread, whether or
//! not a worker is in the middle of a burst. So we park that thread in a callback of our own, and
//! let it out only when it has an event to handle, and only with the gate closed to bursts.

use crate::error::{Error, check};
use std::cell::RefCell;
use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicI32, Ordering};
use std::sync::{Mutex, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

/// How often the thread is let out if we cannot tell whether it has work, for want of /proc.
const BLIND_WAIT_MS: c_int = 20;

static GATE: RwLock<()> = RwLock::new(());
/// An eventfd. While it is readable, the interrupt thread comes back to `park`.
static RECALL: AtomicI32 = AtomicI32::new(-1);

thread_local! {
    static HELD: RefCell<Option<RwLockWriteGuard<'static, ()>>> = const { RefCell::new(None) };
}

/// Never waits: `None` means that the burst must be skipped.
#[inline]
pub(crate) fn try_pass() -> Option<RwLockReadGuard<'static, ()>> {
    GATE.try_read().ok()
}

/// Keeps out bursts and the interrupt thread alike.
pub(crate) fn close() -> RwLockWriteGuard<'static, ()> {
    GATE.write().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn install() -> Result<(), Error> {
    static INSTALLED: Mutex<bool> = Mutex::new(false);
    let mut installed = INSTALLED.lock().unwrap_or_else(PoisonError::into_inner);
    if !*installed {
        // SAFETY: takes no pointers. The descriptor stays open for the life of the process.
        let recall = unsafe { libc::eventfd(1, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK) };
        RECALL.store(recall, Ordering::SeqCst);
        // SAFETY: `park` ignores its argument. EAL refuses a descriptor of -1.
        let result = unsafe { dpdk_sys::rw_on_interrupt_thread(recall, Some(park)) };
        check(result, "watch DPDK's interrupt thread")?;
        *installed = true;
    }
    Ok(())
}

unsafe extern "C" fn park(_: *mut c_void) {
    let recall = RECALL.load(Ordering::SeqCst);
    HELD.set(None);
    // SAFETY: reads our own eventfd into a local.
    unsafe { libc::eventfd_read(recall, &mut 0) };
    let (fd, timeout) = epoll_watching(recall).map_or((-1, BLIND_WAIT_MS), |epoll| (epoll, -1));
    // SAFETY: one valid entry. Only this thread closes the epoll descriptor.
    unsafe { libc::poll(&mut libc::pollfd { fd, events: libc::POLLIN, revents: 0 }, 1, timeout) };
    HELD.set(Some(close()));
    // SAFETY: writes to our own eventfd.
    unsafe { libc::eventfd_write(recall, 1) };
}

/// The interrupt thread's epoll descriptor, which it makes anew whenever its sources change.
fn epoll_watching(fd: c_int) -> Option<c_int> {
    let wanted = fd.to_string();
    let names_it = |line: &str| line.split_whitespace().take(2).eq(["tfd:", wanted.as_str()]);
    std::fs::read_dir("/proc/self/fdinfo").ok()?.flatten().find_map(|entry| {
        let watches = std::fs::read_to_string(entry.path()).ok()?.lines().any(names_it);
        entry.file_name().to_str()?.parse().ok().filter(|_| watches)
    })
}
