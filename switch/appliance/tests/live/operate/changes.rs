//! `connect`, `disconnect`, `reload` and `save`.

use super::{QUIET_PORTS, expect_failure, fail, start, status, succeed, with_small_disk};
use crate::harness::traffic::Flow;
use crate::harness::{Lab, Namespace, Switch, wait_until};
use nix::sys::signal::Signal;
use ratewire::control_socket::client::Socket;
use ratewire::control_socket::protocol::Request;
use ratewire::runtime::Status;
use serde_json::Value;

fn flow(name: &str, port: u16, megabits: u32) -> String {
    format!(
        "{{name: {name}, from: lan, to: wan, match: {{protocol: udp, dst_port: {port}}}, \
         traffic: {{rate: {megabits} Mbit/s, burst: 3000 B}}, delay: 10 ms}}"
    )
}

fn with_connections(connections: &[String]) -> String {
    format!("{QUIET_PORTS}connections: [{}]\n", connections.join(", "))
}

fn names(switch: &Switch) -> Vec<String> {
    status(switch).connections.into_iter().map(|connection| connection.name).collect()
}

#[test]
fn a_change_applies_whole_or_not_at_all() {
    let lab = Lab::unprivileged();
    let mut switch = lab.switch(&Namespace::HERE, QUIET_PORTS);
    let answer = succeed(&switch, &["connect", &flow("voice", 1, 60), "--json"]);
    let answer: Value = serde_json::from_str(&answer).unwrap();
    assert_eq!(answer["connections"][0]["delay_bound_s"], 0.005);

    let too_much = format!("[{}, {}]", flow("fits", 2, 30), flow("overflows", 3, 30));
    fail(&switch, &["connect", &too_much], 1, "overflows");
    fail(&switch, &["connect", &flow("voice", 4, 1)], 2, "voice");
    fail(&switch, &["connect", "{name: x, from: lan, to: moon}"], 2, "moon");
    fail(&switch, &["connect", "{name: x, form: lan, to: wan}"], 2, "`from`");
    fail(&switch, &["disconnect", "voice", "absent"], 2, "absent");
    assert_eq!(names(&switch), ["voice"]);
    assert_eq!(status(&switch).port("wan").unwrap().reserved_bps, 60_000_000);
    assert!(succeed(&switch, &["show", "connections"]).contains("60 Mbit/s"));

    succeed(&switch, &["disconnect", "voice"]);
    let file = lab.path("more.yaml");
    std::fs::write(&file, too_much).unwrap();
    succeed(&switch, &["connect", "--file", file.to_str().unwrap()]);
    assert_eq!(names(&switch), ["fits", "overflows"]);
    fail(&switch, &["show", "connections", "voice"], 2, "no connection \"voice\"");
    assert!(!switch.metrics().text.contains("voice"));
    assert!(succeed(&switch, &["top", "--interval", "50ms"]).contains("overflows"));
    assert_eq!(succeed(&switch, &["health"]), "ok\n");

    switch.stop();
    assert!(!switch.socket.exists());
    fail(&switch, &["health"], 1, "cannot reach a switch");
}

#[test]
fn a_call_is_modified_in_place_while_it_flows() {
    let Some(lab) = Lab::new() else { return };
    let ports = "ports:
  - {name: lan, device: 'net_af_packet0,iface=a', rate: 1 Gbit/s}
  - {name: wan, device: 'net_af_packet1,iface=b', rate: 100 Mbit/s, scheduler: {type: rcsp, levels: [5 ms]}}";
    let (_bench, mut switch, mut call) =
        lab.voice_across(&format!("{ports}\nconnections: [{}]", flow("call", 5004, 1)));
    let sent = |switch: &Switch| status(switch).connection("call").unwrap().sent;
    let before = sent(&switch);
    for megabits in 2..12 {
        let mut command = start(&switch, &["modify", &flow("call", 5004, megabits)]);
        wait_until("the command to end", || {
            call.send(5, 100);
            !command.is_running()
        });
        assert!(command.succeed().contains(&format!("{megabits} Mbit/s")));
    }
    call.expect_all();
    assert_eq!(sent(&switch), before + call.sent);
    fail(&switch, &["modify", &flow("call", 5004, 101)], 1, "bandwidth");
    fail(&switch, &["modify", &flow("cal", 5004, 1)], 2, "did you mean `call`");
    assert_eq!(status(&switch).port("wan").unwrap().reserved_bps, 11_000_000);
    switch.stop();
}

#[test]
fn reload_and_sighup_follow_the_file_unless_it_is_refused() {
    let lab = Lab::unprivileged();
    let first = [flow("kept", 1, 10), flow("grown", 2, 10), flow("gone", 3, 10)];
    let mut switch = lab.switch(&Namespace::HERE, &with_connections(&first));

    let second = [flow("kept", 1, 10), flow("grown", 2, 20), flow("new", 3, 10)];
    switch.write_config(&with_connections(&second));
    assert!(succeed(&switch, &["reload"]).contains("1 added, 1 changed, 1 removed"));

    switch.write_config(&with_connections(&[flow("huge", 1, 101)]));
    fail(&switch, &["reload"], 1, "huge");
    switch.write_config("ports: [");
    fail(&switch, &["reload"], 2, ".yaml:");
    switch.process.signal(Signal::SIGHUP);
    switch.process.wait_for_output("not reloaded");
    assert_eq!(names(&switch), ["kept", "grown", "new"]);
    assert_eq!(status(&switch).port("wan").unwrap().reserved_bps, 40_000_000);

    switch.write_config(&with_connections(&first));
    switch.process.signal(Signal::SIGHUP);
    wait_until("the reload", || names(&switch) == ["kept", "grown", "gone"]);
    switch.stop();
}

#[test]
fn a_restart_from_a_saved_file_gives_the_same_switch() {
    let lab = Lab::unprivileged();
    let mut switch = lab.switch(&Namespace::HERE, &with_connections(&[flow("old", 1, 10)]));
    succeed(&switch, &["connect", &flow("'007'", 2, 20)]);
    succeed(&switch, &["connect", "{name: 'no', from: lan, to: wan, both_ways: true}"]);
    succeed(&switch, &["disconnect", "old"]);
    succeed(&switch, &["save", switch.config.to_str().unwrap()]);
    let before = status(&switch).connections;

    switch.kill();
    switch.restart();
    assert_eq!(names(&switch), ["007", "no", "no/reverse"]);
    assert_eq!(status(&switch).connections, before);
    assert_eq!(succeed(&switch, &["save", "-"]), std::fs::read_to_string(&switch.config).unwrap());
    switch.stop();
}

#[test]
fn save_on_a_full_disk_leaves_the_old_file_and_nothing_else() {
    let Some(lab) = Lab::new() else { return };
    let mut switch = lab.switch(&Namespace::HERE, QUIET_PORTS);
    let mut script = with_small_disk(
        &switch,
        r#"cd "$DISK"; echo old >saved; head -c 1M /dev/zero >filler 2>/dev/null
           "$RATEWIRE" save saved; code=$?; cat saved; ls -A; exit $code"#,
    );
    script.wait();
    assert_eq!(script.stdout(), "old\nfiller\nsaved\n");
    expect_failure(script, 1, "cannot save saved: No space left on device");
    switch.stop();
}

/// The bystander has slots in the lower level. The others come and go in both levels, whose other
/// slots they take in full, while best-effort traffic overloads the port.
const CHURNED: &str = "
ports:
  - {name: a, device: 'net_af_packet0,iface=a', rate: 1 Gbit/s}
  - name: b
    device: net_af_packet1,iface=b
    rate: 20 Mbit/s
    scheduler: {type: hrr, slot: 250 B, levels: [{slots: 10, to_lower: 6}, {slots: 12}]}
connections:
  - name: bystander
    from: a
    to: b
    match: {protocol: udp, dst_port: 5000}
    hrr: {level: 2, slots: 8}
    buffer: 512
  - {name: bulk, from: a, to: b}
";

#[test]
fn a_thousand_connects_and_disconnects_under_load_cost_a_bystander_nothing() {
    const ROUNDS: u64 = 1_000;
    // Well within the bystander's buffer, so that no stall can overflow it.
    const WINDOW: u64 = 64;
    let Some(lab) = Lab::new() else { return };
    let bench = lab.bench();
    bench.a.know_host(2);
    let mut switch = lab.switch(&bench.middle, CHURNED);
    let socket = Socket::at(&switch.socket);
    let [mut bystander, mut churned, mut bulk] =
        [5000, 5001, 5002].map(|port| Flow::new(&bench.a, &bench.b, &format!("10.0.0.2:{port}")));
    bystander.warm_up();

    for round in 0..ROUNDS {
        let yaml = format!(
            "{{name: c{round}, from: a, to: b, match: {{protocol: udp, dst_port: 5001}}, \
             hrr: {{level: {}, slots: 4}}}}",
            1 + round % 2
        );
        let connect = Request::Connect { source: "test".into(), yaml };
        wait_until("room", || bystander.sent - (bystander.received().len() as u64) < WINDOW);
        bulk.send(12, 1_400);
        bystander.send(3, 180);
        assert_eq!(socket.ask::<Status>(&connect).unwrap().connections.len(), 1);
        churned.send(4, 180);
        bystander.send(3, 180);
        socket.ask::<()>(&Request::Disconnect(vec![format!("c{round}")])).unwrap();
    }

    bystander.expect_all();
    assert_eq!(bystander.sent, 6 * ROUNDS);
    let status = status(&switch);
    assert_eq!((status.connection_count, status.connection("bystander").unwrap().dropped), (2, 0));
    assert!(status.connection("bulk").unwrap().sent > 100 && !churned.received().is_empty());
    switch.stop();
}
