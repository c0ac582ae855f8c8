//! One output port: what it has granted, and which queue ids are whose.

use crate::admission::{Book, Reservation};
use ratewire_pipelines::Time;
use ratewire_pipelines::plan::QueueId;
use ratewire_pipelines::schedule::{GroupId, NodePlan, Room};
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(super) struct Output {
    pub book: Book,
    /// The connection of each id given out so far.
    owners: Vec<Option<Arc<str>>>,
    /// Oldest first, so that a frame on its way to a closed queue does not meet a successor.
    free: VecDeque<QueueId>,
    /// Closed queues, with the buffers that they keep until they are empty.
    draining: BTreeMap<QueueId, Reservation>,
    /// A contract has ended since the port was last told to settle, so its bursts may still delay others.
    pub has_departures: bool,
    /// A group or a connection has had a ceiling.
    pub has_ceilings: bool,
    /// These three are what the scheduler was last told.
    room: Option<Room>,
    pub told_groups: HashMap<GroupId, (Arc<str>, NodePlan)>,
    pub told_stretch: Time,
}

impl Output {
    pub fn new(book: Book) -> Self {
        Self {
            book,
            owners: vec![None; QueueId::OWN.index() + 1],
            free: VecDeque::new(),
            draining: BTreeMap::new(),
            has_departures: false,
            has_ceilings: false,
            room: None,
            told_groups: HashMap::new(),
            told_stretch: 0,
        }
    }

    pub fn open(&mut self, connection: &Arc<str>) -> QueueId {
        let id = self.free.pop_front().unwrap_or_else(|| {
            self.owners.push(None);
            QueueId(self.owners.len() as u32 - 1)
        });
        self.owners[id.index()] = Some(Arc::clone(connection));
        id
    }

    pub fn close(&mut self, id: QueueId, buffers: Reservation) {
        self.owners[id.index()] = None;
        self.draining.insert(id, buffers);
    }

    pub fn drained(&mut self, id: QueueId) {
        if let Some(buffers) = self.draining.remove(&id) {
            self.book.return_buffers(buffers);
            self.free.push_back(id);
        }
    }

    pub fn draining(&self) -> impl Iterator<Item = QueueId> {
        self.draining.keys().copied()
    }

    /// The book's room, if it differs from that of the last call.
    pub fn new_room(&mut self) -> Option<Room> {
        let room = self.book.room();
        room.filter(|_| std::mem::replace(&mut self.room, room) != room)
    }

    /// One more than the highest id given out.
    pub fn queue_count(&self) -> usize {
        self.owners.len()
    }

    pub fn owner(&self, id: QueueId) -> Option<&str> {
        self.owners.get(id.index())?.as_deref()
    }
}
