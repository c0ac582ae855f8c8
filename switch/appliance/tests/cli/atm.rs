use crate::folder::{Folder, in_checkout, public_data};
use ratewire_pipelines::wire::cell::{Cell, Header};
use ratewire_sim::capture::erf;

fn with_examples() -> Folder {
    let folder = Folder::new();
    for name in ["west", "core", "east", "gns3"] {
        folder.link(name, &in_checkout(&format!("config/examples/atm-{name}.yaml")));
    }
    folder
}

#[test]
fn ping_finds_the_end_of_a_circuit_of_a_segment_and_a_named_switch() {
    let folder = with_examples();
    // A lone cell waits for `max_hold`, 100 us, on each link.
    for (options, links) in
        [("1/32", 4), ("1/32 --segment", 2), ("1/32 --location core", 2), ("1", 2)]
    {
        let report =
            folder.run(&format!("ping wan {options} -c 2 --json --simulate west core east")).json();
        let expected = f64::from(links) / 10_000.0;
        assert_eq!(report["round_trips_s"], serde_json::json!([expected, expected]), "{options}");
    }
    let shown = folder.run("ping wan 1/32 -c 1 --simulate west core east").stdout;
    assert_eq!(shown, "1: reply on wan 1/32 in 400 us\n1 sent, 1 answered, in 400 us to 400 us\n");
}

#[test]
fn ping_says_why_it_gets_nowhere() {
    let folder = with_examples();
    for (arguments, code, cause) in [
        ("wan 1/32 --simulate west core", 1, "no reply"),
        ("wan 1/32 --timeout 399us --simulate west core east", 1, "no reply"),
        ("wan 1/32 --simulate west east", 2, "port `wan` of west leads nowhere"),
        ("wan 1/32 --simulate west core core", 2, "mirrors both"),
        ("wen 1/32 --simulate west core", 2, "no port `wen`"),
        ("wan 1/4 --simulate west core", 2, "by its VPI alone"),
        ("wan 5000/32 --simulate west core", 2, "is not a circuit"),
    ] {
        folder.run(&format!("ping {arguments}")).assert_fails(code, cause);
    }
}

#[test]
fn replay_takes_and_gives_cells_only_where_a_port_has_them() {
    let folder = with_examples();
    let record = |vci| erf::record(5_000_000_000, &Cell::new(Header::new(0, vci), [9; 48]));
    folder.write("in.erf", record(100));
    folder.run("replay gns3 --in 1=in.erf --out 10=out.erf --json").json();
    assert_eq!(std::fs::read(folder.path("out.erf")).unwrap(), record(200));
    folder.run("replay west --in wan=in.erf --out lan=empty.pcap --json").json();
    for (arguments, cause) in [
        ("gns3 --in 1=in.erf --out 10=out.pcap", "end the name in .erf"),
        ("gns3 --in 1=empty.pcap", "a UDP port takes cells"),
        ("west --in lan=in.erf", "its port is not ATM"),
        ("west --in wan=in.erf --out lan=out.erf", "the port is not ATM"),
    ] {
        folder.run(&format!("replay {arguments}")).assert_fails(2, cause);
    }
}

#[test]
fn the_public_cells_come_back_from_a_pseudowire_capture_in_their_order() {
    let Some(path) = public_data("captures/atm-cells-wand.erf") else { return };
    let folder = Folder::new();
    let config = "version: 1
ports: [{name: oc3, rate: 149.76 Mbit/s, atm: {pseudowire: {in_label: 16, out_label: 16}}}]
connections: [{name: all, from: oc3, to: oc3}]";
    folder.write("config", config).link("in.erf", &path);
    folder.run("replay config --in oc3=in.erf --out oc3=packed.pcap --json").json();
    let summary = folder.run("replay config --in oc3=packed.pcap --out oc3=out.erf --json").json();
    assert_eq!(summary["connections"][0]["sent"], 31_249);
    let [before, after] = [path, folder.path("out.erf")].map(|path| std::fs::read(path).unwrap());
    assert!(
        before
            .chunks(80)
            .map(|record| &record[16..])
            .eq(after.chunks(80).map(|record| &record[16..]))
    );
}
