//! Ethernet frames, trunk headers and control packets.

use crate::script::{self, ETHERNET, Step, steps};
use ratewire_pipelines::classify::Fields;
use ratewire_pipelines::packet::VecPacket;
use ratewire_pipelines::wire::control::{Advert, ClassId, LinkId};
use ratewire_pipelines::wire::mark::Mark;
use ratewire_pipelines::wire::trunk::{self, Kind, TrunkHeader};

fn feed(input: &[u8], ports: &[&'static str]) -> u64 {
    let packet =
        |step: Step| (step.at, ports[usize::from(step.choice) % ports.len()], step.bytes.to_vec());
    ETHERNET.feed(steps(input).map(packet))
}

pub fn frames(input: &[u8]) {
    for fields in steps(input).filter_map(|step| Fields::of(step.bytes).ok()) {
        assert_eq!(fields.five_tuple().five_tuple(), fields.five_tuple());
    }
    feed(input, &["host"]);
}

pub fn trunk(input: &[u8]) {
    for Step { bytes, .. } in steps(input) {
        let Some(header) = TrunkHeader::read(bytes) else { continue };
        let mut packet = VecPacket(bytes.to_vec());
        trunk::strip(&mut packet);
        assert!(header.push(&mut packet));
        assert_eq!(TrunkHeader::read(&packet.0), Some(header));
        assert_eq!(
            packet.0[trunk::OFFSET + trunk::LENGTH..],
            bytes[trunk::OFFSET + trunk::LENGTH..]
        );
        if let Some(mark) = Mark::read(header.mark) {
            assert_eq!(Mark::read(mark.to_bits()).map(|again| again.class), Some(mark.class));
        }
    }
    feed(input, &["west", "host"]);
}

pub fn control(input: &[u8]) {
    for advert in steps(input).filter_map(|step| Advert::read(step.bytes)) {
        assert_eq!(Advert::read(&advert.to_frame()), Some(advert));
    }
    feed(input, &["east", "host", "west"]);
}

/// A UDP datagram for port 5004, behind the given tags.
pub fn udp_frame(tags: &[u8]) -> Vec<u8> {
    let ip = b"\x08\x00\x45\xb8\0\x2e\0\0\0\0\x40\x11\0\0\x0a\0\0\x01\x0a\0\0\x02";
    [&[2; 12], tags, ip, b"\x04\x00\x13\x8c\0\x1a\0\0", &[0; 18]].concat()
}

pub fn frame_seeds() -> Vec<Vec<u8>> {
    let ipv6 = |next: u8, extension: &[u8]| {
        let length = extension.len() as u8 + 20;
        [
            &[2; 12][..],
            &[0x86, 0xdd, 0x60, 0, 0, 0, 0, length, next, 64],
            &[0x20; 32],
            extension,
            &[1; 20],
        ]
        .concat()
    };
    let frames = [
        udp_frame(&[]),
        udp_frame(b"\x81\x00\0\x0a"),
        udp_frame(b"\x88\xa8\0\x0a\x81\x00\0\x14"),
        ipv6(6, &[]),
        ipv6(0, &[6, 0, 0, 0, 0, 0, 0, 0]),
        ipv6(44, &[17, 0, 0, 1, 0, 0, 0, 1]),
    ];
    frames.map(|frame| script::write([(0, frame.clone()), (0, frame)])).into()
}

pub fn trunk_seeds() -> Vec<Vec<u8>> {
    let mark = Mark {
        class: ClassId::named("video"),
        bottleneck: Some(LinkId::named("here").short()),
        pace: 1.0,
    };
    let seed = |tags: &[u8]| {
        let header = TrunkHeader { kind: Kind::Data, ahead: 500_000, mark: mark.to_bits() };
        let frame = udp_frame(&[&header.to_bytes(), tags].concat());
        script::write([(0, frame.clone()), (0, frame.clone()), (1, frame)])
    };
    vec![seed(&[]), seed(b"\x81\x00\0\x0a"), seed(b"\x81\x00\0\x0b")]
}

pub fn control_seeds() -> Vec<Vec<u8>> {
    let shares = vec![(ClassId::named("default"), 1_000_000), (ClassId::named("video"), 2_000_000)];
    let advert = |sequence| {
        let link = LinkId::named("there");
        Advert { link, sequence, hops_left: 8, interval: 50_000_000, shares: shares.clone() }
            .to_frame()
    };
    let flow = || (1, udp_frame(b"\x81\x00\0\x63"));
    vec![script::write([flow(), (0, advert(1)), flow(), (2, advert(2)), flow(), (1, advert(3))])]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_seeds_get_through_the_switch() {
        let idle = feed(&[], &["host"]);
        for (seeds, ports) in [(frame_seeds(), &["host"][..]), (trunk_seeds(), &["west", "host"])] {
            assert!(seeds.iter().all(|seed| feed(seed, ports) >= idle + 2));
        }
    }
}
