//! Cores, memory and DPDK itself, set up from the `dpdk` section.

mod claims;
mod cores;

pub use cores::{Cores, pin};

use crate::device::DeviceSpec;
use crate::doctor;
use crate::failure::Failure;
use ratewire_config::{DpdkConfig, Hugepages};
use ratewire_dpdk::{Backing, Eal, EalOptions, Mempool, ThreadCache, process};

/// What drivers take from DPDK's heap beside the pool.
const DRIVER_BYTES: usize = 48 << 20;
/// Drivers expect at least this much in a buffer.
const STANDARD_ROOM: usize = 2048;
const PAGE: usize = 4096;
/// XDP keeps this much in front of a frame.
const SPARE_ROOM: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PoolSize {
    pub buffers: usize,
    pub longest_frame: usize,
    /// Some port is AF_XDP.
    pub is_paged: bool,
}

impl PoolSize {
    /// More than any legal frame, so that a frame which fills a buffer is known to be too long.
    fn room(self) -> usize {
        if self.is_paged {
            return Mempool::PAGE_ROOM;
        }
        (self.longest_frame + SPARE_ROOM).next_multiple_of(1024).max(STANDARD_ROOM)
    }

    fn backing(self, may_be_private: bool) -> Result<Backing, Failure> {
        let most = Mempool::PAGE_ROOM - SPARE_ROOM;
        match self.is_paged {
            true if self.longest_frame > most => Err(Failure::bad_input(format!(
                "beside an AF_XDP port, frames may have at most {most} B, and some port's reach {} B; \
                 lower `max_frame`, or use net_af_packet",
                self.longest_frame
            ))),
            true => Ok(Backing::Pages),
            false => Ok(if may_be_private { Backing::Private } else { Backing::Heap }),
        }
    }

    /// What a buffer takes without hugepages. Unless the pool is dense, each starts a page of its own.
    pub(crate) fn ordinary_bytes_each(self, is_dense: bool) -> usize {
        let bytes = Mempool::footprint(self.room());
        if is_dense { bytes } else { bytes.next_multiple_of(PAGE) }
    }

    /// The least heap that holds the pool and the drivers without hugepages, in whole megabytes.
    pub(crate) fn ordinary_heap_bytes(self) -> usize {
        let each = self.ordinary_bytes_each(false) + size_of::<usize>();
        (self.buffers * each + DRIVER_BYTES).next_multiple_of(1 << 20)
    }

    /// All that DPDK will need.
    pub fn bytes(self) -> usize {
        self.buffers * Mempool::footprint(self.room()) + DRIVER_BYTES
    }
}

#[derive(Clone)]
pub struct Platform {
    pub eal: Eal,
    pub pool: Mempool,
    pub cores: Cores,
}

impl Platform {
    /// May be called again in one process. The first call fixes the memory and the PCI devices.
    pub fn start(
        config: &DpdkConfig,
        devices: &[DeviceSpec],
        size: PoolSize,
    ) -> Result<Self, Failure> {
        let cores = Cores::claim(config)?;
        let hugepages = match config.hugepages {
            Hugepages::Required => true,
            Hugepages::Off => false,
            Hugepages::Auto => doctor::hugepages_suffice(size.bytes() as u64),
        };
        let options = EalOptions {
            control_cores: cores.management.clone(),
            hugepages,
            // A PCI device locks the whole heap. Otherwise only what is touched costs memory, so it can be generous.
            megabytes: match devices.iter().any(DeviceSpec::is_pci) {
                true => size.ordinary_heap_bytes() >> 20,
                false => (size.bytes() >> 20) * 2 + 256,
            },
            pci_devices: devices
                .iter()
                .filter(|spec| spec.is_pci())
                .map(ToString::to_string)
                .collect(),
            extra_arguments: config.eal_args.clone(),
        };
        let eal = Eal::start(&options).map_err(|error| {
            let mut addresses =
                devices.iter().filter(|it| it.is_pci()).filter_map(DeviceSpec::name);
            Failure::Failed(
                addresses.find_map(doctor::why_nic_fails).unwrap_or_else(|| error.to_string()),
            )
        })?;
        let is_private = !eal.has_hugepages() && devices.iter().all(DeviceSpec::copies_frames);
        let backing = size.backing(is_private)?;
        // Made on a worker's core, the pool lies on that core's NUMA node.
        let make_pool = || {
            pin(&cores.workers[..1])?;
            let _cache = eal.register_thread().map_err(Failure::failed)?;
            Mempool::new(&eal, size.buffers, size.room(), backing)
                .inspect(Mempool::fault_in)
                .map_err(Failure::failed)
        };
        let pool = std::thread::scope(|scope| scope.spawn(make_pool).join())
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        Ok(Self { eal, pool, cores })
    }

    /// Readies the calling thread to move packets on `cores`. Keep the result while it does.
    pub fn enter(&self, cores: &[usize]) -> Result<ThreadCache, Failure> {
        pin(cores)?;
        // By default the kernel lets every sleep run 50 us over.
        nix::sys::prctl::set_timerslack(1).map_err(Failure::failed)?;
        self.eal.register_thread().map_err(Failure::failed)
    }
}

/// Keeps the process's pages in memory from here on, if it may lock as many as it will ever have.
pub(crate) fn lock_memory() {
    process::fault_in_program();
    if !doctor::may_lock_memory() || process::lock_memory().is_err() {
        tracing::info!("memory is not locked, which takes CAP_IPC_LOCK or an unlimited `memlock`");
    }
}
