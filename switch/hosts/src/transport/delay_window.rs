//! Jain's delay scheme (section 4.1): the window follows the sign of the delay gradient.

use super::{FlowControl, Loss, MAX_WINDOW, Sample};
use ratewire_pipelines::time::Time;

pub struct DelayWindow {
    window: u64,
    /// The window and round trip of the cycle before.
    before: Option<(u64, u64)>,
    /// The first transmission under this window. Its ack ends the cycle.
    timed: Option<u64>,
}

impl Default for DelayWindow {
    fn default() -> Self {
        Self { window: 1, before: None, timed: None }
    }
}

impl FlowControl for DelayWindow {
    fn window(&self) -> u64 {
        self.window
    }

    fn on_send(&mut self, _now: Time, serial: u64) {
        self.timed.get_or_insert(serial);
    }

    fn on_ack(&mut self, _now: Time, sample: &Sample) {
        if self.timed.take_if(|timed| sample.serial >= *timed).is_none() {
            return;
        }
        // Equation 4.1 is positive just when delay and window moved the same way.
        let rising = self.before.is_some_and(|(window, round_trip)| {
            self.window != window && self.window.cmp(&window) == sample.round_trip.cmp(&round_trip)
        });
        self.before = Some((self.window, sample.round_trip));
        // The paper leaves both steps open: here c = 7/8 and the increase is one packet.
        let next = if rising { self.window * 7 / 8 } else { self.window + 1 };
        self.window = next.clamp(1, MAX_WINDOW);
    }

    fn on_loss(&mut self, _loss: Loss) {
        *self = Self::default();
    }
}
