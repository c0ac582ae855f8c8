//! Switch files joined by their ATM ports, under the virtual clock.

use crate::VirtualSwitch;
use ratewire_config::PortConfig;
use ratewire_pipelines::Time;
use ratewire_pipelines::packet::VecPacket;
use ratewire_pipelines::plan::PortId;
use std::collections::{BTreeMap, HashMap};

/// A switch by its position, and one of its ports.
pub type End = (usize, PortId);

pub struct Lab {
    pub switches: Vec<VirtualSwitch>,
    peers: HashMap<End, End>,
    /// By time of arrival and order of sending.
    in_flight: BTreeMap<(Time, u64), (End, VecPacket)>,
    sent: u64,
}

/// Whether each port sends what the other listens for.
fn face(one: &PortConfig, other: &PortConfig) -> bool {
    let Some((one, other)) = one.atm.as_ref().zip(other.atm.as_ref()) else { return false };
    let labels = one.pseudowire.as_ref().zip(other.pseudowire.as_ref());
    labels.is_some_and(|(a, b)| (a.in_label, a.out_label) == (b.out_label, b.in_label))
        || one.udp.zip(other.udp).is_some_and(|(a, b)| {
            (a.local.port(), a.remote.port()) == (b.remote.port(), b.local.port())
        })
}

impl Lab {
    /// Joins ports of different switches whose labels, or UDP port numbers, mirror each other. Links take no time.
    /// The error is a port that could be joined to two others, and those two.
    pub fn join(switches: Vec<VirtualSwitch>) -> Result<Self, [End; 3]> {
        let ports: Vec<(End, &PortConfig)> = (switches.iter().enumerate())
            .flat_map(|(index, switch)| {
                (0..)
                    .zip(&switch.switch().config().ports)
                    .map(move |(id, port)| ((index, PortId(id)), port))
            })
            .collect();
        let mut peers = HashMap::new();
        for &(end, port) in &ports {
            for &(peer, _) in
                ports.iter().filter(|(peer, other)| peer.0 != end.0 && face(port, other))
            {
                if let Some(first) = peers.insert(end, peer) {
                    return Err([end, first, peer]);
                }
            }
        }
        Ok(Self { switches, peers, in_flight: BTreeMap::new(), sent: 0 })
    }

    pub fn is_joined(&self, end: End) -> bool {
        self.peers.contains_key(&end)
    }

    /// Runs up to and including `until`. What leaves by a port that is not joined goes to `exit`, with the end of its
    /// transmission.
    pub fn run_until(&mut self, until: Time, mut exit: impl FnMut(End, VecPacket, Time)) {
        loop {
            let wakes = self.switches.iter().enumerate();
            let wake = wakes.filter_map(|(index, switch)| Some((switch.next_wake()?, index))).min();
            let wake = wake.filter(|&(time, _)| time <= until);
            let before = wake.map_or(until, |(time, _)| time);
            if let Some(first) =
                self.in_flight.first_entry().filter(|first| first.key().0 <= before)
            {
                let ((time, _), ((index, port), packet)) = first.remove_entry();
                self.switches[index].receive(time, port, packet);
            } else if let Some((now, index)) = wake {
                self.switches[index].transmit(now, |port, packet, _, end| {
                    match self.peers.get(&(index, port)) {
                        Some(&peer) => {
                            self.sent += 1;
                            self.in_flight.insert((end.max(now), self.sent), (peer, packet));
                        }
                        None => exit((index, port), packet, end),
                    }
                });
            } else {
                return;
            }
        }
    }
}
