//! PCI devices: their driver, VFIO, the IOMMU and NUMA.

use super::drivers::{Drivers, Lack};
use super::host::{Capability, core_list, show_cores};
use super::{Finding, Host};
use ratewire_config::DpdkConfig;
use std::io::ErrorKind;

const ENABLE_IOMMU: &str = "switch on VT-d or AMD-Vi in the firmware, and boot with \
                            `intel_iommu=on iommu=pt`; give a virtual machine a virtual IOMMU";
/// DPDK reaches these devices through their kernel driver.
const SHARED_DRIVERS: [&str; 3] = ["mlx4_core", "mlx5_core", "mana"];
const UIO_DRIVERS: [&str; 2] = ["igb_uio", "uio_pci_generic"];
/// The PCI class of bridges, which do no DMA of their own.
const BRIDGE_CLASS: &str = "0x0604";
const DMA_ENTRY_LIMIT: &str = "/sys/module/vfio_iommu_type1/parameters/dma_entry_limit";
const NO_IOMMU_MODE: &str = "/sys/module/vfio/parameters/enable_unsafe_noiommu_mode";
const PAGE: u64 = 4096;
/// Some physical functions report promiscuous mode as granted when it is not, so no test of ours can tell.
pub(crate) const VIRTUAL_FUNCTION_NOTE: &str = "a virtual function gets and sends frames of other addresses only \
     after `ip link set PF vf N trust on spoofchk off` on the host, and shares its link with the others";

/// The memory that devices must reach.
#[derive(Clone, Copy)]
pub struct Dma {
    pub bytes: u64,
    pub has_hugepages: bool,
}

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
    dma: Dma,
) -> Vec<Finding> {
    let device = Device { host, subject, address };
    if let Some(absent) = device.absence() {
        return vec![absent];
    }
    let driver = device.kernel_driver();
    let mut findings = match driver.as_str() {
        "vfio-pci" => device.under_vfio(dma),
        shared if SHARED_DRIVERS.contains(&shared) => device.beside_kernel(),
        uio if UIO_DRIVERS.contains(&uio) => device.without_iommu("UIO", dma),
        _ => device.not_bound(&driver),
    };
    if findings.is_empty() {
        findings.push(device.found(format!("is bound to {driver}")));
    }
    if host.path(device.file("physfn")).exists() {
        findings.push(device.found(format!("is a virtual function; {VIRTUAL_FUNCTION_NOTE}")));
    }
    let is_pinned = !UIO_DRIVERS.contains(&driver.as_str());
    findings.extend(device.locked_memory(dma.bytes).filter(|_| is_pinned));
    findings.extend(device.numa(dpdk));
    findings
}

/// What the host shows of why DPDK could not open the device, with its mend. DPDK itself seldom says.
pub(crate) fn why_nic_fails(address: &str) -> Option<String> {
    let device = Device { host: &Host::this(), subject: "", address };
    let driver = device.kernel_driver();
    let is_bound = [&["vfio-pci"][..], &SHARED_DRIVERS, &UIO_DRIVERS].concat().contains(&&*driver);
    let unbound = || device.not_bound(&driver).into_iter().next();
    let finding = device.absence().or_else(|| {
        if is_bound { device.lack().map(|it| device.lacking(it)) } else { unbound() }
    })?;
    Some(format!("{}\n  mend: {}", finding.found, finding.mend?))
}

/// Whether the kernel goes on using the device beside DPDK.
pub(crate) fn is_shared_with_kernel(address: &str) -> bool {
    SHARED_DRIVERS.contains(&&*Device { host: &Host::this(), subject: "", address }.kernel_driver())
}

fn bind(address: &str) -> String {
    format!("`modprobe vfio-pci && dpdk-devbind.py --bind vfio-pci {address}`")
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

    fn absence(&self) -> Option<Finding> {
        let mend = "take the address from `lspci -D` or `dpdk-devbind.py --status`";
        let is_absent = !self.host.path(self.file("")).exists();
        is_absent.then(|| self.found("is no PCI device of this machine").problem(mend))
    }

    fn kernel_driver(&self) -> String {
        self.host.link_name(self.file("driver")).unwrap_or_else(|| "no driver".into())
    }

    /// The kernel's name for the device. That of a virtio device lies one folder further down.
    fn interface(&self) -> Option<String> {
        let folders =
            self.host.entries(&self.file("")).into_iter().filter(|it| it.starts_with("virtio"));
        let mut places = ["net".into()].into_iter().chain(folders.map(|it| it + "/net"));
        places.find_map(|place: String| self.host.entries(&self.file(&place)).pop())
    }

    fn use_kernel_instead(&self) -> String {
        match self.interface() {
            Some(name) => format!("write `device: \"net_af_packet0,iface={name}\"`"),
            None => "give it back to the kernel's driver, and use `net_af_packet` on its interface"
                .into(),
        }
    }

    fn lack(&self) -> Option<Lack> {
        let id = |file| {
            u16::from_str_radix(self.host.text(self.file(file))?.strip_prefix("0x")?, 16).ok()
        };
        Drivers::of(self.host)?.lack(self.host, id("vendor")?, id("device")?)
    }

    fn lacking(&self, lack: Lack) -> Finding {
        let no_driver = self.found("has no driver among those of DPDK that are installed");
        match lack {
            Lack::Driver(packages) if packages.is_empty() => {
                no_driver.problem(self.use_kernel_instead())
            }
            Lack::Driver(packages) => no_driver.problem(format!(
                "`apt-get install {}`, or add that to the image's EXTRA_PACKAGES; or {}",
                packages.join(" "),
                self.use_kernel_instead()
            )),
            Lack::IceFirmware => {
                self.found("needs the firmware /lib/firmware/intel/ice/ddp/ice.pkg").problem(
                    "install firmware-misc-nonfree (firmware-intel-misc from Debian 13 on); \
                 in Docker, `--volume /lib/firmware/intel:/lib/firmware/intel:ro`",
                )
            }
        }
    }

    /// A bind is advised only where it would work.
    fn not_bound(&self, driver: &str) -> Vec<Finding> {
        let lack = self.lack();
        if let Some(lack @ Lack::Driver(_)) = lack {
            return vec![self.lacking(lack)];
        }
        let has_iommu = self.host.link_name(self.file("iommu_group")).is_some();
        let bound = if has_iommu || self.host.text(NO_IOMMU_MODE).is_some_and(|it| it == "Y") {
            let mend = format!("{}, which takes it from the kernel", bind(self.address));
            self.found(format!("is bound to {driver}")).problem(mend)
        } else {
            self.found("cannot be bound to vfio-pci, since the IOMMU is off")
                .problem(format!("{ENABLE_IOMMU}; or {}", self.use_kernel_instead()))
        };
        [bound].into_iter().chain(lack.map(|lack| self.lacking(lack))).collect()
    }

    fn under_vfio(&self, dma: Dma) -> Vec<Finding> {
        let Some(group) = self.host.link_name(self.file("iommu_group")) else {
            return vec![self.found("is in no IOMMU group").problem(ENABLE_IOMMU)];
        };
        let unprotected = format!("/dev/vfio/noiommu-{group}");
        let has_iommu = !self.host.path(&unprotected).exists();
        let node = if has_iommu { format!("/dev/vfio/{group}") } else { unprotected };
        let mut findings = self.group_mates();
        findings.extend(
            ["/dev/vfio/vfio", &node].into_iter().find_map(|path| self.access(path, &node)),
        );
        match has_iommu {
            true => findings.extend(self.mappings(dma)),
            false => findings.extend(self.without_iommu("VFIO without an IOMMU", dma)),
        }
        findings
    }

    /// VFIO hands out whole groups, and only those of which the kernel drives no part.
    fn group_mates(&self) -> Vec<Finding> {
        let mates = self.host.entries(&self.file("iommu_group/devices"));
        let in_use = mates.iter().filter_map(|mate| {
            let driver = self.host.link_name(format!("/sys/bus/pci/devices/{mate}/driver"))?;
            let class = self.host.text(format!("/sys/bus/pci/devices/{mate}/class"));
            let is_harmless = class.is_some_and(|class| class.starts_with(BRIDGE_CLASS))
                || driver.contains("vfio")
                || ["pci-stub", "pcieport"].contains(&&*driver);
            (!is_harmless).then(|| {
                self.found(format!("shares its IOMMU group with {mate}, which {driver} drives"))
                    .problem(format!("{}, which takes that from the kernel too", bind(mate)))
            })
        });
        in_use.collect()
    }

    fn access(&self, path: &str, group: &str) -> Option<Finding> {
        let error =
            std::fs::File::options().read(true).write(true).open(self.host.path(path)).err()?;
        Some(match error.kind() {
            ErrorKind::ResourceBusy => self
                .found("is in use by another process")
                .problem(format!("stop that process, which `fuser {path}` names")),
            _ => self.found(format!("needs {path}: {}", error.kind())).problem(format!(
                "`chown {} {path}`; in Docker, `--user 0 --device /dev/vfio/vfio --device {group}`",
                nix::unistd::geteuid()
            )),
        })
    }

    /// From 23.11 on, DPDK maps ordinary memory for DMA page by page.
    fn mappings(&self, dma: Dma) -> Option<Finding> {
        let (limit, pages) = (self.host.number(DMA_ENTRY_LIMIT)?, dma.bytes / PAGE);
        (!dma.has_hugepages && self.host.dpdk_release() >= (23, 11) && limit < pages).then(|| {
            self.found(format!(
                "needs {pages} DMA mappings without hugepages, and the kernel allows {limit}"
            ))
            .problem(format!("`echo {pages} >{DMA_ENTRY_LIMIT}` on the host; or provide hugepages"))
        })
    }

    /// The device then needs physical addresses, which only hugepages keep, and only root can read.
    fn without_iommu(&self, way: &str, dma: Dma) -> Vec<Finding> {
        let mut findings = vec![
            self.found(format!("runs under {way}, which isolates nothing"))
                .warning(format!("prefer vfio-pci with an IOMMU: {ENABLE_IOMMU}")),
        ];
        if !dma.has_hugepages {
            let mend = "provide hugepages, and leave `dpdk.hugepages` at `auto`";
            findings.push(
                self.found(format!("cannot run under {way} without hugepages")).problem(mend),
            );
        }
        findings.extend(self.capability(Capability::SysAdmin));
        findings
    }

    fn beside_kernel(&self) -> Vec<Finding> {
        let verbs = self.host.entries(&self.file("infiniband_verbs")).pop();
        let node = verbs.map(|name| format!("/dev/infiniband/{name}"));
        let unreachable = match node {
            None => Some(
                self.found("has no verbs device")
                    .problem("`modprobe -a ib_uverbs mlx5_ib` on the host"),
            ),
            Some(node) => (!self.host.path(&node).exists()).then(|| {
                self.found(format!("needs {node}"))
                    .problem(format!("in Docker, `--network host --device {node}`"))
            }),
        };
        let lack = self.lack().map(|lack| self.lacking(lack));
        [lack, unreachable, self.capability(Capability::NetRaw)].into_iter().flatten().collect()
    }

    fn capability(&self, capability: Capability) -> Option<Finding> {
        let needs = || self.found(format!("needs CAP_{}", capability.name()));
        self.host.lacks(capability).then(|| needs().problem(capability.how_to_grant()))
    }

    /// Memory that a device can reach is locked.
    fn locked_memory(&self, bytes: u64) -> Option<Finding> {
        let limit: u64 = self.host.field("/proc/self/limits", "Max locked memory")?.parse().ok()?;
        (limit < bytes && self.host.lacks(Capability::IpcLock)).then(|| {
            let (needed, limit) = (bytes.div_ceil(1 << 20), limit >> 20);
            self.found(format!("needs {needed} MiB of locked memory, and the limit is {limit} MiB"))
                .problem("`ulimit -l unlimited`; in Docker, `--ulimit memlock=-1` or `--cap-add IPC_LOCK`")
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
