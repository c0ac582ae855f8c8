//! Groups and plans, as `check` and `replay` show them.

use crate::folder::{Folder, fenced_blocks, in_checkout};
use crate::replay::capture;
use serde_json::json;

fn in_manual(kind: &str) -> String {
    fenced_blocks(&in_checkout("docs/plans.md"), kind).remove(0)
}

#[test]
fn the_manuals_example_prints_what_the_manual_shows() {
    let outcome = Folder::new().write("switch.yaml", in_manual("yaml")).run("check switch.yaml");
    assert_eq!((outcome.code, outcome.stdout), (Some(0), in_manual("text")));
}

#[test]
fn faulty_groups_and_plans_are_named_with_their_line() {
    let (two, atm) =
        ("[{name: a}, {name: b}]", ", atm: {pseudowire: {in_label: 16, out_label: 16}}");
    for (groups, port, connection, line, cause) in [
        (
            "[{name: a, parent: b}, {name: b, parent: a}]",
            "",
            "",
            4,
            "group `a`: its parents lead round in a circle",
        ),
        ("[{name: a}, {name: a}]", "", "", 4, "another group of the port has the same name"),
        ("[{name: tower}, {name: b, parent: towr}]", "", "", 4, "did you mean `tower`?"),
        (
            "[{name: a, assured: 2 Mbit/s, ceiling: 1 Mbit/s}]",
            "",
            "",
            4,
            "above its `ceiling` of 1 Mbit/s",
        ),
        ("[{name: a, overhead: 2 B}]", ", count: cells", "", 4, "the port counts in cells"),
        ("[]", ", overhead: -51 B", "", 4, "-50 B"),
        ("[]", ", best_effort: 2 Gbit/s", "", 4, "best_effort"),
        (two, ", scheduler: {type: fifo}", "", 4, "needs queues that take turns"),
        ("[]", &format!("{atm}, queue: fq_codel"), "", 4, "`fq_codel` is for frames"),
        ("[]", "", "group: a", 6, "port `out` has no `groups`"),
        (
            two,
            "",
            "ceiling: 1 Mbit/s, traffic: {rate: 1 Mbit/s}",
            6,
            "`ceiling` is for best effort",
        ),
        (two, "", "match: []", 6, "an empty list would match nothing"),
        (two, "", "match: [{vlan: 1}, {pcp: 8}]", 6, "pcp"),
        (two, "", "match: [{vlan: 1}, {dst_prt: 8}]", 6, "did you mean `dst_port`?"),
        (
            two,
            "",
            "match: [{vlan: 1}, {dst_port: 5}]}\n- {name: d, from: in, to: out, match: {src_port: 5}",
            7,
            "`c` and `d` are ambiguous",
        ),
    ] {
        let text = format!(
            "version: 1\nports:\n- {{name: in, rate: 1 Gbit/s}}\n- {{name: out, rate: 1 Gbit/s, groups: {groups}{port}}}\n\
             connections:\n- {{name: c, from: in, to: out, {connection}}}\n"
        );
        let outcome = Folder::new().write("s.yaml", text).run("check s.yaml");
        outcome.assert_fails(2, cause);
        outcome.assert_fails(2, &format!("s.yaml:{line}:"));
    }
}

#[test]
fn replay_counts_groups_and_points_out_ip_that_matches_did_not_see() {
    let ip = [
        0x45, 0, 0, 28, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 192, 0, 2, 1, 0, 1, 0, 1, 0, 8, 0, 0,
    ];
    let frame = [&[2; 12][..], &[0x88, 0x64, 0x11, 0, 0, 1, 0, 30, 0, 0x21], &ip].concat();
    let folder = Folder::new();
    folder
        .write("in.pcap", capture(&[(1 << 60, frame)]))
        .write("blind.yaml", in_manual("yaml").replace("look_inside: [pppoe]", "look_inside: []"));
    let blind = folder.run("replay blind.yaml --in core=in.pcap --json");
    blind.assert_fails(0, "Give it `look_inside: [pppoe, mpls]`");
    assert_eq!(
        (&blind.json()["ports"][0]["hidden_ip"], &blind.json()["groups"][1]["sent"]),
        (&json!(1), &json!(0))
    );
    let seeing = folder
        .write("switch.yaml", in_manual("yaml"))
        .run("replay switch.yaml --in core=in.pcap --json");
    let (summary, sector) = (seeing.json(), json!("sector"));
    assert_eq!(
        (&summary["groups"][1]["name"], &summary["groups"][1]["sent_bytes"]),
        (&sector, &json!(84))
    );
    assert_eq!((&summary["connections"][0]["group"], &*seeing.stderr), (&sector, ""));
}
