//! Traffic sources and end-system protocols.
