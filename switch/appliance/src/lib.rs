//! The `ratewire` program: command line, workers, management thread and metrics.

pub mod atomic_file;
pub mod cli;
pub mod commands;
pub mod control_socket;
pub mod demo;
pub mod device;
pub mod doctor;
pub mod failure;
mod follow;
pub mod http;
pub mod log;
pub mod platform;
pub mod runtime;
pub mod screen;
pub mod server;
pub mod stop;
pub mod table;
pub mod transfer;
pub mod views;
