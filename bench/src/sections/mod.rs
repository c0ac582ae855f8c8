//! The parts of the benchmark. Each prints a Markdown table.

mod memif;
mod one_core;
mod scale;
mod veth;

pub use scale::{longest_pause, state_per_connection};

use crate::case::{Case, Contender};
use crate::measure::Effort;
use anyhow::Result;
use std::path::PathBuf;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Section {
    /// HRR and RCSP beside rte_sched, within contract and backlogged
    Shaping,
    /// Beside bare forwarding and testpmd
    Limit,
    /// All six schedulers
    Schedulers,
    /// Frame sizes and cells
    Sizes,
    /// Without hugepages
    Memory,
    /// Cost, memory and start-up as connections grow
    Growth,
    /// Scraping, and a second worker
    Overheads,
    /// An explicit-rate pass, and the AAL5 CRC
    Management,
    /// RFC 2544's search for the highest rate without loss, over memif
    ZeroLoss,
    /// A guaranteed flow's delay under a flood, over memif
    Delay,
    /// Beside Linux HTB on veth. It needs root
    Veth,
}

#[derive(Clone, Debug, clap::Args)]
pub struct Settings {
    #[command(flatten)]
    pub effort: Effort,
    /// The numbers of connections to sweep
    #[arg(long, value_delimiter = ',', default_value = "1,64,4096,65536", value_parser = clap::value_parser!(u32).range(1..=65_536))]
    pub connections: Vec<u32>,
    /// Write the shaping section's plot to this SVG file
    #[arg(long)]
    pub plot: Option<PathBuf>,
    /// Do without hugepages even if 3 GiB of them are free
    #[arg(long)]
    pub no_hugepages: bool,
}

impl Settings {
    pub fn hugepages(&self) -> bool {
        !self.no_hugepages && ratewire::doctor::hugepages_suffice(3 << 30)
    }

    fn case(&self, contender: Contender, connections: u32) -> Case {
        Case::new(contender, connections, self.hugepages())
    }

    fn most_connections(&self) -> u32 {
        self.connections.iter().copied().max().unwrap_or(1)
    }
}

impl Section {
    pub fn run(self, settings: &Settings) -> Result<()> {
        match self {
            Self::Shaping => one_core::shaping(settings),
            Self::Limit => one_core::limit(settings),
            Self::Schedulers => one_core::schedulers(settings),
            Self::Sizes => one_core::sizes(settings),
            Self::Memory => one_core::without_hugepages(settings),
            Self::Overheads => one_core::overheads(settings),
            Self::Growth => scale::growth(settings),
            Self::Management => scale::management(settings),
            Self::ZeroLoss => memif::zero_loss(settings),
            Self::Delay => memif::delay_under_flood(settings),
            Self::Veth => veth::beside_htb(settings),
        }
    }
}

fn heading(title: &str, columns: &[&str]) {
    println!("\n### {title}\n\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

fn row(cells: impl IntoIterator<Item = String>) {
    println!("| {} |", cells.into_iter().collect::<Vec<_>>().join(" | "));
}
