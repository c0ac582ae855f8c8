//! A UDP socket as a device: each datagram is one packet.

use super::{BURST, Losses};
use crate::failure::Failure;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use nix::sys::time::TimeSpec;
use ratewire_dpdk::{Mbuf, Mempool};
use std::io::{ErrorKind, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::Arc;
use std::time::Duration;

/// The kernel charges about 800 bytes for a cell, so this holds some 20,000.
const RECEIVE_BUFFER: usize = 8 << 20;

pub struct UdpDevice {
    socket: UdpSocket,
    pool: Mempool,
    /// Room for a datagram's time stamp.
    ancillary: Vec<u8>,
    /// One for each frame of the last burst.
    pub stamps: Vec<u64>,
    losses: Arc<Losses>,
}

impl UdpDevice {
    /// Only datagrams from `remote` are taken.
    pub fn open(local: SocketAddr, remote: SocketAddr, pool: Mempool) -> Result<Self, Failure> {
        let socket = UdpSocket::bind(local)
            .map_err(|error| Failure::failed(format!("cannot listen on UDP {local}: {error}")))?;
        socket
            .connect(remote)
            .and_then(|()| socket.set_nonblocking(true))
            .map_err(|error| Failure::failed(format!("cannot send to UDP {remote}: {error}")))?;
        // Without CAP_NET_ADMIN, net.core.rmem_max is the most that we can have.
        let _ = setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &RECEIVE_BUFFER));
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true).map_err(|error| {
            Failure::failed(format!("cannot have time stamps on UDP {local}: {error}"))
        })?;
        let (ancillary, stamps) = (nix::cmsg_space!(TimeSpec), Vec::with_capacity(BURST));
        Ok(Self { socket, pool, ancillary, stamps, losses: Arc::default() })
    }

    pub(super) fn losses(&self) -> Arc<Losses> {
        self.losses.clone()
    }

    pub fn receive(&mut self, frames: &mut Vec<Mbuf>, limit: usize) {
        self.stamps.clear();
        while frames.len() < limit {
            let Some(mut mbuf) = self.pool.allocate() else {
                if self.socket.recv(&mut []).is_ok() {
                    self.losses.count_no_buffer();
                }
                return;
            };
            // An error here is an empty socket, or the echo of a send to a peer that is not up.
            let Ok((length, stamp)) = self.read(mbuf.append(self.pool.room()).unwrap_or_default())
            else {
                return;
            };
            mbuf.truncate(length);
            frames.push(mbuf);
            self.stamps.push(stamp);
        }
    }

    /// Gives a datagram's length and its stamp.
    fn read(&mut self, room: &mut [u8]) -> nix::Result<(usize, u64)> {
        let (socket, mut room) = (self.socket.as_raw_fd(), [IoSliceMut::new(room)]);
        let message =
            recvmsg::<()>(socket, &mut room, Some(&mut self.ancillary), MsgFlags::empty())?;
        let stamp = match message.cmsgs().ok().and_then(|mut all| all.next()) {
            Some(ControlMessageOwned::ScmTimestampns(time)) => {
                Duration::from(time).as_nanos() as u64
            }
            _ => 0,
        };
        Ok((message.bytes, stamp))
    }

    pub fn send(&mut self, frames: &mut Vec<Mbuf>) -> usize {
        let (mut done, mut refused) = (0, 0);
        for frame in frames.iter() {
            // A refusal reports an earlier datagram's fate, and this one has not been tried.
            let result = self.socket.send(frame.data()).or_else(|error| match error.kind() {
                ErrorKind::ConnectionRefused => self.socket.send(frame.data()),
                _ => Err(error),
            });
            match result {
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                result => refused += usize::from(result.is_err()),
            }
            done += 1;
        }
        frames.drain(..done);
        refused
    }

    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
