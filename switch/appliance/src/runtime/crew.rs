//! The workers, as the management thread sees them.

use super::contention::Contention;
use super::handover;
use super::line::Line;
use super::load::Load;
use super::pulse::Pulse;
use super::sleep::{Alarms, Bell};
use super::worker::{Job, Mode, Worker};
use crate::device::{BURST, RX_RING};
use crate::failure::Failure;
use crate::platform::Platform;
use crossbeam_channel::bounded;
use ratewire_config::Config;
use ratewire_control::management::{CHANGES_PER_STEP, Task, Workers, step_length};
use ratewire_dpdk::{BulkPool, Clock, DeferringAllocator, Mbuf, process};
use ratewire_pipelines::Time;
use ratewire_pipelines::engine::Engine;
use ratewire_pipelines::plan::{Action, Change, PortId, PortPlan};
use ratewire_pipelines::port::Port;
use rtrb::{Producer, RingBuffer};
use std::mem::discriminant;
use std::ops::ControlFlow;
use std::thread::JoinHandle;
use std::time::Duration;

/// A worker forwards between two such steps.
pub const CHANGES_PER_ROUND: usize = CHANGES_PER_STEP;
const HUNG_AFTER: Duration = Duration::from_secs(2);

pub struct Crew {
    members: Vec<Member>,
    /// The worker of each port.
    owners: Vec<usize>,
    clock: Clock,
}

struct Member {
    jobs: Producer<Job>,
    bell: Bell,
    pulse: Pulse,
    contention: Contention,
    thread: JoinHandle<()>,
}

/// Ports that name no worker are dealt out in turn.
pub fn owners(config: &Config) -> Vec<usize> {
    let workers = config.dpdk.workers();
    config
        .ports
        .iter()
        .enumerate()
        .map(|(index, port)| port.worker.unwrap_or(index) % workers)
        .collect()
}

fn least_allowance(config: &Config, owners: &[usize], worker: usize) -> Time {
    let ports = config.ports.iter().zip(owners).filter(|(_, owner)| **owner == worker);
    ports.map(|(port, _)| port.allowance.0).min().unwrap_or(Time::MAX)
}

/// Starts a thread whose panic ends the process: half a switch must not look like a whole one.
pub fn spawn(
    name: String,
    work: impl FnOnce() + Send + 'static,
) -> Result<JoinHandle<()>, Failure> {
    let guarded = || {
        if std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).is_err() {
            std::process::exit(1);
        }
    };
    let thread = std::thread::Builder::new().name(name).spawn(guarded);
    thread.map_err(|error| Failure::failed(format!("cannot start a thread: {error}")))
}

impl Crew {
    /// The workers start halted, with no connections.
    pub fn start(
        platform: &Platform,
        config: &Config,
        plans: &[PortPlan],
        lines: Vec<Line>,
    ) -> Result<Self, Failure> {
        let owners = owners(config);
        let count = platform.cores.workers.len();
        // A packet that changes workers can meet two sleeps.
        let longest_sleep = config.dpdk.idle_sleep.map_or(0, |sleep| sleep.0) / count.min(2) as u64;
        let mut workers: Vec<Worker> = (0..count)
            .map(|index| Worker {
                engine: Engine::new(plans, |port| owners[port.index()] == index),
                lines: Vec::new(),
                to_others: Vec::new(),
                from_others: Vec::new(),
                pool: BulkPool::new(platform.pool.clone()),
                burst: Vec::with_capacity(BURST),
                load: Load::new(0, least_allowance(config, &owners, index)),
                mode: Mode::Halted,
                longest_sleep,
            })
            .collect();
        for (line, &owner) in lines.into_iter().zip(&owners) {
            for other in (0..count).filter(|&other| other != owner) {
                let (ring_in, ring_out) = handover::ring(line.id);
                workers[other].to_others.push(ring_in);
                workers[owner].from_others.push(ring_out);
            }
            workers[owner].lines.push(line);
        }
        let mut crew = Self { members: Vec::new(), owners, clock: platform.eal.clock() };
        for (index, worker) in workers.into_iter().enumerate() {
            crew.members.push(Member::start(platform, index, worker)?);
        }
        Ok(crew)
    }

    pub fn size(&self) -> usize {
        self.members.len()
    }

    pub fn owner(&self, port: PortId) -> usize {
        self.owners[port.index()]
    }

    pub fn pulses(&self) -> impl Iterator<Item = Pulse> {
        self.members.iter().map(|member| member.pulse.clone())
    }

    pub fn watch_contention(&mut self) {
        self.members.iter_mut().for_each(|member| member.contention.watch());
    }

    /// Has the workers count their stalls against the allowances that the ports now have.
    pub fn follow_allowances(&mut self, config: &Config) -> Result<(), Failure> {
        (0..self.size()).try_for_each(|worker| {
            let allowance = least_allowance(config, &self.owners, worker);
            self.on_worker(worker, move |worker, _| worker.load.allowance = allowance)
        })
    }

    /// Has a worker call `step` once a round until it breaks, and gives `state` back.
    pub fn in_steps<T: Send + 'static>(
        &mut self,
        worker: usize,
        state: T,
        mut step: impl FnMut(&mut T, &mut Worker, Time) -> ControlFlow<()> + Send + 'static,
    ) -> Result<T, Failure> {
        let (done, result) = bounded(1);
        let mut state = Some(state);
        let job: Job = Box::new(move |worker, now| {
            let flow =
                state.as_mut().map_or(ControlFlow::Break(()), |state| step(state, worker, now));
            if let Some(state) = state.take_if(|_| flow.is_break()) {
                // The receiver waits below.
                let _ = done.try_send(state);
            }
            flow
        });
        let gone = || Failure::failed(format!("worker {worker} has stopped"));
        let member = &mut self.members[worker];
        if member.jobs.is_abandoned() || member.jobs.push(job).is_err() {
            return Err(gone());
        }
        member.bell.ring();
        result.recv().map_err(|_| gone())
    }

    /// Has a worker call `work` between two rounds. Packets wait meanwhile.
    pub fn on_worker<T: Send + 'static>(
        &mut self,
        worker: usize,
        work: impl FnOnce(&mut Worker, Time) -> T + Send + 'static,
    ) -> Result<T, Failure> {
        let (_, result) =
            self.in_steps(worker, (Some(work), None), |(work, result), worker, now| {
                *result = work.take().map(|work| work(worker, now));
                ControlFlow::Break(())
            })?;
        result.ok_or_else(|| Failure::failed(format!("worker {worker} gave no answer")))
    }

    pub fn on_port<T: Send + 'static>(
        &mut self,
        port: PortId,
        work: impl FnOnce(&mut Port<Mbuf>, Time) -> T + Send + 'static,
    ) -> Result<T, Failure> {
        self.on_worker(self.owner(port), move |worker, now| {
            worker.engine.port_mut(port).map(|port| work(port, now))
        })?
        .ok_or_else(|| Failure::failed("the worker does not have the port"))
    }

    pub fn on_line<T: Send + 'static>(
        &mut self,
        port: PortId,
        work: impl FnOnce(&mut Line, &mut Engine<Mbuf>, Time) -> T + Send + 'static,
    ) -> Result<T, Failure> {
        self.on_worker(self.owner(port), move |worker, now| {
            let line = worker.lines.iter_mut().find(|line| line.id == port);
            line.map(|line| work(line, &mut worker.engine, now))
        })?
        .ok_or_else(|| Failure::failed("the worker does not have the port"))
    }

    /// The first changes. Order across workers does not matter while they are halted.
    pub fn set_up(&mut self, changes: Vec<Change>) -> Result<(), Failure> {
        let mut shares = vec![Vec::new(); self.size()];
        changes.into_iter().for_each(|change| shares[self.owner(change.port)].push(change));
        for (worker, share) in shares.into_iter().enumerate() {
            self.on_worker(worker, |worker, now| {
                share.into_iter().for_each(|change| worker.engine.apply(now, change))
            })?;
        }
        Ok(())
    }

    /// Loads count from here.
    pub fn begin_forwarding(&mut self) -> Result<(), Failure> {
        (0..self.size()).try_for_each(|worker| {
            self.on_worker(worker, |worker, now| {
                worker.load.restart(now);
                worker.mode = Mode::Forwarding;
            })
        })
    }

    pub fn set_mode(&mut self, mode: Mode) -> Result<(), Failure> {
        (0..self.size())
            .try_for_each(|worker| self.on_worker(worker, move |worker, _| worker.mode = mode))
    }

    /// Afterwards no packet is in a ring, and no counter changes.
    pub fn halt(&mut self) -> Result<(), Failure> {
        self.set_mode(Mode::Halted)?;
        (0..self.size()).try_for_each(|worker| {
            self.on_worker(worker, |worker, now| while worker.take_in(|| now) {})
        })
    }
}

impl Workers for Crew {
    type Error = Failure;

    fn now(&self) -> Time {
        self.clock.now()
    }

    /// In order, also across workers, so that a queue is open before a route leads to it.
    fn apply(&mut self, mut changes: Vec<Change>) -> Result<(), Failure> {
        // Changes of one kind do not depend on each other, so each worker can take its own at once.
        let are_alike = |first: &Change, second: &Change| {
            discriminant(&first.action) == discriminant(&second.action)
                && !matches!(first.action, Action::Atm(_))
        };
        changes
            .chunk_by_mut(are_alike)
            .for_each(|alike| alike.sort_by_key(|change| self.owner(change.port)));
        let mut changes = changes.into_iter().peekable();
        while let Some(worker) = changes.peek().map(|change| self.owner(change.port)) {
            let run =
                std::iter::from_fn(|| changes.next_if(|change| self.owner(change.port) == worker));
            let run = run.collect::<Vec<_>>().into_iter();
            self.in_steps(worker, run, |run, worker, now| {
                let length = step_length(run.as_slice());
                run.take(length).for_each(|change| worker.engine.apply(now, change));
                if run.len() == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })
            .map(drop)?;
        }
        Ok(())
    }

    fn run(&mut self, task: Task) -> Result<Task, Failure> {
        self.in_steps(self.owner(task.port), task, |task, worker, now| {
            task.step(&mut worker.engine, now)
        })
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        // This fails only for a worker that has ended already.
        let _ = self.set_mode(Mode::Finished);
        for member in self.members.drain(..) {
            let _ = member.thread.join();
        }
        DeferringAllocator::collect();
    }
}

impl Member {
    fn start(platform: &Platform, index: usize, mut worker: Worker) -> Result<Self, Failure> {
        let (alarms, bell) =
            Alarms::new(worker.lines.iter().map(|line| &line.device)).map_err(Failure::failed)?;
        let (jobs, waiting_jobs) = RingBuffer::new(1);
        let (entered, entry) = bounded(1);
        let platform = platform.clone();
        let pulse = Pulse::new(format!("worker {index}"), platform.eal.clock(), HUNG_AFTER);
        let own_pulse = pulse.clone();
        let core = platform.cores.workers[index];
        let thread = spawn(format!("worker-{index}"), move || {
            let cache = platform.enter(&[core]);
            if (worker.longest_sleep > 0 || platform.cores.has_spare())
                && !process::raise_priority()
            {
                tracing::info!(
                    "worker {index} has no priority over other threads, which takes CAP_SYS_NICE"
                );
            }
            let _ = entered
                .send(cache.as_ref().map(|_| nix::unistd::gettid()).map_err(ToString::to_string));
            if cache.is_ok() {
                DeferringAllocator::defer_on_this_thread();
                worker.run(platform.eal.clock(), waiting_jobs, &own_pulse, alarms.sleeper());
                release_looped_frames(worker);
            }
        })?;
        let id = entry.recv().map_err(Failure::failed)?.map_err(Failure::failed)?;
        Ok(Self { jobs, bell, pulse, contention: Contention::of(id, core), thread })
    }
}

/// A `net_ring` device does not free what it holds when it closes.
fn release_looped_frames(mut worker: Worker) {
    for line in &mut worker.lines {
        for _ in 0..RX_RING / BURST {
            line.device.receive(&mut worker.burst);
            worker.burst.clear();
        }
    }
}
