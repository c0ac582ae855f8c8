//! HRR, rounds and Stop-and-Go.

use super::{admitted, config, ports, promise, refused, worst_case};
use ratewire_config::{Duration, Rate, Size};
use ratewire_control::{Error, Shortfall, Switch};

/// Frames of 100 us, 500 us and 10 ms.
const HRR: &str = "rate: 80 Mbit/s, allowance: 0 s, max_frame: 76 B, scheduler: {type: hrr, slot: 100 B, \
    levels: [{slots: 10, to_lower: 4}, {slots: 20, to_lower: 5}, {slots: 100}]}";
const STOP_AND_GO: &str =
    "rate: 80 Mbit/s, allowance: 50 us, scheduler: {type: stop_and_go, levels: [1 ms, 4 ms]}";

#[test]
fn a_rate_takes_the_shortest_frame_whose_slots_come_close_to_it() {
    for (rate, level, slots) in [
        ("16 Mbit/s", 1, 2),
        ("4.8 Mbit/s", 2, 3),
        ("240 kbit/s", 3, 3),
        ("15 Mbit/s", 2, 10),
        ("1 kbit/s", 3, 1),
    ] {
        let switch = admitted(HRR, &[&format!("traffic: {{rate: {rate}}}")]);
        assert_eq!(
            (promise(&switch, 0).level, promise(&switch, 0).slots),
            (level, Some(slots)),
            "{rate}"
        );
    }
}

#[test]
fn a_full_level_sends_a_connection_to_another_and_a_full_port_refuses() {
    let [whole, more] = ["hrr: {level: 1, slots: 6}", "traffic: {rate: 16 Mbit/s}"];
    assert_eq!(promise(&admitted(HRR, &[whole, more]), 1).slots, Some(10));
    let refusal = refused(HRR, &[whole, more, more]);
    assert_eq!(refusal.shortfall, Shortfall::Slots { level: 1, needs: 2, left: 0 });
    assert_eq!(refusal.advice.largest_rate, Some(Rate::mbit(8)));
}

#[test]
fn slots_given_outright_must_carry_the_contract() {
    let refusal = refused(HRR, &["hrr: {level: 1, slots: 1}, traffic: {rate: 9 Mbit/s}"]);
    assert_eq!(
        refusal.shortfall,
        Shortfall::TooFewSlots { carried: Rate::mbit(8), needs: Rate::mbit(9) }
    );
}

#[test]
fn a_burst_waits_a_frame_for_each_quantum() {
    let port = HRR.replace("76 B", "60 B, overhead: 40 B");
    let switch = admitted(&port, &["traffic: {rate: 16 Mbit/s, burst: 1000 B}"]);
    // One frame of waiting, then five quanta. The packet after the burst comes half a frame later.
    assert_eq!(worst_case(&switch, 0).0, 650_000 + 1);
}

#[test]
fn a_burst_counts_in_full_though_its_peak_lasts_no_whole_number_of_nanoseconds() {
    // 100 B a frame. The peak brings 125 B a nanosecond, and ends after 7.2 ns.
    let switch = admitted(HRR, &["traffic: {rate: 8 Mbit/s, burst: 1000 B, peak: 1000 Gbit/s}"]);
    let plain = admitted(HRR, &["traffic: {rate: 8 Mbit/s, burst: 1000 B}"]);
    assert_eq!([&switch, &plain].map(|switch| worst_case(switch, 0).0), [1_199_001; 2]);
}

#[test]
fn a_promise_without_a_delay_covers_a_port_with_a_connection_in_every_slot() {
    let switch = admitted(HRR, &["hrr: {level: 1, slots: 1}"]);
    // Two frames, the frame on the line, and one carried by each of 6 + 15 + 100 connections.
    assert_eq!(promise(&switch, 0).delay.0, 200_000 + 122 * 10_000 + 1);
    assert_eq!(worst_case(&switch, 0).0, 200_000 + 1);
}

#[test]
fn a_tight_promise_keeps_out_connections_whose_carried_credit_would_break_it() {
    let (tight, other) = ("hrr: {level: 1, slots: 1}, delay: 201 us", "hrr: {level: 1, slots: 1}");
    // With five, a frame holds 500 B, 500 B carried and 100 B on the line: 10 us too much.
    assert_eq!(
        promise(&admitted(HRR, &[tight, other, other, other]), 0).delay,
        Duration::micros(201)
    );
    let refusal = refused(HRR, &[tight, other, other, other, other]);
    assert_eq!(
        refusal.shortfall,
        Shortfall::Overrun { level: 1, overrun: Duration::micros(10), covered: Duration(999) }
    );
}

#[test]
fn frame_times_beyond_an_hour_are_bad_input() {
    let levels = "[{slots: 1000000, to_lower: 1}, {slots: 1000000}]";
    let error =
        Switch::new(&ports(&format!("rate: 1 Mbit/s, scheduler: {{type: hrr, levels: {levels}}}")))
            .unwrap_err();
    assert!(
        matches!(&error, Error::Invalid(invalid) if invalid.path == "ports.1.scheduler"),
        "{error}"
    );
    assert!(error.to_string().contains("level 2"), "{error}");
}

#[test]
fn quanta_fill_a_round_and_no_more() {
    let port = "rate: 80 Mbit/s, scheduler: {type: rounds, round: 10 ms}";
    let refusal = refused(port, &["traffic: {rate: 60 Mbit/s}", "traffic: {rate: 21 Mbit/s}"]);
    assert_eq!(
        refusal.shortfall,
        Shortfall::Frame { frame: Duration::millis(10), needs: Size(26_250), left: Size(25_000) }
    );
    assert_eq!(refusal.advice.largest_rate, Some(Rate::mbit(20)));
}

#[test]
fn stop_and_go_follows_theorem_1_at_each_level() {
    let [fast, slow] = [
        "traffic: {rate: 8 Mbit/s, burst: 2001 B}, delay: 3 ms",
        "traffic: {rate: 40 Mbit/s, burst: 6001 B}",
    ];
    let switch = admitted(STOP_AND_GO, &[fast, slow]);
    assert_eq!(
        [0, 1].map(|number| promise(&switch, number).delay),
        [2_050, 8_050].map(Duration::micros)
    );
    // A frame of waiting, then 3,000 B, or four times that and 26,000 B, after 1,538 B.
    assert_eq!([0, 1].map(|number| worst_case(&switch, number).0), [1_453_800, 7_953_800]);
    // The first level has room, but the second has only 462 B to spare over four of its frames.
    let refusal = refused(STOP_AND_GO, &[fast, slow, fast]);
    assert_eq!(
        refusal.shortfall,
        Shortfall::Frame { frame: Duration::millis(1), needs: Size(3_000), left: Size(115) }
    );
}

#[test]
fn extreme_settings_get_a_verdict() {
    let schedulers = [
        "rcsp, levels: [1 ns, 3600 s]",
        "stop_and_go, levels: [1 ns, 3600 s]",
        "rounds, round: 1 ns",
        "rounds, round: 3600 s",
        "hrr, slot: 1 B, levels: [{slots: 200, to_lower: 1}, {slots: 1000}]",
        "hrr, slot: 65535 B, levels: [{slots: 4, to_lower: 4}, {slots: 3}]",
    ];
    let contracts = [
        "traffic: {rate: 1 bit/s, burst: 1000000000 B}",
        "traffic: {rate: 1000 Gbit/s, burst: 1000000000 B}, upstream_jitter: 3600 s",
        "traffic: {rate: 1 bit/s, burst: 1000000000 B, peak: 2 bit/s}, delay: 3600 s",
        "traffic: {rate: 1 bit/s, burst: 1000000000 B, peak: 1000 Gbit/s}",
        "traffic: {xmin: 1 ns, xave: 1 ns, interval: 1 ms, smax: 32000 B}",
        "traffic: {xmin: 1 ns, xave: 3600 s, interval: 3600 s, smax: 1100 B}",
        "traffic: {dbind: [{rate: 1000 Gbit/s, interval: 1 ns}, {rate: 1 bit/s, interval: 3600 s}]}",
        "traffic: {dbind: [{rate: 1000 Gbit/s, interval: 3600 s}]}",
        "traffic: {rate: 1 bit/s}",
    ];
    let mut verdicts = [0, 0];
    for scheduler in schedulers {
        for line in [
            "rate: 1 kbit/s",
            "rate: 1000 Gbit/s, allowance: 0 s",
            "rate: 1000 Gbit/s, trunk: true, overhead: 1000 B, allowance: 3600 s",
        ] {
            let (switch, refusals) = Switch::admit(&config(
                &format!("{line}, scheduler: {{type: {scheduler}}}"),
                &contracts,
            ))
            .unwrap();
            assert!(switch.legs().all(|leg| switch.worst_case(leg) <= leg.promise().map(|promise| promise.delay)));
            verdicts = [verdicts[0] + switch.legs().count(), verdicts[1] + refusals.len()];
        }
    }
    assert!(verdicts[0] > 0 && verdicts[0] + verdicts[1] == 18 * contracts.len(), "{verdicts:?}");
}
