//! Section 5.1 on the paper's satellite path: `R` = 300 ms, `D_1` = 150 ms, `s_b` = 1 ms.

use crate::{MS, greedy};
use ratewire_hosts::transport::circuit::{Circuit, lost_time};
use ratewire_hosts::transport::{FlowControl, JacobsonKarels, Scheme};

fn packets_lost(control: Box<dyn FlowControl>, milliseconds: u64) -> u64 {
    let circuit = Circuit::with_bottleneck(150 * MS, MS, 149 * MS);
    let journeys = circuit.run(&mut greedy(control), (milliseconds + 60_000) * MS);
    lost_time(&journeys, Circuit::BOTTLENECK, 0..milliseconds * MS) / MS
}

#[test]
fn an_exponential_start_loses_2339_packets() {
    assert_eq!(packets_lost(Scheme::JacobsonKarels.start(), 5_000), 150 + 9 * 300 - 511);
}

#[test]
fn a_linear_start_loses_45000_packets() {
    assert_eq!(packets_lost(Box::new(JacobsonKarels::with_threshold(1)), 95_000), 45_000);
}

#[test]
fn a_slow_start_with_a_threshold_lies_between_the_two() {
    // Windows of 1, 2, 4 ... 64, then 65, 66 ... 299.
    let expected = 150 + (7 * 300 - 127) + 235 * 236 / 2;
    assert_eq!(packets_lost(Box::new(JacobsonKarels::with_threshold(64)), 95_000), expected);
}

#[test]
fn packet_pair_loses_one_round_trip() {
    // The paper's 448, and one more: `s_b` is known only when the second ack is in.
    assert_eq!(packets_lost(Scheme::PacketPair.start(), 500), 449);
}
