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
fn what_only_starting_shows_stops_doctor_as_it_stops_run() {
    let folder = Folder::new();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let busy = format!("'{}'", taken.local_addr().unwrap());
    let sound = "version: 1
metrics: {listen: '127.0.0.1:0'}
control: {socket: control.sock}
dpdk: {hugepages: off, eal_args: []}
ports: [{name: a, device: net_null0, rate: 1 Gbit/s}]
connections: [{name: c, from: a, to: a}]";
    folder.write("switch.yaml", sound);
    let passed = folder.run("doctor switch.yaml --duration 0s");
    assert!(passed.code == Some(0) && passed.stdout.contains("trial: DPDK starts"), "{passed:?}");
    for (from, to, cause) in [
        ("net_null0", "net_nul0", "no installed driver of DPDK takes the name `net_nul0`"),
        ("net_null0", "'net_null0,size=9999'", "`size=9999` is not a length"),
        (
            "net_null0",
            "'net_pcap0,rx_pcap=absent.pcap,tx_pcap=out.pcap'",
            "cannot read absent.pcap",
        ),
        ("net_null0", "'net_vhost0,iface=absent/vhost.sock'", "cannot write in ./absent"),
        ("'127.0.0.1:0'", &busy, "cannot serve metrics"),
        ("control.sock", "absent/control.sock", "its directory does not exist"),
        ("[]", "[--no-such-option]", "cannot start DPDK"),
        ("[]", "[--mbuf-pool-ops-name=ring_sp_sc]", "`ring_sp_sc` serves one thread"),
        ("[]", "[--mbuf-pool-ops-name, ring_mp_sc]", "`ring_mp_sc` serves one thread"),
        ("to: a}", "to: a, traffic: {rate: 1 Mbit/s}}", "connection `c` is refused"),
    ] {
        folder.write("switch.yaml", sound.replace(from, to));
        let (doctor, run) =
            (folder.run("doctor switch.yaml --duration 0s"), folder.run("run switch.yaml"));
        assert!(doctor.code == Some(1) && doctor.stdout.contains(cause), "{doctor:?}");
        assert!(run.code != Some(0) && run.stderr.contains(cause), "{run:?}");
    }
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
