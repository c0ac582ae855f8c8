//! RFC 2684: Ethernet frames and IP packets inside AAL5.

use super::ip::{ETHERTYPE_IPV4 as IPV4, ETHERTYPE_IPV6 as IPV6};

const ETHERNET_HEADER: usize = 14;
/// The shortest frame, without its FCS.
const MIN_FRAME: usize = 60;
const LLC_ROUTED: [u8; 6] = [0xaa, 0xaa, 0x03, 0x00, 0x00, 0x00];
const LLC_BRIDGED: [u8; 6] = [0xaa, 0xaa, 0x03, 0x00, 0x80, 0xc2];
const PID_WITH_FCS: u16 = 0x0001;
const PID_WITHOUT_FCS: u16 = 0x0007;
const PID_BPDU: u16 = 0x000e;
const PAD: [u8; 2] = [0, 0];
const BRIDGE_GROUP: [u8; 6] = [0x01, 0x80, 0xc2, 0, 0, 0];
const LLC_BPDU: [u8; 3] = [0x42, 0x42, 0x03];
/// Smaller values of the type field are IEEE 802.3 lengths.
const FIRST_ETHERTYPE: u16 = 0x0600;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Encapsulation {
    #[default]
    LlcBridged,
    LlcRouted,
    VcMuxBridged,
    /// IPv4 and IPv6, told apart by their version.
    VcMuxRouted,
}

/// The frame or packet is cut short, or of a kind that the circuit's encapsulation does not carry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NotCarried;

/// The addresses for packets that arrive without any.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Addresses {
    pub dst_mac: [u8; 6],
    pub src_mac: [u8; 6],
}

/// A received packet as an Ethernet frame, not yet copied anywhere.
#[derive(Clone, Copy, Debug)]
pub struct Unwrapped<'a> {
    head: [u8; ETHERNET_HEADER + LLC_BPDU.len()],
    head_bytes: usize,
    body: &'a [u8],
}

impl Encapsulation {
    /// The longest AAL5 packet that a frame of `frame_bytes` becomes.
    pub const fn packet_bytes(self, frame_bytes: usize) -> usize {
        match self {
            Self::LlcBridged => frame_bytes + 10,
            Self::LlcRouted => frame_bytes.saturating_sub(ETHERNET_HEADER) + 8,
            Self::VcMuxBridged => frame_bytes + 2,
            Self::VcMuxRouted => frame_bytes.saturating_sub(ETHERNET_HEADER),
        }
    }

    /// Replaces the content of `packet` with `frame`, encapsulated.
    pub fn wrap(self, frame: &[u8], packet: &mut Vec<u8>) -> Result<(), NotCarried> {
        if frame.len() < ETHERNET_HEADER {
            return Err(NotCarried);
        }
        let mut join = |parts: &[&[u8]]| {
            packet.clear();
            parts.iter().for_each(|part| packet.extend_from_slice(part));
            Ok(())
        };
        match self {
            Self::LlcBridged => match bpdu(frame) {
                Some(bpdu) => join(&[&LLC_BRIDGED, &PID_BPDU.to_be_bytes(), bpdu]),
                None => join(&[&LLC_BRIDGED, &PID_WITHOUT_FCS.to_be_bytes(), &PAD, frame]),
            },
            Self::VcMuxBridged => join(&[&PAD, frame]),
            Self::LlcRouted => {
                let (ethertype, body) = routed(frame)?;
                join(&[&LLC_ROUTED, &ethertype.to_be_bytes(), body])
            }
            Self::VcMuxRouted => match routed(frame)? {
                (IPV4 | IPV6, body) => join(&[body]),
                _ => Err(NotCarried),
            },
        }
    }

    pub fn frame<'a>(self, packet: &'a [u8], to: &Addresses) -> Result<Unwrapped<'a>, NotCarried> {
        let llc = |prefix: &[u8]| take_u16(packet.strip_prefix(prefix).ok_or(NotCarried)?);
        match self {
            Self::LlcBridged => match llc(&LLC_BRIDGED)? {
                (PID_WITHOUT_FCS, rest) => Unwrapped::bridged(take_u16(rest)?.1),
                (PID_WITH_FCS, rest) => {
                    let (frame, fcs) = take_u16(rest)?.1.split_last_chunk().ok_or(NotCarried)?;
                    let good = crc32fast::hash(frame) == u32::from_le_bytes(*fcs);
                    Unwrapped::bridged(good.then_some(frame).ok_or(NotCarried)?)
                }
                (PID_BPDU, bpdu) => Unwrapped::bpdu(bpdu, to),
                _ => Err(NotCarried),
            },
            Self::VcMuxBridged => Unwrapped::bridged(take_u16(packet)?.1),
            Self::LlcRouted => match llc(&LLC_ROUTED)? {
                (ethertype @ FIRST_ETHERTYPE.., body) => Ok(Unwrapped::routed(ethertype, body, to)),
                _ => Err(NotCarried),
            },
            Self::VcMuxRouted => match packet.first().map(|byte| byte >> 4) {
                Some(4) => Ok(Unwrapped::routed(IPV4, packet, to)),
                Some(6) => Ok(Unwrapped::routed(IPV6, packet, to)),
                _ => Err(NotCarried),
            },
        }
    }
}

impl<'a> Unwrapped<'a> {
    fn bridged(frame: &'a [u8]) -> Result<Self, NotCarried> {
        let whole = Self { head: [0; _], head_bytes: 0, body: frame };
        (frame.len() >= ETHERNET_HEADER).then_some(whole).ok_or(NotCarried)
    }

    fn routed(ethertype: u16, body: &'a [u8], to: &Addresses) -> Self {
        let mut head = [0; _];
        head[..6].copy_from_slice(&to.dst_mac);
        head[6..12].copy_from_slice(&to.src_mac);
        head[12..14].copy_from_slice(&ethertype.to_be_bytes());
        Self { head, head_bytes: ETHERNET_HEADER, body }
    }

    fn bpdu(body: &'a [u8], to: &Addresses) -> Result<Self, NotCarried> {
        let length = u16::try_from(LLC_BPDU.len() + body.len()).ok();
        let length = length.filter(|&length| length <= 1500).ok_or(NotCarried)?;
        let mut frame = Self::routed(length, body, &Addresses { dst_mac: BRIDGE_GROUP, ..*to });
        frame.head[ETHERNET_HEADER..].copy_from_slice(&LLC_BPDU);
        frame.head_bytes = frame.head.len();
        Ok(frame)
    }

    /// The frame's length, with the padding that the sender may have left out (section 5.2).
    pub fn frame_bytes(&self) -> usize {
        (self.head_bytes + self.body.len()).max(MIN_FRAME)
    }

    /// Fills `frame`, which must be [`Self::frame_bytes`] long.
    pub fn write(&self, frame: &mut [u8]) {
        let (head, rest) = frame.split_at_mut(self.head_bytes);
        let (body, padding) = rest.split_at_mut(self.body.len());
        head.copy_from_slice(&self.head[..self.head_bytes]);
        body.copy_from_slice(self.body);
        padding.fill(0);
    }
}

fn take_u16(bytes: &[u8]) -> Result<(u16, &[u8]), NotCarried> {
    let (value, rest) = bytes.split_first_chunk().ok_or(NotCarried)?;
    Ok((u16::from_be_bytes(*value), rest))
}

/// The spanning-tree message in `frame`, which travels without MAC and LLC headers.
fn bpdu(frame: &[u8]) -> Option<&[u8]> {
    let (length, rest) = take_u16(frame.strip_prefix(&BRIDGE_GROUP)?.get(6..)?).ok()?;
    rest.get(..usize::from(length)).filter(|_| length <= 1500)?.strip_prefix(&LLC_BPDU)
}

/// The type and the network packet of `frame`, without VLAN tags, and for IP without padding.
fn routed(frame: &[u8]) -> Result<(u16, &[u8]), NotCarried> {
    let (mut ethertype, mut body) = take_u16(&frame[12..])?;
    while matches!(ethertype, 0x8100 | 0x88a8) {
        (ethertype, body) = take_u16(take_u16(body)?.1)?;
    }
    let field = |at| Ok(usize::from(take_u16(body.get(at..).ok_or(NotCarried)?)?.0));
    let length = match ethertype {
        IPV4 => field(2)?.max(20),
        IPV6 => field(4)? + 40,
        FIRST_ETHERTYPE.. => body.len(),
        _ => return Err(NotCarried),
    };
    Ok((ethertype, body.get(..length).ok_or(NotCarried)?))
}

#[cfg(test)]
mod tests {
    use super::Encapsulation::*;
    use super::*;

    const TO: Addresses = Addresses { dst_mac: [1; 6], src_mac: [2; 6] };

    /// A 28-byte IPv4 packet in a padded frame.
    fn ip_frame() -> Vec<u8> {
        let mut frame = [&[1; 6][..], &[2; 6], &[0x08, 0x00, 0x45, 0, 0, 28], &[9; 24]].concat();
        frame.resize(60, 0);
        frame
    }

    fn wrapped(encapsulation: Encapsulation, frame: &[u8]) -> Result<Vec<u8>, NotCarried> {
        let mut packet = vec![0xee];
        encapsulation.wrap(frame, &mut packet).map(|()| packet)
    }

    fn unwrapped(encapsulation: Encapsulation, packet: &[u8]) -> Result<Vec<u8>, NotCarried> {
        let unwrapped = encapsulation.frame(packet, &TO)?;
        let mut frame = vec![0xee; unwrapped.frame_bytes()];
        unwrapped.write(&mut frame);
        Ok(frame)
    }

    #[test]
    fn each_encapsulation_has_its_golden_bytes_and_reads_back() {
        let frame = ip_frame();
        let cases: [(_, &[u8], _); 4] = [
            (LlcBridged, &[0xaa, 0xaa, 3, 0, 0x80, 0xc2, 0, 7, 0, 0], &frame[..]),
            (LlcRouted, &[0xaa, 0xaa, 3, 0, 0, 0, 8, 0], &frame[14..42]),
            (VcMuxBridged, &[0, 0], &frame[..]),
            (VcMuxRouted, &[], &frame[14..42]),
        ];
        for (encapsulation, prefix, body) in cases {
            let packet = wrapped(encapsulation, &frame).unwrap();
            assert_eq!(packet, [prefix, body].concat(), "{encapsulation:?}");
            assert!(packet.len() <= encapsulation.packet_bytes(60));
            assert_eq!(unwrapped(encapsulation, &packet).unwrap(), frame, "{encapsulation:?}");
        }
    }

    #[test]
    fn a_short_bridged_frame_gets_its_padding_back() {
        let packet = wrapped(LlcBridged, &ip_frame()[..42]).unwrap();
        assert_eq!(unwrapped(LlcBridged, &packet).unwrap(), ip_frame());
    }

    #[test]
    fn a_kept_fcs_is_checked_and_removed() {
        let frame = ip_frame();
        let fcs = crc32fast::hash(&frame).to_le_bytes();
        let mut packet = [&LLC_BRIDGED[..], &[0, 1, 0, 0], &frame, &fcs].concat();
        assert_eq!(unwrapped(LlcBridged, &packet).unwrap(), frame);
        packet[30] ^= 1;
        assert_eq!(unwrapped(LlcBridged, &packet), Err(NotCarried));
    }

    #[test]
    fn spanning_tree_messages_travel_bare() {
        let frame = [&BRIDGE_GROUP[..], &[2; 6], &[0, 38], &LLC_BPDU, &[5; 35], &[0; 8]].concat();
        let packet = wrapped(LlcBridged, &frame).unwrap();
        assert_eq!(packet, [&LLC_BRIDGED[..], &[0, 0x0e], &[5; 35]].concat());
        assert_eq!(unwrapped(LlcBridged, &packet).unwrap(), frame);
    }

    #[test]
    fn a_routed_circuit_drops_vlan_tags_and_refuses_what_it_cannot_name() {
        let frame = ip_frame();
        let tagged = [&frame[..12], &[0x81, 0, 0, 5], &frame[12..]].concat();
        assert_eq!(wrapped(VcMuxRouted, &tagged).unwrap(), frame[14..42]);
        let arp = [&frame[..12], &[8, 6], &[0; 46]].concat();
        assert_eq!(wrapped(VcMuxRouted, &arp), Err(NotCarried));
        assert_eq!(wrapped(LlcRouted, &frame[..30]), Err(NotCarried));
        let bridged = wrapped(LlcBridged, &frame).unwrap();
        assert_eq!(unwrapped(LlcRouted, &bridged), Err(NotCarried));
    }
}
