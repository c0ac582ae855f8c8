//! What each of DPDK's drivers needs, holds or gets wrong.

use super::DeviceSpec;
use crate::failure::Failure;
use crate::platform::Platform;
use nix::errno::Errno;
use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, UnixAddr};
use nix::unistd::{AccessFlags, eaccess};
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

const MEMIF_KEYS: [&str; 11] = [
    "id",
    "role",
    "bsize",
    "rsize",
    "socket",
    "socket-abstract",
    "mac",
    "zero-copy",
    "secret",
    "owner-uid",
    "owner-gid",
];
const TAP_KEYS: [&str; 4] = ["iface", "remote", "mac", "persist"];

/// The arguments of a driver that answers one unknown argument by ignoring them all.
pub(super) fn unchecked_keys(device_name: &str) -> Option<&'static [&'static str]> {
    let drivers = [("net_memif", &MEMIF_KEYS[..]), ("net_tap", &TAP_KEYS)];
    drivers.into_iter().find(|(driver, _)| device_name.starts_with(driver)).map(|(_, keys)| keys)
}

impl DeviceSpec {
    /// The most buffers that its driver's rings hold.
    pub fn ring_buffers(&self) -> usize {
        match self {
            // Its fill, completion and data rings have 2,048 entries each.
            _ if self.is_af_xdp() => 4 * 2048,
            Self::Dpdk(_) if !self.has_driver("net_null") => super::RX_RING + super::TX_RING,
            _ => 0,
        }
    }

    /// The most frames that can wait in it to be read.
    pub(crate) fn receive_capacity(&self) -> usize {
        // The kernel doubles a socket's 8 MiB, and charges at least 768 B for a frame.
        const IN_A_SOCKET: usize = (16 << 20) / 768;
        const LARGEST_MEMIF_RING: u32 = 14;
        match self {
            Self::Kernel { .. } | Self::Udp { .. } => IN_A_SOCKET,
            // These make each frame when it is asked for.
            _ if self.has_driver("net_null") || self.argument("rx_pcap").is_some() => 0,
            _ if self.has_driver("net_pcap") => IN_A_SOCKET,
            _ if self.is_af_xdp() => 2048,
            _ => (self.argument("rsize").and_then(|bits| bits.parse::<u32>().ok()))
                .map_or(super::RX_RING, |bits| 1 << bits.min(LARGEST_MEMIF_RING)),
        }
    }

    /// Nothing but this process's own code touches the buffers.
    pub fn copies_frames(&self) -> bool {
        const DRIVERS: [&str; 6] =
            ["net_memif", "net_null", "net_pcap", "net_ring", "net_tap", "net_vhost"];
        let shares_buffers = self.argument("zero-copy") == Some("yes");
        self.name().is_none()
            || DRIVERS.iter().any(|driver| self.has_driver(driver)) && !shares_buffers
    }

    /// Opening and closing it takes no traffic from anyone, calls no peer and writes no file.
    pub(super) fn is_harmless_to_open(&self) -> bool {
        let is_pipe = |path: &str| std::fs::metadata(path).is_ok_and(|file| !file.is_file());
        match self.name() {
            None => true,
            Some(address) if self.is_pci() => !crate::doctor::is_shared_with_kernel(address),
            _ if self.has_driver("net_pcap") => {
                self.argument("tx_pcap").is_none() && !self.argument("rx_pcap").is_some_and(is_pipe)
            }
            _ if self.has_driver("net_tap") => {
                self.argument("remote").is_none() && !self.to_string().contains("persist")
            }
            _ => self.has_driver("net_null") || self.has_driver("net_ring"),
        }
    }

    /// DPDK itself says only that it cannot parse the name.
    pub(super) fn require_driver(&self, platform: &Platform) -> Result<(), Failure> {
        match self.name().filter(|name| !ratewire_dpdk::Port::has_driver(&platform.eal, name)) {
            Some(name) if self.is_pci() => Err(Failure::Failed(
                crate::doctor::why_nic_fails(name)
                    .unwrap_or_else(|| "DPDK's driver cannot open it".into()),
            )),
            Some(name) => Err(Failure::Failed(crate::doctor::missing_virtual_driver(name))),
            None => Ok(()),
        }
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
        if let Some(path) = self.argument("rx_pcap") {
            require_access(Path::new(path), AccessFlags::R_OK)?;
        }
        let made = self.listening_path().or(self.argument("tx_pcap")).map(Path::new);
        if let Some(folder) = made.filter(|path| !path.exists()).and_then(Path::parent) {
            require_access(&Path::new(".").join(folder), AccessFlags::W_OK)?;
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

fn require_access(path: &Path, flags: AccessFlags) -> Result<(), Failure> {
    let path: std::path::PathBuf = path.components().collect();
    let verb = if flags == AccessFlags::R_OK { "read" } else { "write in" };
    eaccess(&path, flags).map_err(|error| {
        Failure::Failed(format!("cannot {verb} {}: {}", path.display(), error.desc()))
    })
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

#[cfg(test)]
mod tests {
    use super::*;
    use nix::sys::stat::{Mode, SFlag};
    use std::os::unix::net::UnixListener;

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
