//! A connection's plan as the data plane needs it: its place in the tree, its limit in time, and CoDel's settings.

use super::Book;
use super::demand::Demand;
use super::grant::Offer;
use super::line::Line;
use crate::envelope::BYTE;
use ratewire_config::{ConnectionConfig, LookInside, PortConfig, QueueKind, Rate};
use ratewire_pipelines::schedule::{FlowQueuePlan, NodePlan, ServicePlan, Sizing};
use ratewire_pipelines::time::{MILLISECOND, Time};
use ratewire_pipelines::wire::ip;

/// RFC 8289's values.
const TARGET: Time = 5 * MILLISECOND;
const INTERVAL: Time = 100 * MILLISECOND;
const CE_THRESHOLD: Time = MILLISECOND;
/// TCP needs a few frames in the queue, however slow its plan.
const LEAST_FRAMES: u64 = 4;
/// A switched circuit's packets are not known, and this is more than ATM's usual MTU of 9,180 bytes.
const LEAST_CELLS: u64 = 256;

/// What one direction of a connection says of its queue, beside a contract.
#[derive(Clone, Debug, Default)]
pub(crate) struct Plan {
    pub group: Option<String>,
    assured: Rate,
    ceiling: Option<Rate>,
    /// What its flow queues see through. None for a FIFO.
    flows: Option<ip::LookInside>,
    /// Nothing in its settings counts on a number of items.
    is_sized_in_time: bool,
}

pub(crate) fn look_inside(port: &PortConfig) -> ip::LookInside {
    let has = |header| port.look_inside.contains(&header);
    ip::LookInside { pppoe: has(LookInside::Pppoe), mpls: has(LookInside::Mpls) }
}

impl Plan {
    pub fn new(direction: &ConnectionConfig, from: &PortConfig, to: &PortConfig) -> Self {
        let threshold = direction.congestion.and_then(|it| it.efci.or(it.clp).or(it.epd));
        let has_flows = direction.queue_on(to) == QueueKind::FqCodel;
        // A port's `buffer` is for all its plans together, and says nothing of one.
        let of_port = to.buffer.filter(|_| !direction.has_plan() && !has_flows);
        // PPPoE names its payload, so looking inside it cannot go wrong.
        let headers = ip::LookInside { pppoe: true, ..look_inside(from) };
        Self {
            group: direction.group.clone(),
            assured: direction.assured.unwrap_or_default(),
            ceiling: direction.ceiling,
            flows: has_flows.then_some(headers),
            is_sized_in_time: direction.buffer.or(of_port).or(threshold).is_none()
                && !direction.is_abr(),
        }
    }
}

impl Book {
    /// `offer` is absent for best effort.
    pub(super) fn service(&self, demand: &Demand, offer: Option<&Offer>) -> ServicePlan {
        let (plan, line) = (&demand.plan, &self.line);
        let Some(group) = self.groups.get(self.groups.id_of(plan.group.as_deref())) else {
            return ServicePlan::default();
        };
        let own_rate = offer.map(|offer| offer.rate).or(plan.ceiling).unwrap_or(line.rate);
        let rate = own_rate.min(group.scope.least_rate).max(Rate(1));
        let is_counted = plan.assured.0 > 0 || plan.ceiling.is_some();
        let node = NodePlan {
            parent: group.id,
            assured: plan.assured.0,
            ceiling: plan.ceiling.map(|rate| group.scope.ceiling(rate, false, line)),
            recount: if is_counted { group.scope.recount } else { Default::default() },
        };
        let least = match line.has_cells {
            true => (LEAST_CELLS * line.largest).max(2 * demand.packet.0),
            false => LEAST_FRAMES * demand.largest,
        };
        let most = u128::from(rate.0) * u128::from(Sizing::TIME) / BYTE;
        let sizing = Sizing { least: least as u32, most: most.min(1 << 30) as u32 };
        let flows = plan.flows.map(|look_inside| {
            let frame = Line { rate, ..*line }.time_of(demand.largest.into());
            // A regulator that works in frames takes a frame's worth at once.
            let in_frames = offer.map_or(0, |offer| self.frame_time(offer.level));
            let target = TARGET.max(frame + frame / 2) + in_frames;
            FlowQueuePlan {
                target,
                interval: (INTERVAL + target - TARGET).max(2 * target),
                ce_threshold: CE_THRESHOLD.max(2 * frame) + in_frames,
                look_inside,
            }
        });
        // A regulator has its own limit in time.
        let is_sized = plan.is_sized_in_time && (offer.is_none() || flows.is_some());
        ServicePlan { node, sizing: is_sized.then_some(sizing), flows }
    }

    /// Zero unless the level has frames.
    fn frame_time(&self, level: usize) -> Time {
        self.plan().discipline.frame_times().get(level).map_or(0, |time| time.ns())
    }
}
