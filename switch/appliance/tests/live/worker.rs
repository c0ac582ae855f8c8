//! Faults inside a switch. It runs in the test's own process, where a test can reach its threads.

use crate::harness::{Lab, Namespace, Process, unique, wait_for, wait_until};
use crossbeam_channel::{Sender, bounded};
use ratewire::device::{BURST, Device, DeviceSpec, Link};
use ratewire::runtime::{Capture, Direction, Handle, Runtime, Selection, Status};
use ratewire_config::Config;
use ratewire_dpdk::{CountingAllocator, Mbuf};
use std::io::{Read, Write};
use std::time::{Duration, UNIX_EPOCH};

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

/// The contract of the connection `held`: 4 ms a frame, and a burst of two.
const FRAME_NS: u64 = 4_000_000;
const BURST_FRAMES: u64 = 2;
/// Its queue holds 400 ms, so a pause this long leaves a backlog.
const PAUSE: Duration = Duration::from_millis(200);

/// An endless source floods a guaranteed connection, whose output the test reads over memif.
struct Rig {
    runtime: Runtime,
    switch: Handle,
    peer: (Device, Link),
    sent: Capture,
    /// The time of day before which the switch forwarded nothing.
    started: Duration,
    _lab: Lab,
}

impl Rig {
    fn start() -> Self {
        let lab = Lab::unprivileged();
        let socket = unique("/ratewire");
        let yaml = format!(
            "version: 1
dpdk: {{hugepages: off, idle_sleep: 1 ms}}
ports:
  - {{name: in, device: 'net_null0,copy=1,size=976', rate: 1 Gbit/s}}
  - {{name: out, device: 'net_memif0,role=server,socket={socket}', rate: 1 Gbit/s, scheduler: {{type: rcsp, levels: [10 ms]}}}}
connections:
  - {{name: held, from: in, to: out, traffic: {{rate: 2 Mbit/s, burst: 2000 B}}, delay: 10 ms, buffer: 100}}"
        );
        let runtime = Runtime::start(&Config::parse(&yaml, "rig").unwrap()).unwrap();
        let switch = runtime.handle();
        let now = UNIX_EPOCH.elapsed().unwrap();
        let started =
            now - Duration::from_secs_f64(switch.status(Selection::All).unwrap().uptime_s);
        let sent = switch.capture("out", Some(Direction::Out), 0).unwrap();
        let spec = DeviceSpec::Dpdk(format!("net_memif1,role=client,rsize=4,socket={socket}"));
        let peer = Device::open(runtime.platform(), &spec, 1_514).unwrap();
        let mut rig = Self { runtime, switch, peer, sent, started, _lab: lab };
        rig.expect_frames(10);
        rig
    }

    fn status(&self) -> Status {
        self.switch.status(Selection::All).unwrap()
    }

    fn read(&mut self) -> usize {
        let mut frames = Vec::with_capacity(BURST);
        self.peer.0.receive(&mut frames);
        frames.len()
    }

    /// Beyond the 16 that the peer's ring may hold already.
    #[track_caller]
    fn expect_frames(&mut self, count: usize) {
        let mut seen = 0;
        wait_until("frames to come", || {
            seen += self.read();
            seen >= count + 16
        });
    }

    /// Forwarding goes on, has not exceeded the contract over the whole time, and has lost nothing.
    #[track_caller]
    fn finish(mut self) {
        self.expect_frames(50);
        let times: Vec<u64> =
            std::iter::from_fn(|| self.sent.try_next()).map(|frame| frame.unix_ns).collect();
        assert!(times.len() > 60);
        for (count, time) in (1..).zip(times) {
            let since_start = time - self.started.as_nanos() as u64;
            assert!(
                count <= BURST_FRAMES + since_start / FRAME_NS,
                "{count} frames in {since_start} ns"
            );
        }
        let account = self.runtime.stop().unwrap();
        assert!(account.frames.is_balanced(), "{account}");
        assert_eq!(account.buffers.free, account.buffers.total);
    }
}

/// Runs `block` on a thread. Returns once it has reached the wait that it is given, which lasts
/// until the result is dropped.
fn hold(block: impl FnOnce(Box<dyn FnOnce() + Send>) + Send + 'static) -> Sender<()> {
    let ((release, released), (arrive, arrived)) = (bounded::<()>(0), bounded(1));
    std::thread::spawn(move || {
        block(Box::new(move || {
            arrive.send(()).unwrap();
            released.recv().unwrap_err();
        }));
    });
    arrived.recv().unwrap();
    release
}

#[test]
fn a_frozen_worker_reports_the_stall_and_resumes_within_the_contract() {
    let rig = Rig::start();
    rig.switch.on_port("out", |_, _| std::thread::sleep(PAUSE)).unwrap();
    let worker = &rig.status().workers[0];
    assert!(worker.stalls > 0 && worker.longest_stall_s >= 0.199, "{worker:?}");
    rig.finish();
}

#[test]
fn a_hung_worker_fails_the_health_check_until_it_runs_again() {
    let rig = Rig::start();
    let server = ratewire::http::serve(([127, 0, 0, 1], 0).into(), rig.switch.clone()).unwrap();
    let answers = |code: &str| {
        let (mut stream, mut response) =
            (std::net::TcpStream::connect(server.address()).unwrap(), String::new());
        let asked = stream
            .write_all(b"GET /healthz HTTP/1.0\r\n\r\n")
            .and_then(|()| stream.read_to_string(&mut response));
        asked.is_ok() && response.split(' ').nth(1) == Some(code)
    };
    wait_until("health", || answers("200"));
    let switch = rig.switch.clone();
    let hang = hold(move |wait| drop(switch.on_port("out", |_, _| wait())));
    wait_until("the check to fail", || answers("503"));
    assert!(rig.switch.health().unwrap_err().starts_with("worker 0 has not run"));
    drop(hang);
    wait_until("health", || answers("200"));
    rig.finish();
}

#[test]
fn forwarding_goes_on_while_the_management_thread_is_stalled() {
    let mut rig = Rig::start();
    let switch = rig.switch.clone();
    let stall = hold(move |wait| {
        drop(switch.ask(|_| {
            wait();
            Ok(())
        }));
    });
    rig.expect_frames(50);
    drop(stall);
    rig.finish();
}

#[test]
fn a_tx_ring_that_stays_full_holds_up_nothing_else_and_ends_within_the_contract() {
    let rig = Rig::start();
    let counts = || {
        let status = rig.status();
        (status.ports[0].frames.received, status.ports[1].frames.sent, status.ports[1].tx_ring_full)
    };
    let (received, sent, _) = wait_for("the ring to fill and stay full", || {
        let before = counts();
        std::thread::sleep(PAUSE);
        Some(counts()).filter(|after| after.1 == before.1 && after.2 > 0 && after.0 > before.0)
    });
    wait_until("the input to go on", || counts().0 > received + 1_000);
    assert!(counts().1 <= sent + 16);
    rig.finish();
}

#[test]
fn forwarding_resumes_after_the_pool_was_empty() {
    let mut rig = Rig::start();
    let mut hoard: Vec<Mbuf> = Vec::new();
    wait_until("the switch to run dry", || {
        rig.read();
        // On the worker, so as to empty its cache too.
        let pool = rig.runtime.platform().pool.clone();
        hoard.extend(
            rig.switch
                .on_port("in", move |_, _| {
                    std::iter::from_fn(|| pool.allocate()).collect::<Vec<_>>()
                })
                .unwrap(),
        );
        let received = || rig.status().ports[0].frames.received;
        let before = received();
        std::thread::sleep(PAUSE);
        // The source takes a whole burst or nothing, and frames that leave give back fewer.
        rig.status().buffers.free < BURST && received() == before
    });
    drop(hoard);
    rig.finish();
}

#[test]
fn the_packet_path_does_not_allocate() {
    let mut rig = Rig::start();
    let allocations =
        |rig: &Rig| rig.switch.on_port("in", |_, _| CountingAllocator::on_this_thread()).unwrap();
    // The first answers make the channel's own state.
    rig.status();
    let (before, received) = (allocations(&rig), rig.status().ports[0].frames.received);
    rig.expect_frames(100);
    wait_until("frames to be dropped too", || {
        rig.status().ports[0].frames.received > received + 20_000
    });
    assert_eq!(allocations(&rig), before);
    let vector = rig.switch.on_port("in", |_, _| vec![1]).unwrap();
    assert_eq!(allocations(&rig), before + vector.len() as u64, "the counter is not in use");
    rig.finish();
}

#[test]
fn a_workers_panic_ends_the_process_with_a_failure() {
    const IS_CHILD: &str = "RATEWIRE_TEST_CHILD";
    if std::env::var_os(IS_CHILD).is_some() {
        let yaml = "version: 1\ndpdk: {hugepages: off, idle_sleep: 1 ms}\n\
                    ports: [{name: a, device: 'net_null0,no-rx=1', rate: 1 Gbit/s}]";
        let runtime = Runtime::start(&Config::parse(yaml, "child").unwrap()).unwrap();
        let _ = runtime.handle().on_port::<()>("a", |_, _| panic!("on purpose"));
        return std::thread::sleep(crate::harness::DEADLINE);
    }
    let _lab = Lab::unprivileged();
    let this = std::env::current_exe().unwrap();
    let mut command = Namespace::HERE.command(this.to_str().unwrap());
    let mut child =
        Process::spawn(command.args(["--nocapture", "a_workers_panic"]).env(IS_CHILD, "1"));
    assert_eq!(child.wait().code(), Some(1));
    assert!(child.stderr().contains("'worker-0'") && child.stderr().contains("on purpose"));
}
