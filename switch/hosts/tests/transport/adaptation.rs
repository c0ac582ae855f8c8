//! Section 5.2: what the schemes do when the circuit changes. `R` starts at 100 ms, `s_b` at 1 ms.

use crate::{MS, greedy};
use rand::{Rng, SeedableRng};
use ratewire_hosts::transport::circuit::{Circuit, Journey, Stage, lost_time};
use ratewire_hosts::transport::{Ack, PacketPair, Scheme, Transmission};
use std::collections::VecDeque;
use std::ops::Range;

const CHANGE: u64 = 30_000;

/// `D_1` and `s_b` take these values, in microseconds, at `CHANGE`.
fn run(scheme: Scheme, before: u64, service_time: u64) -> Vec<Journey> {
    let mut circuit = Circuit::with_bottleneck(50 * MS, MS, 49 * MS);
    circuit.stages[0] = Stage::delay(50 * MS).changing(CHANGE * MS, before * 1_000);
    circuit.stages[1] = Stage::server(MS).changing(CHANGE * MS, service_time * 1_000);
    circuit.run(&mut greedy(scheme.start()), (CHANGE + 6_000) * MS)
}

/// Of the packets sent within these milliseconds after the change.
fn queues(journeys: &[Journey], after: Range<u64>) -> impl Iterator<Item = usize> {
    let period = (CHANGE + after.start) * MS..(CHANGE + after.end) * MS;
    let sent = journeys.iter().filter(move |journey| period.contains(&journey.sent));
    sent.map(|journey| journey.visits[Circuit::BOTTLENECK].found)
}

fn idle_ms(journeys: &[Journey], after: Range<u64>) -> u64 {
    let period = (CHANGE + after.start) * MS..(CHANGE + after.end) * MS;
    lost_time(journeys, Circuit::BOTTLENECK, period) / MS
}

/// The standing queue, a pair, and the pair before it.
const AT_THE_KNEE: Option<usize> = Some(8);

#[test]
fn packet_pair_stays_at_the_knee_and_uses_99_percent() {
    let journeys = run(Scheme::PacketPair, 50_000, 1_000);
    assert!(queues(&journeys, 0..5_000).max() <= AT_THE_KNEE);
    assert!(idle_ms(&journeys, 0..5_000) <= 50);
}

#[test]
fn packet_pair_drains_within_two_round_trips_of_a_slower_server() {
    for (service_time, round_trips_ms) in [(2_000, 202), (3_000, 306)] {
        let journeys = run(Scheme::PacketPair, 50_000, service_time);
        assert!(queues(&journeys, 0..100).max() > Some(40));
        assert!(queues(&journeys, round_trips_ms..5_000).max() <= AT_THE_KNEE);
        assert!(idle_ms(&journeys, 0..5_000) <= 100);
    }
}

#[test]
fn packet_pair_fills_a_faster_server_within_two_round_trips() {
    let journeys = run(Scheme::PacketPair, 50_000, 500);
    assert!(idle_ms(&journeys, 200..400) <= 3);
    assert!(queues(&journeys, 200..5_000).max() <= AT_THE_KNEE);
}

#[test]
fn packet_pair_pays_at_most_twice_the_bubble_for_a_longer_path() {
    let journeys = run(Scheme::PacketPair, 100_000, 1_000);
    assert!((46..=110).contains(&idle_ms(&journeys, 0..1_000)));
    assert!(idle_ms(&journeys, 1_000..5_000) <= 40);
}

#[test]
fn a_shorter_path_leaves_a_queue_with_netblt_and_none_with_packet_pair() {
    let netblt = run(Scheme::Netblt, 10_000, 1_000);
    assert!(queues(&netblt, 100..5_000).min() >= Some(40));
    let packet_pair = run(Scheme::PacketPair, 10_000, 1_000);
    assert!(queues(&packet_pair, 1_500..5_000).max() <= AT_THE_KNEE);
}

#[test]
fn netblt_follows_a_slower_server_but_keeps_the_queue() {
    let journeys = run(Scheme::Netblt, 50_000, 2_000);
    let sent = queues(&journeys, 1_000..5_000).count();
    assert!((1_980..=2_040).contains(&sent), "{sent}");
    assert!(queues(&journeys, 1_000..5_000).min() >= Some(50));
}

/// Proposition 10 gives (1 + c) / 2, or 94%. But after a decrease both delay and window have
/// fallen, so equation 4.1 is positive again, and the window falls to c^2 V.
#[test]
fn the_delay_scheme_decreases_twice_in_each_cycle() {
    // Two cycles of 26 round trips, with windows of 101, 88, then 77, 78 ... 100.
    let journeys = run(Scheme::DelayWindow, 50_000, 1_000);
    let used = 1.0 - idle_ms(&journeys, 0..5_200) as f64 / 5_200.0;
    assert!((used - (1.0 + 0.875 * 0.875) / 2.0).abs() < 0.01, "{used}");
}

/// A bottleneck of 4 packets a millisecond that stops for up to 25 ms at a time, and then sends
/// what was due in a burst, as a software switch on a busy host does.
#[test]
fn packet_pair_does_not_take_a_stalling_switch_for_a_long_fast_path() {
    const SERVICE: u64 = MS / 4;
    let mut random = rand_pcg::Pcg32::seed_from_u64(1);
    let mut sender = greedy(Box::new(PacketPair::with_standing_queue(4 * MS)));
    let mut acks: VecDeque<Ack> = VecDeque::new();
    let (mut now, mut free, mut stall, mut longest_queue) = (0, 0, 0..0, 0);
    while now < 20_000 * MS {
        while let Some(ack) = acks.pop_front_if(|ack| ack.arrived <= now) {
            sender.handle_ack(now, ack);
        }
        while let Some(Transmission { serial, sequence }) = sender.poll_transmit(now) {
            free = free.max(now) + SERVICE;
            while free >= stall.end {
                let start = stall.end + random.random_range(0..4 * MS);
                stall = start..start + random.random_range(0..25 * MS);
            }
            let arrived = if stall.contains(&free) { stall.end } else { free };
            acks.push_back(Ack { serial, next: sequence + 1, arrived });
            longest_queue = longest_queue.max(acks.len());
        }
        now = acks
            .front()
            .map(|ack| ack.arrived)
            .into_iter()
            .chain(sender.next_wake())
            .min()
            .unwrap_or(now);
    }
    // The sender's own limit for the largest standing queue, on a path that holds nothing.
    assert!(longest_queue <= 2 * 66, "{longest_queue}");
    assert!(sender.acknowledged() > 10_000, "{}", sender.acknowledged());
}
