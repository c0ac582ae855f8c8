//! Every contract is checked against every pair of packets, by its model's own definition.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ratewire_config::{Duration, Rate, Size, Traffic, yaml};
use ratewire_hosts::source::{PacketSize, Pattern, Source};
use ratewire_sim::fit::{Fit, Model, Workload};

const BYTE: f64 = 8e9;

/// The most that the contract allows from one packet to another, `window` later.
fn allowed(traffic: &Traffic, largest: u64, window: u64) -> f64 {
    match traffic {
        Traffic::TokenBucket { rate, burst } => {
            burst.unwrap().0 as f64 + rate.0 as f64 * window as f64 / BYTE
        }
        Traffic::Xmin { xmin, xave, interval, smax } => {
            let per_interval = interval.0.div_ceil(xave.0);
            let packets = window / interval.0 * per_interval
                + per_interval.min(window % interval.0 / xmin.0 + 1);
            (packets.min(window / xmin.0 + 1) * smax.0) as f64
        }
        Traffic::DBind(pairs) => {
            let mut before = (0.0, 0.0);
            for pair in pairs {
                let (time, window) = (pair.interval.0 as f64, window as f64);
                let bytes = pair.rate.0 as f64 * time / BYTE;
                if window <= time {
                    return largest as f64
                        + before.1
                        + (bytes - before.1) * (window - before.0) / (time - before.0);
                }
                before = (time, bytes);
            }
            panic!("the last interval must span the workload");
        }
        Traffic::DualBucket { .. } => panic!("fit gives no dual bucket"),
    }
}

fn assert_kept(workload: &Workload, packets: &[(u64, u64)], link: Rate, delay: Duration) -> usize {
    let contracts = Fit::new(workload, link).contracts(delay);
    for contract in &contracts {
        let traffic = &contract.traffic;
        assert_eq!(yaml::Source::new(&traffic.to_string(), "pasted").parse().as_ref(), Ok(traffic));
        for (first, &(start, _)) in packets.iter().enumerate() {
            let mut sent = 0;
            for &(time, size) in &packets[first..] {
                sent += size;
                if contract.model == Model::StopAndGo && time - start >= delay.0 {
                    break;
                }
                // Stop-and-Go counts whole frames only.
                let window =
                    if contract.model == Model::StopAndGo { delay.0 - 1 } else { time - start };
                let most = allowed(traffic, workload.largest().0, window);
                assert!(
                    sent as f64 <= most + 1e-6,
                    "{sent} B from {start} to {time} ns break {traffic}"
                );
            }
        }
    }
    contracts.len()
}

fn conditions() -> impl Strategy<Value = (Rate, Duration)> {
    ((1..200u64).prop_map(Rate::mbit), (500..500_000u64).prop_map(Duration::micros))
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_trace_keeps_its_contracts(
        mut frames in prop::collection::vec(prop_oneof![0..150u64, 0..1_200u64], 0..25),
        frames_per_second in prop_oneof![Just(25.0), Just(30_000.0 / 1_001.0), 1.0..500.0],
        length in prop::option::of(80..400u32),
        (link, delay) in conditions(),
    ) {
        frames.push(1);
        let workload = Workload::of_trace(&frames, frames_per_second, length.map(|length| Size(length.into()))).unwrap();
        let size = length.map_or(PacketSize::CELL, |length| PacketSize::frame(length, 24));
        let count = frames.iter().map(|bytes| bytes.div_ceil(size.payload.into()) as usize).sum();
        let video = Pattern::Video { frames: frames.into(), frames_per_second, first_frame: 0 };
        let packets: Vec<_> = Source::new(video, size, 0..u64::MAX, 0).take(count).map(|packet| (packet.at, size.counted.into())).collect();
        prop_assert_eq!(assert_kept(&workload, &packets, link, delay), 5);
    }

    #[test]
    fn a_capture_keeps_its_contracts(
        steps in prop::collection::vec((prop_oneof![1 => Just(0), 50 => 1_000..50_000u64, 50 => 1_000..50_000_000u64], 20..3_000u32), 3..80),
        (link, delay) in conditions(),
    ) {
        let mut now = 1_700_000_000_000_000_000;
        let arrivals: Vec<_> = steps.iter().map(|&(gap, length)| { now += gap; (now, length) }).collect();
        let packets: Vec<_> = arrivals.iter().map(|&(time, length)| (time, u64::from(length.max(60)) + 24)).collect();
        let models = assert_kept(&Workload::of_capture(arrivals).unwrap(), &packets, link, delay);
        let share_a_time = steps[1..].iter().any(|&(gap, _)| gap == 0);
        prop_assert!(models == 5 || (share_a_time && models >= 2));
    }
}
