//! `run --follow`, on a file that is laid out and updated as the kubelet does a mounted ConfigMap.

use super::{QUIET_PORTS, status, succeed};
use crate::harness::{Lab, Namespace, Switch};
use std::fs;
use std::os::unix::fs::symlink;

fn await_reloads(switch: &Switch, applied: f64, refused: f64) -> f64 {
    let metrics = switch.wait_for_metrics("the reload", |metrics| {
        ["applied", "refused"].map(|it| metrics.get("config_reloads_total", &[("outcome", it)]))
            == [applied, refused]
    });
    metrics.get("config_last_reload_successful", &[])
}

#[test]
fn a_swapped_link_is_followed_and_a_refused_file_changes_nothing() {
    let lab = Lab::unprivileged();
    let mut switch = lab.switch(&Namespace::HERE, QUIET_PORTS);
    switch.stop();
    let ports = fs::read_to_string(&switch.config).unwrap();
    let publish = |version: &str, rate: &str| {
        let text = format!(
            "{ports}connections: [{{name: {version}, from: lan, to: wan, traffic: {{rate: {rate}}}}}]"
        );
        fs::create_dir(lab.path(version)).unwrap();
        fs::write(lab.path(version).join("ratewire.yaml"), text).unwrap();
        symlink(version, lab.path("..data_tmp")).unwrap();
        fs::rename(lab.path("..data_tmp"), lab.path("..data")).unwrap();
    };
    publish("first", "1 Mbit/s");
    fs::remove_file(&switch.config).unwrap();
    symlink("..data/ratewire.yaml", &switch.config).unwrap();
    switch.restart_with(&["--follow"]);
    let names = || status(&switch).connections.into_iter().map(|it| it.name).collect::<Vec<_>>();
    assert_eq!((await_reloads(&switch, 0.0, 0.0), names()), (1.0, vec!["first".into()]));

    publish("second", "2 Mbit/s");
    assert_eq!((await_reloads(&switch, 1.0, 0.0), names()), (1.0, vec!["second".into()]));
    for (count, version, rate) in [(1.0, "greedy", "2 Gbit/s"), (2.0, "garbled", "fast")] {
        publish(version, rate);
        assert_eq!((await_reloads(&switch, 1.0, count), names()), (0.0, vec!["second".into()]));
    }
    assert!(succeed(&switch, &["show"]).contains("The switch file was refused"));
    publish("mended", "3 Mbit/s");
    assert_eq!((await_reloads(&switch, 2.0, 2.0), names()), (1.0, vec!["mended".into()]));
    switch.stop();
}
