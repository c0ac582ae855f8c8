//! `ratewire receive`.

use crate::failure::Failure;
use crate::transfer::output::Output;
use crate::transfer::socket::Socket;
use crate::transfer::{download, resolve, timeout};
use ratewire_config::Duration;
use std::io::Write;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    /// The file to write, or - for standard output
    file: PathBuf,
    /// Where to listen; port 0 takes a free one
    #[arg(long, value_name = "ADDRESS:PORT")]
    listen: String,
    /// Replace the file if it exists, once the new one is complete
    #[arg(long)]
    force: bool,
    /// Give up when the sender has been silent for this long
    #[arg(long, default_value = "10 s", value_parser = timeout)]
    timeout: Duration,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
}

/// Binds, and says where.
pub(super) fn listen(address: &str) -> Result<Socket, Failure> {
    let socket = Socket::listen(resolve(address)?)?;
    let line = format!("Listening on {}\n", socket.address()?);
    // A closed standard error is no reason to refuse a transfer.
    let _ = std::io::stderr().write_all(line.as_bytes());
    Ok(socket)
}

pub fn run(args: Args) -> Result<(), Failure> {
    let stop = crate::stop::on_signal()?;
    let output = Output::create(&args.file, args.force)?;
    let summary = download::receive(listen(&args.listen)?, output, args.timeout, &stop)?;
    let text = match args.json {
        true => serde_json::to_string_pretty(&summary).map_err(Failure::failed)? + "\n",
        false => format!("Received {summary}"),
    };
    if args.file == std::path::Path::new("-") {
        let _ = std::io::stderr().write_all(text.as_bytes());
        return Ok(());
    }
    crate::table::print(text)
}
