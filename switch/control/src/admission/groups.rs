//! A port's groups as admission knows them, and what the data plane is told of them.

use super::line::Line;
use ratewire_config::{Count, Counting, GroupTree, Invalid, PortConfig, Rate};
use ratewire_pipelines::schedule::{Ceiling, GroupId, NodePlan, Recount};
use ratewire_pipelines::time::{MILLISECOND, Time};
use std::collections::HashMap;
use std::sync::Arc;

/// A ceiling that no promise rests on makes up for a late poll of at least this long,
const LEAST_TOLERANCE: Time = MILLISECOND;
/// and for the wait for its turn, as so many largest items at its own rate.
const TOLERATED_ITEMS: u64 = 4;

/// How a node counts bytes, and the lowest rate that it or anything above it allows.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scope {
    pub counting: Counting,
    pub recount: Recount,
    /// The port's largest item, as the node counts it.
    pub largest: u64,
    /// The most that the node counts for each byte of the port's line, as a fraction.
    pub inflation: (u64, u64),
    pub least_rate: Rate,
}

/// A group of an output port.
#[derive(Clone, Debug)]
pub struct Group {
    pub name: Arc<str>,
    pub id: GroupId,
    pub parent: GroupId,
    /// A group directly under the port has depth 1.
    pub depth: usize,
    pub assured: Rate,
    pub ceiling: Option<Rate>,
    pub(super) scope: Scope,
    /// It or a group above it has a ceiling.
    pub(super) is_capped: bool,
}

/// Ids stay with their names through a reload. A copy costs nothing, since the shape never changes in place.
#[derive(Clone, Debug)]
pub(crate) struct Groups {
    /// By id. The port itself comes first.
    by_id: Arc<[Option<Group>]>,
    ids: Arc<HashMap<Arc<str>, GroupId>>,
    /// Each group is followed by all that is in it.
    top_down: Arc<[GroupId]>,
}

impl Scope {
    fn of_port(port: &PortConfig, line: &Line) -> Self {
        Self {
            counting: port.counting(),
            recount: Recount { added: line.extra as i16, in_cells: false },
            largest: line.blocking(),
            inflation: (1, 1),
            least_rate: line.rate,
        }
    }

    fn counted_as(self, counting: Counting, port: &PortConfig, line: &Line) -> Self {
        if counting == self.counting {
            return self;
        }
        let added = counting.overhead.0 - port.counting().overhead.0 + line.extra as i64;
        let recount = Recount { added: added as i16, in_cells: counting.count == Count::Cells };
        let ratios = Counting::extreme_lengths(port.max_frame).map(|length| {
            let size = port.counted(length).0;
            (u64::from(recount.of(size as u32)), size + line.extra)
        });
        let inflation = ratios.max_by(|a, b| (a.0 * b.1).cmp(&(b.0 * a.1))).unwrap_or((1, 1));
        let largest = recount.of(line.largest as u32).into();
        Self { counting, recount, largest, inflation, ..self }
    }

    /// For how long a ceiling of this rate lets best effort run ahead. A strict one keeps to the least that late polls
    /// within the allowance, and a wait behind one other item, leave room for.
    pub fn tolerance(&self, rate: Rate, is_strict: bool, line: &Line) -> Time {
        let item = Line { rate, ..*line }.time_of(self.largest.into());
        match is_strict {
            true => line.margin_parts.host() + item,
            false => line.catch_up.max(LEAST_TOLERANCE) + TOLERATED_ITEMS * item,
        }
    }

    pub fn ceiling(&self, rate: Rate, is_strict: bool, line: &Line) -> Ceiling {
        Ceiling { rate: rate.0, tolerance: self.tolerance(rate, is_strict, line), is_strict }
    }
}

impl Group {
    pub(super) fn plan(&self, is_strict: bool, line: &Line) -> NodePlan {
        NodePlan {
            parent: self.parent,
            assured: self.assured.0,
            ceiling: self.ceiling.map(|rate| self.scope.ceiling(rate, is_strict, line)),
            recount: self.scope.recount,
        }
    }
}

impl Groups {
    /// The id of a group that goes is not given out again before the next reload.
    pub(super) fn new(
        port: &PortConfig,
        line: &Line,
        before: Option<&Self>,
    ) -> Result<Self, Invalid> {
        let (tree, known) = (GroupTree::of(port)?, before.map_or(&[][..], |it| &it.by_id));
        let mut unused = (1..).filter(|&id| known.get(id as usize).is_none_or(Option::is_none));
        let ids: Vec<GroupId> = (port.groups.iter())
            .map(|group| before.and_then(|it| it.ids.get(&*group.name).copied()))
            .map(|id| id.or_else(|| unused.next().map(GroupId)).unwrap_or_default())
            .collect();
        let root = Group {
            name: "".into(),
            id: GroupId::PORT,
            parent: GroupId::PORT,
            depth: 0,
            assured: Rate(0),
            ceiling: None,
            scope: Scope::of_port(port, line),
            is_capped: false,
        };
        let mut by_id = vec![None; 1 + ids.iter().max().map_or(0, |id| id.index())];
        for &index in &tree.top_down {
            let config = &port.groups[index];
            let above = tree.parents[index].and_then(|it| by_id[ids[it].index()].as_ref());
            let above: &Group = above.unwrap_or(&root);
            let mut scope =
                above.scope.counted_as(config.counting(above.scope.counting), port, line);
            scope.least_rate = scope.least_rate.min(config.ceiling.unwrap_or(line.rate));
            by_id[ids[index].index()] = Some(Group {
                name: config.name.as_str().into(),
                id: ids[index],
                parent: above.id,
                depth: tree.depths[index],
                assured: config.assured.unwrap_or_default(),
                ceiling: config.ceiling,
                scope,
                is_capped: above.is_capped || config.ceiling.is_some(),
            });
        }
        let names = by_id.iter().flatten().map(|group| (Arc::clone(&group.name), group.id));
        let top_down = tree.top_down.iter().map(|&index| ids[index]).collect();
        let ids = Arc::new(names.collect());
        by_id[GroupId::PORT.index()] = Some(root);
        Ok(Self { by_id: by_id.into(), ids, top_down })
    }

    /// One more than the highest id.
    pub(super) fn id_count(&self) -> usize {
        self.by_id.len()
    }

    /// The port itself has [`GroupId::PORT`].
    pub fn get(&self, id: GroupId) -> Option<&Group> {
        self.by_id.get(id.index())?.as_ref()
    }

    /// The port itself, unless it has a group of this name.
    pub(super) fn id_of(&self, name: Option<&str>) -> GroupId {
        name.and_then(|name| self.ids.get(name).copied()).unwrap_or(GroupId::PORT)
    }

    pub fn top_down(&self) -> impl DoubleEndedIterator<Item = &Group> {
        self.top_down.iter().filter_map(|&id| self.get(id))
    }

    /// The group and those above it, without the port.
    pub(super) fn path(&self, id: GroupId) -> impl Iterator<Item = &Group> + Clone {
        let path = std::iter::successors(self.get(id), |group| self.get(group.parent));
        path.take_while(|group| group.id != GroupId::PORT)
    }
}
