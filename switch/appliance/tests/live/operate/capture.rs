//! `capture`, with tshark as the judge of its files.

use super::{QUIET_PORTS, expect_failure, fail, start, with_small_disk};
use crate::forwarding::BRIDGE;
use crate::harness::traffic::Flow;
use crate::harness::{Lab, Namespace, wait_until};
use nix::sys::signal::Signal;
use ratewire_pipelines::wire::cell::{Cell, Header};
use std::net::UdpSocket;
use std::path::Path;
use std::time::SystemTime;

/// The frames of port 5004, each as the values of `fields`. A damaged file fails.
fn decode(file: &Path, fields: &[&str]) -> Vec<Vec<String>> {
    let fields: String = fields.iter().map(|field| format!(" -e {field}")).collect();
    let line = format!("tshark -n -r {} -Y udp.dstport==5004 -T fields{fields}", file.display());
    let output = Namespace::HERE.run(&line);
    output.lines().map(|line| line.split('\t').map(String::from).collect()).collect()
}

/// The header is written once the switch is capturing.
fn wait_for_header(file: &Path) {
    wait_until("the capture to start", || file.metadata().is_ok_and(|file| file.len() > 0));
}

#[test]
fn a_capture_has_each_frame_with_its_direction_length_and_time() {
    let Some(lab) = Lab::new() else { return };
    let (_bench, mut switch, mut voice) = lab.voice_across(BRIDGE);

    let (coming, going) = (lab.path("in.pcapng"), lab.path("out.pcapng"));
    let mut all = start(&switch, &["capture", "a", coming.to_str().unwrap()]);
    let some = ["--direction", "out", "--count", "5", "--snap-length", "50"];
    let mut some =
        start(&switch, &[&["capture", "b", going.to_str().unwrap()], &some[..]].concat());
    wait_for_header(&coming);
    wait_for_header(&going);
    voice.send(20, 300);
    voice.expect_all();
    some.succeed();
    wait_until("the frames to be written", || coming.metadata().unwrap().len() > 20 * 342);
    all.signal(Signal::SIGINT);
    all.succeed();
    assert_eq!(some.stderr(), "5 frames captured, 0 missed\n");

    let fields =
        ["frame.interface_name", "frame.packet_flags_direction", "frame.cap_len", "frame.len"];
    assert_eq!(decode(&going, &fields), [["b", "0x00000002", "50", "342"]; 5]);
    let frames = decode(&coming, &[&fields[..], &["udp.payload", "frame.time_epoch"]].concat());
    assert_eq!(frames.len(), 20);
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    for (number, frame) in (0..).zip(frames) {
        let payload: String =
            Flow::payload(number, 300).iter().map(|it| format!("{it:02x}")).collect();
        assert_eq!(frame[..5], ["a", "0x00000001", "342", "342", &payload]);
        assert!((now - frame[5].parse::<f64>().unwrap()).abs() < 3600.0, "{}", frame[5]);
    }
    switch.stop();
}

#[test]
fn a_full_disk_ends_the_capture_with_a_readable_file_and_forwarding_goes_on() {
    let Some(lab) = Lab::new() else { return };
    let (_bench, mut switch, mut voice) = lab.voice_across(BRIDGE);

    let copy = lab.path("kept.pcapng");
    let script = format!(
        r#""$RATEWIRE" capture a "$DISK/c"; code=$?; cp "$DISK/c" {}; exit $code"#,
        copy.display()
    );
    let mut capture = with_small_disk(&switch, &script);
    wait_until("the disk to fill", || {
        voice.send(20, 1_000);
        voice.expect_all();
        !capture.is_running()
    });
    voice.send(20, 1_000);
    voice.expect_all();

    let tally = format!("; {} frames captured", decode(&copy, &["frame.len"]).len());
    assert!(capture.stderr().contains(&tally) && !tally.contains(" 0 "), "{tally}");
    expect_failure(capture, 1, "No space left on device");
    switch.stop();
}

#[test]
fn captures_are_limited_in_number_and_a_refusal_touches_no_file() {
    let lab = Lab::unprivileged();
    let mut switch = lab.switch(&Namespace::HERE, QUIET_PORTS);
    let kept = lab.path("kept");
    std::fs::write(&kept, "old").unwrap();
    fail(&switch, &["capture", "moon", kept.to_str().unwrap()], 2, "moon");

    let mut running = ["1", "2", "3", "4"].map(|name| {
        let file = lab.path(name);
        let capture = start(&switch, &["capture", "lan", file.to_str().unwrap()]);
        wait_for_header(&file);
        capture
    });
    fail(&switch, &["capture", "wan", kept.to_str().unwrap()], 1, "4 captures are running");
    assert_eq!(std::fs::read_to_string(&kept).unwrap(), "old");

    running[0].signal(Signal::SIGKILL);
    let brief = ["capture", "wan", kept.to_str().unwrap(), "--duration", "10ms"];
    wait_until("its place to be free", || start(&switch, &brief).wait().success());
    switch.stop();
    // Whether its last batch gets out is a race with the switch's exit, but it must not hang.
    running[1].wait();
}

#[test]
fn cells_over_udp_are_captured_as_cells() {
    let Some(lab) = Lab::new() else { return };
    let namespace = lab.namespace();
    let udp = "{local: '127.0.0.1:7000', remote: '127.0.0.1:7001'}";
    let yaml = format!("ports: [{{name: atm, rate: 10 Mbit/s, atm: {{udp: {udp}}}}}]");
    let mut switch = lab.switch(&namespace, &yaml);
    let file = lab.path("cells.pcapng");
    let mut capture = start(&switch, &["capture", "atm", file.to_str().unwrap(), "--count", "1"]);
    wait_for_header(&file);

    let peer = namespace.enter(|| UdpSocket::bind("127.0.0.1:7001")).unwrap();
    peer.send_to(&Cell::new(Header::new(10, 103), [0; 48]).to_line(), "127.0.0.1:7000").unwrap();
    capture.succeed();
    let decode = format!("tshark -r {} -T fields -e atm.vpi -e atm.vci", file.display());
    assert_eq!(Namespace::HERE.run(&decode), "10\t103\n");
    switch.stop();
}
