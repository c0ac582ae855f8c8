//! `ratewire check`: admission, without devices.

mod groups;
mod network;
pub(super) mod notes;
mod switch;

use super::network_file::NetworkFile;
use crate::failure::Failure;
use ratewire_config::yaml::{Kind, Source};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    /// A switch file or a network file
    #[arg(value_name = "CONFIG")]
    file: PathBuf,
    /// Write a file for each switch of a network, ready for `run`
    #[arg(long, value_name = "DIRECTORY")]
    write: Option<PathBuf>,
    /// Print JSON in place of tables
    #[arg(long)]
    json: bool,
    /// List every group, connection and refusal of a switch, however many there are
    #[arg(long)]
    all: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let source = Source::read(&args.file).map_err(Failure::bad_input)?;
    if source.kind() == Some(Kind::Network) {
        let file = NetworkFile::parse(&args.file, source)?;
        return network::run(&file, args.write.as_deref(), args.json);
    }
    if args.write.is_some() {
        return Err(Failure::bad_input("--write needs a network file, with `links` and `flows`"));
    }
    switch::run(&source, args.json, args.all)
}
