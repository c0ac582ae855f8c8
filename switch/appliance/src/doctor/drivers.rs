//! Which of DPDK's drivers are installed, and which package or firmware a device lacks.

use super::Host;
use std::path::{Path, PathBuf};

/// The drivers of each vendor's server NICs.
const VENDORS: [(u16, &[&str]); 12] = [
    (0x8086, &["e1000", "igc", "ixgbe", "i40e", "iavf", "ice"]),
    (0x15b3, &["mlx5", "mlx4"]),
    (0x14e4, &["bnxt"]),
    (0x1af4, &["virtio"]),
    (0x15ad, &["vmxnet3"]),
    (0x1d0f, &["ena"]),
    (0x1ae0, &["gve"]),
    (0x1077, &["qede"]),
    (0x1137, &["enic"]),
    (0x1425, &["cxgbe"]),
    (0x1924, &["sfc"]),
    (0x19ee, &["nfp"]),
];
const ICE_FOLDERS: [&str; 2] =
    ["/lib/firmware/intel/ice/ddp", "/lib/firmware/updates/intel/ice/ddp"];

/// The folder from which DPDK loads its drivers.
pub(super) struct Drivers {
    folder: PathBuf,
    /// The number in the names of its packages.
    abi: String,
}

/// What keeps DPDK from driving a device.
pub(super) enum Lack {
    /// With the packages that may have one.
    Driver(Vec<String>),
    IceFirmware,
}

impl Drivers {
    /// It lies beside the DPDK that this process has loaded. `None` where DPDK is linked or laid out otherwise.
    pub fn of(host: &Host) -> Option<Self> {
        let maps = host.text("/proc/self/maps")?;
        let eal = Path::new(maps.split_whitespace().find(|word| word.contains("/librte_eal.so."))?);
        let version = eal.file_name()?.to_str()?.strip_prefix("librte_eal.so.")?;
        let folder = host.path(eal.parent()?.join(format!("dpdk/pmds-{version}")));
        let abi = version.split('.').next()?.into();
        folder.is_dir().then_some(Self { folder, abi })
    }

    /// Each Ethernet driver's name, without `net_`, and its library.
    fn installed(&self) -> Vec<(String, PathBuf)> {
        let libraries =
            self.folder.read_dir().into_iter().flatten().flatten().filter_map(|entry| {
                let file = entry.file_name().into_string().ok()?;
                Some((
                    file.strip_prefix("librte_net_")?.split_once(".so")?.0.to_string(),
                    entry.path(),
                ))
            });
        let mut libraries: Vec<_> = libraries.filter(|(_, path)| path.exists()).collect();
        libraries.sort();
        libraries.dedup_by(|one, other| one.0 == other.0);
        libraries
    }

    pub fn package(&self, driver: &str) -> String {
        // Debian parts the number from a name only if that ends in a digit.
        let gap = if driver.ends_with(|last: char| last.is_ascii_digit()) { "-" } else { "" };
        format!("librte-net-{}{gap}{}", driver.replace('_', "-"), self.abi)
    }

    pub fn lack(&self, host: &Host, vendor: u16, device: u16) -> Option<Lack> {
        let usual = VENDORS.iter().find(|(known, _)| *known == vendor).map(|(_, names)| *names);
        let mut installed = self.installed();
        installed
            .sort_by_key(|(name, _)| !usual.is_some_and(|names| names.contains(&name.as_str())));
        // Each library lists its devices as JSON, for dpdk-pmdinfo.
        let entry = format!("[{vendor}, {device}, ");
        let lists_it = |path: &Path| {
            std::fs::read(path).is_ok_and(|bytes| String::from_utf8_lossy(&bytes).contains(&entry))
        };
        let is_package = |file: &String| file.starts_with("ice") && file.contains(".pkg");
        match installed.iter().find(|(_, path)| lists_it(path)).map(|(name, _)| name.as_str()) {
            Some("ice")
                if !ICE_FOLDERS.iter().any(|it| host.entries(it).iter().any(is_package)) =>
            {
                Some(Lack::IceFirmware)
            }
            Some(_) => None,
            None => {
                let is_absent = |name: &&&str| installed.iter().all(|(there, _)| there != **name);
                let absent = usual.unwrap_or_default().iter().filter(is_absent);
                Some(Lack::Driver(absent.map(|name| self.package(name)).collect()))
            }
        }
    }
}

/// The error for a virtual device whose name no driver takes.
pub(crate) fn missing_virtual_driver(name: &str) -> String {
    let driver =
        name.strip_prefix("net_").map(|it| it.trim_end_matches(|c: char| c.is_ascii_digit()));
    let package = driver.zip(Drivers::of(&Host::this())).map(|(driver, drivers)| {
        format!("; if it is right, install `{}`", drivers.package(driver))
    });
    format!(
        "no installed driver of DPDK takes the name `{name}`\n  mend: check its spelling{}",
        package.unwrap_or_default()
    )
}
