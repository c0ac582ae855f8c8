//! Whole ATM switches under the virtual clock.

mod aal5;
mod bad_input;
mod congestion;
mod ip_host;
mod oam;
mod public_data;
mod service;
mod switching;
mod trunk;
mod tshark;

use ratewire_config::Config;
use ratewire_pipelines::Time;
use ratewire_pipelines::atm::AtmEvents;
use ratewire_pipelines::counters::DropReason;
use ratewire_pipelines::packet::VecPacket;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::wire::cell::{Cell, Header};
use ratewire_pipelines::wire::pseudowire::Encapsulation;
use ratewire_sim::VirtualSwitch;
use ratewire_sim::cells::CellLine;

/// A cell takes 10 us on each ATM port.
const PORTS: &str = "
  - {name: lan, rate: 1 Gbit/s}
  - {name: pw, rate: 42.4 Mbit/s, atm: {pseudowire: {in_label: 100, out_label: 100}}}
  - {name: udp, rate: 42.4 Mbit/s, atm: {udp: {local: '127.0.0.1:1', remote: '127.0.0.1:2'}}}";

/// A packet that left the switch.
struct Sent {
    port: PortId,
    bytes: Vec<u8>,
    start: Time,
    end: Time,
}

/// A switch with [`PORTS`], and all that it has sent.
struct Rig {
    switch: VirtualSwitch,
    lines: Vec<Option<CellLine>>,
    sent: Vec<Sent>,
}

impl Rig {
    fn new(more_ports: &[&str], connections: &[&str]) -> Self {
        let list = |items: &[&str]| {
            items.iter().map(|item| format!("\n  - {{{item}}}")).collect::<String>()
        };
        let text = format!(
            "version: 1\nports:{PORTS}{}\nconnections:{}",
            list(more_ports),
            list(connections)
        );
        let config = Config::parse(&text, "rig").unwrap_or_else(|error| panic!("{error}"));
        let switch = VirtualSwitch::new(&config).unwrap_or_else(|error| panic!("{error}"));
        let lines = switch.switch().port_plans().iter().map(CellLine::of).collect();
        Self { switch, lines, sent: Vec::new() }
    }

    fn id(&self, port: &str) -> PortId {
        PortId(self.switch.switch().config().port_index(port).unwrap() as u16)
    }

    fn run_until(&mut self, time: Time) {
        self.switch.run_until(time, |port, VecPacket(bytes), start, end| {
            self.sent.push(Sent { port, bytes, start, end });
        });
    }

    fn packet(&mut self, now: Time, port: &str, bytes: Vec<u8>) {
        self.run_until(now);
        self.switch.receive(now, self.id(port), VecPacket(bytes));
    }

    fn cell(&mut self, now: Time, port: &str, cell: Cell) {
        self.packet(now, port, self.lines[self.id(port).index()].unwrap().packet(&cell));
    }

    /// Cells that share a frame, on `pw`.
    fn frame(&mut self, now: Time, cells: &[Cell]) {
        self.packet(now, "pw", Encapsulation::new(100).frame(0, cells));
    }

    /// Gives this switch what `other` sent on its port of the same name, as it arrives.
    fn follow(&mut self, other: &Self, port: &str) {
        other.packets(port).for_each(|sent| self.packet(sent.end, port, sent.bytes.clone()));
        self.finish();
    }

    /// Empties the switch, and checks that every frame and cell is accounted for.
    fn finish(&mut self) {
        self.switch.drain(|port, VecPacket(bytes), start, end| {
            self.sent.push(Sent { port, bytes, start, end })
        });
        let counters = || self.switch.engine().ports().map(|(_, port)| port.counters());
        assert_eq!(counters().map(|port| port.frames.balance()).sum::<i128>(), 0, "frames");
        assert_eq!(counters().map(|port| port.cells.balance()).sum::<i128>(), 0, "cells");
    }

    fn packets(&self, port: &str) -> impl Iterator<Item = &Sent> {
        let id = self.id(port);
        self.sent.iter().filter(move |sent| sent.port == id)
    }

    /// Each cell that left by `port`, with the end of its packet.
    fn timed_cells(&self, port: &str) -> Vec<(Time, Cell)> {
        let line = self.lines[self.id(port).index()].unwrap();
        let cells = |sent: &Sent| {
            line.cells(&sent.bytes).into_iter().map(|cell| (sent.end, cell)).collect::<Vec<_>>()
        };
        self.packets(port).flat_map(cells).collect()
    }

    fn cells(&self, port: &str) -> Vec<Cell> {
        self.timed_cells(port).into_iter().map(|(_, cell)| cell).collect()
    }

    /// Frames and cells dropped on all ports, by the label of their reason.
    fn drops(&self) -> Vec<(&'static str, u64)> {
        let count = |reason: DropReason| {
            let counters = self.switch.engine().ports().map(|(_, port)| port.counters());
            counters.map(|port| port.frames.drops(reason) + port.cells.drops(reason)).sum()
        };
        let mut drops: Vec<_> =
            DropReason::ALL.iter().map(|&reason| (reason.label(), count(reason))).collect();
        drops.retain(|&(_, count)| count > 0);
        drops.sort_unstable();
        drops
    }

    fn events(&self, port: &str) -> AtmEvents {
        *self.switch.engine().port(self.id(port)).unwrap().atm().unwrap().events()
    }

    fn promise(&self, connection: &str) -> Time {
        self.switch.switch().legs_of(connection)[0].promise().unwrap().delay.0
    }
}

fn numbered(vpi: u16, vci: u16, number: u64) -> Cell {
    let mut payload = [0x5a; 48];
    payload[..8].copy_from_slice(&number.to_be_bytes());
    Cell::new(Header::new(vpi, vci), payload)
}

fn number_of(cell: &Cell) -> u64 {
    u64::from_be_bytes(*cell.payload.first_chunk().unwrap())
}

/// An IPv4 packet of protocol 253 in a frame of `length` bytes.
fn ip_frame(length: usize) -> Vec<u8> {
    let mut frame: Vec<u8> = (0..length).map(|index| (index * 7 + length) as u8).collect();
    let [high, low] = (length as u16 - 14).to_be_bytes();
    frame[..14].copy_from_slice(&[2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 8, 0]);
    frame[14..24].copy_from_slice(&[0x45, 0, high, low, 0, 0, 0, 0, 64, 253]);
    frame
}

/// The cells of an AAL5 packet.
fn packet_cells(vpi: u16, vci: u16, packet: &[u8]) -> Vec<Cell> {
    use ratewire_pipelines::wire::aal5::{seal, segment};
    let mut pdu = packet.to_vec();
    seal(&mut pdu).unwrap();
    segment(&pdu, Header::new(vpi, vci)).collect()
}
