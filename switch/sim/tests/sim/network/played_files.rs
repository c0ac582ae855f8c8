//! Sources that play a trace or a capture.

use super::{Deliveries, network, watch};
use ratewire_sim::capture::Writer;
use ratewire_sim::network::Outcome;
use std::path::Path;

const MS: u64 = 1_000_000;

/// The times at which the flow's packets were sent.
fn play(directory: &Path, flow: &str) -> (Outcome, Vec<u64>) {
    let text = format!(
        "duration: 100 ms\nlinks: [{{name: L, from: A, to: B, rate: 1 Gbit/s}}]\n\
         flows: [{{name: S, route: [L], {flow}}}]"
    );
    let mut deliveries = Deliveries::default();
    let outcome = watch(&network(&text).beside(&directory.join("net.yaml")), &mut deliveries);
    (outcome, deliveries.0.into_iter().map(|delivery| delivery.2.start).collect())
}

#[test]
fn a_trace_beside_the_file_is_cut_into_cells() {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(directory.path().join("film"), "48\n49\n9999\n").unwrap();
    let flow = "atm: true, source: {type: video, file: film, fps: 25, frames: 2}";
    assert_eq!(play(directory.path(), flow).1, [0, 40 * MS, 60 * MS, 80 * MS]);
}

#[test]
fn a_capture_keeps_its_times_and_lengths_and_a_frame_too_long_is_dropped() {
    let directory = tempfile::tempdir().unwrap();
    let mut writer =
        Writer::new(std::fs::File::create(directory.path().join("in.pcap")).unwrap()).unwrap();
    for (time, length) in [(1_000 * MS, 42), (1_010 * MS, 3_000), (1_085 * MS, 976)] {
        writer.write(time, &vec![0; length]).unwrap();
    }
    writer.finish().unwrap();
    let (outcome, sent) =
        play(directory.path(), "start: 1 ms, source: {type: capture, file: in.pcap}");
    assert_eq!((sent, outcome.flows[0].dropped), (vec![MS, 86 * MS], 1));
    // 1,000 counted bytes in the last 20 ms.
    assert_eq!(outcome.flows[0].throughput_bps, 400_000.0);
}
