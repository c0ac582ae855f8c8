//! Fault-management OAM cells (ITU-T I.610): alarms, continuity checks and loopbacks.

use super::cell::{Cell, Header, PAYLOAD_BYTES, pti, vci};
use super::crc::{crc10_is_good, seal_crc10};

const AIS: u8 = 0x10;
const RDI: u8 = 0x11;
const CONTINUITY: u8 = 0x14;
const LOOPBACK: u8 = 0x18;
const UNUSED: u8 = 0x6a;

/// Names a node that is to answer a loopback, or that sent one.
pub type Location = [u8; 16];
/// As a loopback's location: whichever node ends the flow.
pub const END_OF_FLOW: Location = [0xff; 16];

/// F4 flows belong to a path, F5 flows to a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Path,
    Channel,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Segment,
    EndToEnd,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flow {
    pub level: Level,
    pub scope: Scope,
}

impl Flow {
    /// The flow that a cell belongs to, if it is an OAM cell.
    #[inline]
    pub fn of(header: Header) -> Option<Self> {
        let (level, scope) = match (header.vci(), header.pti()) {
            (vci::OAM_SEGMENT, _) => (Level::Path, Scope::Segment),
            (vci::OAM_END_TO_END, _) => (Level::Path, Scope::EndToEnd),
            (_, pti::OAM_SEGMENT) => (Level::Channel, Scope::Segment),
            (_, pti::OAM_END_TO_END) => (Level::Channel, Scope::EndToEnd),
            _ => return None,
        };
        Some(Self { level, scope })
    }

    /// The header of this flow's cells on `circuit`, or on its path.
    pub fn header(self, circuit: Header) -> Header {
        match (self.level, self.scope) {
            (Level::Path, Scope::Segment) => Header::new(circuit.vpi(), vci::OAM_SEGMENT),
            (Level::Path, Scope::EndToEnd) => Header::new(circuit.vpi(), vci::OAM_END_TO_END),
            (Level::Channel, Scope::Segment) => circuit.circuit().with_pti(pti::OAM_SEGMENT),
            (Level::Channel, Scope::EndToEnd) => circuit.circuit().with_pti(pti::OAM_END_TO_END),
        }
    }
}

/// The type and place of a defect, as an alarm carries them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Defect(pub [u8; 17]);

impl Defect {
    pub const UNSPECIFIED: Self = Self([UNUSED; 17]);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Loopback {
    /// False in the reply.
    pub request: bool,
    /// Chosen by the sender, to pair replies with requests.
    pub tag: u32,
    pub location: Location,
    pub source: Location,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Oam {
    /// Alarm indication: the circuit is broken upstream.
    Ais(Defect),
    /// Remote defect indication: the far endpoint hears an alarm.
    Rdi(Defect),
    Continuity,
    Loopback(Loopback),
    /// Performance monitoring, activation and the like, by their first byte.
    Other(u8),
}

impl Oam {
    /// `None` if the CRC-10 is wrong.
    pub fn parse(payload: &[u8; PAYLOAD_BYTES]) -> Option<Self> {
        if !crc10_is_good(payload) {
            return None;
        }
        Some(match payload[0] {
            AIS => Self::Ais(Defect(*payload[1..].first_chunk()?)),
            RDI => Self::Rdi(Defect(*payload[1..].first_chunk()?)),
            CONTINUITY => Self::Continuity,
            LOOPBACK => Self::Loopback(Loopback {
                request: payload[1] & 1 == 1,
                tag: u32::from_be_bytes(*payload[2..].first_chunk()?),
                location: *payload[6..].first_chunk()?,
                source: *payload[22..].first_chunk()?,
            }),
            other => Self::Other(other),
        })
    }

    pub fn cell(&self, header: Header) -> Cell {
        let mut payload = [UNUSED; PAYLOAD_BYTES];
        payload[0] = match *self {
            Self::Ais(_) => AIS,
            Self::Rdi(_) => RDI,
            Self::Continuity => CONTINUITY,
            Self::Loopback(_) => LOOPBACK,
            Self::Other(function) => function,
        };
        match self {
            Self::Ais(defect) | Self::Rdi(defect) => payload[1..18].copy_from_slice(&defect.0),
            Self::Loopback(loopback) => {
                payload[1] = u8::from(loopback.request);
                payload[2..6].copy_from_slice(&loopback.tag.to_be_bytes());
                payload[6..22].copy_from_slice(&loopback.location);
                payload[22..38].copy_from_slice(&loopback.source);
            }
            Self::Continuity | Self::Other(_) => {}
        }
        seal_crc10(&mut payload);
        Cell::new(header, payload)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_have_the_checksums_that_wireshark_accepts_and_read_back() {
        let loopback =
            Loopback { request: true, tag: 0x0102_0304, location: END_OF_FLOW, source: [0xff; 16] };
        for (oam, first, crc) in [
            (Oam::Ais(Defect::UNSPECIFIED), 0x10, [0x03, 0xb9]),
            (Oam::Rdi(Defect::UNSPECIFIED), 0x11, [0x00, 0xaf]),
            (Oam::Loopback(loopback), 0x18, [0x02, 0x0b]),
        ] {
            let mut payload = oam.cell(Header::default()).payload;
            assert_eq!((payload[0], &payload[46..]), (first, &crc[..]));
            assert_eq!(Oam::parse(&payload), Some(oam));
            payload[9] ^= 4;
            assert_eq!(Oam::parse(&payload), None);
        }
    }

    #[test]
    fn each_flow_has_its_own_header() {
        let circuit = Header::new(1, 32);
        for (level, scope, word) in [
            (Level::Path, Scope::Segment, 0x0010_0030),
            (Level::Path, Scope::EndToEnd, 0x0010_0040),
            (Level::Channel, Scope::Segment, 0x0010_0208),
            (Level::Channel, Scope::EndToEnd, 0x0010_020a),
        ] {
            assert_eq!(Flow { level, scope }.header(circuit), Header(word));
            assert_eq!(Flow::of(Header(word)), Some(Flow { level, scope }));
        }
        assert_eq!(Flow::of(circuit.with_pti(6)), None);
    }
}
