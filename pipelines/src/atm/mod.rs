//! A port that carries ATM cells.
//!
//! The input half unpacks frames, finds each cell's circuit, and rewrites or reassembles. The output half polices,
//! segments, schedules cells one by one, and packs them again.

mod abr;
mod circuits;
mod input;
mod ip_host;
mod oam;
mod outlet;
mod output;
mod packer;
pub mod plan;
mod police;
mod reassembly;
mod sequence;
mod store;

use crate::abr::AbrPort;
use crate::counters::PortCounters;
use crate::outbox::Outbox;
use crate::packet::Packet;
use crate::plan::{Action, Discipline, PortPlan, QueueId, QueuePlan};
use crate::schedule::{Scheduler, Statistics};
use crate::time::{MILLISECOND, NEVER, Time};
use crate::wire::cell::CELL_BYTES;
use circuits::Circuits;
use ip_host::IpHost;
use outlet::Outlet;
use packer::Packer;
use plan::{AtmAction, AtmPlan};
use store::{Store, Stored};

/// Room for the replies to a burst of pings, and for a sweep's step of alarms.
const OWN_QUEUE_CELLS: u32 = 256;

/// An input that has brought nothing for this long has no backlog.
const READING_GAP: Time = MILLISECOND;

/// What happened on an ATM port, beyond where its cells went.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AtmEvents {
    /// Gaps in the sequence numbers received.
    pub frames_missing: u64,
    pub idle_cells: u64,
    pub tagged: u64,
    pub efci_marked: u64,
    pub loopbacks_answered: u64,
    /// Counted at the input whose failure they report.
    pub ais_sent: u64,
    /// Alarms are counted as received where their flow ends.
    pub ais_received: u64,
    pub rdi_sent: u64,
    pub rdi_received: u64,
}

impl AtmEvents {
    /// Each count with its label in metrics.
    pub fn labelled(&self) -> [(&'static str, u64); 9] {
        [
            ("frames_missing", self.frames_missing),
            ("idle_cells", self.idle_cells),
            ("tagged", self.tagged),
            ("efci_marked", self.efci_marked),
            ("loopbacks_answered", self.loopbacks_answered),
            ("ais_sent", self.ais_sent),
            ("ais_received", self.ais_received),
            ("rdi_sent", self.rdi_sent),
            ("rdi_received", self.rdi_received),
        ]
    }
}

pub struct AtmPort<P> {
    plan: AtmPlan,
    is_trunk: bool,
    sequence: sequence::Receiver,
    circuits: Circuits,
    /// Where in the table each cell of the frame in hand will be found.
    positions: Vec<usize>,
    oam: oam::State,
    /// When [`expire`](Self::expire) next has work. It may be too early, never too late.
    next_timer: Time,
    /// When the last burst was read, and when it had arrived.
    last_burst: (Time, Time),
    scheduler: Scheduler<Stored>,
    store: Store,
    is_fifo: bool,
    /// Queues for which the ABR part is to keep room.
    reserved_queues: usize,
    /// By queue. A circuit that is only switched has none.
    outlets: Vec<Option<Box<Outlet>>>,
    /// The packet being segmented.
    pdu: Vec<u8>,
    packer: Packer<P>,
    /// None until the port has an ABR circuit.
    abr: Option<Box<AbrPort>>,
    /// None unless the port has an IP address.
    ip: Option<Box<IpHost>>,
    pub(crate) counters: PortCounters,
    events: AtmEvents,
}

impl<P: Packet> AtmPort<P> {
    pub fn new(port: &PortPlan, plan: &AtmPlan) -> Self {
        let mut scheduler = Scheduler::new(&port.scheduler);
        scheduler.open(QueueId::OWN, &QueuePlan::best_effort(OWN_QUEUE_CELLS, CELL_BYTES as u32));
        Self {
            plan: plan.clone(),
            is_trunk: port.trunk,
            sequence: sequence::Receiver::default(),
            circuits: Circuits::default(),
            positions: Vec::with_capacity(320),
            oam: oam::State::default(),
            next_timer: NEVER,
            last_burst: (0, 0),
            scheduler,
            store: Store::new(port.scheduler.best_effort_limit),
            is_fifo: port.scheduler.discipline == Discipline::Fifo,
            reserved_queues: 0,
            outlets: Vec::new(),
            pdu: Vec::new(),
            packer: Packer::new(&plan.framing, port.trunk),
            abr: None,
            ip: None,
            counters: PortCounters::default(),
            events: AtmEvents::default(),
        }
    }

    #[inline]
    pub fn next_wake(&self) -> Option<Time> {
        let line =
            self.scheduler.next_wake().unwrap_or(NEVER).min(self.abr_wake().unwrap_or(NEVER));
        let timer = self.ip.as_ref().map_or(NEVER, |ip| ip.next_wake()).min(self.next_timer);
        Some(line.min(self.packer.due()).min(timer)).filter(|&time| time != NEVER)
    }

    /// Runs the input's timers. True if they may have put cells into `outbox`.
    #[inline]
    pub fn expire(&mut self, now: Time, outbox: &mut Outbox<P>) -> bool {
        let is_due = self.next_timer <= now;
        if is_due {
            // While a backlog is being read, the rest of a packet may still be in the device.
            let (read, arrived) = self.last_burst;
            let read_until = if now < read + READING_GAP { arrived } else { now };
            let reassembly = match self.circuits.expire(read_until, &mut self.counters.cells) {
                due if due <= now => read + READING_GAP,
                due => due,
            };
            self.next_timer = reassembly.min(self.run_alarms(now, outbox));
        }
        is_due
    }

    pub fn apply(&mut self, now: Time, action: Action) {
        match action {
            Action::Reserve { connections, guaranteed_items } => {
                self.circuits.reserve(connections);
                self.scheduler.reserve(connections + 1, guaranteed_items);
                self.store.fault_in(self.scheduler.best_effort_limit() + guaranteed_items);
                crate::reserve_total(&mut self.outlets, connections + 1);
                self.reserved_queues = connections + 1;
            }
            Action::OpenQueue(id, plan) => {
                self.packer.disown(id);
                self.scheduler.open(id, &plan);
                self.store.reserve(self.scheduler.most_items());
                // A queue that was drained has kept its outlet.
                self.outlets.get_mut(id.index()).map(Option::take);
            }
            Action::Scheduler(action) => self.scheduler.apply(now, action),
            Action::CloseQueue(id) => {
                self.scheduler.advance(now);
                self.scheduler.close(id);
                self.outlets.get_mut(id.index()).map(Option::take);
            }
            Action::SetRate(rate) => self.scheduler.set_rate(rate),
            Action::Atm(AtmAction::AddCircuit(plan)) => {
                self.circuits.add(&plan, &mut self.counters.cells);
            }
            Action::Atm(AtmAction::RemoveCircuit(plan)) => {
                self.circuits.remove(&plan, &mut self.counters.cells);
            }
            Action::Atm(AtmAction::ReplaceCircuit(branches)) => {
                self.circuits.replace(&branches, &mut self.counters.cells);
            }
            Action::Atm(AtmAction::SetOutlet(id, plan)) => self.set_outlet(id, &plan),
            Action::Atm(AtmAction::Link(is_up)) => {
                self.set_link(now, is_up);
                self.ip.iter_mut().for_each(|ip| ip.set_link(now, is_up));
            }
            Action::Atm(AtmAction::SetAddress { address, next_hop }) => {
                self.ip = IpHost::new(now, &self.plan.framing, address, next_hop).map(Box::new);
            }
            Action::Atm(AtmAction::Ping { header, tag, location }) => {
                self.ping(now, header, tag, location);
            }
            Action::Abr(action) => self.apply_abr(now, action),
            Action::AddRoute(_)
            | Action::RemoveRoute(_)
            | Action::Shares(_)
            | Action::SetFraming(_) => {}
        }
    }

    pub(crate) fn is_settled(&mut self, now: Time) -> bool {
        self.scheduler.is_settled(now)
    }

    pub fn statistics(&self) -> &dyn Statistics {
        &self.scheduler
    }

    pub fn events(&self) -> &AtmEvents {
        &self.events
    }

    /// A frame that is being packed is not yet made, and counts as its cells.
    pub fn queued(&self) -> (u64, u64) {
        let unsent = self.abr.as_ref().map_or(0, |abr| abr.held_cells());
        (0, unsent + self.scheduler.queued() + self.packer.cells() + self.circuits.cells_held)
    }
}
