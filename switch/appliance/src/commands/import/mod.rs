//! `ratewire import`: another shaper's files as a switch file.

mod circuits;
mod sheet;
mod switch_file;
mod topology;

use crate::failure::Failure;
use crate::table::print;
use ratewire_config::{Rate, limits, text};
use std::io::Write;
use std::path::{Path, PathBuf};
use topology::Topology;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    from: Shaper,
}

#[derive(clap::Subcommand)]
enum Shaper {
    /// LibreQoS's circuits and its tree of sites, in both directions
    Libreqos(LibreqosArgs),
}

#[derive(clap::Args)]
struct LibreqosArgs {
    /// ShapedDevices.csv
    devices: PathBuf,
    /// network.json, whose sites and access points become groups
    #[arg(long, value_name = "FILE")]
    network: Option<PathBuf>,
    /// The rate of both ports [default: 10 Gbit/s, or the highest rate in the files if that is more]
    #[arg(long)]
    rate: Option<Rate>,
    /// The device of the port `internet`
    #[arg(long, value_name = "DEVICE")]
    internet: Option<String>,
    /// The device of the port `subscribers`
    #[arg(long, value_name = "DEVICE")]
    subscribers: Option<String>,
}

/// One value for download and one for upload.
type BothWays<T> = [T; 2];

/// A number of Mbit/s. Where `has_decimal_commas`, a point before three digits may mark thousands.
fn megabits(cell: &str, has_decimal_commas: bool) -> Result<Rate, String> {
    let number = cell.replace(' ', "");
    let is_thousands = |mark: char| {
        let digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
        number.split_once(mark).is_some_and(|(before, after)| {
            (1..=3).contains(&before.len())
                && !before.starts_with('0')
                && after.len() == 3
                && digits(after)
        })
    };
    if is_thousands(',') || has_decimal_commas && is_thousands('.') {
        return Err(format!(
            "`{cell}` could have decimals or thousands; write it like `1.5` or `1500`"
        ));
    }
    let number = number.replace(',', ".");
    let rate = format!("{number} Mbit/s").parse().or_else(|_| number.parse());
    match rate {
        Ok(rate @ Rate(0 | 1_000..)) if rate <= limits::RATE => Ok(rate),
        Ok(_) => Err(format!("`{cell}` Mbit/s is not from 1 kbit/s to {}", limits::RATE)),
        Err(_) => Err(format!("`{cell}` is not a number of Mbit/s")),
    }
}

fn read(path: &Path) -> Result<(String, String), Failure> {
    Ok((text::normalise(&text::read(path, limits::YAML_BYTES)?), path.display().to_string()))
}

pub fn run(Args { from: Shaper::Libreqos(args) }: Args) -> Result<(), Failure> {
    let topology = match args.network.as_deref().map(read).transpose()? {
        Some((text, name)) => Topology::parse(&text, &name)?,
        None => Topology::default(),
    };
    let (text, name) = read(&args.devices)?;
    let (circuits, notes) = circuits::parse(&text, &name, &topology)?;
    let config = switch_file::config(&args, &topology, &circuits);
    config.validate().map_err(|invalid| Failure::bad_input(format!("{name}: {invalid}")))?;
    for note in notes {
        // A note that cannot be shown is no reason to fail.
        let _ = writeln!(std::io::stderr(), "note: {name}: {note}");
    }
    print(switch_file::Compact(&config))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_are_read_as_spreadsheets_write_them_unless_that_is_ambiguous() {
        for (cell, kilobits) in [
            ("2.5", 2_500),
            ("2,5", 2_500),
            ("0,125", 125),
            ("1 000", 1_000_000),
            ("1E+02", 100_000),
            ("50 Mbps", 50_000),
            ("1.000", 1_000),
        ] {
            assert_eq!(megabits(cell, false), Ok(Rate::kbit(kilobits)), "{cell}");
        }
        for (cell, has_decimal_commas) in [
            ("1,000", false),
            ("1.000", true),
            ("-1", false),
            ("", false),
            ("1e9", false),
            ("1,2,3", true),
        ] {
            assert!(megabits(cell, has_decimal_commas).is_err(), "{cell}");
        }
    }
}
