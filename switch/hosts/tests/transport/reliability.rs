//! Every scheme delivers everything, once and in order, whatever the path does.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{Rng, SeedableRng};
use ratewire_hosts::transport::{
    Ack, MAX_WINDOW, Receiver, Retransmission, Scheme, Sender, Timeout, Transmission,
};
use std::collections::BTreeMap;

const PACKETS: u64 = 300;

enum Event {
    Data(Transmission),
    Ack(Ack),
}

/// Loses, doubles and reorders in both directions.
struct BadPath {
    random: rand_pcg::Pcg32,
    loss: f64,
    jitter: u64,
    events: BTreeMap<(u64, u64), Event>,
}

impl BadPath {
    fn carry(&mut self, now: u64, event: impl Fn() -> Event) {
        for chance in [1.0 - self.loss, 0.03] {
            if self.random.random_bool(chance) {
                let at = now + crate::MS + self.random.random_range(0..=self.jitter);
                self.events.insert((at, self.random.random()), event());
            }
        }
    }
}

fn transfer(scheme: Scheme, policy: Retransmission, mut path: BadPath) -> Vec<u64> {
    let mut sender = Sender::new(scheme.start(), policy, Timeout::Adaptive);
    let mut receiver = Receiver::new(policy);
    let (mut delivered, mut now) = (Vec::new(), 0);
    sender.offer(PACKETS);
    for _ in 0..1_000_000 {
        while let Some(packet) = sender.poll_transmit(now) {
            path.carry(now, || Event::Data(packet));
        }
        let wake = sender.next_wake();
        assert!(wake.is_none_or(|at| at > now), "the sender would spin");
        match path.events.first_entry().filter(|next| wake.is_none_or(|at| next.key().0 <= at)) {
            Some(next) => {
                now = next.key().0;
                match next.remove() {
                    Event::Ack(ack) => drop(sender.handle_ack(now, ack)),
                    Event::Data(packet) => {
                        let keep = |sequence| delivered.push(sequence);
                        if let Some(ack) = receiver.handle(now, packet, packet.sequence, keep) {
                            path.carry(now, || Event::Ack(ack));
                        }
                    }
                }
            }
            None if wake.is_none() => break,
            None => now = wake.unwrap_or(now),
        }
    }
    assert_eq!(sender.acknowledged(), PACKETS);
    delivered
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 40,
        rng_seed: RngSeed::Fixed(6),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_stream_survives_loss_doubling_and_reordering(
        seed: u64,
        loss in 0.0..0.3,
        jitter in prop_oneof![Just(0), 0..5_000_000u64],
    ) {
        for &scheme in Scheme::ALL {
            for policy in [Retransmission::Selective, Retransmission::GoBackN] {
                let random = rand_pcg::Pcg32::seed_from_u64(seed);
                let path = BadPath { random, loss, jitter, events: BTreeMap::new() };
                prop_assert!(transfer(scheme, policy, path).into_iter().eq(0..PACKETS));
            }
        }
    }

    #[test]
    fn no_ack_breaks_a_sender(
        acks in prop::collection::vec((0..40u64, 0..40u64, prop_oneof![any::<u64>(), 0..9u64]), 200),
    ) {
        for &scheme in Scheme::ALL {
            let mut sender = crate::greedy(scheme.start());
            let mut sent = 0;
            for (now, &(serial, next, arrived)) in (0..).step_by(700_000).zip(&acks) {
                while let Some(packet) = sender.poll_transmit(now) {
                    sent = sent.max(packet.sequence + 1);
                }
                sender.handle_ack(now, Ack { serial, next, arrived });
                prop_assert!(sender.acknowledged() <= sent);
            }
        }
    }
}

#[test]
fn a_receiver_keeps_nothing_beyond_its_window() {
    let mut receiver = Receiver::new(Retransmission::Selective);
    for (sequence, answered) in [(MAX_WINDOW - 1, true), (MAX_WINDOW, false), (u64::MAX, false)] {
        let ack = receiver.handle(0, Transmission { serial: 0, sequence }, (), drop);
        assert_eq!(ack.is_some(), answered);
    }
}
