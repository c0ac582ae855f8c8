//! A connection or a port changes, and keeps its packets, their order and its counters.

use super::rig::{self, Rig, bucket, connection};
use ratewire_config::{Config, ConnectionConfig, Duration, PortConfig, Rate};
use ratewire_control::{Error, Switch};
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::time::{MICROSECOND as US, MILLISECOND as MS, Time};

const CALL: usize = 0;
const VIDEO: usize = 1;

fn call_and_video() -> Config {
    let mut config = rig::frames("rate: 10 Mbit/s, scheduler: {type: rcsp, levels: [100 ms]}");
    config.connections = vec![
        connection(&config, CALL, bucket(Rate::mbit(2), 3_000)),
        connection(&config, VIDEO, bucket(Rate::mbit(5), 62_500)),
    ];
    config
}

/// Every 100 ms the video bursts for 50 ms of the line, and 1 ms later comes a `change`. `flows` names those that send
/// a short frame each millisecond while none or some change is under way.
fn ten_changes(
    rig: &mut Rig,
    mut change: impl FnMut(&mut Rig, Time, u64),
    flows: impl Fn(u64, bool) -> Option<usize>,
) {
    for millisecond in 0..1_000 {
        let (at, round) = (millisecond * MS, millisecond / 100);
        rig.run_before(at);
        match millisecond % 100 {
            0 => (0..40).for_each(|_| rig.send(at, VIDEO, 1_514)),
            1 => change(rig, at, round),
            _ => {}
        }
        if let Some(flow) = flows(millisecond, rig.switch.is_changing()) {
            rig.send(at, flow, 200);
        }
    }
    rig.drain();
}

#[track_caller]
fn assert_unharmed(rig: &Rig, flow: usize) {
    let (wire, name) = (rig.flow(flow), format!("c{flow}"));
    assert!(wire.is_complete() && wire.longest_delay() <= rig.promise(flow).delay, "{name}");
    let counted = rig.switch.statistics(&rig.switch.switch().legs_of(&name)[0]);
    assert_eq!(
        (counted.sent, counted.late, counted.held),
        (wire.seen.len() as u64, 0, 0),
        "{name}"
    );
}

#[test]
fn ten_reloads_that_raise_a_call_beside_bursts_lose_nothing_and_keep_its_counters() {
    let mut config = call_and_video();
    let mut rig = Rig::new(&config);
    let raise = |rig: &mut Rig, at, round| {
        config.connections[CALL].traffic = bucket(Rate::kbit(2_100 + 100 * round), 3_000);
        rig.switch.reload(at, config.clone()).unwrap();
    };
    ten_changes(&mut rig, raise, |_, _| Some(CALL));
    assert_eq!((rig.flow(CALL).seen.len(), rig.promise(CALL).rate), (1_000, Rate::mbit(3)));
    [CALL, VIDEO].into_iter().for_each(|flow| assert_unharmed(&rig, flow));
}

#[test]
fn a_connection_that_replaces_another_loses_nothing_once_its_command_has_returned() {
    let config = call_and_video();
    let mut rig = Rig::new(&config);
    let flow_of = |round: u64| if round == 0 { CALL } else { 1 + round as usize };
    let replace = |rig: &mut Rig, at, round| {
        rig.switch.disconnect(at, &[format!("c{}", flow_of(round))]).unwrap();
        let next = connection(&config, flow_of(round + 1), bucket(Rate::mbit(2), 3_000));
        rig.switch.connect(at, vec![next]).unwrap();
    };
    let sends = |at: u64, is_changing: bool| {
        (!is_changing && (1..90).contains(&(at % 100))).then(|| flow_of(at / 100 + 1))
    };
    ten_changes(&mut rig, replace, sends);
    for flow in (1..=10).map(flow_of).map(|flow| rig.flow(flow)) {
        // The burst's last frame starts just before 48 ms, and the source sends from then to 89 ms.
        assert!(flow.is_complete() && flow.seen.len() == 42, "{} packets", flow.seen.len());
    }
    assert_unharmed(&rig, VIDEO);
}

#[test]
fn a_change_waits_for_the_backlog_that_stands_in_its_way() {
    let mut config = call_and_video();
    let mut rig = Rig::new(&config);
    (0..40).for_each(|_| rig.send(0, VIDEO, 1_514));
    rig.run_before(MS);
    config.connections[VIDEO].traffic = bucket(Rate::mbit(5), 100_000);
    rig.switch.modify(MS, vec![config.connections[VIDEO].clone()]).unwrap();
    // The last of the 40 frames starts after 39 of 1,230.4 us.
    assert_eq!(rig.finish_change(MS), 47_985_600);
    (0..65).for_each(|_| rig.send(47_985_601, VIDEO, 1_514));
    rig.drain();
    assert_unharmed(&rig, VIDEO);
}

fn thousand_circuits() -> Config {
    let mut config = rig::cells("rate: 1 Gbit/s, scheduler: {type: rcsp}");
    let circuit = |flow| connection(&config, flow, bucket(Rate::kbit(500), 530));
    config.connections = (0..1_000).map(circuit).collect();
    config
}

/// The tap takes a cell for one of `out` wherever it leaves, so the third port's own count tells.
#[test]
fn no_cell_takes_the_catch_all_while_a_thousand_circuits_change_step_by_step() {
    let edits: [fn(&mut ConnectionConfig); 2] =
        [|it| it.buffer = Some(500), |it| it.traffic = bucket(Rate::kbit(501), 530)];
    for edit in edits {
        let mut config = thousand_circuits();
        config.ports.push(PortConfig { name: "third".into(), ..config.ports[0].clone() });
        config.connections.push(ConnectionConfig::new("rest", "in", "third"));
        let mut rig = Rig::new(&config);
        rig.switch.set_step_gap(100 * US);
        config.connections[..1_000].iter_mut().for_each(edit);
        rig.switch.reload(0, config).unwrap();
        for microsecond in 0..40_000 {
            rig.send(microsecond * US, microsecond as usize % 1_000, 0);
            assert!(microsecond > 10_000 || rig.switch.is_changing());
        }
        assert!(!rig.switch.is_changing());
        rig.drain();
        assert_eq!(rig.switch.engine().port(PortId(2)).unwrap().counters().cells.sent, 0);
        (0..1_000).for_each(|flow| assert_unharmed(&rig, flow));
    }
}

#[test]
fn a_running_switch_has_the_room_to_raise_a_thousand_circuits() {
    let mut config = thousand_circuits();
    let mut switch = Switch::new(&config).unwrap();
    switch.fix_buffers();
    for kilobits in 501..=510 {
        config.connections.iter_mut().for_each(|it| it.traffic = bucket(Rate::kbit(kilobits), 530));
        switch.reload(config.clone()).unwrap();
    }
    assert_eq!(switch.guaranteed_rate(PortId(1)), Rate::mbit(510));
}

#[test]
fn a_ports_rate_and_allowance_change_only_if_every_promise_still_holds() {
    let mut config = call_and_video();
    let mut rig = Rig::new(&config);
    let edits: [fn(&mut PortConfig); 2] =
        [|port| port.rate = Rate::mbit(6), |port| port.allowance = Duration::millis(50)];
    for edit in edits {
        let mut worse = config.clone();
        edit(&mut worse.ports[1]);
        let Err(Error::Refused(refusals)) = rig.switch.reload(0, worse) else { panic!() };
        assert_eq!((&*refusals[0].connection, rig.switch.switch().config()), ("c1", &config));
    }
    rig.send(0, VIDEO, 1_226);
    rig.run_before(10 * MS);
    (config.ports[1].rate, config.ports[1].allowance) = (Rate::mbit(20), Duration::millis(50));
    rig.switch.reload(10 * MS, config).unwrap();
    let changed = rig.finish_change(10 * MS);
    rig.send(changed + MS, VIDEO, 1_226);
    rig.drain();
    let delays: Vec<_> = rig.flow(VIDEO).seen.iter().map(|seen| seen.end - seen.arrived).collect();
    assert_eq!(delays, [MS, MS / 2]);
    assert_unharmed(&rig, VIDEO);
}
