//! Raw bindings to the installed DPDK, and to the shim in `shim/`.

#![allow(unsafe_code, non_camel_case_types, non_upper_case_globals)]
#![allow(clippy::all, clippy::undocumented_unsafe_blocks)]

include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
