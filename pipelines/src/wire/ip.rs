//! Where the IP packet of a frame starts, and its ECN field (RFC 3168).

pub(crate) const ETHERTYPE_IPV4: u16 = 0x0800;
pub(crate) const ETHERTYPE_IPV6: u16 = 0x86DD;
pub(crate) const VLAN_ETHERTYPES: [u16; 3] = [0x8100, 0x88A8, 0x9100];
const ETHERTYPE_PPPOE_SESSION: u16 = 0x8864;
/// Bounds the work that one frame can cause.
const MOST_LABELS: usize = 8;

/// The headers between Ethernet and IP that a port sees through.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LookInside {
    pub pppoe: bool,
    pub mpls: bool,
}

impl LookInside {
    pub(crate) const ALL: Self = Self { pppoe: true, mpls: true };

    /// The type of the IP packet in a payload of this `ethertype`, and the bytes that precede it.
    pub(crate) fn find_ip(self, ethertype: u16, payload: &[u8]) -> Option<(u16, usize)> {
        match ethertype {
            ETHERTYPE_IPV4 | ETHERTYPE_IPV6 => Some((ethertype, 0)),
            // RFC 2516. PPP's protocol field may be compressed to its last byte (RFC 1661, 6.5).
            ETHERTYPE_PPPOE_SESSION if self.pppoe => match *payload {
                [0x11, 0, _, _, _, _, 0, 0x21, ..] => Some((ETHERTYPE_IPV4, 8)),
                [0x11, 0, _, _, _, _, 0, 0x57, ..] => Some((ETHERTYPE_IPV6, 8)),
                [0x11, 0, _, _, _, _, 0x21, ..] => Some((ETHERTYPE_IPV4, 7)),
                [0x11, 0, _, _, _, _, 0x57, ..] => Some((ETHERTYPE_IPV6, 7)),
                _ => None,
            },
            0x8847 | 0x8848 if self.mpls => behind_labels(payload),
            _ => None,
        }
    }
}

/// MPLS does not name its payload, and a pseudowire's MAC address may start as IP does (RFC 4928). So the packet's
/// length must agree too.
fn behind_labels(payload: &[u8]) -> Option<(u16, usize)> {
    /// A frame this short may have been padded.
    const PADDED: usize = 46;
    let mut labels = payload.as_chunks::<4>().0.iter().take(MOST_LABELS);
    let start = 4 * (1 + labels.position(|label| label[2] & 1 == 1)?);
    let packet = &payload[start..];
    let (ethertype, length) = match *packet {
        [0x45..=0x4f, _, high, low, ..] => (ETHERTYPE_IPV4, u16::from_be_bytes([high, low]).into()),
        [0x60..=0x6f, _, _, _, high, low, ..] => {
            (ETHERTYPE_IPV6, 40 + usize::from(u16::from_be_bytes([high, low])))
        }
        _ => return None,
    };
    (length == packet.len() || packet.len() <= PADDED).then_some((ethertype, start))
}

/// What a sender says of its congestion control.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Ecn {
    #[default]
    NotCapable,
    /// ECT(0): a mark means what a drop would.
    Classic,
    /// ECT(1): it wants marks early and often (RFC 9331).
    Scalable,
    /// CE: it has been marked before.
    Marked,
}

impl Ecn {
    /// `packet` has a whole IP header.
    #[inline]
    pub fn of(packet: &[u8]) -> Self {
        let bits = match *packet {
            [0x40..=0x4f, second, ..] => second & 3,
            [_, second, ..] => second >> 4 & 3,
            _ => 0,
        };
        [Self::NotCapable, Self::Scalable, Self::Classic, Self::Marked][usize::from(bits)]
    }
}

/// Sets CE in an IP header, and mends IPv4's checksum (RFC 1624, equation 3).
pub(crate) fn mark_congestion(packet: &mut [u8]) {
    match packet {
        [first @ 0x40..=0x4f, class, _, _, _, _, _, _, _, _, high, low, ..] => {
            let old = u16::from_be_bytes([*first, *class]);
            *class |= 3;
            let terms = [!u16::from_be_bytes([*high, *low]), !old, old | 3];
            let add = |sum: u16, term: u16| {
                let (sum, carry) = sum.overflowing_add(term);
                sum + u16::from(carry)
            };
            [*high, *low] = (!terms.into_iter().fold(0, add)).to_be_bytes();
        }
        [0x60..=0x6f, class, ..] => *class |= 0x30,
        _ => {}
    }
}
