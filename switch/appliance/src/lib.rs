//! The `ratewire` program: command line, workers, management thread and metrics.

pub mod cli;
pub mod commands;
pub mod failure;
pub mod table;
