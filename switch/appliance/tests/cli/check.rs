//! `ratewire check` on switch files.

use crate::folder::{Folder, fenced_blocks, in_checkout};
use serde_json::{Value, json};

/// The first fenced block of this kind in the manual's page.
fn in_manual(kind: &str) -> String {
    fenced_blocks(&in_checkout("docs/guarantees.md"), kind).remove(0)
}

#[test]
fn the_manuals_example_prints_what_the_manual_shows() {
    let outcome = Folder::new().write("switch.yaml", in_manual("yaml")).run("check switch.yaml");
    outcome.assert_fails(1, "refuses 1 of 4");
    assert_eq!(outcome.stdout + &outcome.stderr, in_manual("text"));
}

#[test]
fn json_has_a_verdict_for_every_connection_even_if_one_is_refused() {
    let outcome =
        Folder::new().write("switch.yaml", in_manual("yaml")).run("check switch.yaml --json");
    assert_eq!(outcome.code, Some(1));
    let report: Value = serde_json::from_str(&outcome.stdout).unwrap();
    let column = |key| {
        Value::from_iter(
            report["connections"].as_array().unwrap().iter().map(|row| row[key].clone()),
        )
    };
    assert_eq!(column("name"), json!(["voice", "video", "backup", "rest"]));
    assert_eq!(column("admitted"), json!([true, true, false, true]));
    assert_eq!(column("delay_bound_s"), json!([0.001, 0.01, null, null]));
    assert_eq!(column("worst_case_s"), json!([0.000_363_701, 0.004_453_07, null, null]));
    assert_eq!(column("failed_test"), json!([null, null, "bandwidth", null]));
    assert_eq!(column("largest_rate_bps"), json!([null, null, 68_000_000, null]));
    assert!(column("reason")[2].as_str().unwrap().contains("68 Mbit/s"));
}

#[test]
fn each_direction_is_listed_and_a_scheduler_that_cannot_be_built_is_bad_input() {
    let file = |levels: &str| {
        format!(
            "version: 1\nports:\n  - name: a\n    rate: 1 Mbit/s\n    scheduler: {{type: hrr, levels: {levels}}}\n  \
             - {{name: b, rate: 1 Gbit/s, scheduler: {{type: rcsp}}}}\n\
             connections:\n  - {{name: call, from: a, to: b, both_ways: true, traffic: {{rate: 200 kbit/s}}}}\n"
        )
    };
    let folder = Folder::new();
    let report =
        folder.write("good.yaml", file("[{slots: 10}]")).run("check good.yaml --json").json();
    let back = &report["connections"][1];
    assert_eq!(
        [&back["name"], &back["to"], &back["slots"]],
        [&json!("call/reverse"), &json!("a"), &json!(2)]
    );
    folder
        .write("bad.yaml", file("[{slots: 4000000000}]"))
        .run("check bad.yaml")
        .assert_fails(2, "bad.yaml:5: port `a`: the frame time");
}

#[test]
fn a_burst_below_one_frame_and_a_loose_promise_get_a_note_until_they_are_meant() {
    let notes = |scheduler: &str, settings: &str| {
        let file = format!(
            "version: 1\nports: [{{name: a, rate: 100 Mbit/s, scheduler: {{type: {scheduler}}}}}]\n\
             connections: [{{name: c, from: a, to: a, {settings}}}]"
        );
        let outcome = Folder::new().write("switch.yaml", file).run("check switch.yaml");
        assert_eq!(outcome.code, Some(0), "{outcome:?}");
        outcome.stdout.lines().filter(|line| line.starts_with("note:")).collect::<String>()
    };
    let small = "traffic: {rate: 1 Mbit/s, burst: 1000 B}";
    assert_eq!(
        notes("rcsp", small),
        "note: connection `c` drops frames over 976 B, which exceed its burst. Raise that to 1546 B, \
         or confirm with `max_frame: 976 B`."
    );
    assert_eq!(notes("rcsp", &format!("{small}, max_frame: 976 B")), "");
    assert!(notes("hrr", "traffic: {rate: 10 Mbit/s}").contains("Ask for a `delay`"));
    assert_eq!(notes("hrr", "traffic: {rate: 10 Mbit/s}, delay: 20 ms"), "");
}

#[test]
fn many_connections_take_the_memory_of_their_joint_worst_case() {
    for (count, rate, burst, most) in [(400, 10, "", 256e6), (4_096, 100, ", burst: 2000 B", 1e9)] {
        let connection = |number| {
            format!(
                "- {{name: c{number}, from: a, to: b, match: {{protocol: udp, dst_port: {number}}}, \
                 traffic: {{rate: 20 Mbit/s{burst}}}}}\n"
            )
        };
        let file = format!(
            "version: 1\nports:\n- {{name: a, rate: {rate} Gbit/s}}\n\
             - {{name: b, rate: {rate} Gbit/s, scheduler: {{type: rcsp}}}}\nconnections:\n{}",
            (1..=count).map(connection).collect::<String>()
        );
        let report = Folder::new().write("many.yaml", file).run("check many.yaml --json").json();
        assert!(report["memory_bytes"].as_f64().unwrap() < most, "{}", report["memory_bytes"]);
    }
}
