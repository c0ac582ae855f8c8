//! `ratewire manual` and `ratewire completions`, both made from the command line's definition.

use crate::cli::Cli;
use crate::failure::Failure;
use crate::table::print;
use clap::CommandFactory;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    /// Where to write ratewire.1 and a page for each command
    directory: PathBuf,
}

pub fn run(args: Args) -> Result<(), Failure> {
    std::fs::create_dir_all(&args.directory)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), &args.directory))
        .map_err(|error| {
            Failure::Failed(format!("cannot write to {}: {error}", args.directory.display()))
        })
}

#[derive(clap::Args)]
pub struct CompletionArgs {
    shell: clap_complete::Shell,
}

pub fn completions(args: CompletionArgs) -> Result<(), Failure> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "ratewire", &mut script);
    print(String::from_utf8_lossy(&script))
}
