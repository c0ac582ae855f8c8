//! Runs the papers' experiments, and writes their tables and plots into docs/experiments.md.

mod eramm;
mod hrr;
mod page;
mod rcsp;
mod shares;
mod transients;

use clap::Parser;
use page::Page;
use ratewire_config::network::Network;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;
type Experiment = fn(&Args, &mut Page) -> Result;

const EXPERIMENTS: &[(&str, Experiment)] = &[
    // One a line.
    ("hrr", hrr::run),
    ("rcsp", rcsp::run),
    ("transients", transients::run),
    ("eramm", eramm::run),
    ("shares", shares::run),
];

/// Runs the papers' experiments, and writes their tables and plots into docs/experiments.md
#[derive(Parser)]
struct Args {
    /// The experiments to run; all by default
    names: Vec<String>,
    /// A video trace of 25 frames a second, with one size in bytes a line
    #[arg(long)]
    trace: Option<PathBuf>,
}

fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

/// A file of bench/experiments/networks, by its name without `.yaml`.
fn network(name: &str) -> Result<Network> {
    Ok(Network::load(in_checkout(&format!("bench/experiments/networks/{name}.yaml")))?)
}

fn run(args: &Args) -> Result {
    let known: Vec<_> = EXPERIMENTS.iter().map(|&(name, _)| name).collect();
    for name in &args.names {
        ratewire_config::parse_keyword(name, "experiment", &known)?;
    }
    let mut page = Page::open(in_checkout("docs"))?;
    for (name, experiment) in EXPERIMENTS {
        let is_chosen =
            |chosen: &String| ratewire_config::parse_keyword(chosen, "", &[name]).is_ok();
        if args.names.is_empty() || args.names.iter().any(is_chosen) {
            experiment(args, &mut page).map_err(|error| format!("{name}: {error}"))?;
        }
    }
    page.save()
}

fn main() -> ExitCode {
    let Err(error) = run(&Args::parse()) else { return ExitCode::SUCCESS };
    eprintln!("error: {error}");
    ExitCode::FAILURE
}

#[cfg(test)]
mod tests {
    use super::*;
    use ratewire_sim::network::Plan;

    #[test]
    fn every_shipped_network_is_admitted() {
        let files = std::fs::read_dir(in_checkout("bench/experiments/networks")).unwrap();
        let admit =
            |path: PathBuf| -> Result { Ok(Plan::new(&Network::load(path)?)?.require_admitted()?) };
        let mut count = 0;
        for path in files.map(|file| file.unwrap().path()) {
            admit(path.clone()).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
            count += 1;
        }
        assert!(count > 0);
    }
}
