//! Groups, plans and flow queues, under the virtual clock.

mod changes;
mod counting;
mod flow_queues;
mod matches;
mod promises;
mod reference;
mod sizing;
mod trees;
mod udp;
