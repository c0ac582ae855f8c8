//! The loop that moves packets.

use super::handover::{Lost, RingIn, RingOut};
use super::line::Line;
use super::load::Load;
use super::pulse::Pulse;
use super::sleep::Sleeper;
use super::tap::Tap;
use super::timer::Timer;
use ratewire_dpdk::{BulkPool, Clock, Mbuf};
use ratewire_pipelines::engine::Engine;
use ratewire_pipelines::time::{MICROSECOND, MILLISECOND, Time};
use rtrb::Consumer;
use std::ops::ControlFlow;

/// Going to sleep and waking takes about this long.
const SHORTEST_SLEEP: Time = 5 * MICROSECOND;

/// Work for the management thread. It is called once a round until it breaks, and does only a
/// few microseconds' worth each time.
pub type Job = Box<dyn FnMut(&mut Worker, Time) -> ControlFlow<()> + Send>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Forwarding,
    /// Sends what it holds, and receives no more.
    Draining,
    /// Only does jobs, so that its counters stand still.
    Halted,
    Finished,
}

pub struct Worker {
    pub engine: Engine<Mbuf>,
    pub lines: Vec<Line>,
    pub to_others: Vec<RingIn>,
    pub from_others: Vec<RingOut>,
    pub pool: BulkPool,
    pub burst: Vec<Mbuf>,
    pub load: Load,
    pub mode: Mode,
    /// Zero for a worker that never sleeps.
    pub longest_sleep: Time,
}

impl Worker {
    pub fn run(
        &mut self,
        clock: Clock,
        mut jobs: Consumer<Job>,
        pulse: &Pulse,
        mut sleeper: Sleeper,
    ) {
        let mut job = None;
        let mut timer = Timer::new(clock);
        while self.mode != Mode::Finished {
            let began = timer.now;
            let moved = self.move_packets(&mut timer);
            if job.is_none() {
                job = jobs.pop().ok();
            }
            let mut sleep = 0;
            if let Some(step) = &mut job {
                if step(self, timer.read()).is_break() {
                    job = None;
                }
            } else if !moved {
                sleep = self.time_to_sleep(timer.now);
                if sleep > 0 {
                    sleeper.sleep(sleep);
                }
            }
            self.load.round(began, timer.read(), sleep, moved);
            pulse.beat(timer.now);
        }
    }

    #[inline]
    fn move_packets(&mut self, timer: &mut Timer) -> bool {
        let mut moved = false;
        if self.mode == Mode::Forwarding {
            for line in &mut self.lines {
                moved |= line.receive(timer, &mut self.burst, &mut self.engine, &mut self.pool);
                if !self.to_others.is_empty() {
                    hand_over(&mut self.to_others, &mut self.engine, line);
                }
            }
        } else if self.mode != Mode::Draining {
            return false;
        }
        moved |= self.take_in(|| timer.read());
        for line in &mut self.lines {
            moved |= line.transmit(timer, &mut self.engine, &mut self.pool);
            // An ATM port's timers make cells for other ports.
            if !self.to_others.is_empty() {
                hand_over(&mut self.to_others, &mut self.engine, line);
            }
        }
        self.pool.flush();
        moved
    }

    /// Queues a burst from each ring, and says whether there was any.
    #[inline]
    pub fn take_in(&mut self, mut now: impl FnMut() -> Time) -> bool {
        let mut moved = false;
        for ring in &mut self.from_others {
            if self.engine.lane(ring.port).is_some_and(|lane| ring.take(lane)) {
                self.engine.deliver(now(), &mut self.pool);
                moved = true;
            }
        }
        moved
    }

    #[inline]
    fn time_to_sleep(&self, now: Time) -> Time {
        if self.mode == Mode::Halted {
            return MILLISECOND;
        }
        if self.longest_sleep == 0 || self.lines.iter().any(Line::awaits_nic) {
            return 0;
        }
        // A full device would wake us at once, to no purpose.
        let unblocked = self.lines.iter().filter(|line| line.unsent() == 0);
        let wake = unblocked.filter_map(|line| self.engine.port(line.id)?.next_wake()).min();
        let sleep = wake.map_or(Time::MAX, |wake| wake.saturating_sub(now)).min(self.longest_sleep);
        if sleep < SHORTEST_SLEEP { 0 } else { sleep }
    }

    /// The caller frees it, since unmapping its ring would stall the worker.
    pub fn take_abandoned_tap(&mut self) -> Option<Tap> {
        self.lines
            .iter_mut()
            .find_map(|line| line.taps.extract_if(.., |tap| tap.is_abandoned()).next())
    }
}

/// What a full ring loses is counted at the input, since the output's counters are another worker's.
fn hand_over(rings: &mut [RingIn], engine: &mut Engine<Mbuf>, input: &Line) {
    let mut lost = Lost::default();
    for ring in rings {
        if let Some(lane) = engine.lane(ring.port).filter(|lane| !lane.is_empty()) {
            ring.put(lane, &mut lost);
        }
    }
    if let Some(port) = engine.port_mut(input.id) {
        lost.count_in(port.counters_mut());
    }
}
