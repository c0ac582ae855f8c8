//! How a thread shows that it is alive.

use crossbeam_utils::CachePadded;
use ratewire_dpdk::Clock;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

#[derive(Clone)]
pub struct Pulse {
    name: String,
    clock: Clock,
    hung_after: Duration,
    last: Arc<CachePadded<AtomicU64>>,
}

impl Pulse {
    pub fn new(name: String, clock: Clock, hung_after: Duration) -> Self {
        Self { name, clock, hung_after, last: Arc::new(AtomicU64::new(clock.now()).into()) }
    }

    #[inline]
    pub fn beat(&self, now: u64) {
        self.last.store(now, Ordering::Relaxed);
    }

    pub fn check(&self) -> Result<(), String> {
        let silence = self.clock.now().saturating_sub(self.last.load(Ordering::Relaxed));
        match Duration::from_nanos(silence) {
            silence if silence < self.hung_after => Ok(()),
            silence => Err(format!("{} has not run for {:.1} s", self.name, silence.as_secs_f64())),
        }
    }
}
