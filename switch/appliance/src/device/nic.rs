//! Opening a PCI device, with the settings that a switch needs of it.

use super::DeviceSpec;
use crate::doctor;
use crate::failure::Failure;
use crate::platform::Platform;
use ratewire_config::NicConfig;
use ratewire_dpdk::{Mbuf, Nic, PortOptions};
use ratewire_pipelines::ethernet::MIN_FRAME;

pub(super) fn open(
    platform: &Platform,
    spec: &DeviceSpec,
    options: PortOptions,
    settings: NicConfig,
) -> Result<Nic, Failure> {
    let opened = Nic::open(
        &platform.eal,
        &spec.to_string(),
        &platform.pool,
        options,
        settings.watch_tx_ring,
    );
    let nic = opened.map_err(|error| {
        let cause = doctor::why_nic_fails(spec.name().unwrap_or_default());
        Failure::Failed(cause.unwrap_or_else(|| error.to_string()))
    })?;
    if !nic.is_promiscuous() {
        tracing::warn!("{spec} refuses promiscuous mode, and may hide frames for other addresses");
    }
    // A device that has no flow control cannot turn it off either, and its link says so if it stays on.
    match nic.control().set_pause(settings.pause) {
        Err(error) if settings.pause => {
            Err(Failure::Failed(format!("{error}\n  mend: leave out the port's `nic.pause`")))
        }
        _ => Ok(nic),
    }
}

/// Not every NIC pads, and a very short frame hangs the TX queue of some (i40e: under 17 bytes).
#[inline]
pub(super) fn pad(frame: &mut Mbuf) {
    if let Some(missing @ 1..) = (MIN_FRAME as usize).checked_sub(frame.len()) {
        frame.append(missing).unwrap_or_default().fill(0);
    }
}
