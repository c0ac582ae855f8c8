//! ABR circuits on a switch whose connections change.

use super::assert_near;
use super::bench::{Bench, FAR, abr_circuit, reading};
use ratewire_config::{ConnectionConfig, Rate};
use ratewire_control::Error;
use ratewire_control::feedback::metrics::{ABR_CAPACITY, EXPLICIT_RATE};
use ratewire_pipelines::time::{MILLISECOND, SECOND};

fn connect(bench: &mut Bench, text: &str) -> Result<(), Error> {
    bench.switch.connect(bench.now, ConnectionConfig::parse(text, "new").unwrap())
}

fn guaranteed(rate: &str) -> String {
    format!(
        "{{name: cbr, from: near, to: far, match: {{vpi: 2, vci: 40}}, service: {{category: cbr, pcr: {rate}}}}}"
    )
}

#[track_caller]
fn assert_settles_at(bench: &mut Bench, expected: f64) {
    bench.run(20 * MILLISECOND, |_| Vec::new());
    assert_near(
        "the circuit's rate",
        bench.run(50 * MILLISECOND, |_| Vec::new())[&(FAR, 40)],
        expected,
        0.01,
    );
}

#[test]
fn a_circuit_follows_what_guaranteed_connections_and_other_circuits_leave() {
    let mut bench = Bench::new(&[abr_circuit(40, "")]);
    bench.add_source(40);
    assert_settles_at(&mut bench, 20.0);
    connect(&mut bench, &guaranteed("8 Mbit/s")).unwrap();
    assert_settles_at(&mut bench, 12.0);
    connect(&mut bench, &abr_circuit(41, "")).unwrap();
    bench.add_source(41);
    assert_settles_at(&mut bench, 6.0);
    assert_near("the published rate", reading(&bench.switch, &EXPLICIT_RATE, "vc41"), 6e6, 0.01);
    bench.switch.disconnect(bench.now, &["cbr", "vc41"]).unwrap();
    assert_settles_at(&mut bench, 20.0);
}

#[test]
fn a_circuit_follows_its_own_new_peak_and_its_ports_new_rate() {
    let mut bench = Bench::new(&[abr_circuit(40, "")]);
    bench.add_source(40);
    assert_settles_at(&mut bench, 20.0);
    let mut config = bench.switch.switch().config().clone();
    config.ports[FAR.index()].rate = Rate::mbit(15);
    bench.switch.reload(bench.now, config).unwrap();
    assert_settles_at(&mut bench, 15.0);
    let capped = ConnectionConfig::parse(&abr_circuit(40, "pcr: 5 Mbit/s"), "new").unwrap();
    bench.switch.modify(bench.now, capped).unwrap();
    assert_settles_at(&mut bench, 5.0);
}

#[test]
fn admission_keeps_the_minimum_rates_free() {
    let mut bench = Bench::new(&[abr_circuit(40, "mcr: 15 Mbit/s")]);
    for too_much in [guaranteed("6 Mbit/s"), abr_circuit(41, "mcr: 6 Mbit/s")] {
        assert!(matches!(connect(&mut bench, &too_much), Err(Error::Refused(_))), "{too_much}");
    }
    connect(&mut bench, &guaranteed("5 Mbit/s")).unwrap();
}

#[test]
fn a_circuits_way_back_cannot_be_taken_from_under_it() {
    let forward = abr_circuit(40, "").replace("both_ways: true, ", "");
    let mut bench = Bench::new(&[
        forward,
        "{name: back, from: far, to: near, match: {vpi: 1, vci: 40}}".into(),
    ]);
    assert!(
        bench.switch.disconnect(0, &["back"]).unwrap_err().to_string().contains("need a way back")
    );
    bench.switch.disconnect(0, &["back", "vc40"]).unwrap();
}

#[test]
fn a_silence_of_fifty_years_is_skipped() {
    let mut bench = Bench::new(&[abr_circuit(40, "")]);
    bench.now = 50 * 365 * 86_400 * SECOND;
    bench.switch.run_until(bench.now, |_, _, _, _| ());
    bench.add_source(40);
    assert_settles_at(&mut bench, 20.0);
    assert!(reading(&bench.switch, &ABR_CAPACITY, "") > 0.0);
}
