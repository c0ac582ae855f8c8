//! A kernel packet socket that tells us each frame's offload state and time of arrival.

use std::ffi::{CString, c_int};
use std::io::{Error, ErrorKind, Result};
use std::mem::{size_of, zeroed};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

/// Frames in one system call.
pub const BATCH: usize = 32;
/// `struct virtio_net_hdr`, which comes before every frame in both directions.
pub const OFFLOAD_HEADER: usize = 10;
/// Holds a 64 KB offloaded frame. No power of two, so that the slots use different cache sets.
const SLOT: usize = 65_536 + 5 * 64;
/// Tens of milliseconds at the rates of a kernel interface, so that a stall loses nothing.
const RECEIVE_BUFFER: c_int = 8 << 20;

pub struct PacketSocket(OwnedFd);

/// A kernel network interface, as it is now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interface {
    pub index: c_int,
    pub running: bool,
    pub mtu: usize,
}

/// Room for a batch of received frames.
pub struct Inbox {
    slots: Vec<u8>,
    notes: [Note; BATCH],
}

#[derive(Clone, Copy, Default)]
struct Note {
    length: usize,
    vlan: Option<[u8; 4]>,
    stamp: u64,
}

pub struct Received<'a> {
    pub offload: [u8; OFFLOAD_HEADER],
    /// The tag that the kernel took out of the frame: type, then control information.
    pub vlan: Option<[u8; 4]>,
    pub frame: &'a mut [u8],
}

/// Room for the time stamp and the auxiliary data, each with its header.
type Ancillary = [u64; 10];

impl Note {
    /// # Safety
    /// The kernel has just filled `message`, whose control buffer is still there.
    unsafe fn of(message: &libc::mmsghdr) -> Self {
        let mut note = Self { length: message.msg_len as usize, ..Self::default() };
        // SAFETY: the macros stay within the control buffer, and each kind of message has the data that is read.
        unsafe {
            let mut next = libc::CMSG_FIRSTHDR(&message.msg_hdr);
            while let Some(header) = next.as_ref() {
                let data = libc::CMSG_DATA(next);
                match (header.cmsg_level, header.cmsg_type) {
                    (libc::SOL_SOCKET, libc::SCM_TIMESTAMPNS) => {
                        let time = data.cast::<libc::timespec>().read_unaligned();
                        note.stamp = time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64;
                    }
                    (libc::SOL_PACKET, libc::PACKET_AUXDATA) => {
                        let data = data.cast::<libc::tpacket_auxdata>().read_unaligned();
                        let tag = u32::from(data.tp_vlan_tpid) << 16 | u32::from(data.tp_vlan_tci);
                        let is_tagged = data.tp_status & libc::TP_STATUS_VLAN_VALID != 0;
                        note.vlan = is_tagged.then(|| tag.to_be_bytes());
                    }
                    _ => {}
                }
                next = libc::CMSG_NXTHDR(&message.msg_hdr, next);
            }
        }
        note
    }
}

impl Default for Inbox {
    fn default() -> Self {
        // Unlike zeroes, ones make the kernel provide the pages now.
        Self { slots: vec![1; BATCH * SLOT], notes: [Note::default(); BATCH] }
    }
}

impl Inbox {
    /// `None` for a frame that did not fit.
    pub fn get(&mut self, index: usize) -> Option<Received<'_>> {
        let Note { length, vlan, .. } = *self.notes.get(index)?;
        let slot = self.slots[index * SLOT..][..SLOT].get_mut(..length)?;
        let (offload, frame) = slot.split_first_chunk_mut()?;
        Some(Received { offload: *offload, vlan, frame })
    }

    /// When the kernel got the frame, in nanoseconds since 1970. Zero if it does not say.
    pub fn stamp(&self, index: usize) -> u64 {
        self.notes.get(index).map_or(0, |note| note.stamp)
    }
}

fn checked(result: c_int) -> Result<c_int> {
    if result < 0 { Err(Error::last_os_error()) } else { Ok(result) }
}

/// An ioctl's argument that names an interface.
pub(crate) fn request_for(name: &str) -> Result<libc::ifreq> {
    let name = CString::new(name)?;
    let name = name.as_bytes_with_nul();
    // SAFETY: all zeroes is a valid `ifreq`.
    let mut request: libc::ifreq = unsafe { zeroed() };
    if name.len() > request.ifr_name.len() {
        return Err(Error::from_raw_os_error(libc::ENODEV));
    }
    for (to, &from) in request.ifr_name.iter_mut().zip(name) {
        *to = from as _;
    }
    Ok(request)
}

impl PacketSocket {
    /// It receives nothing until it is bound.
    pub fn new() -> Result<Self> {
        let kind = libc::SOCK_RAW | libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC;
        // SAFETY: a new descriptor, which nothing else owns.
        let socket =
            Self(unsafe { OwnedFd::from_raw_fd(checked(libc::socket(libc::AF_PACKET, kind, 0))?) });
        for option in [libc::PACKET_VNET_HDR, libc::PACKET_AUXDATA, libc::PACKET_IGNORE_OUTGOING] {
            socket.set(libc::SOL_PACKET, option, &1)?;
        }
        // Going past net.core.rmem_max takes CAP_NET_ADMIN.
        socket
            .set(libc::SOL_SOCKET, libc::SO_RCVBUFFORCE, &RECEIVE_BUFFER)
            .or_else(|_| socket.set(libc::SOL_SOCKET, libc::SO_RCVBUF, &RECEIVE_BUFFER))?;
        Ok(socket)
    }

    /// Has the kernel [stamp](Inbox::stamp) each frame as it arrives.
    pub fn ask_for_stamps(&self) -> Result<()> {
        self.set(libc::SOL_SOCKET, libc::SO_TIMESTAMPNS, &1)
    }

    fn set<T>(&self, level: c_int, option: c_int, value: &T) -> Result<()> {
        let (value, size) = (std::ptr::from_ref(value).cast(), size_of::<T>() as u32);
        // SAFETY: `size` bytes are readable at `value`.
        checked(unsafe { libc::setsockopt(self.0.as_raw_fd(), level, option, value, size) })?;
        Ok(())
    }

    pub fn interface(&self, name: &str) -> Result<Interface> {
        let mut request = request_for(name)?;
        let fd = self.0.as_raw_fd();
        // SAFETY: each call fills the member of the union that is read after it.
        unsafe {
            checked(libc::ioctl(fd, libc::SIOCGIFINDEX, &mut request))?;
            let index = request.ifr_ifru.ifru_ifindex;
            checked(libc::ioctl(fd, libc::SIOCGIFMTU, &mut request))?;
            let mtu = request.ifr_ifru.ifru_mtu as usize;
            checked(libc::ioctl(fd, libc::SIOCGIFFLAGS, &mut request))?;
            let running = c_int::from(request.ifr_ifru.ifru_flags) & libc::IFF_RUNNING != 0;
            Ok(Interface { index, running, mtu })
        }
    }

    /// Takes every frame of the interface, whatever its address. May be called again for another.
    pub fn bind(&self, index: c_int) -> Result<()> {
        // SAFETY: all zeroes is a valid `sockaddr_ll`.
        let mut address: libc::sockaddr_ll = unsafe { zeroed() };
        address.sll_family = libc::AF_PACKET as u16;
        address.sll_protocol = (libc::ETH_P_ALL as u16).to_be();
        address.sll_ifindex = index;
        let size = size_of::<libc::sockaddr_ll>() as u32;
        // SAFETY: `size` bytes are readable at the address.
        checked(unsafe { libc::bind(self.0.as_raw_fd(), (&raw const address).cast(), size) })?;
        let promiscuous = libc::packet_mreq {
            mr_ifindex: index,
            mr_type: libc::PACKET_MR_PROMISC as u16,
            mr_alen: 0,
            mr_address: [0; 8],
        };
        self.set(libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, &promiscuous)
    }

    /// The interface that the socket is bound to, which is -1 once that has been deleted.
    pub fn bound_index(&self) -> Result<c_int> {
        let mut size = size_of::<libc::sockaddr_ll>() as u32;
        // SAFETY: all zeroes is a valid `sockaddr_ll`, and the kernel writes at most `size` bytes.
        unsafe {
            let mut address: libc::sockaddr_ll = zeroed();
            checked(libc::getsockname(self.0.as_raw_fd(), (&raw mut address).cast(), &mut size))?;
            Ok(address.sll_ifindex)
        }
    }

    /// Frames that the kernel dropped for want of room, since the last call.
    pub fn take_drops(&self) -> u64 {
        let mut stats = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
        let mut size = size_of::<libc::tpacket_stats>() as u32;
        let (fd, out) = (self.0.as_raw_fd(), (&raw mut stats).cast());
        // SAFETY: the kernel writes at most `size` bytes.
        unsafe { libc::getsockopt(fd, libc::SOL_PACKET, libc::PACKET_STATISTICS, out, &mut size) };
        u64::from(stats.tp_drops)
    }

    /// Fills the inbox from its start, and returns how many frames came.
    pub fn receive(&self, inbox: &mut Inbox) -> Result<usize> {
        // SAFETY: all zeroes is valid for these C structs.
        let (mut headers, mut vectors, mut ancillary) = unsafe {
            zeroed::<([libc::mmsghdr; BATCH], [libc::iovec; BATCH], [Ancillary; BATCH])>()
        };
        let slots = inbox.slots.chunks_exact_mut(SLOT);
        for (((header, vector), ancillary), slot) in
            headers.iter_mut().zip(&mut vectors).zip(&mut ancillary).zip(slots)
        {
            *vector = libc::iovec { iov_base: slot.as_mut_ptr().cast(), iov_len: SLOT };
            header.msg_hdr.msg_iov = vector;
            header.msg_hdr.msg_iovlen = 1;
            header.msg_hdr.msg_control = std::ptr::from_mut(ancillary).cast();
            header.msg_hdr.msg_controllen = size_of::<Ancillary>() as _;
        }
        let (fd, no_timeout) = (self.0.as_raw_fd(), std::ptr::null_mut());
        // SAFETY: each header points to buffers that outlive the call, with their true sizes.
        // MSG_TRUNC reports a frame's whole length, by which `Inbox::get` knows a cut one.
        let count = checked(unsafe {
            libc::recvmmsg(fd, headers.as_mut_ptr(), BATCH as u32, libc::MSG_TRUNC, no_timeout)
        });
        let count = none_if_blocked(count)?;
        for (note, header) in inbox.notes.iter_mut().zip(&headers).take(count) {
            // SAFETY: the call has filled the first `count` headers.
            *note = unsafe { Note::of(header) };
        }
        Ok(count)
    }

    /// Sends up to a batch and returns how many went. An error concerns the first frame.
    pub fn send<'a>(&self, frames: impl Iterator<Item = &'a [u8]>) -> Result<usize> {
        static NO_OFFLOAD: [u8; OFFLOAD_HEADER] = [0; OFFLOAD_HEADER];
        let vector = |bytes: &[u8]| libc::iovec {
            iov_base: bytes.as_ptr().cast_mut().cast(),
            iov_len: bytes.len(),
        };
        // SAFETY: all zeroes is valid for these C structs.
        let (mut headers, mut vectors) =
            unsafe { zeroed::<([libc::mmsghdr; BATCH], [[libc::iovec; 2]; BATCH])>() };
        let mut count = 0;
        for ((header, vectors), frame) in headers.iter_mut().zip(&mut vectors).zip(frames) {
            *vectors = [vector(&NO_OFFLOAD), vector(frame)];
            header.msg_hdr.msg_iov = vectors.as_mut_ptr();
            header.msg_hdr.msg_iovlen = 2;
            count += 1;
        }
        // SAFETY: the first `count` headers point to buffers that outlive the call and are only read.
        let sent = unsafe { libc::sendmmsg(self.0.as_raw_fd(), headers.as_mut_ptr(), count, 0) };
        none_if_blocked(checked(sent))
    }
}

fn none_if_blocked(count: Result<c_int>) -> Result<usize> {
    match count {
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
            Ok(0)
        }
        count => count.map(|count| count as usize),
    }
}

impl AsFd for PacketSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
