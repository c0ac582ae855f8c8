//! Multi-level Stop-and-Go: Theorem 1 of Zhang and Knightly.

use super::demand::{Contract, Demand};
use super::line::Line;
use super::refusal::Shortfall;
use super::{Offer, frame_quantum};
use crate::envelope::{BYTE, rate_of};
use ratewire_config::{Duration, Rate, Size, Traffic};
use ratewire_pipelines::Time;

#[derive(Clone, Debug)]
pub(super) struct StopAndGo {
    line: Line,
    /// Each level's frame time, and the line bytes that its connections have in a frame.
    levels: Vec<(Time, u64)>,
}

impl StopAndGo {
    pub fn new(line: Line, frames: &[Duration]) -> Self {
        Self { line, levels: frames.iter().map(|frame| (frame.0, 0)).collect() }
    }

    pub fn frames(&self) -> impl ExactSizeIterator<Item = Time> {
        self.levels.iter().map(|&(frame, _)| frame)
    }

    /// The left side of the theorem: all that is sent before a frame of `level` is done.
    fn busy_bytes(&self, level: usize) -> u128 {
        let frame = self.levels[level].0;
        let of_level =
            |&(shorter, bytes): &(Time, u64)| u128::from(bytes) * u128::from(frame / shorter);
        self.levels[..=level].iter().map(of_level).sum::<u128>() + u128::from(self.line.blocking())
    }

    pub fn offer(
        &self,
        demand: &Demand,
        contract: &Contract,
        level: usize,
    ) -> Result<Offer, Shortfall> {
        let frame = self.levels[level].0;
        let promise = 2 * frame + self.line.margin;
        demand.accept(promise)?;
        // The next frame must take all that arrives in one.
        let mut quantum = contract.envelope.bytes_before(Duration(frame)).0;
        if contract.largest == self.line.smallest {
            quantum -= quantum % contract.largest;
        }
        let needs = self.line.loaded(quantum, self.line.smallest);
        for (below, &(longer, bytes)) in self.levels.iter().enumerate().skip(level) {
            let capacity = u128::from(self.line.rate.0) * u128::from(longer) / BYTE;
            let left = (capacity.saturating_sub(self.busy_bytes(below))
                / u128::from(longer / frame)) as u64;
            if (below == level || bytes > 0) && needs > left {
                return Err(Shortfall::Frame {
                    frame: Duration(frame),
                    needs: Size(needs),
                    left: Size(left),
                });
            }
        }
        // Only the time ahead of deadline tells which frame of the switch before an item was in.
        let jitter_control = demand.jitter_control || demand.from_trunk;
        let deadline = frame + self.line.margin;
        // One frame arrives while one is sent, and a third waits out the offset between two switches.
        let residence = promise + if jitter_control { deadline } else { 0 };
        // The paper's (r, T)-smooth traffic is all that the frames ask for, so nothing else holds it.
        let is_smooth = matches!(&demand.traffic, Some(Traffic::DBind(pairs)) if pairs.len() == 1 && pairs[0].interval.0 == frame);
        let regulator = contract.in_frames(
            frame_quantum(quantum.into())?,
            frame,
            !jitter_control && demand.is_first_hop() && !is_smooth,
        );
        Ok(Offer {
            level,
            promise,
            deadline,
            wait: frame,
            jitter_control,
            rate: contract.envelope.sustained().rate,
            line_rate: rate_of(Size(needs), Duration(frame)),
            quantum,
            least_backlog: quantum.saturating_mul(residence.div_ceil(frame)),
            regulator,
            contract: contract.clone(),
            passage: None,
        })
    }

    pub fn add(&mut self, offer: &Offer) {
        self.levels[offer.level].1 += self.line.loaded(offer.quantum, self.line.smallest);
    }

    pub fn remove(&mut self, offer: &Offer) {
        self.levels[offer.level].1 -= self.line.loaded(offer.quantum, self.line.smallest);
    }

    pub fn has_connections(&self, level: usize) -> bool {
        self.levels[level].1 > 0
    }

    pub fn first_overloaded(&self, rate: Rate) -> Option<usize> {
        self.frames().enumerate().position(|(level, frame)| {
            let bytes = self.busy_bytes(level) - u128::from(self.line.blocking());
            bytes * BYTE > u128::from(rate.0) * u128::from(frame)
        })
    }

    /// Each level's worst case on a line of this rate, if its frame is done in time.
    pub fn queueing_at(&self, rate: Rate) -> Vec<Option<Time>> {
        let slow = Line { rate, ..self.line };
        let in_time =
            |(level, frame)| Some(slow.time_of(self.busy_bytes(level))).filter(|&it| it <= frame);
        self.frames().enumerate().map(in_time).collect()
    }

    /// From the start of a frame to the end of its last transmission.
    pub fn worst_case(&self, level: usize, added: Option<&Offer>) -> Time {
        let more = added.filter(|offer| offer.level <= level).map_or(0, |offer| {
            let frames = self.levels[level].0 / self.levels[offer.level].0;
            u128::from(self.line.loaded(offer.quantum, self.line.smallest)) * u128::from(frames)
        });
        self.line.time_of(self.busy_bytes(level) + more)
    }
}
