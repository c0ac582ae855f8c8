//! The transports on the paper's model of a circuit. Expected values come from the paper's formulas.

mod adaptation;
mod propositions;
mod reliability;
mod start_up;

use ratewire_hosts::transport::{FlowControl, Retransmission, Sender, Timeout};

const MS: u64 = 1_000_000;

/// A sender that always has data.
fn greedy(control: Box<dyn FlowControl>) -> Sender {
    let mut sender = Sender::new(control, Retransmission::Selective, Timeout::Adaptive);
    sender.offer(u64::MAX);
    sender
}
