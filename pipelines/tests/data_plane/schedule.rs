use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ratewire_pipelines::counters::DropReason;
use ratewire_pipelines::plan::*;
use ratewire_pipelines::schedule::{Arrival, Next, Scheduler, Statistics};
use ratewire_pipelines::time::{FineTime, MICROSECOND as US, MILLISECOND as MS, SECOND, Time};

/// A port on which a byte takes a microsecond, unless the rate is given.
struct Line {
    scheduler: Scheduler<u32>,
    offered: u32,
    /// Queue, serial number and start of everything sent.
    sent: Vec<(u32, u32, Time)>,
    discarded: usize,
}

impl Line {
    fn new(discipline: Discipline) -> Self {
        Self::at(8_000_000, discipline)
    }

    fn at(rate: u64, discipline: Discipline) -> Self {
        let plan = SchedulerPlan {
            rate,
            extra_bytes: 0,
            catch_up: 100 * US,
            best_effort_limit: 100,
            discipline,
        };
        Self { scheduler: Scheduler::new(&plan), offered: 0, sent: Vec::new(), discarded: 0 }
    }

    fn open(&mut self, id: u32, guarantee: Option<Guarantee>) {
        self.scheduler.open(
            QueueId(id),
            &QueuePlan { limit: 1000, largest: 1500, histogram: true, guarantee, floor: 0 },
        );
    }

    fn poll(&mut self, now: Time) {
        self.scheduler.advance(now);
        self.scheduler.dequeue(usize::MAX, false, |next| match next {
            Next::Send(sent) => self.sent.push((sent.queue.0, sent.item, sent.start)),
            Next::Discard(_) => self.discarded += 1,
        });
    }

    fn run_before(&mut self, end: Time) {
        while let Some(wake) = self.scheduler.next_wake().filter(|&wake| wake < end) {
            self.poll(wake);
        }
    }

    fn arrive(&mut self, now: Time, id: u32, size: u32, ahead: u32) -> Result<(), DropReason> {
        self.run_before(now);
        self.scheduler.advance(now);
        self.offered += 1;
        let arrival = Arrival { queue: QueueId(id), size, arrived: now, ahead };
        self.scheduler.enqueue(self.offered, arrival).map_err(|(_, reason)| reason)
    }

    fn burst(&mut self, now: Time, id: u32, size: u32, count: usize) {
        for _ in 0..count {
            assert_eq!(self.arrive(now, id, size, 0), Ok(()));
        }
    }

    /// Queue and start in microseconds, once all has left.
    fn drain(&mut self) -> Vec<(u32, Time)> {
        self.run_before(Time::MAX);
        self.sent.iter().map(|&(queue, _, start)| (queue, start / US)).collect()
    }

    fn starts(&mut self) -> Vec<Time> {
        self.drain().into_iter().map(|(_, start)| start).collect()
    }
}

fn guarantee(level: u8, regulator: Regulator) -> Option<Guarantee> {
    Some(Guarantee { level, regulator, promise: MS, jitter_control: false, deadline: MS })
}

fn bucket(rate: u64, burst: u32) -> Regulator {
    Regulator::Buckets(vec![Bucket { rate, burst }])
}

fn quantum(quantum: u32) -> Regulator {
    Regulator::Frames { quantum, hold: MS }
}

fn frames(milliseconds: &[Time]) -> Vec<FineTime> {
    milliseconds.iter().map(|time| FineTime::from_ns(time * MS)).collect()
}

fn one_level(regulator: Regulator) -> Line {
    let mut line = Line::new(Discipline::Rcsp { levels: 1 });
    line.open(0, guarantee(0, regulator));
    line
}

#[test]
fn a_token_bucket_passes_its_burst_and_then_its_rate() {
    let mut line = one_level(bucket(800_000, 300));
    line.burst(0, 0, 100, 5);
    assert_eq!(line.starts(), [0, 100, 200, 1000, 2000]);
}

#[test]
fn a_dual_bucket_keeps_the_peak_within_the_burst() {
    let buckets =
        vec![Bucket { rate: 2_000_000, burst: 100 }, Bucket { rate: 400_000, burst: 260 }];
    let mut line = one_level(Regulator::Buckets(buckets));
    line.burst(0, 0, 100, 5);
    assert_eq!(line.starts(), [0, 400, 800, 2800, 4800]);
}

#[test]
fn spacing_keeps_the_gap_and_the_count_in_an_interval() {
    let mut line = one_level(Regulator::Spacing { gap: 500 * US, count: 2, interval: 3 * MS });
    line.burst(0, 0, 100, 5);
    assert_eq!(line.starts(), [0, 500, 3000, 3500, 6000]);
}

#[test]
fn a_higher_level_passes_a_lower_one_but_not_the_item_on_the_line() {
    let mut line = Line::new(Discipline::Rcsp { levels: 2 });
    line.open(0, guarantee(0, bucket(800_000, 300)));
    line.open(1, guarantee(1, bucket(800_000, 300)));
    line.open(2, None);
    line.burst(0, 2, 500, 2);
    line.burst(10 * US, 1, 100, 1);
    line.burst(20 * US, 0, 100, 1);
    assert_eq!(line.drain(), [(2, 0), (0, 500), (1, 600), (2, 700)]);
}

#[test]
fn jitter_control_holds_for_the_time_ahead_and_keeps_the_order() {
    let mut line = Line::new(Discipline::Rcsp { levels: 1 });
    line.open(
        0,
        guarantee(0, bucket(8_000_000, 1500))
            .map(|plain| Guarantee { jitter_control: true, ..plain }),
    );
    for (now, ahead) in [(0, 700), (900, 100), (1000, 1000), (1100, 0)] {
        assert_eq!(line.arrive(now * US, 0, 10, ahead * 1000), Ok(()));
    }
    assert_eq!(line.starts(), [700, 1000, 2000, 2010]);
    assert!(line.sent.is_sorted());
}

#[test]
fn stop_and_go_sends_in_the_next_frame_and_never_splits_credit() {
    let mut line = Line::new(Discipline::StopAndGo { frames: frames(&[1]) });
    line.open(0, guarantee(0, quantum(250)));
    line.burst(300 * US, 0, 100, 5);
    assert_eq!(line.starts(), [1000, 1100, 2000, 2100, 3000]);
}

#[test]
fn hrr_carries_credit_and_gives_no_second_quantum_in_a_frame() {
    let mut line = Line::new(Discipline::Hrr { frames: frames(&[1]) });
    line.open(0, guarantee(0, quantum(250)));
    line.burst(0, 0, 100, 2);
    line.burst(500 * US, 0, 100, 4);
    assert_eq!(line.starts(), [0, 100, 1000, 1100, 1200, 2000]);
}

#[test]
fn hrr_skips_frames_for_an_item_larger_than_the_quantum() {
    let mut line = Line::new(Discipline::Hrr { frames: frames(&[1]) });
    line.open(0, guarantee(0, quantum(40)));
    line.burst(0, 0, 100, 3);
    assert_eq!(line.starts(), [2000, 4000, 7000]);
}

#[test]
fn hrr_serves_the_level_whose_frame_ends_first() {
    let mut line = Line::new(Discipline::Hrr { frames: frames(&[2, 3]) });
    line.open(0, guarantee(0, quantum(1000)));
    line.open(1, guarantee(1, quantum(1500)));
    line.burst(5990 * US, 0, 500, 4);
    line.burst(5990 * US, 1, 500, 3);
    assert_eq!(
        line.drain(),
        [(0, 6000), (0, 6500), (1, 7000), (1, 7500), (1, 8000), (0, 8500), (0, 9000)]
    );
}

#[test]
fn round_robin_alternates_equal_items_and_is_fair_in_bytes() {
    let order = |small: u32| {
        let mut line = Line::new(Discipline::RoundRobin);
        line.open(0, None);
        line.open(1, None);
        line.burst(0, 0, 300, 2);
        line.burst(0, 1, small, 4);
        line.drain().into_iter().map(|(queue, _)| queue).collect::<Vec<_>>()
    };
    assert_eq!(order(300), [0, 1, 0, 1, 1, 1]);
    assert_eq!(order(100), [0, 1, 1, 1, 0, 1]);
}

#[test]
fn a_floor_is_served_out_of_turn_and_saves_nothing_up_while_idle() {
    let mut line = Line::new(Discipline::RoundRobin);
    (0..4).for_each(|id| line.open(id, None));
    // Every second item of the line.
    line.scheduler
        .open(QueueId(4), &QueuePlan { floor: 4_000_000, ..QueuePlan::best_effort(9, 100) });
    for start in [0, SECOND] {
        line.sent.clear();
        (0..4).for_each(|id| line.burst(start, id, 100, 2));
        line.burst(start, 4, 100, 5);
        let order: Vec<_> = line.drain().into_iter().map(|(queue, _)| queue).collect();
        assert_eq!(order, [4, 0, 4, 1, 4, 2, 4, 3, 4, 0, 1, 2, 3]);
    }
}

#[test]
fn a_floor_ends_with_its_queue() {
    let mut line = Line::new(Discipline::Rcsp { levels: 1 });
    line.open(0, None);
    for successor in [None, guarantee(0, bucket(80_000, 100))] {
        let start = line.sent.last().map_or(0, |sent| sent.2 + SECOND);
        line.scheduler
            .open(QueueId(1), &QueuePlan { floor: 8_000, ..QueuePlan::best_effort(9, 100) });
        line.burst(start, 1, 100, 3);
        line.drain();
        line.scheduler.close(QueueId(1));
        let is_guaranteed = successor.is_some();
        line.open(1, successor);
        line.sent.clear();
        [0, 1].into_iter().for_each(|id| line.burst(start + SECOND, id, 100, 2));
        let order: Vec<_> = line.drain().into_iter().map(|(queue, _)| queue).collect();
        assert_eq!(order, if is_guaranteed { [1, 0, 0, 1] } else { [0, 1, 0, 1] });
    }
}

#[test]
fn a_flood_takes_half_the_shared_buffer_under_round_robin_and_all_under_fifo() {
    for (discipline, taken, other) in
        [(Discipline::RoundRobin, 50, Ok(())), (Discipline::Fifo, 100, Err(DropReason::QueueFull))]
    {
        let mut line = Line::new(discipline);
        line.open(0, None);
        line.open(1, None);
        assert_eq!((0..500).filter(|_| line.arrive(0, 0, 100, 0).is_ok()).count(), taken);
        assert_eq!(line.arrive(0, 1, 100, 0), other);
        assert_eq!(line.scheduler.queue(QueueId(0)).unwrap().dropped, 500 - taken as u64);
    }
}

#[test]
fn a_queue_that_has_dropped_is_still_served() {
    let mut line = one_level(bucket(800_000, 100));
    line.burst(0, 0, 100, 1000);
    assert_eq!(line.arrive(0, 0, 100, 0), Err(DropReason::OverContract));
    assert_eq!(line.arrive(0, 0, 1501, 0), Err(DropReason::TooLong));
    line.burst(2 * SECOND, 0, 100, 1);
    assert_eq!(line.starts()[998..], [998_000, 999_000, 2_000_000]);
    let statistics = line.scheduler.queue(QueueId(0)).unwrap();
    assert_eq!(
        (statistics.sent, statistics.dropped, statistics.peak_depth, statistics.late),
        (1001, 2, 1000, 0)
    );
}

#[test]
fn a_stalls_backlog_leaves_at_the_lines_rate_and_its_whole_delay_counts() {
    let mut line = one_level(bucket(800_000, 100));
    line.burst(0, 0, 100, 4);
    line.run_before(1500 * US);
    line.poll(102 * MS);
    assert_eq!(line.starts(), [0, 1000, 101_900, 102_000]);
    let statistics = line.scheduler.queue(QueueId(0)).unwrap();
    assert_eq!((statistics.late, statistics.held, statistics.max_delay / US), (0, 3, 102_100));
}

#[test]
fn a_late_poll_sends_no_more_than_the_catch_up() {
    let mut line = Line::new(Discipline::RoundRobin);
    line.open(0, None);
    line.burst(0, 0, 30, 40);
    line.poll(5 * MS);
    assert_eq!(line.sent.len(), 4);
}

#[test]
fn a_successor_starts_once_a_removed_connections_backlog_has_gone() {
    let mut line = one_level(bucket(800_000, 300));
    line.open(1, guarantee(0, bucket(800_000, 300)));
    line.burst(0, 0, 100, 3);
    line.burst(0, 1, 100, 2);
    line.run_before(150 * US);
    line.scheduler.close(QueueId(0));
    line.open(2, guarantee(0, bucket(800_000, 300)));
    assert_eq!(line.arrive(150 * US, 0, 100, 0), Err(DropReason::Disconnected));
    assert_eq!(line.arrive(150 * US, 2, 100, 0), Err(DropReason::Starting));
    line.burst(350 * US, 2, 100, 1);
    assert_eq!(line.drain(), [(0, 0), (0, 100), (1, 200), (1, 300), (2, 400)]);
    assert_eq!((line.discarded, line.scheduler.queued()), (1, 0));
}

#[test]
fn histograms_take_every_item_at_low_rates_and_weigh_samples_at_high_ones() {
    for (gap, tolerance) in [(20 * US, 0), (100, 200)] {
        let mut line = Line::at(100_000_000_000, Discipline::RoundRobin);
        line.open(0, None);
        (0..200_000).for_each(|index| line.burst(index * gap, 0, 100, 1));
        line.drain();
        let counted = line.scheduler.queue_histogram(QueueId(0)).unwrap().len();
        assert!(counted.abs_diff(200_000) <= tolerance, "{counted}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    /// Holds of microseconds to hours reach every part of the calendar.
    #[test]
    fn held_items_leave_in_order_and_within_the_resolution_of_their_time(
        rates in prop::collection::vec(0..7_u32, 1..6),
        arrivals in prop::collection::vec((0..6_usize, 0..34_u32, 1..400_usize), 1..12),
    ) {
        let mut line = Line::at(u64::MAX, Discipline::Rcsp { levels: 1 });
        let gaps: Vec<Time> = rates.iter().map(|&power| 8 * SECOND / 10_u64.pow(power)).collect();
        for (id, power) in (0..).zip(&rates) {
            line.open(id, guarantee(0, bucket(100 * 10_u64.pow(*power), 100)));
        }
        let (mut now, mut next_free, mut due) = (0, vec![0; rates.len()], vec![0]);
        for (id, wait, count) in arrivals {
            let id = id % rates.len();
            now += 1 << wait;
            for _ in 0..count {
                let accepted = line.arrive(now, id as u32, 100, 0).is_ok();
                due.push(next_free[id].max(now));
                if accepted {
                    next_free[id] = next_free[id].max(now) + gaps[id];
                }
            }
        }
        line.drain();
        let mut last = vec![0; rates.len()];
        for &(id, serial, start) in &line.sent {
            prop_assert!(std::mem::replace(&mut last[id as usize], serial) < serial);
            let due = due[serial as usize];
            prop_assert!(start <= due && due < start + RESOLUTION, "due {}, left {}", due, start);
        }
        let dropped: u64 = (0..rates.len() as u32).map(|id| line.scheduler.queue(QueueId(id)).unwrap().dropped).sum();
        prop_assert_eq!(line.sent.len() as u64 + dropped, u64::from(line.offered));
    }
}
