//! `generate --write`, and the files of bench/pktgen.

use crate::folder::{Folder, in_checkout};
use ratewire_sim::capture::Reader;

#[test]
fn a_capture_has_the_flows_exact_times() {
    let folder = Folder::new();
    let flow = "{name: f, from: a, size: 101 B, load: 1 Mbit/s, start: 5 ms}";
    folder.write(
        "load.yaml",
        format!("version: 1\nduration: 8 ms\nports: [{{name: a}}]\nflows: [{flow}]"),
    );
    let report = folder.run("generate load.yaml --write a=a.pcap --json").json();
    assert_eq!(report["flows"][0]["offered_bps"], 1_000_000);
    let arrivals = Reader::open(&folder.path("a.pcap")).unwrap().arrivals().unwrap();
    assert_eq!(arrivals, [(5_000_000, 101), (6_000_000, 101), (7_000_000, 101)]);
}

#[test]
fn what_cannot_be_written_is_refused_and_leaves_no_file() {
    let folder = Folder::new();
    folder.write(
        "load.yaml",
        "version: 1\nduration: 1 s\nports: [{name: a}]\nflows: [{name: f, from: a}]",
    );
    for (arguments, cause) in [
        (" --write a=a.pcap", "a capture needs a `load`"),
        (" --write b=a.pcap", "unknown port `b`"),
        (" --write a=load.yaml", "named twice"),
        ("", "`device`"),
    ] {
        folder.run(&format!("generate load.yaml{arguments}")).assert_fails(2, cause);
    }
    assert!(!folder.path("a.pcap").exists());
}

#[test]
fn the_pktgen_captures_pass_the_pktgen_switch_whole() {
    let folder = Folder::new();
    for name in ["captures.yaml", "switch.yaml"] {
        folder.link(name, &in_checkout("bench/pktgen").join(name));
    }
    let files = "--write lan=frames.pcap --write atm=cells.pcap";
    folder.run(&format!("generate captures.yaml --microseconds {files} --json")).json();
    // The only magic number that Pktgen 23.06 takes.
    assert!(std::fs::read(folder.path("cells.pcap")).unwrap().starts_with(b"\xd4\xc3\xb2\xa1"));
    let ports =
        "--in lan=frames.pcap --in atm-in=cells.pcap --out wan=wan.pcap --out atm-out=atm.pcap";
    folder.run(&format!("replay switch.yaml {ports} --json")).json();
    let lengths = |file| -> Vec<u32> {
        let arrivals = Reader::open(&folder.path(file)).unwrap().arrivals().unwrap();
        arrivals.into_iter().map(|(_, length)| length).collect()
    };
    assert_eq!(lengths("wan.pcap"), [60; 64]);
    assert_eq!(lengths("atm.pcap"), [22 + 28 * 52; 4]);
}
