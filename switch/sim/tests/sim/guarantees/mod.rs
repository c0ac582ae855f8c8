//! Promises under the virtual clock, measured on the wire against sources that know only their contract.

mod campaign;
mod live_changes;
mod low_load;
mod papers;
mod rates;
mod rig;
mod scenario;
mod source;
