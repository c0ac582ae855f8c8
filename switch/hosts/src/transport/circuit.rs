//! The paper's model of a virtual circuit (section 2): a loop of deterministic servers and delays,
//! round which a real [`Sender`] and [`Receiver`] work.

use super::{Ack, Receiver, Retransmission, Sender, Transmission};
use ratewire_pipelines::time::Time;
use std::collections::VecDeque;

/// A server, or a delay box. Neither lets a packet overtake.
#[derive(Clone, Debug)]
pub struct Stage {
    one_at_a_time: bool,
    duration: u64,
    change: Option<(Time, u64)>,
    buffer: usize,
    departures: VecDeque<Time>,
}

impl Stage {
    pub fn server(service_time: u64) -> Self {
        Self { one_at_a_time: true, ..Self::delay(service_time) }
    }

    pub fn delay(duration: u64) -> Self {
        let departures = VecDeque::new();
        Self { one_at_a_time: false, duration, change: None, buffer: usize::MAX, departures }
    }

    /// From `at` on, the stage takes `duration`.
    pub fn changing(self, at: Time, duration: u64) -> Self {
        Self { change: Some((at, duration)), ..self }
    }

    /// Drops a packet that finds this many here, the one in service included.
    pub fn holding(self, buffer: usize) -> Self {
        Self { buffer, ..self }
    }

    fn visit(&mut self, arrival: Time) -> Option<Visit> {
        while self.departures.front().is_some_and(|&departure| departure <= arrival) {
            self.departures.pop_front();
        }
        let found = self.departures.len();
        if found >= self.buffer {
            return None;
        }
        let free = self.departures.back().copied().unwrap_or(arrival);
        let start = if self.one_at_a_time { free } else { arrival };
        let changed = self.change.filter(|&(at, _)| start >= at);
        let departure = free.max(start + changed.map_or(self.duration, |(_, duration)| duration));
        self.departures.push_back(departure);
        Some(Visit { arrival, start, departure, found })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Visit {
    pub arrival: Time,
    pub start: Time,
    pub departure: Time,
    /// Packets that were there already, the one in service included.
    pub found: usize,
}

/// What became of one transmission.
#[derive(Clone, Debug)]
pub struct Journey {
    pub packet: Transmission,
    pub sent: Time,
    /// One for each stage, up to the one that dropped it.
    pub visits: Vec<Visit>,
    pub returned: Option<Time>,
    /// The receiver took it, and did not have it before.
    pub useful: bool,
}

pub struct Circuit {
    pub stages: Vec<Stage>,
    pub retransmission: Retransmission,
    /// The first packet sent from this time on is lost after the last stage.
    pub lose_one_at: Option<Time>,
}

impl Circuit {
    /// The index of the server in [`Self::with_bottleneck`].
    pub const BOTTLENECK: usize = 1;

    /// The paper's figure 3: `D_1`, the bottleneck, `D_2`.
    pub fn with_bottleneck(before: u64, service_time: u64, after: u64) -> Self {
        Self::of(vec![Stage::delay(before), Stage::server(service_time), Stage::delay(after)])
    }

    pub fn of(stages: Vec<Stage>) -> Self {
        Self { stages, retransmission: Retransmission::Selective, lose_one_at: None }
    }

    /// Follows to its end every packet that is sent before `until`.
    pub fn run(mut self, sender: &mut Sender, until: Time) -> Vec<Journey> {
        let mut receiver = Receiver::new(self.retransmission);
        let mut journeys: Vec<Journey> = Vec::new();
        let mut acks: VecDeque<Ack> = VecDeque::new();
        let mut now = 0;
        while now < until {
            while let Some(ack) = acks.pop_front_if(|ack| ack.arrived <= now) {
                sender.handle_ack(now, ack);
            }
            while let Some(packet) = sender.poll_transmit(now) {
                let journey = self.travel(now, packet);
                let (index, returned) = (journeys.len(), journey.returned);
                journeys.push(journey);
                acks.extend(returned.and_then(|at| {
                    receiver.handle(at, packet, index, |index| journeys[index].useful = true)
                }));
            }
            let next_ack = acks.front().map(|ack| ack.arrived);
            now = next_ack.into_iter().chain(sender.next_wake()).min().unwrap_or(until);
        }
        journeys
    }

    fn travel(&mut self, sent: Time, packet: Transmission) -> Journey {
        let mut at = sent;
        let visits: Vec<Visit> = (self.stages.iter_mut())
            .map_while(|stage| stage.visit(at).inspect(|visit| at = visit.departure))
            .collect();
        let lost = self.lose_one_at.take_if(|at| sent >= *at).is_some();
        let returned = (visits.len() == self.stages.len() && !lost).then_some(at);
        Journey { packet, sent, visits, returned, useful: false }
    }
}

/// The time within `period` in which a server did no useful work: the paper's `L`.
pub fn lost_time(journeys: &[Journey], server: usize, period: std::ops::Range<Time>) -> u64 {
    let useful: u64 = (journeys.iter().filter(|journey| journey.useful))
        .filter_map(|journey| journey.visits.get(server))
        .map(|visit| visit.departure.min(period.end).saturating_sub(visit.start.max(period.start)))
        .sum();
    period.end - period.start - useful
}
