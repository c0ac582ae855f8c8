//! What keeps the host from stalling a worker: its priority, and memory that stays in place, near its core.

use std::ffi::{c_int, c_void};
use std::io::{Error, Result};

const HIGHEST_PRIORITY: c_int = -20;

/// Gives the calling thread the lowest nice value that it may have, and says whether that is below zero.
///
/// It stays an ordinary thread, since the kernel pauses a real-time one that never sleeps for 50 ms every second.
pub fn raise_priority() -> bool {
    // SAFETY: these calls take no pointers. On Linux the process 0 is the calling thread.
    let set = |nice| unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, nice) } == 0;
    (HIGHEST_PRIORITY..0).any(set)
}

/// Keeps every page that the process touches, now or later, from being swapped out or dropped. Address space that is
/// only reserved costs nothing, but counts against the limit on locked memory.
pub fn lock_memory() -> Result<()> {
    // SAFETY: the call takes no pointers.
    match unsafe { libc::mlockall(libc::MCL_CURRENT | libc::MCL_FUTURE | libc::MCL_ONFAULT) } {
        0 => Ok(()),
        _ => Err(Error::last_os_error()),
    }
}

/// Reads the program into memory, so that code which runs seldom, as after a stall, does not wait for the disk.
pub fn fault_in_program() {
    unsafe extern "C" fn populate(
        object: *mut libc::dl_phdr_info,
        _: usize,
        _: *mut c_void,
    ) -> c_int {
        // SAFETY: the loader passes a valid description, with so many headers.
        let (base, headers, page) = unsafe {
            let libc::dl_phdr_info { dlpi_addr, dlpi_phdr, dlpi_phnum, .. } = *object;
            let headers = std::slice::from_raw_parts(dlpi_phdr, dlpi_phnum.into());
            (dlpi_addr as usize, headers, libc::sysconf(libc::_SC_PAGESIZE) as usize)
        };
        for segment in headers.iter().filter(|header| header.p_type == libc::PT_LOAD) {
            let start = base + segment.p_vaddr as usize;
            let length = start % page + segment.p_filesz as usize;
            // SAFETY: this advice changes no memory. A kernel before 5.14 refuses it, which does no harm.
            unsafe { libc::madvise((start - start % page) as _, length, libc::MADV_POPULATE_READ) };
        }
        // The program comes first, and the libraries after it are left out.
        1
    }
    // SAFETY: the callback needs no data.
    unsafe { libc::dl_iterate_phdr(Some(populate), std::ptr::null_mut()) };
}

/// Whether the process may say on which NUMA node its memory lies. DPDK cannot take hugepages without that, and the
/// usual seccomp profile of containers allows it only with CAP_SYS_NICE.
pub fn may_place_memory() -> bool {
    let mut mode: c_int = 0;
    // SAFETY: with no mask and no address, the kernel writes only the mode.
    let result = unsafe {
        libc::syscall(libc::SYS_get_mempolicy, &raw mut mode, 0usize, 0usize, 0usize, 0usize)
    };
    // A kernel without NUMA has no such call, and DPDK then does without.
    result == 0 || Error::last_os_error().raw_os_error() == Some(libc::ENOSYS)
}
