//! The IP address of a pseudowire port, by which a router finds it: ARP in both directions, and answers to ping.

use super::AtmPort;
use super::plan::Framing;
use crate::counters::DropReason;
use crate::ethernet::MIN_FRAME;
use crate::packet::{Packet, Pool, Wire};
use crate::time::{MILLISECOND, NEVER, SECOND, Time};
use crate::wire::arp::{self, Arp};
use crate::wire::icmp;
use crate::wire::ip::ETHERTYPE_IPV4;
use std::net::Ipv4Addr;

type Mac = [u8; 6];

const BROADCAST: Mac = [0xff; 6];
const VLAN: [u8; 2] = [0x81, 0x00];
/// RFC 1122 section 2.3.2.1 allows one request a second.
const RETRY: Time = SECOND;
const REFRESH: Time = 30 * SECOND;
/// The next hop counts as lost when so many requests in a row have had no answer.
const TRIES: u32 = 3;
/// Answers do not pass the scheduler, so they are kept short and few: of each kind a burst of four, and 100 a second.
const LONGEST_ANSWER: usize = 256;
const ANSWER_GAP: Time = 10 * MILLISECOND;
const ANSWER_BURST: u64 = 4;

struct Message {
    bytes: [u8; LONGEST_ANSWER],
    length: usize,
}

pub(super) struct IpHost {
    own: (Mac, Ipv4Addr),
    vlan: Option<u16>,
    next_hop: Option<Ipv4Addr>,
    next_hop_mac: Option<Mac>,
    unanswered: u32,
    next_request: Time,
    answers: Vec<Message>,
    /// The theoretical arrival times of ARP and of ping. They are apart so that a flood of pings cannot hide the port.
    budgets: [Time; 2],
}

impl IpHost {
    /// `None` for a port that is no pseudowire.
    pub fn new(
        now: Time,
        framing: &Framing,
        address: Ipv4Addr,
        next_hop: Option<Ipv4Addr>,
    ) -> Option<Self> {
        let Framing::Pseudowire(plan) = framing else { return None };
        Some(Self {
            own: (plan.out.src_mac, address),
            vlan: plan.out.vlan,
            next_hop,
            next_hop_mac: None,
            unanswered: 0,
            next_request: now,
            answers: Vec::with_capacity(2 * ANSWER_BURST as usize),
            budgets: [0; 2],
        })
    }

    #[inline]
    pub fn next_wake(&self) -> Time {
        if self.answers.is_empty() { self.next_request } else { 0 }
    }

    /// The cable may now lead to another router.
    pub fn set_link(&mut self, now: Time, is_up: bool) {
        self.next_request = if is_up { now } else { NEVER };
        self.next_hop_mac = None;
    }

    /// The frame's source, its EtherType and what follows, unless it is for another host or another VLAN.
    fn open<'a>(&self, frame: &'a [u8]) -> Option<(Mac, u16, &'a [u8])> {
        let (destination, rest) = frame.split_first_chunk::<6>()?;
        let (source, mut rest) = rest.split_first_chunk::<6>()?;
        if let Some(tagged) = rest.strip_prefix(&VLAN) {
            let (tag, inner) = tagged.split_first_chunk()?;
            (u16::from_be_bytes(*tag) & 0xfff == self.vlan.unwrap_or(0)).then_some(())?;
            rest = inner;
        }
        let (ethertype, payload) = rest.split_first_chunk()?;
        let is_ours = [self.own.0, BROADCAST].contains(destination) && is_unicast(*source);
        is_ours.then_some((*source, u16::from_be_bytes(*ethertype), payload))
    }

    /// `None` if the payload does not fit.
    fn message(&self, to: Mac, ethertype: u16, payload: &[u8]) -> Option<Message> {
        let mut message = Message { bytes: [0; LONGEST_ANSWER], length: 0 };
        let [high, low] = self.vlan.unwrap_or(0).to_be_bytes();
        let tag = [VLAN[0], VLAN[1], high, low];
        let tag = if self.vlan.is_some() { &tag[..] } else { &[] };
        for part in [&to[..], &self.own.0, tag, &ethertype.to_be_bytes(), payload] {
            message.bytes.get_mut(message.length..)?.get_mut(..part.len())?.copy_from_slice(part);
            message.length += part.len();
        }
        Some(message)
    }

    fn answer(&mut self, now: Time, kind: usize, message: Message) -> Option<()> {
        let budget = self.budgets[kind].max(now);
        let has_room = self.answers.len() < self.answers.capacity();
        (has_room && budget <= now + (ANSWER_BURST - 1) * ANSWER_GAP).then(|| {
            self.budgets[kind] = budget + ANSWER_GAP;
            self.answers.push(message);
        })
    }

    /// `None` for a frame that is of no use to this host.
    fn receive(&mut self, now: Time, frame: &[u8]) -> Option<()> {
        match self.open(frame)? {
            (_, arp::ETHERTYPE, payload) => self.receive_arp(now, Arp::parse(payload)?),
            (source, ETHERTYPE_IPV4, payload) => {
                let request = icmp::echo_request(payload, self.own.1)?;
                let mut reply = self.message(source, ETHERTYPE_IPV4, request)?;
                icmp::make_reply(&mut reply.bytes[reply.length - request.len()..reply.length]);
                self.answer(now, 1, reply)
            }
            _ => None,
        }
    }

    fn receive_arp(&mut self, now: Time, Arp { is_request, sender, target }: Arp) -> Option<()> {
        (is_unicast(sender.0) && sender.0 != self.own.0).then_some(())?;
        // As in RFC 826, any packet of the next hop updates its address, and so a standby router takes over at once.
        let is_next_hop = Some(sender.1) == self.next_hop;
        if is_next_hop {
            (self.next_hop_mac, self.unanswered) = (Some(sender.0), 0);
            self.next_request = now + REFRESH;
        }
        let reply = Arp { is_request: false, sender: self.own, target: sender };
        let answered = (is_request && target.1 == self.own.1)
            .then(|| self.message(sender.0, arp::ETHERTYPE, &reply.to_bytes()))
            .flatten()
            .and_then(|reply| self.answer(now, 0, reply));
        answered.or(is_next_hop.then_some(()))
    }

    /// Without a next hop, the port announces its own address once (RFC 5227 section 2.3).
    fn request(&mut self, now: Time) -> Option<Message> {
        self.next_request = if self.next_hop.is_some() { now + RETRY } else { NEVER };
        if self.unanswered >= TRIES {
            self.next_hop_mac = None;
        }
        self.unanswered = self.unanswered.saturating_add(1);
        let target = ([0; 6], self.next_hop.unwrap_or(self.own.1));
        let request = Arp { is_request: true, sender: self.own, target };
        self.message(BROADCAST, arp::ETHERTYPE, &request.to_bytes())
    }
}

fn is_unicast(mac: Mac) -> bool {
    mac[0] & 1 == 0 && mac != [0; 6]
}

impl<P: Packet> AtmPort<P> {
    /// The next hop's address, for as long as it answers ARP. Frames keep going to the last one that did.
    pub fn next_hop_mac(&self) -> Option<[u8; 6]> {
        self.ip.as_ref()?.next_hop_mac
    }

    #[cold]
    pub(super) fn receive_for_ip(&mut self, now: Time, frame: &[u8]) -> Result<(), DropReason> {
        let ip = self.ip.as_mut().ok_or(DropReason::NotCells)?;
        ip.receive(now, frame).ok_or(DropReason::NotCells)?;
        if let Some(mac) = ip.next_hop_mac {
            self.packer.set_destination(mac);
        }
        Ok(())
    }

    /// Sends the answer or the request that is due, and says whether it has gone.
    #[cold]
    pub(super) fn send_for_ip(
        &mut self,
        now: Time,
        pool: &mut impl Pool<Packet = P>,
        wire: &mut impl Wire<P>,
    ) -> bool {
        let due = self.ip.as_mut().and_then(|ip| match ip.answers.is_empty() {
            true => ip.request(now),
            false => Some(ip.answers.remove(0)),
        });
        let Some(message) = due else { return false };
        let bytes = &message.bytes[..message.length.max(MIN_FRAME as usize)];
        self.counters.frames.made += 1;
        let Some(mut frame) = pool.allocate(bytes.len()) else {
            self.counters.frames.count_drops(DropReason::NoBuffer, 1);
            return false;
        };
        frame.bytes_mut().copy_from_slice(bytes);
        self.counters.frames.sent += 1;
        self.scheduler.hand_over_frame(now, 0, now);
        wire.send(frame, now, now);
        true
    }
}
