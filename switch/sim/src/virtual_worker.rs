//! A worker under the virtual clock. Its steps take no time, and it can be stalled.

use ratewire_control::management::{Task, Workers};
use ratewire_pipelines::packet::{VecPacket, VecPool};
use ratewire_pipelines::plan::{Change, PortId};
use ratewire_pipelines::{Engine, Time};
use std::convert::Infallible;

/// What reached a device while its worker was stalled.
struct Unread {
    port: PortId,
    /// As far as the device can tell.
    arrived: Time,
    packet: VecPacket,
}

pub(crate) struct VirtualWorker {
    pub engine: Engine<VecPacket>,
    pub pool: VecPool,
    /// The latest time given.
    pub now: Time,
    /// The start and the end of the stall from which it has yet to resume.
    stall: Option<(Time, Time)>,
    unread: Vec<Unread>,
    burst: Vec<VecPacket>,
}

impl VirtualWorker {
    pub fn new(engine: Engine<VecPacket>) -> Self {
        let (pool, burst) = (VecPool::default(), Vec::with_capacity(1));
        Self { engine, pool, now: 0, stall: None, unread: Vec::new(), burst }
    }

    /// Stalls that overlap make one.
    pub fn stall(&mut self, now: Time, until: Time) {
        self.resume(now);
        let (since, end) = self.stall.unwrap_or((now, until));
        self.stall = Some((since, end.max(until)));
    }

    #[inline]
    pub fn stalled_until(&self) -> Option<Time> {
        self.stall.map(|(_, end)| end)
    }

    /// Goes on to `now`, and says whether the worker runs then. After a stall it first reads what has come.
    #[inline]
    pub fn resume(&mut self, now: Time) -> bool {
        self.now = now;
        let Some(end) = self.stalled_until() else { return true };
        if now >= end {
            self.stall = None;
            for Unread { port, arrived, packet } in std::mem::take(&mut self.unread) {
                self.read(port, arrived, packet);
            }
        }
        self.stall.is_none()
    }

    /// A device without stamps can only tell that the packet came after the stall began.
    #[inline]
    pub fn receive(
        &mut self,
        now: Time,
        arrived: Time,
        port: PortId,
        packet: VecPacket,
        has_stamps: impl FnOnce() -> bool,
    ) {
        if self.resume(now) {
            return self.read(port, arrived, packet);
        }
        let stalled_since =
            self.stall.filter(|_| !has_stamps()).map_or(arrived, |(since, _)| since);
        self.unread.push(Unread { port, arrived: arrived.min(stalled_since), packet });
    }

    #[inline]
    fn read(&mut self, port: PortId, arrived: Time, packet: VecPacket) {
        self.burst.push(packet);
        self.engine.receive(port, self.now, arrived, &mut self.burst, &mut self.pool);
    }

    pub fn has_unread(&self) -> bool {
        !self.unread.is_empty()
    }
}

impl Workers for VirtualWorker {
    type Error = Infallible;

    fn now(&self) -> Time {
        self.now
    }

    fn apply(&mut self, changes: Vec<Change>) -> Result<(), Infallible> {
        changes.into_iter().for_each(|change| self.engine.apply(self.now, change));
        Ok(())
    }

    fn run(&mut self, mut task: Task) -> Result<Task, Infallible> {
        while task.step(&mut self.engine, self.now).is_continue() {}
        Ok(task)
    }
}
