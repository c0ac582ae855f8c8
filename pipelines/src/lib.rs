//! The data plane: wire formats, classify, regulate, schedule, transmit.

pub mod wire;
