//! Cores, memory and DPDK itself, set up from the `dpdk` section.

use crate::device::DeviceSpec;
use crate::failure::Failure;
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;
use ratewire_config::{DpdkConfig, Hugepages};
use ratewire_dpdk::{Backing, Eal, EalOptions, Mempool, ThreadCache};

const THIS_THREAD: Pid = Pid::from_raw(0);
/// What drivers take from DPDK's heap beside the pool.
const DRIVER_BYTES: usize = 48 << 20;
/// Drivers expect at least this much in a buffer.
const STANDARD_ROOM: usize = 2048;
/// XDP keeps this much in front of a frame.
const SPARE_ROOM: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cores {
    pub workers: Vec<usize>,
    /// For every other thread: the cores that no worker polls on, if there are any.
    pub management: Vec<usize>,
}

impl Cores {
    pub fn choose(configured: &[usize]) -> Result<Self, Failure> {
        let mask = sched_getaffinity(THIS_THREAD).map_err(Failure::failed)?;
        let allowed = (0..CpuSet::count()).filter(|&core| mask.is_set(core) == Ok(true));
        Self::from_allowed(&allowed.collect::<Vec<_>>(), configured)
    }

    /// One worker needs no ring, so one is the default. It takes the last core, as the kernel
    /// favours the first for its own work.
    fn from_allowed(allowed: &[usize], configured: &[usize]) -> Result<Self, Failure> {
        if let Some(core) = configured.iter().find(|core| !allowed.contains(core)) {
            return Err(Failure::bad_input(format!(
                "dpdk.cores names core {core}, but this process may use only {allowed:?}; \
                 leave `cores` out to follow the affinity mask"
            )));
        }
        let workers = if configured.is_empty() {
            allowed.last().map(std::slice::from_ref).unwrap_or_default()
        } else {
            configured
        };
        let spare: Vec<usize> =
            allowed.iter().copied().filter(|core| !workers.contains(core)).collect();
        let management = if spare.is_empty() { allowed.to_vec() } else { spare };
        Ok(Self { workers: workers.to_vec(), management })
    }
}

/// Confines the calling thread, and those that it starts from now on.
pub fn pin(cores: &[usize]) -> Result<(), Failure> {
    let mut mask = CpuSet::new();
    cores
        .iter()
        .try_for_each(|&core| mask.set(core))
        .and_then(|()| sched_setaffinity(THIS_THREAD, &mask))
        .map_err(|error| Failure::failed(format!("cannot run on cores {cores:?}: {error}")))
}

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
        let cores = Cores::choose(&config.cores)?;
        let hugepages = match config.hugepages {
            Hugepages::Required => true,
            Hugepages::Off => false,
            Hugepages::Auto => crate::doctor::hugepages_suffice(size.bytes() as u64),
        };
        let options = EalOptions {
            control_cores: cores.management.clone(),
            hugepages,
            // Only what is touched costs memory, so this can be generous.
            megabytes: (size.bytes() >> 20) * 2 + 256,
            pci_devices: devices
                .iter()
                .filter(|spec| spec.is_pci())
                .map(ToString::to_string)
                .collect(),
            extra_arguments: config.eal_args.clone(),
        };
        let eal = Eal::start(&options).map_err(Failure::failed)?;
        let is_private = !eal.has_hugepages() && devices.iter().all(DeviceSpec::copies_frames);
        let backing = size.backing(is_private)?;
        // Made on a worker's core, the pool lies on that core's NUMA node.
        let make_pool = || {
            pin(&cores.workers[..1])?;
            let _cache = eal.register_thread().map_err(Failure::failed)?;
            Mempool::new(&eal, size.buffers, size.room(), backing).map_err(Failure::failed)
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

#[cfg(test)]
mod tests {
    use super::*;

    fn cores(allowed: &[usize], configured: &[usize]) -> (Vec<usize>, Vec<usize>) {
        let Cores { workers, management } = Cores::from_allowed(allowed, configured).unwrap();
        (workers, management)
    }

    #[test]
    fn cores_come_from_the_mask_and_management_keeps_off_the_workers() {
        assert_eq!(cores(&[4, 6, 9], &[]), (vec![9], vec![4, 6]));
        assert_eq!(cores(&[4, 6, 9], &[4, 6]), (vec![4, 6], vec![9]));
        assert_eq!(cores(&[5], &[]), (vec![5], vec![5]));
    }

    #[test]
    fn a_core_outside_the_mask_is_named() {
        let error = Cores::from_allowed(&[4, 6], &[1]).unwrap_err().to_string();
        assert!(error.contains("core 1") && error.contains("[4, 6]"), "{error}");
    }
}
