//! An observer outside the switch times frames and cells through a freeze.

use crate::harness::{Lab, Namespace, Switch, wait_for, wait_until};
use nix::sys::signal::Signal;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use nix::sys::time::TimeSpec;
use ratewire_pipelines::wire::cell::{Cell, Header};
use std::io::IoSliceMut;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, UNIX_EPOCH};

/// A datagram of 184 B counts 250 B, so the call may send 1,000 a second. Both contracts tolerate 10 ms of jitter.
const SWITCH: &str = "
ports:
  - {name: a, device: 'net_af_packet0,iface=a', rate: 1 Gbit/s, allowance: 5 ms}
  - {name: b, device: 'net_af_packet1,iface=b', rate: 10 Mbit/s, allowance: 5 ms, scheduler: {type: rcsp, levels: [30 ms]}}
  - {name: in, rate: 100 Mbit/s, allowance: 5 ms, atm: {udp: {local: '127.0.0.1:20001', remote: '127.0.0.1:30001'}}}
  - name: out
    rate: 5 Mbit/s
    allowance: 5 ms
    scheduler: {type: rcsp, levels: [30 ms]}
    atm: {udp: {local: '127.0.0.1:20002', remote: '127.0.0.1:30002'}}
connections:
  - {name: call, from: a, to: b, match: {protocol: udp, dst_port: 5004}, traffic: {rate: 2 Mbit/s, burst: 2750 B}, delay: 30 ms}
  - {name: frames, from: a, to: b}
  - name: circuit
    from: in
    to: out
    match: {vpi: 0, vci: 32}
    service: {category: cbr, pcr: 5000 cells/s, cdvt: 10 ms}
    delay: 30 ms
  - {name: cells, from: in, to: out, match: {vpi: 0, vci: 33}}";
const PROMISE: Duration = Duration::from_millis(30);
const FREEZE: Duration = Duration::from_millis(300);
const RECOVERY: Duration = Duration::from_millis(600);
/// A source that has been woken late makes up for this much, and so keeps both its rate and its contract.
const CATCH_UP: Duration = Duration::from_millis(5);
const LONGEST_SENDING: Duration = Duration::from_secs(20);

/// The clock of the kernel's stamps.
fn time_of_day() -> Duration {
    UNIX_EPOCH.elapsed().unwrap()
}

/// Sends one packet in every `gap`, and gives the time by which each had gone.
fn source(gap: Duration, is_over: &AtomicBool, send: impl Fn(u32)) -> Vec<Duration> {
    let (began, mut sent) = (time_of_day(), Vec::new());
    let mut due = began;
    while !is_over.load(Ordering::Relaxed) && due < began + LONGEST_SENDING {
        sleep(due.saturating_sub(time_of_day()));
        send(sent.len() as u32);
        sent.push(time_of_day());
        due = due.max(sent[sent.len() - 1] - CATCH_UP) + gap;
    }
    sent
}

fn socket(namespace: &Namespace, address: &str) -> UdpSocket {
    let socket = namespace.enter(|| UdpSocket::bind(address)).unwrap();
    setsockopt(&socket, sockopt::RcvBufForce, &(256 << 20)).unwrap();
    setsockopt(&socket, sockopt::ReceiveTimestampns, &true).unwrap();
    socket
}

/// Waits for all that was sent, in order, and gives each packet's delay by the kernel's stamp.
fn delays(
    socket: &UdpSocket,
    sent: &[Duration],
    number: fn(&[u8]) -> Option<[u8; 4]>,
) -> Vec<Duration> {
    let (mut delays, mut bytes, mut ancillary) =
        (Vec::new(), [0; 2_048], nix::cmsg_space!(TimeSpec));
    wait_until("every packet", || {
        loop {
            let (mut room, flags) = ([IoSliceMut::new(&mut bytes)], MsgFlags::MSG_DONTWAIT);
            let Ok(message) =
                recvmsg::<()>(socket.as_raw_fd(), &mut room, Some(&mut ancillary), flags)
            else {
                return delays.len() == sent.len();
            };
            let (length, stamp) = (message.bytes, message.cmsgs().unwrap().next());
            let Some(ControlMessageOwned::ScmTimestampns(stamp)) = stamp else {
                panic!("no stamp")
            };
            if let Some(number) = number(&bytes[..length]) {
                assert_eq!(u32::from_be_bytes(number) as usize, delays.len(), "lost or reordered");
                delays.push(Duration::from(stamp).saturating_sub(sent[delays.len()]));
            }
        }
    });
    delays
}

fn stalled(switch: &Switch) -> Duration {
    Duration::from_secs_f64(switch.metrics().get("worker_stalled_seconds_total", &[]))
}

#[test]
fn sources_at_their_full_rate_lose_nothing_and_the_late_count_is_the_observers() {
    let Some(lab) = Lab::new() else { return };
    let bench = lab.bench();
    bench.a.know_host(2);
    let [caller, flooder] = [(); 2].map(|()| socket(&bench.a, "0.0.0.0:0"));
    let [callee, _sink] = ["10.0.0.2:5004", "10.0.0.2:9"].map(|at| socket(&bench.b, at));
    let [near, far] = ["127.0.0.1:30001", "127.0.0.1:30002"].map(|at| socket(&bench.middle, at));
    let mut switch = lab.switch(&bench.middle, SWITCH);
    switch.wait_for_link("b", true);

    let frame = |socket: &UdpSocket, port: u16, length: usize, number: u32| {
        let payload = [&number.to_be_bytes()[..], &vec![0; length - 4]].concat();
        socket.send_to(&payload, ("10.0.0.2", port)).unwrap();
    };
    let cell = |vci: u16, number: u32| {
        let mut cell = Cell::new(Header::new(0, vci), [0; 48]);
        cell.payload[..4].copy_from_slice(&number.to_be_bytes());
        near.send_to(&cell.to_line(), "127.0.0.1:20001").unwrap();
    };
    let (is_over, micros) = (&AtomicBool::new(false), Duration::from_micros);
    let (sent, thawed, stalled_by_then) = std::thread::scope(|scope| {
        // Each flood alone would fill its line.
        scope.spawn(|| source(micros(1_000), is_over, |number| frame(&flooder, 9, 1_400, number)));
        scope.spawn(|| source(micros(80), is_over, |number| cell(33, number)));
        let sources = [
            scope.spawn(|| {
                source(micros(1_000), is_over, |number| frame(&caller, 5004, 184, number))
            }),
            scope.spawn(|| source(micros(200), is_over, |number| cell(32, number))),
        ];
        sleep(Duration::from_millis(500));
        switch.process.signal(Signal::SIGSTOP);
        sleep(FREEZE);
        switch.process.signal(Signal::SIGCONT);
        let thawed = time_of_day();
        let stalled_by_then = wait_for("the freeze to be counted", || {
            Some(stalled(&switch)).filter(|&time| time > FREEZE / 2)
        });
        sleep(RECOVERY + Duration::from_secs(1));
        is_over.store(true, Ordering::Relaxed);
        (sources.map(|source| source.join().unwrap()), thawed, stalled_by_then)
    });

    let of_call = delays(&callee, &sent[0], |bytes| bytes.first_chunk().copied());
    let of_circuit = delays(&far, &sent[1], |bytes| {
        let cell = Cell::from_line(bytes).ok().filter(|cell| cell.header.vci() == 32)?;
        cell.payload.first_chunk().copied()
    });
    let (metrics, by_the_host) = (switch.metrics(), stalled(&switch) - stalled_by_then);
    for (name, sent, delays) in [("call", &sent[0], of_call), ("circuit", &sent[1], of_circuit)] {
        let late = delays.iter().filter(|&&delay| delay > PROMISE).count() as f64;
        let longest = delays.iter().max().unwrap().as_secs_f64();
        let [counted_late, held, counted_longest] =
            ["late_packets_total", "held_packets_total", "max_delay_seconds"]
                .map(|it| metrics.connection(it, name));
        let afterwards = sent.iter().zip(&delays).filter(|(at, _)| **at > thawed + RECOVERY);
        let afterwards = *afterwards.map(|(_, delay)| delay).max().unwrap();
        println!(
            "{name}: of {} packets {late} late, counted {counted_late}; longest {longest} s, counted {counted_longest}; \
             afterwards {afterwards:?}, with {by_the_host:?} of stalls",
            sent.len()
        );
        assert!(
            late > 100.0 && (counted_late - late).abs() <= 0.1 * late && held == 0.0,
            "{name}: {held} held"
        );
        assert!((counted_longest - longest).abs() <= 0.1 * longest, "{name}");
        assert!(afterwards <= PROMISE + by_the_host, "{name}");
    }
    switch.stop();
}
