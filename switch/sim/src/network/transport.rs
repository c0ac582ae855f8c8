//! A reliable transfer as a simulated flow. Its datagrams are those of `send` and `receive`.

use super::end_system::{Arrival, End, EndSystems, Outlet};
use ratewire_hosts::source::Source;
use ratewire_hosts::transport::wire::{Datagram, Message};
use ratewire_hosts::transport::{Receiver, Retransmission, Scheme, Sender, Timeout};
use ratewire_pipelines::time::{MILLISECOND, Time};
use std::collections::VecDeque;

/// Enough for a pair. The rest stays with the source, and is never sent if that stops.
const TAKEN_AHEAD: u64 = 2;

pub struct Transport {
    source: Source,
    sender: Sender,
    receiver: Receiver<()>,
    /// Of the frames from the first unacknowledged one on.
    lengths: VecDeque<u32>,
    datagram: Vec<u8>,
    round_trip: Option<u64>,
}

impl Transport {
    pub fn new(scheme: Scheme, retransmission: Option<Retransmission>, source: Source) -> Self {
        let retransmission = retransmission.unwrap_or_default();
        Self {
            source,
            sender: Sender::new(scheme.start(), retransmission, Timeout::Adaptive),
            receiver: Receiver::new(retransmission),
            lengths: VecDeque::new(),
            datagram: Vec::new(),
            round_trip: None,
        }
    }

    fn send(&mut self, from: End, message: Message, length: u32, out: &mut Outlet) {
        Datagram { session: 0, message }.write(&mut self.datagram);
        out.datagram(from, &self.datagram, length);
    }

    fn wants_data(&self) -> bool {
        self.sender.unsent() < TAKEN_AHEAD
    }
}

impl EndSystems for Transport {
    fn receive(&mut self, now: Time, _: End, arrival: Arrival<'_>, out: &mut Outlet) {
        let Arrival::Datagram { payload, .. } = arrival else { return };
        match Datagram::parse(payload).map(|datagram| datagram.message) {
            Some(Message::Data(packet, _)) => {
                if let Some(ack) = self.receiver.handle(now, packet, (), drop) {
                    self.send(End::Destination, Message::Ack(ack), 0, out);
                }
            }
            Some(Message::Ack(ack)) => {
                let before = self.sender.acknowledged();
                self.round_trip = self.sender.handle_ack(now, ack).or(self.round_trip);
                self.lengths.drain(..(self.sender.acknowledged() - before) as usize);
            }
            _ => {}
        }
    }

    fn poll(&mut self, now: Time, out: &mut Outlet) {
        loop {
            while self.wants_data()
                && let Some(emission) = self.source.take_ready(now)
            {
                self.lengths.push_back(emission.length);
                self.sender.offer(1);
            }
            let Some(packet) = self.sender.poll_transmit(now) else { return };
            let length = self.lengths[(packet.sequence - self.sender.acknowledged()) as usize];
            self.send(End::Source, Message::Data(packet, &[]), length, out);
        }
    }

    fn next_poll(&self, now: Time) -> Option<Time> {
        let data = self.source.ready_at(now).filter(|_| self.wants_data());
        data.into_iter().chain(self.sender.next_wake()).min()
    }

    fn gauges(&self, _now: Time, record: &mut dyn FnMut(&'static str, f64)) {
        if let Some(round_trip) = self.round_trip {
            record("Round trip (ms)", round_trip as f64 / MILLISECOND as f64);
        }
        record("Delivered in order (packets)", self.receiver.delivered() as f64);
    }
}
