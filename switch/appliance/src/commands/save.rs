//! `ratewire save`

use crate::atomic_file;
use crate::control_socket::client::Socket;
use crate::control_socket::protocol::Request;
use crate::failure::Failure;
use crate::table::print;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    /// The switch file to write or replace; - for standard output
    file: PathBuf,
    #[command(flatten)]
    socket: Socket,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let yaml: String = args.socket.ask(&Request::Config)?;
    if args.file.as_os_str() == "-" {
        return print(yaml);
    }
    atomic_file::write(&args.file, yaml.as_bytes())
        .map_err(|error| Failure::Failed(format!("cannot save {}: {error}", args.file.display())))
}
