//! One direction of a link: the frames in flight, and those that it loses.

use super::end_system::End;
use super::frames::{self, Datagram};
use super::layout::Place;
use crate::cells::CellLine;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use ratewire_config::network::{ChangeConfig, LinkConfig};
use ratewire_pipelines::packet::VecPacket;
use ratewire_pipelines::time::{NEVER, Time};
use ratewire_pipelines::wire::cell::pti;
use ratewire_pipelines::wire::trunk::{Kind, TrunkHeader};
use std::collections::VecDeque;

pub(super) struct Channel {
    pub to: Place,
    pub frames: u64,
    pub lost: u64,
    /// None on an Ethernet link.
    cells: Option<CellLine>,
    delay: Time,
    loss: f64,
    control_loss: f64,
    /// A flow, and how many of its packets are to come up to the one that is dropped.
    doomed: Vec<(usize, u64)>,
    random: Pcg64Mcg,
    in_flight: VecDeque<(Time, VecPacket)>,
}

impl Channel {
    pub fn new(link: &LinkConfig, cells: Option<CellLine>, to: Place, seed: u64) -> Self {
        Self {
            to,
            frames: 0,
            lost: 0,
            cells,
            delay: link.delay.0,
            loss: link.loss.0,
            control_loss: link.control_loss.0,
            doomed: Vec::new(),
            random: Pcg64Mcg::seed_from_u64(seed),
            in_flight: VecDeque::new(),
        }
    }

    pub fn apply(&mut self, change: &ChangeConfig) {
        self.delay = change.delay.map_or(self.delay, |delay| delay.0);
        self.loss = change.loss.map_or(self.loss, |loss| loss.0);
        self.control_loss = change.control_loss.map_or(self.control_loss, |loss| loss.0);
    }

    pub fn doom(&mut self, flow: usize, packet: u64) {
        self.doomed.push((flow, packet));
    }

    /// Takes a frame whose transmission ends at `end`, or gives it back as lost. Frames never
    /// overtake each other, even when the delay has just fallen.
    #[inline]
    pub fn carry(&mut self, packet: VecPacket, end: Time) -> Option<VecPacket> {
        self.frames += 1;
        if self.loses(&packet.0) {
            self.lost += 1;
            return Some(packet);
        }
        let behind = self.in_flight.back().map_or(0, |last| last.0);
        self.in_flight.push_back((behind.max(end + self.delay), packet));
        None
    }

    #[inline]
    pub fn next_arrival(&self) -> Time {
        self.in_flight.front().map_or(NEVER, |first| first.0)
    }

    #[inline]
    pub fn take_arrival(&mut self) -> Option<VecPacket> {
        self.in_flight.pop_front().map(|first| first.1)
    }

    pub fn in_flight(&self) -> usize {
        self.in_flight.len()
    }

    /// Switches never stop sending control packets, so those do not count.
    pub fn holds_data(&self) -> bool {
        self.in_flight.iter().any(|(_, packet)| !is_control_packet(&packet.0))
    }

    #[inline]
    fn loses(&mut self, frame: &[u8]) -> bool {
        !self.doomed.is_empty() && self.is_doomed(frame)
            || self.loss > 0.0 && self.random.random_bool(self.loss)
            || self.control_loss > 0.0
                && self.is_control(frame)
                && self.random.random_bool(self.control_loss)
    }

    fn is_control(&self, frame: &[u8]) -> bool {
        let Some(line) = self.cells else { return is_control_packet(frame) };
        line.cells(frame).iter().any(|cell| cell.header.pti() == pti::RESOURCE_MANAGEMENT)
    }

    fn is_doomed(&mut self, frame: &[u8]) -> bool {
        let flows: Vec<_> = if let Some(line) = self.cells {
            let cells = line.cells(frame);
            cells
                .iter()
                .filter(|cell| cell.header.is_user_data())
                .filter_map(frames::flow_of)
                .collect()
        } else {
            let data = Datagram::read(frame).filter(|datagram| datagram.from == End::Source);
            data.map(|datagram| datagram.flow).into_iter().collect()
        };
        let before = self.doomed.len();
        self.doomed.retain_mut(|(doomed, left)| {
            *left = left.saturating_sub(flows.iter().filter(|&flow| flow == doomed).count() as u64);
            *left > 0
        });
        self.doomed.len() < before
    }
}

fn is_control_packet(frame: &[u8]) -> bool {
    TrunkHeader::read(frame).is_some_and(|header| header.kind == Kind::Control)
}
