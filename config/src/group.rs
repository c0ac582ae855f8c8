//! Groups on an output port, and the keys by which a connection takes its place among them.

use crate::validate::{at_most, name, within};
use crate::{
    ConnectionConfig, Count, Counting, Invalid, Overhead, PortConfig, Rate, SchedulerKind, limits,
};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;

/// Connections and groups that share a rate, such as that of a radio or a backhaul.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a group: a map with `name`, and usually `ceiling`")]
#[non_exhaustive]
pub struct GroupConfig {
    pub name: String,
    /// Without one, the group is directly under its port.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parent: Option<String>,
    /// What it gets before its siblings share the surplus.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub assured: Option<Rate>,
    /// The most that all its traffic may send together.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ceiling: Option<Rate>,
    /// These two replace the parent's, for the group and for all that is in it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub overhead: Option<Overhead>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub count: Option<Count>,
}

crate::keywords! {
    /// How a connection's waiting frames are ordered and dropped.
    #[derive(Default)]
    pub enum QueueKind("queue") {
        #[default]
        Fifo = "fifo",
        /// RFC 8290: a queue for each flow, each kept short by CoDel.
        FqCodel = "fq_codel",
    }
}

/// The shape of one port's groups. Groups are named by their positions in the port's list.
#[derive(Debug)]
pub struct GroupTree<'a> {
    positions: HashMap<&'a str, usize>,
    pub parents: Vec<Option<usize>>,
    /// Each group, followed by all that is in it.
    pub top_down: Vec<usize>,
    /// A group directly under the port has depth 1.
    pub depths: Vec<usize>,
}

fn validate_rates(assured: Option<Rate>, ceiling: Option<Rate>) -> Result<(), Invalid> {
    within("ceiling", ceiling, Rate::kbit(1), limits::RATE)?;
    within("assured", assured.filter(|rate| rate.0 > 0), Rate::kbit(1), limits::RATE)?;
    match assured.zip(ceiling).filter(|(assured, ceiling)| assured > ceiling) {
        Some((assured, ceiling)) => Err(Invalid::new(
            "assured",
            format!("`assured` is {assured}, which is above its `ceiling` of {ceiling}"),
        )),
        None => Ok(()),
    }
}

impl GroupConfig {
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// Its rule, given its parent's.
    pub fn counting(&self, parent: Counting) -> Counting {
        Counting {
            overhead: self.overhead.unwrap_or(parent.overhead),
            count: self.count.unwrap_or(parent.count),
        }
    }

    fn validate(&self, port: &PortConfig) -> Result<(), Invalid> {
        name(&self.name)?;
        validate_rates(self.assured, self.ceiling)?;
        within("overhead", self.overhead, Overhead::RANGE[0], Overhead::RANGE[1])?;
        let has_own_rule = self.overhead.is_some() || self.count.is_some();
        Invalid::unless(
            !has_own_rule || port.atm.is_none() && port.count == Count::Bytes,
            if self.count.is_some() { "count" } else { "overhead" },
            "the port counts in cells, so its groups count as it does",
        )
    }
}

impl<'a> GroupTree<'a> {
    /// Fails on a faulty group, an unknown parent, or a circle.
    pub fn of(port: &'a PortConfig) -> Result<Self, Invalid> {
        let groups = &port.groups;
        at_most("groups", groups.len(), limits::GROUPS)?;
        let place = |index: usize| {
            move |invalid: Invalid| {
                invalid.about("group", &groups[index].name).under(format!("groups.{index}"))
            }
        };
        let mut tree = Self {
            positions: HashMap::with_capacity(groups.len()),
            parents: Vec::with_capacity(groups.len()),
            top_down: Vec::with_capacity(groups.len()),
            depths: vec![0; groups.len()],
        };
        for (index, group) in groups.iter().enumerate() {
            let is_unique = tree.positions.insert(&group.name, index).is_none();
            Invalid::unless(is_unique, "name", "another group of the port has the same name")
                .and_then(|()| group.validate(port))
                .map_err(place(index))?;
        }
        let (mut children, mut waiting) = (vec![Vec::new(); groups.len()], Vec::new());
        for (index, group) in groups.iter().enumerate() {
            let parent = group.parent.as_ref().map(|name| tree.require(port, "parent", name));
            tree.parents.push(parent.transpose().map_err(place(index))?);
            tree.parents[index].map_or(&mut waiting, |parent| &mut children[parent]).push(index);
        }
        waiting.reverse();
        while let Some(index) = waiting.pop() {
            tree.depths[index] = 1 + tree.parents[index].map_or(0, |parent| tree.depths[parent]);
            let most = limits::GROUP_DEPTH;
            let cause = format_args!("it is nested deeper than the limit of {most}");
            Invalid::unless(tree.depths[index] <= most, "parent", cause).map_err(place(index))?;
            tree.top_down.push(index);
            waiting.extend(children[index].iter().rev());
        }
        match tree.depths.iter().position(|&depth| depth == 0) {
            Some(index) => Err(place(index)(Invalid::new(
                "parent",
                "its parents lead round in a circle, and never to the port",
            ))),
            None => Ok(tree),
        }
    }

    fn require(&self, port: &PortConfig, key: &str, name: &str) -> Result<usize, Invalid> {
        self.positions.get(name).copied().ok_or_else(|| {
            let names: Vec<&str> = port.groups.iter().map(|group| group.name.as_str()).collect();
            let cause = match names[..] {
                [] => format!("port `{}` has no `groups`", port.name),
                _ => crate::unknown(name, &format!("group of port `{}`:", port.name), &names),
            };
            Invalid::new(key, cause)
        })
    }
}

impl PortConfig {
    pub(crate) fn validate_sharing(&self) -> Result<(), Invalid> {
        within("best_effort", self.best_effort, Rate(0), self.rate)?;
        if self.queue == QueueKind::FqCodel {
            self.require_flow_queues()?;
        }
        if !self.groups.is_empty() {
            self.require_turns("groups")?;
        }
        Ok(())
    }

    fn require_turns(&self, key: &str) -> Result<(), Invalid> {
        let cause = format_args!(
            "`{key}` needs queues that take turns, but the scheduler of port `{}` is fifo",
            self.name
        );
        Invalid::unless(self.scheduler.kind() != SchedulerKind::Fifo, key, cause)
    }

    fn require_flow_queues(&self) -> Result<(), Invalid> {
        let cause = format_args!(
            "`fq_codel` is for frames, and port `{}` sends cells; a circuit has `congestion` instead",
            self.name
        );
        Invalid::unless(self.atm.is_none(), "queue", cause)?;
        self.require_turns("queue")
    }
}

impl ConnectionConfig {
    /// Whether it has a group, an assured rate or a ceiling.
    pub fn has_plan(&self) -> bool {
        self.group.is_some() || self.assured.or(self.ceiling).is_some()
    }

    /// The kind of its queue on this output.
    pub fn queue_on(&self, port: &PortConfig) -> QueueKind {
        self.queue.filter(|_| port.require_flow_queues().is_ok()).unwrap_or(port.queue)
    }

    /// `groups` are those of `to`. A further direction takes the group and the queue where its own output has them.
    pub(crate) fn validate_plan(
        &self,
        [from, to]: [&PortConfig; 2],
        groups: &GroupTree,
    ) -> Result<(), Invalid> {
        validate_rates(self.assured, self.ceiling)?;
        if let Some(name) = &self.group {
            groups.require(to, "group", name)?;
        }
        for (key, is_given) in [
            ("assured", self.assured.is_some()),
            ("ceiling", self.ceiling.is_some()),
            ("group", self.group.is_some()),
        ] {
            if !is_given {
                continue;
            }
            let cause =
                format_args!("`{key}` is for best effort; a contract sets this connection's rate");
            Invalid::unless(key == "group" || !self.is_guaranteed(), key, cause)?;
            let cause =
                format_args!("`{key}` does not go with ABR, whose rate is the port's to set");
            Invalid::unless(!self.is_abr(), key, cause)?;
            to.require_turns(key)?;
            if self.both_ways && key != "group" {
                from.require_turns(key)?;
            }
        }
        let suits_way_back = self.both_ways && from.require_flow_queues().is_ok();
        match self.queue {
            Some(QueueKind::FqCodel) if !suits_way_back => to.require_flow_queues(),
            _ => Ok(()),
        }
    }
}
