//! What admission needs to know of an output port, whatever its discipline.

use crate::envelope::BYTE;
use ratewire_config::{DpdkConfig, Duration, PortConfig, Rate, Size};
use ratewire_pipelines::time::{MILLISECOND, Time};
use ratewire_pipelines::wire::trunk;
use std::fmt::{self, Display};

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
    pub margin_parts: Margin,
    /// The device takes a burst at the speed of memory.
    pub is_virtual: bool,
}

/// What a port's promises hold back, part by part.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Margin {
    allowance: Duration,
    /// All the sleeps that a packet may meet.
    sleep: Duration,
    /// What a late poll may leave in a NIC. Where that is more than the two above, it replaces them.
    in_flight: Duration,
    packing: Duration,
}

impl Margin {
    pub(crate) fn host(&self) -> Time {
        self.in_flight.0.max(self.allowance.0 + self.sleep.0)
    }

    pub(crate) fn is_allowance_alone(&self) -> bool {
        self.host() + self.packing.0 == self.allowance.0
    }
}

impl Display for Margin {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let host = match self.in_flight.0 > self.allowance.0 + self.sleep.0 {
            true => vec![(self.in_flight, "the port's `catch_up`")],
            false => vec![(self.allowance, "the port's `allowance`"), (self.sleep, "`idle_sleep`")],
        };
        let parts = host.into_iter().chain([(self.packing, "the pseudowire's `max_hold`")]);
        let parts =
            parts.filter(|(time, _)| time.0 > 0).map(|(time, part)| format!("{time} for {part}"));
        out.write_str(&parts.collect::<Vec<_>>().join(" and "))
    }
}

/// Whether the port's device says when each frame came. A port without one is that of an ideal host.
pub(crate) fn has_stamps(port: &PortConfig) -> bool {
    let is_socket =
        |device: &str| ["net_af_packet", "eth_af_packet"].iter().any(|it| device.starts_with(it));
    port.device.as_deref().is_none_or(|device| is_socket(device.trim()))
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
        let packing = port.atm.as_ref().map_or(Duration(0), |atm| atm.max_hold());
        let (sleep, in_flight) = (Duration(sleepers * sleep), Duration(in_flight));
        let margin_parts = Margin { allowance: port.allowance, sleep, in_flight, packing };
        Self {
            rate: port.rate,
            has_cells: port.atm.is_some(),
            smallest: port.counted(Size(0)).0,
            largest: port.counted(port.max_frame).0,
            extra: if port.trunk && port.atm.is_none() { trunk::LENGTH as u64 } else { 0 },
            catch_up,
            margin: margin_parts.host() + packing.0,
            margin_parts,
            is_virtual,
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
