//! LibreQoS's network.json: sites and access points inside one another, each with a rate for each direction.

use super::{BothWays, megabits};
use ratewire_config::{Error, Rate, limits, unknown, validate};
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::Value;
use std::collections::HashMap;
use std::fmt;

const RATES: BothWays<&str> = ["downloadBandwidthMbps", "uploadBandwidthMbps"];

pub(super) struct Node {
    pub name: String,
    /// The nearest node above it that is not virtual.
    pub parent: Option<usize>,
    /// None for a virtual node, which shapes nothing.
    pub ceiling: Option<BothWays<Rate>>,
}

/// Parents come before their children.
#[derive(Default)]
pub(super) struct Topology {
    pub nodes: Vec<Node>,
    by_name: HashMap<String, usize>,
    by_id: HashMap<String, usize>,
}

/// Integrations add keys of their own, so unknown ones are passed over.
#[derive(Deserialize)]
#[serde(expecting = "a node: an object with `downloadBandwidthMbps` and `uploadBandwidthMbps`")]
struct Written {
    #[serde(rename = "downloadBandwidthMbps")]
    download: Option<Value>,
    #[serde(rename = "uploadBandwidthMbps")]
    upload: Option<Value>,
    id: Option<Value>,
    #[serde(rename = "virtual")]
    is_virtual: Option<bool>,
    #[serde(rename = "type")]
    kind: Option<Value>,
    children: Option<Children>,
}

/// In the file's order, and with a name that is given twice kept twice.
struct Children(Vec<(String, Written)>);

impl<'de> Deserialize<'de> for Children {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Children {
    type Value = Self;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("an object with a node under each name")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some(entry) = entries.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}

fn as_text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), |text| text.trim().into())
}

impl Topology {
    pub fn parse(text: &str, file: &str) -> Result<Self, Error> {
        let children = serde_json::from_str(text).map_err(|error| {
            let line = error.line().max(1);
            Error::new(file, &error).on_line(line, text.lines().nth(line - 1).unwrap_or(""))
        })?;
        let mut topology = Self::default();
        topology.add(children, None, 1).map_err(|cause| Error::new(file, cause))?;
        Ok(topology)
    }

    fn add(
        &mut self,
        children: Children,
        parent: Option<usize>,
        depth: usize,
    ) -> Result<(), String> {
        for (name, written) in children.0 {
            let (name, index) = (name.trim().to_owned(), self.nodes.len());
            let about = |cause: String| format!("node `{name}`: {cause}");
            validate::name(&name).map_err(|invalid| about(invalid.cause))?;
            if self.by_name.insert(name.clone(), index).is_some() {
                return Err(about("another node has the same name".into()));
            } else if depth > limits::GROUP_DEPTH {
                return Err(about(format!(
                    "it is nested deeper than the limit of {}",
                    limits::GROUP_DEPTH
                )));
            }
            self.by_id.extend(written.id.as_ref().map(|id| (as_text(id), index)));
            let ceiling = written.ceiling().map_err(about)?;
            self.nodes.push(Node { name, parent, ceiling });
            if let Some(children) = written.children {
                self.add(children, self.shaping(index), depth + 1)?;
            }
        }
        Ok(())
    }

    pub fn with_id(&self, id: &str) -> Option<usize> {
        self.by_id.get(id).copied().filter(|_| !id.is_empty())
    }

    pub fn named(&self, name: &str) -> Result<usize, String> {
        self.by_name.get(name).copied().ok_or_else(|| {
            unknown(name, "node", &self.nodes.iter().map(|node| &*node.name).collect::<Vec<_>>())
        })
    }

    /// The node that shapes what hangs from this one.
    pub fn shaping(&self, index: usize) -> Option<usize> {
        self.nodes[index].ceiling.map(|_| index).or(self.nodes[index].parent)
    }
}

impl Written {
    fn ceiling(&self) -> Result<Option<BothWays<Rate>>, String> {
        let is_virtual =
            self.kind.as_ref().is_some_and(|it| as_text(it).eq_ignore_ascii_case("virtual"));
        if is_virtual || self.is_virtual == Some(true) {
            return Ok(None);
        }
        let rate = |key: &str, value: &Option<Value>| match megabits(
            &as_text(value.as_ref().ok_or(format!("`{key}` is missing"))?),
            false,
        ) {
            Ok(Rate(0)) => {
                Err(format!("{key}: a node needs a rate above 0, or `\"virtual\": true`"))
            }
            rate => rate.map_err(|cause| format!("{key}: {cause}")),
        };
        Ok(Some([rate(RATES[0], &self.download)?, rate(RATES[1], &self.upload)?]))
    }
}
