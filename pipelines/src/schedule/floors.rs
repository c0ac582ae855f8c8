//! Minimum rates of best-effort queues. A queue that has fallen behind its floor is served out of turn.

use crate::plan::QueueId;
use crate::time::{ByteTime, FineTime, Time};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

#[derive(Clone, Copy, Default)]
struct Floor {
    /// None for a queue without a floor.
    byte_time: Option<ByteTime>,
    /// When the floor next owes the queue an item.
    due: FineTime,
    is_listed: bool,
}

#[derive(Default)]
pub(super) struct Floors {
    /// By queue, up to the last that has had a floor.
    floors: Vec<Floor>,
    /// Each queue at most once. A time may be too early, never too late.
    listed: BinaryHeap<Reverse<(Time, QueueId)>>,
}

impl Floors {
    pub fn reserve(&mut self, queues: usize) {
        crate::reserve_total(&mut self.floors, queues);
        let _ = self.listed.try_reserve(queues.saturating_sub(self.listed.len()));
    }

    /// A rate of zero is no floor.
    pub fn set(&mut self, id: QueueId, rate: u64) {
        if rate > 0 && self.floors.len() <= id.index() {
            self.floors.resize(id.index() + 1, Floor::default());
            self.reserve(self.floors.len());
        }
        if let Some(floor) = self.floors.get_mut(id.index()) {
            (floor.byte_time, floor.due) =
                ((rate > 0).then(|| ByteTime::at(rate)), FineTime::default());
        }
    }

    /// The queue now holds two items. It is owed nothing for the time in which it held fewer.
    #[inline]
    pub fn begin_backlog(&mut self, id: QueueId, now: Time) {
        if let Some(floor @ Floor { byte_time: Some(_), .. }) = self.floors.get_mut(id.index()) {
            floor.due = floor.due.max(FineTime::from_ns(now));
            if !std::mem::replace(&mut floor.is_listed, true) {
                self.listed.push(Reverse((floor.due.ns(), id)));
            }
        }
    }

    #[inline]
    pub fn may_be_due(&self, now: Time) -> bool {
        self.listed.peek().is_some_and(|next| next.0.0 <= now)
    }

    /// Has `take` give an item, and its size, from the queue that is furthest behind its floor.
    /// A queue that gives none is passed over until its next backlog.
    pub fn serve<T>(
        &mut self,
        now: Time,
        mut take: impl FnMut(QueueId) -> Option<(T, u32)>,
    ) -> Option<T> {
        while self.may_be_due(now) {
            let Reverse((_, id)) = self.listed.pop()?;
            let floor = &mut self.floors[id.index()];
            if floor.due.ns() > now {
                self.listed.push(Reverse((floor.due.ns(), id)));
            } else if let Some(byte_time) = floor.byte_time
                && let Some((item, size)) = take(id)
            {
                floor.due += byte_time.of(size.into());
                self.listed.push(Reverse((floor.due.ns(), id)));
                return Some(item);
            } else {
                floor.is_listed = false;
            }
        }
        None
    }
}
