//! Fault management: loopbacks, AIS downstream of a failure, and RDI back from an endpoint.

use super::AtmPort;
use super::circuits::{Key, Route};
use super::input::Burst;
use super::plan::{GcraPlan, Selector};
use super::police::Gcra;
use crate::counters::DropReason;
use crate::outbox::Outbox;
use crate::packet::Packet;
use crate::time::{MICROSECOND, MILLISECOND, NEVER, SECOND, Time, Window};
use crate::wire::cell::{Cell, Header};
use crate::wire::oam::{Defect, END_OF_FLOW, Flow, Level, Location, Loopback, Oam, Scope};
use std::collections::VecDeque;

const ALARM_PERIOD: Time = SECOND;
/// Alarms come once a second. A peer that sends more gets no more work out of us.
const ALARM_GAP: Time = ALARM_PERIOD / 2;
/// A sweep alarms this many circuits a step, so that it never holds up forwarding for long.
const SWEEP_STEP: (usize, Time) = (64, 50 * MICROSECOND);
const MOST_SWEEPS: usize = 256;
/// A thousand replies a second, in bursts of 16, for each of [`REPLY_LIMITS`] groups of circuits.
const REPLY_LIMIT: GcraPlan = GcraPlan { rate: 424_000, tolerance: 15 * MILLISECOND };
const REPLY_LIMITS: usize = 61;
const MOST_PROBES: usize = 256;

/// A loopback request that this port sent.
struct Probe {
    tag: u32,
    header: Header,
    sent: Time,
    answered: Option<Time>,
}

/// Circuits that are yet to hear of a defect.
struct Sweep {
    next: Key,
    last: Key,
    defect: Defect,
}

pub(super) struct State {
    is_link_down: bool,
    /// When the input will count as failed for want of cells.
    silent_from: Time,
    /// When a failed input next alarms all its circuits.
    next_alarm: Time,
    sweeps: VecDeque<Sweep>,
    reply_limits: [Gcra; REPLY_LIMITS],
    probes: VecDeque<Probe>,
}

impl Default for State {
    fn default() -> Self {
        Self {
            is_link_down: false,
            silent_from: NEVER,
            next_alarm: 0,
            sweeps: VecDeque::with_capacity(MOST_SWEEPS + 1),
            reply_limits: [Gcra::new(REPLY_LIMIT); REPLY_LIMITS],
            probes: VecDeque::with_capacity(MOST_PROBES),
        }
    }
}

const fn end_to_end(level: Level) -> Flow {
    Flow { level, scope: Scope::EndToEnd }
}

impl<P: Packet> AtmPort<P> {
    /// The round trip of a recent ping, once its reply has come.
    pub fn round_trip(&self, tag: u32) -> Option<Time> {
        let probe = self.oam.probes.iter().rev().find(|probe| probe.tag == tag)?;
        Some(probe.answered?.saturating_sub(probe.sent))
    }

    pub fn can_carry(&self, header: Header) -> bool {
        !self.plan.is_uni || header == header.without_gfc()
    }

    pub(super) fn ping(&mut self, now: Time, header: Header, tag: u32, location: Location) {
        if self.oam.probes.len() == MOST_PROBES {
            self.oam.probes.pop_front();
        }
        self.oam.probes.push_back(Probe { tag, header, sent: now, answered: None });
        let source = self.plan.location.unwrap_or(END_OF_FLOW);
        self.send_own(
            now,
            Oam::Loopback(Loopback { request: true, tag, location, source }).cell(header),
        );
    }

    pub(super) fn set_link(&mut self, now: Time, is_up: bool) {
        self.oam.is_link_down = !is_up;
        self.next_timer = self.next_timer.min(now);
    }

    /// Cells have come.
    #[inline]
    pub(super) fn note_signal(&mut self, now: Time) {
        if let Some(silence) = self.plan.silence {
            self.oam.silent_from = now + silence;
            self.next_timer = self.next_timer.min(self.oam.silent_from);
        }
    }

    /// What became of an OAM cell, or `None` if it is to be switched like any other.
    pub(super) fn receive_oam(
        &mut self,
        cell: &Cell,
        flow: Flow,
        route: Option<Route>,
        burst: &mut Burst<P>,
    ) -> Option<Result<(), DropReason>> {
        let oam = Oam::parse(&cell.payload);
        if let Some(Oam::Loopback(Loopback { request: false, tag, .. })) = oam
            && self.take_reply(burst.now, cell.header, tag)
        {
            return Some(Ok(()));
        }
        let is_path = matches!(Selector::of(self.circuits.key(cell.header)), Selector::Path(_));
        let ends_here = match (flow.level, route) {
            (Level::Channel, _) if is_path => return None,
            (_, Some(route)) => {
                matches!(route, Route::End(_))
                    || flow.scope == Scope::Segment && self.plan.ends_segments
            }
            (Level::Path, None) if self.circuits.path_ends.contains_key(&cell.header.vpi()) => true,
            (_, None) => return None,
        };
        match oam {
            Some(Oam::Loopback(loopback @ Loopback { request: true, location, .. }))
                if Some(location) == self.plan.location || ends_here && location == END_OF_FLOW =>
            {
                return Some(self.answer(burst.window(0), cell.header, loopback));
            }
            _ if !ends_here => return None,
            None => return Some(Err(DropReason::OamCrc)),
            Some(Oam::Ais(defect)) => {
                self.events.ais_received += 1;
                match route {
                    _ if flow.scope == Scope::Segment => {}
                    Some(route) => self.alarm(cell.header.circuit().0, route, defect, burst),
                    None => self.alarm_path_end(burst.now, cell.header, defect),
                }
            }
            Some(Oam::Rdi(_)) => self.events.rdi_received += 1,
            Some(_) => {}
        }
        Some(Ok(()))
    }

    fn take_reply(&mut self, now: Time, header: Header, tag: u32) -> bool {
        let is_its_request =
            |probe: &&mut Probe| probe.tag == tag && probe.header.circuit() == header.circuit();
        let probe = self.oam.probes.iter_mut().rev().find(is_its_request);
        probe.map(|probe| probe.answered.get_or_insert(now)).is_some()
    }

    fn answer(
        &mut self,
        when: Window,
        header: Header,
        request: Loopback,
    ) -> Result<(), DropReason> {
        let limit = &mut self.oam.reply_limits[header.circuit().0 as usize % REPLY_LIMITS];
        if !limit.conforms(when) {
            return Err(DropReason::OamFlood);
        }
        limit.charge(when);
        self.events.loopbacks_answered += 1;
        self.send_own(
            when.latest,
            Oam::Loopback(Loopback { request: false, ..request }).cell(header),
        );
        Ok(())
    }

    /// An F4 alarm has reached the end of its path: RDI goes back, and F5 alarms go on (RFC 4717 section 7.4).
    fn alarm_path_end(&mut self, now: Time, header: Header, defect: Defect) {
        let end = self.circuits.path_ends.get_mut(&header.vpi());
        let Some(end) = end.filter(|end| end.quiet_until <= now) else { return };
        end.quiet_until = now + ALARM_GAP;
        self.send_rdi(now, end_to_end(Level::Path).header(header), defect);
        if self.oam.sweeps.len() < MOST_SWEEPS {
            let (next, last) = (header.path().0, Header::new(header.vpi(), u16::MAX).0);
            self.oam.sweeps.push_back(Sweep { next, last, defect });
            self.next_timer = self.next_timer.min(now);
        }
    }

    /// Tells one circuit's outputs of a defect, or its source if it ends here.
    fn alarm(&mut self, key: Key, route: Route, defect: Defect, burst: &mut Burst<P>) {
        let header = match Selector::of(key) {
            Selector::Channel(header) => end_to_end(Level::Channel).header(header),
            Selector::Path(header) => end_to_end(Level::Path).header(header),
            Selector::Rest => return,
        };
        if let Route::End(index) = route {
            let end = self.circuits.endpoints.get_mut(index);
            if let Some(end) = end.filter(|end| end.quiet_until <= burst.now) {
                end.quiet_until = burst.now + ALARM_GAP;
                self.send_rdi(burst.now, header, defect);
            }
        } else {
            self.events.ais_sent += 1;
            self.counters.cells.made += 1;
            self.copy_to_branches(Oam::Ais(defect).cell(header), 0, route, burst);
        }
    }

    fn send_rdi(&mut self, now: Time, header: Header, defect: Defect) {
        self.events.rdi_sent += 1;
        self.send_own(now, Oam::Rdi(defect).cell(header));
    }

    /// Sends the alarms that are due, and says when to call again.
    pub(super) fn run_alarms(&mut self, now: Time, outbox: &mut Outbox<P>) -> Time {
        let has_failed = self.oam.is_link_down || self.oam.silent_from <= now;
        if has_failed && self.oam.next_alarm <= now {
            self.oam.next_alarm = now + ALARM_PERIOD;
            let mut defect = Defect::UNSPECIFIED;
            if let Some(location) = &self.plan.location {
                defect.0[1..].copy_from_slice(location);
            }
            self.oam.sweeps.clear();
            self.oam.sweeps.push_back(Sweep { next: 0, last: Key::MAX, defect });
        }
        let mut burst = Burst { now, arrived: now, outbox };
        for _ in 0..SWEEP_STEP.0 {
            let Some(sweep) = self.oam.sweeps.front_mut() else { break };
            match self.circuits.keys.range(sweep.next..).next().filter(|&&key| key <= sweep.last) {
                Some(&key) => {
                    sweep.next = key + 1;
                    let defect = sweep.defect;
                    if let Some(route) = self.circuits.get(key) {
                        self.alarm(key, route, defect, &mut burst);
                    }
                }
                None => drop(self.oam.sweeps.pop_front()),
            }
        }
        let next_step = if self.oam.sweeps.is_empty() { NEVER } else { now + SWEEP_STEP.1 };
        next_step.min(if has_failed { self.oam.next_alarm } else { self.oam.silent_from })
    }
}
