//! Does the work that the kernel left to a NIC: checksums, segmentation and VLAN tags.
//!
//! The offload header is `struct virtio_net_hdr` (virtio 1.2, section 5.1.6), in host byte order.

use ratewire_dpdk::packet_socket::Received;

const NEEDS_CHECKSUM: u8 = 1;
const GSO_NONE: u8 = 0;
const GSO_TCP4: u8 = 1;
const GSO_TCP6: u8 = 4;
const GSO_UDP: u8 = 5;
const GSO_ECN: u8 = 0x80;

const ADDRESSES: usize = 12;
const IPV6_HEADER: usize = 40;
const UDP_HEADER: usize = 8;
/// Where each protocol keeps its checksum, which is all that tells them apart.
const UDP_CHECKSUM: usize = 6;
const SCTP_CHECKSUM: usize = 8;
const TCP_CHECKSUM: usize = 16;
const TCP_FIN_AND_PSH: u8 = 0x09;
const TCP_CWR: u8 = 0x80;

/// The frames that one received buffer stands for. `new` checks every offset that the rest uses.
pub struct Frames<'a> {
    bytes: &'a [u8],
    vlan: Option<[u8; 4]>,
    checksum: Option<Checksum>,
    segments: Option<Segments>,
}

/// Covers all from `start` on. Its field, `field` bytes further, holds the pseudo-header's sum.
#[derive(Clone, Copy)]
struct Checksum {
    start: usize,
    field: usize,
}

#[derive(Clone, Copy)]
struct Segments {
    ip: usize,
    is_ipv4: bool,
    transport: Checksum,
    headers: usize,
    size: usize,
}

impl<'a> Frames<'a> {
    /// `None` if the offload header contradicts the frame, or asks to segment a tunnel.
    pub fn new(Received { offload, vlan, frame }: Received<'a>) -> Option<Self> {
        let number = |at: usize| usize::from(u16::from_ne_bytes([offload[at], offload[at + 1]]));
        let checksum = (offload[0] & NEEDS_CHECKSUM != 0)
            .then(|| Checksum { start: number(6), field: number(8) });
        frame.get(..ADDRESSES)?;
        if let Some(Checksum { start, field }) = checksum {
            let width = if field == SCTP_CHECKSUM { 4 } else { 2 };
            frame.get(start..)?.get(field..field + width).filter(|_| start >= ADDRESSES)?;
        }
        let segments = match offload[1] & !GSO_ECN {
            GSO_NONE => None,
            GSO_TCP4 | GSO_TCP6 | GSO_UDP => Some(Segments::new(frame, checksum?, number(4))?),
            _ => return None,
        };
        Some(Self { bytes: frame, vlan, checksum, segments })
    }

    pub fn count(&self) -> usize {
        self.segments.map_or(1, |cut| (self.bytes.len() - cut.headers).div_ceil(cut.size).max(1))
    }

    /// The headers that every frame repeats, and what follows them in this one.
    fn parts(&self, index: usize) -> (&[u8], &[u8]) {
        let Some(cut) = self.segments else { return (self.bytes, &[]) };
        let (headers, payload) = self.bytes.split_at(cut.headers);
        (headers, payload.chunks(cut.size).nth(index).unwrap_or_default())
    }

    pub fn length(&self, index: usize) -> usize {
        let (headers, payload) = self.parts(index);
        headers.len() + payload.len() + self.vlan.map_or(0, |tag| tag.len())
    }

    /// `out` has the frame's [`length`](Self::length).
    pub fn write(&self, index: usize, out: &mut [u8]) {
        let (headers, payload) = self.parts(index);
        let untagged = &mut out[self.vlan.map_or(0, |tag| tag.len())..];
        untagged[..headers.len()].copy_from_slice(headers);
        untagged[headers.len()..].copy_from_slice(payload);
        if let Some(cut) = self.segments {
            cut.adjust_headers(untagged, index, self.count(), self.bytes.len());
        }
        if let Some(checksum) = self.checksum {
            checksum.complete(untagged);
        }
        if let Some(tag) = self.vlan {
            out[..ADDRESSES].copy_from_slice(&headers[..ADDRESSES]);
            out[ADDRESSES..][..tag.len()].copy_from_slice(&tag);
        }
    }

    /// As much of the buffer as fits, unfinished.
    pub fn write_start(&self, out: &mut [u8]) {
        let length = out.len().min(self.bytes.len());
        out[..length].copy_from_slice(&self.bytes[..length]);
    }
}

impl Segments {
    fn new(frame: &[u8], transport: Checksum, size: usize) -> Option<Self> {
        let ethertype = |at: usize| Some(u16::from_be_bytes(*frame.get(at..)?.first_chunk()?));
        let mut at = ADDRESSES;
        while matches!(ethertype(at)?, 0x8100 | 0x88a8) {
            at += 4;
        }
        let ip = at + 2;
        let ip_header = frame.get(ip..transport.start).filter(|header| header.len() >= 20)?;
        let is_ipv4 = ethertype(at)? == 0x0800;
        let is_outermost = if is_ipv4 {
            ip_header.len() == usize::from(ip_header[0] & 0xf) * 4
        } else {
            // Hop-by-hop, routing and destination options may lie between.
            let extended = ip_header.len() > IPV6_HEADER && matches!(ip_header[6], 0 | 43 | 60);
            ethertype(at)? == 0x86dd && (ip_header.len() == IPV6_HEADER || extended)
        };
        let transport_header = match transport.field {
            UDP_CHECKSUM => UDP_HEADER,
            TCP_CHECKSUM => usize::from(frame[transport.start + 12] >> 4).max(5) * 4,
            _ => return None,
        };
        let headers = transport.start + transport_header;
        (is_outermost && size > 0 && headers <= frame.len()).then_some(Self {
            ip,
            is_ipv4,
            transport,
            headers,
            size,
        })
    }

    /// Turns the headers of the whole, which was `whole` bytes long, into those of one segment.
    fn adjust_headers(&self, frame: &mut [u8], index: usize, count: usize, whole: usize) {
        let ip_length = frame.len() - self.ip;
        let (front, transport) = frame.split_at_mut(self.transport.start);
        let ip = &mut front[self.ip..];
        if self.is_ipv4 {
            put(ip, 2, ip_length as u16);
            put(ip, 4, get(ip, 4).wrapping_add(index as u16));
            put(ip, 10, 0);
            put(ip, 10, !ones_sum(ip));
        } else {
            put(ip, 4, (ip_length - IPV6_HEADER) as u16);
        }
        if self.transport.field == UDP_CHECKSUM {
            put(transport, 4, transport.len() as u16);
        } else {
            let sequence = u32::from(get(transport, 4)) << 16 | u32::from(get(transport, 6));
            transport[4..8]
                .copy_from_slice(&sequence.wrapping_add((index * self.size) as u32).to_be_bytes());
            if index > 0 {
                transport[13] &= !TCP_CWR;
            }
            if index + 1 < count {
                transport[13] &= !TCP_FIN_AND_PSH;
            }
        }
        // The pseudo-header's sum has the whole's length in it (RFC 1624).
        let whole = fold((whole - self.transport.start) as u64);
        let seed = u64::from(get(transport, self.transport.field)) + u64::from(!whole);
        put(transport, self.transport.field, fold(seed + transport.len() as u64));
    }
}

impl Checksum {
    fn complete(self, frame: &mut [u8]) {
        let covered = &mut frame[self.start..];
        if self.field == SCTP_CHECKSUM {
            covered[self.field..][..4].fill(0);
            let crc = crc32c(covered);
            covered[self.field..][..4].copy_from_slice(&crc.to_le_bytes());
        } else {
            // To UDP, zero means that there is no checksum.
            let sum = !ones_sum(covered);
            put(
                covered,
                self.field,
                if sum == 0 && self.field == UDP_CHECKSUM { 0xffff } else { sum },
            );
        }
    }
}

fn get(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

fn put(bytes: &mut [u8], at: usize, value: u16) {
    bytes[at..at + 2].copy_from_slice(&value.to_be_bytes());
}

fn fold(mut sum: u64) -> u16 {
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    sum as u16
}

/// RFC 1071, four bytes at a time in host order, which the compiler turns into vector code.
fn ones_sum(bytes: &[u8]) -> u16 {
    let (words, rest) = bytes.as_chunks::<4>();
    let mut last = [0; 4];
    last[..rest.len()].copy_from_slice(rest);
    let sum: u64 = words.iter().map(|&word| u64::from(u32::from_ne_bytes(word))).sum();
    u16::from_be(fold(sum + u64::from(u32::from_ne_bytes(last))))
}

fn crc32c(bytes: &[u8]) -> u32 {
    let shift = |crc: u32, _| (crc >> 1) ^ (0x82f6_3b78 * (crc & 1));
    !bytes.iter().fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), shift))
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    fn finish(header: [u16; 5], vlan: Option<[u8; 4]>, mut frame: Vec<u8>) -> Option<Vec<Vec<u8>>> {
        let [flags, kind, size, start, field] = header;
        let numbers = [0, size, start, field].map(u16::to_ne_bytes);
        let offload =
            [&[flags as u8, kind as u8], numbers.as_flattened()].concat().try_into().unwrap();
        let frames = Frames::new(Received { offload, vlan, frame: &mut frame })?;
        let write = |index| {
            let mut out = vec![0; frames.length(index)];
            frames.write(index, &mut out);
            out
        };
        Some((0..frames.count()).map(write).collect())
    }

    /// A receiver's test, done the slow way.
    fn sums_to_ones(parts: &[&[u8]]) -> bool {
        let word = |pair: &[u8]| u32::from(pair[0]) * 256 + u32::from(*pair.get(1).unwrap_or(&0));
        parts.concat().chunks(2).map(word).sum::<u32>() % 0xffff == 0
    }

    /// 10.0.0.1 to 10.0.0.2 with CWR, ACK, PSH and FIN, sequence 0xfffffff0 and 25 bytes of data.
    fn long_tcp_frame() -> Vec<u8> {
        let ethernet = [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 8, 0];
        let ip = [0x45, 0, 0, 65, 0xff, 0xff, 0x40, 0, 64, 6, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2];
        // 0x0a00 + 1 + 0x0a00 + 2 + protocol 6 + length 45 = 0x1436
        let tcp =
            [0, 1, 0, 2, 0xff, 0xff, 0xff, 0xf0, 0, 0, 0, 0, 0x50, 0x99, 1, 0, 0x14, 0x36, 0, 0];
        [&ethernet[..], &ip, &tcp, &(0..25).collect::<Vec<u8>>()].concat()
    }

    #[test]
    fn cuts_tcp_as_a_nic_would() {
        let frames = finish([1, 1, 10, 34, 16], None, long_tcp_frame()).unwrap();
        let fields = |frame: &Vec<u8>| (get(frame, 16), get(frame, 18), get(frame, 40), frame[47]);
        assert_eq!(
            frames.iter().map(fields).collect::<Vec<_>>(),
            [(50, 0xffff, 0xfff0, 0x90), (50, 0, 0xfffa, 0x10), (45, 1, 4, 0x19)]
        );
        assert!(frames.iter().flat_map(|frame| &frame[54..]).copied().eq(0..25));
        for frame in &frames {
            assert!(sums_to_ones(&[&frame[14..34]]));
            assert!(sums_to_ones(&[
                &frame[26..34],
                &[0, 6, 0, frame.len() as u8 - 34],
                &frame[34..]
            ]));
        }
    }

    #[test]
    fn puts_the_vlan_tag_back_and_completes_the_checksum() {
        let frames = finish([1, 0, 0, 34, 16], Some([0x81, 0, 0, 7]), long_tcp_frame()).unwrap();
        let [frame] = &frames[..] else { panic!("{} frames", frames.len()) };
        assert_eq!(frame[..18], [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 0x81, 0, 0, 7, 8, 0]);
        assert!(sums_to_ones(&[&frame[30..38], &[0, 6, 0, 45], &frame[38..]]));
    }

    #[test]
    fn sctp_gets_its_crc() {
        // RFC 3720, B.4: the CRC of 32 zero bytes.
        let frames = finish([1, 0, 0, 34, 8], None, vec![0; 66]).unwrap();
        assert_eq!(frames[0][42..46], [0xaa, 0x36, 0x91, 0x8a]);
    }

    #[test]
    fn refuses_to_cut_inside_a_tunnel() {
        assert_eq!(finish([1, 1, 10, 54, 16], None, long_tcp_frame()), None);
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]
        #[test]
        fn any_header_is_refused_or_keeps_every_byte(
            (flags, kind, size) in (0..2u16, 0..6u16, 0..30u16),
            start in prop_oneof![Just(34u16), 0..90u16],
            field in prop_oneof![Just(6u16), Just(16), 0..20u16],
            (length, at, value) in (0..80usize, 0..79usize, any::<u8>()),
        ) {
            let mut frame = long_tcp_frame();
            frame[at] = value;
            frame.truncate(length);
            if let Some(frames) = finish([flags, kind, size, start, field], None, frame) {
                prop_assert!(frames.concat().len() >= length);
            }
        }
    }
}
