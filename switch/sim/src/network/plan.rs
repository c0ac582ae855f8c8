//! A network as switch configs, with each flow admitted at all its hops or at none.

use super::Error;
use super::layout::Layout;
use super::outcome::seconds;
use super::path::{EndToEnd, Path};
use super::switches;
use ratewire_config::network::Network;
use ratewire_config::{Config, Duration, Invalid, Size};
use ratewire_control::{Leg, Switch};
use serde::Serialize;

const REFUSALS_SHOWN: usize = 10;

pub struct Plan {
    pub layout: Layout,
    /// One for each of the layout's flows.
    pub flows: Vec<Verdict>,
    pub(super) switches: Vec<Switch>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Verdict {
    pub refusal: Option<String>,
    /// None for best effort, and where a link of the route promises nothing.
    pub promise: Option<EndToEnd>,
}

/// A verdict in full: one of the `flows` of `check --json`.
#[derive(Debug, Serialize)]
pub struct FlowReport {
    pub name: String,
    pub admitted: bool,
    pub reason: Option<String>,
    pub delay_bound_s: Option<f64>,
    /// The bound with today's flows, without the allowances that no regulator waits out.
    pub worst_case_s: Option<f64>,
    pub jitter_bound_s: Option<f64>,
    pub propagation_s: f64,
    /// The hops that reserve something.
    pub hops: Vec<HopReport>,
}

#[derive(Debug, Serialize)]
pub struct HopReport {
    pub switch: String,
    pub link: String,
    pub level: usize,
    pub delay_bound_s: f64,
    pub worst_case_s: f64,
    /// The most that conforming traffic keeps at the hop.
    pub backlog_bytes: u64,
    /// Frames or cells reserved.
    pub buffer: u32,
}

impl Plan {
    /// Admits the flows that fit, in the order of the file.
    pub fn new(network: &Network) -> Result<Self, Error> {
        network.validate()?;
        let layout = Layout::new(network);
        let mut switches = switches::empty(&layout)?;
        let mut flows = Vec::with_capacity(layout.flows.len());
        for (index, flow) in layout.flows.iter().enumerate() {
            flows.push(match Path::new(&layout, index).admit(&mut switches) {
                Ok(promise) => Verdict { refusal: None, promise },
                Err(Error::Invalid(fault)) => {
                    let key = fault.path.splitn(3, '.').nth(2).unwrap_or("name");
                    let path = format!("flows.{}.{key}", flow.written);
                    return Err(Invalid::new(path, fault.cause).into());
                }
                Err(refusal) => Verdict { refusal: Some(refusal.to_string()), promise: None },
            });
        }
        for (switch, placed) in switches.iter().zip(&layout.switches) {
            let checked = switch.config().validate();
            checked.map_err(|fault| {
                Invalid::new("flows", fault.cause).about("switch", &placed.name)
            })?;
        }
        Ok(Self { layout, flows, switches })
    }

    /// One of the layout's switches, with the admitted flows' connections.
    pub fn config(&self, switch: usize) -> &Config {
        self.switches[switch].config()
    }

    pub fn require_admitted(&self) -> Result<(), Error> {
        let named = self.layout.flows.iter().zip(&self.flows);
        let mut refusals = named.filter_map(|(flow, verdict)| {
            Some(format!("flow `{}` is refused: {}", flow.name, verdict.refusal.as_ref()?))
        });
        let mut lines: Vec<_> = refusals.by_ref().take(REFUSALS_SHOWN).collect();
        match refusals.count() {
            0 if lines.is_empty() => return Ok(()),
            0 => {}
            more => lines.push(format!("and {more} more")),
        }
        Err(Error::Failed(lines.join("\n")))
    }

    /// The flow's queue at the start of each of its links, if it is admitted.
    pub(super) fn legs(&self, flow: usize) -> impl Iterator<Item = (&Switch, &Leg)> {
        let flow = &self.layout.flows[flow];
        flow.ways.iter().filter_map(|&way| {
            let switch = &self.switches[self.layout.start(way).switch];
            Some((switch, switch.legs_of(&flow.name).first()?))
        })
    }

    pub fn report(&self, flow: usize) -> FlowReport {
        let (verdict, path) = (&self.flows[flow], Path::new(&self.layout, flow));
        let mut hops = Vec::new();
        let mut worst_case = path.propagation();
        for (hop, ((switch, leg), &way)) in
            self.legs(flow).zip(&self.layout.flows[flow].ways).enumerate()
        {
            let Some((promise, worst)) = leg.promise().zip(switch.worst_case(leg)) else {
                continue;
            };
            worst_case += if path.waits_out(hop) { promise.delay.0 } else { worst.0 };
            let (Size(backlog_bytes), Duration(delay)) = (promise.backlog, promise.delay);
            hops.push(HopReport {
                switch: self.layout.switches[self.layout.start(way).switch].name.clone(),
                link: switch.port_name(leg.port).into(),
                level: promise.level,
                delay_bound_s: seconds(delay),
                worst_case_s: seconds(worst.0),
                backlog_bytes,
                buffer: leg.grant.buffer,
            });
        }
        FlowReport {
            name: self.layout.flows[flow].name.clone(),
            admitted: verdict.refusal.is_none(),
            reason: verdict.refusal.clone(),
            delay_bound_s: verdict.promise.map(|promise| seconds(promise.delay.0)),
            worst_case_s: verdict.promise.map(|_| seconds(worst_case)),
            jitter_bound_s: verdict.promise.map(|promise| seconds(promise.jitter.0)),
            propagation_s: seconds(path.propagation()),
            hops,
        }
    }
}
