use crate::folder::Folder;
use crate::replay::capture;
use ratewire_pipelines::wire::cell::{Cell, Header};
use ratewire_sim::capture::erf;
use serde_json::json;

/// A frame of 1,000 cells and nine of 100, on a link that sends 10,500 in a frame time.
const FIT: &str = "fit trace --fps 10 --link 105000cells/s --delay 200ms";

fn with_trace() -> Folder {
    let folder = Folder::new();
    folder.write("trace", format!("48000\n{}", "4800\n".repeat(9)).repeat(60));
    folder
}

#[test]
fn json_has_the_channels_and_the_plot_has_each_discipline() {
    let folder = with_trace();
    let answer = folder.run(&format!("{FIT} --json --plot copies.svg")).json();
    assert_eq!(answer["channels"], json!({"peak_rate": 10, "stop_and_go": 19, "rcsp": 31}));
    assert_eq!(answer["mean_rate_bps"], 1_900 * 424);
    let plot = std::fs::read_to_string(folder.path("copies.svg")).unwrap();
    assert!(["<svg", "RCSP", "Stop-and-Go", "Peak rate"].iter().all(|part| plot.contains(part)));
}

#[test]
fn every_contract_can_be_pasted_into_a_switch_file() {
    let folder = with_trace();
    let printed = folder.run(&format!("{FIT} --packet 1000B")).stdout;
    let contracts: Vec<_> = printed.lines().filter(|line| line.starts_with("traffic:")).collect();
    assert_eq!(contracts.len(), 5, "{printed}");
    for contract in contracts {
        let switch =
            "version: 1\nports: [{name: p, rate: 1 Gbit/s, scheduler: {type: rcsp}}]\nconnections:";
        folder.write(
            "switch.yaml",
            format!("{switch}\n- name: c\n  from: p\n  to: p\n  {contract}\n"),
        );
        assert_eq!(
            folder.run("check switch.yaml --json").json()["connections"][0]["admitted"],
            true
        );
    }
}

#[test]
fn a_capture_is_fitted_as_ethernet() {
    // 1,000 B as the link counts them, every millisecond: 8 Mbit/s.
    let frames: Vec<_> = (0..1_000).map(|index| (index * 1_000_000, vec![0; 976])).collect();
    let folder = Folder::new();
    let answer = folder
        .write("in.pcap", capture(&frames))
        .run("fit in.pcap --link 100Mbit/s --delay 10ms --json")
        .json();
    assert_eq!(answer["peak_rate_bps"], 8_000_000);
    assert_eq!(answer["channels"], json!({"peak_rate": 12, "stop_and_go": 11, "rcsp": 12}));
    folder
        .run("fit in.pcap --link 100Mbit/s --delay 10ms --fps 25")
        .assert_fails(2, "--fps is for traces");
}

#[test]
fn what_is_missing_is_asked_for() {
    let folder = with_trace();
    folder.run("fit trace --link 1Mbit/s --delay 1s").assert_fails(2, "how many frames a second?");
    folder
        .run("fit trace --fps 0 --link 1Mbit/s --delay 1s")
        .assert_fails(2, "frames a second is not from");
    folder.run("fit trace --fps 25 --link 155 --delay 1s").assert_fails(2, "needs a unit");
    folder.run("fit trace --fps 25 --link 1Mbit/s --delay 0s").assert_fails(2, "--delay is 0 s");
    folder.run(&format!("{FIT} --plot trace")).assert_fails(2, "overwrite");
    folder.write("trace", "0 4800\n1 4800\n").run(FIT).assert_fails(2, "trace:1: which column");
    folder.run(&format!("{FIT} --column 2")).assert_fails(2, "in bytes or in bits?");
    folder.run(&format!("{FIT} --column 2 --unit bytes --json")).json();
}

#[test]
fn captured_cells_count_53_bytes() {
    let cell = Cell::new(Header::new(1, 32), [0; 48]);
    let records: Vec<_> = (0..1_000)
        .map(|index| erf::record(1_700_000_000_000_000_000 + index * 1_000_000, &cell))
        .collect();
    let folder = Folder::new();
    folder.write("in.erf", records.concat());
    let answer = folder.run("fit in.erf --link 10500cells/s --delay 10ms --json").json();
    assert_eq!(answer["channels"]["peak_rate"], 10);
}
