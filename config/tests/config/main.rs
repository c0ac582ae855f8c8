#![allow(clippy::unwrap_used)]

mod faults;
mod feedback;
mod limits;
mod schema;
mod spelling;
mod units;

use proptest::test_runner::{Config as Settings, RngSeed};
use ratewire_config::Config;

const PORTS: &str = "\
version: 1
ports:
  - {name: lan, rate: 1 Gbit/s}
  - {name: wan, rate: 100 Mbit/s, scheduler: {type: rcsp}}
";

/// A switch whose first connection is on line 6.
fn with_connections(connections: &[&str]) -> String {
    let lines: String = connections.iter().map(|keys| format!("  - {{{keys}}}\n")).collect();
    format!("{PORTS}connections:\n{lines}")
}

#[track_caller]
fn assert_refused(text: &str, line: usize, cause: &str) {
    let error = Config::parse(text, "test.yaml").expect_err(cause);
    assert!(
        error.cause.contains(cause) && error.line == Some(line),
        "wanted {line}: {cause}\n{error}"
    );
}

fn seeded() -> Settings {
    Settings { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Settings::default() }
}
