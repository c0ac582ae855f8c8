//! Promises under the virtual clock, measured on the wire against sources that know only their contract.

mod campaign;
mod in_place;
mod live_changes;
mod low_load;
mod memory;
mod papers;
mod rates;
pub mod rig;
mod slow_link;
mod source;
mod stalls;
mod tx_ring;
