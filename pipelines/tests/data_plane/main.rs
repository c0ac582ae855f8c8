//! The classifier and the scheduler from outside, under the virtual clock.

mod classify;
mod schedule;
