//! The settings of ABR circuits and class shares.

use ratewire_config::feedback::{AbrAlgorithm, AbrRates, class_id};
use ratewire_config::network::Network;
use ratewire_config::{Config, Duration, Rate};
use std::collections::HashMap;

const SWITCH: &str = "version: 1
ports:
  - {name: lan, rate: 1 Gbit/s}
  - {name: up, rate: 100 Mbit/s, trunk: true, shares: {link: L1, guarantees: {video: 30 Mbit/s}}}
  - {name: a, rate: 160 Mbit/s, atm: {pseudowire: {in_label: 100, out_label: 200}}}
  - name: b
    rate: 160 Mbit/s
    atm: {pseudowire: {in_label: 100, out_label: 200}}
    abr: {algorithm: EPRCA, eprca: {congested: 200, reduction: 0.725}}
connections:
  - {name: tv, from: lan, to: up, shares: {class: video, route: [L1, L2]}}
  - {name: vc, from: a, to: b, match: {vpi: 1, vci: 40}, both_ways: true, service: {category: abr, mcr: 1 Mbit/s}}
";

const NETWORK: &str = "version: 1
duration: 1 s
shares: {interval: 2 s}
links:
  - {name: L1, from: A, to: B, rate: 10 Mbit/s}
flows:
  - {name: S1, route: [L1], control: eramm, abr: {mcr: 3 Mbit/s}}
  - {name: S2, route: [L1], control: eramm}
";

#[test]
fn defaults_are_filled_in_and_the_file_survives_saving() {
    let config = Config::parse(SWITCH, "switch.yaml").unwrap();
    let rates = AbrRates { peak: Rate::mbit(160), minimum: Rate::mbit(1), initial: Rate::mbit(5) };
    assert_eq!(config.connections[1].abr_rates(Rate::mbit(160)), Some(rates));
    assert_eq!(config.ports[1].shares.as_ref().unwrap().interval, Duration::secs(1));
    assert_eq!(config.ports[3].abr.unwrap().algorithm, AbrAlgorithm::Eprca);
    assert_eq!(Config::parse(&config.to_yaml().unwrap(), "saved.yaml").unwrap(), config);
}

#[test]
fn each_fault_in_a_switch_file_is_named_on_its_line() {
    for (right, wrong, line, cause) in [
        ("video: 30", "video: 130", 4, "the guarantees add up to 130 Mbit/s"),
        ("video: 30", "default: 30", 4, "has what the other guarantees leave"),
        ("link: L1,", "link: L1, interval: 1 us,", 4, "interval"),
        ("1 Gbit/s}", "1 Gbit/s, shares: {link: L1}}", 4, "another port is link `L1`"),
        ("1 Gbit/s}", "1 Gbit/s, abr: {}}", 3, "needs an ATM port"),
        ("trunk: true,", "", 11, "needs `trunk: true`"),
        ("[L1, L2]", "[L2, L2]", 11, "`L2` is listed twice"),
        ("[L1, L2]", "[L2], flows: 0", 11, "flows"),
        ("from: lan, to: up", "from: up, to: lan", 11, "port `lan` needs `shares`"),
        ("to: up,", "to: up, both_ways: true,", 11, "one route"),
        ("0.725", "1.5", 9, "a factor must be above 0 and at most 1"),
        ("congested: 200", "congested: 900", 9, "must not be above `very_congested`"),
        ("EPRCA", "eramm", 9, "no effect without `algorithm: eprca`"),
        ("both_ways: true, ", "", 12, "RM cells need a way back"),
        (", vci: 40", "", 12, "ABR needs a channel"),
        ("mcr: 1 Mbit/s", "mcr: 2 Mbit/s, icr: 1 Mbit/s", 12, "icr"),
        ("mcr: 1 Mbit/s", "mcr: 200 Mbit/s", 12, "mcr"),
    ] {
        let error = Config::parse(&SWITCH.replacen(right, wrong, 1), "switch.yaml").unwrap_err();
        assert!(error.line == Some(line) && error.cause.contains(cause), "{wrong}: {error}");
    }
}

#[test]
fn classes_whose_names_give_one_id_are_refused() {
    let mut names = HashMap::new();
    let clash = |name: String| Some((names.insert(class_id(&name), name.clone())?, name));
    let (one, other) = (0..).map(|number| format!("c{number}")).find_map(clash).unwrap();
    let text = SWITCH.replacen("video", &one, 1).replacen("video", &other, 1);
    assert!(
        Config::parse(&text, "switch.yaml").unwrap_err().cause.contains("the same id on the wire")
    );
}

#[test]
fn each_fault_in_a_network_file_is_named_on_its_line() {
    Network::parse(NETWORK, "network.yaml").unwrap();
    for (right, wrong, line, cause) in [
        ("2 s", "0 s", 3, "interval"),
        ("3 Mbit/s", "30 Mbit/s", 7, "mcr"),
        ("control: eramm, ", "atm: true, ", 7, "`abr` needs `control: eramm` or `eprca`"),
        ("eramm}", "eprca}", 8, "`L1` runs `eramm` for another flow"),
    ] {
        let error = Network::parse(&NETWORK.replacen(right, wrong, 1), "network.yaml").unwrap_err();
        assert!(error.line == Some(line) && error.cause.contains(cause), "{wrong}: {error}");
    }
}
