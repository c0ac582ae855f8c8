//! Wireshark reads what we send.

use super::*;
use ratewire_pipelines::atm::plan::AtmAction;
use ratewire_pipelines::plan::{Action, Change};
use ratewire_pipelines::wire::control::{Advert, ClassId, LinkId};
use ratewire_pipelines::wire::mark::Mark;
use ratewire_pipelines::wire::oam::END_OF_FLOW;
use ratewire_pipelines::wire::trunk::{Kind, TrunkHeader};
use ratewire_sim::capture::{Writer, erf};
use std::process::Command;

const DISSECTOR: &str =
    concat!("lua_script:", env!("CARGO_MANIFEST_DIR"), "/../../scripts/wireshark/ratewire.lua");
const LABELS: &str = "-d mpls.label==100,mplspwatmn1cw -d mpls.label==17,mplspwatmn1nocw";

fn tshark(capture: &[u8], options: &str) -> String {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("capture");
    std::fs::write(&path, capture).unwrap();
    let mut command = Command::new("tshark");
    command
        .env("WIRESHARK_CONFIG_DIR", directory.path())
        .args(["-n", "-X", DISSECTOR, "-r"])
        .arg(path);
    let output = command.args(LABELS.split(' ')).args(options.split_whitespace()).output();
    let output = output.expect("tshark is in scripts/packages/test.txt");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn fields(capture: &[u8], names: &str) -> Vec<String> {
    let names: String = names.split_whitespace().map(|name| format!(" -e {name}")).collect();
    let text =
        tshark(capture, &format!("--disable-protocol oamaal -T fields -E separator=|{names}"));
    text.lines().map(str::to_owned).collect()
}

fn pcap<'a>(frames: impl IntoIterator<Item = &'a Vec<u8>>) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new()).unwrap();
    frames.into_iter().for_each(|frame| writer.write(0, frame).unwrap());
    writer.finish().unwrap()
}

/// The verdicts on the lines that name `checksum`.
fn verdicts<'a>(details: &'a str, checksum: &str) -> Vec<&'a str> {
    let lines = details.lines().filter(|line| line.contains(checksum));
    lines
        .filter_map(|line| line.split(['(', ')', ' ']).find(|word| word.ends_with("correct")))
        .collect()
}

#[test]
fn pseudowires_decode_with_the_right_circuits() {
    let bare = "name: bare, rate: 42.4 Mbit/s, \
        atm: {pseudowire: {in_label: 16, out_label: 17, control_word: false, vlan: 9, outer_label: 99}}";
    let mut rig = Rig::new(
        &[bare],
        &[
            "name: c, from: udp, to: pw, match: {vpi: 10}, rewrite: {vpi: 3000}, branches: [{to: bare, rewrite: {vpi: 1}}]",
        ],
    );
    rig.cell(0, "udp", numbered(10, 103, 0));
    rig.cell(0, "udp", Cell::new(Header::new(10, 65_000).with_pti(1).with_clp(true), [0; 48]));
    rig.cell(1_000_000, "udp", numbered(10, 40, 0));
    rig.finish();
    let capture = pcap(rig.packets("pw").chain(rig.packets("bare")).map(|sent| &sent.bytes));
    let expected = [
        "|100|1|3000,3000|103,65000|0,1|0,1|",
        "|100|2|3000|40|0|0|",
        "9|99,17||1,1|103,65000|0,1|0,1|",
        "9|99,17||1|40|0|0|",
    ];
    let names = "vlan.id mpls.label pw.cw.seqno atm.vpi atm.vci atm.pti atm.clp _ws.expert";
    assert_eq!(fields(&capture, names), expected);

    let behind = [1, 63, 13 * 32 + 36].map(|ahead| {
        let header = TrunkHeader { kind: Kind::Data, ahead, mark: 0 }.to_bytes();
        [&ip_frame(60)[..12], &header, &ip_frame(60)[12..]].concat()
    });
    let read = fields(&pcap(behind.iter()), "ratewire.ahead ratewire.behind");
    assert_eq!(read, ["|1024", "|64512", "|301989888"]);
}

#[test]
fn our_oam_cells_have_correct_crcs() {
    let out = "name: out, rate: 42.4 Mbit/s, atm: {pseudowire: {in_label: 16, out_label: 100, max_cells: 1}}";
    let ends = "name: ip, from: out, to: lan, match: {vpi: 1, vci: 32}, aal5: {}";
    let mut rig = Rig::new(&[out], &[ends, "name: path, from: out, to: out, match: {vpi: 2}"]);
    let ping =
        AtmAction::Ping { header: Header::new(1, 32).with_pti(5), tag: 1, location: END_OF_FLOW };
    for action in [ping, AtmAction::Link(false)] {
        rig.switch.apply(0, Change { port: rig.id("out"), action: Action::Atm(action) });
    }
    rig.finish();
    let mut damaged = rig.sent[0].bytes.clone();
    damaged[40] ^= 1;
    let details = tshark(&pcap(rig.sent.iter().map(|sent| &sent.bytes).chain([&damaged])), "-V");
    assert_eq!(
        verdicts(&details, "CRC-10"),
        ["correct", "correct", "correct", "incorrect"],
        "{details}"
    );
    assert!(
        ["Loopback", "Alarm Indication", "Far End Receive"]
            .iter()
            .all(|name| details.contains(name)),
        "{details}"
    );
}

#[test]
fn our_aal5_packets_have_correct_crcs_and_our_erf_cells_are_read() {
    let mut rig =
        Rig::new(&[], &["name: ip, from: lan, to: pw, rewrite: {vpi: 1, vci: 32}, aal5: {}"]);
    [60, 78, 79, 1_514].into_iter().for_each(|length| rig.packet(0, "lan", ip_frame(length)));
    rig.finish();
    let cells = rig.cells("pw");
    // Wireshark does not reassemble, so it gets each packet's payloads joined in an ERF record of type 4.
    let record = |packet: &[Cell]| {
        let body: Vec<u8> = packet[0]
            .to_packed()
            .into_iter()
            .chain(packet[1..].iter().flat_map(|c| c.payload))
            .collect();
        let lengths = [body.len() + 16, 0, body.len()].map(|length| (length as u16).to_be_bytes());
        [&[0; 8][..], &[4, 4], lengths.as_flattened(), &body].concat()
    };
    let mut records: Vec<_> =
        cells.split_inclusive(|cell| cell.header.ends_packet()).map(record).collect();
    records.push(records[0].clone());
    records[4][90] ^= 1;
    let details = tshark(&records.concat(), "-V");
    assert_eq!(
        verdicts(&details, "AAL5 CRC"),
        [&["correct"; 4][..], &["incorrect"]].concat(),
        "{details}"
    );
    assert_eq!(details.matches("Internet Protocol Version 4").count(), 5, "{details}");

    let capture: Vec<u8> =
        cells[..2].iter().flat_map(|cell| erf::record(1_500_000_001, cell)).collect();
    assert_eq!(fields(&capture, "frame.time_epoch atm.vpi atm.vci"), ["1.500000001|1|32"; 2]);
}

#[test]
fn the_dissector_reads_every_kind_of_trunk_packet() {
    let rcsp = "trunk: true, scheduler: {type: rcsp, levels: [1 ms]}";
    let ports = [
        format!("name: frames, rate: 100 Mbit/s, {rcsp}"),
        format!(
            "name: cells, rate: 42.4 Mbit/s, {rcsp}, atm: {{pseudowire: {{in_label: 16, out_label: 100}}}}"
        ),
    ];
    let mut rig = Rig::new(
        &[&ports[0], &ports[1]],
        &[
            "name: f, from: lan, to: frames, traffic: {rate: 1 Mbit/s}",
            "name: c, from: udp, to: cells, match: {vpi: 1}, traffic: {rate: 1 Mbit/s, burst: 106 B}",
        ],
    );
    rig.packet(0, "lan", ip_frame(85));
    rig.cell(0, "udp", numbered(1, 32, 0));
    rig.cell(50_000, "udp", numbered(1, 33, 0));
    rig.finish();
    let mark = Mark { class: ClassId(0x1234), bottleneck: Some(0xabcdef), pace: 80.0 }.to_bits();
    let header = TrunkHeader { kind: Kind::Data, ahead: 0, mark }.to_bytes();
    let marked = [&ip_frame(60)[..12], &header, &ip_frame(60)[12..]].concat();
    let shares = vec![(ClassId(1), 20_000_000), (ClassId(2), 5)];
    let control =
        Advert { link: LinkId(9), sequence: 1, hops_left: 3, interval: 1_000, shares }.to_frame();
    let cut_off = marked[..20].to_vec();
    let capture =
        pcap(rig.sent.iter().map(|sent| &sent.bytes).chain([&marked, &control, &cut_off]));
    let names = "ratewire.kind ratewire.ahead ip.len atm.vci ratewire.class ratewire.bottleneck ratewire.pace \
        ratewire.control.share ratewire.unreadable";
    // The frame takes 10 us, and the cells' frame waits for 100 us.
    let expected = [
        "0|990000|71||||||",
        "2|900000,950000||32,33|||||",
        "0|0|46||0x1234|0xabcdef|80||",
        "1||||0x0001,0x0002|||20000000,5|",
        "0||||||||1",
    ];
    assert_eq!(fields(&capture, names), expected);
}
