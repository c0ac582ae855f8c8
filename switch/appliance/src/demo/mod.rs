//! The demo: the same load through RCSP, HRR and FIFO ports of a real switch.

mod report;
mod scenario;
mod traffic;

pub use report::Report;

use crate::failure::Failure;
use crate::runtime::{Runtime, Selection};
use ratewire_config::Duration;
use std::sync::atomic::AtomicBool;
use traffic::Sender;

/// Sends for `duration`, or until `interrupted`.
pub fn run(duration: Duration, interrupted: &AtomicBool) -> Result<Report, Failure> {
    let runtime = Runtime::start(&scenario::config()?)?;
    let report = measure(&runtime, duration, interrupted);
    let account = runtime.stop()?;
    report.map(|report| Report { account, ..report })
}

fn measure(
    runtime: &Runtime,
    duration: Duration,
    interrupted: &AtomicBool,
) -> Result<Report, Failure> {
    let (switch, platform) = (runtime.handle(), runtime.platform());
    let refusal = switch.connect(scenario::latecomer()?).err().map(|refusal| refusal.to_string());

    let _cache = platform.enter(&platform.cores.management)?;
    let mut sender = Sender::connect(platform, &switch)?;
    let before = switch.status(Selection::All)?;
    sender.send_for(duration.0, interrupted);
    let after = switch.status(Selection::All)?;
    Ok(Report::new(&before, &after, &sender.offered_bytes(), refusal))
}
