//! The transfer protocol's datagrams, and the senders, receiver and probe that act on them.

use crate::script::{self, steps};
use ratewire_hosts::transport::probe::Probe;
use ratewire_hosts::transport::wire::{Abort, Datagram, Message};
use ratewire_hosts::transport::{
    Ack, Receiver, Retransmission, Scheme, Sender, Timeout, Transmission,
};

const OFFERED: u64 = 200;

pub fn transfer(input: &[u8]) {
    let choice = usize::from(input.first().copied().unwrap_or(0));
    let retransmission =
        Retransmission::ALL[choice / Scheme::ALL.len() % Retransmission::ALL.len()];
    let mut sender = Sender::new(
        Scheme::ALL[choice % Scheme::ALL.len()].start(),
        retransmission,
        Timeout::Adaptive,
    );
    let (mut receiver, mut probe) = (Receiver::new(retransmission), Probe::default());
    let (mut written, mut delivered) = (Vec::new(), 0);
    sender.offer(OFFERED);
    for step in steps(input) {
        probe.send_pair(step.at);
        for _ in 0..OFFERED {
            let Some(sent) = sender.poll_transmit(step.at) else { break };
            assert!(sent.sequence < OFFERED);
        }
        let Some(datagram) = Datagram::parse(step.bytes) else { continue };
        datagram.write(&mut written);
        assert_eq!(Datagram::parse(&written), Some(datagram));
        match datagram.message {
            Message::Data(packet, _) => {
                receiver.handle(step.at, packet, packet.sequence, |sequence| {
                    assert_eq!(sequence, delivered);
                    delivered += 1;
                });
            }
            Message::Ack(ack) => {
                sender.handle_ack(step.at, ack);
                probe.handle_ack(step.at, ack);
            }
            _ => {}
        }
        assert!(
            sender.acknowledged() <= OFFERED - sender.unsent(),
            "what was never sent is acknowledged"
        );
        sender.next_wake();
        probe.estimate();
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let data = |sequence| Message::Data(Transmission { serial: sequence, sequence }, b"data");
    let acks = (0..8)
        .map(|serial| Message::Ack(Ack { serial, next: serial + 1, arrived: serial * 1_000 }));
    let others = [
        Message::Open { retransmission: Retransmission::Selective, length: Some(8) },
        Message::Ready,
        data(1),
        data(0),
        Message::Close([1; 32]),
        Message::Done,
        Message::Bye,
        Message::Abort(Abort::Busy),
        Message::Probe { serial: 0, padding: 8 },
    ];
    let seed = |choice| {
        script::write(acks.clone().chain(others).map(|message| {
            let mut bytes = Vec::new();
            Datagram { session: 1, message }.write(&mut bytes);
            (choice, bytes)
        }))
    };
    (0..8).map(seed).collect()
}
