//! Traffic between a lab's hosts.

use super::{Namespace, wait_until};
use nix::sys::socket::{setsockopt, sockopt};
use serde_json::Value;
use std::net::UdpSocket;

/// Runs iperf3 from `client` to `server`, which has `address`, and returns the client's report.
#[track_caller]
pub fn iperf3(client: &Namespace, server: &Namespace, address: &str, options: &str) -> Value {
    let mut listener = server.spawn("iperf3 --server --one-off --forceflush");
    listener.wait_for_output("Server listening");
    let report = client.run(&format!("iperf3 --json --client {address} {options}"));
    let report: Value = serde_json::from_str(&report).unwrap();
    assert!(report["error"].is_null(), "iperf3: {}", report["error"]);
    report
}

/// Numbered UDP datagrams from one host to another. The receiver's buffer holds all that a test sends.
pub struct Flow {
    sender: UdpSocket,
    receiver: UdpSocket,
    pub sent: u64,
    received: Vec<u64>,
}

impl Flow {
    /// `destination` is an address of `to`, with a port.
    pub fn new(from: &Namespace, to: &Namespace, destination: &str) -> Self {
        let receiver = to.enter(|| UdpSocket::bind(destination)).unwrap();
        setsockopt(&receiver, sockopt::RcvBufForce, &(64 << 20)).unwrap();
        receiver.set_nonblocking(true).unwrap();
        let sender = from.enter(|| UdpSocket::bind("0.0.0.0:0")).unwrap();
        sender.connect(destination).unwrap();
        Self { sender, receiver, sent: 0, received: Vec::new() }
    }

    /// Datagram `number`, whose every byte depends on it.
    pub fn payload(number: u64, length: usize) -> Vec<u8> {
        let filler = (8..length as u64).map(|at| (at * 31 + number) as u8);
        number.to_be_bytes().into_iter().chain(filler).collect()
    }

    /// Back to back. One that the host cannot send, its link being down, still takes a number.
    pub fn send(&mut self, count: u64, length: usize) {
        for _ in 0..count {
            let _ = self.sender.send(&Self::payload(self.sent, length));
            self.sent += 1;
        }
    }

    /// The numbers of all that have come, in order of arrival. Each must be unchanged.
    pub fn received(&mut self) -> Vec<u64> {
        let mut buffer = [0; 65_536];
        while let Ok(length) = self.receiver.recv(&mut buffer) {
            let number = u64::from_be_bytes(*buffer.first_chunk().unwrap());
            assert!(
                buffer[..length] == Self::payload(number, length),
                "datagram {number} has changed"
            );
            self.received.push(number);
        }
        self.received.clone()
    }

    /// Sends until the path works, and waits until it holds no more.
    /// Then numbers start again from 0.
    #[track_caller]
    pub fn warm_up(&mut self) {
        let first = self.sent;
        wait_until("the path to carry a datagram", || {
            self.send(1, 8);
            self.received().last().is_some_and(|&number| number >= first)
        });
        self.send(1, 8);
        wait_until("the path to empty", || self.received().last() == Some(&(self.sent - 1)));
        self.sent = 0;
        self.received.clear();
    }

    /// Waits for all that were sent since the warm-up, which must come in order.
    #[track_caller]
    pub fn expect_all(&mut self) {
        wait_until("every datagram", || self.received().len() as u64 >= self.sent);
        assert!(
            self.received().into_iter().eq(0..self.sent),
            "lost or reordered: {:?}",
            self.received
        );
    }
}
