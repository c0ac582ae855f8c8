//! Which frames or cells belong to a connection.

use serde::{Deserialize, Serialize};
use std::fmt::{self, Display};
use std::net::IpAddr;
use std::str::FromStr;

/// Every field that is present must agree.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a map such as `{protocol: udp, dst_port: 53}`")]
pub struct Match {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub src_mac: Option<Mac>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dst_mac: Option<Mac>,
    /// The outer tag.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vlan: Option<u16>,
    /// The second tag of QinQ.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inner_vlan: Option<u16>,
    /// The outer tag's IEEE 802.1p priority.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pcp: Option<u8>,
    /// The type that follows the tags.
    #[serde(with = "ethertype", skip_serializing_if = "Option::is_none")]
    pub ethertype: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub src_ip: Option<Prefix>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dst_ip: Option<Prefix>,
    #[serde(with = "dscp", skip_serializing_if = "Option::is_none")]
    pub dscp: Option<u8>,
    #[serde(with = "protocol", skip_serializing_if = "Option::is_none")]
    pub protocol: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub src_port: Option<PortRange>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dst_port: Option<PortRange>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vpi: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vci: Option<u16>,
}

impl Match {
    /// What the answers to the matched frames match.
    #[must_use]
    pub fn reversed(self) -> Self {
        Self {
            src_mac: self.dst_mac,
            dst_mac: self.src_mac,
            src_ip: self.dst_ip,
            dst_ip: self.src_ip,
            src_port: self.dst_port,
            dst_port: self.src_port,
            ..self
        }
    }
}

/// Serde for one match, or a list of them.
pub(crate) mod one_or_list {
    use super::Match;
    use crate::limits;
    use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
    use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};
    use serde::{Serialize, Serializer};
    use std::fmt;

    pub fn serialize<S: Serializer>(matches: &[Match], to: S) -> Result<S::Ok, S::Error> {
        if let [only] = matches { only.serialize(to) } else { matches.serialize(to) }
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Match>, D::Error> {
        from.deserialize_any(OneOrList)
    }

    struct OneOrList;

    impl<'de> Visitor<'de> for OneOrList {
        type Value = Vec<Match>;

        fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
            out.write_str("a map such as `{protocol: udp, dst_port: 53}`, or a list of them")
        }

        fn visit_unit<E: Error>(self) -> Result<Vec<Match>, E> {
            Ok(Vec::new())
        }

        fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Vec<Match>, A::Error> {
            Match::deserialize(MapAccessDeserializer::new(map)).map(|only| vec![only])
        }

        fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Vec<Match>, A::Error> {
            let items = SeqAccessDeserializer::new(items);
            let matches = crate::scalar::list::<_, _, { limits::MATCHES }>(items)?;
            if matches.is_empty() {
                let cause = "an empty list would match nothing; leave `match` out to match all";
                return Err(Error::custom(cause));
            }
            Ok(matches)
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Mac(pub [u8; 6]);

/// An IP network. The address has no bit set beyond `length`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Prefix {
    pub address: IpAddr,
    pub length: u8,
}

/// TCP, UDP or SCTP ports, both ends included.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct PortRange {
    pub first: u16,
    pub last: u16,
}

crate::serde_as_text!(Mac, Prefix);

impl FromStr for Mac {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let groups: Vec<&str> = text.split([':', '-', '.']).collect();
        let digits = groups.concat();
        let even = [2, 4].contains(&groups[0].len())
            && groups.iter().all(|group| group.len() == groups[0].len());
        match u64::from_str_radix(&digits, 16).map(u64::to_be_bytes) {
            Ok([_, _, bytes @ ..]) if even && digits.len() == 12 && !digits.starts_with('+') => {
                Ok(Self(bytes))
            }
            _ => Err(format!("`{text}` is not a MAC address; write it like `02:00:5e:10:00:01`")),
        }
    }
}

impl Display for Mac {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0.map(|byte| format!("{byte:02x}")).join(":"))
    }
}

impl Prefix {
    pub fn host(address: IpAddr) -> Self {
        Self { address, length: if address.is_ipv4() { 32 } else { 128 } }
    }

    /// The network of `length` bits that holds this one.
    #[must_use]
    pub fn widened(self, length: u8) -> Self {
        let mask = !u128::MAX.checked_shr(length.into()).unwrap_or(0);
        let address = match self.address {
            IpAddr::V4(v4) => IpAddr::V4((v4.to_bits() & (mask >> 96) as u32).into()),
            IpAddr::V6(v6) => IpAddr::V6((v6.to_bits() & mask).into()),
        };
        Self { address, length }
    }
}

impl FromStr for Prefix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let malformed =
            || format!("`{text}` is not an IP address or prefix; write it like `10.1.0.0/16`");
        let (address, length) = text.split_once('/').map_or((text, None), |(a, l)| (a, Some(l)));
        let host = Self::host(address.trim().parse().map_err(|_| malformed())?);
        let Some(length) = length else { return Ok(host) };
        let length = length.trim().parse().ok().filter(|&length| length <= host.length);
        let network = host.widened(length.ok_or_else(malformed)?);
        if network.address != host.address {
            return Err(format!(
                "`{text}` could mean the host `{host}` or the network `{network}`"
            ));
        }
        Ok(network)
    }
}

impl Display for Prefix {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::host(self.address) {
            write!(out, "{}", self.address)
        } else {
            write!(out, "{}/{}", self.address, self.length)
        }
    }
}

impl From<u16> for PortRange {
    fn from(port: u16) -> Self {
        Self { first: port, last: port }
    }
}

impl FromStr for PortRange {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (first, last) = text.split_once(['-', '\u{2013}']).unwrap_or((text, text));
        match (first.trim().parse(), last.trim().parse()) {
            (Ok(first), Ok(last)) if first <= last => Ok(Self { first, last }),
            _ => Err(format!(
                "`{text}` is not a port from 0 to 65535, or a rising range such as `5000-5010`"
            )),
        }
    }
}

impl Serialize for PortRange {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if self.first == self.last {
            to.serialize_u16(self.first)
        } else {
            to.collect_str(&format_args!("{}-{}", self.first, self.last))
        }
    }
}

impl<'de> Deserialize<'de> for PortRange {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        crate::scalar::parse(from, str::parse)
    }
}

/// A serde module for a number that may be given by name.
macro_rules! named_number {
    ($module:ident: $type:ty, $($name:literal = $value:literal),+) => {
        mod $module {
            const NAMES: &[&str] = &[$($name),+];
            const VALUES: &[$type] = &[$($value),+];

            pub fn serialize<S: serde::Serializer>(value: &Option<$type>, to: S) -> Result<S::Ok, S::Error> {
                match VALUES.iter().position(|known| Some(*known) == *value) {
                    Some(index) => to.serialize_str(NAMES[index]),
                    None => serde::Serialize::serialize(value, to),
                }
            }

            pub fn deserialize<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<$type>, D::Error> {
                crate::scalar::parse(from, |text| super::number_or_name(text, stringify!($module), NAMES, VALUES)).map(Some)
            }
        }
    };
}

named_number!(protocol: u8, "icmp" = 1, "igmp" = 2, "tcp" = 6, "udp" = 17, "gre" = 47, "esp" = 50,
    "icmpv6" = 58, "ospf" = 89, "sctp" = 132);
named_number!(dscp: u8, "cs0" = 0, "cs1" = 8, "cs2" = 16, "cs3" = 24, "cs4" = 32, "cs5" = 40,
    "cs6" = 48, "cs7" = 56, "af11" = 10, "af12" = 12, "af13" = 14, "af21" = 18, "af22" = 20,
    "af23" = 22, "af31" = 26, "af32" = 28, "af33" = 30, "af41" = 34, "af42" = 36, "af43" = 38,
    "ef" = 46, "le" = 1);

mod ethertype {
    use serde::de::{Deserialize, Deserializer, Error};

    const NAMES: &[&str] = &["ipv4", "arp", "ipv6", "mpls", "lldp", "ptp", "pppoe"];
    const VALUES: &[u16] = &[0x0800, 0x0806, 0x86dd, 0x8847, 0x88cc, 0x88f7, 0x8864];

    pub fn serialize<S: serde::Serializer>(value: &Option<u16>, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(&format_args!("{:#06x}", value.unwrap_or_default()))
    }

    /// Takes the scalar as it is spelt, since tables print ethertypes in hex without the `0x`.
    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Option<u16>, D::Error> {
        let text = String::deserialize(from)?;
        let known = text.parse().is_ok_and(|decimal| VALUES.contains(&decimal));
        if text.len() <= 4 && !known && u16::from_str_radix(&text, 16).is_ok() {
            return Err(Error::custom(format!(
                "`{text}` could be hex or decimal; if hex, write `0x{text}`"
            )));
        }
        super::number_or_name(&text, "ethertype", NAMES, VALUES).map(Some).map_err(Error::custom)
    }
}

fn number_or_name<T: Copy + TryFrom<i64>>(
    text: &str,
    what: &str,
    names: &[&str],
    values: &[T],
) -> Result<T, String> {
    let number = match text.to_lowercase().strip_prefix("0x") {
        Some(hex) => i64::from_str_radix(hex, 16),
        None => text.parse(),
    };
    match number {
        Ok(number) => T::try_from(number).map_err(|_| format!("{what} {text} is out of range")),
        Err(_) => crate::parse_keyword(text, what, names).map(|index| values[index]),
    }
}
