//! What the kernel says about this machine and this process.

use std::path::{Path, PathBuf};

/// `/proc`, `/sys` and `/dev`, under a root that tests can replace.
pub struct Host {
    root: PathBuf,
    /// Such as "DPDK 22.11.11".
    pub(super) dpdk: String,
    pub(super) may_place_memory: bool,
}

/// By their bits in `/proc/self/status`.
#[derive(Debug, Clone, Copy)]
pub enum Capability {
    NetAdmin = 12,
    NetRaw = 13,
    IpcLock = 14,
    SysAdmin = 21,
    SysNice = 23,
}

impl Capability {
    pub fn name(self) -> &'static str {
        match self {
            Self::NetAdmin => "NET_ADMIN",
            Self::NetRaw => "NET_RAW",
            Self::IpcLock => "IPC_LOCK",
            Self::SysAdmin => "SYS_ADMIN",
            Self::SysNice => "SYS_NICE",
        }
    }

    pub fn how_to_grant(self) -> String {
        let name = self.name();
        format!(
            "run as root; or in Docker, `--user 0 --cap-add {name}`; \
             or in systemd, `AmbientCapabilities=CAP_{name}`"
        )
    }
}

impl Host {
    pub fn this() -> Self {
        Self { may_place_memory: ratewire_dpdk::process::may_place_memory(), ..Self::at("/") }
    }

    pub fn at(root: impl Into<PathBuf>) -> Self {
        Self { root: root.into(), dpdk: ratewire_dpdk::Eal::version(), may_place_memory: true }
    }

    /// The year and the month.
    pub(super) fn dpdk_release(&self) -> (u32, u32) {
        let mut numbers = self.dpdk.split([' ', '.']).filter_map(|part| part.parse().ok());
        (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0))
    }

    pub(super) fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.root.join(path.as_ref().strip_prefix("/").unwrap_or(path.as_ref()))
    }

    pub(super) fn text(&self, path: impl AsRef<Path>) -> Option<String> {
        Some(std::fs::read_to_string(self.path(path)).ok()?.trim().into())
    }

    /// `None` also for "max" and "-1", the kernel's words for no value.
    pub(super) fn number(&self, path: impl AsRef<Path>) -> Option<u64> {
        self.text(path)?.parse().ok()
    }

    /// The last part of a symbolic link's target.
    pub(super) fn link_name(&self, path: impl AsRef<Path>) -> Option<String> {
        Some(self.path(path).read_link().ok()?.file_name()?.to_string_lossy().into())
    }

    pub(super) fn entries(&self, directory: &str) -> Vec<String> {
        let entries = self.path(directory).read_dir().into_iter().flatten().flatten();
        let mut names: Vec<String> =
            entries.map(|entry| entry.file_name().to_string_lossy().into()).collect();
        names.sort();
        names
    }

    /// The first word after `label` in a file of labelled lines.
    pub(super) fn field(&self, path: &str, label: &str) -> Option<String> {
        let text = self.text(path)?;
        let rest = text.lines().find_map(|line| line.strip_prefix(label))?;
        rest.split_whitespace().next().map(String::from)
    }

    /// Where nothing can be read, the attempt itself will tell.
    pub(super) fn lacks(&self, capability: Capability) -> bool {
        self.field("/proc/self/status", "CapEff:")
            .and_then(|hex| u64::from_str_radix(&hex, 16).ok())
            .is_some_and(|bits| bits >> capability as u32 & 1 == 0)
    }

    /// The affinity mask, which a cpuset narrows.
    pub(super) fn allowed_cores(&self) -> Vec<usize> {
        core_list(&self.field("/proc/self/status", "Cpus_allowed_list:").unwrap_or_default())
    }

    /// The directories of this process's cgroup and of those above it, in both cgroup versions.
    /// In a container only the topmost exists, and is the container's own.
    pub(super) fn cgroups(&self, controller: &str) -> Vec<PathBuf> {
        let mut directories = Vec::new();
        for line in self.text("/proc/self/cgroup").unwrap_or_default().lines() {
            let mut fields = line.splitn(3, ':').skip(1);
            let (Some(controllers), Some(path)) = (fields.next(), fields.next()) else { continue };
            let mounts = match controllers {
                "" => vec!["", "unified"],
                list if list.split(',').any(|name| name == controller) => vec![list],
                _ => continue,
            };
            for mount in mounts.into_iter().map(|mount| Path::new("/sys/fs/cgroup").join(mount)) {
                let path = Path::new(path.trim_start_matches('/'));
                directories.extend(path.ancestors().map(|group| mount.join(group)));
            }
        }
        directories
    }
}

/// Reads a list such as `0-2,5`.
pub(super) fn core_list(text: &str) -> Vec<usize> {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(first.parse().ok()?..=last.parse().ok()?)
    };
    text.split(',').filter_map(range).flatten().collect()
}

/// Writes a list such as `0-2,5`.
pub(super) fn show_cores(cores: &[usize]) -> String {
    let runs = cores.chunk_by(|&one, &next| one + 1 == next).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(",")
}
