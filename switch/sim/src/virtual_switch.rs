//! One whole switch under the virtual clock: the management loop and the engine that run live.

use crate::virtual_worker::VirtualWorker;
use ratewire_config::{Config, ConnectionConfig, Rate};
use ratewire_control::feedback::Manager;
use ratewire_control::management::Controller;
use ratewire_control::{Error, Group, Leg, Switch};
use ratewire_pipelines::packet::{VecPacket, VecPool};
use ratewire_pipelines::plan::{Action, Change, PortId};
use ratewire_pipelines::schedule::{GroupStatistics, QueueStatistics};
use ratewire_pipelines::time::SECOND;
use ratewire_pipelines::{Engine, Time};

/// The management of an empty switch skips all but this much of a silence, which in a capture can last for years.
const LONGEST_SILENCE: Time = 60 * SECOND;

/// Times must not go back. What is sent goes to a `wire`, with its port and the start and end of its
/// transmission.
pub struct VirtualSwitch {
    controller: Controller,
    worker: VirtualWorker,
}

impl VirtualSwitch {
    /// Fails unless every connection is admitted.
    pub fn new(config: &Config) -> Result<Self, Error> {
        Switch::new(config).map(Self::of)
    }

    pub fn of(switch: Switch) -> Self {
        let mut engine = Engine::new(&switch.port_plans(), |_| true);
        switch.setup().into_iter().for_each(|change| engine.apply(0, change));
        let mut worker = VirtualWorker::new(engine);
        let Ok(controller) = Controller::new(switch, &mut worker);
        Self { controller, worker }
    }

    /// Queues a packet. Call [`run_until`](Self::run_until) first, or the ports count as stalled.
    #[inline]
    pub fn receive(&mut self, now: Time, port: PortId, packet: VecPacket) {
        self.receive_since(now, now, port, packet);
    }

    /// The same for a packet that has waited in its device, since `arrived` at the earliest.
    #[inline]
    pub fn receive_since(&mut self, now: Time, arrived: Time, port: PortId, packet: VecPacket) {
        self.worker
            .receive(now, arrived, port, packet, || self.controller.switch().has_stamps(port));
    }

    /// Freezes the switch, as a host may. What arrives meanwhile waits in its device, which never overflows.
    pub fn stall(&mut self, now: Time, duration: Time) {
        self.worker.stall(now, now.saturating_add(duration));
    }

    /// One poll of every port: sends all whose transmission can have started by `now`.
    #[inline]
    pub fn transmit(&mut self, now: Time, mut wire: impl FnMut(PortId, VecPacket, Time, Time)) {
        if !self.worker.resume(now) {
            return;
        }
        if self.controller.next_run().is_some_and(|run| run <= now) {
            self.manage();
        }
        let VirtualWorker { engine, pool, .. } = &mut self.worker;
        for port in (0..self.controller.switch().config().ports.len() as u16).map(PortId) {
            if engine
                .port(port)
                .and_then(|output| output.next_wake())
                .is_some_and(|wake| wake <= now)
            {
                let mut wire = |packet, start, end| wire(port, packet, start, end);
                engine.transmit(port, now, usize::MAX, pool, &mut wire);
            }
        }
        if self.controller.is_waiting() {
            self.manage();
        }
    }

    #[inline(never)]
    fn manage(&mut self) {
        let Ok(()) = self.controller.poll(&mut self.worker);
    }

    /// When [`transmit`](Self::transmit) should next be called. Never before the latest time given.
    #[inline]
    pub fn next_wake(&self) -> Option<Time> {
        let wake = self.worker.stalled_until().or_else(|| {
            self.worker.engine.next_wake().into_iter().chain(self.controller.next_run()).min()
        });
        wake.map(|wake| wake.max(self.worker.now))
    }

    /// Polls at every wake up to and including `end`.
    pub fn run_until(&mut self, end: Time, mut wire: impl FnMut(PortId, VecPacket, Time, Time)) {
        while let Some(wake) = self.next_wake().filter(|&wake| wake <= end) {
            let skips = self.manager().next_run().is_some()
                && !self.is_changing()
                && end - wake > LONGEST_SILENCE
                && self.is_empty();
            self.transmit(if skips { end - LONGEST_SILENCE } else { wake }, &mut wire);
        }
    }

    /// Polls until no port holds anything.
    pub fn drain(&mut self, mut wire: impl FnMut(PortId, VecPacket, Time, Time)) {
        while let Some(wake) = self.next_wake().filter(|_| !self.is_empty()) {
            self.transmit(wake, &mut wire);
        }
    }

    pub fn is_empty(&self) -> bool {
        !self.worker.has_unread() && self.engine().ports().all(|(_, port)| port.queued() == (0, 0))
    }

    /// Frames and cells that the ports' counters and queues fail to explain. Both should be zero.
    pub fn unaccounted(&self) -> (i128, i128) {
        let (mut frames, mut cells) = (0, 0);
        for (_, port) in self.engine().ports() {
            frames += port.counters().frames.balance() - i128::from(port.queued().0);
            cells += port.counters().cells.balance() - i128::from(port.queued().1);
        }
        (frames, cells)
    }

    /// Like the next three, it is admitted or refused at once. Its steps may then have to wait for an old backlog, as
    /// the command would: see [`is_changing`](Self::is_changing).
    pub fn connect(&mut self, now: Time, connections: Vec<ConnectionConfig>) -> Result<(), Error> {
        self.change(now, |switch| switch.connect(connections))
    }

    pub fn disconnect(&mut self, now: Time, names: &[impl AsRef<str>]) -> Result<(), Error> {
        self.change(now, |switch| switch.disconnect(names))
    }

    pub fn modify(&mut self, now: Time, connections: Vec<ConnectionConfig>) -> Result<(), Error> {
        self.change(now, |switch| switch.modify(connections))
    }

    pub fn reload(&mut self, now: Time, config: Config) -> Result<(), Error> {
        self.change(now, |switch| switch.reload(config))
    }

    fn change(
        &mut self,
        now: Time,
        make: impl FnOnce(&mut Switch) -> Result<Vec<Change>, Error>,
    ) -> Result<(), Error> {
        let is_running = self.worker.resume(now);
        if is_running {
            let Ok(()) = self.controller.sweep(&mut self.worker);
        }
        self.controller.edit(make)?;
        if is_running {
            self.manage();
        }
        Ok(())
    }

    /// Whether some change is yet to be complete.
    pub fn is_changing(&self) -> bool {
        self.controller.is_changing()
    }

    /// Lets this much time pass between two steps of a change, as a round of forwarding does live. At first it is none.
    pub fn set_step_gap(&mut self, gap: Time) {
        self.controller.set_step_gap(gap);
    }

    /// As when a NIC has negotiated this speed.
    pub fn set_link_speed(&mut self, now: Time, port: PortId, speed: Option<Rate>) {
        self.worker.resume(now);
        let Ok(()) = self.controller.set_link_speed(&mut self.worker, port, speed);
    }

    /// Past admission, as for a link whose rate changes.
    pub fn apply(&mut self, now: Time, change: Change) {
        self.worker.resume(now);
        if let Action::SetRate(rate) = change.action {
            self.controller.feedback_mut().set_rate(change.port, rate);
        }
        self.worker.engine.apply(now, change);
    }

    pub fn manager(&self) -> &Manager {
        self.controller.feedback()
    }

    pub fn switch(&self) -> &Switch {
        self.controller.switch()
    }

    pub fn engine(&self) -> &Engine<VecPacket> {
        &self.worker.engine
    }

    pub fn engine_mut(&mut self) -> &mut Engine<VecPacket> {
        &mut self.worker.engine
    }

    /// Allocating from it and freeing to it saves heap traffic.
    #[inline]
    pub fn pool(&mut self) -> &mut VecPool {
        &mut self.worker.pool
    }

    /// The connection's packets that were given an ECN mark.
    pub fn marked(&self, leg: &Leg) -> u64 {
        self.engine().port(leg.port).map_or(0, |port| port.statistics().marked(leg.queue))
    }

    pub fn group_statistics(&self, port: PortId, group: &Group) -> GroupStatistics {
        self.engine().port(port).and_then(|it| it.statistics().group(group.id)).unwrap_or_default()
    }

    pub fn statistics(&self, leg: &Leg) -> QueueStatistics {
        self.engine()
            .port(leg.port)
            .and_then(|port| port.statistics().queue(leg.queue))
            .unwrap_or_default()
    }
}
