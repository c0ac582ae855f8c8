//! Propositions 1 to 9, exactly.

use crate::{MS, greedy};
use ratewire_hosts::transport::circuit::{Circuit, Journey, Stage, lost_time};
use ratewire_hosts::transport::{FlowControl, Retransmission, Sender, Timeout};

struct FixedWindow(u64);

impl FlowControl for FixedWindow {
    fn window(&self) -> u64 {
        self.0
    }
}

struct FixedRate {
    interval: u64,
    slot: u64,
}

impl FlowControl for FixedRate {
    fn next_send(&self, _in_flight: u64) -> Option<u64> {
        Some(self.slot)
    }

    fn on_send(&mut self, now: u64, _serial: u64) {
        self.slot = now + self.interval;
    }
}

const CHAINS: [&[u64]; 4] = [&[3, 7, 2, 5], &[9, 1, 4], &[2, 4, 6, 11], &[5, 8, 8, 3, 1]];

/// Packets every `interval` ms through servers of these service times, with no retransmission.
fn spaced(interval: u64, service_times: &[u64]) -> Vec<Journey> {
    let control = Box::new(FixedRate { interval: interval * MS, slot: 0 });
    let mut sender = Sender::new(control, Retransmission::Selective, Timeout::Adaptive);
    sender.offer(100);
    let stages = service_times.iter().map(|&time| Stage::server(time * MS)).collect();
    let journeys = Circuit::of(stages).run(&mut sender, 10_000 * MS);
    assert_eq!(journeys.len(), 100);
    journeys
}

fn returned(journey: &Journey) -> u64 {
    journey.returned.expect("nothing is lost")
}

#[test]
fn p1_two_packets_leave_a_free_server_at_the_slower_of_the_two_spacings() {
    for (spacing, service, expected) in [(2, 5, 5), (5, 5, 5), (9, 5, 9), (0, 3, 3)] {
        let journeys = spaced(spacing, &[service]);
        assert_eq!(returned(&journeys[1]) - returned(&journeys[0]), expected * MS);
    }
}

#[test]
fn p2_acks_return_at_the_bottlenecks_spacing() {
    for (chain, bottleneck) in CHAINS.into_iter().zip([7, 9, 11, 8]) {
        for (spacing, expected) in [(1, bottleneck), (6, bottleneck), (20, 20)] {
            for pair in spaced(spacing, chain).windows(2) {
                assert_eq!(returned(&pair[1]) - returned(&pair[0]), expected * MS);
            }
        }
    }
}

#[test]
fn p3_no_queue_forms_after_the_bottleneck() {
    for (chain, bottleneck) in CHAINS.into_iter().zip([1, 0, 3, 1]) {
        let journeys = spaced(1, chain);
        assert!(journeys[99].visits[bottleneck].found > 0);
        let mut later = journeys.iter().flat_map(|journey| &journey.visits[bottleneck + 1..]);
        assert!(later.all(|visit| visit.found == 0 && visit.start == visit.arrival));
    }
}

#[test]
fn p4_a_round_trip_is_one_service_time_for_each_packet_in_the_path() {
    let journeys = spaced(3, CHAINS[0]);
    let mut checked = 0;
    for (index, journey) in journeys.iter().enumerate() {
        let in_path = journeys[..index].iter().filter(|j| returned(j) > journey.sent).count();
        // The proposition speaks of a path from which some packet has returned.
        if in_path < index {
            let (w, round_trip) = (in_path as u64, returned(journey) - journey.sent);
            assert!(w * 7 * MS < round_trip && round_trip <= (w + 1) * 7 * MS, "packet {index}");
            checked += 1;
        }
    }
    assert_eq!(checked, 94);
}

/// `R` is 20 ms and `s_b` 1 ms, so `V` is 20.
fn path() -> Circuit {
    Circuit::with_bottleneck(8 * MS, MS, 11 * MS)
}

#[test]
fn p5_the_window_beyond_the_knee_waits_at_the_bottleneck() {
    for window in [20, 21, 35, 100] {
        let journeys = path().run(&mut greedy(Box::new(FixedWindow(window))), 1_000 * MS);
        for journey in &journeys[window as usize..] {
            assert_eq!(journey.visits[Circuit::BOTTLENECK].found as u64, window - 20);
        }
    }
}

/// Milliseconds that the bottleneck loses to one lost packet.
fn cost_of_a_loss(control: impl FlowControl + 'static, policy: Retransmission, limit: u64) -> u64 {
    let mut sender = Sender::new(Box::new(control), policy, Timeout::Fixed(limit * MS));
    sender.offer(u64::MAX);
    let circuit = Circuit { retransmission: policy, lose_one_at: Some(500 * MS), ..path() };
    let journeys = circuit.run(&mut sender, 3_000 * MS);
    assert_eq!(journeys.iter().filter(|journey| journey.returned.is_none()).count(), 1);
    let lost = lost_time(&journeys, Circuit::BOTTLENECK, 400 * MS..2_000 * MS);
    assert_eq!(lost % MS, 0);
    lost / MS
}

/// Windows, which are `r_t` in ms, and time-outs on both sides of `2 r_t - R`.
const WINDOWS_AND_TIMEOUTS: [(u64, u64); 7] =
    [(20, 21), (20, 45), (30, 31), (30, 40), (30, 41), (50, 60), (50, 200)];

#[test]
fn p6_go_back_n_loses_a_window_and_what_a_late_timer_adds() {
    for (window, timeout) in WINDOWS_AND_TIMEOUTS {
        let lost = cost_of_a_loss(FixedWindow(window), Retransmission::GoBackN, timeout);
        assert_eq!(lost, window + (timeout + 20).saturating_sub(2 * window), "{window} {timeout}");
    }
}

#[test]
fn p7_selective_retransmission_loses_a_round_trip_and_what_a_late_timer_adds() {
    for (window, timeout) in WINDOWS_AND_TIMEOUTS {
        let lost = cost_of_a_loss(FixedWindow(window), Retransmission::Selective, timeout);
        assert_eq!(lost, 20 + (timeout + 20).saturating_sub(2 * window), "{window} {timeout}");
    }
}

#[test]
fn p8_a_rate_scheme_loses_one_service_time_whatever_its_timer() {
    for timeout in [20, 21, 100, 700] {
        let control = FixedRate { interval: MS, slot: 0 };
        assert_eq!(cost_of_a_loss(control, Retransmission::Selective, timeout), 1);
    }
}

#[test]
fn p9_a_window_sent_at_once_queues_all_but_what_leaves_meanwhile() {
    // `R` is 200 ms and `s_b` 10 ms.
    for (window, source, expected) in [(21, 5, 11), (41, 1, 37), (31, 3, 22), (20, 10, 1)] {
        let circuit = Circuit::of(vec![
            Stage::server(source * MS),
            Stage::server(10 * MS),
            Stage::delay((190 - source) * MS),
        ]);
        let journeys = circuit.run(&mut greedy(Box::new(FixedWindow(window))), 2_000 * MS);
        let largest = journeys.iter().map(|journey| journey.visits[1].found + 1).max();
        assert_eq!(largest, Some(expected), "a window of {window}");
    }
}
