//! A connection that always has more to send gets its contract's rate, however the port is polled.

use super::rig::{self, Rig, connection};
use super::source::time_of;
use ratewire_config::{
    Config, ConnectionConfig, Duration, HrrLevel, Rate, SchedulerConfig, Size, Traffic,
};
use ratewire_pipelines::Time;

const RATES: [u64; 7] =
    [1_000, 64_000, 1_544_001, 149_760_000, 9_999_999_937, 100_000_000_000, 400_000_000_000];
const PACKETS: u64 = 6_000;
/// The calendar releases a microsecond at a time, so a run must be many of them.
const SHORTEST_RUN: Time = 120_000;
const LENGTH: u64 = 1_001;

/// In bit/s: the slope of a line fitted to the departures, since frames and polls bunch them.
fn measured_rate(rig: &Rig, counted: u64) -> f64 {
    let seen = &rig.flow(0).seen[rig.flow(0).seen.len() / 10..];
    let middle = (seen.len() - 1) as f64 / 2.0;
    let (mut moment, mut spread) = (0.0, 0.0);
    for (index, packet) in seen.iter().enumerate() {
        moment += (index as f64 - middle) * (packet.end - seen[0].end) as f64;
        spread += (index as f64 - middle).powi(2);
    }
    counted as f64 * 8e9 * spread / moment
}

/// Polls come far more often than packets, about as often, or once in a hundred.
fn assert_rate(port: Config, rate: Rate, traffic: Option<Traffic>) {
    let counted = port.ports[1].counted(Size(LENGTH)).0;
    let gap = time_of(counted, rate);
    let packets = PACKETS.max(SHORTEST_RUN / gap);
    for poll in [None, Some(gap / 7 + 1), Some(gap + 1), Some(101 * gap)] {
        let mut config = port.clone();
        config.ports[1].allowance = Duration(3 * poll.unwrap_or(0));
        if let SchedulerConfig::Rcsp { levels } = &mut config.ports[1].scheduler {
            *levels = vec![Duration(400 * gap + 2_000)];
        }
        let buffer = Some(10 * packets as u32);
        config
            .connections
            .push(ConnectionConfig { buffer, ..connection(&config, 0, traffic.clone()) });
        let rig = Rig::new(&config);
        let mut rig = if let Some(interval) = poll { rig.polled_every(interval) } else { rig };
        (0..packets).for_each(|_| rig.send(0, 0, LENGTH));
        rig.drain();
        let error = measured_rate(&rig, counted) / rate.0 as f64 - 1.0;
        assert!(
            error.abs() < 0.001,
            "{error} off {rate}, polled every {poll:?} ns: {:?}",
            config.ports[1].scheduler
        );
    }
}

/// `scheduler` gets the time between the connection's packets.
fn assert_all_rates(scheduler: impl Fn(Time) -> SchedulerConfig) {
    for rate in RATES.map(Rate) {
        let settings = format!("rate: {}", Rate(2 * rate.0));
        for mut port in [rig::frames(&settings), rig::cells(&settings)] {
            let gap = time_of(port.ports[1].counted(Size(LENGTH)).0, rate);
            port.ports[1].scheduler = scheduler(gap);
            assert_rate(port, rate, Some(Traffic::TokenBucket { rate, burst: None }));
        }
    }
}

#[test]
fn rcsp_shapes_to_the_rate() {
    assert_all_rates(|_| SchedulerConfig::Rcsp { levels: Vec::new() });
}

#[test]
fn stop_and_go_shapes_to_the_rate() {
    assert_all_rates(|gap| SchedulerConfig::StopAndGo { levels: vec![Duration(gap * 31 / 3)] });
}

#[test]
fn rounds_shape_to_the_rate() {
    assert_all_rates(|gap| SchedulerConfig::Rounds { round: Duration(gap * 7 / 3) });
}

#[test]
fn hrr_shapes_to_the_rate() {
    assert_all_rates(|_| SchedulerConfig::Hrr {
        slot: None,
        levels: vec![HrrLevel { slots: 6, to_lower: 0 }],
    });
}

#[test]
fn a_port_sends_best_effort_at_its_own_rate() {
    for rate in RATES.map(Rate) {
        let settings = format!("rate: {rate}");
        [rig::frames(&settings), rig::cells(&settings)]
            .into_iter()
            .for_each(|port| assert_rate(port, rate, None));
    }
}
