//! Input past a stated limit is refused, within a cap on memory and on processor time.

use crate::folder::Folder;
use crate::replay::capture;

/// Time is the processor's, which a busy machine does not use up. It suits a build without optimisation.
const CAPS: &[&str] = &["--as=1073741824", "--cpu=60"];
const FIT: &str = "fit input --fps 25 --link 1Gbit/s --delay 1s";
const PORT: &str = "version: 1\nports: [{name: p, rate: 1 Gbit/s}]\n";

#[track_caller]
fn assert_refused(command: &str, content: impl AsRef<[u8]>, cause: &str) {
    Folder::new().write("input", content).run_under(CAPS, command).assert_fails(2, cause);
}

#[test]
fn a_file_without_end_is_refused() {
    let folder = Folder::new();
    folder.link("input", "/dev/zero".as_ref());
    for (command, limit) in
        [("check input", 256), ("simulate input", 256), ("import libreqos input", 256), (FIT, 64)]
    {
        folder.run_under(CAPS, command).assert_fails(2, &format!("over the limit of {limit} MiB"));
    }
}

#[test]
fn deep_nesting_is_refused() {
    for opening in ["[", "{a: ", "- ", "? "] {
        let deep = opening.repeat(200_000);
        assert_refused("check input", &deep, "input:1:");
        assert_refused(
            "check input",
            format!("{PORT}dpdk:\n  <<:\n    {deep}"),
            "limit of 32 levels of nesting",
        );
    }
}

#[test]
fn aliases_that_multiply_are_refused() {
    let mut text = format!("{PORT}dpdk:\n  <<:\n    - &a0 {{hugepages: auto}}\n");
    for level in 1..10 {
        text += &format!("    - &a{level} {{<<: [{}]}}\n", format!("*a{}, ", level - 1).repeat(9));
    }
    assert_refused("check input", text, "over the limit");
    let long =
        format!("{PORT}dpdk:\n  eal_args: [&a {}, {}]", "x".repeat(1 << 20), "*a, ".repeat(10_000));
    assert_refused("check input", long, "over the limit");
}

#[test]
fn lists_past_their_limits_are_refused() {
    let list =
        |item: &str, count: usize| format!("\n- &item {item}\n{}", "- *item\n".repeat(count));
    let ports = list("{name: p, rate: 1 Gbit/s}", 100_000);
    assert_refused("check input", format!("version: 1\nports:{ports}"), "over the limit of 256");
    let branches = "{to: p}, ".repeat(255);
    let connections = list(&format!("{{name: c, from: p, to: p, branches: [{branches}]}}"), 2_048);
    assert_refused(
        "check input",
        format!("{PORT}connections:{connections}"),
        "the limit is 524288",
    );
    let network =
        "version: 1\nduration: 1 s\nlinks: [{name: l, from: a, to: b, rate: 1 Gbit/s}]\nflows:";
    let flows = list("{name: f, route: [l]}", 100_000);
    assert_refused("simulate input", format!("{network}{flows}"), "over the limit of 60000");
    assert_refused(
        "simulate input",
        format!("{network} [{{name: f, route: [l], copies: 4000000000}}]"),
        "60000",
    );
}

#[test]
fn a_trace_past_its_limits_is_refused() {
    assert_refused(FIT, "1\n".repeat(5 << 20), "over the limit of 4194304 frames");
    assert_refused(FIT, "1,".repeat(5 << 20), "over the limit of 4096 bytes");
}

#[test]
fn a_record_that_claims_gigabytes_is_refused() {
    assert_refused(
        "fit input --link 1Gbit/s --delay 1s",
        [capture(&[]), vec![0xf0; 16]].concat(),
        "damaged",
    );
}
