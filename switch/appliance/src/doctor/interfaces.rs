//! Virtual devices that stand on a kernel interface: privileges, presence, offloads and the NIC behind it.

use super::host::Capability::{self, NetAdmin, NetRaw, SysAdmin};
use super::{Finding, Host};
use crate::device::DeviceSpec;
use nix::net::if_::{if_nameindex, if_nametoindex};
use ratewire_config::{PortConfig, SchedulerKind};
use ratewire_dpdk::{Offloads, PhysicalLink};

const PRIVILEGES: [(&str, &[Capability]); 4] = [
    ("net_af_packet", &[NetRaw]),
    ("net_pcap", &[NetRaw]),
    ("net_af_xdp", &[NetRaw, NetAdmin, SysAdmin]),
    ("net_tap", &[NetAdmin]),
];

pub fn examine(host: &Host, subject: &str, port: &PortConfig, device: &DeviceSpec) -> Vec<Finding> {
    let (name, interface) = match device {
        DeviceSpec::Kernel { interface } => ("net_af_packet", Some(interface.as_str())),
        _ => (device.name().unwrap_or_default(), device.argument("iface")),
    };
    let Some(&(driver, capabilities)) =
        PRIVILEGES.iter().find(|(driver, _)| name.starts_with(driver))
    else {
        let is_interface = !name.starts_with("net_") && if_nametoindex(name).is_ok();
        let misnamed =
            Finding::ok(subject, format!("`{name}` is a kernel interface, not a DPDK device"))
                .problem(format!("write `device: \"net_af_packet0,iface={name}\"`"));
        return is_interface.then_some(misnamed).into_iter().collect();
    };
    if driver == "net_pcap" && interface.is_none() {
        return Vec::new();
    }
    let lacking = capabilities.iter().filter(|&&capability| host.lacks(capability));
    let mut findings: Vec<Finding> = lacking
        .map(|capability| {
            Finding::ok(subject, format!("{driver} needs CAP_{}", capability.name()))
                .problem(capability.how_to_grant())
        })
        .collect();
    if driver == "net_tap" {
        if !host.path("/dev/net/tun").exists() {
            findings.push(
                Finding::ok(subject, "net_tap needs /dev/net/tun")
                    .problem("`modprobe tun`; in Docker, `--device /dev/net/tun`"),
            );
        }
    } else if let Some(name) = interface {
        findings.push(match if_nametoindex(name) {
            Ok(_) => offloads(subject, driver, name, Offloads::of(name).unwrap_or_default()),
            Err(_) => Finding::ok(subject, format!("there is no interface `{name}`"))
                .problem(format!("set `iface=` to one of: {}", interface_names())),
        });
        if PhysicalLink::of(name).is_some_and(|it| it.has_pause == Some(true)) && !port.nic.pause {
            findings.push(
                Finding::ok(
                    subject,
                    format!("`{name}` obeys PAUSE frames, which hold up every connection"),
                )
                .warning(format!("`ethtool -A {name} autoneg off rx off tx off`")),
            );
        }
        findings.extend(catch_up(host, subject, port, name));
    }
    findings
}

/// Admission takes a `net_*` device to swallow a burst at once, which a NIC behind it cannot.
fn catch_up(host: &Host, subject: &str, port: &PortConfig, name: &str) -> Option<Finding> {
    let is_nic = host.path(format!("/sys/class/net/{name}/device")).exists();
    let promises =
        !matches!(port.scheduler.kind(), SchedulerKind::RoundRobin | SchedulerKind::Fifo);
    let is_capped = port.catch_up.is_some_and(|time| time <= port.allowance);
    (is_nic && promises && !is_capped).then(|| {
        let found = format!(
            "`{name}` is a NIC, so what the port makes up after a stall waits there, outside the promises"
        );
        Finding::ok(subject, found).warning(format!(
            "set `catch_up: {}`, unless the port's rate is well below the NIC's",
            port.allowance
        ))
    })
}

fn interface_names() -> String {
    let Ok(interfaces) = if_nameindex() else { return "those that `ip link` lists".into() };
    let names: Vec<_> = interfaces.iter().map(|each| each.name().to_string_lossy()).collect();
    names.join(", ")
}

pub(super) fn offloads(subject: &str, driver: &str, name: &str, offloads: Offloads) -> Finding {
    if offloads.gro || offloads.lro {
        Finding::ok(
            subject,
            format!("`{name}` merges received frames, which distorts their timing"),
        )
        .warning(format!("`ethtool -K {name} gro off lro off`"))
    } else if offloads.veth && driver != "net_af_packet" {
        Finding::ok(subject, format!("`{name}` is a veth, whose peer may leave TCP checksums out"))
            .warning("`ethtool -K PEER tx off`, or use net_af_packet, which fills them in")
    } else {
        Finding::ok(subject, format!("`{name}` does not merge received frames"))
    }
}
