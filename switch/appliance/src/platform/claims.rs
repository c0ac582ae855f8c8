//! Which cores the switches on this machine have taken.
//!
//! A claim is a lock on the byte of `/proc/cpuinfo` that has the core's number. It needs no privilege, is seen from
//! other network namespaces, leaves no file behind and ends with its process. A container has a `/proc` of its own,
//! and so sees no claims but its own.

use nix::fcntl::{FcntlArg, fcntl};
use nix::libc::{self, c_int, flock};
use std::fs::{File, TryLockError};
use std::sync::LazyLock;
use std::time::Duration;

/// Claims last as long as the process, whose later switches may use them again.
static TABLE: LazyLock<Option<File>> = LazyLock::new(|| File::open("/proc/cpuinfo").ok());
/// A process that is stopped in its turn must not keep others from starting.
const TRIES_FOR_A_TURN: usize = 100;

fn lock_of(core: usize, kind: c_int) -> flock {
    flock {
        l_type: kind as _,
        l_whence: libc::SEEK_SET as _,
        l_start: core as _,
        l_len: 1,
        l_pid: 0,
    }
}

/// False if another process has the core. Where the kernel cannot tell, every core is free.
pub fn is_free(core: usize) -> bool {
    let mut lock = lock_of(core, libc::F_WRLCK);
    let asked = TABLE.as_ref().map(|table| fcntl(table, FcntlArg::F_OFD_GETLK(&mut lock)));
    !matches!(asked, Some(Ok(_))) || c_int::from(lock.l_type) == libc::F_UNLCK
}

/// Takes the core if it is free, and says whether it was.
pub fn claim(core: usize) -> bool {
    let Some(table) = &*TABLE else { return true };
    // A file that cannot be written takes only shared locks, so processes take turns to look and lock.
    for _ in 0..TRIES_FOR_A_TURN {
        match table.try_lock() {
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(1)),
            _ => break,
        }
    }
    let was_free = is_free(core);
    // A claim that fails costs only the next switch's warning.
    if was_free {
        let _ = fcntl(table, FcntlArg::F_OFD_SETLK(&lock_of(core, libc::F_RDLCK)));
    }
    let _ = table.unlock();
    was_free
}
