//! Random admitted configurations under worst-case bursts, cheats and a flood, with late polls and
//! live changes. No conforming packet may be late, lost or out of order.
//!
//! `CAMPAIGN=100000` sets their number, and `CAMPAIGN_SEED` the first seed.

use super::rig::{self, Rig};
use super::scenario::{FLOOD, Medium, Scenario};
use super::source::{Greedy, time_of};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use ratewire_config::{Config, ConnectionConfig, Duration, SchedulerKind};
use ratewire_control::{Promise, Switch};
use ratewire_pipelines::Time;
use ratewire_pipelines::counters::DropReason;
use ratewire_pipelines::plan::PortId;
use ratewire_sim::VirtualSwitch;

const IN_CI: u64 = 1_000;
/// A run's length, in largest items.
const UNITS: u64 = 400;
const MOST_PACKETS: usize = 300;

/// Best-effort ports promise little, so each gets one run in eighteen.
fn kind_of(seed: u64) -> SchedulerKind {
    SchedulerKind::ALL[match seed % 18 {
        turn @ ..16 => turn % 4,
        turn => turn - 12,
    } as usize]
}

fn is_best_effort(seed: u64) -> bool {
    matches!(kind_of(seed), SchedulerKind::RoundRobin | SchedulerKind::Fifo)
}

enum Event {
    Send { flow: usize, length: u64 },
    Reload(Box<Config>),
}

struct Sender {
    flow: usize,
    promise: Option<Promise>,
    conforms: bool,
    /// Its first or last packets may meet a change of its own.
    is_changed: bool,
}

#[derive(Clone, Copy, Debug, Default)]
struct Tally {
    runs: u64,
    connections: u64,
    packets: u64,
    /// The longest delay, as a part of its worst case.
    closest: f64,
}

struct Run {
    scenario: Scenario,
    /// All bursts begin here: just after a frame has started, and a largest item of the flood with it.
    start: Time,
    end: Time,
    events: Vec<(Time, Event)>,
    senders: Vec<Sender>,
}

impl Run {
    fn add_sender(&mut self, switch: &Switch, connection: &ConnectionConfig, from: Time) {
        let flow = self.scenario.flows - 1;
        let promise = switch.legs_of(&connection.name)[0].promise().unwrap().clone();
        let mut source = Greedy::new(self.scenario.rule(connection, &promise));
        let (longest, sizes) =
            (self.scenario.longest(connection), self.scenario.random.random_range(0..4));
        let (conforms, pauses) =
            (self.scenario.random.random_ratio(5, 6), self.scenario.random.random_ratio(1, 3));
        let mut ready = from;
        for _ in 0..MOST_PACKETS {
            let random = &mut self.scenario.random;
            let length = [longest, longest, 60, random.random_range(60..=longest)][sizes];
            let pause = (pauses && random.random_ratio(1, 12))
                .then(|| random.random_range(0..(self.end - self.start) / 4));
            let at = source.send(ready, self.scenario.counted(length));
            if at > self.end {
                break;
            }
            ready = at + pause.unwrap_or(0);
            self.events.extend(
                (0..if conforms { 1 } else { 3 }).map(|_| (at, Event::Send { flow, length })),
            );
        }
        self.senders.push(Sender {
            flow,
            promise: Some(promise),
            conforms,
            is_changed: from > self.start,
        });
    }

    /// A flow that a best-effort port has room for.
    fn add_modest_sender(&mut self, switch: &mut Switch) {
        let flow = self.scenario.flows;
        switch.connect(vec![rig::connection(&self.scenario.config, flow, None)]).unwrap();
        for _ in 0..20 {
            let at = self.scenario.random.random_range(self.start..self.end);
            self.events.push((at, Event::Send { flow, length: 60 }));
        }
        self.scenario.flows += 1;
        self.senders.push(Sender { flow, promise: None, conforms: true, is_changed: false });
    }

    fn fill(&mut self, switch: &mut Switch, attempts: usize, from: Time) {
        for _ in 0..attempts {
            if let Some(connection) = self.scenario.admissible(switch) {
                switch.connect(vec![connection.clone()]).unwrap();
                self.add_sender(switch, &connection, from);
            }
        }
    }

    fn flood(&mut self, connection: &ConnectionConfig) {
        let length = self.scenario.longest(connection);
        let gap = time_of(self.scenario.counted(length), self.scenario.config.ports[1].rate);
        let times = [0; 4].into_iter().chain((0..self.end).step_by(gap as usize));
        self.events.extend(times.map(|at| (at, Event::Send { flow: FLOOD, length })));
    }

    /// Gives a connection's place to others, which burst at once on top of what it has sent.
    fn replace_one(&mut self, switch: &mut Switch, at: Time) {
        let guaranteed = switch.config().connections.len() - 1;
        if guaranteed == 0 {
            return;
        }
        let name = switch.config().connections[self.scenario.random.random_range(1..=guaranteed)]
            .name
            .clone();
        switch.disconnect(&[&name]).unwrap();
        self.senders
            .iter_mut()
            .find(|sender| name == format!("c{}", sender.flow))
            .unwrap()
            .is_changed = true;
        let before = self.events.len();
        self.fill(switch, 3, at);
        self.events.insert(before, (at, Event::Reload(Box::new(switch.saved_config()))));
    }
}

/// A port that admits nothing is no test, so another is drawn in its place.
fn draw(seed: u64) -> (Run, Switch) {
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    for _ in 0..100 {
        let scenario = Scenario::new(random, kind_of(seed));
        let end = UNITS * scenario.unit;
        let mut run = Run { scenario, start: 1, end, events: Vec::new(), senders: Vec::new() };
        let mut switch = Switch::new(&run.scenario.config).unwrap();
        let flood = rig::connection(&run.scenario.config, FLOOD, None);
        run.flood(&flood);
        switch.connect(vec![flood]).unwrap();
        if is_best_effort(seed) {
            (0..3).for_each(|_| run.add_modest_sender(&mut switch));
        } else {
            run.fill(&mut switch, 12, run.start);
        }
        if !run.senders.is_empty() {
            return (run, switch);
        }
        random = run.scenario.random;
    }
    panic!("seed {seed}: no port admits anything");
}

fn run(seed: u64, tally: &mut Tally) {
    let (mut run, mut switch) = draw(seed);
    let (unit, allowance) = (run.scenario.unit, run.scenario.config.ports[1].allowance.0);
    // The switch under test starts from the saved file, which must give the same places.
    let mut rig = Rig::new(&switch.saved_config());
    let has_changes = !is_best_effort(seed) && run.scenario.random.random_ratio(1, 3);
    if has_changes {
        let mut at = run.start;
        for _ in 0..3 {
            at += run.scenario.random.random_range(1..20 * unit);
            run.replace_one(&mut switch, at);
        }
    }
    let has_frames_out = matches!(run.scenario.medium, Medium::Frames | Medium::Trunk);
    let is_polled = has_frames_out && allowance >= 3 && run.scenario.random.random();
    if is_polled {
        rig = rig.polled_every(allowance / 3);
    }

    run.events.sort_by_key(|&(at, _)| at);
    for (at, event) in run.events {
        match event {
            Event::Send { flow, length } => rig.send(at, flow, length),
            Event::Reload(config) => {
                rig.run_before(at);
                rig.switch.reload(at, *config).unwrap();
            }
        }
    }
    rig.drain();

    let context = || {
        format!(
            "seed {seed}, polled: {is_polled}\n{}",
            rig.switch.switch().config().to_yaml().unwrap()
        )
    };
    assert_accounted(&rig.switch, &context);
    for sender in &run.senders {
        let (flow, number) = (rig.flow(sender.flow), sender.flow);
        assert!(flow.is_in_order(), "c{number} is reordered: {}", context());
        if !sender.conforms {
            continue;
        }
        tally.connections += 1;
        tally.packets += flow.seen.len() as u64;
        assert!(sender.is_changed || flow.is_complete(), "c{number} lost packets: {}", context());
        let Some(promise) = &sender.promise else { continue };
        let delay = flow.longest_delay();
        assert!(
            delay <= promise.delay,
            "c{number} took {delay} of {}: {}",
            promise.delay,
            context()
        );
        if let [leg] = rig.switch.switch().legs_of(&format!("c{number}")) {
            assert_eq!(
                leg.promise().unwrap().delay,
                promise.delay,
                "c{number} after a restart: {}",
                context()
            );
            let depth = rig.switch.statistics(leg).peak_depth;
            assert!(
                u64::from(depth) <= promise.backlog_items,
                "c{number} queued {depth} of {}: {}",
                promise.backlog_items,
                context()
            );
        }
        if !has_changes && !is_polled {
            let packing = rig.switch.switch().margin(PortId(1)).0 - allowance;
            let worst_case = Duration(rig.worst_case(number).0 + packing);
            assert!(delay <= worst_case, "c{number} took {delay} of {worst_case}: {}", context());
            assert!(
                worst_case.0 + allowance <= promise.delay.0,
                "c{number} is promised too little: {}",
                context()
            );
            tally.closest = tally.closest.max(delay.0 as f64 / worst_case.0 as f64);
        }
    }
    tally.runs += 1;
}

/// The switch's own counters agree: nothing late, not even a cheat's, and nothing unexplained.
fn assert_accounted(switch: &VirtualSwitch, context: &dyn Fn() -> String) {
    let ports = || switch.engine().ports().map(|(_, port)| port);
    let late: u64 =
        ports().flat_map(|port| port.statistics().levels()).map(|level| level.late).sum();
    assert_eq!(late, 0, "counted as late: {}", context());
    let balance: i128 = ports()
        .map(|port| port.counters().frames.balance() + port.counters().cells.balance())
        .sum();
    let too_long: u64 = ports().map(|port| port.counters().frames.drops(DropReason::TooLong)).sum();
    assert_eq!((balance, too_long), (0, 0), "{}", context());
}

#[test]
fn no_conforming_packet_is_late_lost_or_reordered() {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let (first, count) =
        (setting("CAMPAIGN_SEED").unwrap_or(0), setting("CAMPAIGN").unwrap_or(IN_CI));
    let mut tallies = [Tally::default(); SchedulerKind::ALL.len()];
    for seed in first..first + count {
        run(seed, &mut tallies[kind_of(seed) as usize]);
    }
    for (kind, Tally { runs, connections, packets, closest }) in
        SchedulerKind::ALL.iter().zip(tallies)
    {
        println!(
            "{kind}: {runs} configurations, {connections} conforming connections, {packets} packets, {closest:.4} of the worst case"
        );
    }
    // Sources that never came near a bound would prove nothing.
    assert!(count < IN_CI || tallies[..4].iter().all(|tally| tally.closest > 0.9));
}
