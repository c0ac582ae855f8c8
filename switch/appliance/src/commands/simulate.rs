//! `ratewire simulate`: a network under the virtual clock.

use super::network_file::NetworkFile;
use crate::atomic_file::AtomicFile;
use crate::failure::Failure;
use crate::table::{Table, print, print_json};
use indicatif::{ProgressBar, ProgressStyle};
use ratewire_config::Duration;
use ratewire_config::yaml::Source;
use ratewire_sim::network::summary::{self, Summary};
use ratewire_sim::network::{Observer, Outcome, report};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Instant;

#[derive(clap::Args)]
pub struct Args {
    /// The network file
    network: PathBuf,
    /// Write the results and their plots as one HTML page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Use this seed in place of the file's
    #[arg(long)]
    seed: Option<u64>,
    /// Simulate this long in place of the file's duration, such as 500ms
    #[arg(long)]
    duration: Option<Duration>,
    /// Print JSON in place of tables
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let source = Source::read(&args.network).map_err(Failure::bad_input)?;
    let mut file = NetworkFile::parse(&args.network, source)?;
    file.network.seed = args.seed.unwrap_or(file.network.seed);
    if let Some(duration) = args.duration {
        (file.network.duration, file.network.sample) = (duration, None);
        file.network
            .validate()
            .map_err(|fault| Failure::bad_input(format!("--duration: {fault}")))?;
    }
    let plan = file.plan()?;
    // Opened now, so that a wrong path does not cost a long run.
    let report = args.report.as_deref().map(|path| ReportFile::create(&file, path)).transpose()?;
    let mut progress = Progress::new(file.network.duration);
    let outcome = plan.simulate(&mut progress).map_err(|error| file.explain(error))?;
    progress.finish(&outcome);
    for note in &outcome.notes {
        let _ = writeln!(std::io::stderr(), "warning: {note}");
    }

    if args.json { print_json(&outcome) } else { print(text(&outcome)) }?;
    let title = args.network.file_name().unwrap_or_default().to_string_lossy();
    report.map_or(Ok(()), |report| report.write(&title, &outcome))
}

struct ReportFile<'a> {
    path: &'a Path,
    file: AtomicFile,
}

impl<'a> ReportFile<'a> {
    fn create(network: &NetworkFile, path: &'a Path) -> Result<Self, Failure> {
        network.protect_from(path)?;
        let file =
            AtomicFile::create(path).map_err(|error| Failure::BadInput(unwritten(path, &error)))?;
        Ok(Self { path, file })
    }

    fn write(mut self, title: &str, outcome: &Outcome) -> Result<(), Failure> {
        let page = report::html(title, outcome).map_err(Failure::failed)?;
        let written = self.file.write_all(page.as_bytes()).and_then(|()| self.file.commit());
        written.map_err(|error| Failure::Failed(unwritten(self.path, &error)))
    }
}

fn unwritten(path: &Path, error: &std::io::Error) -> String {
    format!("cannot write {}: {error}", path.display())
}

fn text(outcome: &Outcome) -> String {
    let table = |summary: Summary| {
        let mut table = Table::new(summary.headings);
        summary.rows.into_iter().for_each(|row| table.row(row));
        table
    };
    let (flows, links) = (table(summary::flows(outcome)), table(summary::links(outcome)));
    let groups = table(summary::groups(outcome)).if_any();
    let warning = summary::warning(outcome).map(|warning| warning + "\n").unwrap_or_default();
    format!("{flows}\n{links}{groups}\n{}\n{warning}", summary::headline(outcome))
}

/// On standard error, so that standard output depends on the file and the seed alone.
struct Progress {
    bar: ProgressBar,
    started: Instant,
}

impl Progress {
    /// A run shorter than this says nothing.
    const QUIET: std::time::Duration = std::time::Duration::from_millis(500);

    fn new(duration: Duration) -> Self {
        let style = ProgressStyle::with_template("{wide_bar} {percent}%, {eta} left")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        Self { bar: ProgressBar::new(duration.0).with_style(style), started: Instant::now() }
    }

    fn finish(self, outcome: &Outcome) {
        self.bar.finish_and_clear();
        let taken = self.started.elapsed();
        if taken > Self::QUIET {
            let (seconds, millions) = (taken.as_secs_f64(), outcome.packet_hops as f64 / 1e6);
            let speed = format!("{:.2} million packet-hops a second", millions / seconds);
            let _ = writeln!(std::io::stderr(), "took {seconds:.1} s, {speed}");
        }
    }
}

impl Observer for Progress {
    fn progress(&mut self, now: u64) {
        if self.started.elapsed() > Self::QUIET {
            self.bar.set_position(now);
        }
    }
}
