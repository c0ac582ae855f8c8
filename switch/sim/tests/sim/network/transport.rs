//! The four transports over real round-robin ports.

use super::{Deliveries, network, run, watch};
use serde_json::Value;
use std::io::Write;

const MS: u64 = 1_000_000;

/// The first ten reference networks, which have no classes, with 2P flows and links of `delay`.
fn reaches_max_min(delay: &str, duration: &str) {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/reference/vectors.json");
    let Ok(text) = std::fs::read_to_string(path) else {
        // Written past the test runner, which would hide it.
        let _ = writeln!(std::io::stderr(), "skipped max-min under 2P: there is no {path}");
        return;
    };
    let cases: Vec<Value> = serde_json::from_str(&text).unwrap();
    for (index, case) in cases[..10].iter().enumerate() {
        let each = |key: &str, item: &dyn Fn(&Value) -> String| -> String {
            case[key].as_array().unwrap().iter().map(|it| format!("- {{{}}}\n", item(it))).collect()
        };
        let links = each("links", &|link| {
            let [name, from, to, rate] = ["name", "from", "to", "rate"].map(|key| &link[key]);
            format!("name: {name}, from: {from}, to: {to}, rate: {rate} Mbit/s, delay: {delay}")
        });
        let flows = each("flows", &|flow| {
            let load = flow["load"].as_f64().map(|load| format!(", load: {load} Mbit/s"));
            let (name, route, load) = (&flow["name"], &flow["route"], load.unwrap_or_default());
            format!("name: {name}, route: {route}, control: packet_pair{load}")
        });
        let text = format!("duration: {duration}\nlinks:\n{links}flows:\n{flows}");
        let mut worst = 0f64;
        for flow in watch(&network(&text), &mut ()).flows {
            let fair = case["throughput"][&flow.name].as_f64().unwrap() * 1e6;
            let error = (flow.throughput_bps / fair - 1.0).abs();
            let found = format!(
                "{} has {} of {fair}, and lost {}",
                flow.name, flow.throughput_bps, flow.dropped
            );
            assert!(error < 0.05 && flow.dropped == 0, "network {}: {found}", index + 1);
            worst = worst.max(error);
        }
        println!("network {}: within {:.1}%", index + 1, 100.0 * worst);
    }
}

#[test]
fn packet_pair_reaches_max_min_rates_on_short_links() {
    reaches_max_min("10 us", "2 s");
}

#[test]
fn packet_pair_reaches_max_min_rates_on_long_links() {
    reaches_max_min("5 ms", "4 s");
}

#[test]
fn packet_pair_adapts_within_two_round_trips_when_a_rival_starts_or_stops() {
    // A frame takes 0.5 ms, and the empty round trip is just over 100 ms.
    let (outcome, Deliveries(deliveries)) = run("
duration: 4 s
links: [{name: L, from: A, to: B, rate: 24608 kbit/s, delay: 50 ms}]
flows:
- {name: steady, route: [L], control: packet_pair}
- {name: rival, route: [L], control: packet_pair, start: 1 s, stop: 3 s}");
    // The rival's first pair is back, and its stream begins, at 1.1 s. Two round trips later each
    // flow must have its share of the link, and the queue that built meanwhile must be gone.
    for (flow, from_ms, packets_a_round_trip) in [(0, 1_300, 100), (1, 1_300, 100), (0, 3_200, 200)]
    {
        let trips = deliveries.iter().filter(|(of, ..)| *of == flow).map(|(.., trip)| trip);
        let rounds = |first: u64, count: u64| {
            (from_ms + 100 * first) * MS..(from_ms + 100 * (first + count)) * MS
        };
        // A rival's pause before its special pair moves a few packets from one round to the next.
        for (first, count, tolerance) in [(0, 1, 0.05), (1, 1, 0.1), (2, 1, 0.1), (0, 5, 0.03)] {
            let served =
                trips.clone().filter(|trip| rounds(first, count).contains(&(trip.end - 50 * MS)));
            let share = served.count() as f64 / (count * packets_a_round_trip) as f64;
            assert!((share - 1.0).abs() <= tolerance, "{share} in {:?}", rounds(first, count));
        }
        let sent = trips.filter(|trip| rounds(0, 5).contains(&trip.start));
        let longest_wait = sent.map(|trip| trip.end - trip.start - 50 * MS).max();
        assert!(
            longest_wait < Some(15 * MS),
            "a queue stands after {from_ms} ms: {longest_wait:?}"
        );
    }
    assert!(outcome.flows.iter().all(|flow| flow.dropped == 0));
}

#[test]
fn every_scheme_delivers_all_of_its_load_over_a_lossy_link() {
    for control in ["packet_pair", "netblt", "jacobson_karels", "delay_window"] {
        let sent = ["selective", "go_back_n"].map(|retransmission| {
            let (outcome, _) = run(&format!(
                "
duration: 6 s
links: [{{name: L, from: A, to: B, rate: 100 Mbit/s, delay: 1 ms, loss: 2%}}]
flows:
- {{name: f, route: [L], control: {control}, retransmission: {retransmission}, stop: 5 s,
   source: {{type: on_off, packets: 500, on_time: 100 ms, off_time: 10 s}}}}"
            ));
            assert_eq!(outcome.gauge("Delivered in order (packets)", "f").unwrap().last, 500.0);
            outcome.flows[0].sent
        });
        assert!(500 < sent[0] && sent[0] < sent[1], "{control}: {sent:?}");
    }
}

#[test]
fn packet_pair_keeps_its_queue_short_beside_a_light_rival() {
    // Pairs seldom have the rival between them, and so overstate the rate.
    for load in ["1 Mbit/s", "4 Mbit/s", "10 Mbit/s"] {
        let (outcome, _) = run(&format!("
duration: 2 s
links: [{{name: L, from: A, to: B, rate: 30 Mbit/s, delay: 25 ms}}]
flows: [{{name: bulk, route: [L], control: packet_pair}}, {{name: light, route: [L], load: {load}}}]"));
        let link = outcome.link("L").unwrap();
        let settled = link.queue_curve.iter().filter(|&&(time, _)| time > 0.5);
        let longest = settled.map(|&(_, queue)| queue as u32).max();
        // The path holds 122 frames.
        assert!(
            longest <= Some(16) && link.utilisation > 0.94,
            "{load}: {longest:?}, {}",
            link.utilisation
        );
    }
}

#[test]
fn packet_pair_keeps_its_queue_short_beneath_guaranteed_bursts() {
    let (outcome, _) = run("
duration: 4 s
links: [{name: L, from: A, to: B, rate: 50 Mbit/s, delay: 8 ms, scheduler: {type: rcsp, levels: [10 ms]}}]
flows:
- {name: bulk, route: [L], control: packet_pair}
- name: camera
  route: [L]
  source: {type: on_off, packets: 20, on_time: 2 ms, off_time: 38 ms}
  traffic: {rate: 6.2 Mbit/s, burst: 31 kB}");
    let bulk = outcome.flow("bulk").unwrap();
    // The path holds 65 frames, and a burst holds up 20. The camera leaves 43.8 Mbit/s.
    assert!(
        bulk.hops[0].peak_queue <= 65 && bulk.throughput_bps > 0.95 * 43.8e6,
        "{} {}",
        bulk.hops[0].peak_queue,
        bulk.throughput_bps
    );
}
