//! One type for all that a port can be attached to.

mod dialler;
mod kernel;
mod offload;
mod quirks;
mod spec;
mod udp;

pub use quirks::remove_stale_socket;
pub use spec::DeviceSpec;

use crate::failure::Failure;
use crate::platform::Platform;
use dialler::Dialler;
use kernel::{Carrier, KernelDevice, KernelLink};
use ratewire_dpdk::{Mbuf, Port, PortControl, PortOptions};
use ratewire_pipelines::ethernet::MIN_FRAME;
use serde::{Deserialize, Serialize};
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use udp::UdpDevice;

/// Frames taken from a device, or given to it, at a time.
pub const BURST: usize = 32;
pub const RX_RING: usize = 1024;
/// Pacing keeps it nearly empty, but drivers hold on to sent buffers until it has gone round.
pub const TX_RING: usize = 1024;

const ETHERNET_HEADER: usize = 14;
const STANDARD_MTU: usize = 1500;

/// Frames that were lost inside a device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeviceCounters {
    /// Its receive ring or socket was full.
    pub rx_missed: u64,
    pub rx_errors: u64,
    pub rx_no_buffer: u64,
    pub tx_errors: u64,
}

/// What a socket's reader tells its [`Link`].
#[derive(Default)]
struct Losses {
    errors: AtomicU64,
    no_buffer: AtomicU64,
}

impl Losses {
    fn count_error(&self) {
        self.errors.fetch_add(1, Ordering::Relaxed);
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
    Nic(Port),
    Virtual(Port),
    Kernel(Box<KernelDevice>),
    Udp(UdpDevice),
}

/// The half that is looked after off the packet path.
pub struct Link(Control);

enum Control {
    Dpdk { port: Arc<PortControl>, dialler: Option<Dialler>, carrier: Option<Carrier> },
    Kernel(KernelLink),
    Udp(Arc<Losses>),
}

impl Device {
    /// `longest_frame` includes any trunk header.
    pub fn open(
        platform: &Platform,
        spec: &DeviceSpec,
        longest_frame: usize,
    ) -> Result<(Self, Link), Failure> {
        let mtu = longest_frame.saturating_sub(ETHERNET_HEADER);
        let pool = platform.pool.clone();
        let spec = &spec.for_frames_of(longest_frame)?;
        let (queues, control) = match spec {
            DeviceSpec::Dpdk(device) => {
                spec.prepare(longest_frame, pool.room())?;
                // Most virtual devices pass any length, yet refuse to be told so.
                let mtu = if spec.is_pci() { mtu.max(STANDARD_MTU) } else { STANDARD_MTU };
                let options = PortOptions {
                    mtu: mtu as u16,
                    rx_ring: RX_RING as u16,
                    tx_ring: TX_RING as u16,
                };
                let port =
                    Port::open(&platform.eal, device, &pool, options).map_err(Failure::failed)?;
                if spec.is_pci() && !port.is_promiscuous() {
                    tracing::warn!(
                        "{spec} refuses promiscuous mode, and may hide frames for other addresses; \
                         a virtual function needs `trust on`"
                    );
                }
                let dialler = spec.is_memif_client().then(Dialler::default);
                let carrier = spec.unwatched_interface().map(Carrier::of).transpose()?;
                let control = Control::Dpdk { port: port.control(), dialler, carrier };
                (if spec.is_pci() { Queues::Nic(port) } else { Queues::Virtual(port) }, control)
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

    /// Appends up to [`BURST`] frames, within the vector's capacity.
    #[inline]
    pub fn receive(&mut self, frames: &mut Vec<Mbuf>) {
        let limit = frames.capacity().min(frames.len() + BURST);
        match &mut self.0 {
            Queues::Nic(port) | Queues::Virtual(port) => port.receive(frames, BURST as u16),
            Queues::Kernel(device) => device.receive(frames, limit),
            Queues::Udp(device) => device.receive(frames, limit),
        }
    }

    /// When the kernel got each frame of the last burst, in nanoseconds since 1970. DPDK's devices do not say.
    #[inline]
    pub(crate) fn stamps(&self) -> Option<&[u64]> {
        match &self.0 {
            Queues::Nic(_) | Queues::Virtual(_) => None,
            Queues::Kernel(device) => Some(&device.stamps),
            Queues::Udp(device) => Some(&device.stamps),
        }
    }

    /// Sends from the front, and leaves in `frames` what the device has no room for now.
    /// Returns how many it refused for good, which are dropped.
    #[inline]
    pub fn send(&mut self, frames: &mut Vec<Mbuf>) -> usize {
        match &mut self.0 {
            Queues::Nic(port) => {
                frames.iter_mut().for_each(pad);
                port.send(frames);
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
            Queues::Nic(_) | Queues::Virtual(_) => None,
            Queues::Kernel(device) => Some(device.descriptor()),
            Queues::Udp(device) => Some(device.descriptor()),
        }
    }
}

/// Not every NIC pads, and a very short frame hangs the TX queue of some (i40e: under 17 bytes).
#[inline]
fn pad(frame: &mut Mbuf) {
    if let Some(missing @ 1..) = (MIN_FRAME as usize).checked_sub(frame.len()) {
        frame.append(missing).unwrap_or_default().fill(0);
    }
}

impl Link {
    /// How often to call [`poll`](Self::poll).
    pub const POLL_INTERVAL: std::time::Duration = std::time::Duration::from_millis(50);

    /// Whether the link is up. While it is not, this also does what will bring it back.
    pub fn poll(&mut self) -> bool {
        match &mut self.0 {
            Control::Dpdk { port, dialler, carrier } => {
                let is_up = port.link_up() && carrier.as_ref().is_none_or(Carrier::is_up);
                if dialler.as_mut().is_some_and(|dialler| dialler.is_due(is_up, port.is_started()))
                {
                    port.redial();
                }
                is_up
            }
            Control::Kernel(link) => link.poll(),
            Control::Udp(_) => true,
        }
    }

    pub fn counters(&mut self) -> DeviceCounters {
        match &mut self.0 {
            Control::Dpdk { port, .. } => {
                let stats = port.stats();
                DeviceCounters {
                    rx_missed: stats.rx_missed,
                    rx_errors: stats.rx_errors,
                    rx_no_buffer: stats.rx_no_buffer,
                    tx_errors: stats.tx_errors,
                }
            }
            Control::Kernel(link) => link.counters(),
            Control::Udp(losses) => losses.read(),
        }
    }
}
