//! A worker's side of one port: frames between the device and the engine.

use super::tap::{Direction, Tap};
use crate::device::{BURST, Device, RX_RING};
use ratewire_dpdk::{BulkPool, Mbuf};
use ratewire_pipelines::counters::DropReason;
use ratewire_pipelines::engine::Engine;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::time::{SECOND, Time};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Enough for several inputs to feed one output, and few enough that no input waits long.
const BURSTS_OUT_PER_ROUND: usize = 16;

/// Some drivers answer a frame that they can never send, such as one over their MTU, as if their
/// ring were full. After this long it is dropped, so that it cannot block the port for good.
const LONGEST_REFUSAL: Time = SECOND;

pub struct Line {
    pub id: PortId,
    pub device: Device,
    /// Written by the management thread.
    link_up: Arc<AtomicBool>,
    /// Scheduled, but not yet taken by the device.
    unsent: Vec<Mbuf>,
    /// When the device last took a frame and left some, or first left all.
    blocked_since: Time,
    /// No frame that the device still holds came before this.
    waiting_since: Time,
    taken_since: usize,
    pub tx_ring_full: u64,
    pub taps: Vec<Tap>,
}

impl Line {
    pub fn new(id: PortId, device: Device, link_up: Arc<AtomicBool>) -> Self {
        Self {
            id,
            device,
            link_up,
            unsent: Vec::with_capacity(BURST),
            blocked_since: 0,
            waiting_since: Time::MAX,
            taken_since: 0,
            tx_ring_full: 0,
            taps: Vec::new(),
        }
    }

    pub fn unsent(&self) -> usize {
        self.unsent.len()
    }

    /// Passes one burst to the engine, and says whether there was any.
    #[inline]
    pub fn receive(
        &mut self,
        now: Time,
        burst: &mut Vec<Mbuf>,
        engine: &mut Engine<Mbuf>,
        pool: &mut BulkPool,
    ) -> bool {
        self.device.receive(burst);
        let arrived = self.waiting_since.min(now);
        self.taken_since += burst.len();
        // Waiting in the device counts as delay, until it runs dry or a whole ring has been read.
        if burst.len() < BURST || self.taken_since >= RX_RING {
            (self.waiting_since, self.taken_since) = (now, 0);
        }
        if burst.is_empty() {
            return false;
        }
        if !self.taps.is_empty() {
            record(&mut self.taps, now, Direction::In, burst);
        }
        engine.receive(self.id, now, arrived, burst, pool);
        true
    }

    /// Sends what is due, and says whether there was any. While the device is full, packets stay
    /// with the scheduler, where their order is still ours to choose.
    #[inline]
    pub fn transmit(&mut self, now: Time, engine: &mut Engine<Mbuf>, pool: &mut BulkPool) -> bool {
        if !self.unsent.is_empty() && !self.retry(now, engine) {
            return false;
        }
        let mut moved = false;
        for _ in 0..BURSTS_OUT_PER_ROUND {
            let count = engine
                .transmit(self.id, now, BURST, pool, &mut |mbuf, _, _| self.unsent.push(mbuf));
            if self.unsent.is_empty() {
                break;
            }
            moved = true;
            if !self.taps.is_empty() {
                record(&mut self.taps, now, Direction::Out, &self.unsent);
            }
            if !self.flush(engine) {
                self.tx_ring_full += 1;
                self.blocked_since = now;
                break;
            }
            if count < BURST {
                break;
            }
        }
        moved
    }

    fn retry(&mut self, now: Time, engine: &mut Engine<Mbuf>) -> bool {
        let waiting = self.unsent.len();
        self.flush(engine);
        if self.unsent.len() == waiting && now - self.blocked_since >= LONGEST_REFUSAL {
            self.unsent.remove(0);
            count_unsent(engine, self.id, DropReason::TxFailed, 1);
        }
        if self.unsent.len() < waiting {
            self.blocked_since = now;
        }
        self.unsent.is_empty()
    }

    /// Whether all has gone. With the link down the scheduler keeps its pace and its packets are
    /// dropped, so that nothing stale bursts out when the link returns.
    #[inline]
    fn flush(&mut self, engine: &mut Engine<Mbuf>) -> bool {
        if self.link_up.load(Ordering::Relaxed) {
            let refused = self.device.send(&mut self.unsent);
            if refused > 0 {
                count_unsent(engine, self.id, DropReason::TxFailed, refused);
            }
            return self.unsent.is_empty();
        }
        count_unsent(engine, self.id, DropReason::LinkDown, self.unsent.len());
        Mbuf::free_all(&mut self.unsent);
        true
    }
}

/// The port counted these as sent when it handed them over.
#[cold]
fn count_unsent(engine: &mut Engine<Mbuf>, port: PortId, reason: DropReason, count: usize) {
    if let Some(port) = engine.port_mut(port) {
        let frames = &mut port.counters_mut().frames;
        frames.sent -= count as u64;
        frames.count_drops(reason, count as u64);
    }
}

#[cold]
fn record(taps: &mut [Tap], now: Time, direction: Direction, frames: &[Mbuf]) {
    for tap in taps {
        for frame in frames {
            tap.record(now, direction, frame.data());
        }
    }
}
