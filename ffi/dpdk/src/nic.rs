//! A PCI device: a [`Port`] that joins chained buffers, reports its driver's events, and says what its TX ring holds.

use crate::error::{Error, check};
use crate::port::lock_control;
use crate::{Eal, Mbuf, Mempool, Port, PortControl, PortOptions};
use dpdk_sys::rte_mbuf;
use std::collections::VecDeque;
use std::ffi::CStr;
use std::sync::Arc;

/// These drivers give the state of each TX descriptor, counted from the ring's tail.
const WITH_DESCRIPTORS: [&str; 9] = [
    "net_e1000_em",
    "net_e1000_igb",
    "net_e1000_igb_vf",
    "net_igc",
    "net_ixgbe",
    "net_ixgbe_vf",
    "net_i40e",
    "net_iavf",
    "net_ice",
];
const VIRTIO: &str = "net_virtio";
const VMXNET3: &str = "net_vmxnet3";
/// A driver wipes the state of its oldest descriptors when its ring is nearly used up.
const WIPED_DESCRIPTORS: u16 = 128;

/// How we learn what the device has sent.
enum Watch {
    Descriptors,
    References(References),
}

/// A second reference to each buffer in the ring, oldest first. The driver has sent those of which ours is the last.
struct References {
    buffers: VecDeque<*mut rte_mbuf>,
    /// What virtio is offered so that it looks at its ring.
    oversized: Option<Mbuf>,
}

// SAFETY: the references are used only for their counts, which DPDK changes atomically while they are shared.
unsafe impl Send for References {}

impl References {
    fn release_sent(&mut self) {
        // SAFETY: each is a reference of ours, which is forgotten once it is released.
        let release = |it: &mut *mut rte_mbuf| unsafe { dpdk_sys::rw_mbuf_release_if_last(*it) };
        while self.buffers.pop_front_if(release).is_some() {}
    }
}

impl Drop for References {
    fn drop(&mut self) {
        // SAFETY: each is a reference of ours.
        self.buffers.drain(..).for_each(|buffer| unsafe { dpdk_sys::rw_mbuf_free(buffer) });
    }
}

/// The queues of a PCI device.
pub struct Nic {
    port: Port,
    driver: String,
    watch: Option<Watch>,
    tx_ring: u16,
}

/// What another thread may ask of the device while its queues are in use.
pub struct NicControl {
    pub port: Arc<PortControl>,
    /// vmxnet3 says 10 Gbit/s, whatever the host has.
    has_true_speed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NicEvent {
    /// As after a reset of a virtual function's physical function.
    AsksReset,
    /// It has gone, or the kernel wants it back.
    Removed,
}

impl Nic {
    /// With `watches`, it tells what its TX ring holds if the driver allows.
    pub fn open(
        _: &Eal,
        device: &str,
        pool: &Mempool,
        PortOptions { mtu, rx_ring, tx_ring }: PortOptions,
        watches: bool,
    ) -> Result<Self, Error> {
        let (mut driver, mut ring) = (String::new(), 0);
        let has_descriptors = |driver: &str| watches && WITH_DESCRIPTORS.contains(&driver);
        // SAFETY: the port is ours and stopped, and it keeps the pool alive. The name is a static string.
        let port = Port::open_with(device, pool, |id| unsafe {
            driver = CStr::from_ptr(dpdk_sys::rw_nic_driver(id)).to_string_lossy().into_owned();
            let each_frame = has_descriptors(&driver);
            ring = dpdk_sys::rw_nic_setup(id, pool.as_raw(), mtu, rx_ring, tx_ring, each_frame);
            ring
        })?;
        // Starting a virtual function resets it, and what was said before that is past.
        // SAFETY: the port is valid.
        unsafe { dpdk_sys::rw_nic_take_events(port.id) };
        let ring = ring as u16;
        let references = |oversized| {
            Watch::References(References {
                buffers: VecDeque::with_capacity(2 * usize::from(ring)),
                oversized,
            })
        };
        let watch = match driver.as_str() {
            _ if has_descriptors(&driver) && ring > WIPED_DESCRIPTORS => Some(Watch::Descriptors),
            VIRTIO if watches => pool.allocate().map(Some).map(references),
            VMXNET3 if watches => Some(references(None)),
            _ => None,
        };
        Ok(Self { port, driver, watch, tx_ring: ring })
    }

    /// DPDK's name for it, such as `net_ixgbe`.
    pub fn driver(&self) -> &str {
        &self.driver
    }

    /// False also for a device that cannot filter, and so needs no telling.
    pub fn is_promiscuous(&self) -> bool {
        self.port.is_promiscuous()
    }

    pub fn control(&self) -> NicControl {
        NicControl { port: self.port.control(), has_true_speed: self.driver != VMXNET3 }
    }

    /// The most frames that [`unfinished`](Self::unfinished) can be asked about. `None` if it cannot be asked.
    pub fn watched_frames(&self) -> Option<usize> {
        self.watch.as_ref().map(|watch| match watch {
            Watch::Descriptors => usize::from(self.tx_ring - WIPED_DESCRIPTORS),
            Watch::References(_) => usize::from(self.tx_ring),
        })
    }

    /// Appends up to `most` frames, within the vector's capacity.
    #[inline]
    pub fn receive(&mut self, frames: &mut Vec<Mbuf>, most: u16) {
        let spare = frames.spare_capacity_mut();
        let room = spare.len().min(usize::from(most)) as u16;
        // SAFETY: `Mbuf` is a transparent pointer, and DPDK gives us the `count` that it wrote.
        unsafe {
            let count = dpdk_sys::rw_nic_rx_burst(self.port.id, spare.as_mut_ptr().cast(), room);
            frames.set_len(frames.len() + usize::from(count));
        }
    }

    /// Sends from the front. What the device has no room for stays in `frames`, in order.
    #[inline]
    pub fn send(&mut self, frames: &mut Vec<Mbuf>) {
        let Some(Watch::References(references)) = &mut self.watch else {
            return self.port.send(frames);
        };
        references.release_sent();
        for frame in frames.iter() {
            // SAFETY: the buffer is valid. The driver only reads a shared one, and we no longer touch its bytes.
            unsafe { dpdk_sys::rw_mbuf_share(frame.as_raw()) };
            references.buffers.push_back(frame.as_raw());
        }
        self.port.send(frames);
        let taken = references.buffers.len() - frames.len();
        // SAFETY: this gives up our second reference to each frame that was refused.
        references.buffers.drain(taken..).for_each(|it| unsafe { dpdk_sys::rw_mbuf_free(it) });
    }

    /// How many of the `last` frames that it took it has not finished with. It is zero if the ring is not watched.
    #[inline]
    pub fn unfinished(&mut self, last: usize) -> usize {
        let (id, last) = (self.port.id, last.min(self.watched_frames().unwrap_or(0)));
        match &mut self.watch {
            None => 0,
            // SAFETY: the queue is ours, and `last` is less than the ring.
            Some(Watch::Descriptors) => unsafe {
                dpdk_sys::rw_nic_unfinished(id, self.tx_ring, last as u16).into()
            },
            Some(Watch::References(references)) => {
                let oversized =
                    references.oversized.as_ref().map_or(std::ptr::null_mut(), Mbuf::as_raw);
                // SAFETY: the queue is ours. Each of virtio's paths counts the descriptors that a frame needs before
                // it reads a segment or keeps the buffer, and the ring has far too few.
                unsafe { dpdk_sys::rw_nic_reclaim(id, oversized) };
                references.release_sent();
                references.buffers.len().min(last)
            }
        }
    }
}

impl NicControl {
    /// What the driver has said since the last call.
    pub fn take_event(&self) -> Option<NicEvent> {
        // SAFETY: the port is valid.
        match unsafe { dpdk_sys::rw_nic_take_events(self.port.id) } {
            0 => None,
            events if events & dpdk_sys::RW_REMOVED != 0 => Some(NicEvent::Removed),
            _ => Some(NicEvent::AsksReset),
        }
    }

    /// In bit/s, if the link is up and its speed known.
    pub fn speed(&self) -> Option<u64> {
        let _lock = lock_control();
        // SAFETY: the port is open.
        let megabits = unsafe { dpdk_sys::rw_nic_megabits(self.port.id) };
        (self.has_true_speed && megabits > 0).then(|| u64::from(megabits) * 1_000_000)
    }

    /// Turns IEEE 802.3x flow control on or off, in both directions. The link may negotiate anew.
    pub fn set_pause(&self, is_on: bool) -> Result<(), Error> {
        let _lock = lock_control();
        // SAFETY: the port is open.
        check(unsafe { dpdk_sys::rw_nic_set_pause(self.port.id, is_on) }, "set flow control")
            .map(drop)
    }

    /// Whether it stops sending when its neighbour asks. `None` if the driver does not say.
    pub fn has_pause(&self) -> Option<bool> {
        let _lock = lock_control();
        // SAFETY: the port is open.
        let result = unsafe { dpdk_sys::rw_nic_has_pause(self.port.id) };
        (result >= 0).then_some(result > 0)
    }
}
