//! What grows with the number of connections.

use super::{Settings, heading, row};
use crate::case::{Case, Contender, Frames};
use crate::child::{Child, this_program};
use crate::switch::RunningSwitch;
use anyhow::{Context, Result, ensure};
use rand::{Rng, SeedableRng};
use ratewire_config::{Config, Traffic};
use ratewire_control::Switch;
use ratewire_control::feedback::eramm::{CircuitRates, Eramm};
use ratewire_control::management::step_length;
use ratewire_dpdk::DeferringAllocator;
use ratewire_pipelines::Engine;
use ratewire_pipelines::abr::{AbrReport, Observation};
use ratewire_pipelines::packet::VecPacket;
use ratewire_pipelines::plan::{Change, QueueId};
use ratewire_pipelines::time::MILLISECOND;
use ratewire_pipelines::wire::crc::crc32;
use std::hint::black_box;
use std::time::{Duration, Instant};

fn idle_switch(case: &Case) -> Result<Config> {
    case.config(
        &[0, 1].map(|index| format!("net_null{index},no-rx=1")),
        &crate::contenders::cores(false)?,
    )
}

pub fn growth(settings: &Settings) -> Result<()> {
    let most = settings.most_connections().min(65_000);
    let counts = [most.div_ceil(10), most];
    heading(
        "Growth",
        &["", &format!("{} connections", counts[0]), &counts[1].to_string(), "Ratio"],
    );
    for contender in [Contender::Rcsp, Contender::Hrr] {
        let [few, many] =
            settings.effort.within_contract(counts.map(|count| settings.case(contender, count)))?;
        let [few_ns, many_ns] = [&few, &many].map(|rate| format!("{:.0}", 1e9 / rate.median()));
        row([format!("{}, ns a packet", contender.name()), few_ns, many_ns, few.ratio_to(&many)]);
    }
    let [few, many] = settings.effort.alternate(counts, |count| {
        let mut command = this_program(&["state", &count.to_string()])?;
        // The allocator then returns outgrown tables to the kernel, and only those in use count.
        command.env("MALLOC_MMAP_THRESHOLD_", "16384");
        Child::spawn(command)?.json()
    })?;
    let [few_bytes, many_bytes] = [&few, &many].map(|bytes| format!("{:.0}", bytes.median()));
    row([
        "Data-plane bytes for each idle connection".into(),
        few_bytes,
        many_bytes,
        many.ratio_to(&few),
    ]);
    for (kind, frames) in [("Ethernet connections", "small"), ("circuits", "packed-cells")] {
        let [few, many] = settings.effort.alternate(counts, |count| {
            Child::spawn(this_program(&["pause", &count.to_string(), frames])?)?.json()
        })?;
        row([
            format!("Longest step of a worker while {kind} are added, changed and removed, µs"),
            few.summary(1e-6),
            many.summary(1e-6),
            many.ratio_to(&few),
        ]);
    }
    let [few, many] = settings.effort.alternate(counts, |&mut count| {
        Ok(RunningSwitch::start(idle_switch(&settings.case(Contender::Rcsp, count))?)?
            .start_up
            .as_secs_f64())
    })?;
    row([
        "Seconds from `run` to forwarding".into(),
        few.summary(1.0),
        many.summary(1.0),
        many.ratio_to(&few),
    ]);
    Ok(())
}

/// By how much token-bucket connections make an engine's resident memory grow. It needs a fresh process.
pub fn state_per_connection(connections: u32) -> Result<f64> {
    let mut config = idle_switch(&Case::new(Contender::Rcsp, connections, false))?;
    config.metrics.max_connections = 0;
    let switch = Switch::new(&config)?;
    let changes = switch.setup();
    let mut engine = Engine::<VecPacket>::new(&switch.port_plans(), |_| true);
    // Fills the holes that admission left in the heap, in which the engine's tables would otherwise hide.
    let mut filler = Vec::with_capacity(1 << 16);
    let start = resident_bytes()?;
    while resident_bytes()? < start + (4 << 20) {
        filler.extend((0..64).map(|_| black_box(vec![1_u8; 4096])));
    }
    let before = resident_bytes()?;
    changes.iter().for_each(|change| engine.apply(0, change.clone()));
    Ok(resident_bytes()?.saturating_sub(before) as f64 / f64::from(connections))
}

/// The longest step, in seconds, while an empty switch gets its connections, changes them all and loses them. Each
/// step counts with the least of three passes, since a pause of the host looks like a long step.
pub fn longest_pause(connections: u32, frames: Frames) -> Result<f64> {
    let mut config =
        idle_switch(&Case { frames, ..Case::new(Contender::Rcsp, connections, false) })?;
    config.metrics.max_connections = 0;
    config.connections.iter_mut().for_each(|connection| connection.buffer = Some(32));
    let mut switch = Switch::new(&config)?;
    switch.fix_buffers();
    let (plans, reservations) = (switch.port_plans(), switch.reservations());
    let mut commands = vec![switch.setup()];
    for connection in &mut config.connections {
        if let Some(Traffic::TokenBucket { rate, .. }) = &mut connection.traffic {
            rate.0 -= 1;
        }
    }
    commands.push(switch.reload(config.clone())?);
    commands.push(switch.reload(Config { connections: Vec::new(), ..config })?);

    // The engines stay, so that each pass meets fresh memory.
    let mut engines = [(); 3].map(|()| Engine::<VecPacket>::new(&plans, |_| true));
    let mut least: Vec<Duration> = Vec::new();
    for engine in &mut engines {
        reservations.iter().for_each(|change| engine.apply(0, change.clone()));
        let mut times = Vec::new();
        for changes in commands.clone() {
            let worker = std::thread::scope(|scope| {
                scope.spawn(|| time_steps(engine, changes, &mut times)).join()
            });
            ensure!(worker.is_ok(), "a step has panicked");
            DeferringAllocator::collect();
        }
        least.resize(times.len(), Duration::MAX);
        least.iter_mut().zip(times).for_each(|(least, time)| *least = time.min(*least));
    }
    Ok(least.into_iter().max().unwrap_or_default().as_secs_f64())
}

/// As a worker would, on a thread of its own.
fn time_steps(engine: &mut Engine<VecPacket>, changes: Vec<Change>, times: &mut Vec<Duration>) {
    DeferringAllocator::defer_on_this_thread();
    let mut changes = changes.into_iter();
    while changes.len() > 0 {
        let (length, now) = (step_length(changes.as_slice()), times.len() as u64 * MILLISECOND);
        let began = Instant::now();
        changes.by_ref().take(length).for_each(|change| engine.apply(now, change));
        times.push(began.elapsed());
    }
}

fn resident_bytes() -> Result<u64> {
    let summary = std::fs::read_to_string("/proc/self/smaps_rollup")?;
    let kilobytes =
        summary.lines().find_map(|line| line.strip_prefix("Anonymous:")?.split_whitespace().next());
    Ok(kilobytes.context("the kernel does not report anonymous memory")?.parse::<u64>()? * 1024)
}

pub fn management(settings: &Settings) -> Result<()> {
    heading("Off the forwarding path", &["", "Measured"]);
    let circuits = settings.most_connections();
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    let mut eramm = Eramm::new(MILLISECOND, MILLISECOND);
    let mut report = AbrReport::default();
    for queue in 0..circuits {
        eramm.open(
            0,
            QueueId(queue),
            CircuitRates { peak: 10_000, minimum: random.random_range(0..50), initial: 100 },
        );
        report.circuits.push(Observation { cells: 32, forward_cells: 1, ..Observation::default() });
    }
    let [pass] = settings.effort.alternate([0], |now| {
        *now += MILLISECOND;
        // With nothing changed, the last pass's level would be reused.
        report
            .circuits
            .iter_mut()
            .for_each(|circuit| circuit.requested = random.random_range(10..1_000));
        let capacity = circuits * random.random_range(200..400);
        let start = Instant::now();
        black_box(eramm.allocate(*now, capacity, &report));
        Ok(start.elapsed().as_secs_f64())
    })?;
    row([format!("Milliseconds for an ERAMM pass over {circuits} circuits"), pass.summary(1e-3)]);

    let (pdu, mut copy) = (vec![0x6A_u8; 9_216], vec![0; 9_216]);
    let [crc, memory] = settings.effort.alternate([true, false], |&mut is_crc| {
        const PASSES: usize = 10_000;
        let start = Instant::now();
        for _ in 0..PASSES {
            if is_crc {
                black_box(crc32(black_box(&pdu)));
            } else {
                black_box(&mut copy).copy_from_slice(black_box(&pdu));
            }
        }
        Ok((PASSES * pdu.len()) as f64 / start.elapsed().as_secs_f64())
    })?;
    row(["GB/s of AAL5's CRC-32 over 9,216 bytes".into(), crc.summary(1e9)]);
    row(["GB/s of copying them, in the cache".into(), memory.summary(1e9)]);
    Ok(())
}
