//! What a port's `device` names.

use crate::failure::Failure;
use nix::errno::Errno;
use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, UnixAddr};
use ratewire_config::PortConfig;
use std::fmt::{self, Display};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::str::FromStr;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum DeviceSpec {
    /// A name and arguments, as DPDK takes them.
    Dpdk(String),
    /// `net_af_packet`, which we serve with a packet socket of our own.
    Kernel { interface: String },
    /// One frame, or one cell, a datagram.
    Udp { local: SocketAddr, remote: SocketAddr },
}

impl FromStr for DeviceSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut parts: Vec<String> = text.split(',').map(|part| part.trim().to_string()).collect();
        let name = &mut parts[0];
        if let Some(address) = pci_address(name) {
            *name = address;
        } else if name.is_empty() || name.contains(char::is_whitespace) {
            return Err(format!("`{text}` is neither a PCI address nor a DPDK virtual device"));
        }
        let is_kernel = name.starts_with("net_af_packet") || name.starts_with("eth_af_packet");
        let spec = Self::Dpdk(parts.join(","));
        match spec.argument("iface") {
            _ if !is_kernel => Ok(spec),
            Some(interface) if !interface.is_empty() => {
                Ok(Self::Kernel { interface: interface.into() })
            }
            _ => Err(format!(
                "`{text}` names no interface; write it like `net_af_packet0,iface=eth1`"
            )),
        }
    }
}

/// A device that starts with `$NAME` takes its address from the environment, where Kubernetes's
/// device plugins put it. They list several in any order, so we never choose from a list.
fn expanded(device: &str, environment: impl Fn(&str) -> Option<String>) -> Result<String, String> {
    let Some(rest) = device.trim().strip_prefix('$') else { return Ok(device.into()) };
    let (name, arguments) = rest.split_at(rest.find(',').unwrap_or(rest.len()));
    match environment(name.trim_matches(['{', '}'])) {
        None => Err(format!("the environment variable {name} is not set")),
        Some(list) if list.contains(',') => Err(format!(
            "{name} lists several devices ({list}); give each port a resource of its own"
        )),
        Some(address) => Ok(address + arguments),
    }
}

/// In the full, lower-case form by which DPDK knows the device.
fn pci_address(text: &str) -> Option<String> {
    let (place, function) = text.split_once('.')?;
    let hex = |field: &str| u32::from_str_radix(field, 16).ok();
    let fields: Vec<u32> = place.split(':').map(hex).collect::<Option<_>>()?;
    let (domain, bus, slot) = match fields[..] {
        [bus, slot] => (0, bus, slot),
        [domain, bus, slot] => (domain, bus, slot),
        _ => return None,
    };
    Some(format!("{domain:04x}:{bus:02x}:{slot:02x}.{:x}", hex(function)?))
}

impl DeviceSpec {
    pub fn of(port: &PortConfig) -> Result<Self, Failure> {
        if let Some(udp) = port.atm.as_ref().and_then(|atm| atm.udp.as_ref()) {
            return Ok(Self::Udp { local: udp.local, remote: udp.remote });
        }
        let spec = match &port.device {
            Some(device) => {
                expanded(device, |name| std::env::var(name).ok()).and_then(|device| device.parse())
            }
            None => Err("it needs a `device` to run, such as `net_af_packet0,iface=eth1`".into()),
        };
        spec.map_err(|cause| Failure::bad_input(format!("port `{}`: {cause}", port.name)))
    }

    /// DPDK's name for the device, without arguments.
    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Dpdk(device) => device.split(',').next(),
            _ => None,
        }
    }

    pub fn argument(&self, key: &str) -> Option<&str> {
        let Self::Dpdk(device) = self else { return None };
        device.split(',').skip(1).find_map(|pair| pair.strip_prefix(key)?.strip_prefix('='))
    }

    pub fn is_pci(&self) -> bool {
        self.name().and_then(pci_address).is_some()
    }

    pub fn is_af_xdp(&self) -> bool {
        self.has_driver("net_af_xdp")
    }

    /// The most buffers that its driver's rings hold.
    pub fn ring_buffers(&self) -> usize {
        match self {
            // Its fill, completion and data rings have 2,048 entries each.
            _ if self.is_af_xdp() => 4 * 2048,
            Self::Dpdk(_) if !self.has_driver("net_null") => super::RX_RING + super::TX_RING,
            _ => 0,
        }
    }

    pub fn has_driver(&self, driver: &str) -> bool {
        self.name().is_some_and(|name| name.starts_with(driver))
    }

    /// Nothing but this process's own code touches the buffers.
    pub fn copies_frames(&self) -> bool {
        const DRIVERS: [&str; 6] =
            ["net_memif", "net_null", "net_pcap", "net_ring", "net_tap", "net_vhost"];
        let shares_buffers = self.argument("zero-copy") == Some("yes");
        self.name().is_none()
            || DRIVERS.iter().any(|driver| self.has_driver(driver)) && !shares_buffers
    }

    pub(super) fn is_memif_client(&self) -> bool {
        let serves = self
            .argument("role")
            .is_some_and(|role| role.contains("server") || role.contains("master"));
        self.has_driver("net_memif") && !serves
    }

    /// Clears away what would stop the driver, and refuses what would crash it.
    pub(super) fn prepare(&self, longest_frame: usize, buffer_room: usize) -> Result<(), Failure> {
        const LONGEST_ON_TAP: usize = 1522;
        if self.has_driver("net_tap") && longest_frame > LONGEST_ON_TAP {
            return Err(Failure::bad_input(format!(
                "a tap takes frames of at most {LONGEST_ON_TAP} B, and this port's reach {longest_frame} B; \
                 lower `max_frame`, or use net_af_packet on a veth"
            )));
        }
        if let Some(path) = self.listening_path() {
            remove_stale_socket(Path::new(path));
        }
        match self.argument("size").filter(|_| self.has_driver("net_null")) {
            Some(size) if !size.parse().is_ok_and(|size: usize| size <= buffer_room) => {
                Err(Failure::bad_input(format!(
                    "`size={size}` is not a length of at most {buffer_room} bytes"
                )))
            }
            _ => Ok(()),
        }
    }

    /// memif's driver garbles its ring once a frame spans two of its buffers, whose size the client sets.
    pub(super) fn for_frames_of(&self, longest_frame: usize) -> Result<Self, Failure> {
        const USUAL: usize = 2048;
        let needed = longest_frame.next_multiple_of(USUAL);
        let stated = self.argument("bsize").and_then(|size| size.parse::<usize>().ok());
        match (self, stated) {
            _ if !self.has_driver("net_memif") || longest_frame <= stated.unwrap_or(USUAL) => {}
            _ if !self.is_memif_client() => {
                tracing::warn!(
                    "the client of {self} must have `bsize={needed}`, or long frames are garbled"
                );
            }
            (Self::Dpdk(device), None) => {
                return Ok(Self::Dpdk(format!("{device},bsize={needed}")));
            }
            _ => {
                let cause = format!(
                    "frames reach {longest_frame} B; raise `bsize` to that, or leave it out"
                );
                return Err(Failure::bad_input(cause));
            }
        }
        Ok(self.clone())
    }

    /// The kernel interface under a driver that reports its link as always up.
    pub(super) fn unwatched_interface(&self) -> Option<&str> {
        self.argument("iface").filter(|_| self.is_af_xdp() || self.has_driver("net_pcap"))
    }

    fn listening_path(&self) -> Option<&str> {
        if self.has_driver("net_memif") {
            let is_file = self.argument("socket-abstract") == Some("no") && !self.is_memif_client();
            is_file.then(|| self.argument("socket").unwrap_or("/run/memif.sock"))
        } else if self.has_driver("net_vhost") {
            self.argument("iface").filter(|_| self.argument("client") != Some("1"))
        } else if self.has_driver("net_virtio_user") {
            self.argument("path").filter(|_| self.argument("server") == Some("1"))
        } else {
            None
        }
    }
}

/// A killed process leaves its socket file behind, and the drivers then cannot bind.
pub fn remove_stale_socket(path: &Path) {
    // A live listener of another type answers EPROTOTYPE, and so never sees the call.
    let nobody_listens = || {
        let probe =
            socket::socket(AddressFamily::Unix, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?;
        socket::connect(probe.as_raw_fd(), &UnixAddr::new(path)?)
    };
    let is_socket = std::fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
    if is_socket && nobody_listens() == Err(Errno::ECONNREFUSED) {
        // If it stays, the driver reports that the address is in use.
        let _ = std::fs::remove_file(path);
    }
}

impl Display for DeviceSpec {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dpdk(device) => write!(out, "{device}"),
            Self::Kernel { interface } => write!(out, "interface {interface}"),
            Self::Udp { local, remote } => write!(out, "UDP {local} to {remote}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use nix::sys::stat::{Mode, SFlag};
    use std::os::unix::net::UnixListener;

    #[test]
    fn reads_devices_as_people_type_them() {
        let dpdk = |text: &str| Ok(DeviceSpec::Dpdk(text.into()));
        assert_eq!("3B:00.1".parse(), dpdk("0000:3b:00.1"));
        assert_eq!(" net_null0, size=60".parse(), dpdk("net_null0,size=60"));
        assert_eq!(
            "net_af_packet1,qpairs=1,iface=eth1".parse(),
            Ok(DeviceSpec::Kernel { interface: "eth1".into() })
        );
        assert!("net_af_packet0".parse::<DeviceSpec>().unwrap_err().contains("names no interface"));
        assert!("".parse::<DeviceSpec>().is_err());
    }

    #[test]
    fn takes_one_address_from_the_environment_but_never_picks_from_a_list() {
        let set_to =
            |value: &'static str| move |name: &str| (name == "LAN").then(|| value.to_string());
        assert_eq!(expanded("$LAN,x=1", set_to("0000:3b:02.0")), Ok("0000:3b:02.0,x=1".into()));
        assert!(
            expanded("$LAN", set_to("3b:02.1,3b:02.0")).unwrap_err().contains("LAN lists several")
        );
        assert!(expanded("$WAN", set_to("")).unwrap_err().contains("WAN is not set"));
    }

    #[test]
    fn a_memif_clients_buffers_hold_the_longest_frame() {
        let sized = |device: &str, frame| {
            let sized = DeviceSpec::Dpdk(device.into()).for_frames_of(frame);
            sized.map(|spec| spec.to_string()).map_err(|failure| failure.to_string())
        };
        assert_eq!(sized("net_memif0", 2_048).unwrap(), "net_memif0");
        assert_eq!(sized("net_memif0", 2_049).unwrap(), "net_memif0,bsize=4096");
        assert_eq!(sized("net_memif0,bsize=9000", 9_000).unwrap(), "net_memif0,bsize=9000");
        assert!(sized("net_memif0,bsize=1024", 1_514).unwrap_err().contains("raise `bsize`"));
    }

    #[test]
    fn removes_a_dead_socket_but_neither_a_live_one_nor_a_file() {
        let folder = tempfile::tempdir().unwrap();
        let paths = ["dead", "live", "file"].map(|name| folder.path().join(name));
        nix::sys::stat::mknod(&paths[0], SFlag::S_IFSOCK, Mode::S_IRWXU, 0).unwrap();
        let _live = UnixListener::bind(&paths[1]).unwrap();
        std::fs::write(&paths[2], "").unwrap();
        for path in &paths {
            format!("net_vhost0,iface={}", path.display())
                .parse::<DeviceSpec>()
                .unwrap()
                .prepare(0, 0)
                .unwrap();
        }
        assert_eq!(paths.map(|path| path.exists()), [false, true, true]);
    }
}
