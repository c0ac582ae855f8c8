mod contracts;
mod copies;

use ratewire_config::{Duration, Rate};
use ratewire_sim::fit::{Fit, Workload};
use ratewire_sim::trace::{self, Layout};
use std::io::Write;
use std::path::Path;

const LINK: Rate = Rate::mbit(155);

/// None, and said to be skipped, where the public data is absent.
fn public_trace(name: &str) -> Option<Vec<u64>> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data/traces").join(name);
    if !path.exists() {
        let _ = writeln!(std::io::stderr(), "skipped a test of fit: {name} is absent");
        return None;
    }
    Some(trace::read(&path, &Layout::default()).unwrap())
}

fn ten_minutes_of_jurassic_park() -> Option<Vec<u64>> {
    public_trace("Terse_Jurassic.dat").map(|frames| frames[..15_000].to_vec())
}

#[test]
fn channels_are_those_of_the_exact_envelope_within_one() {
    let Some(frames) = ten_minutes_of_jurassic_park() else { return };
    let workload = Workload::of_trace(&frames, 25.0, None).unwrap();
    for (delay, expected) in
        [(10, [52, 52, 59]), (40, [52, 52, 63]), (63, [52, 54, 65]), (100, [52, 56, 69])]
    {
        let channels = Fit::new(&workload, LINK).channels(Duration::millis(delay));
        let found = [channels.peak_rate, channels.stop_and_go, channels.rcsp];
        println!("{delay} ms: {found:?}");
        assert!(
            found.iter().zip(expected).all(|(found, expected)| found.abs_diff(expected) <= 1),
            "{delay} ms: {found:?}"
        );
    }
}

#[test]
fn a_heading_gives_the_column_and_unit_of_a_public_trace() {
    let Some(frames) = public_trace("terminator2_verbose") else { return };
    assert_eq!((frames.len(), frames[0], frames[1]), (17_998, 1_290_616 / 8, 914_160 / 8));
}

#[test]
fn channels_of_a_trace_that_can_be_worked_out_by_hand() {
    // Each second has one frame of 1,000 cells, and nine of 100. The link sends 10,500 in a frame time.
    let frames: Vec<u64> =
        (0..600).map(|frame| if frame % 10 == 0 { 48_000 } else { 4_800 }).collect();
    let workload = Workload::of_trace(&frames, 10.0, None).unwrap();
    assert_eq!(workload.mean_rate(), Rate::cells_per_second(1_900));
    let channels =
        Fit::new(&workload, Rate::cells_per_second(105_000)).channels(Duration::millis(200));
    // Stop-and-Go: 21,000 cells in two frame times, over 1,100. RCSP: 31,500 by the deadline of the large frame.
    assert_eq!([channels.peak_rate, channels.stop_and_go, channels.rcsp], [10, 19, 31]);
}
