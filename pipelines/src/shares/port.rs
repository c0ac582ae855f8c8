//! The class-shares part of an Ethernet port.

use super::access::{Access, Admitted, Waiting};
use super::{ClassCounters, LinkPlan, SharesAction, SharesReport};
use crate::counters::{DropReason, Ledger};
use crate::feedback::PartialReport;
use crate::outbox::RoutedFrame;
use crate::packet::Packet;
use crate::plan::QueueId;
use crate::time::{ByteTime, FineTime, MILLISECOND, Time};
use crate::wire::control::{Advert, ClassId};
use crate::wire::mark::Mark;
use std::collections::VecDeque;

/// Control packets that may wait for the management thread, or for the line.
const MOST_ADVERTS: usize = 4096;

/// How far a class may run ahead of its guarantee, and still be within it.
const GUARANTEE_TOLERANCE: Time = 10 * MILLISECOND;

#[derive(Default)]
struct Lane {
    access: Option<Box<Access>>,
    /// The size of the last marked frame, by which the queue's depth becomes bytes.
    marked_size: u32,
}

/// Counts the marked frames that arrive for a link, by class.
struct Meter {
    link: u32,
    classes: Vec<ClassId>,
    counters: Vec<ClassCounters>,
    since: Time,
    /// For each class that has a guarantee, its token bucket as a virtual schedule.
    guarantees: Vec<Option<(ByteTime, FineTime)>>,
}

impl Meter {
    fn new(now: Time, plan: LinkPlan) -> Self {
        let counters = vec![ClassCounters::default(); plan.classes.len().max(1)];
        Self {
            link: plan.link.short(),
            classes: plan.classes,
            counters,
            since: now,
            guarantees: Vec::new(),
        }
    }

    /// Says whether the frame is of a flow below its quota, and within its class's guarantee.
    #[inline]
    fn count(&mut self, now: Time, mark: Mark, size: u32) -> bool {
        let index = self.classes.iter().position(|&class| class == mark.class).unwrap_or(0);
        let class = &mut self.counters[index];
        let (bytes, elapsed) = (f64::from(size), now.saturating_sub(self.since) as f64);
        let time = bytes * f64::from(mark.pace);
        class.bytes.add(bytes, elapsed);
        class.flow_time.add(time, elapsed);
        if mark.bottleneck == Some(self.link) {
            class.overloaded_bytes.add(bytes, elapsed);
            class.overloaded_time.add(time, elapsed);
        }
        if mark.pace > 0.0 && class.least_pace.is_none_or(|least| mark.pace < least) {
            class.least_pace = Some(mark.pace);
        }
        match self.guarantees.get_mut(index).filter(|_| mark.bottleneck.is_none()) {
            Some(Some((byte_time, full_at))) if full_at.ns() <= now + GUARANTEE_TOLERANCE => {
                *full_at = FineTime::from_ns(now).max(*full_at) + byte_time.of(size.into());
                true
            }
            _ => false,
        }
    }
}

pub struct SharesPort<P> {
    meter: Option<Meter>,
    /// Indexed by queue.
    lanes: Vec<Lane>,
    waiting: Waiting<P>,
    hold: u32,
    heard: Vec<Advert>,
    to_send: VecDeque<(Time, Vec<u8>)>,
    was_within_guarantee: bool,
}

impl<P> Default for SharesPort<P> {
    fn default() -> Self {
        Self {
            meter: None,
            lanes: Vec::new(),
            waiting: Waiting::default(),
            hold: 0,
            heard: Vec::new(),
            to_send: VecDeque::new(),
            was_within_guarantee: false,
        }
    }
}

impl<P: Packet> SharesPort<P> {
    /// Takes a control packet from a trunk. Only a link that gives out shares has a use for those of others.
    pub fn hear(&mut self, advert: Advert) -> Result<(), DropReason> {
        match self.meter {
            Some(_) if self.heard.len() >= MOST_ADVERTS => return Err(DropReason::QueueFull),
            Some(_) => self.heard.push(advert),
            None => {}
        }
        Ok(())
    }

    /// Takes a frame that counts `size` on the line. It gives back the frame to queue now, none if the frame waits
    /// for its flow's quota, or the packet as an error if its flow has too much waiting.
    #[inline]
    pub fn admit(
        &mut self,
        now: Time,
        frame: RoutedFrame<P>,
        size: u32,
    ) -> Result<Option<RoutedFrame<P>>, P> {
        let room = self.hold.saturating_sub(self.waiting.count() as u32);
        let frame =
            match self.lanes.get_mut(frame.queue.index()).and_then(|lane| lane.access.as_mut()) {
                Some(access) => match access.admit(now, frame, size, room, &mut self.waiting) {
                    Admitted::Now(frame) => frame,
                    Admitted::Later => return Ok(None),
                    Admitted::Never(packet) => return Err(packet),
                },
                None => frame,
            };
        self.count(now, &frame, size);
        Ok(Some(frame))
    }

    /// The next frame whose wait is over.
    #[inline]
    pub fn release(&mut self, now: Time) -> Option<RoutedFrame<P>> {
        loop {
            let (wake, (queue, flow)) = self.waiting.take_due(now)?;
            let access = self.lanes.get_mut(queue.index()).and_then(|lane| lane.access.as_mut());
            if let Some((frame, size)) =
                access.and_then(|access| access.release(now, wake, flow, &mut self.waiting))
            {
                self.count(now, &frame, size);
                return Some(frame);
            }
        }
    }

    #[inline]
    fn count(&mut self, now: Time, frame: &RoutedFrame<P>, size: u32) {
        self.was_within_guarantee = false;
        if let (Some(meter), Some(mark)) = (&mut self.meter, Mark::read(frame.mark)) {
            self.was_within_guarantee = meter.count(now, mark, size);
            if let Some(lane) = self.lanes.get_mut(frame.queue.index()) {
                lane.marked_size = size;
            }
        }
    }

    /// Whether the frame that was last given back for queueing is of a flow below its quota, and within its class's
    /// guarantee.
    #[inline]
    pub(crate) fn was_within_guarantee(&self) -> bool {
        self.was_within_guarantee
    }

    /// The next control packet for the line, with its trunk header.
    #[inline]
    pub fn take_control_packet(&mut self) -> Option<Vec<u8>> {
        self.to_send.pop_front().map(|waiting| waiting.1)
    }

    #[inline]
    pub fn next_wake(&self) -> Option<Time> {
        self.to_send
            .front()
            .map(|waiting| waiting.0)
            .into_iter()
            .chain(self.waiting.next_wake())
            .min()
    }

    pub fn held_frames(&self) -> u64 {
        self.waiting.count() as u64
    }

    /// Tells of a queue that frames may use.
    pub fn add_queue(&mut self, queue: QueueId) {
        if self.lanes.len() <= queue.index() {
            self.lanes.resize_with(queue.index() + 1, Lane::default);
        }
    }

    /// None unless the port is a link that gives out shares. `queued` gives the frames in one of the scheduler's queues.
    pub fn report(&mut self, now: Time, queued: impl Fn(QueueId) -> u64) -> Option<SharesReport> {
        let mut report = PartialReport::default();
        while !self.report_step(now, &mut report, &queued) {}
        report.begun.map(|_| report.shares)
    }

    pub(crate) fn report_step(
        &mut self,
        now: Time,
        partial: &mut PartialReport,
        queued: impl Fn(QueueId) -> u64,
    ) -> bool {
        let Some(meter) = &mut self.meter else { return true };
        let (queues, is_last) = partial.next_queues(self.lanes.len());
        let report = &mut partial.shares;
        if partial.begun.is_none() {
            partial.begun = Some((now, false));
            report.since = std::mem::replace(&mut meter.since, now);
            report.classes.extend(meter.counters.iter_mut().map(std::mem::take));
            report.adverts = std::mem::take(&mut self.heard);
        }
        for (queue, lane) in (queues.start as u32..).map(QueueId).zip(&mut self.lanes[queues]) {
            if lane.marked_size > 0 {
                match queued(queue) {
                    0 => lane.marked_size = 0,
                    frames => report.backlog += frames * u64::from(lane.marked_size),
                }
            }
            report.access.extend(lane.access.as_mut().map(|access| (queue, access.census(now))));
        }
        is_last
    }

    pub(crate) fn reserve(&mut self, queues: usize) {
        crate::reserve_total(&mut self.lanes, queues);
    }

    pub fn apply(&mut self, now: Time, action: SharesAction, ledger: &mut Ledger) {
        match action {
            SharesAction::Measure(plan) => {
                self.hold = plan.hold;
                self.waiting.reserve(plan.hold as usize, plan.hold as usize);
                self.meter = Some(Meter::new(now, plan));
            }
            SharesAction::Assure(rates) => {
                let bucket =
                    |&rate: &u64| (rate > 0).then(|| (ByteTime::at(rate), FineTime::default()));
                if let Some(meter) = &mut self.meter {
                    meter.guarantees = rates.iter().map(bucket).collect();
                }
            }
            SharesAction::OpenAccess(queue, plan) => {
                self.close(queue, ledger);
                self.add_queue(queue);
                self.lanes[queue.index()].access = Some(Box::new(Access::new(now, plan)));
            }
            SharesAction::ChangeAccess(queue, plan) => {
                if let Some(Lane { access: Some(access), .. }) = self.lanes.get_mut(queue.index()) {
                    access.change(plan);
                }
            }
            SharesAction::CloseAccess(queue) => self.close(queue, ledger),
            SharesAction::SetQuota(queue, quota) => {
                if let Some(Lane { access: Some(access), .. }) = self.lanes.get_mut(queue.index()) {
                    access.set_quota(quota);
                }
            }
            SharesAction::Send(advert) => {
                // A line that is down sends the newest when it comes back.
                if self.to_send.len() >= MOST_ADVERTS {
                    self.to_send.pop_front();
                }
                self.to_send.push_back((now, advert.to_frame()));
            }
        }
    }

    fn close(&mut self, queue: QueueId, ledger: &mut Ledger) {
        let Some(access) = self.lanes.get_mut(queue.index()).and_then(|lane| lane.access.take())
        else {
            return;
        };
        ledger.count_drops(DropReason::Disconnected, access.close(&mut self.waiting));
    }
}
