//! The management thread: it answers requests, drives the management loop and watches links.

use super::Selection;
use super::crew::Crew;
use super::health::DeadPorts;
use super::link_watch::{Surroundings, WatchedLink};
use super::pulse::Pulse;
use super::status::{Buffers, FinalAccount, Reloads};
use super::tap::{self, Capture, Direction};
use super::worker::Mode;
use crate::device::{DeviceSpec, Link};
use crate::failure::Failure;
use crate::platform::{self, Platform};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};
use ratewire_control::Switch;
use ratewire_control::management::{Controller, Ticket};
use ratewire_dpdk::DeferringAllocator;
use ratewire_pipelines::Time;
use ratewire_pipelines::plan::{Change, PortId};
use std::collections::VecDeque;
use std::time::{Duration, Instant, UNIX_EPOCH};

/// Longer than a worker's: the largest reload takes seconds, and packets flow meanwhile.
const HUNG_AFTER: Duration = Duration::from_secs(15);
const LONGEST_DRAIN: Duration = Duration::from_millis(200);

pub enum Request {
    Run(Box<dyn FnOnce(&mut Management) + Send>),
    Stop(Sender<Result<FinalAccount, Failure>>),
}

pub struct Management {
    pub(super) controller: Controller,
    pub(super) crew: Crew,
    /// One for each port.
    pub(super) links: Vec<WatchedLink>,
    pub(super) platform: Platform,
    pub(super) started: Time,
    pub(super) dead_ports: DeadPorts,
    pub(crate) reloads: Reloads,
    /// Those who wait for their change to be complete, in order.
    waiting: VecDeque<(Ticket, Sender<()>)>,
    open_taps: usize,
    pulse: Pulse,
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
            let (link, line) = WatchedLink::open(&platform, id, port, spec)
                .map_err(|failure| failure.about(format_args!("port `{}` ({spec})", port.name)))?;
            lines.push(line);
            links.push(link);
        }
        let mut crew = Crew::start(&platform, switch.config(), &switch.port_plans(), lines)?;
        crew.set_up(switch.reservations())?;
        crew.set_up(switch.setup())?;
        crew.set_up(switch.addresses())?;
        let clock = platform.eal.clock();
        let pulse = Pulse::new("the management thread".into(), clock, HUNG_AFTER);
        let controller = Controller::new(switch, &mut crew)?;
        let mut management = Self {
            open_taps: 0,
            dead_ports: DeadPorts::default(),
            reloads: Reloads::default(),
            waiting: VecDeque::new(),
            controller,
            crew,
            links,
            platform,
            started: clock.now(),
            pulse,
        };
        management.watch_links()?;
        platform::lock_memory();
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
            DeferringAllocator::collect();
            if Instant::now() >= next_look {
                if let Err(failure) = self.watch_links().and_then(|()| self.close_abandoned_taps())
                {
                    tracing::error!("{failure}");
                }
                self.crew.watch_contention();
                ratewire_dpdk::take_log().iter().for_each(|line| tracing::debug!("DPDK: {line}"));
                next_look = Instant::now() + Link::POLL_INTERVAL;
            }
            let next_work = self.poll().map_or(next_look, |next| next.min(next_look));
            match requests.recv_deadline(next_work) {
                Ok(Request::Run(work)) => work(&mut self),
                Ok(Request::Stop(reply)) => return drop(reply.send(self.stop())),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    /// Does what the management loop has due, and says when it next has work.
    fn poll(&mut self) -> Option<Instant> {
        if let Err(failure) = self.controller.poll(&mut self.crew) {
            tracing::error!("{failure}");
            return None;
        }
        let controller = &self.controller;
        while let Some((_, reply)) = self.waiting.pop_front_if(|it| controller.is_complete(it.0)) {
            // One who has stopped waiting has nothing to be told.
            let _ = reply.send(());
        }
        let wait = controller.next_run()?.saturating_sub(self.now());
        Some(Instant::now() + Duration::from_nanos(wait))
    }

    fn watch_links(&mut self) -> Result<(), Failure> {
        let Self { platform, controller, crew, links, .. } = self;
        let mut around = Surroundings { platform, controller, crew };
        links.iter_mut().try_for_each(|link| link.poll(&mut around))?;
        let ports = self.switch().config().ports.iter().zip(&self.links);
        let dead = ports.filter_map(|(port, link)| {
            Some(format!("port `{}` is dead: {}", port.name, link.cause_of_death()?))
        });
        self.dead_ports.set(dead.collect());
        Ok(())
    }

    pub fn switch(&self) -> &Switch {
        self.controller.switch()
    }

    pub(super) fn port_id(&self, name: &str) -> Result<PortId, Failure> {
        self.switch().port_id(name).ok_or_else(|| {
            let ports: Vec<&str> =
                self.switch().config().ports.iter().map(|port| port.name.as_str()).collect();
            Failure::bad_input(format!(
                "there is no port {name:?}; the switch has {}",
                ports.join(", ")
            ))
        })
    }

    /// Admits a change. The answer comes once it is complete, and other requests are served meanwhile.
    pub(super) fn edit(
        &mut self,
        change: impl FnOnce(&mut Switch) -> Result<Vec<Change>, ratewire_control::Error>,
    ) -> Result<Receiver<()>, Failure> {
        self.controller.sweep(&mut self.crew)?;
        let rates = |switch: &Switch| switch.config().ports.iter().map(|port| port.rate).collect();
        let before: Vec<_> = rates(self.switch());
        let ticket = self.controller.edit(change)?;
        for ((link, before), now) in self.links.iter().zip(before).zip(rates(self.switch())) {
            if before != now {
                link.report_speed(&self.controller);
            }
        }
        self.crew.follow_allowances(self.controller.switch().config())?;
        let (reply, answer) = bounded(1);
        self.waiting.push_back((ticket, reply));
        Ok(answer)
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
        self.crew.on_line(port, move |line, _, _| line.taps.push(tap))?;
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
