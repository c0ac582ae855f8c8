//! A switch with ports `in` and `out`, and a tap that follows each numbered packet across it.

use super::source::BYTE;
use ratewire_config::atm::Rewrite;
use ratewire_config::{Config, ConnectionConfig, Duration, Match, PortConfig, Rate, Traffic};
use ratewire_control::Promise;
use ratewire_pipelines::Time;
use ratewire_pipelines::packet::VecPacket;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::wire::cell::{Cell, Header};
use ratewire_pipelines::wire::pseudowire::{Encapsulation, Frame};
use ratewire_sim::VirtualSwitch;

pub const LABEL: u32 = 100;
const FIRST_VCI: u16 = 32;
/// RFC 2684's bridged LLC header, and AAL5's trailer.
pub const AAL5_BYTES: u64 = 10 + 8;

/// `settings` are the output's, in YAML.
pub fn config(input: &str, settings: &str) -> Config {
    let text = format!(
        "version: 1\nports:\n- {{name: in, rate: 1 Gbit/s, {input}}}\n- {{name: out, {settings}}}\n"
    );
    let mut config = Config::parse(&text, "rig").unwrap();
    // The values worked out by hand are for frames of 1,514 B.
    config.ports.iter_mut().for_each(PortConfig::give_up_tag_room);
    config
}

pub fn frames(settings: &str) -> Config {
    config("", settings)
}

pub fn pseudowire(cells: u64, hold: Time) -> String {
    format!(
        "atm: {{pseudowire: {{in_label: {LABEL}, out_label: {LABEL}, max_cells: {cells}, max_hold: {hold} ns}}}}"
    )
}

/// One cell a frame.
pub fn cells(settings: &str) -> Config {
    let atm = pseudowire(1, 0);
    config(&atm, &format!("{atm}, {settings}"))
}

/// The connection that carries the packets of `flow`.
pub fn connection(config: &Config, flow: usize, traffic: Option<Traffic>) -> ConnectionConfig {
    let mut connection =
        ConnectionConfig { traffic, ..ConnectionConfig::new(format!("c{flow}"), "in", "out") };
    let (vpi, vci) = (Some(0), Some(FIRST_VCI + flow as u16));
    if config.ports[0].atm.is_some() {
        connection.matches = Match { vpi, vci, ..Match::default() };
    } else {
        connection.matches.vlan = Some(flow as u16);
        if config.ports[1].atm.is_some() {
            (connection.rewrite, connection.aal5) =
                (Some(Rewrite { vpi, vci }), Some(Default::default()));
        }
    }
    connection
}

pub fn bucket(rate: Rate, burst: u64) -> Option<Traffic> {
    Some(Traffic::TokenBucket { rate, burst: Some(ratewire_config::Size(burst)) })
}

pub fn frame(flow: usize, number: u32, length: u64) -> VecPacket {
    let [high, low] = (flow as u16).to_be_bytes();
    let mut frame = vec![0; length as usize];
    frame[12..18].copy_from_slice(&[0x81, 0, high, low, 0x88, 0xb6]);
    frame[18..22].copy_from_slice(&number.to_be_bytes());
    VecPacket(frame)
}

pub fn cell(flow: usize, number: u32) -> VecPacket {
    let mut cell = Cell { header: Header::new(0, FIRST_VCI + flow as u16), payload: [0; 48] };
    cell.payload[..4].copy_from_slice(&number.to_be_bytes());
    VecPacket(Encapsulation::new(LABEL).frame(0, &[cell]))
}

/// The flow of a frame, or of a frame's only cell.
pub fn flow_of(VecPacket(bytes): &VecPacket, has_cells: bool) -> usize {
    match has_cells {
        true => {
            Frame::parse(bytes).unwrap().cells(true).unwrap().iter().next().unwrap().header.vci()
                - FIRST_VCI
        }
        false => u16::from_be_bytes([bytes[14], bytes[15]]),
    }
    .into()
}

/// One packet that has left.
#[derive(Clone, Debug)]
pub struct Seen {
    /// Its place among its flow's arrivals.
    pub number: usize,
    pub arrived: Time,
    pub start: Time,
    pub end: Time,
    /// For a frame that left as cells, when each but the last had left.
    earlier_ends: Vec<Time>,
}

impl Seen {
    /// One for each frame or cell that it left as.
    pub fn ends(&self) -> impl Iterator<Item = Time> {
        self.earlier_ends.iter().copied().chain([self.end])
    }
}

#[derive(Clone, Debug, Default)]
pub struct Flow {
    pub arrivals: Vec<Time>,
    pub seen: Vec<Seen>,
    /// Of the AAL5 packet whose cells are leaving.
    number_in_hand: Option<usize>,
    ends_in_hand: Vec<Time>,
}

impl Flow {
    pub fn longest_delay(&self) -> Duration {
        Duration(self.seen.iter().map(|seen| seen.end - seen.arrived).max().unwrap_or(0))
    }

    pub fn is_in_order(&self) -> bool {
        self.seen.is_sorted_by(|a, b| a.number < b.number)
    }

    pub fn is_complete(&self) -> bool {
        self.seen.len() == self.arrivals.len() && self.is_in_order()
    }
}

/// A frame or a cell on the wire.
#[derive(Clone, Copy)]
pub struct Item {
    pub flow: usize,
    /// The place of its packet among those that were seen of the flow.
    pub index: usize,
    /// A frame's length, with any trunk header.
    pub length: u64,
    pub end: Time,
}

struct Tap {
    items: Vec<Item>,
    flows: Vec<Flow>,
    has_cells_in: bool,
    output: PortConfig,
    /// Behind a polled port, when the device has sent all that it was given, as a rate times a time.
    device_free: u128,
}

impl Tap {
    fn note(&mut self, flow: usize, length: u64, end: Time) {
        self.items.push(Item { flow, index: self.flows[flow].seen.len(), length, end });
    }

    fn see(&mut self, flow: usize, number: usize, start: Time, end: Time) {
        let flow = &mut self.flows[flow];
        let earlier_ends = std::mem::take(&mut flow.ends_in_hand);
        flow.seen.push(Seen { number, arrived: flow.arrivals[number], start, end, earlier_ends });
    }

    /// A device cannot start a frame before the poll that brings it.
    fn take(
        &mut self,
        VecPacket(bytes): &VecPacket,
        start: Time,
        mut end: Time,
        poll: Option<Time>,
    ) {
        let number_at = |bytes: &[u8]| u32::from_be_bytes(*bytes.first_chunk().unwrap()) as usize;
        if self.output.atm.is_none() {
            if let Some(poll) = poll {
                let rate = u128::from(self.output.rate.0);
                let counted = u128::from(bytes.len() as u64 + self.output.overhead.0);
                self.device_free = self.device_free.max(u128::from(poll) * rate) + counted * BYTE;
                end = (self.device_free / rate) as Time;
            }
            let tag = &bytes[if self.output.trunk { 30 } else { 14 }..];
            let flow = u16::from_be_bytes([tag[0], tag[1]]).into();
            self.note(flow, bytes.len() as u64, end);
            return self.see(flow, number_at(&tag[4..]), start, end);
        }
        for cell in Frame::parse(bytes).unwrap().cells(true).unwrap().iter() {
            let flow = usize::from(cell.header.vci() - FIRST_VCI);
            self.note(flow, 53, end);
            if self.has_cells_in {
                self.see(flow, number_at(&cell.payload), start, end);
                continue;
            }
            let number =
                *self.flows[flow].number_in_hand.get_or_insert(number_at(&cell.payload[28..]));
            if cell.header.pti() & 1 == 1 {
                self.flows[flow].number_in_hand = None;
                self.see(flow, number, start, end);
            } else {
                self.flows[flow].ends_in_hand.push(end);
            }
        }
    }
}

pub struct Rig {
    pub switch: VirtualSwitch,
    tap: Tap,
    /// The time between polls and the next one, unless the switch runs whenever it asks to.
    polls: Option<(Time, Time)>,
    /// What has arrived since the last poll, and since when the input can tell that it has been there.
    waiting: Vec<(Time, VecPacket)>,
    /// The tap times frames as a device that sends at the port's rate would, and not as the switch says.
    pub has_device: bool,
}

impl Rig {
    pub fn new(config: &Config) -> Self {
        Self::of(VirtualSwitch::new(config).unwrap())
    }

    pub fn of(switch: VirtualSwitch) -> Self {
        let ports = &switch.switch().config().ports;
        let tap = Tap {
            items: Vec::new(),
            flows: Vec::new(),
            has_cells_in: ports[0].atm.is_some(),
            output: ports[1].clone(),
            device_free: 0,
        };
        Self { switch, tap, polls: None, waiting: Vec::new(), has_device: false }
    }

    pub fn polled_every(self, interval: Time) -> Self {
        Self { polls: Some((interval, 0)), has_device: true, ..self }
    }

    pub fn flow(&self, flow: usize) -> &Flow {
        static SILENT: Flow = Flow {
            arrivals: Vec::new(),
            seen: Vec::new(),
            number_in_hand: None,
            ends_in_hand: Vec::new(),
        };
        self.tap.flows.get(flow).unwrap_or(&SILENT)
    }

    /// In the order of the wire.
    pub fn items(&self) -> &[Item] {
        &self.tap.items
    }

    pub fn promise(&self, flow: usize) -> &Promise {
        self.switch.switch().legs_of(&format!("c{flow}"))[0].promise().unwrap()
    }

    pub fn worst_case(&self, flow: usize) -> Duration {
        let switch = self.switch.switch();
        switch.worst_case(&switch.legs_of(&format!("c{flow}"))[0]).unwrap()
    }

    /// Runs the switch for all times before `end`.
    pub fn run_before(&mut self, end: Time) {
        while self.run_until_changed(end).is_some() {}
    }

    /// The same, but it stops as soon as a change is complete, and gives that time.
    pub fn run_until_changed(&mut self, end: Time) -> Option<Time> {
        let was_changing = self.switch.is_changing();
        loop {
            let wake = self.polls.map(|(_, next)| next).or_else(|| self.switch.next_wake());
            let now = wake.filter(|&now| now < end)?;
            for (arrived, packet) in self.waiting.drain(..) {
                self.switch.receive_since(now, arrived, PortId(0), packet);
            }
            let poll = self.has_device.then_some(now);
            self.switch.transmit(now, |_, packet, start, end| {
                self.tap.take(&packet, start, end.max(now), poll);
            });
            let is_complete = was_changing && !self.switch.is_changing();
            if let Some((interval, next)) = &mut self.polls {
                // Polls that would find nothing are left out.
                let needed = self.switch.next_wake().map_or(end, |wake| wake.min(end));
                *next = if is_complete { now + 1 } else { needed.max(now + 1) }
                    .next_multiple_of(*interval);
            }
            if is_complete {
                return Some(now);
            }
        }
    }

    /// Runs until the change in hand is complete, and gives that time.
    pub fn finish_change(&mut self, now: Time) -> Time {
        if self.switch.is_changing() { self.run_until_changed(1 << 62).unwrap() } else { now }
    }

    pub fn drain(&mut self) {
        self.run_before(1 << 62);
        assert!(self.switch.is_empty());
    }

    /// A frame of `length` bytes arrives, or a cell.
    pub fn send(&mut self, now: Time, flow: usize, length: u64) {
        self.run_before(now);
        if self.tap.flows.len() <= flow {
            self.tap.flows.resize(flow + 1, Flow::default());
        }
        let arrivals = &mut self.tap.flows[flow].arrivals;
        let number = arrivals.len() as u32;
        arrivals.push(now);
        let packet =
            if self.tap.has_cells_in { cell(flow, number) } else { frame(flow, number, length) };
        match self.polls {
            Some((interval, _)) => {
                let has_stamps = self.switch.switch().has_stamps(PortId(0));
                let last_poll = now.saturating_sub(1) / interval * interval;
                self.waiting.push((if has_stamps { now } else { last_poll }, packet));
            }
            None => self.switch.receive(now, PortId(0), packet),
        }
    }
}
