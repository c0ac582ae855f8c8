use super::*;
use crate::server::MAX_CLIENTS;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

/// Healthy but not ready, with a page that no socket buffer holds.
struct Stub;

const PAGE_BYTES: usize = 32 << 20;

impl Monitored for Stub {
    fn metrics(&self) -> Result<String, String> {
        Ok("packets_total 7\n".into())
    }

    fn status_page(&self) -> Result<String, String> {
        Ok("x".repeat(PAGE_BYTES))
    }

    fn health(&self) -> Result<(), String> {
        Ok(())
    }

    fn readiness(&self) -> Result<(), String> {
        Err("worker 0 hangs".into())
    }
}

fn start() -> Server {
    serve("127.0.0.1:0".parse().unwrap(), Stub).unwrap()
}

fn send(server: &Server, request: &str) -> TcpStream {
    let mut stream = TcpStream::connect(server.address()).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    stream.write_all(request.as_bytes()).unwrap();
    stream
}

/// The status code and the body.
fn answer(mut stream: TcpStream) -> (u16, String) {
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    (text[9..12].parse().unwrap(), text.split_once("\r\n\r\n").unwrap().1.into())
}

fn ask(server: &Server, method_and_path: &str) -> (u16, String) {
    answer(send(server, &format!("{method_and_path} HTTP/1.1\r\nHost: switch\r\n\r\n")))
}

#[test]
fn each_path_gives_its_answer() {
    let server = start();
    assert_eq!(ask(&server, "GET /metrics?job=x"), (200, "packets_total 7\n".into()));
    assert_eq!(ask(&server, "HEAD /metrics"), (200, String::new()));
    assert_eq!(ask(&server, "GET /healthz"), (200, "ok\n".into()));
    assert_eq!(ask(&server, "GET /readyz"), (503, "worker 0 hangs\n".into()));
    assert_eq!(ask(&server, "GET /other").0, 404);
    assert_eq!(ask(&server, "POST /metrics").0, 405);
}

#[test]
fn malformed_and_oversized_requests_are_told_why() {
    let server = start();
    assert_eq!(answer(send(&server, "\x16\x03\x01 hello\r\n\r\n")).0, 400);
    let refusal = (431, "a request is at most 32 KiB in 100 headers\n".to_string());
    assert_eq!(ask(&server, &format!("GET /{}", "x".repeat(1 << 20))), refusal);
    let many_headers = format!("GET / HTTP/1.1\r\n{}\r\n", "A: b\r\n".repeat(101));
    assert_eq!(answer(send(&server, &many_headers)), refusal);
}

#[test]
fn clients_that_never_finish_a_request_give_way() {
    let server = start();
    let slow: Vec<_> = (0..MAX_CLIENTS + 20).map(|_| send(&server, "GET /met")).collect();
    assert_eq!(ask(&server, "GET /healthz").0, 200);
    let displaced = (503, "more than 64 clients, and this one was the slowest\n".to_string());
    assert!(slow.into_iter().map(answer).any(|answer| answer == displaced));
}

#[test]
fn a_client_that_does_not_read_holds_up_no_other() {
    let server = start();
    let mut stuck = send(&server, "GET / HTTP/1.1\r\n\r\n");
    stuck.read_exact(&mut [0]).unwrap();
    assert_eq!(ask(&server, "GET /").1.len(), PAGE_BYTES);
}

#[test]
fn a_flood_is_served_in_turn() {
    let server = start();
    std::thread::scope(|scope| {
        for _ in 0..16 {
            scope.spawn(|| (0..25).for_each(|_| assert_eq!(ask(&server, "GET /metrics").0, 200)));
        }
        assert_eq!(ask(&server, "GET /healthz").0, 200);
    });
}

#[test]
fn a_taken_port_is_named_with_its_setting() {
    let server = start();
    let error = serve(server.address(), Stub).err().unwrap().to_string();
    assert!(error.contains(&server.address().to_string()), "{error}");
    assert!(error.contains("another port in `metrics.listen`"), "{error}");
}
