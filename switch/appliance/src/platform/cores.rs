//! The cores of the workers and of all other threads.

use super::claims;
use crate::failure::Failure;
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;
use ratewire_config::DpdkConfig;

const THIS_THREAD: Pid = Pid::from_raw(0);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cores {
    pub workers: Vec<usize>,
    /// For every other thread: the cores that no worker polls on, if there are any.
    pub management: Vec<usize>,
}

fn allowed() -> Result<Vec<usize>, Failure> {
    let mask = sched_getaffinity(THIS_THREAD).map_err(Failure::failed)?;
    Ok((0..CpuSet::count()).filter(|&core| mask.is_set(core) == Ok(true)).collect())
}

impl Cores {
    /// As if no other switch ran on this machine.
    pub fn choose(configured: &[usize]) -> Result<Self, Failure> {
        Self::from_allowed(&allowed()?, configured, |_| true, |_| true).map(|(cores, _)| cores)
    }

    /// Takes cores that no other switch has, as far as the choice is ours, and warns of those that it shares.
    pub(super) fn claim(config: &DpdkConfig) -> Result<Self, Failure> {
        let (cores, shared) =
            Self::from_allowed(&allowed()?, &config.cores, claims::claim, claims::is_free)?;
        let outcome = match config.idle_sleep {
            Some(_) => {
                "each waits while the other works; give each a core of its own if packets are late"
            }
            None => {
                "each will stall the other; give each a core of its own, or set `dpdk.idle_sleep` in all"
            }
        };
        for core in shared {
            tracing::warn!("core {core} is shared with another Ratewire process, and {outcome}");
        }
        Ok(cores)
    }

    /// One worker needs no ring, so one is the default. It takes the last free core, as the kernel favours the first
    /// for its own work. Also gives the workers' cores that others have.
    fn from_allowed(
        allowed: &[usize],
        configured: &[usize],
        claim: impl Fn(usize) -> bool,
        is_free: impl Fn(usize) -> bool,
    ) -> Result<(Self, Vec<usize>), Failure> {
        if let Some(core) = configured.iter().find(|core| !allowed.contains(core)) {
            return Err(Failure::bad_input(format!(
                "dpdk.cores names core {core}, but this process may use only {allowed:?}; \
                 leave `cores` out to follow the affinity mask"
            )));
        }
        let mut workers = configured.to_vec();
        if configured.is_empty() {
            workers.extend(allowed.iter().rfind(|&&core| claim(core)).or(allowed.last()));
        }
        let shared: Vec<usize> = workers.iter().copied().filter(|&core| !claim(core)).collect();
        // Beside another switch's worker, which has a high priority, management would hardly run.
        let is_spare =
            |core: &usize| !workers.contains(core) && (is_free(*core) || !shared.is_empty());
        let spare: Vec<usize> = allowed.iter().copied().filter(is_spare).collect();
        let management = if spare.is_empty() { allowed.to_vec() } else { spare };
        Ok((Self { workers, management }, shared))
    }

    /// If not, a polling worker of high priority would starve management and the rest of the machine.
    pub(crate) fn has_spare(&self) -> bool {
        !self.workers.iter().any(|core| self.management.contains(core))
    }
}

/// Confines the calling thread, and those that it starts from now on.
pub fn pin(cores: &[usize]) -> Result<(), Failure> {
    let mut mask = CpuSet::new();
    cores
        .iter()
        .try_for_each(|&core| mask.set(core))
        .and_then(|()| sched_setaffinity(THIS_THREAD, &mask))
        .map_err(|error| Failure::failed(format!("cannot run on cores {cores:?}: {error}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The workers' cores, management's, and those that are shared.
    fn cores(allowed: &[usize], configured: &[usize], taken: &[usize]) -> [Vec<usize>; 3] {
        let is_free = |core| !taken.contains(&core);
        let (cores, shared) = Cores::from_allowed(allowed, configured, is_free, is_free).unwrap();
        [cores.workers, cores.management, shared]
    }

    #[test]
    fn cores_come_from_the_mask_and_management_keeps_off_the_workers() {
        assert_eq!(cores(&[4, 6, 9], &[], &[]), [vec![9], vec![4, 6], vec![]]);
        assert_eq!(cores(&[4, 6, 9], &[4, 6], &[]), [vec![4, 6], vec![9], vec![]]);
        assert_eq!(cores(&[5], &[], &[]), [vec![5], vec![5], vec![]]);
    }

    #[test]
    fn a_core_that_another_switch_has_is_avoided_or_named() {
        assert_eq!(cores(&[4, 6, 9], &[], &[9]), [vec![6], vec![4], vec![]]);
        assert_eq!(cores(&[4, 6, 9], &[], &[6, 9]), [vec![4], vec![4, 6, 9], vec![]]);
        assert_eq!(cores(&[4, 6, 9], &[], &[4, 6, 9]), [vec![9], vec![4, 6], vec![9]]);
        assert_eq!(cores(&[4, 6, 9], &[6, 9], &[9]), [vec![6, 9], vec![4], vec![9]]);
    }

    #[test]
    fn a_core_outside_the_mask_is_named() {
        let error = Cores::from_allowed(&[4, 6], &[1], |_| true, |_| true).unwrap_err().to_string();
        assert!(error.contains("core 1") && error.contains("[4, 6]"), "{error}");
    }
}
