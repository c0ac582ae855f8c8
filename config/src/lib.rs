//! The schema, units and validation of Ratewire's files.

pub mod atm;
mod connection;
mod counting;
mod error;
pub mod feedback;
mod group;
mod keyword;
mod level;
pub mod limits;
pub mod load;
mod matching;
pub mod network;
mod port;
mod precedence;
pub mod scalar;
mod scheduler;
mod switch;
pub mod text;
mod traffic;
mod units;
pub mod validate;
pub mod yaml;

pub use connection::{ConnectionConfig, HrrShare, JitterControl};
pub use counting::{Count, Counting, Overhead};
pub use error::{Error, Invalid};
pub use group::{GroupConfig, GroupTree, QueueKind};
pub use keyword::{closest, parse_keyword, unknown};
pub use level::Levels;
pub use matching::{Mac, Match, PortRange, Prefix};
pub use port::{LookInside, NicConfig, PortConfig};
pub use scheduler::{HrrLevel, SchedulerConfig, SchedulerKind};
pub use switch::{Config, ControlConfig, DpdkConfig, Hugepages, MetricsConfig};
pub use traffic::{RateInterval, Traffic};
pub use units::{CELL_BYTES, Duration, Rate, Size};
