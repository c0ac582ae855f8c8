//! What one trial runs, and the switch file that says so.

use anyhow::Result;
use clap::ValueEnum;
use ratewire_config::{Config, ConnectionConfig, Duration, HrrShare, Match, Rate, Size, Traffic};
use serde::{Deserialize, Serialize};
use std::net::Ipv4Addr;
use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
pub enum Contender {
    Rcsp,
    Hrr,
    StopAndGo,
    Rounds,
    RoundRobin,
    Fifo,
    RteSched,
    /// Receives and sends, and looks at nothing.
    Bare,
    Testpmd,
}

impl Contender {
    pub const OURS: [Self; 6] =
        [Self::Rcsp, Self::Hrr, Self::StopAndGo, Self::Rounds, Self::RoundRobin, Self::Fifo];

    pub fn name(self) -> &'static str {
        match self {
            Self::Rcsp => "RCSP",
            Self::Hrr => "HRR",
            Self::StopAndGo => "Stop-and-Go",
            Self::Rounds => "Rounds",
            Self::RoundRobin => "Round robin",
            Self::Fifo => "FIFO",
            Self::RteSched => "rte_sched",
            Self::Bare => "Bare forwarding",
            Self::Testpmd => "testpmd",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
pub enum Frames {
    /// 64 bytes with the FCS.
    Small,
    /// 64, 594 and 1,518 bytes as 7 : 4 : 1.
    Imix,
    Large,
    /// One cell to a frame.
    Cells,
    /// 28 cells to a frame.
    PackedCells,
}

impl Frames {
    pub fn name(self) -> &'static str {
        match self {
            Self::Small => "64 B",
            Self::Imix => "IMIX",
            Self::Large => "1,514 B",
            Self::Cells => "1 cell a frame",
            Self::PackedCells => "28 cells a frame",
        }
    }

    /// Without the FCS. Empty for cells.
    pub fn lengths(self) -> &'static [usize] {
        match self {
            Self::Small => &[60],
            Self::Imix => &[60, 60, 60, 60, 60, 60, 60, 590, 590, 590, 590, 1514],
            Self::Large => &[1514],
            Self::Cells | Self::PackedCells => &[],
        }
    }

    pub fn cells_per_frame(self) -> Option<usize> {
        match self {
            Self::Cells => Some(1),
            Self::PackedCells => Some(28),
            _ => None,
        }
    }

    /// What the largest frame, or a cell, counts on the line.
    pub fn largest(self) -> u64 {
        self.lengths().iter().max().map_or(53, |&length| length as u64 + 24)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, clap::Args)]
pub struct Case {
    pub contender: Contender,
    #[arg(long, default_value_t = 64)]
    pub connections: u32,
    #[arg(long, default_value = "small")]
    pub frames: Frames,
    /// Packets a second that all contracts together allow. Without it, they allow more than a core can offer
    #[arg(long)]
    pub limit: Option<f64>,
    #[arg(long)]
    pub hugepages: bool,
    /// Receive on one core and send on another
    #[arg(long)]
    pub two_workers: bool,
    /// Render the metrics once a second
    #[arg(long)]
    pub scraped: bool,
}

pub const LABEL: u32 = 100;
pub const UDP_PORT: u16 = 5004;
/// Nanoseconds that each promise has for the port's allowance and for blocking.
const MARGIN: u64 = 250_000;

/// The address that a connection's frames go to, in the range for benchmarks.
pub fn address_of(connection: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(Ipv4Addr::new(198, 18, 0, 0).to_bits() + connection)
}

pub fn circuit_of(connection: u32) -> (u16, u16) {
    (1 + (connection / 1024) as u16, 32 + (connection % 1024) as u16)
}

impl Case {
    pub fn new(contender: Contender, connections: u32, hugepages: bool) -> Self {
        Self {
            contender,
            connections,
            frames: Frames::Small,
            limit: None,
            hugepages,
            two_workers: false,
            scraped: false,
        }
    }

    /// Far above what one core can fill, so that the core is what is measured.
    pub fn port_rate(&self) -> u64 {
        if matches!(self.frames, Frames::Imix | Frames::Large) {
            400_000_000_000
        } else {
            100_000_000_000
        }
    }

    pub fn connection_rate(&self) -> u64 {
        let total = match (self.limit, self.contender) {
            (Some(packets), _) => (packets * 8.0 * self.frames.largest() as f64) as u64,
            // Its frames must hold every burst as well.
            (None, Contender::StopAndGo) => self.port_rate() / 4,
            (None, _) => self.port_rate() / 4 * 3,
        };
        total / u64::from(self.connections)
    }

    /// With few connections, one poll brings several packets of each.
    pub fn burst(&self) -> u64 {
        let per_poll = 64 * self.frames.cells_per_frame().unwrap_or(1) as u64;
        self.frames.largest() * (per_poll / u64::from(self.connections)).max(2)
    }

    /// Frames that a backlogged connection holds.
    pub fn depth(&self) -> u16 {
        match self.connections {
            ..=64 => 128,
            65..=8192 => 16,
            _ => 4,
        }
    }

    /// Nanoseconds on the line.
    fn time_of(&self, bytes: u64) -> u64 {
        (u128::from(bytes) * 8_000_000_000 / u128::from(self.port_rate())) as u64
    }

    fn hrr_slots(&self) -> u64 {
        let within_contract = u64::from(self.connections).max(4096);
        self.limit.map_or(within_contract, |_| self.port_rate() / self.connection_rate())
    }

    fn scheduler(&self) -> String {
        let all_bursts = self.time_of(self.burst() * u64::from(self.connections));
        let time = Duration(MARGIN + all_bursts * 3 / 2);
        match self.contender {
            Contender::Hrr => {
                let (slot, slots) = (self.frames.largest(), self.hrr_slots());
                format!("{{type: hrr, slot: {slot} B, levels: [{{slots: {slots}}}]}}")
            }
            Contender::StopAndGo => format!("{{type: stop_and_go, levels: [{time}]}}"),
            Contender::Rounds => format!("{{type: rounds, round: {time}}}"),
            Contender::RoundRobin => "{type: round_robin}".into(),
            Contender::Fifo => "{type: fifo}".into(),
            _ => format!("{{type: rcsp, levels: [{time}]}}"),
        }
    }

    fn connection(&self, index: u32) -> Result<ConnectionConfig> {
        let mut connection = ConnectionConfig::new(format!("c{index}"), "in", "out");
        if self.frames.cells_per_frame().is_some() {
            let (vpi, vci) = circuit_of(index);
            connection.matches = Match { vpi: Some(vpi), vci: Some(vci), ..Match::default() };
        } else {
            let dst_ip = Some(address_of(index).to_string().parse().map_err(anyhow::Error::msg)?);
            connection.matches = Match {
                dst_ip,
                protocol: Some(17),
                dst_port: Some(UDP_PORT.into()),
                ..Match::default()
            };
            connection.max_frame = Some(Size(self.frames.largest() - 24));
        }
        connection.buffer = self.limit.map(|_| self.depth().into());
        match self.contender {
            Contender::RoundRobin | Contender::Fifo => {}
            Contender::Hrr => {
                let slots = self.limit.map_or(self.hrr_slots() as u32 / self.connections, |_| 1);
                connection.hrr = Some(HrrShare { level: 1, slots });
                // Left to itself, the promise and so the buffer would cover a full frame in each slot.
                let frame_time = self.time_of(self.hrr_slots() * self.frames.largest());
                connection.delay = Some(Duration(2 * frame_time + MARGIN));
            }
            _ => {
                let (rate, burst) = (Rate(self.connection_rate()), Some(Size(self.burst())));
                connection.traffic = Some(Traffic::TokenBucket { rate, burst });
            }
        }
        Ok(connection)
    }

    /// A capture that is replayed from memory without end, and a sink.
    pub fn devices(capture: &Path) -> [String; 2] {
        [
            format!("net_pcap0,rx_pcap={},infinite_rx=1", capture.display()),
            "net_null0,no-rx=1".into(),
        ]
    }

    /// The peers take their connections, and their pool, from the same file as RCSP.
    pub fn config(&self, [input, output]: &[String; 2], cores: &[usize]) -> Result<Config> {
        let hugepages = if self.hugepages { "required" } else { "off" };
        let (rate, scheduler) = (Rate(self.port_rate()), self.scheduler());
        let atm = self.frames.cells_per_frame().map_or_else(String::new, |cells| {
            format!(", atm: {{pseudowire: {{in_label: {LABEL}, out_label: 200, max_cells: {cells}, max_hold: 20 us}}}}")
        });
        let text = format!(
            "version: 1\n\
             metrics: {{listen: '127.0.0.1:0'}}\n\
             dpdk: {{cores: {cores:?}, hugepages: {hugepages}}}\n\
             ports:\n\
             - {{name: in, device: '{input}', rate: {rate}, worker: 0{atm}}}\n\
             - {{name: out, device: '{output}', rate: {rate}, worker: {}, scheduler: {scheduler}{atm}}}\n",
            cores.len() - 1
        );
        let mut config = Config::parse(&text, "the benchmark's switch")?;
        config.connections =
            (0..self.connections).map(|index| self.connection(index)).collect::<Result<_>>()?;
        Ok(config)
    }
}
