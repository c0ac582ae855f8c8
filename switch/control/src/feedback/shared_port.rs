//! The management of one port under class shares: its own link, the links beyond it, and the flows that enter by it.

use super::heard::Heard;
use super::link::{Link, TICKS};
use super::metrics::{self, Recorder};
use super::{Connection, Sink};
use ratewire_config::PortConfig;
use ratewire_config::feedback::{SharesConfig, SharesPortConfig};
use ratewire_pipelines::plan::{PortId, QueueId};
use ratewire_pipelines::shares::{AccessPlan, FlowCensus, Quota, SharesAction, SharesReport};
use ratewire_pipelines::time::Time;
use ratewire_pipelines::wire::control::{Advert, ClassId, LinkId};
use std::collections::{BTreeMap, BTreeSet};

struct Access {
    name: String,
    config: SharesConfig,
    class: ClassId,
    route: Vec<LinkId>,
    quota: Quota,
    census: FlowCensus,
}

pub struct SharedPort {
    id: PortId,
    config: SharesPortConfig,
    catch_up: Time,
    link: Link,
    heard: Heard,
    access: BTreeMap<QueueId, Access>,
    /// The trunks from which connections lead to this port. Shares travel only that way, against the traffic.
    upstream: BTreeSet<PortId>,
}

fn measure(port: PortId, link: &Link, config: &SharesPortConfig, sink: &mut Sink) {
    sink.shares(port, SharesAction::Measure(link.plan(config.hold)));
    sink.shares(port, SharesAction::Assure(link.assured_rates()));
}

impl SharedPort {
    pub fn new(
        id: PortId,
        port: &PortConfig,
        config: &SharesPortConfig,
        catch_up: Time,
        sink: &mut Sink,
    ) -> Self {
        let link = Link::new(config, port.counted(port.max_frame).bits());
        measure(id, &link, config, sink);
        let (heard, access, upstream) = Default::default();
        Self { id, config: config.clone(), catch_up, link, heard, access, upstream }
    }

    pub fn period(&self) -> Time {
        self.config.interval.nanos() / TICKS
    }

    /// `connections` are all that leave by this port.
    pub fn configure(&mut self, ports: &[PortConfig], connections: &[Connection], sink: &mut Sink) {
        if let Some(config) =
            ports[self.id.index()].shares.as_ref().filter(|it| **it != self.config)
        {
            self.config = config.clone();
            self.link.set_guarantees(config);
            measure(self.id, &self.link, config, sink);
        }
        self.upstream =
            connections.iter().map(|c| c.from).filter(|from| ports[from.index()].trunk).collect();
        let mut old = std::mem::take(&mut self.access);
        for connection in connections {
            let (queue, name) = (connection.target.queue, &connection.config.name);
            let Some(config) = &connection.config.shares else { continue };
            let access = match old.remove(&queue).filter(|access| access.name == *name) {
                Some(access) if access.config == *config => access,
                Some(_) => self.open(queue, name, config, SharesAction::ChangeAccess, sink),
                None => self.open(queue, name, config, SharesAction::OpenAccess, sink),
            };
            self.access.insert(queue, access);
        }
        old.into_keys().for_each(|queue| sink.shares(self.id, SharesAction::CloseAccess(queue)));
    }

    fn open(
        &self,
        queue: QueueId,
        name: &str,
        config: &SharesConfig,
        action: fn(QueueId, AccessPlan) -> SharesAction,
        sink: &mut Sink,
    ) -> Access {
        let route: Vec<_> = config.links(&self.config).map(|link| LinkId::named(link)).collect();
        let class = ClassId::named(&config.class);
        let quota = self.heard.quota(class, &route, config.fallback.bps());
        let plan = AccessPlan {
            class,
            flows: config.flows,
            interval: self.config.interval.nanos(),
            catch_up: self.catch_up,
            quota,
        };
        sink.shares(self.id, action(queue, plan));
        Access {
            name: name.into(),
            config: config.clone(),
            class,
            route,
            quota,
            census: FlowCensus::default(),
        }
    }

    pub fn handle(&mut self, now: Time, capacity: u64, report: SharesReport, sink: &mut Sink) {
        let own = self.link.tick(now, capacity, &report);
        let own_link = self.link.id();
        for advert in report.adverts.into_iter().filter(|advert| advert.link != own_link).chain(own)
        {
            if self.heard.take(now, &advert)
                && let Some(hops_left) = advert.hops_left.checked_sub(1)
            {
                for &port in &self.upstream {
                    sink.shares(port, SharesAction::Send(Advert { hops_left, ..advert.clone() }));
                }
            }
        }
        for (queue, census) in report.access {
            self.access.entry(queue).and_modify(|access| access.census = census);
        }
        if self.heard.refresh(now) {
            for (&queue, access) in &mut self.access {
                let quota =
                    self.heard.quota(access.class, &access.route, access.config.fallback.bps());
                if std::mem::replace(&mut access.quota, quota) != quota {
                    sink.shares(self.id, SharesAction::SetQuota(queue, quota));
                }
            }
        }
    }

    pub fn record(&self, recorder: &mut Recorder) {
        for class in &self.link.classes {
            recorder.class(&metrics::SHARE, &class.name, class.share.share);
            recorder.class(&metrics::SURPLUS, &class.name, class.share.surplus);
            recorder.class(&metrics::CLASS_LOAD, &class.name, class.load.rate);
            recorder.class(&metrics::OVERLOADED_FLOWS, &class.name, class.load.overloaded_flows);
        }
        let silent = |access: &&Access| self.heard.silent(&access.route) > 0;
        recorder.port(&metrics::FALLEN_BACK, self.access.values().filter(silent).count() as f64);
        for access in self.access.values().take(recorder.take_connections(self.access.len())) {
            recorder.connection(&metrics::QUOTA, &access.name, access.quota.rate as f64);
            recorder.connection(&metrics::FLOWS, &access.name, access.census.flows.into());
            recorder.connection(
                &metrics::OVERFLOWED,
                &access.name,
                access.census.overflowed as f64,
            );
        }
    }
}
