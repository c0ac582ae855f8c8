//! What must hold after a run, judged from the wire alone.

use super::run::Run;
use super::scenario::Medium;
use super::sender::Sender;
use crate::guarantees::rig::Seen;
use crate::guarantees::source::BYTE;
use ratewire_config::{Duration, Rate};
use ratewire_pipelines::counters::DropReason;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::schedule::GroupId;
use ratewire_pipelines::time::{NEVER, Time};

const OUT: PortId = PortId(1);
/// The tap's device and the switch each round to whole nanoseconds.
const ROUNDING: Time = 2;

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub runs: u64,
    pub stalls: u64,
    pub changes: u64,
    pub packets: u64,
    /// On the wire, all of them through a stall.
    pub late: u64,
    /// The longest delay outside stalls and changes, as a part of its worst case.
    pub closest: f64,
    /// The longest recovery, as a part of its bound.
    pub longest_recovery: f64,
    /// Of the connections in groups, through the lines that their ceilings stand for.
    pub packets_at_ceilings: u64,
    pub closest_at_ceilings: f64,
}

impl Run {
    pub fn judge(&self, tally: &mut Tally) {
        let ports = || self.rig.switch.engine().ports().map(|(_, port)| port);
        let too_long: u64 =
            ports().map(|port| port.counters().frames.drops(DropReason::TooLong)).sum();
        assert_eq!(self.rig.switch.unaccounted(), (0, 0));
        // A connection's longest frame may change while a longer one waits in a stalled device.
        assert!(too_long == 0 || self.changes > 0 && !self.stalls.is_empty());
        for &flow in &self.modest {
            assert!(self.rig.flow(flow).is_complete(), "c{flow} lost packets");
            tally.packets += self.rig.flow(flow).seen.len() as u64;
        }
        for sender in &self.senders {
            assert!(self.rig.flow(sender.flow).is_in_order(), "{} is reordered", sender.name());
            self.judge_counters(sender);
            if sender.conforms {
                self.judge_losses(sender);
                self.judge_delays(sender, tally);
            }
        }
        if self.stalls.is_empty() && self.changes == 0 {
            self.judge_undisturbed(tally);
        }
        self.judge_bottlenecks(tally);
        tally.runs += 1;
        tally.stalls += self.stalls.len() as u64;
        tally.changes += self.changes;
    }

    /// A packet that took another route, or a queue that was made anew, shows in the connection's own count.
    fn judge_counters(&self, sender: &Sender) {
        let (name, seen) = (sender.name(), &self.rig.flow(sender.flow).seen);
        let [leg] = self.rig.switch.switch().legs_of(&name) else { return };
        let counted = self.rig.switch.statistics(leg);
        assert_eq!(
            counted.sent,
            seen.iter().flat_map(Seen::ends).count() as u64,
            "{name} has sent"
        );
        assert!(counted.late == 0 || !self.stalls.is_empty(), "{name} is counted as late");
        let rounding = if self.rig.has_device { ROUNDING } else { 0 };
        let has_stamps = self.rig.switch.switch().has_stamps(PortId(0));
        let longest = self.rig.flow(sender.flow).longest_delay().0;
        assert!(
            longest <= counted.max_delay + rounding
                && (counted.max_delay <= longest + rounding || !has_stamps),
            "{name} took {longest} ns, and {} are counted",
            counted.max_delay
        );
        if !sender.conforms {
            return;
        }
        assert_eq!(counted.held, 0, "{name} is blamed");
        let over = |slack: &dyn Fn(&Seen) -> Time| {
            let delays =
                seen.iter().flat_map(|it| it.ends().map(move |end| (it, end - it.arrived)));
            delays.filter(|(it, delay)| *delay > slack(it)).count() as u64
        };
        let promises = |it: &Seen| sender.promises(it.arrived, it.end);
        let least = over(&|it| promises(it).end().saturating_add(rounding));
        let most = over(&|it| promises(it).start().saturating_sub(rounding));
        // Without stamps the doubt goes against the switch. Under a ceiling, it also counts the wait there.
        let is_exact = has_stamps && leg.grant.group() == GroupId::PORT;
        assert!(
            least <= counted.late && (counted.late <= most || !is_exact),
            "{name} has {least} to {most} late on the wire, and {} are counted",
            counted.late
        );
    }

    /// Only its removal, or a time without a contract, may cost a connection a packet.
    fn judge_losses(&self, sender: &Sender) {
        let flow = self.rig.flow(sender.flow);
        let mut seen = flow.seen.iter().map(|it| it.number).peekable();
        let is_removed = self.rig.switch.switch().legs_of(&sender.name()).is_empty();
        for (number, &arrived) in flow.arrivals.iter().enumerate() {
            if seen.next_if_eq(&number).is_none() {
                let read = self.resumed_after(arrived);
                let promised = *sender.promises(arrived, read).end();
                // What the switch had not yet read at the removal takes the flood's route.
                let is_cut_off = is_removed
                    && (seen.peek().is_none() || self.poll.is_some() || !self.stalls.is_empty())
                    && (!self.stalls.is_empty()
                        || *sender.promises(arrived, arrived.saturating_add(promised)).end()
                            == NEVER);
                assert!(
                    promised == NEVER || is_cut_off,
                    "{} lost packet {number} of {arrived} ns",
                    sender.name()
                );
            }
        }
    }

    /// When the switch can first have seen what came at this time.
    fn resumed_after(&self, time: Time) -> Time {
        let poll = self.poll.unwrap_or(0);
        self.stalls.iter().fold(time + poll, |time, stall| {
            if stall.start <= time { time.max(stall.end + poll) } else { time }
        })
    }

    /// A packet may be late only if it met a stall, or found its connection's backlog from one still there. So
    /// recovery breaks no other promise.
    fn judge_delays(&self, sender: &Sender, tally: &mut Tally) {
        let poll = self.poll.unwrap_or(0);
        let mut backlog_until = None;
        for seen in &self.rig.flow(sender.flow).seen {
            let (&Seen { arrived, end, number, .. }, name) = (seen, sender.name());
            let meets =
                |stall: &&std::ops::Range<Time>| stall.start <= end && arrived <= stall.end + poll;
            let is_behind = self.stalls.iter().any(|stall| meets(&stall))
                || backlog_until.is_some_and(|until| arrived <= until);
            backlog_until = is_behind.then_some(end);
            tally.packets += 1;
            let promise = *sender.promises(arrived, end).end();
            let rounding =
                if self.stalls.is_empty() || !self.rig.has_device { 0 } else { ROUNDING };
            if end - arrived > promise.saturating_add(rounding) {
                assert!(
                    is_behind,
                    "{name}: packet {number} of {arrived} ns took {} of {promise} ns",
                    end - arrived
                );
                let part = self.part_of_recovery(arrived, end);
                assert!(part <= 1.0, "{name}: packet {number} is late at {part} of the recovery");
                tally.longest_recovery = tally.longest_recovery.max(part);
                tally.late += 1;
            }
        }
    }

    /// The bound of docs/guarantees.md: `(G * T + C * D + B) / (C - G)` after the last stall, added up over the port
    /// and its ceilings.
    pub fn part_of_recovery(&self, arrived: Time, left: Time) -> f64 {
        let before = || self.stalls.iter().filter(|stall| stall.start <= left);
        let Some(resumed) = before().map(|stall| stall.end + self.poll.unwrap_or(0)).max() else {
            return 0.0;
        };
        let stalled: Time = before().map(|stall| stall.end - stall.start).sum();
        let terms = self.senders.iter().flat_map(|sender| &sender.terms);
        let longest = terms.filter_map(|term| Some(term.promise.as_ref()?.delay.0)).max().unwrap();
        let burst = |sender: &Sender| {
            let promises = sender.terms.iter().filter_map(|term| term.promise.as_ref());
            promises.map(|promise| promise.envelope().sustained().burst.0).max().unwrap_or(0)
        };
        let bursts = self.senders.iter().map(burst).sum::<u64>() as f64 * BYTE as f64;
        let part = |(guaranteed, line): (Rate, Rate)| {
            let (guaranteed, line) = (guaranteed.0 as f64, line.0 as f64);
            arrived.saturating_sub(resumed) as f64 * (line - guaranteed).max(0.0)
                / (guaranteed * stalled as f64 + line * longest as f64 + bursts)
        };
        1.0 / self.ceilings.loads().chain([self.rates]).map(|load| 1.0 / part(load)).sum::<f64>()
    }

    /// Each connection keeps to its worst case and its buffer, and all together to the port's.
    fn judge_undisturbed(&self, tally: &mut Tally) {
        let (switch, allowance) =
            (self.rig.switch.switch(), self.scenario.config.ports[1].allowance.0);
        let mut moves = Vec::new();
        for sender in self.senders.iter().filter(|sender| sender.conforms) {
            let (name, flow, promise) =
                (sender.name(), self.rig.flow(sender.flow), self.rig.promise(sender.flow));
            let depth = self.rig.switch.statistics(&switch.legs_of(&name)[0]).peak_depth;
            assert!(
                u64::from(depth) <= promise.backlog_items,
                "{name} queued {depth} of {}",
                promise.backlog_items
            );
            for seen in &flow.seen {
                moves.push((seen.arrived, seen.ends().count() as i64));
                // A cell has left the queue before its frame is complete.
                let is_packed = matches!(self.scenario.medium, Medium::Cells | Medium::Aal5);
                let packing = if is_packed {
                    switch.margin(OUT).0 - allowance + self.scenario.unit
                } else {
                    0
                };
                moves.extend(seen.ends().map(|end| {
                    (
                        end.saturating_sub(packing.max(end - seen.start.min(end)))
                            .max(seen.arrived),
                        -1,
                    )
                }));
            }
            if self.poll.is_none() {
                let packing = switch.margin(OUT).0 - allowance;
                let (delay, worst_case) =
                    (flow.longest_delay(), Duration(self.rig.worst_case(sender.flow).0 + packing));
                assert!(delay <= worst_case, "{name} took {delay} of {worst_case}");
                assert!(
                    worst_case.0 + allowance <= promise.delay.0,
                    "{name} is promised too little"
                );
                tally.closest = tally.closest.max(delay.0 as f64 / worst_case.0 as f64);
            }
        }
        moves.sort_by_key(|&(time, items)| (time, -items));
        let totals = moves.iter().scan(0, |total, &(_, items)| {
            *total += items;
            Some(*total)
        });
        let (peak, reserved) = (totals.max().unwrap_or(0) as u64, switch.reserved_buffers(OUT));
        assert!(peak <= reserved, "the port held {peak} of {reserved}");
    }
}
