//! Admission and bounds, explicit rates, class shares.

mod admission;
mod atm;
mod envelope;
pub mod feedback;
mod switch;
mod wiring;

pub use admission::{
    Advice, Grant, Promise, Refusal, Shortfall, Test, rcsp_copies, stop_and_go_copies,
};
pub use envelope::{Envelope, Limit};
pub use switch::{Error, Leg, Switch};
