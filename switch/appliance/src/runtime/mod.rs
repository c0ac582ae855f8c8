//! A switch running on DPDK: its workers, its management thread, and the handle to both.

mod arrival;
mod contention;
mod crew;
mod gauges;
mod handle;
mod handover;
mod health;
mod line;
mod link_watch;
mod load;
mod management;
mod memory;
pub mod metrics;
mod pool_size;
mod pulse;
mod rationed_ring;
mod sleep;
mod snapshot;
pub mod status;
mod survey;
mod tap;
mod timer;
mod tx_progress;
mod worker;

pub use crew::CHANGES_PER_ROUND;
pub use handle::{Handle, Selection};
pub use management::Management;
pub(crate) use memory::MemoryNeed;
pub(crate) use pool_size::longest_frame;
pub use pool_size::pool_size;
pub use status::{FinalAccount, Status};
pub use tap::{Capture, CapturedFrame, Direction};

use crate::device::DeviceSpec;
use crate::failure::Failure;
use crate::platform::{self, Platform};
use crossbeam_channel::bounded;
use management::Request;
use ratewire_config::Config;
use ratewire_control::Switch;

const WAITING_REQUESTS: usize = 256;

/// Dropped without [`stop`](Self::stop), the switch runs on while any handle to it exists.
pub struct Runtime {
    handle: Handle,
    platform: Platform,
}

impl Runtime {
    /// Returns once the switch forwards. It serves neither HTTP nor a control socket.
    pub fn start(config: &Config) -> Result<Self, Failure> {
        Self::of(Switch::new(config)?)
    }

    pub fn of(mut switch: Switch) -> Result<Self, Failure> {
        let config = switch.config();
        config.validate_devices().map_err(Failure::bad_input)?;
        let devices = config.ports.iter().map(DeviceSpec::of).collect::<Result<Vec<_>, _>>()?;
        let (size, need) = MemoryNeed::of(&mut switch);
        crate::doctor::require_for(switch.config(), &need)?;
        let platform = Platform::start(&switch.config().dpdk, &devices, size)?;

        let management = Management::new(platform.clone(), switch, &devices)?;
        let (requests, waiting) = bounded(WAITING_REQUESTS);
        let (pulses, dead_ports) = (management.pulses().collect(), management.dead_ports.clone());
        let handle = Handle { requests, pulses, dead_ports };
        let cores = platform.cores.management.clone();
        crew::spawn("management".into(), move || {
            if let Err(failure) = platform::pin(&cores) {
                tracing::warn!("{failure}");
            }
            management.run(&waiting);
        })?;
        Ok(Self { handle, platform })
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    pub fn platform(&self) -> &Platform {
        &self.platform
    }

    /// Stops receiving, gives the queues a moment to drain, and closes the devices.
    pub fn stop(self) -> Result<FinalAccount, Failure> {
        let (reply, answer) = bounded(1);
        // If the management thread has gone, the wait says so.
        let _ = self.handle.requests.send(Request::Stop(reply));
        self.handle.await_answer(&answer)?
    }
}
