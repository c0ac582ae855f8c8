//! A NIC that sends at its own pace, behind a port that watches its TX ring. The NIC is the observer.

use super::rig::{self, bucket, connection, frame};
use ratewire_config::{Config, Rate};
use ratewire_pipelines::packet::VecPacket;
use ratewire_pipelines::plan::{Action, Change, PortId};
use ratewire_pipelines::schedule::{QueueStatistics, SchedulerAction, TxRingPlan};
use ratewire_pipelines::time::{MICROSECOND as US, MILLISECOND as MS, Time};
use ratewire_sim::VirtualSwitch;
use std::collections::VecDeque;

const OUT: PortId = PortId(1);
const ALLOWANCE: Time = 100 * US;
/// It counts 250 B, which the port sends in 2 us.
const LENGTH: u64 = 226;
const PORT: &str = "rate: 1 Gbit/s, scheduler: {type: rcsp, levels: [1 ms]}";

/// The times of a frame that has left.
#[derive(Clone, Copy)]
struct Left {
    is_voice: bool,
    handed: Time,
    left: Time,
}

/// Flow 0 is voice, every 100 us. Flow 1 is best effort, at the port's whole rate.
struct Bench {
    switch: VirtualSwitch,
    ring: VecDeque<Left>,
    gone: Vec<Left>,
    now: Time,
}

impl Bench {
    fn new(mut config: Config, items_per_frame: usize) -> Self {
        let voice = connection(&config, 0, bucket(Rate::mbit(50), 2_000));
        config.connections = vec![voice, connection(&config, 1, None)];
        let mut switch = VirtualSwitch::new(&config).unwrap();
        let plan = TxRingPlan { frames: 896, items_per_frame, longest_frame: 1_538 };
        let action = Action::Scheduler(SchedulerAction::WatchTxRing(Some(plan)));
        switch.apply(0, Change { port: OUT, action });
        Self { switch, ring: VecDeque::new(), gone: Vec::new(), now: 0 }
    }

    /// Polls each microsecond. `leaves` gives a frame's end from the time at which its turn comes.
    fn run(&mut self, until: Time, leaves: impl Fn(Time) -> Time) {
        while self.now < until {
            let now = self.now;
            self.gone.extend(std::iter::from_fn(|| self.ring.pop_front_if(|it| it.left <= now)));
            self.switch.engine_mut().port_mut(OUT).unwrap().tx_ring_holds(now, self.ring.len());
            for (flow, _) in
                [100 * US, 2 * US].iter().enumerate().filter(|it| now.is_multiple_of(*it.1))
            {
                self.switch.receive(now, PortId(0), frame(flow, 0, LENGTH));
            }
            let mut hand = |VecPacket(bytes): VecPacket, _, _| {
                let left = leaves(self.ring.back().map_or(now, |last| last.left.max(now)));
                self.ring.push_back(Left { is_voice: bytes[15] == 0, handed: now, left });
            };
            let mut pool = std::mem::take(self.switch.pool());
            self.switch.engine_mut().transmit(OUT, now, 512, &mut pool, &mut hand);
            self.now += US;
        }
    }

    fn handed_from(&self, from: Time) -> impl Iterator<Item = &Left> {
        self.gone.iter().filter(move |it| it.handed >= from)
    }

    fn longest_wait(&self, from: Time) -> Time {
        self.handed_from(from).map(|it| it.left - it.handed).max().unwrap()
    }

    fn count_left(&self, from: Time, until: Time) -> usize {
        self.gone.iter().filter(|it| (from..until).contains(&it.left)).count()
    }

    fn voice(&self) -> QueueStatistics {
        self.switch.statistics(&self.switch.switch().legs_of("c0")[0])
    }

    /// As the NIC sees them.
    fn voice_delays(&self) -> Vec<Time> {
        let voice = self.gone.iter().filter(|it| it.is_voice);
        (0..).zip(voice).map(|(number, it)| it.left - number * 100 * US).collect()
    }
}

#[test]
fn a_slower_nic_is_kept_busy_and_holds_only_the_allowance() {
    for frame_time in [3 * US, 4 * US, 20 * US] {
        let mut bench = Bench::new(rig::frames(PORT), 1);
        bench.run(20 * MS, |turn| turn + frame_time);
        let wait = bench.longest_wait(3 * MS);
        assert!(wait <= ALLOWANCE + 2 * frame_time, "{wait} ns with frames of {frame_time} ns");
        assert_eq!(bench.count_left(5 * MS, 17 * MS) as Time, 12 * MS / frame_time);
        let (voice, delays) = (bench.voice(), bench.voice_delays());
        assert_eq!(Some(voice.max_delay), delays.iter().copied().max());
        assert_eq!(voice.late as usize, delays.iter().filter(|&&delay| delay > MS).count());
        assert_eq!((voice.dropped, voice.held), (0, 0));
    }
}

#[test]
fn a_nic_that_keeps_up_loses_no_rate_even_if_it_takes_frames_in_batches() {
    for batch in [1, 80 * US] {
        let mut bench = Bench::new(rig::frames(PORT), 1);
        bench.run(
            20 * MS,
            |turn| if batch == 1 { turn + 2 * US } else { turn.next_multiple_of(batch) },
        );
        assert_eq!(bench.count_left(4 * MS, 16 * MS), 6_000, "batches of {batch} ns");
    }
}

#[test]
fn a_pause_is_counted_against_the_frames_in_the_ring_and_the_rate_returns() {
    let mut bench = Bench::new(rig::frames(PORT), 1);
    let pause = 5 * MS - 10 * US..8 * MS;
    bench.run(20 * MS, |turn| if pause.contains(&turn) { pause.end } else { turn } + 2 * US);
    let stuck = || bench.gone.iter().filter(|it| it.left - it.handed > MS);
    // The oldest, 100 us of frames behind it, and the one that crosses that mark.
    assert_eq!((stuck().count(), stuck().filter(|it| it.is_voice).count()), (52, 1));
    let (voice, delays) = (bench.voice(), bench.voice_delays());
    assert_eq!(Some(voice.max_delay), delays.iter().copied().max());
    assert_eq!(voice.late as usize, delays.iter().filter(|&&delay| delay > MS).count());
    assert!(voice.late >= 20 && voice.dropped == 0, "{voice:?}");
    assert_eq!(bench.count_left(10 * MS, 18 * MS), 4_000);
}

#[test]
fn frames_of_cells_are_held_to_the_allowance_too() {
    let port = format!(
        "rate: 1 Gbit/s, scheduler: {{type: rcsp, levels: [2 ms]}}, {}",
        rig::pseudowire(28, 20 * US)
    );
    let mut bench = Bench::new(rig::frames(&port), 28);
    bench.run(20 * MS, |turn| turn + 40 * US);
    assert!(
        bench.longest_wait(3 * MS) <= ALLOWANCE + 2 * 40 * US,
        "{}",
        bench.longest_wait(3 * MS)
    );
    assert_eq!(bench.count_left(5 * MS, 17 * MS), 300);
    assert!(bench.voice().max_delay >= bench.longest_wait(3 * MS));
}
