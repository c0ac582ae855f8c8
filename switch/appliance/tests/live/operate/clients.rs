//! Clients that are slow, many, malformed or not allowed in.

use super::{QUIET_PORTS, expect_failure, status, succeed};
use crate::forwarding::BRIDGE;
use crate::harness::{DEADLINE, Lab, Namespace, Switch};
use ratewire::control_socket::protocol::MAX_REQUEST_BYTES;
use ratewire::server::MAX_CLIENTS;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;

fn send(switch: &Switch, bytes: &[u8]) -> UnixStream {
    let mut stream = UnixStream::connect(&switch.socket).unwrap();
    stream.set_read_timeout(Some(DEADLINE)).unwrap();
    stream.write_all(bytes).unwrap();
    stream
}

fn answer(stream: UnixStream) -> String {
    BufReader::new(stream).lines().next().unwrap().unwrap()
}

#[test]
fn slow_and_flooding_clients_disturb_neither_forwarding_nor_other_clients() {
    let Some(lab) = Lab::new() else { return };
    let (bench, mut switch, mut voice) = lab.voice_across(BRIDGE);

    let crowd = 0..MAX_CLIENTS + 30;
    let slow: Vec<_> = crowd.clone().map(|_| send(&switch, b"{\"sta")).collect();
    let address = switch.address;
    let _silent: Vec<_> =
        bench.middle.enter(|| crowd.map(|_| TcpStream::connect(address).unwrap()).collect());
    std::thread::scope(|scope| {
        for path in ["/", "/metrics", "/metrics", "/readyz"] {
            let switch = &switch;
            scope.spawn(move || (0..25).for_each(|_| drop(switch.http_get(path).unwrap())));
            scope.spawn(move || (0..25).for_each(|_| drop(status(switch))));
        }
        for _ in 0..10 {
            succeed(&switch, &["connect", "{name: x, from: a, to: b, match: {dscp: 1}}"]);
            voice.send(20, 500);
            succeed(&switch, &["disconnect", "x"]);
            switch.metrics();
            voice.expect_all();
        }
    });
    assert!(slow.into_iter().map(answer).any(|line| line.contains("more than 64 clients")));
    switch.stop();
}

#[test]
fn malformed_and_oversized_requests_are_told_why() {
    let lab = Lab::unprivileged();
    let mut switch = lab.switch(&Namespace::HERE, QUIET_PORTS);
    let nested = format!("{{\"disconnect\": {}\n", "[".repeat(100_000));
    for request in [&b"GET / HTTP/1.1\r\n"[..], b"\xff\x00\n", b"\"reboot\"\n", nested.as_bytes()] {
        assert!(answer(send(&switch, request)).contains("no such request"));
    }
    let oversized = answer(send(&switch, &vec![b' '; 2 * MAX_REQUEST_BYTES]));
    assert!(oversized.contains("a request is at most 4 MiB"), "{oversized}");
    assert_eq!(answer(send(&switch, b"\"health\"\n")), r#"{"Ok":null}"#);
    switch.stop();
}

#[test]
fn the_socket_admits_its_group_and_no_other_user() {
    let Some(lab) = Lab::new() else { return };
    let (program, socket) = (lab.public_program(), lab.path("grouped.sock"));
    let control = format!("control: {{socket: '{}', group: '4242'}}", socket.display());
    let mut switch = lab.switch(&Namespace::HERE, &(control + QUIET_PORTS));

    let health_in_group = |group: u32| {
        Namespace::HERE.spawn(&format!(
            "setpriv --reuid 65534 --regid {group} --clear-groups {} health --socket {}",
            program.display(),
            socket.display()
        ))
    };
    health_in_group(4242).succeed();
    expect_failure(health_in_group(4243), 1, "only its owner and its group");
    switch.stop();
}
