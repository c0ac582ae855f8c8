//! The datagrams of `send`, `receive` and `probe`. docs/transfer.md has the layout.

use super::{Ack, Retransmission, Transmission};

/// Two letters and a version.
const MAGIC: [u8; 3] = *b"RW\x01";
/// What precedes the payload in a `Data` or a `Probe` datagram.
pub const DATA_HEADER: usize = 28;
/// A probe is never shorter than its ack, so a forged one cannot be amplified.
pub const LEAST_PADDING: usize = 8;

pub type Checksum = [u8; 32];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message<'a> {
    /// Starts a transfer, and later asks whether the receiver still lives.
    Open {
        retransmission: Retransmission,
        length: Option<u64>,
    },
    Ready,
    Data(Transmission, &'a [u8]),
    Ack(Ack),
    /// Everything has been acknowledged, and this is its SHA-256.
    Close(Checksum),
    /// The checksum is right and the output is complete.
    Done,
    /// The sender has seen `Done`.
    Bye,
    Abort(Abort),
    Probe {
        serial: u64,
        padding: usize,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Abort {
    #[error("it is taking no other transfer")]
    Busy = 1,
    #[error("what arrived does not have the sender's checksum")]
    Checksum = 2,
    #[error("it could not read or write its file")]
    Storage = 3,
    #[error("it was interrupted")]
    Interrupted = 4,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datagram<'a> {
    /// Chosen at random by the side that starts.
    pub session: u64,
    pub message: Message<'a>,
}

/// Exactly `N` numbers.
fn numbers<const N: usize>(bytes: &[u8]) -> Option<[u64; N]> {
    let (words, []) = bytes.as_chunks() else { return None };
    Some(<[[u8; 8]; N]>::try_from(words).ok()?.map(u64::from_be_bytes))
}

impl<'a> Datagram<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (&kind, rest) = bytes.strip_prefix(&MAGIC)?.split_first()?;
        let (session, body) = rest.split_first_chunk()?;
        let message = match (kind, body) {
            (1, [policy @ (0 | 1), length @ ..]) => Message::Open {
                retransmission: [Retransmission::Selective, Retransmission::GoBackN]
                    [usize::from(*policy)],
                length: Some(numbers::<1>(length)?[0]).filter(|&length| length != u64::MAX),
            },
            (2, []) => Message::Ready,
            (3, _) => {
                let (header, payload) = body.split_at_checked(16)?;
                let [serial, sequence] = numbers(header)?;
                Message::Data(Transmission { serial, sequence }, payload)
            }
            (4, _) => {
                let [serial, next, arrived] = numbers(body)?;
                Message::Ack(Ack { serial, next, arrived })
            }
            (5, _) => Message::Close(body.try_into().ok()?),
            (6, []) => Message::Done,
            (7, []) => Message::Bye,
            (8, [code]) => Message::Abort(
                [Abort::Busy, Abort::Checksum, Abort::Storage, Abort::Interrupted]
                    .into_iter()
                    .find(|&reason| reason as u8 == *code)?,
            ),
            (9, _) if body.len() >= 16 + LEAST_PADDING => {
                Message::Probe { serial: numbers::<1>(&body[..8])?[0], padding: body.len() - 16 }
            }
            _ => return None,
        };
        Some(Self { session: u64::from_be_bytes(*session), message })
    }

    /// Replaces what `out` held.
    pub fn write(&self, out: &mut Vec<u8>) {
        let mut put = |kind: u8, first: &[u8], numbers: &[u64], last: &[u8]| {
            out.clear();
            out.extend(MAGIC.into_iter().chain([kind]).chain(self.session.to_be_bytes()));
            out.extend_from_slice(first);
            out.extend(numbers.iter().flat_map(|number| number.to_be_bytes()));
            out.extend_from_slice(last);
        };
        match self.message {
            Message::Open { retransmission, length } => {
                let policy = u8::from(retransmission == Retransmission::GoBackN);
                put(1, &[policy], &[length.unwrap_or(u64::MAX)], &[]);
            }
            Message::Ready => put(2, &[], &[], &[]),
            Message::Data(packet, bytes) => put(3, &[], &[packet.serial, packet.sequence], bytes),
            Message::Ack(ack) => put(4, &[], &[ack.serial, ack.next, ack.arrived], &[]),
            Message::Close(checksum) => put(5, &checksum, &[], &[]),
            Message::Done => put(6, &[], &[], &[]),
            Message::Bye => put(7, &[], &[], &[]),
            Message::Abort(reason) => put(8, &[reason as u8], &[], &[]),
            Message::Probe { serial, padding } => {
                put(9, &[], &[serial], &[]);
                out.resize(DATA_HEADER + padding, 0);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes(message: Message) -> Vec<u8> {
        let mut out = vec![0xff];
        Datagram { session: 0x0102_0304_0506_0708, message }.write(&mut out);
        out
    }

    #[test]
    fn data_has_the_documented_bytes() {
        let message = Message::Data(Transmission { serial: 0x0a0b, sequence: 9 }, b"hi");
        let golden =
            b"RW\x01\x03\x01\x02\x03\x04\x05\x06\x07\x08\0\0\0\0\0\0\x0a\x0b\0\0\0\0\0\0\0\x09hi";
        assert_eq!(bytes(message), golden);
        assert_eq!(golden.len(), DATA_HEADER + 2);
        assert_eq!(Datagram::parse(golden).unwrap().message, message);
    }

    #[test]
    fn every_message_returns_whole_and_none_is_read_from_a_part() {
        for message in [
            Message::Open { retransmission: Retransmission::GoBackN, length: Some(0) },
            Message::Open { retransmission: Retransmission::Selective, length: None },
            Message::Ready,
            Message::Data(Transmission { serial: 1, sequence: 2 }, &[]),
            Message::Ack(Ack { serial: 1, next: 2, arrived: u64::MAX }),
            Message::Close([7; 32]),
            Message::Done,
            Message::Bye,
            Message::Abort(Abort::Interrupted),
            Message::Probe { serial: 5, padding: LEAST_PADDING },
        ] {
            let whole = bytes(message);
            assert_eq!(Datagram::parse(&whole).unwrap().message, message);
            for length in 0..whole.len() {
                assert_eq!(Datagram::parse(&whole[..length]), None, "{message:?} cut to {length}");
            }
        }
    }

    #[test]
    fn the_shortest_probe_is_as_long_as_its_ack() {
        let probe = bytes(Message::Probe { serial: 0, padding: LEAST_PADDING });
        assert_eq!(probe.len(), bytes(Message::Ack(Ack { serial: 0, next: 0, arrived: 0 })).len());
    }
}
