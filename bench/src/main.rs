use anyhow::Result;
use clap::{Parser, Subcommand, ValueEnum};
use ratewire_bench::case::{Case, Frames};
use ratewire_bench::contenders::trial;
use ratewire_bench::sections::{Section, Settings, longest_pause, state_per_connection};
use ratewire_config::Duration;
use std::process::ExitCode;

/// The same as the switch's.
#[global_allocator]
static ALLOCATOR: ratewire_dpdk::DeferringAllocator = ratewire_dpdk::DeferringAllocator;

/// Measures Ratewire beside its peers, and prints Markdown tables
#[derive(Parser)]
#[command(args_conflicts_with_subcommands = true)]
struct Cli {
    /// The sections to run [default: all]
    #[arg(long, value_delimiter = ',')]
    sections: Vec<Section>,
    #[command(flatten)]
    settings: Settings,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Run one case in this process, as for a profiler
    Case {
        #[command(flatten)]
        case: Case,
        #[arg(long, default_value = "2 s")]
        time: Duration,
    },
    #[command(hide = true)]
    Trial { case: String, time: Duration },
    #[command(hide = true)]
    State { connections: u32 },
    #[command(hide = true)]
    Pause { connections: u32, frames: Frames },
}

fn main() -> Result<ExitCode> {
    // Stands in for the `ratewire` program, so that what is measured is always this build.
    if std::env::args_os().nth(1).is_some_and(|first| first == "ratewire") {
        return Ok(ratewire::cli::main(std::env::args_os().skip(1)));
    }
    let Cli { sections, settings, command } = Cli::parse();
    let run = |case: &Case, time: Duration| trial(case, std::time::Duration::from_nanos(time.0));
    match command {
        Some(Command::Case { case, time }) => {
            let reading = run(&case, time)?;
            println!(
                "{:.2} M/s sent, {:.1}% dropped",
                reading.sent / 1e6,
                100.0 * reading.dropped_share()
            );
        }
        Some(Command::Trial { case, time }) => {
            println!("{}", serde_json::to_string(&run(&serde_json::from_str(&case)?, time)?)?);
        }
        Some(Command::State { connections }) => println!("{}", state_per_connection(connections)?),
        Some(Command::Pause { connections, frames }) => {
            println!("{}", longest_pause(connections, frames)?);
        }
        None => {
            let memory = if settings.hugepages() { "with" } else { "without" };
            let (runs, time) = (settings.effort.runs, settings.effort.time);
            println!("Median (least–greatest) of {runs} trials of {time}, {memory} hugepages.");
            let sections = if sections.is_empty() { Section::value_variants() } else { &sections };
            sections.iter().try_for_each(|section| section.run(&settings))?;
        }
    }
    Ok(ExitCode::SUCCESS)
}
