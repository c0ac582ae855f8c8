//! One type for all that a port can be attached to.

mod dialler;
mod kernel;
mod link;
mod nic;
mod offload;
mod quirks;
mod spec;
mod udp;

pub use link::Link;
pub(crate) use link::{Fault, Medium};
pub use quirks::remove_stale_socket;
pub use spec::DeviceSpec;

use crate::failure::Failure;
use crate::platform::Platform;
use dialler::Dialler;
use kernel::{Carrier, KernelDevice};
use link::Control;
use ratewire_config::NicConfig;
use ratewire_dpdk::{Mbuf, Nic, Port, PortOptions};
use serde::{Deserialize, Serialize};
use std::os::fd::BorrowedFd;
use std::sync::atomic::{AtomicU64, Ordering};
use udp::UdpDevice;

/// Frames taken from a device, or given to it, at a time.
pub const BURST: usize = 32;
pub const RX_RING: usize = 1024;
/// Pacing keeps it nearly empty, but drivers hold on to sent buffers until it has gone round.
pub const TX_RING: usize = 1024;

const ETHERNET_HEADER: usize = 14;
const STANDARD_MTU: usize = 1500;
pub(crate) const TWO_TAGS: usize = 8;

/// Frames that were lost inside a device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeviceCounters {
    /// Its receive ring or socket was full.
    pub rx_missed: u64,
    pub rx_errors: u64,
    pub rx_no_buffer: u64,
    pub tx_errors: u64,
}

impl std::ops::Add for DeviceCounters {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            rx_missed: self.rx_missed + other.rx_missed,
            rx_errors: self.rx_errors + other.rx_errors,
            rx_no_buffer: self.rx_no_buffer + other.rx_no_buffer,
            tx_errors: self.tx_errors + other.tx_errors,
        }
    }
}

/// What a socket's reader tells its [`Link`].
#[derive(Default)]
struct Losses {
    errors: AtomicU64,
    no_buffer: AtomicU64,
    /// Those of the errors that were super-frames which cannot be cut.
    uncut: AtomicU64,
}

impl Losses {
    fn count_error(&self) {
        self.errors.fetch_add(1, Ordering::Relaxed);
    }

    fn count_uncut(&self) {
        self.count_error();
        self.uncut.fetch_add(1, Ordering::Relaxed);
    }

    fn count_no_buffer(&self) {
        self.no_buffer.fetch_add(1, Ordering::Relaxed);
    }

    fn read(&self) -> DeviceCounters {
        DeviceCounters {
            rx_errors: self.errors.load(Ordering::Relaxed),
            rx_no_buffer: self.no_buffer.load(Ordering::Relaxed),
            ..DeviceCounters::default()
        }
    }
}

/// The half that moves frames. None of its calls waits or allocates.
pub struct Device(Queues);

enum Queues {
    Nic(Box<Nic>),
    Virtual(Port),
    Kernel(Box<KernelDevice>),
    Udp(UdpDevice),
    /// It stands in while a NIC is being reset.
    Absent,
}

impl Device {
    pub(crate) const ABSENT: Self = Self(Queues::Absent);

    /// `longest_frame` includes any trunk header.
    pub fn open(
        platform: &Platform,
        spec: &DeviceSpec,
        longest_frame: usize,
    ) -> Result<(Self, Link), Failure> {
        let mut nic = NicConfig::default();
        nic.watch_tx_ring = false;
        Self::open_with(platform, spec, longest_frame, nic)
    }

    pub(crate) fn open_with(
        platform: &Platform,
        spec: &DeviceSpec,
        longest_frame: usize,
        settings: NicConfig,
    ) -> Result<(Self, Link), Failure> {
        let mtu = longest_frame.saturating_sub(ETHERNET_HEADER);
        let pool = platform.pool.clone();
        let spec = &spec.for_frames_of(longest_frame)?;
        let rings = |mtu: usize| PortOptions {
            mtu: mtu as u16,
            rx_ring: RX_RING as u16,
            tx_ring: TX_RING as u16,
        };
        let (queues, control) = match spec {
            DeviceSpec::Dpdk(_) if spec.is_pci() => {
                let nic = nic::open(platform, spec, rings(mtu.max(STANDARD_MTU)), settings)?;
                let control = Control::Nic(nic.control());
                (Queues::Nic(Box::new(nic)), control)
            }
            DeviceSpec::Dpdk(device) => {
                spec.require_driver(platform)?;
                spec.prepare(longest_frame, pool.room())?;
                // Most virtual devices pass any length, yet refuse to be told so.
                let port = Port::open(&platform.eal, device, &pool, rings(STANDARD_MTU))
                    .map_err(Failure::failed)?;
                let dialler = spec.is_memif_client().then(Dialler::default);
                let carrier = spec.unwatched_interface().map(Carrier::of).transpose()?;
                let control = Control::Virtual { port: port.control(), dialler, carrier };
                (Queues::Virtual(port), control)
            }
            DeviceSpec::Kernel { interface } => {
                let (device, link) = kernel::open(interface, mtu, pool)?;
                (Queues::Kernel(Box::new(device)), Control::Kernel(link))
            }
            DeviceSpec::Udp { local, remote } => {
                let device = UdpDevice::open(*local, *remote, pool)?;
                let control = Control::Udp(device.losses());
                (Queues::Udp(device), control)
            }
        };
        Ok((Self(queues), Link(control)))
    }

    /// Fails where [`open`](Self::open) would, as far as that shows without disturbing a peer or writing a file.
    pub(crate) fn try_out(
        platform: &Platform,
        spec: &DeviceSpec,
        longest_frame: usize,
        settings: NicConfig,
    ) -> Result<(), Failure> {
        if spec.is_harmless_to_open() {
            return Self::open_with(platform, spec, longest_frame, settings).map(drop);
        }
        spec.require_driver(platform)?;
        spec.for_frames_of(longest_frame)?.prepare(longest_frame, platform.pool.room())
    }

    /// DPDK's name for a NIC's driver.
    pub(crate) fn driver(&self) -> Option<&str> {
        if let Queues::Nic(nic) = &self.0 { Some(nic.driver()) } else { None }
    }

    /// The most frames that [`unfinished`](Self::unfinished) can be asked about. `None` if it cannot be asked.
    pub(crate) fn watched_frames(&self) -> Option<usize> {
        if let Queues::Nic(nic) = &self.0 { nic.watched_frames() } else { None }
    }

    /// How many of the `last` frames that it took are still in its TX ring.
    #[inline]
    pub(crate) fn unfinished(&mut self, last: usize) -> usize {
        if let Queues::Nic(nic) = &mut self.0 { nic.unfinished(last) } else { 0 }
    }

    /// Appends up to [`BURST`] frames, within the vector's capacity.
    #[inline]
    pub fn receive(&mut self, frames: &mut Vec<Mbuf>) {
        let limit = frames.capacity().min(frames.len() + BURST);
        match &mut self.0 {
            Queues::Nic(nic) => nic.receive(frames, BURST as u16),
            Queues::Virtual(port) => port.receive(frames, BURST as u16),
            Queues::Absent => {}
            Queues::Kernel(device) => device.receive(frames, limit),
            Queues::Udp(device) => device.receive(frames, limit),
        }
    }

    /// When the kernel got each frame of the last burst, in nanoseconds since 1970. DPDK's devices do not say.
    #[inline]
    pub(crate) fn stamps(&self) -> Option<&[u64]> {
        match &self.0 {
            Queues::Nic(_) | Queues::Virtual(_) | Queues::Absent => None,
            Queues::Kernel(device) => Some(&device.stamps),
            Queues::Udp(device) => Some(&device.stamps),
        }
    }

    /// Sends from the front, and leaves in `frames` what the device has no room for now.
    /// Returns how many it refused for good, which are dropped.
    #[inline]
    pub fn send(&mut self, frames: &mut Vec<Mbuf>) -> usize {
        match &mut self.0 {
            Queues::Absent => 0,
            Queues::Nic(nic) => {
                frames.iter_mut().for_each(nic::pad);
                nic.send(frames);
                0
            }
            Queues::Virtual(port) => {
                port.send(frames);
                0
            }
            Queues::Kernel(device) => device.send(frames),
            Queues::Udp(device) => device.send(frames),
        }
    }

    /// Becomes readable when a frame comes. DPDK's devices have none, and must be polled.
    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        match &self.0 {
            Queues::Nic(_) | Queues::Virtual(_) | Queues::Absent => None,
            Queues::Kernel(device) => Some(device.descriptor()),
            Queues::Udp(device) => Some(device.descriptor()),
        }
    }
}
