//! A UDP socket that speaks the transfer protocol, with the clock and the waiting that go with it.

use crate::failure::Failure;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, MultiHeaders, SockaddrStorage, recvmsg, sendmmsg, setsockopt,
    sockopt,
};
use nix::sys::time::{TimeSpec, TimeValLike};
use ratewire_config::Duration;
use ratewire_hosts::transport::wire::{Datagram, Message};
use ratewire_pipelines::time::Time;
use std::hash::{BuildHasher, RandomState};
use std::io::{IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::Instant;

/// Holds any datagram.
pub const BUFFER_BYTES: usize = 1 << 16;
/// The kernel cuts this to `net.core.rmem_max`.
const KERNEL_BUFFER: usize = 4 << 20;

/// The other side of one session.
#[derive(Clone, Copy, Debug)]
pub struct Peer {
    pub address: SocketAddr,
    pub session: u64,
}

pub struct Received<'a> {
    pub from: Peer,
    pub message: Message<'a>,
    /// The kernel's time stamp, which our own delays do not touch. It is not on [`Socket::now`]'s clock.
    pub arrived: Time,
}

pub struct Socket {
    socket: UdpSocket,
    origin: Instant,
    stamp: Vec<u8>,
    outgoing: Vec<Vec<u8>>,
    send_error: Option<Errno>,
}

impl Socket {
    pub fn listen(address: SocketAddr) -> Result<Self, Failure> {
        let fail = |error| Failure::failed(format!("cannot listen on UDP {address}: {error}"));
        let socket = UdpSocket::bind(address).map_err(fail)?;
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)
            .and_then(|()| setsockopt(&socket, sockopt::RcvBuf, &KERNEL_BUFFER))
            // By default the kernel lets every sleep run 50 us over.
            .and_then(|()| nix::sys::prctl::set_timerslack(1))
            .map_err(|error| fail(error.into()))?;
        let stamp = nix::cmsg_space!(TimeSpec);
        Ok(Self { socket, origin: Instant::now(), stamp, outgoing: Vec::new(), send_error: None })
    }

    /// Not connected, as a host with several addresses may answer from another. The session's
    /// number tells its datagrams from others.
    pub fn toward(address: SocketAddr) -> Result<(Self, Peer), Failure> {
        if address.port() == 0 {
            return Err(Failure::bad_input(format!("nothing can be sent to port 0 of {address}")));
        }
        let any: IpAddr = match address {
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let session = RandomState::new().hash_one(address);
        Ok((Self::listen((any, 0).into())?, Peer { address, session }))
    }

    pub fn address(&self) -> Result<SocketAddr, Failure> {
        self.socket.local_addr().map_err(Failure::failed)
    }

    pub fn now(&self) -> Time {
        self.origin.elapsed().as_nanos() as Time
    }

    /// In one system call, so that a pair leaves back to back. What the kernel refuses is lost
    /// like any packet: a route may come back.
    pub fn send<'a>(&mut self, to: Peer, messages: impl IntoIterator<Item = Message<'a>>) {
        let mut count = 0;
        for message in messages {
            if count == self.outgoing.len() {
                self.outgoing.push(Vec::new());
            }
            Datagram { session: to.session, message }.write(&mut self.outgoing[count]);
            count += 1;
        }
        if count == 0 {
            return;
        }
        let slices: Vec<_> = self.outgoing[..count].iter().map(|out| [IoSlice::new(out)]).collect();
        let addresses = vec![Some(SockaddrStorage::from(to.address)); count];
        let mut headers = MultiHeaders::preallocate(count, None);
        let socket = self.socket.as_raw_fd();
        self.send_error =
            sendmmsg(socket, &mut headers, &slices, addresses, [], MsgFlags::empty()).err();
    }

    /// The next datagram that waits. `Some(None)` is one that is not of this protocol.
    pub fn receive<'a>(&mut self, buffer: &'a mut [u8]) -> Option<Option<Received<'a>>> {
        let mut slices = [IoSliceMut::new(buffer)];
        let (socket, flags) = (self.socket.as_raw_fd(), MsgFlags::MSG_DONTWAIT);
        let header =
            recvmsg::<SockaddrStorage>(socket, &mut slices, Some(&mut self.stamp), flags).ok()?;
        let arrived = header.cmsgs().into_iter().flatten().find_map(|control| match control {
            ControlMessageOwned::ScmTimestampns(time) => Some(time.num_nanoseconds() as Time),
            _ => None,
        });
        let address = header.address.and_then(|address| {
            let v4 = address.as_sockaddr_in().map(|&v4| SocketAddr::V4(v4.into()));
            v4.or(address.as_sockaddr_in6().map(|&v6| SocketAddr::V6(v6.into())))
        });
        let length = header.bytes;
        Some(Datagram::parse(&buffer[..length]).zip(address).map(|(datagram, address)| Received {
            from: Peer { address, session: datagram.session },
            message: datagram.message,
            arrived: arrived.unwrap_or_else(|| self.now()),
        }))
    }

    /// Until a datagram or a signal comes, `input` can be read, or the time is up. Says whether
    /// `input` can be read.
    pub fn wait(&self, until: Time, input: Option<BorrowedFd>) -> bool {
        let files = [self.socket.as_fd()].into_iter().chain(input);
        let mut files: Vec<_> = files.map(|file| PollFd::new(file, PollFlags::POLLIN)).collect();
        let left = std::time::Duration::from_nanos(until.saturating_sub(self.now()));
        ppoll(&mut files, Some(left.into()), None).is_ok()
            && files.get(1).is_some_and(|input| input.any() != Some(false))
    }

    /// The failure for a peer that has been silent for `timeout`.
    pub fn silence(&self, peer: Peer, timeout: Duration, hint: &str) -> Failure {
        let cause = self.send_error.map_or(hint.into(), |error| format!("sending fails: {error}"));
        Failure::failed(format!("timed out: nothing from {} for {timeout}; {cause}", peer.address))
    }
}
