//! The receiving side of a transfer, and the answering of probes.

use super::output::Output;
use super::socket::{BUFFER_BYTES, Peer, Received, Socket};
use super::{REPEAT, Summary, progress_bar};
use crate::failure::Failure;
use indicatif::ProgressBar;
use ratewire_config::Duration;
use ratewire_hosts::transport::wire::{Abort, Checksum, Message};
use ratewire_hosts::transport::{Ack, Receiver};
use ratewire_pipelines::time::{MILLISECOND, SECOND, Time};
use std::sync::atomic::{AtomicBool, Ordering};

/// How long we stay to repeat `Done` for a sender that may not have had it.
const LINGER: u64 = 5 * SECOND;
/// Datagrams taken before signals and the time-out are looked at again.
const BATCH: usize = 256;

/// Answers probes and refuses transfers, except for what `take` wants: it gives back the rest.
fn serve(
    socket: &mut Socket,
    buffer: &mut [u8],
    until: Time,
    mut take: impl for<'a> FnMut(&mut Socket, Received<'a>) -> Option<Received<'a>>,
) {
    socket.wait(until, None);
    for _ in 0..BATCH {
        let Some(received) = socket.receive(buffer) else { break };
        let Some(Received { from, message, arrived }) = received.and_then(|it| take(socket, it))
        else {
            continue;
        };
        match message {
            Message::Probe { serial, .. } => {
                socket.send(from, [Message::Ack(Ack { serial, next: 0, arrived })]);
            }
            Message::Open { .. } => socket.send(from, [Message::Abort(Abort::Busy)]),
            _ => {}
        }
    }
}

pub fn answer_probes(mut socket: Socket, stop: &AtomicBool) {
    let mut buffer = vec![0; BUFFER_BYTES];
    while !stop.load(Ordering::Relaxed) {
        let until = socket.now() + REPEAT;
        serve(&mut socket, &mut buffer, until, |_, received| Some(received));
    }
}

struct Transfer {
    peer: Peer,
    receiver: Receiver<Vec<u8>>,
    progress: ProgressBar,
    started: Time,
    heard: Time,
    /// When the sender closed, and its checksum.
    closed: Option<(Time, Checksum)>,
    done: bool,
    sender_left: bool,
    aborted: Option<Abort>,
}

impl Transfer {
    fn start(now: Time, received: &Received) -> Option<Self> {
        let Message::Open { retransmission, length } = received.message else { return None };
        Some(Self {
            peer: received.from,
            receiver: Receiver::new(retransmission),
            progress: progress_bar(length),
            started: now,
            heard: now,
            closed: None,
            done: false,
            sender_left: false,
            aborted: None,
        })
    }

    fn handle(&mut self, socket: &mut Socket, output: &mut Output, received: &Received) {
        self.heard = socket.now();
        let answer = match received.message {
            Message::Open { .. } => Some(Message::Ready),
            Message::Data(packet, payload) if !output.is_full() && self.closed.is_none() => {
                let deliver = |payload: Vec<u8>| {
                    self.progress.inc(payload.len() as u64);
                    output.push(payload);
                };
                let ack = self.receiver.handle(received.arrived, packet, payload.to_vec(), deliver);
                ack.map(Message::Ack)
            }
            Message::Close(checksum) => {
                self.closed.get_or_insert((self.heard, checksum));
                output.close(checksum);
                self.done.then_some(Message::Done)
            }
            Message::Bye => {
                self.sender_left = true;
                None
            }
            Message::Abort(reason) => {
                self.aborted = Some(reason);
                None
            }
            _ => None,
        };
        socket.send(self.peer, answer);
    }

    /// Gives the summary when there is nothing left to wait for.
    fn advance(
        &mut self,
        socket: &mut Socket,
        output: &mut Output,
        timeout: Duration,
        stopped: bool,
    ) -> Result<Option<Summary>, Failure> {
        let now = socket.now();
        if let Some((at, checksum)) = self.closed.filter(|_| self.done) {
            let over = self.sender_left || stopped || now > self.heard + LINGER;
            let summary = || Summary::new(self.progress.position(), at - self.started, checksum);
            return Ok(over.then(summary));
        }
        if let Some(reason) = self.aborted {
            return Err(Failure::failed(format!("{} gave up: {reason}", self.peer.address)));
        }
        let written = match stopped {
            true => Err((Abort::Interrupted, "interrupted before the end".into())),
            false => output.poll(),
        };
        self.done = written.map_err(|(reason, cause)| {
            socket.send(self.peer, [Message::Abort(reason); 3]);
            Failure::Failed(cause)
        })?;
        if self.done {
            self.heard = now;
            socket.send(self.peer, [Message::Done]);
        } else if self.waits_for(output) {
            // The silence is of our making, and neither side may take it for death.
            self.heard = now;
        } else if now > self.heard + timeout.nanos() {
            return Err(socket.silence(self.peer, timeout, "the transfer is incomplete"));
        }
        Ok(None)
    }

    fn waits_for(&self, output: &Output) -> bool {
        !self.done && (self.closed.is_some() || output.is_full())
    }
}

/// Takes one transfer, however long it is in coming.
pub fn receive(
    mut socket: Socket,
    mut output: Output,
    timeout: Duration,
    stop: &AtomicBool,
) -> Result<Summary, Failure> {
    let mut buffer = vec![0; BUFFER_BYTES];
    let mut transfer: Option<Transfer> = None;
    let mut reassured = 0;
    loop {
        let waiting = transfer.as_ref().filter(|transfer| transfer.waits_for(&output));
        let now = socket.now();
        if let Some(transfer) = waiting.filter(|_| now >= reassured + REPEAT) {
            socket.send(transfer.peer, [Message::Ready]);
            reassured = now;
        }
        let until = now + if waiting.is_some() { 2 * MILLISECOND } else { REPEAT };
        serve(&mut socket, &mut buffer, until, |socket, received| {
            transfer = transfer.take().or_else(|| Transfer::start(socket.now(), &received));
            match transfer.as_mut().filter(|it| it.peer.session == received.from.session) {
                Some(transfer) => transfer.handle(socket, &mut output, &received),
                None => return Some(received),
            }
            None
        });
        let stopped = stop.load(Ordering::Relaxed);
        match &mut transfer {
            Some(transfer) => {
                if let Some(summary) =
                    transfer.advance(&mut socket, &mut output, timeout, stopped)?
                {
                    return Ok(summary);
                }
            }
            None if stopped => return Err(Failure::failed("interrupted before a transfer began")),
            None => {}
        }
    }
}
