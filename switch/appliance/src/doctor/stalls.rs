//! How long the host takes a core away from a busy thread, and who takes it.

use super::allowances::{self, Choice};
use super::{Finding, Host};
use crate::views::time;
use nix::sched::{CpuSet, sched_setaffinity};
use nix::sys::resource::{UsageWho, getrusage};
use nix::unistd::Pid;
use ratewire_config::{Config, Duration};
use ratewire_dpdk::process;
use serde::Serialize;
use std::collections::BTreeMap;
use std::time::Instant;

/// A shorter gap is an interrupt, which the least allowance covers.
const SHORTEST_GAP: Duration = Duration::micros(2);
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

/// One core's stalls, with their causes and the allowances that would cover them.
#[derive(Debug, Serialize)]
pub(crate) struct Survey {
    #[serde(flatten)]
    pub stalls: Stalls,
    /// Whether the watching thread had the priority that a worker asks for.
    pub has_priority: bool,
    /// Another thread had the core.
    pub preemptions: Cause,
    /// Nothing else ran: it was the hypervisor, the firmware or an interrupt.
    pub pauses: Cause,
    pub allowances: Vec<Choice>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Cause {
    pub past_allowance: u64,
    pub longest_s: f64,
}

/// The times for which a spinning thread lost its core.
#[derive(Default)]
pub(super) struct Gaps {
    /// Each length in whole microseconds, rounded up, with how often it was seen.
    lengths: BTreeMap<u64, u64>,
    preemptions: Cause,
    pauses: Cause,
    pub has_priority: bool,
}

impl Gaps {
    /// `readings` are the clock's, in nanoseconds from 0. `was_preempted` tells of the time since its last call.
    pub fn between(
        readings: impl Iterator<Item = u64>,
        mut was_preempted: impl FnMut() -> bool,
        duration: Duration,
        allowance: Duration,
    ) -> Self {
        let (mut gaps, mut last) = (Self::default(), 0);
        for now in readings {
            let gap = Duration(now - std::mem::replace(&mut last, now));
            if gap > SHORTEST_GAP {
                let cause = if was_preempted() { &mut gaps.preemptions } else { &mut gaps.pauses };
                cause.past_allowance += u64::from(gap > allowance);
                cause.longest_s = cause.longest_s.max(gap.as_secs_f64());
                *gaps.lengths.entry(gap.nanos().div_ceil(1_000)).or_default() += 1;
            }
            if now >= duration.nanos() {
                break;
            }
        }
        gaps
    }

    /// The wait for the core that no more than this part of packets exceed, if they come evenly over `duration`.
    fn wait_exceeded_by(&self, part: f64, duration: Duration) -> Duration {
        let beyond = |wait: u64| -> u64 {
            self.lengths.range(wait..).map(|(length, count)| (length - wait) * count).sum()
        };
        let (mut low, mut high) =
            (0, self.lengths.last_key_value().map_or(0, |(&longest, _)| longest));
        while low < high {
            let middle = low.midpoint(high);
            let is_enough = beyond(middle) as f64 <= part * duration.as_secs_f64() * 1e6;
            (low, high) = if is_enough { (low, middle) } else { (middle + 1, high) };
        }
        Duration::micros(low)
    }
}

/// Spins on each of the workers' cores at once, as they will.
pub fn measure(host: &Host, config: &Config, duration: Duration) -> Vec<Stalls> {
    survey(host, config, duration).into_iter().map(|survey| survey.stalls).collect()
}

pub(crate) fn survey(host: &Host, config: &Config, duration: Duration) -> Vec<Survey> {
    let allowed = host.allowed_cores();
    let mut cores = config.dpdk.cores.clone();
    if cores.is_empty() {
        cores.extend(allowed.last());
    }
    cores.retain(|core| allowed.contains(core));
    let allowance = config.ports.iter().map(|port| port.allowance).min();
    let allowance = allowance.unwrap_or(DEFAULT_ALLOWANCE);
    let may_have_priority = cores.len() < allowed.len() || config.dpdk.idle_sleep.is_some();
    let watch = move |core| {
        let mut set = CpuSet::new();
        set.set(core).and_then(|()| sched_setaffinity(Pid::from_raw(0), &set)).ok()?;
        let has_priority = may_have_priority && process::raise_priority();
        let switches =
            || getrusage(UsageWho::RUSAGE_THREAD).map_or(0, |it| it.involuntary_context_switches());
        let (mut before, start) = (switches(), Instant::now());
        let was_preempted = || std::mem::replace(&mut before, switches()) != before;
        let readings = std::iter::repeat_with(|| start.elapsed().as_nanos() as u64);
        Some((
            core,
            Gaps { has_priority, ..Gaps::between(readings, was_preempted, duration, allowance) },
        ))
    };
    let threads: Vec<_> =
        cores.into_iter().map(|core| std::thread::spawn(move || watch(core))).collect();
    let watched: Vec<_> = threads.into_iter().filter_map(|thread| thread.join().ok()?).collect();
    watched
        .iter()
        .map(|(core, gaps)| Survey::of(gaps, *core, config, duration, allowance))
        .collect()
}

impl Survey {
    pub(super) fn of(
        gaps: &Gaps,
        core: usize,
        config: &Config,
        duration: Duration,
        allowance: Duration,
    ) -> Self {
        let Gaps { preemptions, pauses, has_priority, .. } = *gaps;
        let allowances = allowances::choices(config, |part| gaps.wait_exceeded_by(part, duration));
        let longest_s = preemptions.longest_s.max(pauses.longest_s);
        let past_allowance = preemptions.past_allowance + pauses.past_allowance;
        let mut found = format!(
            "core {core} was lost for {} at worst in {duration}, and {past_allowance} times for more than \
             the allowance of {allowance}",
            time(longest_s)
        );
        for (cause, name) in [(preemptions, "to other threads"), (pauses, "to pauses of the host")]
        {
            if cause.past_allowance > 0 {
                found += &format!(
                    "\n  {name}: {} times, for up to {}",
                    cause.past_allowance,
                    time(cause.longest_s)
                );
            }
        }
        found.extend(allowances.iter().map(|choice| format!("\n  {choice}")));
        let mut finding = Finding::ok("stalls", found);
        if past_allowance > 0 {
            finding = finding.warning(mend(gaps, core));
        }
        let stalls = Stalls {
            core,
            watched_s: duration.as_secs_f64(),
            longest_s,
            allowance_s: allowance.as_secs_f64(),
            past_allowance,
            recommended_allowance_s: allowances.last().map_or(0.0, |choice| choice.allowance_s),
            finding,
        };
        Self { stalls, has_priority, preemptions, pauses, allowances }
    }
}

fn mend(gaps: &Gaps, core: usize) -> String {
    let mut mend =
        String::from("set one of these allowances on each port, which adds to every promise");
    if gaps.preemptions.past_allowance > 0 {
        let priority =
            if gaps.has_priority { "" } else { "grant CAP_SYS_NICE and a spare core, or " };
        mend += &format!(
            "\n  against other threads, {priority}boot with `isolcpus={core} nohz_full={core} rcu_nocbs={core}`"
        );
    }
    if gaps.pauses.past_allowance > 0 {
        mend +=
            "\n  against pauses no priority helps: use a dedicated CPU, and move interrupts off it";
    }
    mend
}
