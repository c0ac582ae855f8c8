//! What `ethtool` reports of a kernel interface: what it does to frames before we see them, and its link.

use std::io::{Error, Result};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

// From linux/ethtool.h.
const GET_SETTINGS: u32 = 0x01;
const GET_DRIVER: u32 = 0x03;
const GET_PAUSE: u32 = 0x12;
const GET_FLAGS: u32 = 0x25;
const GET_GRO: u32 = 0x2b;
const FLAG_LRO: u32 = 1 << 15;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offloads {
    pub gro: bool,
    pub lro: bool,
    /// Frames come from the peer's stack as they are, perhaps unsegmented and without checksums.
    pub veth: bool,
}

impl Offloads {
    /// Needs no privilege.
    pub fn of(interface: &str) -> Result<Self> {
        let socket = UnixDatagram::unbound()?;
        let ask = |command| answer(&socket, interface, command).map(|words| words[1]);
        Ok(Self {
            gro: ask(GET_GRO)? != 0,
            lro: ask(GET_FLAGS)? & FLAG_LRO != 0,
            // Not every interface has a driver. The name comes first in the answer.
            veth: ask(GET_DRIVER).is_ok_and(|name| name.to_ne_bytes() == *b"veth"),
        })
    }
}

/// The link of a kernel interface that is a NIC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PhysicalLink {
    /// In bit/s, if the link is up and its speed known.
    pub speed: Option<u64>,
    /// Whether it stops sending when its neighbour asks. `None` if the driver does not say.
    pub has_pause: Option<bool>,
}

impl PhysicalLink {
    /// `None` for a veth, a tap or the like, whose speed is made up. Needs no privilege.
    pub fn of(interface: &str) -> Option<Self> {
        // The places of `driver` and `bus_info` in `ethtool_drvinfo`, in words.
        const DRIVER: usize = 1;
        const BUS: usize = 25;
        let socket = UnixDatagram::unbound().ok()?;
        let ask = |command| answer(&socket, interface, command).ok();
        let about = ask(GET_DRIVER)?;
        let starts = |at: usize, text: &[u8; 4]| about[at].to_ne_bytes() == *text;
        if about[BUS] == 0 || [b"N/A\0", b"tap\0", b"tun\0"].iter().any(|bus| starts(BUS, bus)) {
            return None;
        }
        // `ethtool_cmd` has the speed in two halves.
        let half = |word: u32| u16::from_ne_bytes([word.to_ne_bytes()[0], word.to_ne_bytes()[1]]);
        let megabits =
            ask(GET_SETTINGS).map(|it| u32::from(half(it[7])) << 16 | u32::from(half(it[3])));
        let known = megabits.filter(|&it| it != 0 && it != u32::MAX && !starts(DRIVER, b"vmxn"));
        Some(Self {
            speed: known.map(|megabits| u64::from(megabits) * 1_000_000),
            has_pause: ask(GET_PAUSE).map(|words| words[2] != 0),
        })
    }
}

fn answer(socket: &UnixDatagram, interface: &str, command: u32) -> Result<[u32; 64]> {
    // Larger than `ethtool_drvinfo` (196 bytes), the largest answer to our commands.
    let mut answer = [0u32; 64];
    answer[0] = command;
    let mut request = crate::packet_socket::request_for(interface)?;
    request.ifr_ifru.ifru_data = answer.as_mut_ptr().cast();
    // SAFETY: the request names an interface and points at room for the answer.
    if unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL, &mut request) } < 0 {
        return Err(Error::last_os_error());
    }
    Ok(answer)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loopback_answers_and_a_missing_interface_does_not() {
        let loopback = Offloads::of("lo").unwrap();
        assert!(!loopback.lro && !loopback.veth);
        assert_eq!(PhysicalLink::of("lo"), None);
        assert_eq!(Offloads::of("absent0").unwrap_err().raw_os_error(), Some(libc::ENODEV));
    }
}
