//! A port's room for frames or cells: best effort's part, and what guaranteed queues reserve.

use super::line::Line;
use super::refusal::Shortfall;
use crate::envelope::BYTE;
use ratewire_config::{Duration, Rate, Size, limits};

/// What a queue with no stated size should ride out.
const USUAL_BACKLOG: Duration = Duration::millis(100);
const BEST_EFFORT_FRAMES: [u64; 2] = [512, 8_192];
const BEST_EFFORT_CELLS: [u64; 2] = [4_096, 65_536];
/// Beyond its contract's need, a guaranteed queue gets up to this much for shaping.
const MOST_SPARE: u64 = 256;
/// Cells come in packed frames.
const SPARE_CELLS: u64 = 64;
/// A running switch keeps as much again as it reserved at its start, within these limits.
const HEADROOM: [u64; 2] = [4_096, 65_536];

#[derive(Clone, Debug)]
pub(super) struct Buffers {
    line: Line,
    is_stated: bool,
    pub best_effort: u32,
    /// For guaranteed queues.
    pub capacity: u64,
    pub reserved: u64,
}

fn usual_items(rate: Rate, item: u64) -> u64 {
    (u128::from(rate.0) * u128::from(USUAL_BACKLOG.0) / BYTE / u128::from(item)) as u64
}

impl Buffers {
    /// `deepest` is the largest `buffer` of the port's best-effort connections.
    pub fn new(line: Line, stated: Option<u32>, deepest: u32, has_guarantees: bool) -> Self {
        let (best_effort, capacity) = match stated {
            Some(items) if has_guarantees => (items.div_ceil(2), items / 2),
            Some(items) => (items, 0),
            None => {
                let [least, most] =
                    if line.has_cells { BEST_EFFORT_CELLS } else { BEST_EFFORT_FRAMES };
                let usual = usual_items(line.rate, line.largest).clamp(least, most) as u32;
                // No best-effort queue may take more than half.
                (
                    usual.max(deepest.saturating_mul(2)),
                    if has_guarantees { limits::BUFFER } else { 0 },
                )
            }
        };
        Self {
            line,
            is_stated: stated.is_some(),
            best_effort,
            capacity: capacity.into(),
            reserved: 0,
        }
    }

    /// The size of a guaranteed queue that `needs` so many items.
    pub fn size(&self, needs: u64, given: Option<u32>, rate: Rate) -> Result<u32, Shortfall> {
        let left = self.capacity - self.reserved;
        let wanted = match given {
            Some(given) if u64::from(given) < needs => {
                return Err(Shortfall::OwnBuffer { needs, given });
            }
            Some(given) => given.into(),
            None if self.is_stated => needs,
            None => {
                let packed = if self.line.has_cells { SPARE_CELLS } else { 0 };
                needs.saturating_add(usual_items(rate, self.line.largest).min(MOST_SPARE) + packed)
            }
        };
        if wanted > left {
            return Err(Shortfall::Buffers { needs: wanted, left });
        }
        Ok(wanted as u32)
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

    /// Ends the growth of a port that states no `buffer`, and says how many items it can ever hold.
    pub fn fix(&mut self) -> u64 {
        if !self.is_stated {
            self.capacity =
                self.capacity.min(self.reserved + self.reserved.clamp(HEADROOM[0], HEADROOM[1]));
        }
        self.capacity + u64::from(self.best_effort)
    }
}
