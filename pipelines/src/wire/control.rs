//! The control packet, in which a link's shares travel to the access switches. After a trunk header of kind 1:
//! version (1 byte), hops left (1), classes (1), zero (1), sequence (4), link (8), interval in nanoseconds (8),
//! and for each class its id (2) and its share in bit/s (8). The default class comes first.

use super::trunk::{self, Kind, TrunkHeader};
use crate::Time;

pub const VERSION: u8 = 1;
/// Classes of one link, the default class included.
pub const MAX_CLASSES: usize = 16;
/// A locally administered group address, which bridges pass on, and a source to match.
const ADDRESSES: [u8; trunk::OFFSET] = [0x03, 0x52, 0x57, 0, 0, 1, 0x02, 0x52, 0x57, 0, 0, 0];
const BODY_AT: usize = trunk::OFFSET + trunk::LENGTH;
const ENTRY_BYTES: usize = 10;

/// Names a link throughout the network: the FNV-1a hash of its name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct LinkId(pub u64);

/// Names a class throughout the network: the hash of its name, folded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct ClassId(pub u16);

impl LinkId {
    pub fn named(name: &str) -> Self {
        Self(ratewire_config::feedback::link_id(name))
    }

    /// What a packet's mark has room for. It only has to differ among the links of one route.
    pub fn short(self) -> u32 {
        ratewire_config::feedback::short_link_id(self.0)
    }
}

impl ClassId {
    pub fn named(name: &str) -> Self {
        Self(ratewire_config::feedback::class_id(name))
    }
}

/// One link's shares.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Advert {
    pub link: LinkId,
    pub sequence: u32,
    pub hops_left: u8,
    /// How often the link works its shares out.
    pub interval: Time,
    /// The most that one flow of each class may send. Never empty.
    pub shares: Vec<(ClassId, u64)>,
}

impl Advert {
    /// A class that has no guarantee on the link is part of its default class.
    pub fn share(&self, class: ClassId) -> u64 {
        self.shares
            .iter()
            .find(|share| share.0 == class)
            .or(self.shares.first())
            .map_or(0, |share| share.1)
    }

    /// None if the frame is no control packet, is cut off, or is of another version.
    pub fn read(frame: &[u8]) -> Option<Self> {
        TrunkHeader::read(frame).filter(|header| header.kind == Kind::Control)?;
        let (&[VERSION, hops_left, classes, _], rest) =
            frame.get(BODY_AT..)?.split_first_chunk()?
        else {
            return None;
        };
        let (sequence, rest) = rest.split_first_chunk()?;
        let (link, rest) = rest.split_first_chunk()?;
        let (interval, rest) = rest.split_first_chunk()?;
        let entries = rest.as_chunks::<ENTRY_BYTES>().0.get(..classes.into())?;
        let share = |&[high, low, ref rate @ ..]: &[u8; ENTRY_BYTES]| {
            (ClassId(u16::from_be_bytes([high, low])), u64::from_be_bytes(*rate))
        };
        (1..=MAX_CLASSES).contains(&entries.len()).then(|| Self {
            link: LinkId(u64::from_be_bytes(*link)),
            sequence: u32::from_be_bytes(*sequence),
            hops_left,
            interval: u64::from_be_bytes(*interval),
            shares: entries.iter().map(share).collect(),
        })
    }

    /// The whole frame, at least as long as Ethernet's shortest.
    pub fn to_frame(&self) -> Vec<u8> {
        let shares = &self.shares[..self.shares.len().min(MAX_CLASSES)];
        let mut frame = ADDRESSES.to_vec();
        frame.extend(TrunkHeader { kind: Kind::Control, ahead: 0, mark: 0 }.to_bytes());
        frame.extend([VERSION, self.hops_left, shares.len() as u8, 0]);
        frame.extend(self.sequence.to_be_bytes());
        frame.extend(self.link.0.to_be_bytes());
        frame.extend(self.interval.to_be_bytes());
        for (class, share) in shares {
            frame.extend(class.0.to_be_bytes());
            frame.extend(share.to_be_bytes());
        }
        frame
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GOLDEN: &[u8] = b"\x03RW\0\0\x01\x02RW\0\0\0\x88\xb5\x01\x01\0\0\0\0\0\0\0\0\0\0\0\0\
        \x01\x20\x02\0\0\0\x01\x02\xaf\x63\xdc\x4c\x86\x01\xec\x8c\0\0\0\0\x77\x35\x94\0\
        \x12\x34\0\0\0\0\x01\x31\x2d\0\xab\xcd\0\0\0\0\x02\x16\x0e\xc0";

    fn advert() -> Advert {
        let shares = vec![(ClassId(0x1234), 20_000_000), (ClassId(0xabcd), 35_000_000)];
        Advert {
            link: LinkId::named("a"),
            sequence: 258,
            hops_left: 32,
            interval: 2_000_000_000,
            shares,
        }
    }

    #[test]
    fn golden_bytes_in_both_directions() {
        assert_eq!(advert().to_frame(), GOLDEN);
        assert_eq!(Advert::read(GOLDEN), Some(advert()));
        assert_eq!(
            Advert::read(&[GOLDEN, &[0; 14]].concat()),
            Some(advert()),
            "padding is ignored"
        );
    }

    #[test]
    fn an_unlisted_class_gets_the_default_share() {
        assert_eq!(
            [0xabcd, 7].map(|class| advert().share(ClassId(class))),
            [35_000_000, 20_000_000]
        );
    }

    #[test]
    fn a_cut_off_packet_a_data_frame_another_version_and_a_wrong_count_are_not_read() {
        assert!((0..GOLDEN.len()).all(|length| Advert::read(&GOLDEN[..length]).is_none()));
        for (offset, value) in [(15, 0), (28, 2), (30, 0), (30, 17)] {
            let mut frame = [GOLDEN, &[0; 200]].concat();
            frame[offset] = value;
            assert_eq!(Advert::read(&frame), None, "byte {offset}");
        }
    }
}
