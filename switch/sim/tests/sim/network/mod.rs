//! Whole networks, written as users write them.

mod changes;
mod end_to_end_admission;
mod five_hops;
mod links;
mod played_files;
mod transport;

use ratewire_config::network::Network;
use ratewire_sim::network::{Observer, Outcome, Plan};
use std::ops::Range;

pub fn network(text: &str) -> Network {
    Network::parse(&format!("version: 1\n{text}"), "test.yaml")
        .unwrap_or_else(|error| panic!("{error}"))
}

/// Every delivery: the flow, the packet's number, and when it was sent and arrived.
#[derive(Default)]
pub struct Deliveries(pub Vec<(usize, u32, Range<u64>)>);

impl Observer for Deliveries {
    fn delivered(&mut self, flow: usize, sequence: u32, under_way: Range<u64>) {
        self.0.push((flow, sequence, under_way));
    }
}

pub fn watch(network: &Network, observer: &mut impl Observer) -> Outcome {
    let outcome = Plan::new(network).and_then(|plan| plan.simulate(observer));
    outcome.unwrap_or_else(|error| panic!("{error}"))
}

pub fn run(text: &str) -> (Outcome, Deliveries) {
    let mut deliveries = Deliveries::default();
    (watch(&network(text), &mut deliveries), deliveries)
}
