//! Slow start and congestion avoidance (section 4.2).

use super::{FlowControl, Loss, MAX_WINDOW, Sample};
use ratewire_pipelines::time::Time;

pub struct JacobsonKarels {
    window: u64,
    /// The window doubles each round trip below this, and grows by one above.
    threshold: u64,
    acks_toward_growth: u64,
}

impl JacobsonKarels {
    pub fn with_threshold(threshold: u64) -> Self {
        Self { window: 1, threshold, acks_toward_growth: 0 }
    }
}

impl FlowControl for JacobsonKarels {
    fn window(&self) -> u64 {
        self.window
    }

    fn on_ack(&mut self, _now: Time, sample: &Sample) {
        if !sample.advanced {
            return;
        }
        self.acks_toward_growth += 1;
        if self.window < self.threshold || self.acks_toward_growth >= self.window {
            self.window = (self.window + 1).min(MAX_WINDOW);
            self.acks_toward_growth = 0;
        }
    }

    fn on_loss(&mut self, _loss: Loss) {
        *self = Self::with_threshold((self.window / 2).max(2));
    }
}
