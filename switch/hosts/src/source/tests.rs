use super::*;

const MS: u64 = 1_000_000;
const SECOND: u64 = 1_000 * MS;
/// 1,000 bits, so that at 1 Mbit/s a packet takes 1 ms.
const SIZE: PacketSize = PacketSize { length: 101, counted: 125, payload: 100 };

fn times(pattern: Pattern, end: u64, seed: u64) -> Vec<u64> {
    Source::new(pattern, SIZE, 0..end, seed).map(|emission| emission.at).collect()
}

fn bernoulli(burst_ends: f64, silence_ends: f64) -> Pattern {
    Pattern::Bernoulli { peak: 1_000_000, probability: 0.5, burst_ends, silence_ends }
}

#[test]
fn a_constant_rate_carries_its_remainder() {
    let times = times(Pattern::Constant { rate: 3_000_000 }, 10 * SECOND, 0);
    assert_eq!(times[..4], [0, 333_334, 666_667, MS]);
    assert_eq!((times.len(), times[29_997]), (30_000, 9_999 * MS));
}

#[test]
fn on_off_spreads_its_packets_over_the_on_time() {
    let times = times(Pattern::OnOff { packets: 20, on: 450 * MS, off: 550 * MS }, 2 * SECOND, 0);
    assert_eq!(
        (times.len(), times[1], times[19], times[20]),
        (40, 22_500_000, 427_500_000, SECOND)
    );
}

#[test]
fn poisson_has_the_mean_and_the_tail_of_exponential_gaps() {
    let times = times(Pattern::Poisson { rate: 1_000_000, peak: None }, 100 * SECOND, 1);
    assert!((99_000..101_000).contains(&times.len()));
    // A gap exceeds the mean with probability 1/e.
    let long = times.windows(2).filter(|pair| pair[1] - pair[0] > MS).count();
    assert!((36_000..37_600).contains(&long), "{long}");
}

#[test]
fn clamped_poisson_never_exceeds_its_peak() {
    let times = times(Pattern::Poisson { rate: 800_000, peak: Some(1_000_000) }, 100 * SECOND, 1);
    assert!((79_000..81_000).contains(&times.len()));
    assert!(times.windows(2).all(|pair| pair[1] - pair[0] >= MS - 1));
}

#[test]
fn interrupted_bernoulli_sends_in_slots_at_the_chains_mean_rate() {
    // In a burst for 0.1 / (0.1 + 0.3) of the slots, half of which hold a packet.
    let times = times(bernoulli(0.3, 0.1), 400 * SECOND, 2);
    assert!((49_000..51_000).contains(&times.len()), "{}", times.len());
    assert!(times.windows(2).all(|pair| pair[0] < pair[1] && pair[1] % MS == 0));
}

#[test]
fn greedy_sends_its_burst_at_the_peak_rate_and_then_keeps_to_the_mean() {
    let buckets =
        vec![Bucket { rate: 1_000_000, burst: 125 }, Bucket { rate: 100_000, burst: 375 }];
    assert_eq!(times(Pattern::Greedy { buckets }, 21 * MS, 0), [0, MS, 2 * MS, 10 * MS, 20 * MS]);
}

#[test]
fn video_spreads_each_frame_skips_empty_ones_and_loops() {
    let frames = [100, 101, 0].into();
    let video = Pattern::Video { frames, frames_per_second: 25.0, first_frame: 1 };
    assert_eq!(times(video, 141 * MS, 0), [0, 20 * MS, 80 * MS, 120 * MS, 140 * MS]);
}

#[test]
fn a_capture_keeps_its_gaps_and_lengths() {
    let packets = [Emission { at: 900, length: 60 }, Emission { at: 950, length: 70 }].into();
    let played: Vec<_> = Source::new(Pattern::Capture { packets }, SIZE, 10..SECOND, 0).collect();
    assert_eq!(played, [Emission { at: 10, length: 60 }, Emission { at: 60, length: 70 }]);
}

#[test]
fn the_seed_alone_decides_a_random_source() {
    for pattern in [Pattern::Poisson { rate: 1_000_000, peak: None }, bernoulli(0.1, 0.1)] {
        let run = |seed| times(pattern.clone(), SECOND, seed);
        assert_eq!(run(7), run(7));
        assert_ne!(run(7), run(8));
    }
}

#[test]
fn an_unlimited_source_is_ready_only_while_it_is_active() {
    let mut source = Source::new(Pattern::UNLIMITED, SIZE, 10..20, 0);
    assert_eq!([0, 15, 20].map(|now| source.ready_at(now)), [Some(10), Some(15), None]);
    assert_eq!(
        [9, 10, 19, 20].map(|now| source.take_ready(now).is_some()),
        [false, true, true, false]
    );
}

#[test]
fn patterns_that_cannot_send_end_at_once() {
    for pattern in [
        Pattern::Constant { rate: 0 },
        Pattern::OnOff { packets: 1, on: 0, off: 0 },
        Pattern::Poisson { rate: 0, peak: None },
        Pattern::Greedy { buckets: vec![Bucket { rate: 0, burst: 1 }] },
        Pattern::Video { frames: [0].into(), frames_per_second: 25.0, first_frame: 0 },
        Pattern::Capture { packets: [].into() },
    ] {
        assert_eq!(times(pattern, SECOND, 0), []);
    }
    assert!(times(bernoulli(1.0, 0.0), u64::MAX, 0).len() <= 1);
}
