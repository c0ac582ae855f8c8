//! `ratewire show`

use crate::control_socket::client::Socket;
use crate::control_socket::protocol::{Listed, Request};
use crate::failure::Failure;
use crate::runtime::Status;
use crate::table::{Table, print, print_json};
use crate::views;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Topic {
    Ports,
    Groups,
    Connections,
    /// Dropped frames and cells, by reason
    Drops,
    /// Explicit rates for ABR circuits
    Rates,
    /// Class shares
    Shares,
    /// Load and stalls
    Workers,
}

impl Topic {
    fn table(self, status: &Status) -> Table {
        match self {
            Self::Ports => views::ports(status),
            Self::Groups => views::groups(&status.groups),
            Self::Connections => views::connections(status),
            Self::Drops => views::drops(status),
            Self::Rates => views::rates(status),
            Self::Shares => views::shares(status),
            Self::Workers => views::workers(status),
        }
    }
}

#[derive(clap::Args)]
pub struct Args {
    /// What to show [default: all]
    #[arg(ignore_case = true)]
    topic: Option<Topic>,
    /// Only these connections
    names: Vec<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    socket: Socket,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let listed = match (args.topic, args.names.is_empty()) {
        (None | Some(Topic::Connections), true) => Listed::All,
        (Some(Topic::Connections), false) | (_, true) => Listed::Named(args.names.clone()),
        _ => return Err(Failure::bad_input("names go only with `show connections`")),
    };
    let mut status: Status = args.socket.ask(&Request::Status(listed))?;
    if let Some(name) = args.names.iter().find(|name| status.connection(name).is_none()) {
        return Err(Failure::BadInput(format!("there is no connection {name:?}")));
    }
    if let Some(topic @ (Topic::Rates | Topic::Shares)) = args.topic {
        status.gauges.retain(|gauge| views::is_share(gauge) == (topic == Topic::Shares));
    }
    match args.topic {
        _ if args.json => print_json(&status),
        Some(topic) => print(topic.table(&status)),
        None => {
            let topics = <Topic as clap::ValueEnum>::value_variants().iter();
            let tables: String = topics.map(|topic| topic.table(&status).if_any()).collect();
            print(format_args!("{}\n{tables}", views::heading(&status)))
        }
    }
}
