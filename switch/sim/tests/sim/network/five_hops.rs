//! Zhang and Knightly's end-to-end results, over random chains of five hops. Every hop carries as
//! much bursty cross traffic as it admits, and a best-effort flood.
//!
//! The expected bounds are worked out here from the network's settings, not taken from admission.

use super::{network, watch};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use ratewire_config::network::Network;
use ratewire_pipelines::plan::RESOLUTION;
use ratewire_pipelines::wire::trunk::TrunkHeader;
use ratewire_sim::network::frames::Datagram;
use ratewire_sim::network::layout::Way;
use ratewire_sim::network::{Observer, Outcome, Plan};
use std::ops::Range;

const HOPS: usize = 5;
const MS: u64 = 1_000_000;

/// `PROPTEST_CASES` asks for more chains, as it does in the other property tests.
fn seeds() -> Range<u64> {
    0..std::env::var("PROPTEST_CASES").map_or(12, |cases| cases.parse::<u64>().unwrap().max(12))
}

#[derive(Clone, Copy, PartialEq)]
enum Discipline {
    RateJitter,
    DelayJitter,
    StopAndGo,
}

/// The flow under test is flow 0. Times are in nanoseconds.
struct Chain {
    network: Network,
    /// Its level's delay bound, or frame time, at each hop.
    local: [u64; HOPS],
    propagation: u64,
    /// It sends `burst` packets in every `period`.
    burst: u64,
    period: u64,
}

impl Chain {
    /// Every third chain carries cells. The hop `quiet` gets no cross traffic.
    fn new(discipline: Discipline, seed: u64, quiet: Option<usize>) -> Self {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let (is_atm, is_framed) = (seed % 3 == 2, discipline == Discipline::StopAndGo);
        let frame = random.random_range(4..=8) * MS;
        let local =
            [(); HOPS].map(|()| if is_framed { frame } else { random.random_range(4..=8) * MS });
        let delays = [(); HOPS].map(|()| random.random_range(0..10 * MS));
        let kind = if is_framed { "stop_and_go" } else { "rcsp" };
        let mut text = "duration: 200 ms\nlinks:\n".to_string();
        for (hop, (level, delay)) in local.iter().zip(delays).enumerate() {
            let rate = random.random_range(20..60) * if is_atm { 50 } else { 1_000 };
            text += &format!(
                "- {{name: L{hop}, from: G{hop}, to: G{}, rate: {rate} kbit/s, delay: {delay} ns, \
                 allowance: 0 s, scheduler: {{type: {kind}, levels: [{level} ns, {} ns]}}}}\n",
                hop + 1,
                2 * level,
            );
        }
        let propagation = delays.iter().sum();
        let burst = random.random_range(1..=4);
        let period = if is_framed { frame } else { random.random_range(3 * MS..15 * MS) };
        let jitter_control = if discipline == Discipline::DelayJitter { "delay" } else { "rate" };
        // Just enough for the first level at each hop.
        let asked = local.iter().sum::<u64>() * if is_framed { 2 } else { 1 } + propagation;
        let keys = bursty(&mut random, is_atm, burst, period);
        text += &format!(
            "flows:\n- {{name: through, route: [L0, L1, L2, L3, L4], delay: {asked} ns, \
             jitter_control: {jitter_control}, {keys}}}\n"
        );
        for hop in (0..HOPS).filter(|&hop| Some(hop) != quiet) {
            text += &format!("- {{name: flood{hop}, route: [L{hop}], atm: {is_atm}}}\n");
            for cross in 0..16 {
                let level = local[hop] * random.random_range(1..=2);
                let (period, asked) = if is_framed {
                    (level, 2 * level)
                } else {
                    (random.random_range(2..6) * 5 * MS, level)
                };
                let packets = random.random_range(1..=6);
                text += &format!(
                    "- {{name: x{hop}-{cross}, route: [L{hop}], delay: {} ns, {}}}\n",
                    asked + delays[hop],
                    bursty(&mut random, is_atm, packets, period)
                );
            }
        }
        let mut network = network(&text);
        let plan = Plan::new(&network).unwrap();
        assert_eq!(plan.flows[0].refusal, None, "seed {seed}");
        let mut verdicts = plan.flows.iter();
        network.flows.retain(|_| verdicts.next().unwrap().refusal.is_none());
        Self { network, local, propagation, burst, period }
    }

    /// The packets that the flow may send in a closed interval of this length.
    fn envelope(&self, interval: u64) -> u64 {
        self.burst + self.burst * interval / self.period
    }

    /// Checks what holds for every flow under every discipline, and gives flow 0's delays.
    fn run(&self, seed: u64) -> (Outcome, Tap) {
        let mut tap = Tap::default();
        let outcome = watch(&self.network, &mut tap);
        for flow in outcome.flows.iter().filter(|flow| flow.delay_bound_s.is_some()) {
            let faults = (flow.dropped, flow.late, flow.beyond_bound, flow.reordered);
            assert_eq!(faults, (0, 0, 0, 0), "seed {seed}: {flow:?}");
            assert!(flow.jitter_s <= flow.jitter_bound_s, "seed {seed}: {flow:?}");
        }
        assert!(tap.delays.len() >= 10);
        (outcome, tap)
    }
}

/// The keys of a flow that sends `packets` in every `period`, often all at once, under the
/// tightest token bucket that allows it.
fn bursty(random: &mut Pcg64Mcg, is_atm: bool, packets: u64, period: u64) -> String {
    let length: u64 = random.random_range(200..=1514);
    let (size, counted) =
        if is_atm { ("atm: true".into(), 53) } else { (format!("size: {length} B"), length + 24) };
    let on_time = if random.random_bool(0.7) { 0 } else { random.random_range(0..period) };
    let start = if random.random_bool(0.7) { 0 } else { random.random_range(0..period) };
    format!(
        "{size}, start: {start} ns, traffic: {{rate: {} bit/s, burst: {} B}}, \
         source: {{type: on_off, packets: {packets}, on_time: {on_time} ns, off_time: {} ns}}",
        (packets * counted * 8_000_000_000).div_ceil(period),
        packets * counted,
        period - on_time,
    )
}

/// Watches flow 0.
#[derive(Default)]
struct Tap {
    delays: Vec<u64>,
    /// Per hop: when each frame left its source, its time on the line, and its time ahead.
    frames: [Vec<(u64, Range<u64>, u64)>; HOPS],
}

impl Observer for Tap {
    fn delivered(&mut self, flow: usize, _: u32, under_way: Range<u64>) {
        if flow == 0 {
            self.delays.push(under_way.end - under_way.start);
        }
    }

    fn transmitted(&mut self, way: Way, frame: &[u8], on_the_line: Range<u64>) {
        if let Some(datagram) = Datagram::read(frame).filter(|datagram| datagram.flow == 0) {
            let ahead = TrunkHeader::read(frame).map_or(0, |header| header.ahead.into());
            self.frames[way.link].push((datagram.stamp.sent, on_the_line, ahead));
        }
    }
}

fn extremes(times: impl IntoIterator<Item = u64>) -> (u64, u64) {
    times.into_iter().fold((u64::MAX, 0), |(least, most), time| (least.min(time), most.max(time)))
}

#[test]
fn rcsp_keeps_the_delay_jitter_and_buffers_of_theorem_4() {
    for discipline in [Discipline::RateJitter, Discipline::DelayJitter] {
        let mut fullest = 0.0f64;
        for seed in seeds() {
            let chain = Chain::new(discipline, seed, None);
            let (outcome, tap) = chain.run(seed);
            let (least, most) = extremes(tap.delays);
            let queueing: u64 = chain.local.iter().sum();
            assert!(most <= queueing + chain.propagation, "seed {seed}");
            let bound = outcome.flows[0].delay_bound_s.unwrap() * 1e9;
            assert_eq!(bound.round() as u64, queueing + chain.propagation);
            if discipline == Discipline::DelayJitter {
                assert!(most - least <= chain.local[HOPS - 1], "seed {seed}");
            }
            for (hop, measured) in outcome.flows[0].hops.iter().enumerate() {
                let residence =
                    chain.local[hop] + hop.checked_sub(1).map_or(0, |up| chain.local[up]);
                assert!(u64::from(measured.peak_queue) <= chain.envelope(residence), "seed {seed}");
            }
            fullest = fullest.max((most - chain.propagation) as f64 / queueing as f64);
        }
        assert!(fullest > 0.3, "the cross traffic is too light to test anything: {fullest}");
    }
}

/// The paper puts the jitter at one frame, and the buffer at two frames' worth. A packet may come at
/// either end of its first frame and leave at either end of its last, so delays lie within one
/// frame either side of a constant. And between frames that are out of step, a third frame's
/// packets begin to arrive while the first's are still leaving.
#[test]
fn stop_and_go_keeps_the_delay_of_theorem_2() {
    for seed in seeds() {
        let chain = Chain::new(Discipline::StopAndGo, seed, None);
        let (outcome, tap) = chain.run(seed);
        let (frame, hops) = (chain.local[0], HOPS as u64);
        let (least, most) = extremes(tap.delays.iter().map(|delay| delay - chain.propagation));
        assert!((hops - 1) * frame <= least && most <= 2 * hops * frame, "seed {seed}");
        assert!(most - least <= 2 * frame, "seed {seed}");
        let peak = outcome.flows[0].hops.iter().map(|hop| u64::from(hop.peak_queue)).max().unwrap();
        assert!(peak <= 3 * chain.burst, "seed {seed}");
    }
}

/// A regulator's output cannot be seen from outside, unless nothing else uses its link. So each
/// hop in turn is left quiet, behind hops that are full.
#[test]
fn a_delay_jitter_regulator_releases_packets_with_the_sources_spacing() {
    let mut distortion = 0;
    for (seed, quiet) in seeds().filter(|seed| seed % 3 != 2).zip((1..HOPS).cycle()) {
        let chain = Chain::new(Discipline::DelayJitter, seed, Some(quiet));
        let (_, tap) = chain.run(seed);
        let before = |hop: usize| {
            let links = chain.network.links.iter().zip(chain.local).take(hop);
            links.map(|(link, local)| link.delay.0 + local).sum::<u64>()
        };
        let mut line_free = 0;
        for (sent, on_the_line, _) in &tap.frames[quiet] {
            let expected = line_free.max(sent + before(quiet));
            assert!(on_the_line.start.abs_diff(expected) <= RESOLUTION, "seed {seed}");
            line_free = on_the_line.end;
        }
        // At every hop, full or not, the deadline that a frame carries has that spacing exactly.
        for (hop, frames) in tap.frames.iter().enumerate() {
            for (sent, on_the_line, ahead) in frames {
                assert_eq!(
                    on_the_line.end + ahead,
                    sent + before(hop) + chain.local[hop],
                    "seed {seed}"
                );
            }
        }
        let (least, most) =
            extremes(tap.frames[quiet - 1].iter().map(|(sent, line, _)| line.end - sent));
        distortion = distortion.max(most - least);
    }
    assert!(distortion > MS, "the hops before distorted too little to test anything");
}

#[test]
fn stop_and_go_can_exceed_the_papers_jitter_and_buffer() {
    // Every fourth 10 ms frame of the second link starts with 2.5 ms of a higher level's burst.
    let (outcome, _) = super::run(
        "duration: 2 s
links:
- {name: A, from: G1, to: G2, rate: 20 Mbit/s, delay: 1 ms, scheduler: &s {type: stop_and_go, levels: [5 ms, 10 ms]}}
- {name: B, from: G2, to: G3, rate: 20 Mbit/s, scheduler: *s}
flows:
- {name: S, route: [A, B], size: 76 B, load: 33 kbit/s, traffic: {rate: 34 kbit/s, burst: 100 B}}
- {name: each, route: [A, B], size: 76 B, traffic: {rate: 80 kbit/s, burst: 100 B}}
- name: burst
  route: [B]
  source: {type: on_off, packets: 4, on_time: 0 s, off_time: 40 ms}
  traffic: {rate: 1.3 Mbit/s, burst: 6152 B}
  delay: 11 ms
  start: 6 ms",
    );
    assert!((0.011..0.020).contains(&outcome.flows[0].jitter_s.unwrap()), "{:?}", outcome.flows[0]);
    // This flow sends one packet in each frame.
    assert_eq!(outcome.flows[1].hops[1].peak_queue, 3);
}
