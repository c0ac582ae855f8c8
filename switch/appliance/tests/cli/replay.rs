use crate::folder::{Folder, public_data};
use ratewire_sim::capture::{Reader, Writer};
use serde_json::json;

const EPOCH: u64 = 1_700_000_000_000_000_123;

const SWITCH: &str = "
version: 1
ports:
  - {name: lan, rate: 1 Gbit/s}
  - {name: a=b, rate: 1 Gbit/s}
  - {name: wan, rate: 8 Mbit/s, scheduler: {type: rcsp, levels: [5 ms]}}
connections:
  - {name: bulk, from: lan, to: wan}
  - {name: voice, from: a=b, to: wan, traffic: {rate: 1 Mbit/s}}
";

/// A frame that counts 1,000 B, and so takes 1 ms on `wan`.
fn frame(mark: u8) -> Vec<u8> {
    [&[mark; 12][..], &[0x88, 0xcc], &[mark; 962]].concat()
}

pub fn capture(frames: &[(u64, Vec<u8>)]) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new()).unwrap();
    frames.iter().for_each(|(time, frame)| writer.write(*time, frame).unwrap());
    writer.finish().unwrap()
}

fn frames_of(path: &std::path::Path) -> Vec<(u64, Vec<u8>)> {
    Reader::open(path)
        .unwrap()
        .map(Result::unwrap)
        .map(|record| (record.time, record.into_frame()))
        .collect()
}

fn with_switch() -> Folder {
    let folder = Folder::new();
    folder.write("switch.yaml", SWITCH).write("one.pcap", capture(&[(EPOCH, frame(1))]));
    folder
}

#[test]
fn frames_leave_at_the_ports_rate_on_the_captures_timeline() {
    let at = |micros: u64, mark| (EPOCH + micros * 1_000, frame(mark));
    let folder = with_switch();
    folder.write(
        "bulk.pcap",
        capture(&[at(0, 1), at(0, 2), at(50_000, 4), at(0, 3), (EPOCH, vec![0; 5])]),
    );
    folder.write("voice.pcap", capture(&[at(1_500, 9)]));
    let run = folder
        .run("replay switch.yaml --in lan=bulk.pcap --in a=b=voice.pcap --out wan=out.pcap --json");
    let expected = [at(0, 1), at(1_000, 2), at(2_000, 9), at(3_000, 3), at(50_000, 4)];
    let summary = run.json();
    assert_eq!(frames_of(&folder.path("out.pcap")), expected);
    assert_eq!(
        summary["ports"][0]["frames"],
        json!({"received": 5, "sent": 0, "drops": {"malformed": 1}})
    );
    let voice = json!({"name": "voice", "sent": 1, "dropped": 0, "late": 0, "held": 0, "max_delay_s": 0.0015, "delay_bound_s": 0.005, "group": null, "queue": "fifo", "marked": 0});
    assert_eq!(summary["connections"][1], voice);
    assert!(run.stderr.contains("bulk.pcap: packets out of time order, now sorted: 2"), "{run:?}");
}

#[test]
fn captures_decades_apart_are_replayed_in_no_time() {
    let folder = with_switch();
    folder.write("old.pcap", capture(&[(1, frame(2))]));
    let run = folder.run_under(
        &["--cpu=20"],
        "replay switch.yaml --in lan=one.pcap --in a=b=old.pcap --out wan=out.pcap",
    );
    assert_eq!(run.code, Some(0), "{run:?}");
    assert_eq!(frames_of(&folder.path("out.pcap")), [(1, frame(2)), (EPOCH, frame(1))]);
}

#[test]
fn an_empty_capture_gives_an_empty_capture() {
    let folder = with_switch();
    folder
        .write("none.pcap", capture(&[]))
        .run("replay switch.yaml --in lan=none.pcap --out wan=out.pcap --json")
        .json();
    assert_eq!(frames_of(&folder.path("out.pcap")), []);
}

#[test]
fn a_failed_replay_leaves_every_file_as_it_was() {
    let folder = with_switch();
    let damaged = [capture(&[(EPOCH, frame(1))]), vec![0xff; 100]].concat();
    folder.write("old.pcap", "old").write("damaged.pcap", damaged);
    folder.write("full.yaml", SWITCH.replace("rate: 1 Mbit/s", "rate: 9 Mbit/s"));
    for (arguments, code, cause) in [
        ("switch.yaml --in lan=damaged.pcap", 2, "damaged.pcap: packet 2: the file is damaged"),
        ("switch.yaml --in lan=absent.pcap", 2, "absent.pcap: cannot read"),
        ("switch.yaml --in lan=switch.yaml", 2, "not a capture"),
        ("switch.yaml --in lna=one.pcap", 2, "did you mean `lan`?"),
        ("switch.yaml --in one.pcap", 2, "PORT=FILE"),
        ("switch.yaml --in lan=one.pcap --out lan=./one.pcap", 2, "named twice"),
        ("switch.yaml --in lan=one.pcap --out lan=old.pcap", 2, "named twice"),
        ("switch.yaml --in lan=one.pcap --out wan=new.pcap", 2, "already has an output"),
        ("switch.yaml --in lan=one.pcap --out lan=/dev/full", 1, "No space left"),
        ("full.yaml --in lan=one.pcap", 1, "voice"),
    ] {
        folder.run(&format!("replay {arguments} --out wan=old.pcap")).assert_fails(code, cause);
        assert_eq!(std::fs::read(folder.path("old.pcap")).unwrap(), b"old");
        assert_eq!(folder.path("").read_dir().unwrap().count(), 5, "{arguments}");
    }
}

#[test]
fn every_public_capture_crosses_unchanged() {
    let folder = with_switch();
    for (name, count, first_time) in [
        ("IPv4Frag.pcap", 3, Some(0x43d9_f351 * 1_000_000_000 + 0x3_df8d * 1_000)),
        ("QinQ_802.1_AD.pcapng", 1, None),
        ("ip6_fragments.pcap", 36, None),
        ("nanosecs_big_endian.pcap", 10, Some(0x6948_8b46 * 1_000_000_000 + 0x09fe_183b)),
        ("pptp.pcap", 23, Some(0x38df_2243 * 1_000_000_000 + 0x2_426d * 1_000)),
        ("tcp-handshake-nano.pcap", 3, Some(0x5487_2e59 * 1_000_000_000 + 0x371a_d590)),
    ] {
        let Some(path) = public_data(&format!("captures/{name}")) else { return };
        let summary = folder
            .link("in", &path)
            .run("replay switch.yaml --in lan=in --out wan=out.pcap --json")
            .json();
        assert_eq!(summary["ports"][2]["frames"]["sent"], count, "{name}: {summary}");
        let (before, after) = (frames_of(&path), frames_of(&folder.path("out.pcap")));
        assert_eq!(after[0].0, first_time.unwrap_or(before[0].0), "{name}");
        assert!(
            before.iter().map(|(_, frame)| frame).eq(after.iter().map(|(_, frame)| frame)),
            "{name}"
        );
    }
}
