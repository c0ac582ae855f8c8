//! LibreQoS's ShapedDevices.csv. A row is a device, and the devices of one circuit share its plan.

use super::sheet::{Row, Sheet};
use super::topology::Topology;
use super::{BothWays, megabits};
use ratewire_config::{Error, Prefix, QueueKind, Rate, limits, parse_keyword, validate};
use std::collections::HashMap;

const ID: &str = "Circuit ID";
const ADDRESSES: [&str; 2] = ["IPv4", "IPv6"];
const MINIMUM: BothWays<&str> = ["Download Min Mbps", "Upload Min Mbps"];
const MAXIMUM: BothWays<&str> = ["Download Max Mbps", "Upload Max Mbps"];

pub(super) struct Circuit {
    pub id: String,
    pub plan: Plan,
    pub addresses: Vec<Prefix>,
    line: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Plan {
    /// A position in the topology.
    pub node: Option<usize>,
    pub assured: BothWays<Rate>,
    pub ceiling: BothWays<Rate>,
    pub queue: BothWays<QueueKind>,
}

struct Columns {
    id: usize,
    addresses: [Option<usize>; 2],
    minimum: BothWays<usize>,
    maximum: BothWays<usize>,
    /// In the order in which they are tried.
    node_ids: [Option<usize>; 2],
    parent: Option<usize>,
    sqm: Option<usize>,
}

struct Reader<'a> {
    columns: Columns,
    topology: &'a Topology,
    has_decimal_commas: bool,
    circuits: Vec<Circuit>,
    by_id: HashMap<String, usize>,
    /// Each address's circuit, and its line.
    owners: HashMap<Prefix, (usize, usize)>,
    has_unused_parents: bool,
}

/// The circuits that have an address, and notes on what was left out.
pub(super) fn parse(
    text: &str,
    name: &str,
    topology: &Topology,
) -> Result<(Vec<Circuit>, Vec<String>), Error> {
    let sheet = Sheet::find(text, name, ID)?;
    let columns = Columns {
        id: sheet.required(ID)?,
        addresses: [Some(sheet.required(ADDRESSES[0])?), sheet.column(ADDRESSES[1])?],
        minimum: [sheet.required(MINIMUM[0])?, sheet.required(MINIMUM[1])?],
        maximum: [sheet.required(MAXIMUM[0])?, sheet.required(MAXIMUM[1])?],
        node_ids: [sheet.column("Anchor Node ID")?, sheet.column("Parent Node ID")?],
        parent: if topology.nodes.is_empty() {
            sheet.column("Parent Node")?
        } else {
            Some(sheet.required("Parent Node")?)
        },
        sqm: sheet.column("sqm")?,
    };
    let needed = columns.minimum.into_iter().chain(columns.maximum).chain([columns.id]);
    let least = 1 + needed.max().unwrap_or(0);
    let mut reader = Reader {
        columns,
        topology,
        has_decimal_commas: sheet.has_decimal_commas(),
        circuits: Vec::new(),
        by_id: HashMap::new(),
        owners: HashMap::new(),
        has_unused_parents: false,
    };
    sheet.for_each_row(least, |row| reader.add(&row))?;
    let (circuits, without): (Vec<_>, Vec<_>) =
        reader.circuits.into_iter().partition(|it| !it.addresses.is_empty());
    let mut notes = Vec::new();
    if let Some(Circuit { id, line, .. }) = without.first() {
        notes.push(format!(
            "{} circuits have no address and are left out, the first being `{id}` on line {line}",
            without.len()
        ));
    }
    if reader.has_unused_parents {
        notes.push(
            "no node is known, so `Parent Node` is not used; give --network network.json".into(),
        );
    }
    if circuits.is_empty() {
        notes.push("there is no circuit with an address".into());
    }
    Ok((circuits, notes))
}

fn cell<'a>(row: &Row<'a>, column: impl Into<Option<usize>>) -> &'a str {
    column.into().and_then(|column| row.cells.get(column)).unwrap_or("")
}

/// `cake`, `fq_codel` or `none`, or one for each direction with `/` between them.
fn queues(sqm: &str) -> Result<BothWays<QueueKind>, String> {
    let kind = |word: &str| match word.trim() {
        "" => Ok(QueueKind::FqCodel),
        word => parse_keyword(word, "sqm", &["none", "cake", "fq_codel"])
            .map(|index| if index == 0 { QueueKind::Fifo } else { QueueKind::FqCodel }),
    };
    let (down, up) = sqm.split_once('/').unwrap_or((sqm, sqm));
    Ok([kind(down)?, kind(up)?])
}

impl Reader<'_> {
    fn add(&mut self, row: &Row) -> Result<(), String> {
        let id = cell(row, self.columns.id);
        validate::name(id).map_err(|invalid| format!("{ID}: {invalid}"))?;
        let addresses = self.addresses(row)?;
        let plan = self.plan(row)?;
        let index = *self.by_id.entry(id.into()).or_insert(self.circuits.len());
        if index == limits::CONNECTIONS / 2 - 1 {
            return Err(format!("the file is over the limit of {index} circuits"));
        } else if index == self.circuits.len() {
            self.circuits.push(Circuit {
                id: id.into(),
                plan,
                addresses: Vec::new(),
                line: row.line,
            });
        } else if self.circuits[index].plan != plan {
            let first = self.circuits[index].line;
            return Err(format!(
                "circuit `{id}` has other rates, another parent or another sqm on line {first}"
            ));
        }
        for address in addresses {
            match self.owners.insert(address, (index, row.line)) {
                None => self.circuits[index].addresses.push(address),
                Some((owner, _)) if owner == index => {}
                Some((owner, line)) => {
                    let owner = &self.circuits[owner].id;
                    return Err(format!(
                        "{address} belongs to circuit `{owner}` too, on line {line}"
                    ));
                }
            }
        }
        match self.circuits[index].addresses.len() > limits::MATCHES {
            true => {
                Err(format!("circuit `{id}` is over the limit of {} addresses", limits::MATCHES))
            }
            false => Ok(()),
        }
    }

    /// An address of the wrong kind shows a row whose cells have slipped.
    fn addresses(&self, row: &Row) -> Result<Vec<Prefix>, String> {
        let mut addresses = Vec::new();
        for (heading, column) in ADDRESSES.into_iter().zip(self.columns.addresses) {
            let words =
                cell(row, column).split(|c: char| c == ',' || c == ';' || c.is_whitespace());
            for word in words.filter(|word| !word.is_empty()) {
                let prefix: Prefix = word.parse().map_err(|cause| format!("{heading}: {cause}"))?;
                if prefix.address.is_ipv4() != (heading == ADDRESSES[0]) {
                    return Err(format!(
                        "{heading}: `{word}` is not {heading}; put quotes around a cell that has commas"
                    ));
                }
                addresses.push(prefix);
            }
        }
        Ok(addresses)
    }

    fn plan(&mut self, row: &Row) -> Result<Plan, String> {
        let (mut assured, mut ceiling) = ([Rate(0); 2], [Rate(0); 2]);
        for way in 0..2 {
            let rate = |heading: &str, cell: &str| {
                megabits(cell, self.has_decimal_commas)
                    .map_err(|cause| format!("{heading}: {cause}"))
            };
            let least = cell(row, self.columns.minimum[way]);
            assured[way] = if least.is_empty() { Rate(0) } else { rate(MINIMUM[way], least)? };
            ceiling[way] = rate(MAXIMUM[way], cell(row, self.columns.maximum[way]))?;
            if ceiling[way].0 == 0 {
                return Err(format!("{}: a plan needs a rate above 0", MAXIMUM[way]));
            } else if assured[way] > ceiling[way] {
                return Err(format!("{} is above {}", MINIMUM[way], MAXIMUM[way]));
            }
        }
        Ok(Plan {
            node: self.node(row)?,
            assured,
            ceiling,
            queue: queues(cell(row, self.columns.sqm))?,
        })
    }

    fn node(&mut self, row: &Row) -> Result<Option<usize>, String> {
        let mut ids = self.columns.node_ids.into_iter().map(|column| cell(row, column));
        let by_id = ids.find_map(|id| self.topology.with_id(id));
        let name = cell(row, self.columns.parent);
        if by_id.is_some() || name.is_empty() {
            return Ok(by_id);
        }
        match self.topology.named(name) {
            Err(_) if name.eq_ignore_ascii_case("none") => Ok(None),
            Err(_) if self.topology.nodes.is_empty() => {
                self.has_unused_parents = true;
                Ok(None)
            }
            found => found.map(Some).map_err(|cause| format!("Parent Node: {cause}")),
        }
    }
}
