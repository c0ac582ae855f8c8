//! PCI devices: their driver, VFIO, the IOMMU and NUMA.

use super::host::{Capability, core_list, show_cores};
use super::{Finding, Host};
use nix::unistd::{AccessFlags, access};
use ratewire_config::DpdkConfig;

const ENABLE_IOMMU: &str = "switch on VT-d or AMD-Vi in the firmware, and boot with \
                            `intel_iommu=on iommu=pt`; give a virtual machine a virtual IOMMU";
/// DPDK reaches these devices through their kernel driver.
const SHARED_DRIVERS: [&str; 3] = ["mlx4_core", "mlx5_core", "mana"];
const UIO_DRIVERS: [&str; 2] = ["igb_uio", "uio_pci_generic"];

/// Without a switch file: whether PCI devices could be used at all.
pub fn examine_host(host: &Host) -> Vec<Finding> {
    let iommu = match host.entries("/sys/kernel/iommu_groups").len() {
        0 => Finding::ok("IOMMU", "off, and PCI devices need it").warning(ENABLE_IOMMU),
        groups => Finding::ok("IOMMU", format!("on, with {groups} groups")),
    };
    let vfio = if host.path("/sys/bus/pci/drivers/vfio-pci").exists() {
        Finding::ok("VFIO", "loaded")
    } else {
        Finding::ok("VFIO", "not loaded, and PCI devices need it").warning("`modprobe vfio-pci`")
    };
    let nodes = host.text("/sys/devices/system/node/online").unwrap_or_else(|| "0".into());
    vec![iommu, vfio, Finding::ok("NUMA", format!("nodes online: {nodes}"))]
}

pub fn examine(
    host: &Host,
    subject: &str,
    address: &str,
    dpdk: &DpdkConfig,
    pool_bytes: u64,
) -> Vec<Finding> {
    let device = Device { host, subject, address };
    if !host.path(device.file("")).exists() {
        let mend = "take the address from `lspci -D` or `dpdk-devbind.py --status`";
        return vec![device.found("is no PCI device of this machine").problem(mend)];
    }
    let checks = [Some(device.driver()), device.locked_memory(pool_bytes), device.numa(dpdk)];
    checks.into_iter().flatten().collect()
}

struct Device<'a> {
    host: &'a Host,
    subject: &'a str,
    address: &'a str,
}

impl Device<'_> {
    fn file(&self, name: &str) -> String {
        format!("/sys/bus/pci/devices/{}/{name}", self.address)
    }

    fn found(&self, text: impl AsRef<str>) -> Finding {
        Finding::ok(self.subject, format!("{} {}", self.address, text.as_ref()))
    }

    fn driver(&self) -> Finding {
        let driver = self.host.link_name(self.file("driver"));
        let driver = driver.as_deref().unwrap_or("no driver");
        let bound = self.found(format!("is bound to {driver}"));
        match driver {
            "vfio-pci" => self.vfio_fault().unwrap_or(bound),
            _ if SHARED_DRIVERS.contains(&driver) => bound,
            _ if UIO_DRIVERS.contains(&driver) => {
                bound.warning("prefer vfio-pci: UIO needs root and hugepages, and isolates nothing")
            }
            _ => bound.problem(format!(
                "`modprobe vfio-pci && dpdk-devbind.py --bind vfio-pci {}`, \
                 which takes it from the kernel",
                self.address
            )),
        }
    }

    fn vfio_fault(&self) -> Option<Finding> {
        let Some(group) = self.host.link_name(self.file("iommu_group")) else {
            return Some(self.found("is in no IOMMU group").problem(ENABLE_IOMMU));
        };
        let unprotected = format!("/dev/vfio/noiommu-{group}");
        let no_iommu = self.host.path(&unprotected).exists();
        let node = if no_iommu { unprotected } else { format!("/dev/vfio/{group}") };
        for path in ["/dev/vfio/vfio", &node] {
            if let Err(error) = access(&self.host.path(path), AccessFlags::R_OK | AccessFlags::W_OK)
            {
                let mend = format!(
                    "let this user read and write it; in Docker, `--device /dev/vfio/vfio \
                     --device {node}`"
                );
                return Some(self.found(format!("needs {path}: {}", error.desc())).problem(mend));
            }
        }
        no_iommu.then(|| self.found("runs without an IOMMU").warning(ENABLE_IOMMU))
    }

    /// Memory that a device can reach is locked.
    fn locked_memory(&self, pool_bytes: u64) -> Option<Finding> {
        let limit: u64 = self.host.field("/proc/self/limits", "Max locked memory")?.parse().ok()?;
        (limit < pool_bytes && self.host.lacks(Capability::IpcLock)).then(|| {
            let (needed, limit) = (pool_bytes.div_ceil(1 << 20), limit >> 20);
            self.found(format!("needs {needed} MiB of locked memory, and the limit is {limit} MiB"))
                .problem("`ulimit -l unlimited`; in Docker, `--ulimit memlock=-1`")
        })
    }

    fn numa(&self, dpdk: &DpdkConfig) -> Option<Finding> {
        let node = self.host.number(self.file("numa_node"))?;
        let near = self.host.text(format!("/sys/devices/system/node/node{node}/cpulist"))?;
        let near_cores = core_list(&near);
        let mut far =
            if dpdk.cores.is_empty() { self.host.allowed_cores() } else { dpdk.cores.clone() };
        far.retain(|core| !near_cores.contains(core));
        Some(if far.is_empty() {
            self.found(format!("is on NUMA node {node}, as the workers are"))
        } else {
            self.found(format!("is on NUMA node {node}, and cores {} are not", show_cores(&far)))
                .warning(format!("choose `dpdk.cores` from {near}"))
        })
    }
}
