//! How long the host takes a core away from a busy thread, and the `allowance` that covers it.

use super::{Finding, Host};
use nix::sched::{CpuSet, sched_setaffinity};
use nix::unistd::Pid;
use ratewire_config::{Config, Duration};
use serde::Serialize;
use std::time::Instant;

/// Polling and the TX ring need this much on the quietest host.
const LEAST_ALLOWANCE: Duration = Duration::micros(20);
/// A packet may wait for one poll, be put off by a second, and stand behind a third's worth in the device.
const GAPS_MET: u64 = 3;
const DEFAULT_ALLOWANCE: Duration = Duration::micros(100);

#[derive(Debug, Serialize)]
pub struct Stalls {
    pub core: usize,
    pub watched_s: f64,
    pub longest_s: f64,
    /// The smallest allowance of the switch file.
    pub allowance_s: f64,
    pub past_allowance: u64,
    pub recommended_allowance_s: f64,
    #[serde(skip)]
    pub finding: Finding,
}

/// Spins on each of the workers' cores at once, as they will.
pub fn measure(host: &Host, config: &Config, duration: Duration) -> Vec<Stalls> {
    let allowed = host.allowed_cores();
    let mut cores = config.dpdk.cores.clone();
    if cores.is_empty() {
        cores.extend(allowed.last());
    }
    cores.retain(|core| allowed.contains(core));
    let allowance = config.ports.iter().map(|port| port.allowance).min();
    let allowance = allowance.unwrap_or(DEFAULT_ALLOWANCE);
    let watch = move |core| {
        let mut set = CpuSet::new();
        set.set(core).and_then(|()| sched_setaffinity(Pid::from_raw(0), &set)).ok()?;
        let start = Instant::now();
        let readings = std::iter::repeat_with(|| start.elapsed().as_nanos() as u64);
        Some(Stalls::between(readings, core, duration, allowance))
    };
    let threads: Vec<_> =
        cores.into_iter().map(|core| std::thread::spawn(move || watch(core))).collect();
    threads.into_iter().filter_map(|thread| thread.join().ok()?).collect()
}

impl Stalls {
    /// `readings` are the clock's, in nanoseconds from 0.
    pub(super) fn between(
        readings: impl Iterator<Item = u64>,
        core: usize,
        duration: Duration,
        allowance: Duration,
    ) -> Self {
        let (mut last, mut longest, mut past_allowance) = (0, Duration(0), 0);
        for now in readings {
            longest = longest.max(Duration(now - last));
            past_allowance += u64::from(now - last > allowance.nanos());
            last = now;
            if now >= duration.nanos() {
                break;
            }
        }
        let recommended = round_up(Duration(GAPS_MET * longest.nanos() + LEAST_ALLOWANCE.nanos()));
        let found = format!(
            "core {core} was lost for {longest:.1} at worst in {duration}, and {past_allowance} \
             times for more than the allowance of {allowance}"
        );
        let finding = match past_allowance {
            0 => Finding::ok("stalls", format!("{found}; `allowance: {recommended}` would do")),
            _ => Finding::ok("stalls", found).warning(format!(
                "set `allowance: {recommended}` on each port, or boot with `isolcpus={core} \
                 nohz_full={core} rcu_nocbs={core}` and measure again"
            )),
        };
        Self {
            core,
            watched_s: duration.as_secs_f64(),
            longest_s: longest.as_secs_f64(),
            allowance_s: allowance.as_secs_f64(),
            past_allowance,
            recommended_allowance_s: recommended.as_secs_f64(),
            finding,
        }
    }
}

/// To 1, 2 or 5 times a power of ten.
fn round_up(time: Duration) -> Duration {
    let decade = 10u64.pow(time.nanos().ilog10());
    let mut steps = [1, 2, 5].into_iter().map(|step| Duration(step * decade));
    steps.find(|&step| step >= time).unwrap_or(Duration(10 * decade))
}
