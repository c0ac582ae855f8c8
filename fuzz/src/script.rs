//! A fuzzer's input as a series of packets, and a switch that takes them.
//!
//! A parser that accepts a packet hands it to code with state, so the targets go that far too.

use ratewire_config::Config;
use ratewire_control::Switch;
use ratewire_pipelines::Time;
use ratewire_pipelines::packet::VecPacket;
use ratewire_pipelines::plan::PortId;
use ratewire_sim::VirtualSwitch;
use std::sync::LazyLock;

const MOST_STEPS: usize = 48;
/// Up to 2^27 ns, so that time-outs can pass between two steps.
const GAP_POWERS: u8 = 28;

#[derive(Clone, Copy)]
pub struct Step<'a> {
    pub at: Time,
    /// Each target makes its own choices by it.
    pub choice: u8,
    pub bytes: &'a [u8],
}

/// A step is a byte of choice, a byte for the time since the last, two of length, and the packet.
pub fn steps(mut input: &[u8]) -> impl Iterator<Item = Step<'_>> {
    let mut at = 0;
    let next = move || {
        let (&[choice, gap, low, high], rest) = input.split_first_chunk()?;
        let length = usize::from(u16::from_le_bytes([low, high & 7])).min(rest.len());
        at += (1 << (gap % GAP_POWERS)) - 1;
        input = &rest[length..];
        Some(Step { at, choice, bytes: &rest[..length] })
    };
    std::iter::from_fn(next).take(MOST_STEPS)
}

/// The input that gives these choices and packets, a millisecond apart.
pub fn write(steps: impl IntoIterator<Item = (u8, Vec<u8>)>) -> Vec<u8> {
    let step = |(choice, bytes): (u8, Vec<u8>)| {
        [&[choice, 20], &(bytes.len() as u16).to_le_bytes(), &bytes[..]].concat()
    };
    steps.into_iter().flat_map(step).collect()
}

pub struct Admitted(LazyLock<Switch>);

pub static ETHERNET: Admitted =
    Admitted(LazyLock::new(|| admit(include_str!("../switches/ethernet.yaml"))));
pub static ATM: Admitted = Admitted(LazyLock::new(|| admit(include_str!("../switches/atm.yaml"))));

fn admit(text: &str) -> Switch {
    let config = Config::parse(text, "fuzz/switches").unwrap_or_else(|error| panic!("{error}"));
    Switch::new(&config).unwrap_or_else(|error| panic!("{error}"))
}

impl Admitted {
    /// Gives a new switch each packet on its port, and checks that all are accounted for.
    /// Says how many packets the switch sent.
    pub fn feed(&self, packets: impl IntoIterator<Item = (Time, &'static str, Vec<u8>)>) -> u64 {
        let mut switch = VirtualSwitch::of(self.0.clone());
        self.0.addresses().into_iter().for_each(|change| switch.apply(0, change));
        let (mut sent, mut last) = (0, 0);
        for (at, port, packet) in packets {
            let port: PortId = self.0.port_id(port).expect("the targets name ports that exist");
            switch.run_until(at, |_, _, _, _| sent += 1);
            switch.receive(at, port, VecPacket(packet));
            last = at;
        }
        switch.run_until(last + (1 << GAP_POWERS), |_, _, _, _| sent += 1);
        assert_eq!(switch.unaccounted(), (0, 0), "frames and cells are unaccounted for");
        sent
    }
}
