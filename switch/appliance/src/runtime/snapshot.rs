//! Joins what the workers have counted with what admission has promised.

use super::Selection;
use super::management::Management;
use super::status::{
    Buffers, ConnectionStatus, GroupStatus, LevelStatus, LinkStatus, NextHop, PortStatus, Status,
    WorkerStatus,
};
use super::survey::{self, LevelReading, PortReading, QueueReading, Survey, seconds};
use crate::device::DeviceSpec;
use crate::failure::Failure;
use ratewire_config::{Mac, Rate};
use ratewire_control::{Group, Leg, Switch};
use ratewire_dpdk::Eal;
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::schedule::GroupStatistics;

/// So many groups have series of their own, or as many as connections if that is more.
const WATCHED_GROUPS: usize = 1_024;

impl Management {
    pub(super) fn status(&mut self, selection: &Selection) -> Result<Status, Failure> {
        let legs = select(self.controller.switch(), selection);
        let groups = select_groups(self.controller.switch(), selection);
        let port_count = self.links.len();
        let mut surveys = Vec::new();
        for worker in 0..self.crew.size() {
            let own = legs.iter().filter(|leg| self.crew.owner(leg.port) == worker);
            let own_groups = groups.iter().filter(|(port, _)| self.crew.owner(*port) == worker);
            let own_groups = own_groups.map(|(port, group)| (*port, group.id)).collect();
            let survey = Survey::new(port_count, own.map(|leg| leg.target()).collect(), own_groups);
            surveys.push(self.crew.in_steps(worker, survey, Survey::step)?);
        }
        let uptime_s = seconds(self.now().saturating_sub(self.started));

        let mut queues: Vec<_> = surveys.iter().map(|survey| survey.queues.iter()).collect();
        let connection = |leg: &&Leg| {
            Some(connection(
                self.controller.switch(),
                leg,
                queues[self.crew.owner(leg.port)].next()?,
            ))
        };
        let connections = legs.iter().filter_map(connection).collect();

        let mut counts: Vec<_> = surveys.iter().map(|survey| survey.groups.iter()).collect();
        let group = |&(port, of): &(PortId, &Group)| {
            Some(GroupStatus::of(
                self.controller.switch(),
                port,
                of,
                *counts[self.crew.owner(port)].next()?,
            ))
        };
        let groups = groups.iter().filter_map(group).collect();

        let mut ports: Vec<_> = surveys
            .iter()
            .flat_map(|survey| survey.ports.iter().map(move |port| (port, &survey.levels)))
            .collect();
        ports.sort_by_key(|(port, _)| port.id);
        let worker = |(survey, &core): (&Survey, _)| WorkerStatus {
            core,
            busy_s: seconds(survey.load.busy),
            busy_ratio: survey.load.busy_ratio,
            stalls: survey.load.stalls,
            stalled_s: seconds(survey.load.stalled),
            longest_stall_s: seconds(survey.load.longest_stall),
        };
        Ok(Status {
            version: env!("CARGO_PKG_VERSION").into(),
            dpdk: Eal::version(),
            uptime_s,
            hugepages: self.platform.eal.has_hugepages(),
            buffers: Buffers {
                total: self.platform.pool.size(),
                free: self.platform.pool.available(),
            },
            workers: surveys.iter().zip(&self.platform.cores.workers).map(worker).collect(),
            ports: ports.into_iter().map(|(port, levels)| self.port(port, levels)).collect(),
            connection_count: self.switch().leg_count(),
            connections,
            gauges: self.feedback_gauges(),
            reloads: self.reloads.clone(),
            group_count: self.switch().config().ports.iter().map(|port| port.groups.len()).sum(),
            groups,
        })
    }

    fn port(&mut self, reading: &PortReading, levels: &[LevelReading]) -> PortStatus {
        let (config, link) = (
            &self.controller.switch().config().ports[reading.id.index()],
            &mut self.links[reading.id.index()],
        );
        let events = reading.atm_events.iter().flat_map(|events| events.labelled());
        let switch = self.controller.switch();
        let next_hop = config.atm.as_ref().and_then(|atm| atm.pseudowire.as_ref()?.next_hop);
        PortStatus {
            name: config.name.clone(),
            device: DeviceSpec::of(config).map(|spec| spec.to_string()).unwrap_or_default(),
            scheduler: config.scheduler.kind().to_string(),
            worker: self.crew.owner(reading.id),
            link_up: link.is_up(),
            rate_bps: config.rate.0,
            reserved_bps: switch.guaranteed_rate(reading.id).0,
            rx_bytes: reading.counters.rx_bytes,
            tx_bytes: reading.counters.tx_bytes,
            frames: survey::account(&reading.counters.frames, reading.queued_frames),
            cells: survey::account(&reading.counters.cells, reading.queued_cells),
            device_counters: link.counters(),
            tx_ring_full: reading.tx_ring_full,
            levels: levels.iter().filter(|level| level.port == reading.id).map(level).collect(),
            atm_events: events.map(|(event, count)| (event.into(), count)).collect(),
            link: LinkStatus {
                driver: link.driver.clone(),
                speed_bps: link.medium.speed,
                paced_bps: switch.paced_rate(reading.id).0,
                broken_promises: switch.broken_promises(reading.id).count(),
                pause: link.medium.has_pause,
                tx_ring_watched: link.watches_tx_ring,
                resets: link.resets,
                dead: link.cause_of_death(),
            },
            next_hop: next_hop.map(|ip| NextHop {
                ip: ip.to_string(),
                mac: reading.next_hop_mac.map(|mac| Mac(mac).to_string()),
            }),
            hidden_ip: switch.missed_by_ip_matches(reading.id, reading.hidden_ip),
        }
    }
}

fn select<'a>(switch: &'a Switch, selection: &Selection) -> Vec<&'a Leg> {
    match selection {
        Selection::All => switch.legs().collect(),
        Selection::Watched => switch.legs().take(switch.config().metrics.max_connections).collect(),
        Selection::Named(names) => {
            // A name is a connection's, or that of its reverse or one of its branches.
            let legs = |name: &String| match switch.legs_of(name) {
                [] => {
                    let family =
                        name.rmatch_indices('/').flat_map(|(at, _)| switch.legs_of(&name[..at]));
                    family.filter(|leg| *leg.name == **name).collect()
                }
                legs => legs.iter().collect::<Vec<_>>(),
            };
            names.iter().flat_map(legs).collect()
        }
    }
}

/// A request for connections by name gets no groups.
fn select_groups<'a>(switch: &'a Switch, selection: &Selection) -> Vec<(PortId, &'a Group)> {
    let most = match selection {
        Selection::Watched => switch.config().metrics.max_connections.max(WATCHED_GROUPS),
        Selection::Named(names) if !names.is_empty() => 0,
        Selection::All | Selection::Named(_) => usize::MAX,
    };
    switch.groups().take(most).collect()
}

impl GroupStatus {
    pub(crate) fn of(
        switch: &Switch,
        port: PortId,
        group: &Group,
        counts: GroupStatistics,
    ) -> Self {
        Self {
            name: group.name.to_string(),
            port: switch.port_name(port).into(),
            parent: switch.group(port, group.parent).map(|parent| parent.name.to_string()),
            depth: group.depth,
            assured_bps: Some(group.assured.0).filter(|&rate| rate > 0),
            ceiling_bps: group.ceiling.map(Rate::bps),
            reserved_bps: switch.guaranteed_in(port, group).0,
            sent: counts.sent,
            sent_bytes: counts.sent_bytes,
            dropped: counts.dropped,
            marked: counts.marked,
        }
    }
}

fn level(reading: &LevelReading) -> LevelStatus {
    LevelStatus {
        level: if reading.is_best_effort {
            "best_effort".into()
        } else {
            (reading.index + 1).to_string()
        },
        sent: reading.statistics.sent,
        late: reading.statistics.late,
        held: reading.statistics.held,
        delay: survey::delay(reading.statistics.max_delay, reading.summary),
    }
}

fn connection(switch: &Switch, leg: &Leg, reading: &QueueReading) -> ConnectionStatus {
    let &QueueReading { statistics: queue, marked, summary } = reading;
    ConnectionStatus {
        name: leg.name.to_string(),
        from: switch.port_name(leg.from).into(),
        to: switch.port_name(leg.port).into(),
        level: leg.promise().map(|promise| promise.level),
        rate_bps: leg.promise().map(|promise| promise.rate.0),
        delay_bound_s: leg.promise().map(|promise| promise.delay.as_secs_f64()),
        worst_case_s: switch.worst_case(leg).map(|bound| bound.as_secs_f64()),
        sent: queue.sent,
        sent_bytes: queue.sent_bytes,
        dropped: queue.dropped,
        late: queue.late,
        held: queue.held,
        queued: queue.depth.into(),
        delay: survey::delay(queue.max_delay, summary),
        promise_broken: switch.is_broken(leg),
        group: switch.group_of(leg).map(|group| group.name.to_string()),
        assured_bps: leg.grant.assured().map(Rate::bps),
        ceiling_bps: leg.grant.ceiling().map(Rate::bps),
        queue: leg.grant.queue().to_string(),
        marked,
    }
}
