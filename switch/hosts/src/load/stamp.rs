//! What the last bytes of a generated frame or cell say. At the end, tags and trunk headers that
//! a switch adds or removes do not move it.

use ratewire_config::load::STAMP_BYTES;
use ratewire_pipelines::time::Time;

/// 48 bits of nanoseconds go round in 78 hours.
const TIME_MASK: u64 = (1 << 48) - 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stamp {
    /// Probes are not counted, and have numbers of their own.
    pub is_probe: bool,
    pub flow: u16,
    pub sequence: u32,
    pub made: Time,
}

/// Fifteen bits that tell one run's packets from other traffic. Never zero, as padding is.
#[derive(Clone, Copy, Debug)]
pub(super) struct Run(u16);

impl Run {
    pub fn new(number: u64) -> Self {
        Self(((number % 0x7fff) as u16 + 1) << 1)
    }

    #[inline]
    pub fn write(self, stamp: Stamp, packet: &mut [u8]) {
        let Some(bytes) = packet.last_chunk_mut::<STAMP_BYTES>() else { return };
        let tag = u64::from(self.0 | u16::from(stamp.is_probe));
        bytes[..8].copy_from_slice(&(tag << 48 | stamp.made & TIME_MASK).to_be_bytes());
        bytes[8..10].copy_from_slice(&stamp.flow.to_be_bytes());
        bytes[10..].copy_from_slice(&stamp.sequence.to_be_bytes());
    }

    /// The stamp of a packet of this run, taken to be less than 78 hours old.
    #[inline]
    pub fn read(self, now: Time, packet: &[u8]) -> Option<Stamp> {
        let bytes = packet.last_chunk::<STAMP_BYTES>()?;
        let head = u64::from_be_bytes(*bytes.first_chunk()?);
        let tag = (head >> 48) as u16;
        (tag & !1 == self.0).then_some(Stamp {
            is_probe: tag & 1 == 1,
            flow: u16::from_be_bytes([bytes[8], bytes[9]]),
            sequence: u32::from_be_bytes(*bytes.last_chunk()?),
            made: now.saturating_sub(now.wrapping_sub(head) & TIME_MASK),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_is_read_by_its_own_run_alone_even_as_the_time_goes_round() {
        let stamp = Stamp { is_probe: true, flow: 0x0304, sequence: 5, made: (3 << 48) - 2 };
        let mut packet = [0; 15];
        assert_eq!(Run::new(0x7fff).read(9, &packet), None);
        Run::new(7).write(stamp, &mut packet);
        assert_eq!(packet, [0, 0, 17, 255, 255, 255, 255, 255, 254, 3, 4, 0, 0, 0, 5]);
        assert_eq!(Run::new(7).read(stamp.made + 10, &packet), Some(stamp));
        assert_eq!(Run::new(8).read(stamp.made, &packet), None);
        assert_eq!(Run::new(7).read(stamp.made, &packet[2..]), None);
    }
}
