//! Speed benchmarks of Ratewire beside its peers. `docs/performance.md` has the method.

pub mod case;
pub mod child;
pub mod contenders;
pub mod generator;
pub mod measure;
pub mod sections;
pub mod switch;
pub mod traffic;
