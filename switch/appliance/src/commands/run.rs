//! `ratewire run`: the appliance.

use crate::failure::Failure;
use crate::follow::FollowedFile;
use crate::runtime::Runtime;
use crate::{control_socket, http, platform, table};
use ratewire_config::Config;
use ratewire_config::yaml::Source;
use ratewire_control::{Error, Switch};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    /// The switch file
    config: PathBuf,
    /// Print the final account as JSON
    #[arg(long)]
    json: bool,
    /// Reload whenever the file changes, as when Kubernetes updates a mounted ConfigMap
    #[arg(long)]
    follow: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    // First, so that a signal during start-up also ends in a clean stop.
    let mut signals = Signals::new([SIGTERM, SIGINT, SIGHUP]).map_err(Failure::failed)?;
    crate::log::to_standard_error();
    let followed = args.follow.then(|| FollowedFile::new(&args.config));
    let source = Source::read(&args.config).map_err(Failure::bad_input)?;
    let config = Config::from_source(&source).map_err(Failure::bad_input)?;
    config.validate_devices().map_err(|invalid| Failure::bad_input(source.locate(&invalid)))?;
    let switch = Switch::new(&config).map_err(|error| match error {
        Error::Invalid(invalid) => Failure::bad_input(source.locate(&invalid)),
        refused => refused.into(),
    })?;
    super::check::notes::lost_tag_room(&config, &switch).for_each(|note| tracing::warn!("{note}"));
    let (listen, control) = (config.metrics.listen, config.control.clone());
    drop((source, config));

    let runtime = Runtime::of(switch)?;
    // The servers' threads inherit this, and so stay off the polling cores.
    let served = platform::pin(&runtime.platform().cores.management).and_then(|()| {
        let http = http::serve(listen, runtime.handle())?;
        let control = control_socket::serve(&control, Some(args.config), runtime.handle())?;
        tracing::info!("control socket at {}", control.path().display());
        tracing::info!("running; status and metrics at http://{}/", http.address());
        let reload = control.reloader()?;
        followed.map(|file| file.follow(reload.clone())).transpose()?;
        signals.forever().take_while(|&signal| signal == SIGHUP).for_each(|_| reload());
        Ok(())
    });
    let account = runtime.stop();
    served?;
    if args.json { table::print_json(&account?) } else { table::print(account?) }
}
