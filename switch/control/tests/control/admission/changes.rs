use super::{admitted, config, connection, promise, worst_case};
use ratewire_config::{Config, Duration, Levels, Rate};
use ratewire_control::{Error, Shortfall, Switch};
use ratewire_pipelines::plan::{Action, Change, PortId, QueueId};
use ratewire_pipelines::schedule::SchedulerAction;

const WAN: &str = "rate: 100 Mbit/s, scheduler: {type: rcsp, levels: [1 ms, 10 ms]}";
const RATE_40: &str = "traffic: {rate: 40 Mbit/s}";
const RATE_50: &str = "traffic: {rate: 50 Mbit/s}";
const OUT: PortId = PortId(1);

fn steps(changes: &[Change]) -> Vec<(&'static str, u32)> {
    let step = |change: &Change| match &change.action {
        Action::OpenQueue(queue, _) => ("open", queue.0),
        Action::CloseQueue(queue) => ("close", queue.0),
        Action::AddRoute(route) => ("route", route.target.queue.0),
        Action::RemoveRoute(route) => ("unroute", route.target.queue.0),
        Action::Scheduler(SchedulerAction::Stage(queue, _)) => ("stage", queue.0),
        Action::Scheduler(SchedulerAction::Settle(_)) => ("settle", 0),
        Action::Scheduler(SchedulerAction::Finish(queue)) => ("finish", queue.0),
        other => panic!("{other:?}"),
    };
    let is_room = |it: &&Change| {
        matches!(
            it.action,
            Action::Scheduler(SchedulerAction::SetRoom(_) | SchedulerAction::SetService(..))
        )
    };
    changes.iter().filter(|change| !is_room(change)).map(step).collect()
}

/// All that a refused change must leave alone.
fn state(switch: &Switch) -> impl PartialEq + std::fmt::Debug + use<> {
    let bounds: Vec<_> = switch.legs().map(|leg| switch.worst_case(leg)).collect();
    (
        switch.config().clone(),
        switch.setup(),
        bounds,
        switch.guaranteed_rate(OUT),
        switch.reserved_buffers(OUT),
    )
}

#[test]
fn a_reload_touches_only_what_differs_and_may_reuse_what_it_frees() {
    let mut switch = admitted(WAN, &[RATE_40, RATE_40]);
    assert_eq!(switch.reload(config(WAN, &[RATE_40, RATE_40])), Ok(Vec::new()));
    let changes = switch.reload(config(WAN, &[RATE_40, RATE_50])).unwrap();
    assert_eq!(steps(&changes), [("stage", 2), ("settle", 0), ("finish", 2)]);
    assert_eq!(switch.guaranteed_rate(OUT), Rate::mbit(90));
}

#[test]
fn a_change_that_fails_in_any_part_changes_nothing() {
    let mut switch = admitted(WAN, &[RATE_40]);
    let before = state(&switch);
    let one_too_many = vec![connection(1, RATE_40), connection(2, RATE_40)];
    assert!(matches!(switch.connect(one_too_many), Err(Error::Refused(_))));
    assert!(matches!(
        switch.reload(config(WAN, &[RATE_50, RATE_50, RATE_40])),
        Err(Error::Refused(_))
    ));
    // The way back, through `in`, is best effort only.
    assert!(matches!(
        switch.connect(vec![connection(1, &format!("{RATE_40}, both_ways: true"))]),
        Err(Error::Refused(_))
    ));
    assert!(matches!(
        switch.connect(vec![connection(1, ""), connection(0, "")]),
        Err(Error::Invalid(_))
    ));
    let unknown = switch.disconnect(&["c0", "c00"]).unwrap_err();
    assert_eq!(unknown.to_string(), "there is no connection `c00`; did you mean `c0`?");
    assert!(switch.test(&connection(1, RATE_40)).is_ok());
    assert_eq!(state(&switch), before);
}

#[test]
fn a_connection_is_modified_whole_or_not_at_all() {
    let mut switch = admitted(WAN, &[RATE_40, RATE_50]);
    let before = state(&switch);
    let too_much = vec![connection(0, RATE_50), connection(1, "traffic: {rate: 51 Mbit/s}")];
    assert!(matches!(switch.modify(too_much), Err(Error::Refused(_))));
    assert!(switch.modify(vec![connection(7, "")]).unwrap_err().to_string().contains("`c7`"));
    assert!(switch.modify(vec![connection(0, ""), connection(0, "")]).is_err());
    assert_eq!(state(&switch), before);
    switch.modify(vec![connection(0, RATE_50), connection(1, RATE_40)]).unwrap();
    assert_eq!(switch.config(), &config(WAN, &[RATE_50, RATE_40]));
}

#[test]
fn a_new_match_has_its_route_before_the_old_one_goes() {
    let mut switch = admitted(WAN, &[RATE_40]);
    let mut moved = connection(0, RATE_40);
    moved.matches.vlan = Some(7);
    assert_eq!(steps(&switch.modify(vec![moved]).unwrap()), [("route", 1), ("unroute", 1)]);
}

#[test]
fn what_needs_a_restart_is_named() {
    let mut switch = admitted(WAN, &[RATE_40]);
    let mut other = config(&WAN.replace("100 Mbit/s", "200 Mbit/s, trunk: true"), &[]);
    other.dpdk.cores = vec![3];
    other.ports[0].name = "lan".into();
    assert_eq!(
        switch.reload(other).unwrap_err().to_string(),
        "only a restart can change `dpdk`, the ports (`lan` is new), `trunk` of port `out`, \
         the ports (`in` is gone)"
    );
    let mut swapped = switch.config().clone();
    swapped.ports.reverse();
    assert_eq!(
        switch.reload(swapped),
        Err(Error::NeedsRestart(vec!["the order of the ports".into()]))
    );
    assert_eq!(switch.config(), &config(WAN, &[RATE_40]));
}

#[test]
fn an_id_and_its_buffers_come_back_when_the_queue_has_drained() {
    let mut switch = admitted(WAN, &[&format!("{RATE_40}, buffer: 1000")]);
    switch.disconnect(&["c0"]).unwrap();
    assert_eq!(switch.draining().collect::<Vec<_>>(), [(OUT, QueueId(1))]);
    assert_eq!((switch.reserved_buffers(OUT), switch.guaranteed_rate(OUT)), (1_000, Rate(0)));
    assert_eq!(steps(&switch.connect(vec![connection(1, "")]).unwrap())[0], ("open", 2));
    for queue in [1, 1, 2] {
        switch.drained(OUT, QueueId(queue));
    }
    assert_eq!(switch.reserved_buffers(OUT), 0);
    let changes = switch.connect(vec![connection(2, ""), connection(3, "")]).unwrap();
    assert_eq!(steps(&changes)[..2], [("open", 1), ("open", 3)]);
    assert_eq!(&*switch.leg_at(OUT, QueueId(1)).unwrap().name, "c2");
}

#[test]
fn once_the_pool_is_sized_no_change_outgrows_it() {
    let mut switch = admitted(WAN, &[&format!("{RATE_40}, buffer: 1000")]);
    // Best effort has 100 ms of frames, and the guaranteed queues 4,096 to grow by.
    // Shaping has 200 ms and two frames a queue, and the input's device may hold 1,024 after a stall.
    assert_eq!(switch.fix_buffers(), [8_127, 812 + 1_000 + 4_096 + (1_624 + 2) + 1_024]);
    let Err(Error::Refused(refusals)) =
        switch.connect(vec![connection(1, &format!("{RATE_40}, buffer: 4097"))])
    else {
        panic!()
    };
    assert_eq!(refusals[0].shortfall, Shortfall::Pool { needs: 4_097, left: 4_096 });
}

#[test]
fn a_saved_file_keeps_a_connection_at_its_second_choice_of_level() {
    let port = "rate: 80 Mbit/s, scheduler: {type: hrr, slot: 100 B, levels: [{slots: 10, to_lower: 5}, {slots: 50}]}";
    let rate = "traffic: {rate: 24 Mbit/s}";
    let mut switch = admitted(port, &[rate, rate, "traffic: {rate: 8 Mbit/s}"]);
    switch.disconnect(&["c0"]).unwrap();
    let saved = Config::parse(&switch.saved_config().to_yaml().unwrap(), "saved").unwrap();
    assert_eq!(
        [&saved.connections[0].level, &saved.connections[1].level],
        [&Levels(vec![2]), &Levels::default()]
    );
    let restarted = Switch::new(&saved).unwrap();
    let place = |switch: &Switch, number| -> (usize, Duration, Duration) {
        (promise(switch, number).level, promise(switch, number).delay, worst_case(switch, number))
    };
    assert_eq!(
        [1, 2].map(|number| place(&restarted, number)),
        [1, 2].map(|number| place(&switch, number))
    );
    assert_eq!(switch.reload(saved), Ok(Vec::new()));
}
