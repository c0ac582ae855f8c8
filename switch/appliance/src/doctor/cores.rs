//! The cpuset and the CPU quota.

use super::host::show_cores;
use super::{Finding, Host};
use ratewire_config::DpdkConfig;

pub fn examine(host: &Host, dpdk: &DpdkConfig) -> Vec<Finding> {
    let allowed = host.allowed_cores();
    if allowed.is_empty() {
        return Vec::new();
    }
    let list = show_cores(&allowed);
    let workers = dpdk.workers();
    let outside: Vec<usize> =
        dpdk.cores.iter().copied().filter(|core| !allowed.contains(core)).collect();
    let found = |text: String| Finding::ok("cores", text);
    let mut findings = vec![if !outside.is_empty() {
        let outside = show_cores(&outside);
        found(format!("`dpdk.cores` names {outside}, but this process may only use {list}"))
            .problem("leave `dpdk.cores` out, or widen the cpuset")
    } else if allowed.len() <= workers {
        found(format!("this process may only use {list}, so management shares a worker's core"))
            .warning("allow one core more than there are workers")
    } else {
        found(format!("this process may use {list}"))
    }];
    // A polling worker uses its whole quota, and is then frozen for the rest of the period.
    let throttling = |&cpus: &f64| cpus <= workers as f64 && cpus < allowed.len() as f64;
    if let Some(cpus) = quota(host).filter(throttling) {
        findings.push(
            found(format!("the cgroup's quota of {cpus} CPUs will stall the workers"))
                .warning("use a cpuset instead of a quota (`--cpuset-cpus`, not `--cpus`)"),
        );
    }
    findings
}

fn quota(host: &Host) -> Option<f64> {
    let of_group = |group: std::path::PathBuf| {
        let (quota, period) = match host.text(group.join("cpu.max")) {
            Some(text) => {
                let (quota, period) = text.split_once(' ')?;
                (quota.parse().ok()?, period.parse().ok()?)
            }
            None => (
                host.number(group.join("cpu.cfs_quota_us"))?,
                host.number(group.join("cpu.cfs_period_us"))?,
            ),
        };
        Some(quota as f64 / period as f64)
    };
    host.cgroups("cpu").into_iter().filter_map(of_group).min_by(f64::total_cmp)
}
