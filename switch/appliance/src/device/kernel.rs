//! A kernel interface as a device.
//!
//! DPDK's af_packet driver blocks on a full TX ring, cuts long frames and hides offload state, so
//! that TCP does not cross a veth. We use a packet socket of our own in its place.

use super::offload::Frames;
use super::{BURST, DeviceCounters, Losses};
use crate::failure::Failure;
use nix::net::if_::{Interface, if_nameindex};
use ratewire_dpdk::packet_socket::{Inbox, PacketSocket};
use ratewire_dpdk::{Mbuf, Mempool};
use std::io::ErrorKind;
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering;

pub struct KernelDevice {
    socket: Arc<PacketSocket>,
    pool: Mempool,
    inbox: Inbox,
    /// The slots of the inbox that have not been passed on.
    unread: Range<usize>,
    /// How many frames have been cut from the first of those.
    cut: usize,
    /// One for each frame of the last burst.
    pub stamps: Vec<u64>,
    losses: Arc<Losses>,
}

pub struct KernelLink {
    socket: Arc<PacketSocket>,
    name: String,
    missed: u64,
    has_named_offloads: bool,
    losses: Arc<Losses>,
}

/// The link state of an interface that one of DPDK's drivers has opened.
pub struct Carrier {
    socket: PacketSocket,
    name: String,
    index: i32,
}

impl Carrier {
    pub fn of(name: &str) -> Result<Self, Failure> {
        let socket = PacketSocket::new().map_err(failure)?;
        let index = socket.interface(name).map_err(failure)?.index;
        Ok(Self { socket, name: name.into(), index })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn is_deleted(&self) -> bool {
        let is_other = |interface: &Interface| interface.index() != self.index as u32;
        !self.is_up() && if_nameindex().is_ok_and(|all| all.iter().all(is_other))
    }

    /// The driver stays with the interface that it opened, so a namesake does not count.
    pub fn is_up(&self) -> bool {
        self.socket.interface(&self.name).is_ok_and(|now| now.running && now.index == self.index)
    }
}

fn failure(error: std::io::Error) -> Failure {
    Failure::failed(match error.kind() {
        ErrorKind::PermissionDenied => "a kernel interface needs root or CAP_NET_RAW".into(),
        _ => format!("cannot open the interface: {error}"),
    })
}

pub fn open(name: &str, mtu: usize, pool: Mempool) -> Result<(KernelDevice, KernelLink), Failure> {
    let socket = Arc::new(PacketSocket::new().map_err(failure)?);
    let interface = socket.interface(name).map_err(failure)?;
    socket.ask_for_stamps().and_then(|()| socket.bind(interface.index)).map_err(failure)?;
    // VLAN tags do not count against an MTU.
    if interface.mtu + super::TWO_TAGS < mtu {
        tracing::warn!(
            "{name} has an MTU of {}, so the longest frames will be dropped: ip link set {name} mtu {mtu}",
            interface.mtu
        );
    }
    let losses = Arc::<Losses>::default();
    let link = KernelLink {
        socket: socket.clone(),
        name: name.into(),
        missed: 0,
        has_named_offloads: false,
        losses: losses.clone(),
    };
    let (inbox, stamps) = (Inbox::default(), Vec::with_capacity(BURST));
    Ok((KernelDevice { socket, pool, inbox, unread: 0..0, cut: 0, stamps, losses }, link))
}

impl KernelDevice {
    pub fn receive(&mut self, out: &mut Vec<Mbuf>, limit: usize) {
        self.stamps.clear();
        if self.unread.is_empty() {
            let count = self.socket.receive(&mut self.inbox);
            // The kernel has dropped a frame whose offloads it cannot describe. The other error
            // says that the link has gone down, which `KernelLink` sees too.
            if count.as_ref().is_err_and(|error| error.kind() == ErrorKind::InvalidInput) {
                self.losses.count_uncut();
            }
            self.unread = 0..count.unwrap_or(0);
        }
        while !self.unread.is_empty() {
            let stamp = self.inbox.stamp(self.unread.start);
            match self.inbox.get(self.unread.start).and_then(Frames::new) {
                None => self.losses.count_uncut(),
                Some(frames) => {
                    while self.cut < frames.count() {
                        if out.len() == limit {
                            return;
                        }
                        match copy(&frames, self.cut, &self.pool) {
                            Some(mbuf) => {
                                out.push(mbuf);
                                self.stamps.push(stamp);
                            }
                            None => self.losses.count_no_buffer(),
                        }
                        self.cut += 1;
                    }
                }
            }
            self.unread.start += 1;
            self.cut = 0;
        }
    }

    pub fn send(&mut self, frames: &mut Vec<Mbuf>) -> usize {
        let (mut done, mut refused) = (0, 0);
        while done < frames.len() {
            match self.socket.send(frames[done..].iter().map(Mbuf::data)) {
                Ok(0) => break,
                Ok(sent) => done += sent,
                // Too long, or the link is down. Trying it again would hold up all behind it.
                Err(_) => {
                    done += 1;
                    refused += 1;
                }
            }
        }
        frames.drain(..done);
        refused
    }

    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// A frame that fits no buffer fills one, and is then dropped and counted as too long.
fn copy(frames: &Frames, index: usize, pool: &Mempool) -> Option<Mbuf> {
    let mut mbuf = pool.allocate()?;
    let length = frames.length(index);
    let bytes = mbuf.append(length.min(pool.room()))?;
    if bytes.len() == length {
        frames.write(index, bytes);
    } else {
        frames.write_start(bytes);
    }
    Some(mbuf)
}

impl KernelLink {
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Follows the name: a container's veth is made anew when the container restarts.
    pub fn poll(&mut self) -> bool {
        if !self.has_named_offloads && self.losses.uncut.load(Ordering::Relaxed) > 0 {
            self.has_named_offloads = true;
            tracing::warn!(
                "{name} brings super-frames that cannot be cut, as from a tunnel, and they are lost; at their sender, \
                 `ethtool -K INTERFACE tx-udp_tnl-segmentation off tx-udp_tnl-csum-segmentation off \
                 tx-gre-segmentation off` and `ip link set INTERFACE gso_max_size 65536`; \
                 here, `ethtool -K {name} gro off`",
                name = self.name
            );
        }
        self.socket.interface(&self.name).is_ok_and(|interface| {
            let bound = self.socket.bound_index().is_ok_and(|index| index == interface.index);
            (bound || self.socket.bind(interface.index).is_ok()) && interface.running
        })
    }

    pub fn counters(&mut self) -> DeviceCounters {
        self.missed += self.socket.take_drops();
        DeviceCounters { rx_missed: self.missed, ..self.losses.read() }
    }
}
