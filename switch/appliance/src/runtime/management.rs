//! The management thread: it answers requests, applies changes and watches links.

use super::Selection;
use super::crew::Crew;
use super::line::Line;
use super::pool_size::longest_frame;
use super::pulse::Pulse;
use super::status::{Buffers, FinalAccount};
use super::tap::{self, Capture, Direction};
use super::worker::Mode;
use crate::device::{Device, DeviceSpec, Link};
use crate::failure::Failure;
use crate::platform::Platform;
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use ratewire_control::Switch;
use ratewire_control::feedback::Manager;
use ratewire_pipelines::Time;
use ratewire_pipelines::atm::plan::AtmAction;
use ratewire_pipelines::plan::{Action, Change, PortId, QueueId};
use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, UNIX_EPOCH};

/// Longer than a worker's: the largest reload takes seconds, and packets flow meanwhile.
const HUNG_AFTER: Duration = Duration::from_secs(15);
const LONGEST_DRAIN: Duration = Duration::from_millis(200);
const QUEUES_PER_ROUND: usize = 64;

pub enum Request {
    Run(Box<dyn FnOnce(&mut Management) + Send>),
    Stop(Sender<Result<FinalAccount, Failure>>),
}

pub struct Management {
    pub(super) switch: Switch,
    pub(super) crew: Crew,
    pub(super) feedback: Manager,
    /// One for each port.
    pub(super) links: Vec<WatchedLink>,
    pub(super) platform: Platform,
    pub(super) started: Time,
    /// Counting them takes too long for every scrape.
    pub(super) connection_count: usize,
    open_taps: usize,
    pulse: Pulse,
}

pub struct WatchedLink {
    pub link: Link,
    is_up: Arc<AtomicBool>,
}

impl WatchedLink {
    pub fn is_up(&self) -> bool {
        self.is_up.load(Ordering::Relaxed)
    }
}

impl Management {
    /// Opens the devices and sets the workers forwarding.
    pub(super) fn new(
        platform: Platform,
        switch: Switch,
        devices: &[DeviceSpec],
    ) -> Result<Self, Failure> {
        let (mut lines, mut links) = (Vec::new(), Vec::new());
        for (id, (port, spec)) in (0..).map(PortId).zip(switch.config().ports.iter().zip(devices)) {
            let (device, link) = Device::open(&platform, spec, longest_frame(port))
                .map_err(|failure| failure.about(format_args!("port `{}` ({spec})", port.name)))?;
            // As an ATM port assumes. The first look is below.
            let is_up = Arc::new(AtomicBool::new(true));
            lines.push(Line::new(id, device, is_up.clone()));
            links.push(WatchedLink { link, is_up });
        }
        let mut crew = Crew::start(&platform, switch.config(), &switch.port_plans(), lines)?;
        crew.set_up(switch.reservations())?;
        crew.set_up(switch.setup())?;
        let clock = platform.eal.clock();
        let pulse = Pulse::new("the management thread".into(), clock, HUNG_AFTER);
        let connection_count = switch.legs().count();
        let mut management = Self {
            open_taps: 0,
            feedback: Manager::default(),
            connection_count,
            switch,
            crew,
            links,
            platform,
            started: clock.now(),
            pulse,
        };
        management.watch_links()?;
        management.configure_feedback()?;
        management.crew.begin_forwarding()?;
        Ok(management)
    }

    pub(super) fn pulses(&self) -> impl Iterator<Item = Pulse> {
        self.crew.pulses().chain([self.pulse.clone()])
    }

    pub(super) fn now(&self) -> Time {
        self.platform.eal.clock().now()
    }

    pub(super) fn run(mut self, requests: &Receiver<Request>) {
        let mut next_look = Instant::now();
        loop {
            self.pulse.beat(self.now());
            if Instant::now() >= next_look {
                if let Err(failure) = self.watch_links().and_then(|()| self.close_abandoned_taps())
                {
                    tracing::error!("{failure}");
                }
                ratewire_dpdk::take_log().iter().for_each(|line| tracing::debug!("DPDK: {line}"));
                next_look = Instant::now() + Link::POLL_INTERVAL;
            }
            let next_work = self.run_feedback().map_or(next_look, |next| next.min(next_look));
            match requests.recv_deadline(next_work) {
                Ok(Request::Run(work)) => work(&mut self),
                Ok(Request::Stop(reply)) => return drop(reply.send(self.stop())),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    fn watch_links(&mut self) -> Result<(), Failure> {
        let mut changes = Vec::new();
        for (id, (watched, port)) in
            (0..).map(PortId).zip(self.links.iter_mut().zip(&self.switch.config().ports))
        {
            let is_up = watched.link.poll();
            if watched.is_up.swap(is_up, Ordering::Relaxed) != is_up {
                tracing::info!("port {:?}: link {}", port.name, if is_up { "up" } else { "down" });
                if port.atm.is_some() {
                    changes.push(Change { port: id, action: Action::Atm(AtmAction::Link(is_up)) });
                }
            }
        }
        self.crew.apply(changes)
    }

    pub fn switch(&self) -> &Switch {
        &self.switch
    }

    pub(super) fn port_id(&self, name: &str) -> Result<PortId, Failure> {
        self.switch.port_id(name).ok_or_else(|| {
            let ports: Vec<&str> =
                self.switch.config().ports.iter().map(|port| port.name.as_str()).collect();
            Failure::bad_input(format!(
                "there is no port {name:?}; the switch has {}",
                ports.join(", ")
            ))
        })
    }

    pub(super) fn edit(
        &mut self,
        change: impl FnOnce(&mut Switch) -> Result<Vec<Change>, ratewire_control::Error>,
    ) -> Result<(), Failure> {
        self.release_drained_queues()?;
        let changes = change(&mut self.switch)?;
        let count = |is_counted: fn(&Action) -> bool| {
            changes.iter().filter(|change| is_counted(&change.action)).count()
        };
        self.connection_count += count(|action| matches!(action, Action::OpenQueue(..)));
        self.connection_count -= count(|action| matches!(action, Action::CloseQueue(_)));
        self.crew.apply(changes)?;
        self.configure_feedback()
    }

    /// A removed connection keeps its queue and its buffers until its last packet has gone.
    fn release_drained_queues(&mut self) -> Result<(), Failure> {
        let mut draining: BTreeMap<PortId, Vec<(QueueId, bool)>> = BTreeMap::new();
        self.switch
            .draining()
            .for_each(|(port, queue)| draining.entry(port).or_default().push((queue, false)));
        for (port, queues) in draining {
            let (queues, _) = self.crew.in_steps(
                self.crew.owner(port),
                (queues, 0),
                move |(queues, done), worker, _| {
                    let statistics = worker.engine.port(port).map(|port| port.statistics());
                    for (queue, is_empty) in queues.iter_mut().skip(*done).take(QUEUES_PER_ROUND) {
                        *is_empty = statistics
                            .and_then(|port| port.queue(*queue))
                            .is_some_and(|queue| queue.depth == 0);
                    }
                    *done += QUEUES_PER_ROUND;
                    if *done < queues.len() {
                        ControlFlow::Continue(())
                    } else {
                        ControlFlow::Break(())
                    }
                },
            )?;
            for (queue, _) in queues.into_iter().filter(|&(_, is_empty)| is_empty) {
                self.switch.drained(port, queue);
            }
        }
        Ok(())
    }

    pub(super) fn capture(
        &mut self,
        port: &str,
        only: Option<Direction>,
        snap_length: usize,
    ) -> Result<Capture, Failure> {
        let port = self.port_id(port)?;
        let unix_ns = UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
        let (tap, capture) = tap::tap(only, snap_length, unix_ns.saturating_sub(self.now()));
        self.crew.on_worker(self.crew.owner(port), move |worker, _| {
            if let Some(line) = worker.lines.iter_mut().find(|line| line.id == port) {
                line.taps.push(tap);
            }
        })?;
        self.open_taps += 1;
        Ok(capture)
    }

    fn close_abandoned_taps(&mut self) -> Result<(), Failure> {
        for worker in 0..self.crew.size() {
            while self.open_taps > 0
                && self.crew.on_worker(worker, |worker, _| worker.take_abandoned_tap())?.is_some()
            {
                self.open_taps -= 1;
            }
        }
        Ok(())
    }

    fn stop(mut self) -> Result<FinalAccount, Failure> {
        let accounts = |management: &mut Self| {
            Ok::<_, Failure>(management.status(&Selection::Named(Vec::new()))?.accounts())
        };
        self.crew.set_mode(Mode::Draining)?;
        let began = Instant::now();
        while began.elapsed() < LONGEST_DRAIN
            && accounts(&mut self).is_ok_and(|(frames, cells)| frames.queued + cells.queued > 0)
        {
            std::thread::sleep(Duration::from_millis(5));
        }
        self.crew.halt()?;
        let (frames, cells) = accounts(&mut self)?;
        let pool = self.platform.pool.clone();
        drop(self);
        Ok(FinalAccount {
            frames,
            cells,
            buffers: Buffers { total: pool.size(), free: pool.available() },
        })
    }
}
