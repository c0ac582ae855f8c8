//! One whole switch under the virtual clock: admission, and the engine that workers run live.

use ratewire_config::{Config, ConnectionConfig};
use ratewire_control::feedback::Manager;
use ratewire_control::{Error, Leg, Switch};
use ratewire_pipelines::packet::{VecPacket, VecPool};
use ratewire_pipelines::plan::{Action, Change, PortId};
use ratewire_pipelines::schedule::QueueStatistics;
use ratewire_pipelines::time::SECOND;
use ratewire_pipelines::{Engine, Time};

/// The management of an empty switch skips all but this much of a silence, which in a capture can last for years.
const LONGEST_SILENCE: Time = 60 * SECOND;

/// Times must not go back. What is sent goes to a `wire`, with its port and the start and end of its
/// transmission.
pub struct VirtualSwitch {
    switch: Switch,
    engine: Engine<VecPacket>,
    manager: Manager,
    pool: VecPool,
    burst: Vec<VecPacket>,
    /// The latest time given.
    now: Time,
}

impl VirtualSwitch {
    /// Fails unless every connection is admitted.
    pub fn new(config: &Config) -> Result<Self, Error> {
        Switch::new(config).map(Self::of)
    }

    pub fn of(switch: Switch) -> Self {
        let engine = Engine::new(&switch.port_plans(), |_| true);
        let changes = switch.setup();
        let mut this = Self {
            switch,
            engine,
            manager: Manager::default(),
            pool: VecPool::default(),
            burst: Vec::with_capacity(1),
            now: 0,
        };
        this.follow(0, changes);
        this
    }

    /// Queues a packet. Call [`run_until`](Self::run_until) first, or the ports count as stalled.
    #[inline]
    pub fn receive(&mut self, now: Time, port: PortId, packet: VecPacket) {
        self.now = now;
        self.burst.push(packet);
        self.engine.receive(port, now, now, &mut self.burst, &mut self.pool);
    }

    /// One poll of every port: sends all whose transmission can have started by `now`.
    #[inline]
    pub fn transmit(&mut self, now: Time, mut wire: impl FnMut(PortId, VecPacket, Time, Time)) {
        self.now = now;
        if self.manager.next_run().is_some_and(|run| run <= now) {
            self.manage(now);
        }
        for port in (0..self.switch.config().ports.len() as u16).map(PortId) {
            if self
                .engine
                .port(port)
                .and_then(|output| output.next_wake())
                .is_some_and(|wake| wake <= now)
            {
                let mut wire = |packet, start, end| wire(port, packet, start, end);
                self.engine.transmit(port, now, usize::MAX, &mut self.pool, &mut wire);
            }
        }
    }

    #[inline(never)]
    fn manage(&mut self, now: Time) {
        for port in self.manager.due(now) {
            if let Some(report) = self.engine.port_mut(port).and_then(|port| port.report(now)) {
                self.manager
                    .handle(now, port, report)
                    .into_iter()
                    .for_each(|change| self.engine.apply(now, change));
            }
        }
    }

    /// When [`transmit`](Self::transmit) should next be called. Never before the latest time given.
    #[inline]
    pub fn next_wake(&self) -> Option<Time> {
        let wake = self.engine.next_wake().into_iter().chain(self.manager.next_run()).min();
        wake.map(|wake| wake.max(self.now))
    }

    /// Polls at every wake up to and including `end`.
    pub fn run_until(&mut self, end: Time, mut wire: impl FnMut(PortId, VecPacket, Time, Time)) {
        while let Some(wake) = self.next_wake().filter(|&wake| wake <= end) {
            let skips = self.manager.next_run().is_some()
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
        self.engine.ports().all(|(_, port)| port.queued() == (0, 0))
    }

    /// Frames and cells that the ports' counters and queues fail to explain. Both should be zero.
    pub fn unaccounted(&self) -> (i128, i128) {
        let (mut frames, mut cells) = (0, 0);
        for (_, port) in self.engine.ports() {
            frames += port.counters().frames.balance() - i128::from(port.queued().0);
            cells += port.counters().cells.balance() - i128::from(port.queued().1);
        }
        (frames, cells)
    }

    pub fn connect(&mut self, now: Time, connections: Vec<ConnectionConfig>) -> Result<(), Error> {
        self.change(now, |switch| switch.connect(connections))
    }

    pub fn disconnect(&mut self, now: Time, names: &[impl AsRef<str>]) -> Result<(), Error> {
        self.change(now, |switch| switch.disconnect(names))
    }

    pub fn reload(&mut self, now: Time, config: Config) -> Result<(), Error> {
        self.change(now, |switch| switch.reload(config))
    }

    fn change(
        &mut self,
        now: Time,
        make: impl FnOnce(&mut Switch) -> Result<Vec<Change>, Error>,
    ) -> Result<(), Error> {
        for (port, queue) in self.switch.draining().collect::<Vec<_>>() {
            if self
                .engine
                .port(port)
                .and_then(|port| port.statistics().queue(queue))
                .is_some_and(|queue| queue.depth == 0)
            {
                self.switch.drained(port, queue);
            }
        }
        let changes = make(&mut self.switch)?;
        self.follow(now, changes);
        Ok(())
    }

    /// Brings the engine to the admitted state.
    fn follow(&mut self, now: Time, changes: Vec<Change>) {
        let feedback = self.manager.configure(now, &self.switch);
        changes.into_iter().chain(feedback).for_each(|change| self.apply(now, change));
    }

    /// Past admission, as for a link whose rate changes.
    pub fn apply(&mut self, now: Time, change: Change) {
        self.now = now;
        if let Action::SetRate(rate) = change.action {
            self.manager.set_rate(change.port, rate);
        }
        self.engine.apply(now, change);
    }

    pub fn manager(&self) -> &Manager {
        &self.manager
    }

    pub fn switch(&self) -> &Switch {
        &self.switch
    }

    pub fn engine(&self) -> &Engine<VecPacket> {
        &self.engine
    }

    pub fn engine_mut(&mut self) -> &mut Engine<VecPacket> {
        &mut self.engine
    }

    /// Allocating from it and freeing to it saves heap traffic.
    #[inline]
    pub fn pool(&mut self) -> &mut VecPool {
        &mut self.pool
    }

    pub fn statistics(&self, leg: &Leg) -> QueueStatistics {
        self.engine
            .port(leg.port)
            .and_then(|port| port.statistics().queue(leg.queue))
            .unwrap_or_default()
    }
}
