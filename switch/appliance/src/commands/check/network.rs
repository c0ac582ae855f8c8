//! `check` on a network file: what each flow is promised from end to end.

use crate::atomic_file;
use crate::commands::network_file::NetworkFile;
use crate::failure::Failure;
use crate::table::{Table, print, print_json};
use ratewire_config::Size;
use ratewire_sim::network::Plan;
use ratewire_sim::network::plan::FlowReport;
use ratewire_sim::network::summary::time;
use std::path::{Path, PathBuf};

#[derive(serde::Serialize)]
struct Report {
    flows: Vec<FlowReport>,
    /// The switch files that were written.
    files: Vec<PathBuf>,
}

pub fn run(file: &NetworkFile, directory: Option<&Path>, json: bool) -> Result<(), Failure> {
    let plan = file.plan()?;
    let admitted = plan
        .require_admitted()
        .and_then(|()| plan.require_changes_admitted())
        .map_err(|error| file.explain(error));
    let report = Report {
        flows: (0..plan.flows.len()).map(|flow| plan.report(flow)).collect(),
        files: match directory.filter(|_| admitted.is_ok()) {
            Some(directory) => write_switches(file, &plan, directory)?,
            None => Vec::new(),
        },
    };
    if json { print_json(&report) } else { print(text(&report)) }?;
    admitted
}

/// Every file is made and checked before the first is written.
fn write_switches(
    file: &NetworkFile,
    plan: &Plan,
    directory: &Path,
) -> Result<Vec<PathBuf>, Failure> {
    let label = file.path.file_stem().unwrap_or_default().to_string_lossy();
    let mut texts = Vec::new();
    for (name, config) in plan.switch_files(&label).map_err(|error| file.explain(error))? {
        let path = directory.join(name);
        file.protect_from(&path)?;
        texts.push((path, config.to_yaml().map_err(Failure::failed)?));
    }
    let unwritten =
        |path: &Path, error| Failure::failed(format!("cannot write {}: {error}", path.display()));
    std::fs::create_dir_all(directory).map_err(|error| unwritten(directory, error))?;
    for (path, text) in &texts {
        atomic_file::write(path, text.as_bytes()).map_err(|error| unwritten(path, error))?;
    }
    Ok(texts.into_iter().map(|(path, _)| path).collect())
}

fn text(report: &Report) -> String {
    let mut flows = Table::new(&[
        "flow",
        "verdict",
        "delay bound",
        "worst case",
        "jitter bound",
        "propagation",
    ]);
    let mut hops = Table::new(&[
        "flow",
        "switch",
        "link",
        "level",
        "delay bound",
        "worst case",
        "backlog",
        "buffer",
    ]);
    for flow in &report.flows {
        let verdict = match (flow.admitted, flow.delay_bound_s) {
            (false, _) => "refused",
            (true, Some(_)) => "admitted",
            (true, None) if flow.hops.is_empty() => "best effort",
            (true, None) => "best effort at some hops",
        };
        let times =
            [flow.delay_bound_s, flow.worst_case_s, flow.jitter_bound_s, Some(flow.propagation_s)];
        flows.row([flow.name.clone(), verdict.into()].into_iter().chain(times.map(time)));
        for hop in &flow.hops {
            hops.row([
                flow.name.clone(),
                hop.switch.clone(),
                hop.link.clone(),
                hop.level.to_string(),
                time(Some(hop.delay_bound_s)),
                time(Some(hop.worst_case_s)),
                Size(hop.backlog_bytes).to_string(),
                hop.buffer.to_string(),
            ]);
        }
    }
    let mut text = flows.to_string();
    if report.flows.iter().any(|flow| !flow.hops.is_empty()) {
        text += &format!("\n{hops}");
    }
    if !report.files.is_empty() {
        text.push('\n');
        text.extend(report.files.iter().map(|path| format!("wrote {}\n", path.display())));
    }
    text
}
