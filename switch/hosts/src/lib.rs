//! Traffic sources and end-system protocols.
pub mod source;
