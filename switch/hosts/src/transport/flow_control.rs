//! What a flow control scheme is told, and what it decides.

use super::{DelayWindow, JacobsonKarels, MAX_WINDOW, Netblt, PacketPair};
use ratewire_pipelines::time::Time;

/// The spacing of two consecutive transmissions.
#[derive(Clone, Copy, Debug)]
pub struct Gap {
    pub sent: u64,
    pub arrived: u64,
}

/// What one ack shows.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub serial: u64,
    pub round_trip: u64,
    /// From the transmission before, if that was the last one answered.
    pub gap: Option<Gap>,
    /// The ack moved the start of the window.
    pub advanced: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    /// Later packets were answered.
    Overtaken,
    /// Acks have stopped.
    Silence,
}

/// A window scheme overrides `window`, a rate scheme `next_send`.
pub trait FlowControl: Send {
    /// Packets that may be sent, counted from the first one missing. At least one.
    fn window(&self) -> u64 {
        MAX_WINDOW
    }

    /// When the next packet may leave, or `None` if not before an ack or a loss.
    fn next_send(&self, _in_flight: u64) -> Option<Time> {
        Some(0)
    }

    fn on_send(&mut self, _now: Time, _serial: u64) {}

    fn on_ack(&mut self, _now: Time, _sample: &Sample) {}

    /// Called once for all the packets that were in flight together.
    fn on_loss(&mut self, _loss: Loss) {}
}

ratewire_config::keywords! {
    pub enum Scheme("flow control") {
        PacketPair = "packet_pair",
        Netblt = "netblt",
        JacobsonKarels = "jacobson_karels",
        DelayWindow = "delay_window",
    }
}

impl Scheme {
    /// The scheme with its default settings.
    pub fn start(self) -> Box<dyn FlowControl> {
        match self {
            Self::PacketPair => Box::new(PacketPair::default()),
            Self::Netblt => Box::new(Netblt::default()),
            Self::JacobsonKarels => Box::new(JacobsonKarels::with_threshold(MAX_WINDOW)),
            Self::DelayWindow => Box::new(DelayWindow::default()),
        }
    }
}
