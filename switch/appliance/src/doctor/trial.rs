//! Starts what `run` would start, and stops it again. It finds what no look at the host can, in `run`'s own words.

use super::Finding;
use crate::device::{Device, DeviceSpec};
use crate::failure::Failure;
use crate::platform::{Platform, PoolSize};
use crate::runtime::longest_frame;
use crate::{control_socket, http};
use ratewire_config::Config;
use ratewire_control::Refusal;

/// The problems of the file itself.
pub fn of_file(config: &Config, refusals: &[Refusal]) -> Vec<Finding> {
    let refused = refusals.first().map(|first| {
        let others = match refusals.len() - 1 {
            0 => String::new(),
            count => format!("; so are {count} more"),
        };
        Finding::ok("admission", format!("{first}{others}"))
            .problem("change what `ratewire check` refuses")
    });
    let invalid = config.validate_devices().err();
    let invalid = invalid.map(|it| Finding::ok("file", it.to_string()).problem("correct the file"));
    refused.into_iter().chain(invalid).collect()
}

/// DPDK starts once in a process, so this is the last thing that it does.
pub fn start(config: &Config, size: PoolSize) -> Vec<Finding> {
    let mut findings = Vec::new();
    let mut note = |subject: &str, outcome: Result<(), Failure>, usual_mend: &str| {
        findings.extend(outcome.err().map(|failure| {
            let text = failure.to_string();
            let (found, mend) = text.split_once("\n  mend: ").unwrap_or((&text, usual_mend));
            Finding::ok(subject, found).problem(mend)
        }));
    };
    note("metrics", http::listen(config.metrics.listen).map(drop), "change `metrics.listen`");
    note("control", control_socket::try_out(&config.control), "change the `control` section");
    let devices: Result<Vec<_>, _> = config.ports.iter().map(DeviceSpec::of).collect();
    match devices.and_then(|it| Ok((Platform::start(&config.dpdk, &it, size)?, it))) {
        Err(failure) => {
            note("DPDK", Err(failure), "change the `dpdk` section, or the device that is named")
        }
        Ok((platform, devices)) => {
            for (port, spec) in config.ports.iter().zip(&devices) {
                let opened = Device::try_out(&platform, spec, longest_frame(port), port.nic);
                note(
                    &format!("port `{}`", port.name),
                    opened,
                    "change the port's `device` or `max_frame`",
                );
            }
        }
    }
    if findings.is_empty() {
        findings.push(Finding::ok("trial", "DPDK starts, and the ports and sockets can be opened"));
    }
    findings
}
