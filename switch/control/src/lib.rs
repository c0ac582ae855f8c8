//! Admission and bounds, explicit rates, class shares, and the management loop that applies them.

mod admission;
mod atm;
mod envelope;
pub mod feedback;
pub mod management;
mod switch;
mod wiring;

pub use admission::{
    Advice, Grant, Group, Margin, Promise, Refusal, Shortfall, Test, rcsp_copies,
    stop_and_go_copies,
};
pub use envelope::{Envelope, Limit};
pub use switch::{Error, Leg, Switch};
