//! The half of a device that is looked after off the packet path.

use super::dialler::Dialler;
use super::kernel::{Carrier, KernelLink};
use super::{DeviceCounters, Losses};
use ratewire_dpdk::{NicControl, NicEvent, PhysicalLink, PortControl};
use std::sync::Arc;
use std::time::Duration;

/// A device's link state and its counters.
pub struct Link(pub(super) Control);

pub(super) enum Control {
    Nic(NicControl),
    Virtual { port: Arc<PortControl>, dialler: Option<Dialler>, carrier: Option<Carrier> },
    Kernel(KernelLink),
    Udp(Arc<Losses>),
}

/// What a NIC has agreed with its neighbour. Each part is `None` where the device does not say.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Medium {
    /// In bit/s.
    pub speed: Option<u64>,
    pub has_pause: Option<bool>,
}

/// Why a device will not forward again as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Fault {
    #[error("its driver asks for a reset")]
    AsksReset,
    #[error("the device has been removed, or taken from its driver")]
    Removed,
    #[error("the device has stopped sending, though its link is up")]
    Hung,
    #[error("its interface has been deleted, and only a restart attaches it to another")]
    InterfaceDeleted,
}

impl Link {
    /// How often to call [`poll`](Self::poll).
    pub const POLL_INTERVAL: Duration = Duration::from_millis(50);

    /// Whether the link is up. While it is not, this also does what will bring it back.
    pub fn poll(&mut self) -> bool {
        match &mut self.0 {
            Control::Nic(nic) => nic.port.link_up(),
            Control::Virtual { port, dialler, carrier } => {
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

    pub(crate) fn medium(&self) -> Medium {
        let interface = match &self.0 {
            Control::Nic(nic) => return Medium { speed: nic.speed(), has_pause: nic.has_pause() },
            Control::Virtual { carrier, .. } => carrier.as_ref().map(Carrier::name),
            Control::Kernel(link) => Some(link.name()),
            Control::Udp(_) => None,
        };
        let medium = |link: PhysicalLink| Medium { speed: link.speed, has_pause: link.has_pause };
        interface.and_then(PhysicalLink::of).map(medium).unwrap_or_default()
    }

    /// A NIC reports each of its faults once.
    pub(crate) fn fault(&self) -> Option<Fault> {
        match &self.0 {
            Control::Nic(nic) => nic.take_event().map(|event| match event {
                NicEvent::AsksReset => Fault::AsksReset,
                NicEvent::Removed => Fault::Removed,
            }),
            Control::Virtual { carrier: Some(carrier), .. } if carrier.is_deleted() => {
                Some(Fault::InterfaceDeleted)
            }
            _ => None,
        }
    }

    pub fn counters(&mut self) -> DeviceCounters {
        let port = match &mut self.0 {
            Control::Nic(NicControl { port, .. }) | Control::Virtual { port, .. } => port,
            Control::Kernel(link) => return link.counters(),
            Control::Udp(losses) => return losses.read(),
        };
        let stats = port.stats();
        DeviceCounters {
            rx_missed: stats.rx_missed,
            rx_errors: stats.rx_errors,
            rx_no_buffer: stats.rx_no_buffer,
            tx_errors: stats.tx_errors,
        }
    }
}
