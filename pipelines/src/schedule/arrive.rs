//! An item's way in: the regulator's stamp, the verdict on it, and the calendar or the line.

use super::best_effort::Waiting;
use super::chunks::{Entry, Standing};
use super::level::Frames;
use super::queue::{Mode, Queue, Rule};
use super::regulator::FrameCredit;
use super::{Framing, Scheduler};
use crate::Time;
use crate::counters::DropReason;
use crate::plan::QueueId;
use crate::wire::deadline;

#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub queue: QueueId,
    /// As contracts count it.
    pub size: u32,
    /// The earliest time at which it can have reached the switch. Contracts are judged and delay counts from here.
    pub arrived: Time,
    /// How far ahead of its deadline it left the switch before. Values below 1,024 stand for times behind it.
    pub ahead: u32,
}

/// An item that is refused comes back.
type Taken<T> = Result<(), (T, DropReason)>;

/// What the regulator says of an item. It is charged only if the item is taken.
#[derive(Clone, Copy)]
pub(super) struct Stamp {
    pub release: Time,
    /// The longest that the regulator holds a conforming item.
    pub hold: Time,
}

impl<T> Scheduler<T> {
    /// Queues an item at the time of the last [`advance`](Self::advance), or gives it back.
    #[inline(always)]
    pub fn enqueue(&mut self, item: T, arrival: Arrival) -> Result<(), (T, DropReason)> {
        let Arrival { queue: id, size, arrived, ahead } = arrival;
        match self.queues.get(id.index()) {
            Some(queue) if ahead == 0 && self.is_routine(queue, size, arrived) => {
                self.enqueue_routine(item, Arrival { ahead: 0, ..arrival })
            }
            _ => self.enqueue_other(item, id, size, arrived, ahead),
        }
    }

    /// Whether the item is on time and surely has room.
    #[inline(always)]
    fn is_routine(&self, queue: &Queue, size: u32, earliest: Time) -> bool {
        queue.is_usual(size) && earliest >= self.overdue_before && self.queued < self.routine_below
    }

    /// Like the other calls off the routine path, it takes the arrival in parts, which can then stay in registers.
    #[inline(never)]
    fn enqueue_other(
        &mut self,
        item: T,
        id: QueueId,
        size: u32,
        arrived: Time,
        ahead: u32,
    ) -> Taken<T> {
        let arrival = Arrival { queue: id, size, arrived, ahead };
        let Some(queue) = self.queues.get(id.index()) else {
            return Err((item, DropReason::Disconnected));
        };
        match queue.rule {
            _ if self.is_routine(queue, size, deadline::on_time(arrived, ahead)) => {
                self.enqueue_routine(item, arrival)
            }
            Rule::BestEffort(_) => self.enqueue_best_effort(item, arrival, queue.is_usual(size)),
            Rule::General => self.enqueue_general(item, id, size, arrived, ahead),
            _ => self.enqueue_unusual(item, id, size, arrived, ahead),
        }
    }

    #[inline(always)]
    fn enqueue_routine(&mut self, item: T, arrival: Arrival) -> Taken<T> {
        let Arrival { queue: id, size, arrived, ahead } = arrival;
        let queue = &mut self.queues[id.index()];
        let (level, earliest) = (usize::from(queue.level), deadline::on_time(arrived, ahead));
        // None if the verdict needs the queue's details.
        let verdict = |Stamp { release, hold }| match queue.mode {
            _ if release <= arrived + hold => Some(Standing::Conforming),
            Mode::WithStamps => None,
            _ if release <= self.now + hold => Some(Standing::Conforming),
            Mode::Plain if ahead == 0 => Some(Standing::Held),
            _ => None,
        };
        let stamped = match &mut queue.rule {
            Rule::Bucket(state) => {
                let mut bucket = *state;
                let release = bucket.stamp(earliest, size);
                verdict(Stamp { release, hold: 0 }).map(|standing| {
                    *state = bucket;
                    (release, standing)
                })
            }
            Rule::Frames(state) => {
                let (mut credit, frames) = (*state, &mut self.levels[level].frames);
                let has_slack = self.slack_bytes >= u64::from(size + self.extra_bytes);
                let carries = self.framing == Framing::Hrr;
                let stamp = stamp_quantum(&mut credit, frames, earliest, size, has_slack, carries);
                verdict(stamp).map(|standing| {
                    *state = credit;
                    (stamp.release, standing)
                })
            }
            Rule::TwoBuckets(state) => {
                let other = &mut self.second_buckets[id.index()].0;
                let (mut first, mut second) = (*state, *other);
                let release = first.stamp_with(&mut second, earliest, size);
                verdict(Stamp { release, hold: 0 }).map(|standing| {
                    (*state, *other) = (first, second);
                    (release, standing)
                })
            }
            Rule::ShapedFrames(state) => {
                let other = &mut self.second_buckets[id.index()].0;
                let (mut credit, mut bucket) = (*state, *other);
                let times = [earliest, bucket.stamp(earliest, size)];
                let (frames, carries) =
                    (&mut self.levels[level].frames, self.framing == Framing::Hrr);
                let stamp = stamp_frame(&mut credit, frames, times, size, carries);
                verdict(stamp).map(|standing| {
                    (*state, *other) = (credit, bucket);
                    (stamp.release, standing)
                })
            }
            Rule::BestEffort(_) => return self.enqueue_best_effort(item, arrival, true),
            Rule::General => return self.enqueue_general(item, id, size, arrived, ahead),
        };
        let Some((release, standing)) = stamped else {
            return self.enqueue_unusual(item, id, size, arrived, ahead);
        };
        queue.depth += 1;
        self.queued += 1;
        self.place(level, Entry { item, release, arrived, queue: id, size: size as u16, standing });
        Ok(())
    }

    #[inline(always)]
    fn enqueue_best_effort(
        &mut self,
        item: T,
        Arrival { queue: id, size, arrived, .. }: Arrival,
        is_usual: bool,
    ) -> Taken<T> {
        if !(is_usual && self.has_best_effort_room(id))
            && let Err(reason) = self.admit_best_effort(id, size)
        {
            return Err((item, reason));
        }
        let queue = &mut self.queues[id.index()];
        if let Rule::BestEffort(backlog) = &mut queue.rule {
            self.best_effort.push(backlog, Waiting { item, arrived, queue: id, size }, self.now);
            queue.depth += 1;
            self.queued += 1;
            if queue.depth == 2 {
                self.best_effort.floors.begin_backlog(id, self.now);
            }
            self.activate(id);
        }
        Ok(())
    }

    /// For an item that is on time, of a connection that is not behind.
    #[inline(always)]
    pub(super) fn place(&mut self, index: usize, entry: Entry<T>) {
        if entry.release <= self.now {
            self.release(index, entry);
        } else {
            self.levels[index].calendar.insert(&mut self.chunks, entry);
        }
    }

    #[inline(always)]
    pub(super) fn release(&mut self, index: usize, entry: Entry<T>) {
        let line_bytes = u64::from(entry.size) + u64::from(self.extra_bytes);
        self.released_bytes += line_bytes;
        self.slack_bytes = self.slack_bytes.saturating_sub(line_bytes);
        let released = &mut self.levels[index].released;
        if released.is_empty() {
            self.busy_levels |= 1 << index;
            self.ready_since = self.ready_since.min(entry.release.max(entry.arrived));
        }
        self.chunks.push(released, entry);
    }

    /// A fast rule's item whose verdict needs the queue's details. It is stamped again, on a copy of the rule.
    #[inline(never)]
    pub(super) fn enqueue_unusual(
        &mut self,
        item: T,
        id: QueueId,
        size: u32,
        arrived: Time,
        ahead: u32,
    ) -> Taken<T> {
        let (index, earliest) = (id.index(), deadline::on_time(arrived, ahead));
        let mut rule = self.queues[index].rule;
        let has_second = matches!(rule, Rule::TwoBuckets(_) | Rule::ShapedFrames(_));
        let mut second = has_second.then(|| self.second_buckets[index].0);
        let frames = &mut self.levels[usize::from(self.queues[index].level)].frames;
        let has_slack = self.slack_bytes >= u64::from(size + self.extra_bytes);
        let carries = self.framing == Framing::Hrr;
        let stamp = match (&mut rule, &mut second) {
            (Rule::Bucket(bucket), _) => Stamp { release: bucket.stamp(earliest, size), hold: 0 },
            (Rule::TwoBuckets(first), Some(second)) => {
                Stamp { release: first.stamp_with(second, earliest, size), hold: 0 }
            }
            (Rule::Frames(credit), _) => {
                stamp_quantum(credit, frames, earliest, size, has_slack, carries)
            }
            (Rule::ShapedFrames(credit), Some(bucket)) => {
                stamp_frame(credit, frames, [earliest, bucket.stamp(earliest, size)], size, carries)
            }
            _ => return Err((item, DropReason::Disconnected)),
        };
        let entry = self.admit(item, Arrival { queue: id, size, arrived, ahead }, stamp.release)?;
        self.queues[index].rule = rule;
        if let Some(bucket) = second {
            self.second_buckets[index].0 = bucket;
        }
        self.place_in_turn(entry, earliest);
        Ok(())
    }

    #[inline(never)]
    pub(super) fn enqueue_general(
        &mut self,
        item: T,
        id: QueueId,
        size: u32,
        arrived: Time,
        ahead: u32,
    ) -> Taken<T> {
        self.take_over(id);
        let earliest = deadline::on_time(arrived, ahead);
        let details = &mut self.details[id.index()];
        let Some(regulator) = details.regulator.as_deref() else {
            return Err((item, self.refuse(id, DropReason::Disconnected)));
        };
        let held_until =
            earliest + if regulator.jitter_control { deadline::ahead(ahead) } else { 0 };
        let is_former = details.transition.as_ref().is_some_and(|it| it.is_newer_than(earliest));
        let transition = details.transition.as_mut().filter(|_| !is_former);
        let by_staged = match transition.and_then(|transition| transition.staged()) {
            Some((staged, largest)) if size <= largest => staged.allows_at(size),
            Some(_) => return Err((item, self.refuse(id, DropReason::TooLong))),
            None => 0,
        };
        let mut eligible = regulator.allows_at(size).max(by_staged).max(held_until);
        let mut credit = regulator.frames;
        let release = match &mut credit {
            Some(credit) => {
                let frames = &mut self.levels[usize::from(self.queues[id.index()].level)].frames;
                let times = [earliest, eligible.max(regulator.last_release)];
                stamp_frame(credit, frames, times, size, self.framing == Framing::Hrr).release
            }
            None => {
                eligible = eligible.max(regulator.last_release);
                eligible
            }
        };
        let entry = self.admit(item, Arrival { queue: id, size, arrived, ahead }, release)?;
        let details = &mut self.details[id.index()];
        if let Some(regulator) = &mut details.regulator {
            regulator.charge(eligible, size);
            (regulator.frames, regulator.last_release) = (credit, release);
        }
        if is_former {
            self.settlement.wait_for(release);
        } else if let Some((staged, _)) = details.transition.as_mut().and_then(|it| it.staged()) {
            staged.charge(eligible, size);
        }
        self.place_in_turn(entry, earliest);
        Ok(())
    }
}

/// An item that can start before any level's next frame takes nothing from others by going in the current one.
#[inline(always)]
fn stamp_quantum(
    credit: &mut FrameCredit,
    frames: &mut Frames,
    earliest: Time,
    size: u32,
    has_slack: bool,
    carries: bool,
) -> Stamp {
    let first = match (frames.start..frames.next_start).contains(&earliest) {
        true => frames.current + u64::from(!has_slack),
        false => frames.following(earliest),
    };
    Stamp { release: frames.start_of(credit.stamp(first, size, carries)), hold: credit.hold }
}

/// The item's frame begins after its arrival, and not before it is eligible.
#[inline]
fn stamp_frame(
    credit: &mut FrameCredit,
    frames: &mut Frames,
    [arrived, eligible]: [Time; 2],
    size: u32,
    carries: bool,
) -> Stamp {
    let first = frames.following(arrived.max(eligible.saturating_sub(1)));
    Stamp { release: frames.start_of(credit.stamp(first, size, carries)), hold: credit.hold }
}
