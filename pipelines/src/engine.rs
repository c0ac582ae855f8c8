//! The ports of one worker, and the way from their inputs to their outputs.

use crate::Time;
use crate::outbox::{Lane, Outbox};
use crate::packet::{Packet, Pool, Wire};
use crate::plan::{Change, PortId, PortPlan};
use crate::port::Port;

pub struct Engine<P> {
    /// None where another worker owns the port.
    ports: Vec<Option<Port<P>>>,
    outbox: Outbox<P>,
}

impl<P: Packet> Engine<P> {
    /// An engine for those of a switch's ports that it `owns`.
    pub fn new(plans: &[PortPlan], owns: impl Fn(PortId) -> bool) -> Self {
        let ports =
            (0..).zip(plans).map(|(id, plan)| owns(PortId(id)).then(|| Port::new(plan))).collect();
        Self { ports, outbox: Outbox::new(plans.len()) }
    }

    /// Classifies and empties `burst`, whose packets arrived between `arrived` and `now`, and queues them.
    /// Those for another worker's port stay in its [`lane`](Self::lane).
    #[inline]
    pub fn receive(
        &mut self,
        port: PortId,
        now: Time,
        arrived: Time,
        burst: &mut Vec<P>,
        pool: &mut impl Pool<Packet = P>,
    ) {
        let Some(Some(input)) = self.ports.get_mut(port.index()) else { return burst.clear() };
        input.receive(now, arrived, burst, &mut self.outbox, pool);
        self.deliver(now, pool);
    }

    /// What waits for `port`. A worker empties the lanes of ports that it does not own into rings, and fills the lanes
    /// of its own from rings before it calls [`deliver`](Self::deliver).
    #[inline]
    pub fn lane(&mut self, port: PortId) -> Option<&mut Lane<P>> {
        self.outbox.lane(port)
    }

    /// Queues what waits in the lanes of this engine's ports.
    #[inline]
    pub fn deliver(&mut self, now: Time, pool: &mut impl Pool<Packet = P>) {
        for (lane, output) in self.outbox.lanes().iter_mut().zip(&mut self.ports) {
            if !lane.is_empty()
                && let Some(output) = output
            {
                output.accept(now, lane, pool);
            }
        }
    }

    /// Sends up to `budget` packets whose time has come, and says how many.
    #[inline]
    pub fn transmit(
        &mut self,
        port: PortId,
        now: Time,
        budget: usize,
        pool: &mut impl Pool<Packet = P>,
        wire: &mut impl Wire<P>,
    ) -> usize {
        if let Some(Some(input)) = self.ports.get_mut(port.index())
            && input.expire(now, &mut self.outbox)
        {
            self.deliver(now, pool);
        }
        self.port_mut(port).map_or(0, |output| output.transmit(now, budget, pool, wire))
    }

    /// When some port should next transmit.
    #[inline]
    pub fn next_wake(&self) -> Option<Time> {
        self.ports.iter().flatten().filter_map(Port::next_wake).min()
    }

    /// A change to another worker's port is ignored.
    pub fn apply(&mut self, now: Time, change: Change) {
        if let Some(port) = self.port_mut(change.port) {
            port.apply(now, change.action);
        }
    }

    #[inline]
    pub fn port(&self, id: PortId) -> Option<&Port<P>> {
        self.ports.get(id.index())?.as_ref()
    }

    #[inline]
    pub fn port_mut(&mut self, id: PortId) -> Option<&mut Port<P>> {
        self.ports.get_mut(id.index())?.as_mut()
    }

    pub fn ports(&self) -> impl Iterator<Item = (PortId, &Port<P>)> {
        (0..).zip(&self.ports).filter_map(|(id, port)| Some((PortId(id), port.as_ref()?)))
    }
}
