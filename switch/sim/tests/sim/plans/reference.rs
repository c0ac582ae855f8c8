//! Who gets what in a tree, worked out by filling, apart from the scheduler.

use serde_json::{Value, json};
use std::io::Write;

#[derive(Clone, Debug, Default)]
pub struct Node {
    pub name: String,
    pub assured: f64,
    pub ceiling: Option<f64>,
    /// None for a group, and for a connection that always has more.
    pub offered: Option<f64>,
    pub children: Vec<Node>,
}

impl Node {
    fn demand(&self) -> f64 {
        let wanted = match self.children[..] {
            [] => self.offered.unwrap_or(f64::INFINITY),
            _ => self.children.iter().map(Self::demand).sum(),
        };
        wanted.min(self.ceiling.unwrap_or(f64::INFINITY))
    }

    fn to_json(&self) -> Value {
        let mut node = json!({"name": self.name, "assured": self.assured});
        let children: Vec<_> = self.children.iter().map(Self::to_json).collect();
        for (key, value) in [
            ("ceiling", self.ceiling.map(Value::from)),
            ("offered", self.offered.map(Value::from)),
            ("children", (!children.is_empty()).then(|| children.into())),
        ] {
            value.into_iter().for_each(|value| node[key] = value);
        }
        node
    }
}

/// Pours `amount` into vessels that fill at the speed of their weights, each up to its room.
fn pour(amount: f64, weights: &[f64], room: &[f64]) -> Vec<f64> {
    let mut order: Vec<usize> = (0..room.len()).filter(|&it| weights[it] > 0.0).collect();
    order.sort_by(|&a, &b| (room[a] / weights[a]).total_cmp(&(room[b] / weights[b])));
    let (mut poured, mut left, mut weight) =
        (vec![0.0; room.len()], amount, weights.iter().sum::<f64>());
    for index in order {
        poured[index] = room[index].min(left * weights[index] / weight);
        (left, weight) = (left - poured[index], weight - weights[index]);
    }
    poured
}

/// The rate of every node below a line of this capacity.
pub fn allocate(capacity: f64, nodes: &[Node]) -> Vec<(String, f64)> {
    let each = |of: &dyn Fn(&Node) -> f64| nodes.iter().map(of).collect::<Vec<_>>();
    let first = pour(capacity, &each(&|it| it.assured), &each(&|it| it.assured.min(it.demand())));
    let wanted: Vec<_> = nodes.iter().zip(&first).map(|(node, got)| node.demand() - got).collect();
    let surplus = pour((capacity - first.iter().sum::<f64>()).max(0.0), &each(&|_| 1.0), &wanted);
    let rates = nodes.iter().zip(first.iter().zip(surplus).map(|(first, more)| first + more));
    rates
        .flat_map(|(node, rate)| {
            [vec![(node.name.clone(), rate)], allocate(rate, &node.children)].concat()
        })
        .collect()
}

#[test]
fn it_agrees_with_the_shared_reference() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/reference");
    if !std::path::Path::new(folder).join("groups.py").exists() {
        // Written past the test runner, which would hide it.
        let _ =
            writeln!(std::io::stderr(), "skipped the reference for groups: there is no {folder}");
        return;
    }
    let trees: Vec<_> = (0..200).map(super::trees::random_tree).collect();
    let input = tempfile::NamedTempFile::new().unwrap();
    let written: Vec<Vec<_>> =
        trees.iter().map(|it| it.iter().map(Node::to_json).collect()).collect();
    serde_json::to_writer(&input, &written).unwrap();
    let script = "import json, sys, groups; print(json.dumps([groups.allocate(1, t) for t in json.load(sys.stdin)]))";
    let mut python = std::process::Command::new("python3");
    let output = python
        .args(["-B", "-c", script])
        .current_dir(folder)
        .stdin(input.reopen().unwrap())
        .output();
    let expected: Vec<Value> = serde_json::from_slice(&output.unwrap().stdout).unwrap();
    assert_eq!(expected.len(), trees.len());
    for (tree, expected) in trees.iter().zip(expected) {
        for (name, rate) in allocate(1.0, tree) {
            assert!((rate - expected[&name].as_f64().unwrap()).abs() < 1e-9, "{name} in {tree:#?}");
        }
    }
}
