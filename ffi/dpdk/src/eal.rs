//! DPDK's environment layer, started once for each process.

use crate::clock::{Clock, Reading};
use crate::error::{Error, c_string};
use std::ffi::{CStr, OsStr, c_int};
use std::marker::PhantomData;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

#[derive(Clone, Debug)]
pub struct EalOptions {
    /// Where DPDK's own threads may run.
    pub control_cores: Vec<usize>,
    pub hugepages: bool,
    /// The size of the heap without hugepages. Only what is used becomes resident.
    pub megabytes: usize,
    /// Addresses, with any driver arguments. They decide the IOVA mode, so they cannot come later.
    pub pci_devices: Vec<String>,
    /// Passed after our own.
    pub extra_arguments: Vec<String>,
}

/// Proof that DPDK has started.
#[derive(Clone, Copy, Debug)]
pub struct Eal {
    clock: Clock,
    hugepages: bool,
}

static STARTED: Mutex<Option<Eal>> = Mutex::new(None);

impl Eal {
    /// DPDK cannot start twice, so later calls return the first one and ignore `options`.
    pub fn start(options: &EalOptions) -> Result<Self, Error> {
        let mut started = STARTED.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(eal) = *started {
            return Ok(eal);
        }
        let before = Reading::take();
        // EAL changes the affinity of the thread that starts it, and new threads would inherit that.
        std::thread::scope(|scope| scope.spawn(|| initialise(options)).join())
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        let eal = Self { clock: Clock::calibrated_since(&before), hugepages: options.hugepages };
        Ok(*started.insert(eal))
    }

    pub fn clock(&self) -> Clock {
        self.clock
    }

    pub fn has_hugepages(&self) -> bool {
        self.hugepages
    }

    /// Such as "DPDK 22.11.11".
    pub fn version() -> String {
        // SAFETY: returns a static string, and needs no started EAL.
        unsafe { CStr::from_ptr(dpdk_sys::rte_version()) }.to_string_lossy().into_owned()
    }

    /// Gives the calling thread its own cache in every pool, until the result is dropped.
    pub fn register_thread(&self) -> Result<ThreadCache, Error> {
        // SAFETY: EAL has started.
        if unsafe { dpdk_sys::rte_thread_register() } < 0 {
            return Err(Error::last("register a thread with DPDK"));
        }
        Ok(ThreadCache(PhantomData))
    }
}

/// Belongs to one thread.
pub struct ThreadCache(PhantomData<*const ()>);

impl Drop for ThreadCache {
    fn drop(&mut self) {
        // SAFETY: on the thread that registered. Later calls bypass the cache.
        unsafe { dpdk_sys::rte_thread_unregister() }
    }
}

fn arguments(options: &EalOptions) -> Vec<String> {
    let cores: Vec<String> = options.control_cores.iter().map(ToString::to_string).collect();
    let mut arguments = vec![
        "ratewire".to_string(),
        format!("--lcores=0@({})", cores.join(",")),
        format!("--file-prefix=ratewire-{}", std::process::id()),
        "--no-telemetry".into(),
        "--log-level=*:warning".into(),
    ];
    // Neither way makes a file that a killed process would leave behind.
    if options.hugepages {
        arguments.extend(["--in-memory".into(), "--single-file-segments".into()]);
    } else {
        arguments.extend(["--no-huge".into(), "--no-shconf".into()]);
        arguments.push(format!("-m{}", options.megabytes));
    }
    // DPDK's default, a ring, hands out the buffer that has rested longest, and so left every cache.
    if !options.extra_arguments.iter().any(|argument| argument.starts_with("--mbuf-pool-ops-name"))
    {
        arguments.push("--mbuf-pool-ops-name=stack".into());
    }
    if options.pci_devices.is_empty() {
        arguments.extend(["--no-pci".into(), "--iova-mode=va".into()]);
    }
    arguments.extend(options.pci_devices.iter().map(|device| format!("--allow={device}")));
    arguments.extend_from_slice(&options.extra_arguments);
    arguments
}

fn initialise(options: &EalOptions) -> Result<(), Error> {
    // EAL may write to the strings and keep pointers into them. It reorders the array, but does not keep that.
    static KEPT: Mutex<Vec<Vec<u8>>> = Mutex::new(Vec::new());
    let mut kept = KEPT.lock().unwrap_or_else(PoisonError::into_inner);
    let first = kept.len();
    for argument in arguments(options) {
        kept.push(c_string(&argument)?.into_bytes_with_nul());
    }
    let pointers = kept[first..].iter_mut().map(|argument| argument.as_mut_ptr().cast());
    let mut arguments: Vec<_> = pointers.chain([std::ptr::null_mut()]).collect();
    confine_to(&options.control_cores)?;
    crate::log::capture();
    // SAFETY: a null-terminated array of C strings that are never freed; `STARTED` is locked.
    let result =
        unsafe { dpdk_sys::rte_eal_init(arguments.len() as c_int - 1, arguments.as_mut_ptr()) };
    let outcome = if result < 0 { Err(Error::last("start DPDK")) } else { Ok(()) };
    crate::take_log();
    remove_runtime_directory();
    outcome
}

/// EAL puts its own threads on the cores that the starting thread may use beside its lcore's,
/// which would be the workers'.
fn confine_to(cores: &[usize]) -> Result<(), Error> {
    // SAFETY: all zeroes is the empty set, and the kernel reads no more than its size.
    let result = unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        cores.iter().for_each(|&core| libc::CPU_SET(core, &mut set));
        libc::sched_setaffinity(0, size_of_val(&set), &set)
    };
    if result < 0 {
        Err(Error::new(format!("run on cores {cores:?}"), libc::EINVAL))
    } else {
        Ok(())
    }
}

/// EAL makes it even when it will put nothing there.
fn remove_runtime_directory() {
    // SAFETY: returns a static string, which is empty if no directory was made.
    let path = unsafe { CStr::from_ptr(dpdk_sys::rte_eal_get_runtime_dir()) };
    for directory in Path::new(OsStr::from_bytes(path.to_bytes())).ancestors().take(2) {
        // The parent stays while another program has something in it.
        let _ = std::fs::remove_dir(directory);
    }
}
