//! `doctor`, and the files that the package takes from the program.

use crate::folder::Folder;

#[test]
fn doctor_measures_stalls_and_recommends_an_allowance_that_covers_them() {
    let report = Folder::new().run("doctor --duration 20ms --json").json();
    let seconds = |key: &str| report["stalls"][0][key].as_f64().unwrap();
    assert!(0.0 < seconds("longest_s"), "{report}");
    assert!(seconds("longest_s") < seconds("recommended_allowance_s"), "{report}");
    let findings = report["findings"].as_array().unwrap();
    for subject in ["hugepages", "cores", "IOMMU", "VFIO", "NUMA", "stalls"] {
        assert!(findings.iter().any(|finding| finding["subject"] == subject), "{report}");
    }
    assert!(findings.iter().all(|it| it["level"] == "ok" || it["mend"].is_string()), "{report}");
}

#[test]
fn run_fails_with_the_messages_of_doctor() {
    let folder = Folder::new();
    folder.write(
        "switch.yaml",
        "version: 1
dpdk: {hugepages: off}
ports:
  - {name: lan, device: 'net_af_packet0,iface=absent0', rate: 1 Gbit/s}
  - {name: wan, device: 'ffff:ff:1f.7', rate: 1 Gbit/s}",
    );
    let doctor = folder.run("doctor switch.yaml --duration 0s");
    doctor.assert_fails(1, "problems would stop the switch");
    let run = folder.run("run switch.yaml");
    for message in [
        "port `lan`: there is no interface `absent0`",
        "mend: set `iface=` to one of: lo",
        "port `wan`: ffff:ff:1f.7 is no PCI device of this machine",
    ] {
        assert!(doctor.stdout.contains(message), "{doctor:?}");
        run.assert_fails(1, message);
    }
    assert!(!run.stderr.contains("EAL"), "{run:?}");
}

#[test]
fn man_pages_and_completions_cover_the_commands() {
    let folder = Folder::new();
    assert_eq!(folder.run("manual man").code, Some(0));
    let page = |name| std::fs::read_to_string(folder.path(name)).unwrap();
    assert!(page("man/ratewire.1").contains("ratewire\\-capture(1)"));
    assert!(page("man/ratewire-capture.1").contains("snap\\-length"));
    for shell in ["bash", "zsh", "fish"] {
        assert!(folder.run(&format!("completions {shell}")).stdout.contains("snap-length"));
    }
}
