//! The event loop that joins switches, links and hosts.

use super::agenda::{Agenda, Touched};
use super::channel::Channel;
use super::end_system::{End, Outlet};
use super::frames::Stamp;
use super::host::{Delivery, Hosts};
use super::layout::{Facing, Layout, Way};
use super::meter::{DETAILED, FlowMeter, QueueMeter};
use super::plan::Plan;
use super::sources::{self, Patterns};
use super::{Error, Observer};
use crate::VirtualSwitch;
use crate::cells::CellLine;
use ratewire_config::Config;
use ratewire_pipelines::packet::{Pool, VecPacket};
use ratewire_pipelines::port::Port;
use ratewire_pipelines::time::{MICROSECOND, NEVER, Time};

/// Frames or cells in all queues and links: over 6 GB at the default size.
const MOST_HELD: u64 = 1 << 22;

/// A worker forwards for about this long between two steps of a change.
const STEP_GAP: Time = 5 * MICROSECOND;

/// Delays are measured from end to end, so the queues need no histograms.
pub(super) fn without_histograms(mut config: Config) -> Config {
    config.metrics.max_connections = 0;
    config
}

pub(super) struct Line {
    pub channel: Channel,
    pub queue: QueueMeter,
    /// Time spent sending before the end of the run.
    pub busy: Time,
}

/// The agenda's actors are the lines, then the flows, then the switches. So at any instant, a
/// switch has all that arrives before it chooses what to send.
pub(super) struct Simulator<'a> {
    pub plan: &'a Plan,
    pub switches: Vec<VirtualSwitch>,
    /// By [`Way::index`].
    pub lines: Vec<Line>,
    pub flows: Vec<Hosts>,
    pub notes: Vec<String>,
    /// Flows whose new contract some switch has yet to take over.
    pub changing_flows: Vec<usize>,
    layout: &'a Layout,
    agenda: Agenda,
    touched: Touched,
    now: Time,
    first_flow: usize,
    first_switch: usize,
    /// From then on hosts are silent, and only measure what still arrives.
    duration: Time,
    outlet: Outlet,
    /// What the current switch has sent to its hosts, and whether by its ATM port.
    deliveries: Vec<(VecPacket, bool)>,
    lost: Vec<VecPacket>,
}

impl<'a> Simulator<'a> {
    pub fn new(plan: &'a Plan) -> Result<Self, Error> {
        let layout = &plan.layout;
        let network = &layout.network;
        let start = |index| {
            let config = without_histograms(plan.config(index).clone());
            let mut switch = VirtualSwitch::new(&config).map_err(Error::failed)?;
            switch.set_step_gap(STEP_GAP);
            Ok::<_, Error>(switch)
        };
        let switches: Vec<_> = (0..layout.switches.len()).map(start).collect::<Result<_, _>>()?;
        let ports: Vec<_> = switches.iter().map(|switch| switch.switch().port_plans()).collect();
        let line = |index| {
            let way = Way::from_index(index);
            let (link, start) = (&network.links[way.link], layout.start(way));
            let cells = CellLine::of(&ports[start.switch][start.port.index()]);
            let role = if way.backward { "backward" } else { "forward" };
            let seed = sources::seed(network.seed, role, &link.name);
            let channel = Channel::new(link, cells, layout.end(way), seed);
            Line { channel, queue: QueueMeter::default(), busy: 0 }
        };
        let lines: Vec<_> = (0..2 * layout.links.len()).map(line).collect();
        let mut patterns = Patterns::new(network.directory.clone());
        let mut flows = Vec::new();
        for (index, flow) in layout.flows.iter().enumerate() {
            let end_systems = sources::end_systems(plan, index, &mut patterns)?;
            let bound = plan.flows[index].promise.map(|promise| promise.delay.0);
            let meter = FlowMeter::new(network.duration.0, bound, index < DETAILED);
            flows.push(Hosts::new(index, flow, end_systems, meter));
        }
        let (first_flow, first_switch) = (lines.len(), lines.len() + flows.len());
        let mut agenda = Agenda::new(first_switch + switches.len());
        for (index, hosts) in flows.iter().enumerate() {
            agenda.set(first_flow + index, hosts.end_systems.next_poll(0).unwrap_or(NEVER));
        }
        for index in 0..switches.len() {
            agenda.set(first_switch + index, 0);
        }
        Ok(Self {
            plan,
            touched: Touched::new(switches.len()),
            now: 0,
            switches,
            lines,
            flows,
            notes: patterns.notes,
            changing_flows: Vec::new(),
            layout,
            agenda,
            first_flow,
            first_switch,
            duration: network.duration.0,
            outlet: Outlet::default(),
            deliveries: Vec::new(),
            lost: Vec::new(),
        })
    }

    /// Handles every event before `end`.
    pub fn run_until(&mut self, end: Time, observer: &mut impl Observer) -> Result<(), Error> {
        let mut events = 0u16;
        loop {
            let (now, actor) = self.agenda.first();
            let all_has_arrived = now > self.now || actor >= self.first_switch;
            if all_has_arrived && let Some(switch) = self.touched.take() {
                self.transmit(self.now, switch, observer);
                continue;
            }
            if now >= end {
                return Ok(());
            }
            self.now = now;
            if actor < self.first_flow {
                self.arrive(now, actor);
            } else if actor < self.first_switch {
                self.poll(now, actor - self.first_flow)?;
            } else {
                self.transmit(now, actor - self.first_switch, observer);
            }
            events = events.wrapping_add(1);
            if events == 0 {
                observer.progress(now.min(self.duration));
                self.check_memory()?;
            }
        }
    }

    pub fn wake_switch(&mut self, now: Time, switch: usize) {
        self.agenda.set(self.first_switch + switch, now);
    }

    /// Gives the time of the flow's next poll.
    #[inline]
    pub fn wake_flow(&mut self, now: Time, flow: usize) -> Time {
        let next = self.flows[flow].end_systems.next_poll(now).map_or(NEVER, |next| next.max(now));
        self.agenda.set(self.first_flow + flow, next);
        next
    }

    #[inline]
    fn arrive(&mut self, now: Time, line: usize) {
        let channel = &mut self.lines[line].channel;
        if let Some(packet) = channel.take_arrival() {
            self.switches[channel.to.switch].receive(now, channel.to.port, packet);
            self.touched.add(channel.to.switch);
        }
        self.agenda.set(line, channel.next_arrival());
    }

    #[inline]
    fn poll(&mut self, now: Time, flow: usize) -> Result<(), Error> {
        if now >= self.duration {
            self.agenda.set(self.first_flow + flow, NEVER);
            return Ok(());
        }
        self.flows[flow].end_systems.poll(now, &mut self.outlet);
        let was_idle = self.outlet.outgoing.is_empty();
        if self.send(now, flow) == now && was_idle {
            let name = &self.layout.flows[flow].name;
            return Err(Error::failed(format!("the hosts of flow `{name}` are stuck at {now} ns")));
        }
        Ok(())
    }

    /// Hands the outlet's packets to their switches, and gives the time of the flow's next poll.
    #[inline]
    fn send(&mut self, now: Time, flow: usize) -> Time {
        let hosts = &mut self.flows[flow];
        for outgoing in &self.outlet.outgoing {
            let entry = hosts.entry(outgoing);
            let switch = &mut self.switches[entry.switch];
            if let Some(packet) = hosts.frame(now, outgoing, &self.outlet, switch.pool()) {
                switch.receive(now, entry.port, packet);
                self.touched.add(entry.switch);
            }
        }
        self.outlet.clear();
        self.wake_flow(now, flow)
    }

    #[inline]
    fn transmit(&mut self, now: Time, index: usize, observer: &mut impl Observer) {
        let (switch, ports) = (&mut self.switches[index], &self.layout.switches[index].ports);
        switch.transmit(now, |port, packet: VecPacket, start, end| match ports[port.index()] {
            Facing::Link(way) => {
                observer.transmitted(way, &packet.0, start..end);
                let line = &mut self.lines[way.index()];
                line.busy += end.min(self.duration).saturating_sub(start);
                self.lost.extend(line.channel.carry(packet, end.max(now)));
                self.agenda.set(way.index(), line.channel.next_arrival());
            }
            Facing::Hosts { atm } => self.deliveries.push((packet, atm)),
        });
        for (id, port) in switch.engine().ports() {
            if let Facing::Link(way) = ports[id.index()] {
                self.lines[way.index()].queue.observe(waiting_in(port));
            }
        }
        self.agenda
            .set(self.first_switch + index, switch.next_wake().unwrap_or(NEVER).max(now + 1));
        while let Some(packet) = self.lost.pop() {
            switch.pool().free(packet);
        }
        if !self.changing_flows.is_empty() {
            self.note_complete_changes(now);
        }
        if !self.deliveries.is_empty() {
            let mut deliveries = std::mem::take(&mut self.deliveries);
            for (packet, atm) in deliveries.drain(..) {
                self.deliver(now, index, packet, atm, observer);
            }
            self.deliveries = deliveries;
        }
    }

    #[inline]
    fn deliver(
        &mut self,
        now: Time,
        switch: usize,
        packet: VecPacket,
        atm: bool,
        observer: &mut impl Observer,
    ) {
        let mut origin = switch;
        if let Some((flow, delivery)) = Delivery::read(&packet.0, atm)
            && let Some(hosts) = self.flows.get_mut(flow)
        {
            let end = hosts.end_at(switch);
            if end == End::Destination
                && let Some(Stamp { sent, sequence }) = hosts.measure(now, &delivery)
            {
                observer.delivered(flow, sequence, sent..now);
            }
            origin = hosts.place(end.other()).switch;
            if now < self.duration {
                hosts.end_systems.receive(now, end, delivery.arrival(), &mut self.outlet);
                self.send(now, flow);
            }
        }
        // The buffer goes back to where the next one will be needed.
        self.switches[origin].pool().free(packet);
    }

    /// Frames or cells in the port at the start of a line.
    pub fn waiting(&self, line: usize) -> u64 {
        let start = self.layout.start(Way::from_index(line));
        self.switches[start.switch].engine().port(start.port).map_or(0, waiting_in)
    }

    fn check_memory(&self) -> Result<(), Error> {
        let held = |line: usize| self.waiting(line) + self.lines[line].channel.in_flight() as u64;
        if (0..self.lines.len()).map(held).sum::<u64>() <= MOST_HELD {
            return Ok(());
        }
        let fullest = (0..self.lines.len()).max_by_key(|&line| held(line)).unwrap_or(0);
        Err(Error::failed(format!(
            "the network holds more than {MOST_HELD} frames, most of them at link `{}`; \
             lower its rate, its delay or its buffer",
            self.layout.network.links[Way::from_index(fullest).link].name
        )))
    }
}

#[inline]
fn waiting_in(port: &Port<VecPacket>) -> u64 {
    let (frames, cells) = port.queued();
    frames + cells
}
