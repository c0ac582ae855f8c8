//! An input's circuits, by header.

use super::plan::{CircuitPlan, Selector, Treatment};
use super::reassembly::Endpoint;
use crate::classify::Table;
use crate::counters::{DropReason, Ledger};
use crate::plan::{PortId, QueueId, Target};
use crate::slab::Slab;
use crate::time::{NEVER, Time};
use crate::wire::cell::Header;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

/// A channel's VPI and VCI as in a header, or a path's VPI with [`PATH`]. Keys sort by VPI.
pub(super) type Key = u32;
const PATH: Key = 1;
const REST: Key = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Branch {
    pub target: Target,
    /// The bits of the header that the rewrite changes.
    pub flip: u32,
}

/// Twelve bytes, so that a slot of the table has half a cache line.
#[derive(Clone, Copy)]
pub(super) enum Route {
    One {
        port: PortId,
        queue: QueueId,
        flip: u32,
    },
    /// An index into `branches`.
    Many(u32),
    /// An index into `endpoints`.
    End(u32),
}

impl Default for Route {
    fn default() -> Self {
        Self::Many(u32::MAX)
    }
}

/// A path that ends here, because channels on it are switched one by one.
#[derive(Default)]
pub(super) struct PathEnd {
    channels: u32,
    /// A further alarm is not passed on before this.
    pub quiet_until: Time,
}

pub(super) struct Circuits {
    table: Table<Route>,
    /// A bit for each VPI that is switched as a whole.
    paths: [u64; 64],
    /// The table's keys in order, for sweeps of alarms.
    pub keys: BTreeSet<Key>,
    pub path_ends: BTreeMap<u16, PathEnd>,
    pub branches: Slab<Vec<Branch>>,
    pub endpoints: Slab<Endpoint>,
    /// When to look at an endpoint again.
    timers: BinaryHeap<Reverse<(Time, u32)>>,
    /// In all endpoints.
    pub cells_held: u64,
}

impl Default for Circuits {
    fn default() -> Self {
        Self {
            table: Table::default(),
            paths: [0; 64],
            keys: BTreeSet::new(),
            path_ends: BTreeMap::new(),
            branches: Slab::default(),
            endpoints: Slab::default(),
            timers: BinaryHeap::new(),
            cells_held: 0,
        }
    }
}

impl Selector {
    fn key(self) -> Key {
        match self {
            Self::Channel(header) => header.circuit().0,
            Self::Path(header) => header.path().0 | PATH,
            Self::Rest => REST,
        }
    }

    pub(super) fn of(key: Key) -> Self {
        match key {
            REST => Self::Rest,
            _ if key & PATH != 0 => Self::Path(Header(key).path()),
            _ => Self::Channel(Header(key)),
        }
    }

    fn flip(self, out: Header) -> u32 {
        match self {
            Self::Channel(header) => header.circuit().0 ^ out.circuit().0,
            Self::Path(header) => header.path().0 ^ out.path().0,
            Self::Rest => 0,
        }
    }
}

impl Circuits {
    pub fn reserve(&mut self, circuits: usize) {
        self.branches.reserve(circuits);
        self.endpoints.reserve(circuits);
        // If the address space is refused, the heap grows as it fills.
        let _ = self.timers.try_reserve(circuits);
    }

    #[inline(always)]
    pub fn key(&self, header: Header) -> Key {
        let vpi = usize::from(header.vpi());
        let is_path = self.paths[vpi / 64] >> (vpi % 64) & 1 == 1;
        if is_path { Selector::Path(header).key() } else { Selector::Channel(header).key() }
    }

    /// Starts fetching the key's slot.
    #[inline(always)]
    pub fn locate(&self, key: Key) -> usize {
        self.table.locate([key.into(), 0])
    }

    #[inline(always)]
    pub fn get_at(&self, position: usize, key: Key) -> Option<Route> {
        self.table.get_at(position, [key.into(), 0])
    }

    pub fn get(&self, key: Key) -> Option<Route> {
        self.get_at(self.locate(key), key)
    }

    pub fn rest(&self) -> Option<Route> {
        self.get(REST)
    }

    pub fn add(&mut self, plan: &CircuitPlan, cells: &mut Ledger) {
        let mut branches = self.take(plan.selector, cells);
        match &plan.treatment {
            Treatment::Switch(out) => {
                branches.retain(|branch| branch.target != plan.target);
                branches.push(Branch { target: plan.target, flip: plan.selector.flip(*out) });
                self.put_branches(plan.selector, branches);
            }
            Treatment::Reassemble(reassembly) => {
                let index = self.endpoints.insert(Endpoint::new(plan.target, reassembly));
                self.timers.reserve(self.endpoints.places().saturating_sub(self.timers.len()));
                self.put(plan.selector, Route::End(index));
            }
        }
    }

    /// An endpoint that stays one keeps the packet that it has in hand.
    pub fn replace(&mut self, branches: &[CircuitPlan], cells: &mut Ledger) {
        let Some(first) = branches.first() else { return };
        if let Treatment::Reassemble(reassembly) = &first.treatment
            && let Some(Route::End(index)) = self.get(first.selector.key())
            && let Some(end) = self.endpoints.get_mut(index)
        {
            return end.change(first.target, reassembly);
        }
        self.take(first.selector, cells);
        branches.iter().for_each(|branch| self.add(branch, cells));
    }

    pub fn remove(&mut self, plan: &CircuitPlan, cells: &mut Ledger) {
        if let Some(Route::End(index)) = self.get(plan.selector.key())
            && self.endpoints.get_mut(index).is_some_and(|end| end.target != plan.target)
        {
            return;
        }
        let mut branches = self.take(plan.selector, cells);
        branches.retain(|branch| branch.target != plan.target);
        self.put_branches(plan.selector, branches);
    }

    fn put_branches(&mut self, selector: Selector, branches: Vec<Branch>) {
        let route = match branches[..] {
            [] => return,
            [Branch { target: Target { port, queue }, flip }] => Route::One { port, queue, flip },
            _ => Route::Many(self.branches.insert(branches)),
        };
        self.put(selector, route);
    }

    fn put(&mut self, selector: Selector, route: Route) {
        self.table.insert([selector.key().into(), 0], route);
        self.keys.insert(selector.key());
        match selector {
            Selector::Channel(header) => {
                self.path_ends.entry(header.vpi()).or_default().channels += 1
            }
            Selector::Path(header) => self.toggle_path(header),
            Selector::Rest => {}
        }
    }

    /// Removes a circuit, and gives its branches.
    fn take(&mut self, selector: Selector, cells: &mut Ledger) -> Vec<Branch> {
        let Some(route) = self.get(selector.key()) else { return Vec::new() };
        self.table.remove([selector.key().into(), 0]);
        self.keys.remove(&selector.key());
        match selector {
            Selector::Channel(header) => {
                let end = self.path_ends.entry(header.vpi()).or_default();
                end.channels -= 1;
                if end.channels == 0 {
                    self.path_ends.remove(&header.vpi());
                }
            }
            Selector::Path(header) => self.toggle_path(header),
            Selector::Rest => {}
        }
        match route {
            Route::One { port, queue, flip } => {
                vec![Branch { target: Target { port, queue }, flip }]
            }
            Route::Many(index) => self.branches.take(index).unwrap_or_default(),
            Route::End(index) => {
                let held = self.endpoints.take(index).map_or(0, |mut end| end.abandon());
                self.cells_held -= held;
                cells.count_drops(DropReason::Disconnected, held);
                self.timers.retain(|&Reverse((_, timed))| timed != index);
                Vec::new()
            }
        }
    }

    fn toggle_path(&mut self, header: Header) {
        self.paths[usize::from(header.vpi()) / 64] ^= 1 << (header.vpi() % 64);
    }

    /// Makes sure that an endpoint in mid-packet is looked at again, and says when if that is new.
    #[inline]
    pub fn watch(&mut self, index: u32) -> Time {
        match self.endpoints.get_mut(index) {
            Some(end) if !end.has_timer && end.is_mid_packet() => {
                end.has_timer = true;
                self.timers.push(Reverse((end.expires, index)));
                end.expires
            }
            _ => NEVER,
        }
    }

    /// Gives up packets whose cells have stopped coming, and says when to call again.
    pub fn expire(&mut self, now: Time, cells: &mut Ledger) -> Time {
        while let Some(&Reverse((due, index))) = self.timers.peek() {
            if due > now {
                return due;
            }
            self.timers.pop();
            let Some(end) = self.endpoints.get_mut(index) else { continue };
            end.has_timer = false;
            if end.expires <= now {
                let held = end.abandon();
                self.cells_held -= held;
                cells.count_drops(DropReason::Aal5Timeout, held);
            }
            self.watch(index);
        }
        NEVER
    }
}

const _: () = assert!(size_of::<Route>() == 12);
