//! `ratewire connect`, `modify`, `disconnect` and `reload`

use crate::control_socket::client::Socket;
use crate::control_socket::protocol::Request;
use crate::failure::Failure;
use crate::runtime::Status;
use crate::table::{Table, print, print_json};
use crate::views;
use ratewire_config::{limits, text};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct ConnectArgs {
    /// A connection or a list of them, as in a switch file: '{name: web, from: lan, to: wan}'
    #[arg(required_unless_present = "file")]
    yaml: Option<String>,
    /// Read them from a file instead
    #[arg(long, short, conflicts_with = "yaml")]
    file: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    socket: Socket,
}

pub fn connect(args: ConnectArgs) -> Result<(), Failure> {
    submit(args, "CONNECTED", |source, yaml| Request::Connect { source, yaml })
}

pub(crate) fn modify(args: ConnectArgs) -> Result<(), Failure> {
    submit(args, "MODIFIED", |source, yaml| Request::Modify { source, yaml })
}

fn submit(
    args: ConnectArgs,
    heading: &str,
    request: fn(String, String) -> Request,
) -> Result<(), Failure> {
    let request = match &args.file {
        Some(path) => {
            let yaml = text::read(path, limits::FILE_BYTES).map_err(Failure::bad_input)?;
            request(path.display().to_string(), yaml)
        }
        None => request("argument".into(), args.yaml.unwrap_or_default()),
    };
    let Status { connections, .. } = args.socket.ask(&request)?;
    if args.json {
        return print_json(&serde_json::json!({ "connections": connections }));
    }
    let mut table = Table::new(&[heading, "FROM", "TO", "RATE", "PROMISE", "WORST CASE"]);
    for connection in &connections {
        table.row([
            connection.name.clone(),
            connection.from.clone(),
            connection.to.clone(),
            views::contract(connection),
            views::time_if_any(connection.delay_bound_s),
            views::time_if_any(connection.worst_case_s),
        ]);
    }
    print(table)
}

#[derive(clap::Args)]
pub struct DisconnectArgs {
    /// The connections to remove
    #[arg(required = true)]
    names: Vec<String>,
    #[command(flatten)]
    socket: Socket,
}

pub fn disconnect(args: DisconnectArgs) -> Result<(), Failure> {
    args.socket.ask(&Request::Disconnect(args.names))
}

pub fn reload(socket: &Socket) -> Result<(), Failure> {
    print(socket.ask::<String>(&Request::Reload)? + "\n")
}
