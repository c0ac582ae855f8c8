//! A port of any medium: its input half and its output half. The medium is chosen once a burst.

use crate::Time;
use crate::atm::AtmPort;
use crate::counters::PortCounters;
use crate::ethernet::EthernetPort;
use crate::feedback::{PartialReport, Report};
use crate::outbox::{Lane, Outbox};
use crate::packet::{Packet, Pool, Wire};
use crate::plan::{Action, Medium, PortPlan};
use crate::schedule::Statistics;

pub enum Port<P> {
    Ethernet(Box<EthernetPort<P>>),
    Atm(Box<AtmPort<P>>),
}

macro_rules! on_medium {
    ($self:ident, $port:ident => $call:expr) => {
        match $self {
            Self::Ethernet($port) => $call,
            Self::Atm($port) => $call,
        }
    };
}

impl<P: Packet> Port<P> {
    pub fn new(plan: &PortPlan) -> Self {
        match &plan.medium {
            Medium::Atm(atm) => Self::Atm(Box::new(AtmPort::new(plan, atm))),
            Medium::Ethernet(ethernet) => {
                Self::Ethernet(Box::new(EthernetPort::new(plan, *ethernet)))
            }
        }
    }

    /// Classifies and empties `burst`. Its packets have waited in the device since `arrived` at the earliest.
    #[inline]
    pub fn receive(
        &mut self,
        now: Time,
        arrived: Time,
        burst: &mut Vec<P>,
        outbox: &mut Outbox<P>,
        pool: &mut impl Pool<Packet = P>,
    ) {
        on_medium!(self, port => port.receive(now, arrived, burst, outbox, pool));
    }

    /// Queues and empties `lane`.
    #[inline]
    pub fn accept(&mut self, now: Time, lane: &mut Lane<P>, pool: &mut impl Pool<Packet = P>) {
        on_medium!(self, port => port.accept(now, lane, pool));
    }

    /// Sends up to `budget` packets whose time has come, and says how many.
    #[inline]
    pub fn transmit(
        &mut self,
        now: Time,
        budget: usize,
        pool: &mut impl Pool<Packet = P>,
        wire: &mut impl Wire<P>,
    ) -> usize {
        on_medium!(self, port => port.transmit(now, budget, pool, wire))
    }

    /// Tells a port that [watches its TX ring](crate::schedule::SchedulerAction::WatchTxRing) that all but the last
    /// `frames` that it sent have left the device.
    #[inline]
    pub fn tx_ring_holds(&mut self, now: Time, frames: usize) {
        on_medium!(self, port => port.tx_ring_holds(now, frames));
    }

    /// Runs the input's timers. True if they may have put something into `outbox`.
    #[inline]
    pub fn expire(&mut self, now: Time, outbox: &mut Outbox<P>) -> bool {
        match self {
            Self::Ethernet(_) => false,
            Self::Atm(port) => port.expire(now, outbox),
        }
    }

    pub fn atm(&self) -> Option<&AtmPort<P>> {
        if let Self::Atm(port) = self { Some(port) } else { None }
    }

    /// Frames whose IP packet lay inside PPPoE or MPLS, where the input does not look.
    pub fn hidden_ip(&self) -> u64 {
        if let Self::Ethernet(port) = self { port.hidden_ip() } else { 0 }
    }

    /// When `transmit` should next be called. It may then find nothing to send.
    #[inline]
    pub fn next_wake(&self) -> Option<Time> {
        on_medium!(self, port => port.next_wake())
    }

    pub fn apply(&mut self, now: Time, action: Action) {
        on_medium!(self, port => port.apply(now, action));
    }

    /// Whether the changes of contract that the port was last given are complete.
    pub fn is_settled(&mut self, now: Time) -> bool {
        on_medium!(self, port => port.is_settled(now))
    }

    /// What the port has seen since the last call. None unless it takes part in closed-loop rates.
    pub fn report(&mut self, now: Time) -> Option<Report> {
        on_medium!(self, port => port.report(now))
    }

    /// The same, a few queues at a time. True once `report` is complete.
    pub fn report_step(&mut self, now: Time, report: &mut PartialReport) -> bool {
        on_medium!(self, port => port.report_step(now, report))
    }

    pub fn counters(&self) -> &PortCounters {
        on_medium!(self, port => &port.counters)
    }

    /// For drops that the driver sees: a full ring, a device that refuses.
    pub fn counters_mut(&mut self) -> &mut PortCounters {
        on_medium!(self, port => &mut port.counters)
    }

    /// The output's queues and levels.
    pub fn statistics(&self) -> &dyn Statistics {
        on_medium!(self, port => port.statistics())
    }

    /// Frames and cells that the port holds.
    pub fn queued(&self) -> (u64, u64) {
        on_medium!(self, port => port.queued())
    }
}
