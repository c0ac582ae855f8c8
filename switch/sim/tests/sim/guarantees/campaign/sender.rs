//! A source that sends all that its contract allows, and what it may expect for each packet.

use super::scenario::Scenario;
use crate::guarantees::source::Greedy;
use rand::Rng;
use ratewire_config::ConnectionConfig;
use ratewire_control::Promise;
use ratewire_pipelines::time::{NEVER, Time};
use std::ops::RangeInclusive;

const MOST_PACKETS: usize = 300;

/// One contract of a connection, or its time without one.
pub struct Term {
    /// From when its change was asked for, until the change that ends it is complete.
    pub from: Time,
    pub until: Time,
    pub promise: Option<Promise>,
}

pub struct Sender {
    pub flow: usize,
    /// Otherwise it sends every packet three times.
    pub conforms: bool,
    /// Oldest first.
    pub terms: Vec<Term>,
    /// The time and the length of its next packet.
    pub next: Option<(Time, u64)>,
    /// While its contract changes, it keeps to both. Each has its longest frame.
    rules: Vec<(Greedy, u64)>,
    sizes: usize,
    pauses: bool,
    sent: usize,
}

impl Sender {
    /// It is silent until it has a contract and is [readied](Self::ready).
    pub fn new(scenario: &mut Scenario, flow: usize) -> Self {
        let random = &mut scenario.random;
        Self {
            flow,
            conforms: random.random_ratio(5, 6),
            terms: Vec::new(),
            next: None,
            rules: Vec::new(),
            sizes: random.random_range(0..4),
            pauses: random.random_ratio(1, 3),
            sent: 0,
        }
    }

    pub fn name(&self) -> String {
        format!("c{}", self.flow)
    }

    /// As best effort it goes on sending as before.
    pub fn begin_change(
        &mut self,
        scenario: &Scenario,
        now: Time,
        new: Option<(&ConnectionConfig, Option<&Promise>)>,
        is_new_contract: bool,
    ) {
        let promise = new.and_then(|(_, promise)| promise).cloned();
        match (new, &promise) {
            (None, _) => self.rules.clear(),
            (Some((connection, _)), Some(promise)) if is_new_contract => {
                let rule = Greedy::new(scenario.rule(connection, promise));
                self.rules.push((rule, scenario.longest(connection)));
            }
            _ => {}
        }
        self.terms.push(Term { from: now, until: NEVER, promise });
    }

    pub fn end_change(&mut self, now: Time) {
        self.rules.drain(..self.rules.len().saturating_sub(1));
        if let [.., before, _] = &mut self.terms[..] {
            before.until = before.until.min(now);
        }
    }

    /// Chooses its next packet.
    pub fn ready(&mut self, scenario: &mut Scenario, now: Time) {
        let longest = self.rules.iter().map(|&(_, longest)| longest).min();
        self.next = longest.filter(|_| self.sent < MOST_PACKETS).map(|longest| {
            let length =
                [longest, longest, 60, scenario.random.random_range(60..=longest)][self.sizes];
            let size = scenario.counted(length);
            (
                self.rules.iter().map(|(rule, _)| rule.earliest(now, size)).fold(now, Time::max),
                length,
            )
        });
    }

    /// Sends the packet that was chosen, and chooses the next.
    pub fn send(&mut self, scenario: &mut Scenario, longest_pause: Time) {
        let (now, length) = self.next.unwrap();
        for (rule, _) in &mut self.rules {
            assert_eq!(rule.send(now, scenario.counted(length)), now);
        }
        self.sent += 1;
        let pauses = self.pauses && scenario.random.random_ratio(1, 12);
        let pause = if pauses { scenario.random.random_range(0..longest_pause) } else { 0 };
        self.ready(scenario, now + pause);
    }

    /// The tightest and the loosest promise under which a packet can have been while it was in the switch.
    pub fn promises(&self, arrived: Time, left: Time) -> RangeInclusive<Time> {
        let terms = self.terms.iter().filter(|term| term.from <= left && arrived <= term.until);
        let delays = terms.map(|term| term.promise.as_ref().map_or(NEVER, |it| it.delay.0));
        delays.clone().min().unwrap()..=delays.max().unwrap()
    }
}
