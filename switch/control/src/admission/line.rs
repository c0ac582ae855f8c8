//! What admission needs to know of an output port, whatever its discipline.

use crate::envelope::BYTE;
use ratewire_config::{DpdkConfig, PortConfig, Rate, Size};
use ratewire_pipelines::time::{MILLISECOND, Time};
use ratewire_pipelines::wire::trunk;

/// A virtual device takes a burst at the speed of memory, so a long catch-up delays nothing.
const VIRTUAL_CATCH_UP: Time = 10 * MILLISECOND;

/// Sizes are counted bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Line {
    pub rate: Rate,
    pub has_cells: bool,
    pub smallest: u64,
    pub largest: u64,
    /// What the line adds to each item, and no contract counts.
    pub extra: u64,
    /// How much line time a late poll may make up for.
    pub catch_up: Time,
    /// What every promise holds back for all that happens outside the scheduler.
    pub margin: Time,
}

impl Line {
    pub fn of(port: &PortConfig, dpdk: &DpdkConfig) -> Self {
        // A packet that crosses from one worker to another may find both asleep.
        let sleepers = if dpdk.cores.len() == 1 { 1 } else { 2 };
        let sleep = dpdk.idle_sleep.map_or(0, |sleep| sleep.0);
        let is_virtual = port.device.as_ref().is_some_and(|device| device.starts_with("net_"))
            || port.atm.as_ref().is_some_and(|atm| atm.udp.is_some());
        let usual = (port.allowance.0 + sleep).max(if is_virtual { VIRTUAL_CATCH_UP } else { 0 });
        let catch_up = port.catch_up.map_or(usual, |time| time.0);
        // What a late poll makes up for waits in a NIC, ahead of whatever comes next.
        let in_flight = if is_virtual { 0 } else { catch_up };
        let host = in_flight.max(port.allowance.0 + sleepers * sleep);
        let packing = port.atm.as_ref().map_or(0, |atm| atm.max_hold().0);
        Self {
            rate: port.rate,
            has_cells: port.atm.is_some(),
            smallest: port.counted(Size(0)).0,
            largest: port.counted(port.max_frame).0,
            extra: if port.trunk && port.atm.is_none() { trunk::LENGTH as u64 } else { 0 },
            catch_up,
            margin: host + packing,
        }
    }

    /// The item that may have just begun when a more urgent one is released.
    pub fn blocking(&self) -> u64 {
        self.largest + self.extra
    }

    /// What an amount of a contract takes of the line, if every item counts only `item` bytes.
    pub fn loaded(&self, amount: u64, item: u64) -> u64 {
        let added = (u128::from(amount) * u128::from(self.extra)).div_ceil(item.into());
        amount.saturating_add(added.try_into().unwrap_or(u64::MAX))
    }

    /// The most of a contract that surely fits in `amount` of the line.
    pub fn unloaded(&self, amount: u64, item: u64) -> u64 {
        (u128::from(amount) * u128::from(item) / u128::from(item + self.extra)) as u64
    }

    /// Rounded up.
    pub fn time_of(&self, bytes: u128) -> Time {
        (bytes * BYTE).div_ceil(self.rate.0.into()).try_into().unwrap_or(Time::MAX)
    }
}
