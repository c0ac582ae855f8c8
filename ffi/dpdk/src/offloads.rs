//! What a kernel interface does to frames before we see them, as `ethtool` reports it.

use std::io::{Error, Result};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

// From linux/ethtool.h.
const GET_DRIVER: u32 = 0x03;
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
        let ask = |command| first_word(&socket, interface, command);
        Ok(Self {
            gro: ask(GET_GRO)? != 0,
            lro: ask(GET_FLAGS)? & FLAG_LRO != 0,
            // Not every interface has a driver. The name comes first in the answer.
            veth: ask(GET_DRIVER).is_ok_and(|name| name.to_ne_bytes() == *b"veth"),
        })
    }
}

fn first_word(socket: &UnixDatagram, interface: &str, command: u32) -> Result<u32> {
    // Larger than `ethtool_drvinfo` (196 bytes), the largest answer to our commands.
    let mut answer = [0u32; 64];
    answer[0] = command;
    let mut request = crate::packet_socket::request_for(interface)?;
    request.ifr_ifru.ifru_data = answer.as_mut_ptr().cast();
    // SAFETY: the request names an interface and points at room for the answer.
    if unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL, &mut request) } < 0 {
        return Err(Error::last_os_error());
    }
    Ok(answer[1])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loopback_answers_and_a_missing_interface_does_not() {
        let loopback = Offloads::of("lo").unwrap();
        assert!(!loopback.lro && !loopback.veth);
        assert_eq!(Offloads::of("absent0").unwrap_err().raw_os_error(), Some(libc::ENODEV));
    }
}
