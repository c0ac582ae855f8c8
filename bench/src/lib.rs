//! Speed benchmarks of Ratewire beside its peers.
