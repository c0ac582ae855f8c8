//! One configuration's run: its senders, a flood, and stalls and changes at random times.

use super::bottlenecks::Ceilings;
use super::scenario::{FLOOD, GROUP_FLOODS, Medium, Scenario, spread};
use super::sender::Sender;
use crate::guarantees::rig::{self, Rig};
use crate::guarantees::source::time_of;
use rand::seq::{IndexedMutRandom, IndexedRandom};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use ratewire_config::{Config, ConnectionConfig, Duration, Match, Rate, SchedulerKind};
use ratewire_control::{Error, Promise, Switch};
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::time::{NEVER, Time};
use std::ops::Range;

/// A run's length, in largest items.
const UNITS: u64 = 400;
/// All bursts begin here: just after a frame has started, and a largest item of the flood with it.
const START: Time = 1;
const OUT: PortId = PortId(1);

pub struct Run {
    pub scenario: Scenario,
    pub rig: Rig,
    pub senders: Vec<Sender>,
    /// Flows on a best-effort port that send so little that it has room for them.
    pub modest: Vec<usize>,
    pub stalls: Vec<Range<Time>>,
    pub changes: u64,
    /// The time between polls, if the switch does not run whenever it asks to.
    pub poll: Option<Time>,
    /// The most of the line that was guaranteed at any time, and the lowest rate that the line had.
    pub rates: (Rate, Rate),
    pub ceilings: Ceilings,
    end: Time,
    script: Vec<(Time, Event)>,
    may_change_rate: bool,
}

#[derive(Clone, Copy)]
enum Event {
    Send { flow: usize, length: u64 },
    Stall(Time),
    Change,
}

/// Admits what it can of some random connections.
fn fill(scenario: &mut Scenario, switch: &mut Switch, attempts: usize) {
    for _ in 0..attempts {
        if let Some(connection) = scenario.admissible(switch, scenario.flows) {
            switch.connect(vec![connection]).unwrap();
            scenario.flows += 1;
        }
    }
}

fn flow_of(connection: &ConnectionConfig) -> usize {
    connection.name[1..].parse().unwrap()
}

/// The connections after the floods.
fn watched(config: &Config) -> &[ConnectionConfig] {
    &config.connections[1 + config.ports[1].groups.len()..]
}

impl Run {
    /// A port that admits nothing is no test, so another is drawn in its place.
    pub fn draw(seed: u64, kind: SchedulerKind) -> Self {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        for _ in 0..100 {
            let mut scenario = Scenario::new(random, kind);
            let mut switch = Switch::new(&scenario.config).unwrap();
            let mut flood = rig::connection(&scenario.config, FLOOD, None);
            // The flood takes what no other route does, and so shows any gap in theirs.
            flood.matches = Match::default();
            switch.connect([vec![flood], scenario.group_floods()].concat()).unwrap();
            if matches!(kind, SchedulerKind::RoundRobin | SchedulerKind::Fifo) {
                let modest = (1..=3).map(|flow| rig::connection(&scenario.config, flow, None));
                switch.connect(modest.collect()).unwrap();
            } else {
                fill(&mut scenario, &mut switch, 12);
            }
            if !watched(switch.config()).is_empty() {
                return Self::new(scenario, &switch);
            }
            random = scenario.random;
        }
        panic!("seed {seed}: no port admits anything");
    }

    fn new(mut scenario: Scenario, admitted: &Switch) -> Self {
        // The switch under test starts from the saved file, which must give the same places.
        let mut rig = Rig::new(&admitted.saved_config());
        let (unit, allowance) = (scenario.unit, scenario.config.ports[1].allowance.0);
        let has_frames_out = matches!(scenario.medium, Medium::Frames | Medium::Trunk);
        let random = &mut scenario.random;
        let poll = (has_frames_out && allowance >= 3 && random.random()).then_some(allowance / 3);
        if let Some(interval) = poll {
            rig = rig.polled_every(interval);
        }
        rig.switch.set_step_gap(random.random_range(0..3) * unit);
        let mut run = Self {
            rates: (admitted.guaranteed_rate(OUT), scenario.config.ports[1].rate),
            ceilings: Ceilings::of(admitted),
            scenario,
            rig,
            senders: Vec::new(),
            modest: Vec::new(),
            stalls: Vec::new(),
            changes: 0,
            poll,
            end: UNITS * unit,
            script: Vec::new(),
            may_change_rate: false,
        };
        for connection in watched(admitted.config()) {
            let Some(promise) = admitted.legs_of(&connection.name)[0].promise() else {
                run.modest.push(flow_of(connection));
                continue;
            };
            let restarted = run.rig.promise(flow_of(connection)).delay;
            assert_eq!(restarted, promise.delay, "{} after a restart", connection.name);
            let mut sender = Sender::new(&mut run.scenario, flow_of(connection));
            sender.begin_change(&run.scenario, 0, Some((connection, Some(promise))), true);
            sender.ready(&mut run.scenario, START);
            run.senders.push(sender);
        }
        run.write_script(&admitted.config().connections[0], has_frames_out);
        run
    }

    fn write_script(&mut self, flood: &ConnectionConfig, has_frames_out: bool) {
        let Self { scenario, script, end, .. } = self;
        let (length, unit) = (scenario.longest(flood), scenario.unit);
        let gap = time_of(scenario.counted(length), scenario.config.ports[1].rate);
        let times = [0; 4].into_iter().chain((0..*end).step_by(gap as usize));
        script.extend(times.map(|at| (at, Event::Send { flow: FLOOD, length })));
        for (flow, group) in (GROUP_FLOODS..).zip(&scenario.config.ports[1].groups) {
            let gap = group
                .ceiling
                .map_or(gap, |rate| gap.max(time_of(scenario.counted(length), rate) * 3 / 4));
            let times = [0; 4].into_iter().chain((0..*end).step_by(gap as usize));
            script.extend(times.map(|at| (at, Event::Send { flow, length })));
        }
        let random = &mut scenario.random;
        for &flow in self.modest.iter().cycle().take(20 * self.modest.len()) {
            script.push((random.random_range(START..*end), Event::Send { flow, length: 60 }));
        }
        let is_guaranteed = self.modest.is_empty();
        let has_stalls = is_guaranteed && random.random_ratio(2, 5);
        for _ in 0..if has_stalls { random.random_range(1..=3) } else { 0 } {
            let length = (unit as f64 * spread(random, 0.5..=100.0)) as Time + 1;
            script.push((random.random_range(START..*end / 2), Event::Stall(length)));
        }
        if is_guaranteed && random.random_ratio(2, 5) {
            let times = (0..4).scan(START, |at, round| {
                *at += random.random_range(1..(20 + 30 * round) * unit);
                Some((*at, Event::Change))
            });
            script.extend(times);
            // The tap's own device keeps to the first rate.
            self.may_change_rate = self.poll.is_none() && random.random();
        }
        self.rig.has_device |= has_stalls && has_frames_out && !self.may_change_rate;
        script.sort_by_key(|&(at, _)| at);
        script.reverse();
    }

    pub fn play(&mut self) {
        loop {
            let sending =
                self.senders.iter().enumerate().filter_map(|(index, it)| Some((it.next?.0, index)));
            let sending = sending.min().filter(|&(at, _)| at <= self.end);
            let scripted = self.script.last().map_or(NEVER, |&(at, _)| at);
            let now = sending.map_or(NEVER, |(at, _)| at).min(scripted);
            if let Some(complete) = self.rig.run_until_changed(now.min(1 << 62)) {
                self.end_change(complete);
            } else if now == NEVER {
                return self.rig.drain();
            } else if now == scripted {
                match self.script.pop().unwrap().1 {
                    Event::Send { flow, length } => self.rig.send(now, flow, length),
                    Event::Stall(length) => {
                        self.rig.switch.stall(now, length);
                        self.stalls.push(now..now + length);
                    }
                    Event::Change => self.change(now),
                }
            } else {
                let sender = &mut self.senders[sending.unwrap().1];
                for _ in 0..if sender.conforms { 1 } else { 3 } {
                    self.rig.send(now, sender.flow, sender.next.unwrap().1);
                }
                sender.send(&mut self.scenario, self.end / 4);
            }
        }
    }

    /// Like an operator, it waits for one command before it gives the next.
    fn change(&mut self, now: Time) {
        if self.rig.switch.is_changing() {
            return;
        }
        let (old, new) = (self.rig.switch.switch().clone(), self.next_config());
        match self.rig.switch.reload(now, new.clone()) {
            Ok(()) => self.changes += 1,
            Err(Error::Refused(_)) => return,
            Err(other) => panic!("{other}"),
        }
        let switch = self.rig.switch.switch();
        self.ceilings.begin_change(now, switch);
        self.scenario.config.ports.clone_from(&new.ports);
        self.rates =
            (self.rates.0.max(switch.guaranteed_rate(OUT)), self.rates.1.min(new.ports[1].rate));
        for connection in watched(&new).iter().filter(|it| old.legs_of(&it.name).is_empty()) {
            self.senders.push(Sender::new(&mut self.scenario, flow_of(connection)));
        }
        for sender in &mut self.senders {
            let name = sender.name();
            let [before, after] = [&old, switch].map(|switch| {
                let connection = switch.config().connections.iter().find(|it| it.name == name)?;
                Some((connection, switch.legs_of(&name)[0].promise()))
            });
            let contract = |(connection, promise): (_, Option<&Promise>)| {
                promise.map(|it| {
                    (self.scenario.rule(connection, it), self.scenario.longest(connection))
                })
            };
            let delay =
                |(_, promise): (_, Option<&Promise>)| promise.map(|it| (it.delay, it.level));
            let is_new_contract = before.map(contract) != after.map(contract);
            if is_new_contract || before.map(delay) != after.map(delay) {
                sender.begin_change(&self.scenario, now, after, is_new_contract);
                if before.is_some() {
                    sender.ready(&mut self.scenario, now);
                }
            }
        }
        if !self.rig.switch.is_changing() {
            self.end_change(now);
        }
    }

    /// New contracts may now be used in full, and their sources burst on top of all that has been sent.
    fn end_change(&mut self, now: Time) {
        self.ceilings.end_change(now);
        for sender in &mut self.senders {
            sender.end_change(now);
            sender.ready(&mut self.scenario, now + 1);
        }
    }

    /// Some connections go, change or give up their contracts, and others take all that this frees.
    fn next_config(&mut self) -> Config {
        let scenario = &mut self.scenario;
        let mut config = self.rig.switch.switch().saved_config();
        if scenario.random.random_ratio(1, 4) {
            let port = &mut config.ports[1];
            if self.may_change_rate {
                let rate = port.rate.0 as f64 * spread(&mut scenario.random, 0.8..=1.6);
                port.rate = Rate(rate as u64);
            }
            // The polls keep their pace, so the allowance must not fall.
            let least = 3 * self.poll.unwrap_or(0);
            let allowance =
                scenario.random.random_range(least..=least.max(port.allowance.0) + scenario.unit);
            port.allowance = Duration(allowance);
        }
        if scenario.random.random_ratio(1, 4)
            && let Some(group) = config.ports[1].groups.choose_mut(&mut scenario.random)
        {
            let factor = spread(&mut scenario.random, 0.7..=1.5);
            group.ceiling = group.ceiling.map(|rate| Rate((rate.0 as f64 * factor) as u64));
            group.assured = group.assured.zip(group.ceiling).map(|(_, rate)| Rate(rate.0 / 3));
        }
        let (mut switch, _) = Switch::admit(&config).unwrap();
        let mut returning = Vec::new();
        for _ in 0..scenario.random.random_range(1..=3) {
            let others = watched(switch.config());
            let Some(mut connection) = others.choose(&mut scenario.random).cloned() else { break };
            let flow = flow_of(&connection);
            match scenario.random.random_range(0..8) {
                0 | 1 => drop(switch.disconnect(&[&connection.name])),
                2 => drop(switch.modify(vec![scenario.best_effort(flow)])),
                3 => {
                    let has_frames_in = scenario.medium != Medium::Cells;
                    let is_plain = connection.matches.ethertype.is_none() && has_frames_in;
                    connection.matches.ethertype = is_plain.then_some(0x88b6);
                    let buffer = switch.legs_of(&connection.name)[0].grant.buffer;
                    connection.buffer = connection.buffer.is_none().then_some(buffer + 1);
                    drop(switch.modify(vec![connection]));
                }
                _ => {
                    switch.disconnect(&[&connection.name]).unwrap();
                    returning.push(flow);
                }
            }
        }
        for flow in returning {
            let connection = (0..4).find_map(|_| scenario.admissible(&mut switch, flow));
            let connection = connection.unwrap_or_else(|| scenario.best_effort(flow));
            switch.connect(vec![connection]).unwrap();
        }
        fill(scenario, &mut switch, 2);
        switch.saved_config()
    }
}
