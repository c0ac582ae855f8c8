//! One connection at its access switch: finds its flows, estimates their load and paces each to the quota.

use super::flow_table::FlowTable;
use super::{AccessPlan, FlowCensus, Quota};
use crate::classify::Fields;
use crate::held::{Held, Line};
use crate::outbox::RoutedFrame;
use crate::packet::Packet;
use crate::plan::QueueId;
use crate::time::{ByteTime, FineTime, MILLISECOND, SECOND, Time};
use crate::wire::ip::LookInside;
use crate::wire::mark::Mark;

/// Stands for the one flow that all flows without an entry make together.
const OVERFLOW: u32 = u32::MAX;
/// A load is estimated over this part of the update interval.
const WINDOWS_PER_INTERVAL: u64 = 8;
/// A flow may have this much of its quota waiting, or a window's worth if that is less...
const LONGEST_WAIT: Time = 50 * MILLISECOND;
/// ...but always enough frames for TCP to recover from a loss without a timeout.
const LEAST_WAITING: u32 = 16;
/// A load this near the quota counts as reaching it, since a sender that the quota clocks offers no more.
const NEARLY: f32 = 0.98;

/// Frames with the bytes that they count, by queue and flow.
pub(super) type Waiting<P> = Held<(QueueId, u32), (RoutedFrame<P>, u32)>;

#[derive(Default)]
struct Flow {
    line: Line,
    waiting_bytes: u64,
    waiting_since: Time,
    next_send: FineTime,
    /// None for a flow that has sent nothing.
    window_start: Option<Time>,
    window_bytes: u64,
    /// Nanoseconds per byte offered in the last window.
    load_pace: Option<f32>,
    /// The last census that counted it.
    counted_in: u32,
}

impl Flow {
    /// A window runs from one arrival to another, so a steady flow's estimate is exact.
    #[inline]
    fn estimate_load(&mut self, now: Time, size: u32, window: Time) {
        let elapsed = now.saturating_sub(*self.window_start.get_or_insert(now));
        if elapsed >= window {
            self.load_pace = Some(elapsed as f32 / self.window_bytes as f32);
            (self.window_start, self.window_bytes) = (Some(now), 0);
        }
        self.window_bytes += u64::from(size);
    }
}

/// A quota in the forms that the packet path needs.
struct Pacing {
    byte_time: ByteTime,
    pace: f32,
    most_waiting_bytes: u64,
    bottleneck: u32,
    window: Time,
    plan: AccessPlan,
}

impl Pacing {
    fn new(plan: AccessPlan) -> Self {
        let window = (plan.interval / WINDOWS_PER_INTERVAL).max(1);
        let pace = (8 * SECOND) as f32 / plan.quota.rate.max(1) as f32;
        Self {
            byte_time: ByteTime::at(plan.quota.rate),
            pace,
            most_waiting_bytes: (window.min(LONGEST_WAIT) as f32 / pace) as u64,
            bottleneck: plan.quota.bottleneck.short(),
            window,
            plan,
        }
    }

    /// Charges the flow for a frame that leaves now, and gives the frame's mark.
    #[inline]
    fn send(&self, now: Time, flow: &mut Flow, size: u32, has_waited: bool) -> u64 {
        let start = flow.next_send.max(FineTime::from_ns(now.saturating_sub(self.plan.catch_up)));
        flow.next_send = start + self.byte_time.of(size.into());
        let is_overloaded = flow.load_pace.is_some_and(|pace| pace * NEARLY <= self.pace)
            || has_waited && now.saturating_sub(flow.waiting_since) >= self.window;
        Mark {
            class: self.plan.class,
            bottleneck: is_overloaded.then_some(self.bottleneck),
            pace: if is_overloaded { self.pace } else { flow.load_pace.unwrap_or(0.0) },
        }
        .to_bits()
    }
}

pub(super) enum Admitted<P> {
    Now(RoutedFrame<P>),
    Later,
    Never(P),
}

pub(super) struct Access {
    pacing: Pacing,
    table: FlowTable<Flow>,
    overflow: Flow,
    waiting: u32,
    census: FlowCensus,
    census_number: u32,
    census_start: Time,
    flows_so_far: u32,
}

impl Access {
    pub fn new(now: Time, plan: AccessPlan) -> Self {
        Self {
            pacing: Pacing::new(plan),
            table: FlowTable::new(plan.flows as usize),
            overflow: Flow::default(),
            waiting: 0,
            census: FlowCensus::default(),
            census_number: 1,
            census_start: now,
            flows_so_far: 0,
        }
    }

    pub fn set_quota(&mut self, quota: Quota) {
        self.pacing = Pacing::new(AccessPlan { quota, ..self.pacing.plan });
    }

    pub fn change(&mut self, plan: AccessPlan) {
        self.pacing = Pacing::new(plan);
        self.table.set_limit(plan.flows as usize);
    }

    /// `room` is for how many more frames the port has.
    #[inline]
    pub fn admit<P: Packet>(
        &mut self,
        now: Time,
        mut frame: RoutedFrame<P>,
        size: u32,
        room: u32,
        waiting: &mut Waiting<P>,
    ) -> Admitted<P> {
        let look = LookInside { pppoe: true, mpls: false };
        let key = Fields::read(frame.packet.bytes(), look).unwrap_or_default().0.five_tuple();
        let silent_since = now.saturating_sub(self.pacing.plan.interval + self.pacing.window);
        let is_idle = |flow: &Flow| {
            flow.line.length() == 0
                && flow.next_send.ns() <= now
                && flow.window_start < Some(silent_since)
        };
        let index = self.table.find_or_add(&key, is_idle).unwrap_or(OVERFLOW);
        self.census.overflowed += u64::from(index == OVERFLOW);
        let flow = self.table.get_mut(index).unwrap_or(&mut self.overflow);
        self.flows_so_far += u32::from(flow.counted_in != self.census_number);
        flow.counted_in = self.census_number;
        // Frames that waited out a stall of ours must not look like a burst.
        let arrived = frame.arrived.min(now);
        flow.estimate_load(arrived, size, self.pacing.window);

        let length = flow.line.length();
        if length == 0 && flow.next_send.ns() <= now {
            frame.mark = self.pacing.send(arrived, flow, size, false);
            return Admitted::Now(frame);
        }
        // A connection gets no more than is still free, nor a flow more than is still free of that.
        if length + self.waiting >= room
            || length >= LEAST_WAITING && flow.waiting_bytes >= self.pacing.most_waiting_bytes
        {
            return Admitted::Never(frame.packet);
        }
        if length == 0 {
            flow.waiting_since = now;
            waiting.wake_at(flow.next_send.ns(), (frame.queue, index));
        }
        self.waiting += 1;
        flow.waiting_bytes += u64::from(size);
        waiting.push(&mut flow.line, (frame, size));
        Admitted::Later
    }

    /// The first frame of the flow whose wake-up has come. None if that was for a connection since closed.
    #[inline]
    pub fn release<P>(
        &mut self,
        now: Time,
        wake: Time,
        index: u32,
        waiting: &mut Waiting<P>,
    ) -> Option<(RoutedFrame<P>, u32)> {
        let flow = self.table.get_mut(index).unwrap_or(&mut self.overflow);
        if flow.next_send.ns() != wake {
            return None;
        }
        let (mut frame, size) = waiting.pop(&mut flow.line)?;
        self.waiting -= 1;
        flow.waiting_bytes -= u64::from(size);
        frame.mark = self.pacing.send(now, flow, size, true);
        if flow.line.length() > 0 {
            waiting.wake_at(flow.next_send.ns(), (frame.queue, index));
        }
        Some((frame, size))
    }

    pub fn census(&mut self, now: Time) -> FlowCensus {
        if now >= self.census_start + self.pacing.plan.interval {
            self.census.flows = std::mem::take(&mut self.flows_so_far);
            (self.census_number, self.census_start) = (self.census_number.wrapping_add(1), now);
        }
        self.census
    }

    /// Frees what waits, and says how many frames that was.
    pub fn close<P>(self, waiting: &mut Waiting<P>) -> u64 {
        if self.waiting == 0 {
            return 0;
        }
        let flows = self.table.into_values().chain([self.overflow]);
        flows
            .map(|mut flow| std::iter::from_fn(|| waiting.pop(&mut flow.line)).count() as u64)
            .sum()
    }
}
