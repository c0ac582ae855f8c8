//! The receiving end: puts packets in order, and answers each.

use super::{Ack, MAX_WINDOW, Retransmission, Transmission};
use ratewire_pipelines::time::Time;
use std::collections::BTreeMap;

pub struct Receiver<T> {
    retransmission: Retransmission,
    next: u64,
    early: BTreeMap<u64, T>,
}

impl<T> Receiver<T> {
    pub fn new(retransmission: Retransmission) -> Self {
        Self { retransmission, next: 0, early: BTreeMap::new() }
    }

    /// Packets delivered so far.
    pub fn delivered(&self) -> u64 {
        self.next
    }

    /// Hands to `deliver` every payload that is now in order, each once. A packet beyond the
    /// window gets no ack.
    pub fn handle(
        &mut self,
        now: Time,
        packet: Transmission,
        payload: T,
        mut deliver: impl FnMut(T),
    ) -> Option<Ack> {
        if packet.sequence >= self.next + MAX_WINDOW {
            return None;
        }
        if packet.sequence == self.next {
            let mut in_order = Some(payload);
            while let Some(payload) = in_order {
                deliver(payload);
                self.next += 1;
                in_order = self.early.remove(&self.next);
            }
        } else if packet.sequence > self.next && self.retransmission == Retransmission::Selective {
            self.early.insert(packet.sequence, payload);
        }
        Some(Ack { serial: packet.serial, next: self.next, arrived: now })
    }
}
