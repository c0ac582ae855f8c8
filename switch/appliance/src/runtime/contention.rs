//! Notices that a worker waits for its core, as it does beside a switch in another container.

use nix::unistd::Pid;
use std::time::{Duration, Instant};

const WINDOW: Duration = Duration::from_secs(2);
/// An equal rival takes half, and the rest of a busy machine far less.
const TELLING_SHARE: f64 = 0.25;

pub struct Contention {
    core: usize,
    /// The kernel's record of the worker's thread.
    path: String,
    last: Option<(Instant, Duration)>,
    has_warned: bool,
}

impl Contention {
    pub fn of(thread: Pid, core: usize) -> Self {
        let path = format!("/proc/self/task/{thread}/schedstat");
        Self { core, path, last: None, has_warned: false }
    }

    /// Warns once.
    pub fn watch(&mut self) {
        if self.has_warned || self.last.is_some_and(|(at, _)| at.elapsed() < WINDOW) {
            return;
        }
        let text = std::fs::read_to_string(&self.path).unwrap_or_default();
        let waited = text.split(' ').nth(1).and_then(|field| field.parse().ok());
        let waited = Duration::from_nanos(waited.unwrap_or(0));
        let Some((at, before)) = self.last.replace((Instant::now(), waited)) else { return };
        let share = waited.saturating_sub(before).div_duration_f64(at.elapsed());
        self.has_warned = share > TELLING_SHARE;
        if self.has_warned {
            tracing::warn!(
                "core {} is shared with another busy thread, and its worker waited for it {:.0}% of the time; \
                 give the switch a core of its own with `dpdk.cores` or a cpuset",
                self.core,
                100.0 * share
            );
        }
    }
}
