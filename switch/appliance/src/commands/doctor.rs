//! `ratewire doctor`

use crate::doctor::{self, Finding, Host, Level, stalls, trial};
use crate::failure::Failure;
use crate::runtime::MemoryNeed;
use crate::table::{print, print_json};
use ratewire_config::{Config, Duration, limits};
use ratewire_control::Switch;
use std::path::PathBuf;

/// Judged against when there is no switch file.
const TYPICAL_POOL_BYTES: u64 = 256 << 20;

#[derive(clap::Args)]
pub struct Args {
    /// The switch file whose devices, cores and memory to check
    config: Option<PathBuf>,
    /// How long to watch for stalls; 0s leaves that out
    #[arg(long, default_value = "5s")]
    duration: Duration,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    if args.duration > limits::TIME {
        return Err(Failure::BadInput(format!("--duration is at most {}", limits::TIME)));
    }
    let (mut config, mut need) = (Config::default(), MemoryNeed::of_pool(TYPICAL_POOL_BYTES));
    let (mut pool, mut of_file) = (None, Vec::new());
    if let Some(path) = &args.config {
        config = Config::load(path).map_err(Failure::bad_input)?;
        let (mut switch, refusals) = Switch::admit(&config).map_err(Failure::bad_input)?;
        let sized = MemoryNeed::of(&mut switch);
        (pool, need, of_file) = (Some(sized.0), sized.1, trial::of_file(&config, &refusals));
    }
    let host = Host::this();
    let mut examined = doctor::examine_for(&host, &config, &need);
    examined.extend(of_file);
    let stalls = match args.duration {
        Duration(0) => Vec::new(),
        duration => stalls::survey(&host, &config, duration),
    };
    if let Some(size) = pool.filter(|_| examined.iter().all(|it| it.level != Level::Problem)) {
        examined.extend(trial::start(&config, size));
    }
    let findings: Vec<&Finding> =
        examined.iter().chain(stalls.iter().map(|core| &core.stalls.finding)).collect();
    if args.json {
        print_json(&serde_json::json!({"findings": findings, "stalls": stalls}))?;
    } else {
        print(findings.iter().map(|finding| lines(finding)).collect::<String>())?;
    }
    match findings.iter().filter(|finding| finding.level == Level::Problem).count() {
        0 => Ok(()),
        1 => Err(Failure::failed("1 problem would stop the switch")),
        count => Err(Failure::Failed(format!("{count} problems would stop the switch"))),
    }
}

fn lines(finding: &Finding) -> String {
    let level = match finding.level {
        Level::Ok => "ok",
        Level::Warning => "warning",
        Level::Problem => "PROBLEM",
    };
    format!("{level:9}{}\n", finding.to_string().replace("\n  ", "\n         "))
}
