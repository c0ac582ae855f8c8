//! A safe interface to DPDK.
