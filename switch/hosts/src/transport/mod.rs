//! Reliable transport under the four flow control schemes of Singh, Agrawala and Keshav,
//! "Deterministic Analysis of Flow and Congestion Control Policies in Virtual Circuits".
//!
//! A [`Sender`] numbers packets and finds losses, a [`FlowControl`] says when it may send, and a
//! [`Receiver`] puts packets in order. None of them sees a payload's bytes or a socket.

pub mod circuit;
mod delay_window;
mod flow_control;
mod jacobson_karels;
mod netblt;
mod packet_pair;
pub mod probe;
mod receiver;
mod sender;
mod timer;
pub mod wire;

pub use delay_window::DelayWindow;
pub use flow_control::{FlowControl, Gap, Loss, Sample, Scheme};
pub use jacobson_karels::JacobsonKarels;
pub use netblt::Netblt;
pub use packet_pair::PacketPair;
pub use ratewire_config::network::Retransmission;
pub use receiver::Receiver;
pub use sender::{Sender, SenderCounts};
pub use timer::Timeout;

use ratewire_pipelines::time::Time;

/// How far, in packets, a sender may run ahead of the first one missing. It bounds the memory of
/// both ends, and is no part of congestion control (Remark 8).
pub const MAX_WINDOW: u64 = 16_384;

/// One sending of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transmission {
    /// Counts sendings, so that an ack of a packet sent twice still gives a true round trip.
    pub serial: u64,
    /// The packet's place in the stream.
    pub sequence: u64,
}

/// The answer to one [`Transmission`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ack {
    pub serial: u64,
    /// Every packet before this one has arrived.
    pub next: u64,
    /// On the receiver's clock. Only differences count, so the return path adds no noise to a
    /// pair's spacing (Remark 14).
    pub arrived: Time,
}
