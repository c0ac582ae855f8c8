//! A DPDK Ethernet device with one queue each way.

use crate::error::{Error, c_string, check};
use crate::{Eal, Mbuf, Mempool, interrupt_gate};
use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use dpdk_sys::rw_port_stats as PortStats;

/// DPDK's control calls are not thread-safe.
static CONTROL: Mutex<Vec<u16>> = Mutex::new(Vec::new());

/// Returns the ports that are open.
pub(crate) fn lock_control() -> MutexGuard<'static, Vec<u16>> {
    CONTROL.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Clone, Copy, Debug)]
pub struct PortOptions {
    pub mtu: u16,
    pub rx_ring: u16,
    pub tx_ring: u16,
}

/// The queues. DPDK allows one thread at a time on each, hence `&mut self`.
pub struct Port {
    pub(crate) id: u16,
    gated: bool,
    is_promiscuous: bool,
    control: Arc<PortControl>,
}

/// What another thread may do while the queues are in use. The device closes with its last owner.
pub struct PortControl {
    pub(crate) id: u16,
    gated: bool,
    /// Changes only with the gate closed.
    is_started: AtomicBool,
    /// The driver allocates from it for as long as the device is open.
    _pool: Mempool,
}

impl Port {
    /// `device` is a name as DPDK spells it, with any arguments after a comma.
    pub fn open(
        _: &Eal,
        device: &str,
        pool: &Mempool,
        options: PortOptions,
    ) -> Result<Self, Error> {
        let PortOptions { mtu, rx_ring, tx_ring } = options;
        // SAFETY: the port is ours and stopped, and it keeps the pool alive.
        let set_up =
            |id| unsafe { dpdk_sys::rw_port_setup(id, pool.as_raw(), mtu, rx_ring, tx_ring) };
        Self::open_with(device, pool, set_up)
    }

    /// Whether a driver takes a virtual device of this name, or has taken the PCI device. Nothing is opened.
    pub fn has_driver(_: &Eal, name: &str) -> bool {
        let _lock = lock_control();
        // SAFETY: a C string, and EAL has started.
        let known =
            c_string(name).is_ok_and(|it| unsafe { dpdk_sys::rw_knows_device(it.as_ptr()) } == 0);
        crate::take_log();
        known
    }

    /// `set_up` makes the queues, with the control lock held, and gives a negative errno if it fails.
    pub(crate) fn open_with(
        device: &str,
        pool: &Mempool,
        set_up: impl FnOnce(u16) -> c_int,
    ) -> Result<Self, Error> {
        let name = device.split(',').next().unwrap_or(device);
        let gated = name.starts_with("net_memif");
        if gated {
            interrupt_gate::install()?;
        }
        let id = claim(name, device)?;
        let control = Arc::new(PortControl {
            id,
            gated,
            is_started: AtomicBool::new(false),
            _pool: pool.clone(),
        });
        let is_promiscuous = {
            let _locks = (lock_control(), gated.then(interrupt_gate::close));
            check(set_up(id), "set up the device")?;
            // SAFETY: the port is set up.
            let result = unsafe { dpdk_sys::rte_eth_dev_start(id) };
            control.is_started.store(result == 0, Ordering::Relaxed);
            // A memif client cannot start before its server does; `redial` tries again.
            if !gated {
                check(result, "start the device")?;
            }
            // Some drivers, such as iavf, leave multicast out of promiscuous mode.
            // SAFETY: the port is valid.
            let results = unsafe {
                [
                    dpdk_sys::rte_eth_promiscuous_enable(id),
                    dpdk_sys::rte_eth_allmulticast_enable(id),
                ]
            };
            crate::take_log();
            results == [0, 0]
        };
        Ok(Self { id, gated, is_promiscuous, control })
    }

    /// False also for a device that cannot filter, and so needs no telling.
    pub fn is_promiscuous(&self) -> bool {
        self.is_promiscuous
    }

    pub fn control(&self) -> Arc<PortControl> {
        self.control.clone()
    }

    /// DPDK answers a burst on a stopped port with a stack trace.
    #[inline]
    fn try_pass(&self) -> Option<impl Sized + use<>> {
        interrupt_gate::try_pass().filter(|_| self.control.is_started())
    }

    /// Appends up to `most` frames, within the vector's capacity.
    #[inline]
    pub fn receive(&mut self, frames: &mut Vec<Mbuf>, most: u16) {
        let pass = self.gated.then(|| self.try_pass());
        if matches!(pass, Some(None)) {
            return;
        }
        let spare = frames.spare_capacity_mut();
        let room = spare.len().min(usize::from(most)) as u16;
        // SAFETY: `Mbuf` is a transparent pointer, and DPDK gives us the `count` that it wrote.
        unsafe {
            let count = dpdk_sys::rw_rx_burst(self.id, spare.as_mut_ptr().cast(), room);
            frames.set_len(frames.len() + usize::from(count));
        }
    }

    /// Sends from the front. What the device has no room for stays in `frames`, in order.
    #[inline]
    pub fn send(&mut self, frames: &mut Vec<Mbuf>) {
        let pass = self.gated.then(|| self.try_pass());
        if matches!(pass, Some(None)) {
            return;
        }
        let offered = frames.len().min(usize::from(u16::MAX)) as u16;
        let start = frames.as_mut_ptr();
        // SAFETY: DPDK owns the first `sent`, which the vector forgets; the rest move to the front.
        unsafe {
            let sent = usize::from(dpdk_sys::rw_tx_burst(self.id, start.cast(), offered));
            let left = frames.len() - sent;
            if left > 0 {
                std::ptr::copy(start.add(sent), start, left);
            }
            frames.set_len(left);
        }
    }
}

/// Finds the device's port, probing for it unless EAL already has.
fn claim(name: &str, device: &str) -> Result<u16, Error> {
    let (name, device) = (c_string(name)?, c_string(device)?);
    let mut open = lock_control();
    // SAFETY: C strings, with the control lock held.
    let found = unsafe {
        if dpdk_sys::rw_port_find(name.as_ptr()) < 0 {
            check(dpdk_sys::rte_dev_probe(device.as_ptr()), "open the device")?;
        }
        dpdk_sys::rw_port_find(name.as_ptr())
    };
    let id = check(found, "find an Ethernet port on the device")? as u16;
    if open.contains(&id) {
        return Err(Error::new("open the device twice", libc::EBUSY));
    }
    open.push(id);
    Ok(id)
}

impl PortControl {
    /// False only for a memif client whose last call found no server.
    #[inline]
    pub fn is_started(&self) -> bool {
        self.is_started.load(Ordering::Relaxed)
    }

    pub fn link_up(&self) -> bool {
        let _lock = lock_control();
        // SAFETY: the port is open.
        unsafe { dpdk_sys::rw_port_link_up(self.id) > 0 }
    }

    /// All zero for a driver that keeps none.
    pub fn stats(&self) -> PortStats {
        let mut stats = PortStats::default();
        // memif counts no errors, and frees what its counting reads when a peer goes.
        if !self.gated {
            let _lock = lock_control();
            // SAFETY: the port is open, and `stats` is writable.
            unsafe { dpdk_sys::rw_port_read_stats(self.id, &mut stats) };
        }
        stats
    }

    /// Makes a memif client call its server again, which the driver never does by itself.
    pub fn redial(&self) {
        if self.gated {
            let _locks = (lock_control(), interrupt_gate::close());
            // SAFETY: the closed gate keeps out bursts, and the driver's own handler.
            unsafe {
                if dpdk_sys::rw_port_link_up(self.id) == 0 {
                    dpdk_sys::rte_eth_dev_stop(self.id);
                    self.is_started
                        .store(dpdk_sys::rte_eth_dev_start(self.id) == 0, Ordering::Relaxed);
                }
            }
            // Until the server is back, each try logs the same failure.
            crate::take_log();
        }
    }
}

impl Drop for PortControl {
    fn drop(&mut self) {
        let mut open = lock_control();
        let _closed = self.gated.then(interrupt_gate::close);
        // SAFETY: the `Port` has gone, so no burst can come.
        unsafe {
            dpdk_sys::rte_eth_dev_stop(self.id);
            dpdk_sys::rw_port_remove(self.id);
        }
        open.retain(|&id| id != self.id);
    }
}
