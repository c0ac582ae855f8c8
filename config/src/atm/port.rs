//! How an ATM port carries its cells.

use crate::scalar::is_default;
use crate::traffic::in_range;
use crate::{Duration, Invalid, Mac, PortConfig, limits};
use serde::{Deserialize, Serialize};
use std::fmt::{self, Display};
use std::net::{Ipv4Addr, SocketAddr};
use std::str::FromStr;

/// Labels below this are reserved (RFC 3032).
const FIRST_LABEL: u32 = 16;
const LAST_LABEL: u32 = (1 << 20) - 1;
const PACKED_CELL_BYTES: u64 = 52;
/// What the trunk format adds to a frame, and to each of its cells.
const TRUNK_BYTES: (u64, u64) = (6, 4);

/// Exactly one of `pseudowire` and `udp` is present.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a map with `pseudowire` or `udp`")]
pub struct AtmPortConfig {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pseudowire: Option<PseudowireConfig>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub udp: Option<UdpConfig>,
    #[serde(skip_serializing_if = "is_default")]
    pub header: HeaderFormat,
    #[serde(skip_serializing_if = "is_default")]
    pub oam: OamConfig,
}

/// An RFC 4717 pseudowire in N-to-one cell mode.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a map with `in_label` and `out_label`")]
pub struct PseudowireConfig {
    pub in_label: u32,
    pub out_label: u32,
    #[serde(default = "yes")]
    pub control_word: bool,
    /// Number the frames sent, and check those received. It takes a control word.
    #[serde(default = "yes")]
    pub sequence: bool,
    #[serde(default = "default_max_cells")]
    pub max_cells: u16,
    /// The longest that a cell waits for others to share its frame.
    #[serde(default = "default_max_hold")]
    pub max_hold: Duration,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vlan: Option<u16>,
    /// The tunnel label, which goes before `out_label`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outer_label: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dst_mac: Option<Mac>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub src_mac: Option<Mac>,
    /// The port answers ARP and ping for it.
    #[serde(default, deserialize_with = "host_address", skip_serializing_if = "Option::is_none")]
    pub ip: Option<Ipv4Addr>,
    /// The router whose MAC address, found by ARP, stands in for `dst_mac`.
    #[serde(default, deserialize_with = "host_address", skip_serializing_if = "Option::is_none")]
    pub next_hop: Option<Ipv4Addr>,
}

/// The length of a prefix may follow, as routers write it. The port reaches only neighbours, and so needs none.
fn host_address<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<Ipv4Addr>, D::Error> {
    crate::scalar::parse(from, |text| {
        let (address, length) = text.split_once('/').unwrap_or((text, "32"));
        let is_host =
            |ip: &Ipv4Addr| !(ip.is_unspecified() || ip.is_multicast() || ip.is_broadcast());
        let has_length = length.parse().is_ok_and(|length: u8| length <= 32);
        let address = address.parse().ok().filter(|ip| is_host(ip) && has_length);
        address.map(Some).ok_or_else(|| {
            format!("`{text}` is not the IPv4 address of a host; write it like `192.0.2.1`")
        })
    })
}

fn yes() -> bool {
    true
}

fn default_max_cells() -> u16 {
    28
}

fn default_max_hold() -> Duration {
    Duration::micros(100)
}

/// One cell a datagram, as dynamips and GNS3 send them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a map with `local` and `remote`")]
pub struct UdpConfig {
    #[serde(deserialize_with = "crate::switch::listen_address")]
    pub local: SocketAddr,
    #[serde(deserialize_with = "crate::switch::listen_address")]
    pub remote: SocketAddr,
}

crate::keywords! {
    #[derive(Default)]
    pub enum HeaderFormat("header format") {
        /// 12 bits of VPI.
        #[default]
        Nni = "nni",
        /// 8 bits of VPI. The flow-control bits are ignored, and sent as zero.
        Uni = "uni",
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct OamConfig {
    /// The port answers loopbacks that name this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub location: Option<Location>,
    /// Segment flows that arrive here end here.
    #[serde(skip_serializing_if = "is_default")]
    pub segment_end: bool,
    /// The input counts as failed after this long without a cell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub silence: Option<Duration>,
}

/// An OAM location id: 32 hexadecimal digits, or a name of up to 16 bytes, filled up with zeros.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Location(pub [u8; 16]);

crate::serde_as_text!(Location);

impl FromStr for Location {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut bytes = [0; 16];
        match u128::from_str_radix(text, 16) {
            Ok(number) if text.len() == 32 && !text.starts_with('+') => {
                bytes = number.to_be_bytes()
            }
            _ if (1..=16).contains(&text.len()) => {
                bytes[..text.len()].copy_from_slice(text.as_bytes());
            }
            _ => {
                return Err(
                    "a location is a name of 1 to 16 bytes, or 32 hexadecimal digits".into()
                );
            }
        }
        if bytes == [0xff; 16] {
            return Err(
                "a location of all ones means `the end of the flow`, and names no node".into()
            );
        }
        Ok(Self(bytes))
    }
}

impl Display for Location {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = str::from_utf8(&self.0).unwrap_or_default().trim_end_matches('\0');
        // A name that starts with a digit could be read back as a number.
        if name.starts_with(char::is_alphabetic) && name.bytes().all(|b| b.is_ascii_graphic()) {
            out.write_str(name)
        } else {
            write!(out, "{:032x}", u128::from_be_bytes(self.0))
        }
    }
}

impl HeaderFormat {
    pub const fn largest_vpi(self) -> u16 {
        match self {
            Self::Nni => 4095,
            Self::Uni => 255,
        }
    }
}

impl From<PseudowireConfig> for AtmPortConfig {
    fn from(pseudowire: PseudowireConfig) -> Self {
        Self { pseudowire: Some(pseudowire), ..Self::default() }
    }
}

impl AtmPortConfig {
    /// The most cells that share a frame.
    pub fn max_cells(&self) -> u16 {
        self.pseudowire.as_ref().map_or(1, |pseudowire| pseudowire.max_cells)
    }

    /// The longest that packing delays a cell.
    pub fn max_hold(&self) -> Duration {
        let packing = self.pseudowire.as_ref().filter(|pseudowire| pseudowire.max_cells > 1);
        packing.map_or(Duration(0), |pseudowire| pseudowire.max_hold)
    }

    /// For a load file or a network file, whose ports speak no ARP.
    pub(crate) fn refuse_address(&self) -> Result<(), Invalid> {
        let has_none = self.pseudowire.as_ref().is_none_or(|wire| wire.ip.is_none());
        Invalid::unless(
            has_none,
            "atm.pseudowire.ip",
            "only a port in a switch file can have an `ip`",
        )
    }

    pub(crate) fn validate(&self, port: &PortConfig) -> Result<(), Invalid> {
        if let Some(silence) = self.oam.silence {
            in_range("silence", silence, Duration::millis(1), limits::TIME)
                .map_err(|cause| Invalid::new("atm.oam.silence", cause))?;
        }
        match (&self.pseudowire, &self.udp) {
            (Some(pseudowire), None) => {
                pseudowire.validate(port).map_err(|invalid| invalid.under("atm.pseudowire"))
            }
            (None, Some(udp)) => {
                let cause = "a UDP port uses a socket, and so no `device`";
                Invalid::unless(port.device.is_none(), "device", cause)?;
                let named = udp.remote.port() != 0 && !udp.remote.ip().is_unspecified();
                let cause = "`remote` must name the peer's address and port";
                Invalid::unless(named, "atm.udp.remote", cause)?;
                let cause = "`local` and `remote` must both be IPv4, or both IPv6";
                Invalid::unless(udp.local.is_ipv4() == udp.remote.is_ipv4(), "atm.udp", cause)
            }
            _ => Err(Invalid::new("atm", "`atm` takes exactly one of `pseudowire` and `udp`")),
        }
    }
}

impl PseudowireConfig {
    /// A pseudowire with every default.
    pub fn new(in_label: u32, out_label: u32) -> Self {
        Self {
            in_label,
            out_label,
            control_word: true,
            sequence: true,
            max_cells: default_max_cells(),
            max_hold: default_max_hold(),
            vlan: None,
            outer_label: None,
            dst_mac: None,
            src_mac: None,
            ip: None,
            next_hop: None,
        }
    }

    /// The cells that a frame of `port` takes: `max_cells`, or fewer where the trunk format needs the room.
    pub fn cells_per_frame(&self, port: &PortConfig) -> u16 {
        self.cells_that_fit(port, port.trunk).min(self.max_cells)
    }

    /// The length of a frame of `port` that holds so many cells.
    pub fn frame_length(&self, port: &PortConfig, cells: u64) -> u64 {
        let (header, cell) = self.layout(port.trunk);
        header + cells * cell
    }

    /// The bytes of a frame's header, and of each of its cells.
    fn layout(&self, trunk: bool) -> (u64, u64) {
        let words = [true, self.control_word, self.vlan.is_some(), self.outer_label.is_some()];
        let header = 14 + 4 * words.into_iter().map(u64::from).sum::<u64>();
        let (per_frame, per_cell) = if trunk { TRUNK_BYTES } else { (0, 0) };
        (header + per_frame, PACKED_CELL_BYTES + per_cell)
    }

    fn cells_that_fit(&self, port: &PortConfig, trunk: bool) -> u16 {
        let (header, cell) = self.layout(trunk);
        (port.max_frame.0.saturating_sub(header) / cell).try_into().unwrap_or(u16::MAX)
    }

    fn validate(&self, port: &PortConfig) -> Result<(), Invalid> {
        let labels = [Some(self.in_label), Some(self.out_label), self.outer_label];
        for (key, label) in ["in_label", "out_label", "outer_label"].into_iter().zip(labels) {
            in_range(key, label.unwrap_or(FIRST_LABEL), FIRST_LABEL, LAST_LABEL)
                .map_err(|cause| Invalid::new(key, cause))?;
        }
        in_range("vlan", self.vlan.unwrap_or(1), 1, 4094).map_err(|c| Invalid::new("vlan", c))?;
        in_range("max_hold", self.max_hold, Duration(0), Duration::secs(1))
            .map_err(|cause| Invalid::new("max_hold", cause))?;
        if self.next_hop.is_some() {
            for (holds, cause) in [
                (self.ip.is_some(), "`next_hop` is found by ARP, which needs the port's own `ip`"),
                (self.ip != self.next_hop, "`next_hop` is the port's own `ip`"),
                (
                    self.dst_mac.is_none(),
                    "`next_hop` and `dst_mac` both name the neighbour; keep one",
                ),
            ] {
                Invalid::unless(holds, "next_hop", cause)?;
            }
        }
        let room = format!("in a `max_frame` of {}", port.max_frame);
        let fits = self.cells_that_fit(port, port.trunk) > 0;
        Invalid::unless(fits, "max_cells", format!("no cell fits {room}"))?;
        in_range("max_cells", self.max_cells, 1, self.cells_that_fit(port, false))
            .map_err(|cause| Invalid::new("max_cells", format!("{cause}, {room}")))
    }
}
