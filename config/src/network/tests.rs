use super::*;
use crate::Rate;

const LINKS: &str = "version: 1
duration: 60 s
links:
  - {name: L1, from: G1, to: G2, rate: 100 Mbit/s, delay: 10 us, guarantees: {video: 30 Mbit/s}}
  - {name: L2, from: G2, to: G3, rate: 10 Mbit/s, loss: 5 %, scheduler: {type: rcsp}, trunk: false}
  - {name: back, from: G2, to: G1, rate: 10 Mbit/s, scheduler: {type: rcsp}}
";

fn with_flows(flows: &str) -> Result<Network, Error> {
    Network::parse(&format!("{LINKS}flows:\n  - {flows}\n"), "net.yaml")
}

#[test]
fn a_small_file_gets_its_defaults() {
    let network =
        with_flows("{name: S1, route: [L1], control: shares, class: video, load: 40 Mbit/s}")
            .unwrap();
    assert_eq!(network.flows[0].offered(), SourceConfig::Constant { rate: Rate::mbit(40) });
    assert_eq!(network.links[1].loss, Probability(0.05));
    assert_eq!(network.links[0].port().overhead.0, 24);
    assert_eq!(network.sample_interval(), Duration::millis(300));
}

#[test]
fn only_a_switch_file_gives_a_pseudowire_an_address() {
    let atm = "atm: {pseudowire: {in_label: 16, out_label: 16, ip: 192.0.2.1}}";
    let network = format!(
        "{LINKS}  - {{name: L3, from: G3, to: G4, rate: 1 Mbit/s, {atm}}}\nflows: [{{name: f, route: [L1]}}]"
    );
    let load = format!("version: 1\nports: [{{name: a, {atm}}}]\nflows: [{{name: f, from: a}}]");
    let load =
        crate::load::Load::from_source(&crate::yaml::Source::new(&load, "load.yaml")).map(drop);
    for error in [Network::parse(&network, "net.yaml").map(drop), load].map(Result::unwrap_err) {
        assert!(error.cause.contains("only a port in a switch file can have an `ip`"), "{error}");
    }
}

#[test]
fn copies_are_numbered_from_one() {
    let network = with_flows("{name: v, route: [L1], copies: 2}").unwrap();
    assert_eq!(network.flows[0].names(), ["v-1", "v-2"]);
}

#[test]
fn each_faulty_flow_is_named_with_its_cause() {
    for (keys, cause) in [
        ("route: []", "at least one link"),
        ("route: [bakc]", "unknown link `bakc`; did you mean `back`?"),
        ("route: [L2, L1]", "`L2` ends at `G3`, but `L1` starts at `G1`"),
        ("route: [L1, back]", "comes back to `G1`"),
        ("route: [L1], delay: 1 ms", "`delay` needs a contract"),
        ("route: [L1], load: 1 Mbit/s, source: {type: greedy}", "not both"),
        ("route: [L1], load: 0 bit/s", "must be from 1 bit/s"),
        ("route: [L1], source: {type: poisson}", "`poisson` needs `rate`"),
        ("route: [L1], source: {type: greedy, rate: 1 Mbit/s}", "`greedy` takes no `rate`"),
        ("route: [L1], source: {type: poison}", "did you mean `poisson`?"),
        ("route: [L1], source: {type: on_off, packets: 1, on_time: 0 s, off_time: 0 s}", "plus"),
        ("route: [L1], start: 2 s, stop: 1 s", "later than `start`"),
        ("route: [L1], control: eramm, size: 100 B", "takes no `size`"),
        ("route: [L1], control: netblt, traffic: {rate: 1 Mbit/s}", "cannot have a contract"),
        ("route: [L1], class: video", "needs `control: shares`"),
        ("route: [L2], control: shares", "`L2` has `trunk: false`"),
        ("route: [L1], traffic: {rate: 1 Mbit/s}, jitter_control: delay", "rcsp scheduler on `L1`"),
        ("route: [L1], copies: 70000", "must be from 1 to 60000"),
        ("route: [L1], size: 9000 B", "longer than the `max_frame` of `L1`"),
        ("route: [L1], copies: 2, match: {vlan: 1}", "cannot share one `match`"),
        ("route: [L1], atm: true, source: {type: capture, file: a}", "cannot be ATM"),
    ] {
        let error = with_flows(&format!("{{name: S, {keys}}}")).unwrap_err();
        assert!(error.cause.contains(cause), "{keys}: {error}");
    }
}

#[test]
fn faults_between_items_are_found() {
    for (rest, cause) in [
        ("  - {name: S, route: [L2]}", "another flow has this name"),
        ("  - {name: T, route: [L1], atm: true}", "only one of them is ATM"),
        ("changes: [{at: 1 s, link: L1}]", "nothing changes"),
        ("changes: [{at: 1 s, link: L1, loss: 5}]", "not a probability"),
        ("changes: [{at: 1 s, link: L2, drop: {flow: S}}]", "`S` does not cross `L2`"),
        ("switches: [{name: G9}]", "unknown switch `G9`"),
        ("sample: 1 us", "must be from 6 ms to 60 s"),
    ] {
        let error = with_flows(&format!("{{name: S, route: [L1]}}\n{rest}")).unwrap_err();
        assert!(error.cause.contains(cause), "{rest}: {error}");
    }
}
