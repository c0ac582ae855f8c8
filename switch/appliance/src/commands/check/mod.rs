//! `ratewire check`: admission, without devices.

mod switch;

use crate::failure::Failure;
use ratewire_config::yaml::Source;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    /// A switch file
    #[arg(value_name = "CONFIG")]
    file: PathBuf,
    /// Print JSON in place of tables
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let source = Source::read(&args.file).map_err(Failure::bad_input)?;
    switch::run(&source, args.json)
}
