//! The frames that a NIC has been given and has not yet sent.
//!
//! A TX ring is a FIFO outside the scheduler. Pacing keeps it short only while the NIC keeps up, so a port that can see
//! the ring also holds it to a window, as Linux's byte queue limits do. An item's delay ends when it leaves the ring.

use super::Scheduler;
use super::measure::Timing;
use crate::plan::QueueId;
use crate::time::Time;
use std::collections::VecDeque;

/// A TX ring whose driver says how many frames it [still holds](crate::port::Port::tx_ring_holds).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TxRingPlan {
    /// The most frames that the driver can be asked about.
    pub frames: usize,
    pub items_per_frame: usize,
    /// In bytes, as the port's rate counts them.
    pub longest_frame: u64,
}

struct Frame {
    items: usize,
    handed: Time,
    /// When it leaves if the NIC keeps up.
    end: Time,
    line_time: Time,
    /// The line time of all that the ring held once this frame had joined.
    backlog: Time,
}

pub(super) struct TxRing {
    plan: TxRingPlan,
    frames: VecDeque<Frame>,
    /// The frames' items in order. One whose queue has been given out again is `None`.
    timings: VecDeque<Option<Timing>>,
    items_of_next_frame: usize,
    /// The line time of all the frames.
    backlog: Time,
    /// The line time that may wait behind the oldest frame, if that is less than the allowance.
    window: Time,
    last_look: Time,
}

impl TxRing {
    pub fn new(plan: TxRingPlan) -> Self {
        Self {
            plan,
            frames: VecDeque::with_capacity(plan.frames),
            timings: VecDeque::with_capacity(plan.frames * plan.items_per_frame),
            items_of_next_frame: 0,
            backlog: 0,
            window: Time::MAX,
            last_look: 0,
        }
    }

    pub fn disown(&mut self, queue: QueueId) {
        self.timings.iter_mut().for_each(|slot| _ = slot.take_if(|timing| timing.queue == queue));
    }

    /// Fits the window to a frame that has left after `wait`. A device that takes all it has at once is only slow to
    /// start, and a smaller window would cost it rate without shortening any wait.
    fn adapt(&mut self, frame: &Frame, wait: Time, has_run_dry: bool, allowance: Time) {
        if has_run_dry || wait <= allowance / 2 {
            self.window = self.window.saturating_add(frame.line_time);
        } else if wait > allowance + frame.line_time {
            let fits = u128::from(allowance) * u128::from(frame.backlog) / u128::from(wait);
            self.window = self.window.min(fits as Time);
        }
    }
}

impl<T> Scheduler<T> {
    #[inline]
    pub(crate) fn watches_tx_ring(&self) -> bool {
        self.tx_ring.is_some()
    }

    /// How many more frames the device may be given now.
    #[inline]
    pub(crate) fn tx_ring_room(&self) -> usize {
        let Some(ring) = &self.tx_ring else { return usize::MAX };
        let (oldest, free) = (ring.frames.front(), ring.plan.frames - ring.frames.len());
        let waiting = ring.backlog - oldest.map_or(0, |frame| frame.line_time);
        let Some(spare) = ring.window.min(self.host.allowance).checked_sub(waiting) else {
            return 0;
        };
        let longest = self.byte_time.of(ring.plan.longest_frame).ns().max(1);
        free.min(1 + (spare / longest) as usize)
    }

    /// The item's delay is counted when it leaves the ring.
    #[inline]
    pub(crate) fn hand_over_item(&mut self, timing: Timing) {
        if let Some(ring) = &mut self.tx_ring {
            ring.timings.push_back(Some(timing));
            ring.items_of_next_frame += 1;
        }
    }

    /// Follows the frame's items. It counts `bytes`, and is to have left at `end`.
    #[inline]
    pub(crate) fn hand_over_frame(&mut self, now: Time, bytes: u64, end: Time) {
        let Some(ring) = &mut self.tx_ring else { return };
        let line_time = self.byte_time.of(bytes + u64::from(self.extra_bytes)).ns();
        let items = std::mem::take(&mut ring.items_of_next_frame);
        ring.backlog += line_time;
        let (end, backlog) = (end.max(now), ring.backlog);
        ring.frames.push_back(Frame { items, handed: now, end, line_time, backlog });
    }

    pub(crate) fn tx_ring_holds(&mut self, now: Time, frames: usize) {
        let Some(mut ring) = self.tx_ring.take() else { return };
        while ring.frames.len() > frames
            && let Some(frame) = ring.frames.pop_front()
        {
            // A frame that was seen in the ring after its time may have stayed until now. Of any other, nothing says
            // that it was held up, however long ago the last look was.
            let left = if ring.last_look > frame.end { now } else { frame.end };
            for timing in ring.timings.drain(..frame.items).flatten() {
                self.measure(timing, left);
            }
            ring.backlog -= frame.line_time;
            let wait = left.min(now).saturating_sub(frame.handed);
            ring.adapt(&frame, wait, frames == 0, self.host.allowance);
        }
        ring.last_look = now;
        self.tx_ring = Some(ring);
    }
}
