//! What a port's `device` names.

use crate::failure::Failure;
use ratewire_config::PortConfig;
use std::fmt::{self, Display};
use std::net::SocketAddr;
use std::str::FromStr;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum DeviceSpec {
    /// A name and arguments, as DPDK takes them.
    Dpdk(String),
    /// `net_af_packet`, which we serve with a packet socket of our own.
    Kernel { interface: String },
    /// One frame, or one cell, a datagram.
    Udp { local: SocketAddr, remote: SocketAddr },
}

impl FromStr for DeviceSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut parts: Vec<String> = text.split(',').map(|part| part.trim().to_string()).collect();
        let name = &mut parts[0];
        if let Some(address) = pci_address(name) {
            *name = address;
        } else if name.is_empty() || name.contains(char::is_whitespace) {
            return Err(format!("`{text}` is neither a PCI address nor a DPDK virtual device"));
        }
        let keys = super::quirks::unchecked_keys(name);
        let is_kernel = name.starts_with("net_af_packet") || name.starts_with("eth_af_packet");
        let mut typed = parts[1..].iter().filter_map(|pair| pair.split('=').next());
        if let Some(keys) = keys
            && let Some(key) = typed.find(|key| !key.is_empty() && !keys.contains(key))
        {
            return Err(ratewire_config::unknown(key, "device argument", keys));
        }
        let spec = Self::Dpdk(parts.join(","));
        match spec.argument("iface") {
            _ if !is_kernel => Ok(spec),
            Some(interface) if !interface.is_empty() => {
                Ok(Self::Kernel { interface: interface.into() })
            }
            _ => Err(format!(
                "`{text}` names no interface; write it like `net_af_packet0,iface=eth1`"
            )),
        }
    }
}

/// A device that starts with `$NAME` takes its address from the environment, where Kubernetes's
/// device plugins put it. They list several in any order, so we never choose from a list.
fn expanded(device: &str, environment: impl Fn(&str) -> Option<String>) -> Result<String, String> {
    let Some(rest) = device.trim().strip_prefix('$') else { return Ok(device.into()) };
    let (name, arguments) = rest.split_at(rest.find(',').unwrap_or(rest.len()));
    match environment(name.trim_matches(['{', '}'])) {
        None => Err(format!("the environment variable {name} is not set")),
        Some(list) if list.contains(',') => Err(format!(
            "{name} lists several devices ({list}); give each port a resource of its own"
        )),
        Some(address) => Ok(address + arguments),
    }
}

/// In the full, lower-case form by which DPDK knows the device.
fn pci_address(text: &str) -> Option<String> {
    let (place, function) = text.split_once('.')?;
    let hex = |field: &str| u32::from_str_radix(field, 16).ok();
    let fields: Vec<u32> = place.split(':').map(hex).collect::<Option<_>>()?;
    let (domain, bus, slot) = match fields[..] {
        [bus, slot] => (0, bus, slot),
        [domain, bus, slot] => (domain, bus, slot),
        _ => return None,
    };
    Some(format!("{domain:04x}:{bus:02x}:{slot:02x}.{:x}", hex(function)?))
}

impl DeviceSpec {
    pub fn of(port: &PortConfig) -> Result<Self, Failure> {
        if let Some(udp) = port.atm.as_ref().and_then(|atm| atm.udp.as_ref()) {
            return Ok(Self::Udp { local: udp.local, remote: udp.remote });
        }
        let spec = match &port.device {
            Some(device) => {
                expanded(device, |name| std::env::var(name).ok()).and_then(|device| device.parse())
            }
            None => Err("it needs a `device` to run, such as `net_af_packet0,iface=eth1`".into()),
        };
        spec.map_err(|cause| Failure::bad_input(format!("port `{}`: {cause}", port.name)))
    }

    /// DPDK's name for the device, without arguments.
    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Dpdk(device) => device.split(',').next(),
            _ => None,
        }
    }

    pub fn argument(&self, key: &str) -> Option<&str> {
        let Self::Dpdk(device) = self else { return None };
        device.split(',').skip(1).find_map(|pair| pair.strip_prefix(key)?.strip_prefix('='))
    }

    pub fn is_pci(&self) -> bool {
        self.name().and_then(pci_address).is_some()
    }

    pub fn is_af_xdp(&self) -> bool {
        self.has_driver("net_af_xdp")
    }

    pub fn has_driver(&self, driver: &str) -> bool {
        self.name().is_some_and(|name| name.starts_with(driver))
    }

    pub(super) fn is_memif_client(&self) -> bool {
        let serves = self
            .argument("role")
            .is_some_and(|role| role.contains("server") || role.contains("master"));
        self.has_driver("net_memif") && !serves
    }
}

impl Display for DeviceSpec {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dpdk(device) => write!(out, "{device}"),
            Self::Kernel { interface } => write!(out, "interface {interface}"),
            Self::Udp { local, remote } => write!(out, "UDP {local} to {remote}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_devices_as_people_type_them() {
        let dpdk = |text: &str| Ok(DeviceSpec::Dpdk(text.into()));
        assert_eq!("3B:00.1".parse(), dpdk("0000:3b:00.1"));
        assert_eq!(" net_null0, size=60".parse(), dpdk("net_null0,size=60"));
        assert_eq!(
            "net_af_packet1,qpairs=1,iface=eth1".parse(),
            Ok(DeviceSpec::Kernel { interface: "eth1".into() })
        );
        assert!("net_af_packet0".parse::<DeviceSpec>().unwrap_err().contains("names no interface"));
        assert!("".parse::<DeviceSpec>().is_err());
        for (device, meant) in
            [("net_memif0,sockt=/a", "`socket`?"), ("net_tap0,ifcae=a", "`iface`?")]
        {
            assert!(device.parse::<DeviceSpec>().unwrap_err().ends_with(meant), "{device}");
        }
    }

    #[test]
    fn takes_one_address_from_the_environment_but_never_picks_from_a_list() {
        let set_to =
            |value: &'static str| move |name: &str| (name == "LAN").then(|| value.to_string());
        assert_eq!(expanded("$LAN,x=1", set_to("0000:3b:02.0")), Ok("0000:3b:02.0,x=1".into()));
        assert!(
            expanded("$LAN", set_to("3b:02.1,3b:02.0")).unwrap_err().contains("LAN lists several")
        );
        assert!(expanded("$WAN", set_to("")).unwrap_err().contains("WAN is not set"));
    }
}
