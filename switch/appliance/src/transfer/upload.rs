//! The sending side of a transfer.

use super::socket::{BUFFER_BYTES, Peer, Socket};
use super::{PathArgs, REPEAT, Summary, progress_bar};
use crate::failure::Failure;
use hdrhistogram::Histogram;
use ratewire_config::Duration;
use ratewire_hosts::transport::wire::{Abort, Message};
use ratewire_hosts::transport::{Ack, FlowControl, Retransmission, Sender, Timeout};
use ratewire_pipelines::time::Time;
use serde::Serialize;
use sha2::{Digest, Sha256};
use std::collections::VecDeque;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, Ordering};

/// Packets read, sent or heard at a time. It is even, so that no pair is split.
const BATCH: usize = 32;

pub struct Input {
    pub name: String,
    pub file: File,
    pub length: Option<u64>,
}

#[derive(Serialize)]
pub struct Report {
    #[serde(flatten)]
    pub summary: Summary,
    pub packets: u64,
    pub retransmitted: u64,
    pub timeouts: u64,
    pub round_trip_min_s: f64,
    pub round_trip_p50_s: f64,
    pub round_trip_p99_s: f64,
}

/// What has been read and is not yet acknowledged.
struct Backlog {
    input: Input,
    ended: bool,
    block: Vec<u8>,
    checksum: Sha256,
    payloads: VecDeque<Vec<u8>>,
    first_sequence: u64,
    bytes_acknowledged: u64,
}

impl Backlog {
    /// Reads once, and gives the number of new packets.
    fn read(&mut self) -> std::io::Result<u64> {
        let length = match self.input.file.read(&mut self.block) {
            Err(error)
                if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::WouldBlock) =>
            {
                return Ok(0);
            }
            result => result?,
        };
        self.ended = length == 0;
        self.checksum.update(&self.block[..length]);
        let payloads = self.block[..length].chunks(self.block.len() / BATCH);
        self.payloads.extend(payloads.clone().map(<[u8]>::to_vec));
        Ok(payloads.len() as u64)
    }

    fn release_before(&mut self, sequence: u64) {
        let released = self.payloads.drain(..(sequence - self.first_sequence) as usize);
        self.bytes_acknowledged += released.map(|payload| payload.len() as u64).sum::<u64>();
        self.first_sequence = sequence;
    }
}

/// The receiver, as the sender sees it.
struct Far<'a> {
    socket: Socket,
    peer: Peer,
    buffer: Vec<u8>,
    heard: Time,
    timeout: Duration,
    stop: &'a AtomicBool,
}

enum Answer {
    Ready,
    Ack(Ack),
    Done,
}

impl Far<'_> {
    fn abort(&mut self, reason: Abort, cause: String) -> Failure {
        self.socket.send(self.peer, [Message::Abort(reason); 3]);
        Failure::Failed(cause)
    }

    /// Takes the answers that wait. `hint` is the likely cause, should there be none for too long.
    fn listen(&mut self, hint: &str, mut take: impl FnMut(Time, Answer)) -> Result<(), Failure> {
        if self.stop.load(Ordering::Relaxed) {
            return Err(self.abort(Abort::Interrupted, "interrupted before the end".into()));
        }
        for _ in 0..8 * BATCH {
            let Some(received) = self.socket.receive(&mut self.buffer) else { break };
            let ours = received.filter(|received| received.from.session == self.peer.session);
            let answer = match ours.map(|received| received.message) {
                Some(Message::Ready) => Answer::Ready,
                Some(Message::Ack(ack)) => Answer::Ack(ack),
                Some(Message::Done) => Answer::Done,
                Some(Message::Abort(reason)) => {
                    let address = self.peer.address;
                    return Err(Failure::failed(format!("{address} gave up: {reason}")));
                }
                _ => continue,
            };
            self.heard = self.socket.now();
            take(self.heard, answer);
        }
        if self.socket.now() > self.heard + self.timeout.nanos() {
            return Err(self.socket.silence(self.peer, self.timeout, hint));
        }
        Ok(())
    }

    /// Repeats `question` until the answer is the `wanted` one.
    fn ask(
        &mut self,
        question: Message,
        wanted: fn(Answer) -> bool,
        hint: &str,
    ) -> Result<(), Failure> {
        let (mut answered, mut repeat_at) = (false, 0);
        while !answered {
            if self.socket.now() >= repeat_at {
                self.socket.send(self.peer, [question]);
                repeat_at = self.socket.now() + REPEAT;
            }
            self.socket.wait(repeat_at, None);
            self.listen(hint, |_, answer| answered |= wanted(answer))?;
        }
        Ok(())
    }
}

pub struct Upload<'a> {
    pub input: Input,
    pub to: std::net::SocketAddr,
    pub control: Box<dyn FlowControl>,
    pub retransmission: Retransmission,
    pub path: PathArgs,
    pub stop: &'a AtomicBool,
}

impl Upload<'_> {
    pub fn run(self) -> Result<Report, Failure> {
        let Self { input, to, control, retransmission, path, stop } = self;
        let (socket, peer) = Socket::toward(to)?;
        let buffer = vec![0; BUFFER_BYTES];
        let mut far = Far { socket, peer, buffer, heard: 0, timeout: path.timeout, stop };
        let open = Message::Open { retransmission, length: input.length };
        let is_ready = |answer| matches!(answer, Answer::Ready);
        far.ask(open, is_ready, "is `ratewire receive` listening there?")?;

        let mut backlog = Backlog {
            input,
            ended: false,
            block: vec![0; path.payload * BATCH],
            checksum: Sha256::new(),
            payloads: VecDeque::new(),
            first_sequence: 0,
            bytes_acknowledged: 0,
        };
        let mut sender = Sender::new(control, retransmission, Timeout::Adaptive);
        let started = far.socket.now();
        let round_trips = stream(&mut far, &mut sender, &mut backlog, open)?;
        let elapsed = far.socket.now() - started;

        let checksum = backlog.checksum.finalize().into();
        let is_done = |answer| matches!(answer, Answer::Done);
        far.ask(Message::Close(checksum), is_done, "all was sent, but it has not confirmed that")?;
        far.socket.send(peer, [Message::Bye; 3]);
        let (counts, seconds) = (sender.counts(), |time| Duration(time).as_secs_f64());
        Ok(Report {
            summary: Summary::new(backlog.bytes_acknowledged, elapsed, checksum),
            packets: counts.transmissions,
            retransmitted: counts.retransmissions,
            timeouts: counts.timeouts,
            round_trip_min_s: seconds(round_trips.min()),
            round_trip_p50_s: seconds(round_trips.value_at_quantile(0.5)),
            round_trip_p99_s: seconds(round_trips.value_at_quantile(0.99)),
        })
    }
}

/// Until the input has ended and all of it is acknowledged. Gives the round trips seen.
fn stream(
    far: &mut Far,
    sender: &mut Sender,
    backlog: &mut Backlog,
    keep_alive: Message,
) -> Result<Histogram<u64>, Failure> {
    let mut round_trips = Histogram::new(3).map_err(Failure::failed)?;
    let progress = progress_bar(backlog.input.length);
    let mut last_sent = far.socket.now();
    while !(backlog.ended && backlog.payloads.is_empty()) {
        let hungry = !backlog.ended && sender.unsent() < BATCH as u64;
        let wake = sender.next_wake().unwrap_or(Time::MAX).min(far.socket.now() + REPEAT);
        if far.socket.wait(wake, hungry.then(|| backlog.input.file.as_fd())) {
            sender.offer(backlog.read().map_err(|error| {
                far.abort(Abort::Storage, format!("cannot read {}: {error}", backlog.input.name))
            })?);
        }
        let hint = match backlog.bytes_acknowledged {
            0 => "it answered small packets, so try a smaller --payload",
            _ => "the transfer is incomplete",
        };
        far.listen(hint, |now, answer| {
            if let Answer::Ack(ack) = answer
                && let Some(round_trip) = sender.handle_ack(now, ack)
            {
                // A histogram that grows takes any value.
                let _ = round_trips.record(round_trip);
            }
        })?;
        backlog.release_before(sender.acknowledged());
        progress.set_position(backlog.bytes_acknowledged);

        let now = far.socket.now();
        let due = std::iter::from_fn(|| sender.poll_transmit(now)).take(BATCH).map(|packet| {
            last_sent = now;
            let index = (packet.sequence - backlog.first_sequence) as usize;
            Message::Data(packet, &backlog.payloads[index])
        });
        far.socket.send(far.peer, due);
        if backlog.payloads.is_empty() && now >= last_sent + REPEAT {
            far.socket.send(far.peer, [keep_alive]);
            last_sent = now;
        }
    }
    Ok(round_trips)
}
