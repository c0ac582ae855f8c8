//! A UDP socket as a device: each datagram is one packet.

use super::Losses;
use crate::failure::Failure;
use nix::sys::socket::{setsockopt, sockopt};
use ratewire_dpdk::{Mbuf, Mempool};
use std::io::ErrorKind;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

/// The kernel charges about 800 bytes for a cell, so this holds some 20,000.
const RECEIVE_BUFFER: usize = 8 << 20;

pub struct UdpDevice {
    socket: UdpSocket,
    pool: Mempool,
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
        Ok(Self { socket, pool, losses: Arc::default() })
    }

    pub(super) fn losses(&self) -> Arc<Losses> {
        self.losses.clone()
    }

    pub fn receive(&mut self, frames: &mut Vec<Mbuf>, limit: usize) {
        while frames.len() < limit {
            let Some(mut mbuf) = self.pool.allocate() else {
                if self.socket.recv(&mut []).is_ok() {
                    self.losses.count_no_buffer();
                }
                return;
            };
            // An error here is an empty socket, or the echo of a send to a peer that is not up.
            let Ok(length) = self.socket.recv(mbuf.append(self.pool.room()).unwrap_or_default())
            else {
                return;
            };
            mbuf.truncate(length);
            frames.push(mbuf);
        }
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
