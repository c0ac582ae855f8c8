//! A worker's side of one port: frames between the device and the engine.

use super::arrival::{self, Span};
use super::tap::{Direction, Tap};
use super::timer::Timer;
use super::tx_progress::TxProgress;
use crate::device::{BURST, Device};
use ratewire_dpdk::{BulkPool, Mbuf};
use ratewire_pipelines::counters::DropReason;
use ratewire_pipelines::engine::Engine;
use ratewire_pipelines::plan::{Action, Change, PortId};
use ratewire_pipelines::schedule::{SchedulerAction, TxRingPlan};
use ratewire_pipelines::time::{SECOND, Time};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Enough for several inputs to feed one output, and few enough that no input waits long.
const BURSTS_OUT_PER_ROUND: usize = 16;

/// Some drivers answer a frame that they can never send, such as one over their MTU, as if their
/// ring were full. After this long it is dropped, so that it cannot block the port for good.
const LONGEST_REFUSAL: Time = SECOND;

/// What a line and the management thread tell each other.
#[derive(Default)]
pub struct Signals {
    /// Written by the management thread.
    pub link_up: AtomicBool,
    /// The device holds frames, and has long sent none.
    pub is_hung: AtomicBool,
    /// Some frame has surely left the device since it was opened.
    pub has_sent: AtomicBool,
}

pub struct Line {
    pub id: PortId,
    pub device: Device,
    signals: Arc<Signals>,
    /// None unless the device is a NIC.
    progress: Option<TxProgress>,
    /// Scheduled, but not yet taken by the device.
    unsent: Vec<Mbuf>,
    /// When the device last took a frame and left some, or first left all.
    blocked_since: Time,
    span: Span,
    /// Frames of one burst that came together.
    together: Vec<Mbuf>,
    pub tx_ring_full: u64,
    pub taps: Vec<Tap>,
}

impl Line {
    /// The device can hold `capacity` frames that have arrived. A NIC is [attached](Self::attach) later.
    pub fn new(id: PortId, device: Device, capacity: usize, signals: Arc<Signals>) -> Self {
        // A socket cuts an offloaded frame into many, so no count of those shows how far it has been read.
        let span = Span::new(if device.stamps().is_some() { usize::MAX } else { capacity });
        Self {
            id,
            device,
            signals,
            progress: None,
            unsent: Vec::with_capacity(BURST),
            blocked_since: 0,
            span,
            together: Vec::with_capacity(BURST),
            tx_ring_full: 0,
            taps: Vec::new(),
        }
    }

    /// Takes away the NIC, and with it what stands in its ring. The link must be down by now.
    pub fn detach(&mut self, now: Time, engine: &mut Engine<Mbuf>) -> Device {
        self.flush(engine);
        if let Some(port) = engine.port_mut(self.id) {
            port.tx_ring_holds(now, 0);
        }
        self.progress = None;
        std::mem::replace(&mut self.device, Device::ABSENT)
    }

    /// Gives the line a NIC, whose TX ring the port watches if there is a plan for it.
    pub fn attach(
        &mut self,
        now: Time,
        engine: &mut Engine<Mbuf>,
        nic: Device,
        ring: Option<TxRingPlan>,
    ) {
        (self.device, self.progress) = (nic, Some(TxProgress::new(now, ring.is_some())));
        self.span.take(now, 0, true);
        let action = Action::Scheduler(SchedulerAction::WatchTxRing(ring));
        engine.apply(now, Change { port: self.id, action });
    }

    /// While this holds, sleep would hide when the frames leave.
    pub fn awaits_nic(&self) -> bool {
        self.progress.as_ref().is_some_and(|progress| progress.in_ring() > 0)
    }

    pub fn unsent(&self) -> usize {
        self.unsent.len()
    }

    /// Passes one burst to the engine, and says whether there was any.
    #[inline]
    pub fn receive(
        &mut self,
        timer: &mut Timer,
        burst: &mut Vec<Mbuf>,
        engine: &mut Engine<Mbuf>,
        pool: &mut BulkPool,
    ) -> bool {
        self.device.receive(burst);
        let stamps = self.device.stamps();
        let is_dry = burst.len() < if stamps.is_some() { 1 } else { BURST };
        let earliest = self.span.take(timer.now, burst.len(), is_dry);
        if burst.is_empty() {
            return false;
        }
        // The frames may have come during a stall since the last reading.
        let time_of_day = stamps.map(|_| timer.read_with_time_of_day());
        let now = if stamps.is_some() { timer.now } else { timer.read() };
        if !self.taps.is_empty() {
            record(&mut self.taps, now, Direction::In, burst);
        }
        let Some((stamps, time_of_day)) = stamps.zip(time_of_day) else {
            engine.receive(self.id, now, earliest, burst, pool);
            return true;
        };
        let mut frames = burst.drain(..);
        for alike in stamps.chunk_by(PartialEq::eq) {
            self.together.extend(frames.by_ref().take(alike.len()));
            let arrived = arrival::by_stamp(now, time_of_day.checked_sub(alike[0]), earliest);
            engine.receive(self.id, now, arrived, &mut self.together, pool);
        }
        true
    }

    /// Sends what is due, and says whether there was any. While the device is full, packets stay
    /// with the scheduler, where their order is still ours to choose.
    #[inline]
    pub fn transmit(
        &mut self,
        timer: &mut Timer,
        engine: &mut Engine<Mbuf>,
        pool: &mut BulkPool,
    ) -> bool {
        if self.progress.is_some() {
            self.look_at_nic(timer, engine);
        }
        if !self.unsent.is_empty() && !self.retry(timer.now, engine) {
            return false;
        }
        let mut moved = false;
        for _ in 0..BURSTS_OUT_PER_ROUND {
            let now = timer.now;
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
            // A system call takes long enough to count in the delay of what follows.
            if self.device.stamps().is_some() {
                timer.read();
            }
            if count < BURST {
                break;
            }
        }
        moved
    }

    /// Tells the port what has left the TX ring, and management if nothing does.
    fn look_at_nic(&mut self, timer: &mut Timer, engine: &mut Engine<Mbuf>) {
        let Some(progress) = &mut self.progress else { return };
        // Without a link the ring stands still, and must not hold up the port, which drops what it would send.
        let is_up = self.signals.link_up.load(Ordering::Relaxed);
        let held = progress.in_ring();
        let in_ring = if is_up && held > 0 { self.device.unfinished(held) } else { 0 };
        let now = if held > 0 { timer.read() } else { timer.now };
        progress.look(now, in_ring, is_up.then_some(self.unsent.len()), &self.signals);
        if let Some(port) = engine.port_mut(self.id) {
            port.tx_ring_holds(now, in_ring + self.unsent.len());
        }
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
        if self.signals.link_up.load(Ordering::Relaxed) {
            let offered = self.unsent.len();
            let refused = self.device.send(&mut self.unsent);
            if let Some(progress) = &mut self.progress {
                progress.count_taken(offered - self.unsent.len());
            }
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
