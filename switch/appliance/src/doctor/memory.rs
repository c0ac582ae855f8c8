//! Hugepages, and the cgroup limits on memory. Past the limit on hugepages, the kernel grants
//! the mapping and then kills the process with SIGBUS.

use super::host::Capability;
use super::{Finding, Host};
use crate::runtime::MemoryNeed;
use ratewire_config::Hugepages as Mode;

const MIB: u64 = 1 << 20;
/// Page sizes in kB, with their names in cgroup files.
const SIZES: [(u64, &str); 2] = [(2048, "2MB"), (1_048_576, "1GB")];

pub struct Hugepages {
    free: u64,
    /// Those of the free bytes that the cgroup lets us touch.
    allowed: u64,
    /// A seccomp filter keeps DPDK from taking any.
    are_barred: bool,
}

impl Hugepages {
    pub fn of(host: &Host) -> Self {
        let mut total = Self { free: 0, allowed: 0, are_barred: !host.may_place_memory };
        for (kilobytes, name) in SIZES {
            let page = kilobytes << 10;
            let count = |file| {
                let path = format!("/sys/kernel/mm/hugepages/hugepages-{kilobytes}kB/{file}");
                host.number(path).unwrap_or(0)
            };
            let free = count("free_hugepages").saturating_sub(count("resv_hugepages")) * page;
            let room = cgroup_room(host, name).map_or(free, |room| room / page * page);
            total.free += free;
            total.allowed += free.min(room);
        }
        total
    }

    pub fn suffice(&self, pool_bytes: u64) -> bool {
        self.allowed >= pool_bytes && !self.are_barred
    }

    pub fn are_used(&self, mode: Mode, pool_bytes: u64) -> bool {
        mode == Mode::Required || (mode == Mode::Auto && self.suffice(pool_bytes))
    }
}

fn cgroup_room(host: &Host, size: &str) -> Option<u64> {
    let mut rooms = Vec::new();
    for group in host.cgroups("hugetlb") {
        for (limit, usage) in [("max", "current"), ("limit_in_bytes", "usage_in_bytes")] {
            let read = |file| host.number(group.join(format!("hugetlb.{size}.{file}")));
            rooms.extend(read(limit).map(|limit| limit.saturating_sub(read(usage).unwrap_or(0))));
        }
    }
    rooms.into_iter().min()
}

pub fn examine(host: &Host, mode: Mode, need: &MemoryNeed) -> Vec<Finding> {
    let (pages, pool_bytes) = (Hugepages::of(host), need.pool);
    let with_ordinary = |finding, bytes| {
        [finding].into_iter().chain(ordinary_memory(host, bytes, &need.advice)).collect()
    };
    let needed = pool_bytes.div_ceil(2 * MIB) * 2;
    let (free, allowed) = (pages.free / MIB, pages.allowed / MIB);
    let found = |text: String| Finding::ok("hugepages", text);
    let enough = found(format!("{allowed} MiB can be used, and {needed} MiB are needed"));
    let (shortage, mend) = if free >= needed {
        (
            format!("the cgroup allows {allowed} of the {free} MiB that are free"),
            format!("raise its hugetlb limit; in Kubernetes, `hugepages-2Mi: {needed}Mi`"),
        )
    } else {
        let reserved = host.number("/proc/sys/vm/nr_hugepages").unwrap_or(0);
        let wanted = reserved + (needed - free).div_ceil(2);
        (format!("{free} MiB are free"), format!("`sysctl vm.nr_hugepages={wanted}` on the host"))
    };
    let barred = "the container's seccomp profile lets DPDK take none without CAP_SYS_NICE";
    let grant = format!(
        "in Docker, `--user 0 --cap-add {0}`; in Kubernetes, add {0} to the capabilities",
        Capability::SysNice.name()
    );
    let (shortage, mend) = match (allowed >= needed, pages.are_barred) {
        (true, _) => (format!("{allowed} MiB are free, but {barred}"), grant),
        (false, false) => (format!("{shortage}, and {needed} MiB are needed"), mend),
        (false, true) => (
            format!("{shortage}, and {needed} MiB are needed; also, {barred}"),
            format!("{mend}, and {grant}"),
        ),
    };
    let without = match mode {
        Mode::Off => found("switched off by `dpdk.hugepages`".into()),
        _ if pages.suffice(pool_bytes) => return with_ordinary(enough, need.beside_pool),
        Mode::Required => {
            let mend = format!("{mend}; or set `dpdk.hugepages: auto`; or {}", need.advice);
            return vec![found(shortage).problem(mend)];
        }
        Mode::Auto => found(shortage + "; ordinary pages will do, but are slower").warning(mend),
    };
    with_ordinary(without, need.total)
}

fn ordinary_memory(host: &Host, bytes: u64, advice: &str) -> Option<Finding> {
    let groups = host.cgroups("memory");
    let files = groups
        .iter()
        .flat_map(|group| ["memory.max", "memory.limit_in_bytes"].map(|file| group.join(file)));
    let limit = files.filter_map(|file| host.number(file)).min().map(|bytes| bytes / MIB);
    let available =
        host.field("/proc/meminfo", "MemAvailable:").and_then(|kb| kb.parse::<u64>().ok());
    let needed = bytes.div_ceil(MIB);
    let (found, mend) = match (limit, available.map(|kilobytes| kilobytes >> 10)) {
        (Some(limit), _) if limit < needed => {
            (format!("the cgroup allows {limit} MiB"), "raise the memory limit")
        }
        (_, Some(free)) if free < needed => (format!("{free} MiB are available"), "free some"),
        _ => return None,
    };
    let found = Finding::ok("memory", format!("{found}, and {needed} MiB are needed"));
    Some(found.problem(format!("{mend}; or {advice}")))
}
