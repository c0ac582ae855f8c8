//! `send`, `receive` and `probe` over loopback, against each other and against a peer that we play.

use ratewire_hosts::transport::wire::{Abort, Datagram, Message};
use ratewire_hosts::transport::{Retransmission, Transmission};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::UdpSocket;
use std::path::Path;
use std::process::{Child, ChildStderr, Command, Stdio};
use std::time::Duration;

/// Killed on drop, so that a failed test leaves nothing.
struct Running {
    child: Child,
    errors: BufReader<ChildStderr>,
}

impl Running {
    fn start(folder: &Path, line: &str) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ratewire"));
        command.args(line.split(' ')).current_dir(folder);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        Self { errors: BufReader::new(child.stderr.take().unwrap()), child }
    }

    /// A receiver, and its address.
    fn receiver(folder: &Path, arguments: &str) -> (Self, String) {
        let mut running = Self::start(folder, &format!("receive --listen 127.0.0.1:0 {arguments}"));
        let mut line = String::new();
        running.errors.read_line(&mut line).unwrap();
        let address = line.strip_prefix("Listening on ").expect(&line).trim().to_string();
        (running, address)
    }

    fn sender(folder: &Path, file: &str, address: &str) -> Self {
        Self::start(folder, &format!("send {file} {address} --timeout 60s"))
    }

    #[track_caller]
    fn ends_with(mut self, code: i32, text: &str) {
        drop(self.child.stdin.take());
        let mut output = String::new();
        self.errors.read_to_string(&mut output).unwrap();
        self.child.stdout.as_mut().map(|out| out.read_to_string(&mut output).unwrap());
        assert_eq!(self.child.wait().unwrap().code(), Some(code), "{output}");
        assert!(output.contains(text), "no `{text}` in: {output}");
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A sender that has opened a transfer and sent `abc`.
struct Played(UdpSocket);

impl Played {
    fn begin(address: &str) -> Self {
        let played = Self(UdpSocket::bind("127.0.0.1:0").unwrap());
        played.0.connect(address).unwrap();
        played.0.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        played.0.send(b"not of this protocol").unwrap();
        played.send(Message::Open { retransmission: Retransmission::Selective, length: Some(9) });
        played.expect(Message::Ready);
        played.send(Message::Data(Transmission { serial: 0, sequence: 0 }, b"abc"));
        played
    }

    fn send(&self, message: Message) {
        let mut bytes = Vec::new();
        Datagram { session: 1, message }.write(&mut bytes);
        self.0.send(&bytes).unwrap();
    }

    fn expect(&self, wanted: Message) {
        let mut bytes = [0; 100];
        loop {
            let length = self.0.recv(&mut bytes).unwrap();
            if Datagram::parse(&bytes[..length]).unwrap().message == wanted {
                return;
            }
        }
    }
}

fn names(folder: &Path) -> Vec<String> {
    let entries = std::fs::read_dir(folder).unwrap();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

#[test]
fn a_stream_larger_than_the_receivers_memory_waits_for_a_late_reader() {
    let folder = tempfile::tempdir().unwrap();
    let (mut receiver, address) = Running::receiver(folder.path(), "- --timeout 60s");
    let mut sender = Running::sender(folder.path(), "- --payload 40B", &address);
    // 5,000 packets beyond what the pipe takes.
    let data: Vec<u8> = (0..70_000u32).flat_map(u32::to_be_bytes).collect();
    let (mut input, mut copy) = (sender.child.stdin.take().unwrap(), Vec::new());
    std::thread::scope(|scope| {
        let data = &data;
        scope.spawn(move || input.write_all(data).unwrap());
        std::thread::sleep(Duration::from_millis(700));
        receiver.child.stdout.take().unwrap().read_to_end(&mut copy).unwrap();
    });
    assert!(copy == data);
    sender.ends_with(0, "Sent 280000 bytes");
    receiver.ends_with(0, "Received 280000 bytes");
}

#[test]
fn a_file_is_replaced_only_by_force_and_may_be_empty() {
    let folder = tempfile::tempdir().unwrap();
    let copy = folder.path().join("copy");
    std::fs::write(&copy, "old").unwrap();
    Running::start(folder.path(), "receive copy --listen 127.0.0.1:0").ends_with(2, "--force");
    let (receiver, address) = Running::receiver(folder.path(), "copy --force --timeout 60s");
    assert_eq!(std::fs::read(&copy).unwrap(), b"old");
    let checksum_of_nothing = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";
    Running::sender(folder.path(), "-", &address).ends_with(0, checksum_of_nothing);
    receiver.ends_with(0, checksum_of_nothing);
    assert_eq!(
        (std::fs::read(&copy).unwrap(), names(folder.path())),
        (vec![], vec!["copy".into()])
    );
}

#[test]
fn a_dead_sender_times_out_and_leaves_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let (receiver, address) = Running::receiver(folder.path(), "copy --timeout 200ms");
    let _played = Played::begin(&address);
    receiver.ends_with(1, "timed out: nothing from 127.0.0.1:");
    assert_eq!(names(folder.path()), [""; 0]);
}

#[test]
fn a_dead_receiver_times_out() {
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap();
    for command in ["send -", "probe"] {
        Running::start(Path::new("/"), &format!("{command} {address} --timeout 200ms"))
            .ends_with(1, &format!("timed out: nothing from {address} for 200 ms"));
    }
}

#[test]
fn a_wrong_checksum_leaves_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let (receiver, address) = Running::receiver(folder.path(), "copy --timeout 60s");
    let played = Played::begin(&address);
    played.send(Message::Close([0; 32]));
    played.expect(Message::Abort(Abort::Checksum));
    receiver.ends_with(1, "checksum");
    assert_eq!(names(folder.path()), [""; 0]);
}

#[test]
fn a_busy_receiver_answers_probes_refuses_senders_and_cleans_up_when_interrupted() {
    let folder = tempfile::tempdir().unwrap();
    let (receiver, address) = Running::receiver(folder.path(), "copy --timeout 60s");
    let played = Played::begin(&address);
    Running::sender(folder.path(), "-", &address).ends_with(1, "taking no other transfer");
    Running::start(folder.path(), &format!("probe {address} --pairs 2 --timeout 60s"))
        .ends_with(0, "A new flow would get");
    assert!(!folder.path().join("copy").exists());
    let id = nix::unistd::Pid::from_raw(receiver.child.id() as i32);
    nix::sys::signal::kill(id, nix::sys::signal::SIGTERM).unwrap();
    played.expect(Message::Abort(Abort::Interrupted));
    receiver.ends_with(1, "interrupted");
    assert_eq!(names(folder.path()), [""; 0]);
}

#[test]
fn a_full_disk_is_reported_at_both_ends() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("original"), "data").unwrap();
    let (receiver, address) = Running::receiver(folder.path(), "/dev/full --timeout 60s");
    Running::sender(folder.path(), "original", &address).ends_with(1, "could not read or write");
    receiver.ends_with(1, "cannot write /dev/full: No space left");
}

#[test]
fn bad_arguments_are_named() {
    let folder = tempfile::tempdir().unwrap();
    for (line, cause) in [
        ("send absent 127.0.0.1:0", "cannot read absent"),
        ("send . 127.0.0.1:0", "it is a directory"),
        ("send - 127.0.0.1", "not a usable address"),
        ("send - 127.0.0.1:0", "port 0"),
        ("send - 127.0.0.1:0 --control netbolt", "did you mean `netblt`"),
        ("send - 127.0.0.1:0 --payload 70kB", "65479 B"),
        ("receive . --listen 127.0.0.1:0", "cannot write ."),
        ("receive absent/copy --listen 127.0.0.1:0", "cannot write absent/copy"),
        ("receive copy --listen 9000", "not a usable address"),
    ] {
        Running::start(folder.path(), line).ends_with(2, cause);
    }
    assert_eq!(names(folder.path()), [""; 0]);
}
