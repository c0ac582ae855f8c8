//! Management's care of one port's device: its link's state and speed, and its reset when it fails.

use super::crew::Crew;
use super::line::{Line, Signals};
use super::pool_size::longest_frame;
use crate::device::{Device, DeviceCounters, DeviceSpec, Fault, Link, Medium};
use crate::failure::Failure;
use crate::platform::Platform;
use ratewire_config::{CELL_BYTES, NicConfig, PortConfig, Rate, Size};
use ratewire_control::management::{Controller, Workers};
use ratewire_pipelines::atm::plan::AtmAction;
use ratewire_pipelines::plan::{Action, Change, PortId};
use ratewire_pipelines::schedule::TxRingPlan;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// A link that negotiates anew is down for longer than a poll, so this is only for those that change without that.
const MEDIUM_INTERVAL: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_secs(1);
/// A physical function's reset takes some seconds.
const DEAD_AFTER: Duration = Duration::from_secs(15);
/// A device that hangs again after this many resets, with nothing sent between them, is dead.
const USELESS_RESETS: u32 = 2;
/// A link's clock and ours may each be 100 ppm off. Where the TX ring cannot be seen, the port stays this far below the
/// link, since the ring would otherwise fill within seconds.
const CLOCK_MARGIN_PPM: u64 = 300;
const PROMISES_NAMED: usize = 10;

/// The management thread's other parts.
pub(super) struct Surroundings<'a> {
    pub platform: &'a Platform,
    pub controller: &'a mut Controller,
    pub crew: &'a mut Crew,
}

/// The time from a fault until the device is open again.
struct Outage {
    cause: String,
    dead_from: Instant,
    /// `None` if trying again is of no use.
    next_try: Option<Instant>,
}

pub struct WatchedLink {
    id: PortId,
    /// As at the start. Only settings that need a restart are read from it.
    port: Arc<PortConfig>,
    spec: DeviceSpec,
    settings: NicConfig,
    /// `None` while the device is closed.
    link: Option<Link>,
    /// A NIC that has been opened, and waits for its worker.
    unattached: Option<Device>,
    signals: Arc<Signals>,
    outage: Option<Outage>,
    hangs_in_a_row: u32,
    next_medium: Instant,
    /// What admission was last told.
    usable_speed: Option<Rate>,
    /// Of the times that the device was open before.
    earlier_counters: DeviceCounters,
    pub medium: Medium,
    pub driver: Option<String>,
    pub watches_tx_ring: bool,
    pub resets: u64,
}

impl WatchedLink {
    /// The link counts as up, as an ATM port assumes, until the first [`poll`](Self::poll).
    pub(super) fn open(
        platform: &Platform,
        id: PortId,
        port: &PortConfig,
        spec: &DeviceSpec,
    ) -> Result<(Self, Line), Failure> {
        let (device, link) = Device::open_with(platform, spec, longest_frame(port), port.nic)?;
        let (device, unattached) =
            if spec.is_pci() { (Device::ABSENT, Some(device)) } else { (device, None) };
        let signals = Arc::new(Signals { link_up: true.into(), ..Signals::default() });
        let line = Line::new(id, device, spec.receive_capacity(), signals.clone());
        let watched = Self {
            id,
            port: Arc::new(port.clone()),
            spec: spec.clone(),
            settings: port.nic,
            link: Some(link),
            unattached,
            signals,
            outage: None,
            hangs_in_a_row: 0,
            next_medium: Instant::now(),
            usable_speed: None,
            earlier_counters: DeviceCounters::default(),
            medium: Medium::default(),
            driver: None,
            watches_tx_ring: false,
            resets: 0,
        };
        Ok((watched, line))
    }

    pub fn is_up(&self) -> bool {
        self.signals.link_up.load(Relaxed)
    }

    pub fn counters(&mut self) -> DeviceCounters {
        self.earlier_counters + self.link.as_mut().map(Link::counters).unwrap_or_default()
    }

    /// Why the port will not forward again by itself, if that is so.
    pub fn cause_of_death(&self) -> Option<String> {
        if self.hangs_in_a_row > USELESS_RESETS && !self.signals.has_sent.load(Relaxed) {
            return Some(format!("{}, and resets do not help", Fault::Hung));
        }
        let outage = self.outage.as_ref().filter(|outage| outage.dead_from <= Instant::now());
        outage.map(|outage| outage.cause.clone())
    }

    pub(super) fn poll(&mut self, around: &mut Surroundings) -> Result<(), Failure> {
        let port = Arc::clone(&self.port);
        if let Some(fault) = self.fault().filter(|_| self.outage.is_none()) {
            self.close(&port, fault, around)?;
        }
        if self.outage.as_ref().and_then(|it| it.next_try).is_some_and(|it| it <= Instant::now()) {
            self.reopen(&port, around.platform);
        }
        if let Some(nic) = self.unattached.take() {
            self.attach(&port, nic, around.crew)?;
        }
        let is_up = self.link.as_mut().is_some_and(Link::poll);
        // The pace is set before frames flow.
        if is_up && (!self.is_up() || self.next_medium <= Instant::now()) {
            self.follow_medium(&port, around)?;
        }
        self.set_up(&port, is_up, around.crew)
    }

    fn fault(&self) -> Option<Fault> {
        // A neighbour may pause a NIC for as long as it likes.
        let is_hung =
            self.signals.is_hung.swap(false, Relaxed) && self.medium.has_pause != Some(true);
        self.link.as_ref()?.fault().or(is_hung.then_some(Fault::Hung))
    }

    fn set_up(&mut self, port: &PortConfig, is_up: bool, crew: &mut Crew) -> Result<(), Failure> {
        if self.signals.link_up.swap(is_up, Relaxed) == is_up {
            return Ok(());
        }
        tracing::info!("port {:?}: link {}", port.name, if is_up { "up" } else { "down" });
        let change = Change { port: self.id, action: Action::Atm(AtmAction::Link(is_up)) };
        crew.apply(port.atm.iter().map(|_| change.clone()).collect())
    }

    /// A NIC is reset by closing and probing it again, which every driver can do, and which also finds one that returns.
    fn close(
        &mut self,
        port: &PortConfig,
        fault: Fault,
        around: &mut Surroundings,
    ) -> Result<(), Failure> {
        let now = Instant::now();
        if fault == Fault::InterfaceDeleted {
            tracing::error!("port {:?}: {fault}", port.name);
            self.outage = Some(Outage { cause: fault.to_string(), dead_from: now, next_try: None });
            return Ok(());
        }
        tracing::warn!(
            "port {:?}: {fault}; it is closed, and opened again when it can be",
            port.name
        );
        self.set_up(port, false, around.crew)?;
        let nic = around.crew.on_line(self.id, |line, engine, now| line.detach(now, engine))?;
        // A device that has gone reads as all ones.
        if fault != Fault::Removed {
            self.earlier_counters = self.counters();
        }
        drop((nic, self.link.take()));
        // The worker has gone on saying so until now.
        self.signals.is_hung.store(false, Relaxed);
        let has_sent = self.signals.has_sent.swap(false, Relaxed);
        self.hangs_in_a_row =
            if has_sent { 0 } else { self.hangs_in_a_row } + u32::from(fault == Fault::Hung);
        if fault == Fault::Hung && !has_sent && self.resets == 0 && self.watches_tx_ring {
            tracing::warn!(
                "port {:?}: its driver has never reported a frame as sent, so it is asked no more",
                port.name
            );
            self.settings.watch_tx_ring = false;
        }
        // The kernel needs a moment to take a device that it has asked for.
        let next_try = Some(if fault == Fault::Removed { now + RETRY } else { now });
        self.outage =
            Some(Outage { cause: fault.to_string(), dead_from: now + DEAD_AFTER, next_try });
        Ok(())
    }

    fn reopen(&mut self, port: &PortConfig, platform: &Platform) {
        match Device::open_with(platform, &self.spec, longest_frame(port), self.settings) {
            Ok((nic, link)) => {
                tracing::info!("port {:?}: its device has been reset", port.name);
                (self.unattached, self.link, self.outage) = (Some(nic), Some(link), None);
                self.resets += 1;
            }
            Err(failure) => {
                let Some(outage) = &mut self.outage else { return };
                let cause = format!("its device cannot be opened again: {failure}")
                    .replace("\n  mend:", ";");
                if outage.cause != cause {
                    tracing::error!("port {:?}: {cause}", port.name);
                }
                (outage.cause, outage.next_try) = (cause, Some(Instant::now() + RETRY));
            }
        }
    }

    fn attach(&mut self, port: &PortConfig, nic: Device, crew: &mut Crew) -> Result<(), Failure> {
        let cells = port.atm.as_ref().map(|atm| atm.max_cells());
        let ring = nic.watched_frames().map(|frames| TxRingPlan {
            frames,
            items_per_frame: cells.map_or(1, usize::from),
            longest_frame: match cells {
                Some(cells) => u64::from(cells) * CELL_BYTES,
                None => port.counted(Size(longest_frame(port) as u64)).0,
            },
        });
        let (name, driver) = (&port.name, nic.driver().unwrap_or_default());
        if self.driver.is_none() && ring.is_none() && self.settings.watch_tx_ring {
            tracing::warn!(
                "port {name:?}: {driver} does not say what its TX ring holds, so a wait there is neither bounded nor counted"
            );
        }
        if self.driver.is_none() && driver.ends_with("vf") {
            tracing::info!("port {name:?}: {}", crate::doctor::VIRTUAL_FUNCTION_NOTE);
        }
        (self.driver, self.watches_tx_ring) = (Some(driver.into()), ring.is_some());
        crew.on_line(self.id, move |line, engine, now| line.attach(now, engine, nic, ring))
    }

    fn follow_medium(
        &mut self,
        port: &PortConfig,
        around: &mut Surroundings,
    ) -> Result<(), Failure> {
        self.next_medium = Instant::now() + MEDIUM_INTERVAL;
        let medium = self.link.as_ref().map(Link::medium).unwrap_or_default();
        let before = std::mem::replace(&mut self.medium, medium);
        // A kernel interface's settings are the host's, and `doctor` speaks of them.
        let is_new = self.spec.is_pci() && before.has_pause != Some(true);
        if medium.has_pause == Some(true) && is_new && !port.nic.pause {
            tracing::warn!(
                "port {:?}: its NIC still obeys PAUSE frames, which hold up every connection; turn them off at the neighbour",
                port.name
            );
        }
        let margin = if self.watches_tx_ring { 0 } else { CLOCK_MARGIN_PPM };
        let usable = medium.speed.map(|speed| Rate(speed - speed / 1_000_000 * margin));
        if std::mem::replace(&mut self.usable_speed, usable) == usable {
            return Ok(());
        }
        around.controller.set_link_speed(around.crew, self.id, usable)?;
        self.report_speed(around.controller);
        Ok(())
    }

    /// Says in the log what the link's speed means for the port as it is now.
    pub(super) fn report_speed(&self, controller: &Controller) {
        let (switch, Some(speed)) = (controller.switch(), self.medium.speed.map(Rate)) else {
            return;
        };
        let PortConfig { name, rate, .. } = &switch.config().ports[self.id.index()];
        let paced = switch.paced_rate(self.id);
        let mut broken: Vec<String> =
            switch.broken_promises(self.id).map(|leg| format!("{:?}", leg.name)).collect();
        let count = broken.len();
        if count == 0 && !super::status::is_slowed(rate.0, paced.0) {
            return tracing::info!("port {name:?}: its link runs at {speed}");
        }
        if count > PROMISES_NAMED {
            broken.splice(PROMISES_NAMED.., [format!("and {} more", count - PROMISES_NAMED)]);
        }
        let promises = match count {
            0 => "every promise still holds".into(),
            _ => format!("these promises no longer hold: {}", broken.join(", ")),
        };
        tracing::warn!(
            "port {name:?}: its link runs at {speed}, which cannot carry its `rate` of {rate}; it is paced to {paced:.2}, and {promises}"
        );
    }
}
