//! A pseudowire port's IP address. The frames are written out by hand from RFC 826 and RFC 792.

use super::Rig;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use ratewire_config::Config;
use ratewire_pipelines::time::{MILLISECOND as MS, SECOND};
use ratewire_pipelines::wire::cell::{Cell, Header};

const OURS: &str = "0249c0000201";
const ROUTER: &str = "020000000099";
const ALL: &str = "ffffffffffff";
/// From 192.0.2.2 to 192.0.2.1, with identifier 1, sequence number 1 and the data "abc".
const ECHO: &str = "0800 4500001f 00010000 4001f6d9 c0000202 c0000201 0800339b 00010001 616263";

fn bytes(parts: &[&str]) -> Vec<u8> {
    let digits = parts.concat().replace(' ', "");
    let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    let mut frame: Vec<u8> = (0..digits.len()).step_by(2).map(byte).collect();
    frame.resize(60, 0);
    frame
}

fn arp(operation: u8, sender: (&str, u8), target: (&str, u8)) -> String {
    let [sender, target] = [sender, target].map(|(mac, host)| format!("{mac} c00002{host:02x}"));
    format!("0806 0001 0800 0604 00{operation:02x} {sender} {target}")
}

fn rig(settings: &str) -> Rig {
    let port = format!(
        "name: edge, rate: 42.4 Mbit/s, atm: {{pseudowire: {{in_label: 16, out_label: 17, ip: 192.0.2.1/24, {settings}}}}}"
    );
    let mut rig = Rig::new(&[&port], &["name: all, from: pw, to: edge"]);
    rig.switch.switch().addresses().into_iter().for_each(|change| rig.switch.apply(0, change));
    rig
}

impl Rig {
    fn frames_until(&mut self, time: u64) -> Vec<Vec<u8>> {
        self.run_until(time);
        self.sent.drain(..).map(|sent| sent.bytes).collect()
    }

    /// Where a cell that comes now is sent.
    fn destination(&mut self, now: u64) -> Vec<u8> {
        self.frame(now, &[Cell::new(Header::new(1, 32), [0; 48])]);
        self.frames_until(now + MS).pop().unwrap()[..6].to_vec()
    }

    fn is_resolved(&self) -> bool {
        self.switch.engine().port(self.id("edge")).unwrap().atm().unwrap().next_hop_mac().is_some()
    }
}

#[test]
fn the_port_announces_itself_and_answers_arp_and_ping_for_its_address_alone() {
    let mut rig = rig("");
    let nobody = "000000000000";
    assert_eq!(rig.frames_until(MS), [bytes(&[ALL, OURS, &arp(1, (OURS, 1), (nobody, 1))])]);
    for host in [3, 1] {
        rig.packet(MS, "edge", bytes(&[ALL, ROUTER, &arp(1, (ROUTER, 2), (nobody, host))]));
    }
    rig.packet(MS, "edge", bytes(&[OURS, ROUTER, ECHO]));
    rig.packet(MS, "edge", bytes(&[OURS, ROUTER, &ECHO.replace("616263", "616264")]));
    let reply = "0800 4500001f 00010000 4001f6d9 c0000201 c0000202 00003b9b 00010001 616263";
    let answers =
        [bytes(&[ROUTER, OURS, &arp(2, (OURS, 1), (ROUTER, 2))]), bytes(&[ROUTER, OURS, reply])];
    assert_eq!(rig.frames_until(100 * SECOND), answers);
    assert_eq!(rig.drops(), [("not_cells", 2)]);
    rig.finish();
}

#[test]
fn the_next_hop_is_asked_for_followed_and_given_up_in_its_vlan() {
    let mut rig = rig("next_hop: 192.0.2.2, vlan: 7");
    let request = bytes(&[ALL, OURS, "8100 0007", &arp(1, (OURS, 1), ("000000000000", 2))]);
    assert_eq!(rig.frames_until(2_500 * MS), [request.clone(), request.clone(), request.clone()]);
    let reply = |mac: &str, tag: &str| bytes(&[OURS, mac, tag, &arp(2, (mac, 2), (OURS, 1))]);
    rig.packet(2_500 * MS, "edge", reply(ROUTER, "8100 0008"));
    assert_eq!((rig.destination(2_600 * MS), rig.is_resolved()), (vec![0xff; 6], false));
    rig.packet(2_700 * MS, "edge", reply(ROUTER, "8100 0007"));
    assert_eq!((rig.destination(2_800 * MS), rig.is_resolved()), (vec![2, 0, 0, 0, 0, 0x99], true));
    rig.packet(3 * SECOND, "edge", reply("020000000077", "8100 0007"));
    assert_eq!(rig.frames_until(33 * SECOND - 1).len(), 0);
    assert_eq!((rig.frames_until(36 * SECOND - 1).len(), rig.is_resolved()), (3, true));
    assert_eq!(
        (rig.destination(36_500 * MS), rig.is_resolved()),
        (vec![2, 0, 0, 0, 0, 0x77], false)
    );
}

#[test]
fn a_flood_of_pings_gets_a_hundred_answers_a_second_and_does_not_hide_the_port() {
    let mut rig = rig("");
    (0..10_000).for_each(|step| rig.packet(step * MS / 10, "edge", bytes(&[OURS, ROUTER, ECHO])));
    rig.packet(SECOND - 1, "edge", bytes(&[ALL, ROUTER, &arp(1, (ROUTER, 2), (ALL, 1))]));
    let frames = rig.frames_until(2 * SECOND);
    let count =
        |ethertype: [u8; 2]| frames.iter().filter(|frame| frame[12..14] == ethertype).count();
    assert_eq!((count([8, 0]), count([8, 6])), (103, 2));
}

#[test]
fn damaged_frames_are_all_accounted_for() {
    let (mut rig, mut random) = (rig(""), Pcg64::seed_from_u64(1));
    let sound =
        [bytes(&[OURS, ROUTER, ECHO]), bytes(&[ALL, ROUTER, &arp(1, (ROUTER, 2), (ALL, 1))])];
    for step in 0..20_000 {
        let mut frame = sound[step % 2].clone();
        frame[random.random_range(0..60)] = random.random();
        frame.resize(random.random_range(0..300), 0);
        rig.packet(step as u64 * 10 * MS, "edge", frame);
    }
    rig.finish();
    assert!((2_000..18_000).contains(&rig.sent.len()), "{}", rig.sent.len());
}

#[test]
fn an_address_that_cannot_work_is_refused_with_its_place() {
    for (settings, cause) in [
        ("next_hop: 192.0.2.2", "needs the port's own `ip`"),
        ("ip: 192.0.2.1, next_hop: 192.0.2.1", "is the port's own `ip`"),
        ("ip: 192.0.2.1, next_hop: 192.0.2.2, dst_mac: '02:00:00:00:00:01'", "keep one"),
        ("ip: 224.0.0.1", "is not the IPv4 address of a host"),
        ("ip: '2001:db8::1'", "is not the IPv4 address of a host"),
        ("ip: 192.0.2.1/33", "is not the IPv4 address of a host"),
    ] {
        let text = format!(
            "version: 1\nports:\n- {{name: a, rate: 1 Mbit/s, atm: {{pseudowire: {{in_label: 16, out_label: 16, {settings}}}}}}}"
        );
        let error = Config::parse(&text, "file").unwrap_err().to_string();
        assert!(error.contains(cause) && error.contains("file:3:"), "{error}");
    }
}
