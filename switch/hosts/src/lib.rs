//! Traffic sources and end-system protocols.
pub mod source;
pub mod transport;
