use super::{admitted, config, connection, ports, promise, refused, worst_case};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use ratewire_config::{Config, ConnectionConfig, Duration, Levels, Rate, Size, Traffic};
use ratewire_control::{Limit, Shortfall, Switch};
use ratewire_pipelines::plan::{PortId, RESOLUTION};

const WAN: &str = "rate: 100 Mbit/s, scheduler: {type: rcsp, levels: [1 ms, 10 ms]}";
const VOICE: &str = "traffic: {rate: 2 Mbit/s, burst: 3000 B}, delay: 1 ms";

#[test]
fn token_buckets_give_the_closed_form() {
    let switch = admitted(WAN, &[VOICE, "traffic: {rate: 30 Mbit/s, burst: 50000 B}"]);
    assert_eq!([0, 1].map(|number| promise(&switch, number).delay), [1, 10].map(Duration::millis));
    // (4,538 B + 2 Mbit/s * 1,024 ns) / 100 Mbit/s, and (54,538 B + 32 Mbit/s * 1,024 ns) / 98 Mbit/s.
    assert_eq!([0, 1].map(|number| worst_case(&switch, number).0), [363_061, 4_452_416]);
}

#[test]
fn the_slowest_level_that_meets_the_delay_is_taken() {
    let levels = ["1 ms", "9.9 ms", "10 ms", "1 s"].map(|delay| {
        promise(&admitted(WAN, &[&format!("traffic: {{rate: 1 Mbit/s}}, delay: {delay}")]), 0).level
    });
    assert_eq!(levels, [1, 1, 2, 2]);
}

#[test]
fn a_connection_is_tested_against_the_levels_below_it() {
    let refusal = refused(WAN, &["traffic: {rate: 1 Mbit/s, burst: 120000 B}", VOICE]);
    assert!(matches!(refusal.shortfall, Shortfall::Level { level: 2, .. }), "{refusal}");
}

#[test]
fn allowance_sleep_catch_up_and_packing_come_out_of_a_promise() {
    let margin = |port: &str, cores: &[usize], sleep| {
        let mut config = ports(&format!("{WAN}, {port}"));
        (config.dpdk.cores, config.dpdk.idle_sleep) =
            (cores.to_vec(), Some(Duration::micros(sleep)));
        Switch::new(&config).unwrap().margin(PortId(1)).0 / 1_000
    };
    assert_eq!(margin("", &[1], 0), 100);
    assert_eq!(margin("", &[1], 30), 130);
    assert_eq!(margin("", &[1, 2], 30), 160);
    assert_eq!(margin("catch_up: 500 us", &[], 0), 500);
    assert_eq!(margin("catch_up: 500 us, device: net_null0", &[], 0), 100);
    assert_eq!(
        margin("atm: {pseudowire: {in_label: 16, out_label: 16, max_hold: 70 us}}", &[], 0),
        170
    );
    // 900 us at 100 Mbit/s, less the frame on the line and a byte for the calendar.
    let refusal = refused(WAN, &["traffic: {rate: 2 Mbit/s, burst: 10000 B}, delay: 1 ms"]);
    assert_eq!(refusal.advice.largest_burst, Some(Size(11_250 - 1_538 - 1)));
}

#[test]
fn a_trunk_reserves_its_header_for_the_smallest_frames() {
    let refusal = refused(&format!("{WAN}, trunk: true"), &["traffic: {rate: 90 Mbit/s}"]);
    assert_eq!(refusal.advice.largest_rate, Some(Rate::mbit(84)));
}

#[test]
fn xmin_and_dbind_become_the_hull_of_their_curves() {
    let limits = |traffic| promise(&admitted(WAN, &[traffic]), 0).envelope().limits().to_vec();
    // Ten packets in the first 9 ms of every 100.
    assert_eq!(
        limits("traffic: {xmin: 1 ms, xave: 10 ms, interval: 100 ms, smax: 1000 B}"),
        [Limit::new(Rate::mbit(8), Size(1_000)), Limit::new(Rate::kbit(800), Size(9_100))]
    );
    assert_eq!(
        limits(
            "traffic: {dbind: [{rate: 8 Mbit/s, interval: 10 ms}, {rate: 1.6 Mbit/s, interval: 100 ms}]}"
        ),
        [Limit::new(Rate::mbit(8), Size(1_538)), Limit::new(Rate::kbit(1_600), Size(9_538))]
    );
}

#[test]
fn the_buffer_holds_the_envelope_over_this_hop_and_the_last() {
    let backlog = |more: &str| {
        let switch = admitted(WAN, &[&format!("{VOICE}, {more}")]);
        (promise(&switch, 0).backlog.0, promise(&switch, 0).backlog_items)
    };
    assert_eq!(backlog(""), (3_250, 38));
    assert_eq!(backlog("jitter_control: delay"), (3_500, 41));
    assert_eq!(backlog("upstream_jitter: 10 ms"), (5_750, 68));
}

/// Equation 6 as printed, in bits and seconds. Each connection is a level and two buckets.
fn theorem_3(connections: &[(usize, [(f64, f64); 2])], level: usize) -> f64 {
    const LINK: f64 = 1e8;
    let early = RESOLUTION as f64 * 1e-9;
    let allowed = |buckets: &[(f64, f64); 2], time: f64| {
        buckets.iter().map(|(burst, rate)| burst + rate * (time + early)).fold(f64::MAX, f64::min)
    };
    let excess = |delay: f64| {
        let knees = connections
            .iter()
            .map(|(_, [peak, mean])| (mean.0 - peak.0) / (peak.1 - mean.1) - early);
        let backlog = |busy: f64| {
            let counted = connections.iter().filter(|(at, _)| *at <= level);
            let arrived: f64 = counted
                .map(|(at, buckets)| allowed(buckets, busy + if *at < level { delay } else { 0.0 }))
                .sum();
            1_538.0 * 8.0 + arrived - LINK * (busy + delay)
        };
        knees
            .flat_map(|knee| [0.0, knee, knee - delay])
            .map(|busy| backlog(busy.max(0.0)))
            .fold(f64::MIN, f64::max)
    };
    let (mut low, mut high) = (0.0, 100.0);
    for _ in 0..50 {
        let middle = (low + high) / 2.0;
        *(if excess(middle) > 0.0 { &mut low } else { &mut high }) = middle;
    }
    high
}

#[test]
fn dual_buckets_on_three_levels_match_the_theorem_by_brute_force() {
    let mut random = Pcg64Mcg::seed_from_u64(3);
    let port = ports("rate: 100 Mbit/s, scheduler: {type: rcsp, levels: [10 s, 20 s, 30 s]}");
    let template = connection(0, "max_frame: 1514 B");
    for _ in 0..150 {
        let (mut config, mut connections) = (port.clone(), Vec::new());
        for number in 0..random.random_range(1..=9) {
            let (level, rate) =
                (random.random_range(1..=3), random.random_range(1_000..11_000_000));
            let (peak, burst) =
                (rate + random.random_range(1..90_000_000), random.random_range(2_000..200_000));
            let traffic = Traffic::DualBucket {
                rate: Rate(rate),
                burst: Size(burst),
                peak: Rate(peak),
                peak_burst: None,
            };
            config.connections.push(ConnectionConfig {
                traffic: Some(traffic),
                level: Levels(vec![level]),
                ..copy(&template, number)
            });
            connections
                .push((level, [(1_538.0 * 8.0, peak as f64), (burst as f64 * 8.0, rate as f64)]));
        }
        let switch = Switch::new(&config).unwrap();
        for (number, &(level, _)) in (0..).zip(&connections) {
            let ratio = worst_case(&switch, number).as_secs_f64() / theorem_3(&connections, level);
            assert!(
                (0.999_999..1.002).contains(&ratio),
                "{ratio} of the theorem at level {level}: {connections:?}"
            );
        }
    }
}

fn copy(template: &ConnectionConfig, number: u16) -> ConnectionConfig {
    let mut copy = ConnectionConfig { name: format!("c{number}"), ..template.clone() };
    copy.matches.dst_port = Some(number.into());
    copy
}

/// A test that took time in proportion to the connections before it would not end here.
#[test]
fn a_port_takes_65536_connections_that_all_have_different_knees() {
    let port = config(
        "rate: 10 Gbit/s, max_frame: 60 B, scheduler: {type: rcsp, levels: [20 ms]}",
        &[VOICE],
    );
    let connections = (0..=u16::MAX).map(|number| {
        let peak = Rate(160_000 + u64::from(number));
        let traffic = Some(Traffic::DualBucket {
            rate: Rate::kbit(100),
            burst: Size(500),
            peak,
            peak_burst: None,
        });
        ConnectionConfig { traffic, delay: None, ..copy(&port.connections[0], number) }
    });
    let switch =
        Switch::new(&Config { connections: connections.collect(), ..port.clone() }).unwrap();
    assert_eq!(switch.guaranteed_rate(PortId(1)), Rate::kbit(6_553_600));
    // The bursts alone would take 26 ms.
    assert!(worst_case(&switch, 0) < Duration::millis(20));
}
