use ratewire_bench::case::{Case, Contender, Frames};
use ratewire_config::{Config, GroupConfig, QueueKind, Rate};
use ratewire_control::Switch;
use ratewire_dpdk::CountingAllocator;
use ratewire_pipelines::Engine;
use ratewire_pipelines::packet::{Pool, VecPacket};
use ratewire_pipelines::plan::PortId;

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

/// Buffers that are all made beforehand, as DPDK's are.
struct FixedPool(Vec<VecPacket>);

impl Pool for FixedPool {
    type Packet = VecPacket;

    fn allocate(&mut self, length: usize) -> Option<VecPacket> {
        let mut packet = self.0.pop()?;
        packet.0.resize(length, 0);
        Some(packet)
    }

    fn free(&mut self, packet: VecPacket) {
        self.0.push(packet);
    }
}

/// Allocations while 32 frames arrive every `gap` nanoseconds, from the very first; then what was sent and dropped.
fn run(case: Case, gap: u64) -> anyhow::Result<(u64, u64, u64)> {
    run_changed(case, gap, |_| {})
}

fn run_changed(
    case: Case,
    gap: u64,
    change: impl Fn(&mut Config),
) -> anyhow::Result<(u64, u64, u64)> {
    let mut config = case.config(&["net_null0".into(), "net_null1".into()], &[0])?;
    change(&mut config);
    let switch = Switch::new(&config)?;
    let mut engine = Engine::new(&switch.port_plans(), |_| true);
    switch.setup().into_iter().for_each(|change| engine.apply(0, change));
    let frames = ratewire_bench::traffic::frames(&case);
    let mut pool = FixedPool((0..20_000).map(|_| VecPacket(Vec::with_capacity(1600))).collect());
    let (mut burst, mut sent) = (Vec::with_capacity(32), Vec::with_capacity(32));
    let before = CountingAllocator::on_this_thread();
    assert!(before > 0, "the counter is not in use");
    for (round, frames) in (0..600).zip(frames.chunks(32).cycle()) {
        let now = round * gap;
        burst.extend(frames.iter().filter_map(|frame| {
            let mut packet = pool.allocate(frame.len())?;
            packet.0.copy_from_slice(frame);
            Some(packet)
        }));
        engine.receive(PortId(0), now, now, &mut burst, &mut pool);
        while engine.transmit(PortId(1), now, 32, &mut pool, &mut |packet, _, _| sent.push(packet))
            > 0
        {
            sent.drain(..).for_each(|packet| pool.free(packet));
        }
    }
    let allocations = CountingAllocator::on_this_thread() - before;
    let counters = engine.port(PortId(1)).map(|port| *port.counters()).unwrap_or_default();
    Ok((allocations, counters.frames.sent, counters.frames.dropped() + counters.cells.dropped()))
}

#[test]
fn no_scheduler_allocates_for_frames_or_cells() {
    for contender in Contender::OURS {
        for frames in [Frames::Small, Frames::Imix, Frames::PackedCells] {
            let case = Case { frames, ..Case::new(contender, 64, false) };
            let (allocations, sent, _) = run(case, 50_000).unwrap();
            assert!(
                allocations == 0 && sent > 10_000,
                "{case:?}: {allocations} allocations, {sent} sent"
            );
        }
    }
}

#[test]
fn shaping_for_seconds_and_dropping_do_not_allocate() {
    for contender in [Contender::Rcsp, Contender::Hrr] {
        let case = Case { limit: Some(1_000.0), ..Case::new(contender, 64, false) };
        let (allocations, sent, dropped) = run(case, 5_000_000).unwrap();
        assert!(
            allocations == 0 && sent > 2_000 && dropped > 2_000,
            "{case:?}: {allocations}, {sent}, {dropped}"
        );
    }
}

#[test]
fn groups_plans_and_flow_queues_do_not_allocate() {
    let add_plans = |config: &mut Config| {
        for number in 0..8 {
            let mut group = GroupConfig::new(format!("g{number}"));
            group.parent = (number > 0).then(|| format!("g{}", number / 2));
            (group.assured, group.ceiling) = (Some(Rate::kbit(100)), Some(Rate::mbit(2)));
            config.ports[1].groups.push(group);
        }
        for (number, connection) in config.connections.iter_mut().enumerate() {
            (connection.group, connection.buffer) = (Some(format!("g{}", number % 8)), None);
            connection.queue = Some(QueueKind::ALL[number / 8 % 2]);
            if number % 3 > 0 {
                connection.traffic = None;
                (connection.assured, connection.ceiling) =
                    (Some(Rate::kbit(5)), Some(Rate::kbit(20)));
            }
        }
    };
    let case = Case { limit: Some(1_000.0), ..Case::new(Contender::Rcsp, 64, false) };
    let (allocations, sent, dropped) = run_changed(case, 5_000_000, add_plans).unwrap();
    assert!(
        allocations == 0 && sent > 2_000 && dropped > 2_000,
        "{allocations}, {sent}, {dropped}"
    );
}
