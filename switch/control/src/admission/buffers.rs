//! A port's room for frames or cells: best effort's part, and what guaranteed queues need together.
//!
//! Conforming traffic needs the port's joint worst case. Beside that lies a room that floods share for shaping, and
//! one for the backlog that a stall leaves in the input devices.

use super::line::Line;
use super::refusal::Shortfall;
use crate::envelope::BYTE;
use ratewire_config::{Duration, Rate, Size, limits};
use ratewire_pipelines::schedule::Room;
use std::ops::{Add, Sub};

/// What a queue with no stated size should ride out.
const USUAL_BACKLOG: Duration = Duration::millis(100);
const BEST_EFFORT_FRAMES: [u64; 2] = [512, 8_192];
const BEST_EFFORT_CELLS: [u64; 2] = [4_096, 65_536];
/// Each plan has a queue of its own, and adds two items to best effort's part, up to this many in all. Beyond that, the
/// part is one item for every two plans, since not all are busy at once.
const MOST_WITH_PLANS: u64 = 32_768;
/// Beyond its contract's need, a guaranteed queue may hold up to this much for shaping.
const MOST_SPARE: u64 = 256;
/// Cells come in packed frames.
const SPARE_CELLS: u64 = 64;
/// TCP needs a few frames in the queue, however slow its contract.
const SPARE_FRAMES: u64 = 4;
/// What each guaranteed queue adds to the room for shaping.
const SHAPING_PER_QUEUE: u64 = 2;
/// A running switch keeps as much again as it reserved at its start, within these limits.
const HEADROOM: [u64; 2] = [4_096, 65_536];
/// There is room for what the contracts allow in a stall this long, if the devices can hold that much.
const LONGEST_STALL: Duration = Duration::secs(1);

/// What some guaranteed queues need, counted in two ways. Each way's sum is enough for them all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Reservation {
    /// Items, if every queue had its worst case at once.
    pub apart: u64,
    /// Bytes, given that the line drains all queues together.
    pub jointly: u64,
    pub queues: u64,
}

impl Add for Reservation {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            apart: self.apart + other.apart,
            jointly: self.jointly + other.jointly,
            queues: self.queues + other.queues,
        }
    }
}

impl Sub for Reservation {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self {
            apart: self.apart - other.apart,
            jointly: self.jointly - other.jointly,
            queues: self.queues - other.queues,
        }
    }
}

/// What a port's best-effort connections ask of its buffer at the start.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct BestEffortNeeds {
    /// The largest `buffer` among them.
    pub deepest: u32,
    /// Those that have a group, an assured rate or a ceiling.
    pub plans: u64,
}

#[derive(Clone, Debug)]
pub(super) struct Buffers {
    pub line: Line,
    is_stated: bool,
    pub best_effort: u32,
    /// The most that guaranteed queues may reserve.
    capacity: u64,
    pub reserved: Reservation,
    /// Present once the pool has been sized, on a port that states no `buffer`.
    fixed: Option<Room>,
}

fn items_in(time: Duration, rate: Rate, item: u64) -> u64 {
    (u128::from(rate.0) * u128::from(time.0) / BYTE / u128::from(item)) as u64
}

/// The least and the most that best effort gets by default.
fn usual_range(line: &Line) -> [u64; 2] {
    if line.has_cells { BEST_EFFORT_CELLS } else { BEST_EFFORT_FRAMES }
}

impl Buffers {
    pub fn new(
        line: Line,
        stated: Option<u32>,
        needs: BestEffortNeeds,
        has_guarantees: bool,
    ) -> Self {
        let (best_effort, capacity) = match stated {
            Some(items) if has_guarantees => (items.div_ceil(2), items / 2),
            Some(items) => (items, 0),
            None => {
                let [least, most] = usual_range(&line);
                let of_line = items_in(USUAL_BACKLOG, line.rate, line.largest).clamp(least, most);
                let with_plans = (of_line + 2 * needs.plans).min(MOST_WITH_PLANS);
                let usual = of_line.max(with_plans).max(needs.plans / 2);
                // No best-effort queue may take more than half.
                (
                    (usual as u32).max(needs.deepest.saturating_mul(2)),
                    if has_guarantees { limits::BUFFER } else { 0 },
                )
            }
        };
        Self {
            line,
            is_stated: stated.is_some(),
            best_effort,
            capacity: capacity.into(),
            reserved: Reservation::default(),
            fixed: None,
        }
    }

    pub fn items(&self, reservation: Reservation) -> u64 {
        reservation.apart.min(reservation.jointly.div_ceil(self.line.smallest))
    }

    /// The limit and the reservation of a guaranteed queue that `needs` so many items alone, and adds `joint` bytes to
    /// the port's worst case.
    pub fn size(
        &self,
        needs: u64,
        joint: u64,
        given: Option<u32>,
        rate: Rate,
    ) -> Result<(u32, Reservation), Shortfall> {
        let limit = match given {
            Some(given) if u64::from(given) < needs => {
                return Err(Shortfall::OwnBuffer { needs, given });
            }
            Some(given) => given.into(),
            None if self.is_stated => needs,
            None => {
                let packed = if self.line.has_cells { SPARE_CELLS } else { 0 };
                let usual = items_in(USUAL_BACKLOG, rate, self.line.largest);
                needs.saturating_add(usual.min(MOST_SPARE) + packed)
            }
        };
        // Capped far above any capacity, so that sums cannot overflow.
        let capped = |amount: u64| amount.min(1 << 44);
        let own = given
            .map_or(Reservation { apart: capped(needs), ..Default::default() }, |given| {
                self.own_buffer(given)
            });
        let reservation = own + Reservation { apart: 0, jointly: capped(joint), queues: 1 };
        let (before, after) = (self.items(self.reserved), self.items(self.reserved + reservation));
        if after > self.capacity {
            let (needs, left) = (after - before, self.capacity.saturating_sub(before));
            return Err(match self.fixed {
                Some(_) => Shortfall::Pool { needs, left },
                None => Shortfall::Buffers { needs, left },
            });
        }
        Ok((limit.min(limits::BUFFER.into()) as u32, reservation))
    }

    /// A connection's own `buffer` is its alone, whatever the others need.
    pub fn own_buffer(&self, items: u32) -> Reservation {
        let items = u64::from(items);
        Reservation { apart: items, jointly: items * self.line.smallest, queues: 0 }
    }

    /// The size of a best-effort queue. A segmented `packet` is queued whole, so the longest must fit.
    pub fn size_best_effort(&self, packet: Size, given: Option<u32>) -> Result<u32, Shortfall> {
        let cells = packet.0 / self.line.largest;
        // One queue takes at most half of best effort's part.
        let room = self.best_effort.div_ceil(2).min(given.unwrap_or(u32::MAX));
        if u64::from(room) < cells {
            return Err(Shortfall::FrameOutgrowsQueue { cells, room });
        }
        Ok(given.unwrap_or(self.best_effort))
    }

    /// What the scheduler is told. Until the pool has been sized, nothing but admission's limit bounds a backlog.
    pub fn room(&self) -> Room {
        let (line, [least, most]) = (&self.line, usual_range(&self.line));
        // A flood gets half of the room, as in best effort.
        let usual = (2 * items_in(USUAL_BACKLOG, line.rate, line.largest)).clamp(2 * least, most);
        let usual = usual + SHAPING_PER_QUEUE * self.reserved.queues;
        let (total, shaping) = match self.is_stated {
            // Each queue's limit is then its own to fill.
            true if self.reserved.apart <= self.capacity => (self.capacity, 2 * self.capacity),
            true => {
                let unreserved = self.capacity.saturating_sub(self.items(self.reserved));
                (self.capacity, usual.min(unreserved / 2))
            }
            false => (2 * self.capacity, usual),
        };
        let least_held = if line.has_cells { SPARE_CELLS } else { SPARE_FRAMES } as u32;
        self.fixed.unwrap_or(Room { total, shaping, longest_hold: USUAL_BACKLOG.0, least_held })
    }

    /// Ends the growth of a port that states no `buffer`, and says how many items it can ever hold. Its inputs' devices
    /// can hold `in_devices` of them, and its contracts have the rate `guaranteed`.
    pub fn fix(&mut self, in_devices: u64, guaranteed: Rate) -> u64 {
        if !self.is_stated && self.capacity > 0 && self.fixed.is_none() {
            let (reserved, room) = (self.items(self.reserved), self.room());
            self.capacity = self.capacity.min(reserved + reserved.clamp(HEADROOM[0], HEADROOM[1]));
            let backlog = items_in(LONGEST_STALL, guaranteed, self.line.smallest).min(in_devices);
            self.fixed = Some(Room { total: self.capacity + room.shaping + backlog, ..room });
        }
        self.room().total + u64::from(self.best_effort)
    }
}
