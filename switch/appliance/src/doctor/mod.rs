//! Checks of the host against what a switch file needs. `doctor` lists them; `run` requires them.

mod allowances;
mod cores;
mod drivers;
mod host;
mod interfaces;
mod memory;
mod pci;
pub mod stalls;
#[cfg(test)]
mod tests;
pub(crate) mod trial;

pub(crate) use drivers::missing_virtual_driver;
pub use host::Host;
pub(crate) use pci::{VIRTUAL_FUNCTION_NOTE, is_shared_with_kernel, why_nic_fails};

use crate::device::DeviceSpec;
use crate::failure::Failure;
use crate::runtime::MemoryNeed;
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};
use ratewire_config::Config;
use serde::Serialize;
use std::fmt::{self, Display};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Ok,
    /// The switch runs, but slower or later than it could.
    Warning,
    /// The switch does not start.
    Problem,
}

#[derive(Debug, Serialize)]
pub struct Finding {
    pub level: Level,
    pub subject: String,
    pub found: String,
    pub mend: Option<String>,
}

impl Finding {
    fn ok(subject: impl Into<String>, found: impl Into<String>) -> Self {
        Self { level: Level::Ok, subject: subject.into(), found: found.into(), mend: None }
    }

    fn warning(self, mend: impl Into<String>) -> Self {
        Self { level: Level::Warning, mend: Some(mend.into()), ..self }
    }

    fn problem(self, mend: impl Into<String>) -> Self {
        Self { level: Level::Problem, mend: Some(mend.into()), ..self }
    }
}

impl Display for Finding {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}: {}", self.subject, self.found)?;
        self.mend.iter().try_for_each(|mend| write!(out, "\n  mend: {mend}"))
    }
}

/// Every check but that of stalls, which takes time. `pool_bytes` is all that DPDK will take.
pub fn examine(host: &Host, config: &Config, pool_bytes: u64) -> Vec<Finding> {
    examine_for(host, config, &MemoryNeed::of_pool(pool_bytes))
}

pub(crate) fn examine_for(host: &Host, config: &Config, need: &MemoryNeed) -> Vec<Finding> {
    let mut findings = memory::examine(host, config.dpdk.hugepages, need);
    findings.extend(cores::examine(host, &config.dpdk));
    if config.ports.is_empty() {
        findings.extend(pci::examine_host(host));
    }
    let has_hugepages = memory::Hugepages::of(host).are_used(config.dpdk.hugepages, need.pool);
    let bytes = if has_hugepages { need.pool } else { need.ordinary_heap };
    let dma = pci::Dma { bytes, has_hugepages };
    for port in &config.ports {
        let subject = format!("port `{}`", port.name);
        let device = match DeviceSpec::of(port) {
            Ok(device) => device,
            Err(failure) => {
                findings.push(
                    Finding::ok("devices", failure.to_string()).problem("correct its `device`"),
                );
                continue;
            }
        };
        findings.extend(match device.name().filter(|_| device.is_pci()) {
            Some(address) => pci::examine(host, &subject, address, &config.dpdk, dma),
            None => interfaces::examine(host, &subject, port, &device),
        });
    }
    findings
}

/// Logs the warnings, and fails with the problems.
pub fn require(config: &Config, pool_bytes: u64) -> Result<(), Failure> {
    require_for(config, &MemoryNeed::of_pool(pool_bytes))
}

pub(crate) fn require_for(config: &Config, need: &MemoryNeed) -> Result<(), Failure> {
    let mut problems = Vec::new();
    for finding in examine_for(&Host::this(), config, need) {
        match (finding.level, &finding.mend) {
            (Level::Problem, _) => problems.push(finding.to_string()),
            (Level::Warning, Some(mend)) => {
                tracing::warn!("{}: {}; {mend}", finding.subject, finding.found);
            }
            _ => {}
        }
    }
    if problems.is_empty() { Ok(()) } else { Err(Failure::Failed(problems.join("\n"))) }
}

/// Whether `hugepages: auto` should use them: they are free, and the cgroup and seccomp allow them.
pub fn hugepages_suffice(pool_bytes: u64) -> bool {
    memory::Hugepages::of(&Host::this()).suffice(pool_bytes)
}

/// Under a limit, locking what is to come would make later allocations fail.
pub(crate) fn may_lock_memory() -> bool {
    let is_unlimited =
        getrlimit(Resource::RLIMIT_MEMLOCK).is_ok_and(|(soft, _)| soft == RLIM_INFINITY);
    is_unlimited || !Host::this().lacks(host::Capability::IpcLock)
}
