//! Traffic sources and end-system protocols.
pub mod source;
pub mod transport;
pub use ratewire_pipelines::abr::end_system as abr;
pub mod load;
