//! The control plane through its public interface.

#![allow(clippy::unwrap_used)]

mod admission;
