//! The sending end: what to send next, and what has been lost (section 3).

use super::timer::Timer;
use super::{
    Ack, FlowControl, Gap, Loss, MAX_WINDOW, Retransmission, Sample, Timeout, Transmission,
};
use ratewire_pipelines::time::Time;
use std::collections::{BTreeSet, VecDeque};

#[derive(Clone, Copy)]
struct Sent {
    sequence: u64,
    at: Time,
}

/// The transmission with the highest serial that has been answered.
#[derive(Clone, Copy)]
struct Answered {
    serial: u64,
    sent: Time,
    arrived: Time,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SenderCounts {
    pub transmissions: u64,
    pub retransmissions: u64,
    /// Times that acks stopped for a whole time-out.
    pub timeouts: u64,
}

pub struct Sender {
    control: Box<dyn FlowControl>,
    retransmission: Retransmission,
    timer: Timer,
    offered: u64,
    acknowledged: u64,
    /// The next packet in order. Going back lowers it.
    next: u64,
    never_sent: u64,
    lost: BTreeSet<u64>,
    /// The latest transmissions by serial, `None` once answered. The first is unanswered.
    flight: VecDeque<Option<Sent>>,
    in_flight: u64,
    /// Losses before this serial belong to an event that has been reacted to.
    recovery: u64,
    answered: Option<Answered>,
    last_ack: Time,
    counts: SenderCounts,
}

impl Sender {
    pub fn new(
        control: Box<dyn FlowControl>,
        retransmission: Retransmission,
        timeout: Timeout,
    ) -> Self {
        Self {
            control,
            retransmission,
            timer: Timer::new(timeout),
            offered: 0,
            acknowledged: 0,
            next: 0,
            never_sent: 0,
            lost: BTreeSet::new(),
            flight: VecDeque::new(),
            in_flight: 0,
            recovery: 0,
            answered: None,
            last_ack: 0,
            counts: SenderCounts::default(),
        }
    }

    /// The application has this many more packets. `u64::MAX` never runs out.
    pub fn offer(&mut self, packets: u64) {
        self.offered = self.offered.saturating_add(packets);
    }

    /// Packets on offer that have not been sent once.
    pub fn unsent(&self) -> u64 {
        self.offered - self.never_sent
    }

    /// Every packet before this one has arrived, and will not be asked for again.
    pub fn acknowledged(&self) -> u64 {
        self.acknowledged
    }

    pub fn counts(&self) -> SenderCounts {
        self.counts
    }

    /// Call until it gives `None`, with the same `now`: that is what makes two packets a pair.
    pub fn poll_transmit(&mut self, now: Time) -> Option<Transmission> {
        self.find_losses(now);
        let sequence = self.candidate()?;
        self.control.next_send(self.in_flight).filter(|&at| at <= now)?;
        if !self.lost.remove(&sequence) {
            self.next += 1;
        }
        let serial = self.counts.transmissions;
        self.counts.transmissions += 1;
        self.counts.retransmissions += u64::from(sequence < self.never_sent);
        self.never_sent = self.never_sent.max(sequence + 1);
        self.flight.push_back(Some(Sent { sequence, at: now }));
        self.in_flight += 1;
        self.control.on_send(now, serial);
        Some(Transmission { serial, sequence })
    }

    /// When `poll_transmit` next has work, unless an ack or an offer comes first. It may be past.
    pub fn next_wake(&self) -> Option<Time> {
        let send = self.candidate().and_then(|_| self.control.next_send(self.in_flight));
        send.into_iter().chain(self.loss_deadline().map(|(at, _)| at)).min()
    }

    /// Gives the round trip that the ack measured. An ack of something never sent is ignored.
    pub fn handle_ack(&mut self, now: Time, ack: Ack) -> Option<u64> {
        if ack.serial >= self.counts.transmissions || ack.next > self.never_sent {
            return None;
        }
        self.last_ack = now;
        let advanced = ack.next > self.acknowledged;
        if advanced {
            self.acknowledged = ack.next;
            self.next = self.next.max(ack.next);
            while self.lost.first().is_some_and(|&sequence| sequence < ack.next) {
                self.lost.pop_first();
            }
        }
        let index = usize::try_from(ack.serial.checked_sub(self.oldest_serial())?).ok()?;
        let sent = self.flight[index]?;
        // What a go-back-n receiver discarded is as good as lost, and waits to be found so.
        let discarded = self.retransmission == Retransmission::GoBackN && sent.sequence >= ack.next;
        if !discarded || ack.serial < self.recovery {
            self.settle(index);
        }
        let round_trip = now.saturating_sub(sent.at);
        let gap = self.answered.filter(|last| last.serial + 1 == ack.serial).and_then(|last| {
            let sent = sent.at.saturating_sub(last.sent);
            // A spacing that the round trip cannot hold means that the receiver's clock jumped.
            let arrived = ack.arrived.checked_sub(last.arrived)?;
            (arrived <= sent + round_trip).then_some(Gap { sent, arrived })
        });
        if self.answered.is_none_or(|last| last.serial < ack.serial) {
            self.answered =
                Some(Answered { serial: ack.serial, sent: sent.at, arrived: ack.arrived });
        }
        self.timer.measure(round_trip);
        self.control.on_ack(now, &Sample { serial: ack.serial, round_trip, gap, advanced });
        Some(round_trip)
    }

    fn oldest_serial(&self) -> u64 {
        self.counts.transmissions - self.flight.len() as u64
    }

    fn candidate(&self) -> Option<u64> {
        let end = self.offered.min(self.acknowledged + self.control.window().min(MAX_WINDOW));
        Some(self.lost.first().copied().unwrap_or(self.next)).filter(|&sequence| sequence < end)
    }

    fn settle(&mut self, index: usize) {
        self.flight[index] = None;
        self.in_flight -= 1;
        while self.flight.front().is_some_and(Option::is_none) {
            self.flight.pop_front();
        }
    }

    /// When the oldest transmission counts as lost. While acks of earlier ones still come, it is
    /// only queued behind them.
    fn loss_deadline(&self) -> Option<(Time, Loss)> {
        let oldest = (*self.flight.front()?)?;
        Some(match self.answered.and_then(|last| last.serial.checked_sub(self.oldest_serial())) {
            Some(by) => (oldest.at + self.timer.overtaken_limit(by), Loss::Overtaken),
            None => (oldest.at.max(self.last_ack) + self.timer.silence_limit(), Loss::Silence),
        })
    }

    fn find_losses(&mut self, now: Time) {
        while let Some((_, loss)) = self.loss_deadline().filter(|&(at, _)| at <= now) {
            self.give_up_oldest(loss);
            if loss == Loss::Silence {
                while !self.flight.is_empty() {
                    self.give_up_oldest(loss);
                }
                self.counts.timeouts += 1;
                self.timer.back_off();
            }
        }
    }

    fn give_up_oldest(&mut self, loss: Loss) {
        let serial = self.oldest_serial();
        let Some(&Some(sent)) = self.flight.front() else { return };
        self.settle(0);
        if sent.sequence < self.acknowledged {
            // Only its ack was lost.
            return;
        }
        if self.retransmission == Retransmission::Selective {
            self.lost.insert(sent.sequence);
        }
        if serial >= self.recovery {
            self.recovery = self.counts.transmissions;
            self.control.on_loss(loss);
            if self.retransmission == Retransmission::GoBackN {
                self.next = self.acknowledged;
            }
        }
    }
}
