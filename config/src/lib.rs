//! The schema, units and validation of Ratewire's files.
