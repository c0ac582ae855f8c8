//! `simulate`, and `check` on a network file.

use crate::folder::{Folder, in_checkout};

const NETWORK: &str = "version: 1
duration: 1 s
links:
  - {name: L1, from: G1, to: G2, rate: 10 Mbit/s, delay: 1 ms, scheduler: {type: rcsp, levels: [5 ms]}}
  - {name: L2, from: G2, to: G3, rate: 10 Mbit/s, delay: 2 ms, scheduler: {type: rcsp, levels: [5 ms]}}
flows:
  - {name: voice, route: [L1, L2], size: 226 B, traffic: {rate: 2 Mbit/s, burst: 250 B}}
  - {name: bulk, route: [L2], source: {type: poisson, rate: 20 Mbit/s}}
";

fn with(network: &str) -> Folder {
    let folder = Folder::new();
    folder.write("net.yaml", network);
    folder
}

#[test]
fn simulate_reports_each_flows_throughput_and_drops() {
    let flows = &with(NETWORK).run("simulate net.yaml --json").json()["flows"];
    let throughput = |flow: usize| flows[flow]["throughput_bps"].as_f64().unwrap();
    assert!((throughput(0) / 2e6 - 1.0).abs() < 0.01 && (throughput(1) / 8e6 - 1.0).abs() < 0.01);
    assert!(flows[0]["name"] == "voice" && flows[0]["dropped"] == 0);
    assert!(flows[1]["dropped"].as_u64() > Some(0));
}

#[test]
fn the_same_seed_gives_the_same_tables_and_report() {
    let folder = with(NETWORK);
    let output = |seed: u32| {
        let tables =
            folder.run(&format!("simulate net.yaml --seed {seed} --report out.html")).stdout;
        (tables, std::fs::read_to_string(folder.path("out.html")).unwrap())
    };
    let (tables, page) = output(1);
    assert!(tables.contains("voice") && page.contains("<svg"));
    assert_ne!(page, output(2).1);
    assert_eq!((tables, page), output(1));
}

#[test]
fn check_writes_switch_files_that_check_admits() {
    let folder = with(NETWORK);
    let checked = folder.run("check net.yaml --write out --json").json();
    assert_eq!(checked["flows"][0]["delay_bound_s"], 0.013);
    assert_eq!(checked["files"].as_array().unwrap().len(), 3);
    let middle = folder.run("check out/G2.yaml --json").json();
    assert_eq!(middle["connections"][0]["delay_bound_s"], 0.005);
    folder.run("simulate out/G2.yaml").assert_fails(2, "this looks like a switch file");
    folder.run("generate out/G2.yaml").assert_fails(2, "a load file has `ports` and `flows`");
    folder.run("run net.yaml").assert_fails(2, "looks like a network file, for `simulate`");
    folder.run("check out/G2.yaml --write more").assert_fails(2, "needs a network file");
}

#[test]
fn a_refused_flow_ends_with_code_1_and_nothing_is_written() {
    let folder = with(&NETWORK.replace("size: 226 B", "delay: 12 ms"));
    for command in ["check net.yaml --write out", "simulate net.yaml --report out"] {
        folder
            .run(command)
            .assert_fails(1, "flow `voice` is refused: it asks for a delay of 12 ms");
        assert!(!folder.path("out").exists());
    }
}

#[test]
fn a_fault_is_placed_on_its_line() {
    for (good, bad, place) in [
        ("route: [L2]", "route: [L9]", "net.yaml:8: flow `bulk`: unknown link `L9`"),
        ("delay: 2 ms", "dealy: 2 ms", "did you mean `delay`?"),
        ("delay: 2 ms", "overhead: 5 kB", "net.yaml:5: port `L2`: overhead is"),
        ("size: 226 B", "size: 227 B", "net.yaml:7: flow `voice`: a frame counts 251 B"),
        ("poisson, rate: 20 Mbit/s", "capture, file: absent.pcap", "absent.pcap"),
    ] {
        with(&NETWORK.replace(good, bad)).run("simulate net.yaml").assert_fails(2, place);
    }
}

#[test]
fn the_network_file_is_never_overwritten() {
    let folder = with(&NETWORK.replace("G3", "net"));
    for command in ["simulate net.yaml --report ./net.yaml", "check net.yaml --write ."] {
        folder.run(command).assert_fails(2, "is the network file itself");
    }
    assert!(!folder.path("G1.yaml").exists());
}

#[test]
fn the_example_keeps_its_promises() {
    let folder = Folder::new();
    folder.link("net.yaml", &in_checkout("config/examples/network.yaml"));
    let flows = &folder.run("simulate net.yaml --json").json()["flows"];
    for flow in [&flows[0], &flows[1]] {
        assert!(
            flow["dropped"] == 0
                && flow["delay"]["max_s"].as_f64() <= flow["delay_bound_s"].as_f64()
        );
    }
}
