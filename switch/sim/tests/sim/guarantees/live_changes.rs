//! Connections that come and go take nothing from those that stay.

use super::rig::{self, Rig, bucket, connection};
use ratewire_config::{ConnectionConfig, HrrShare, Rate};
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::time::{MICROSECOND, MILLISECOND};

/// Each visitor starts with a full bucket. Together they offer several times the line's rate.
#[test]
fn a_thousand_visitors_that_burst_and_leave_never_break_a_bystanders_promise() {
    for scheduler in [
        "rcsp, levels: [2 ms]",
        "stop_and_go, levels: [4 ms]",
        "rounds, round: 1 ms",
        "hrr, levels: [{slots: 100}]",
    ] {
        let mut config = rig::frames(&format!(
            "rate: 100 Mbit/s, allowance: 0 s, scheduler: {{type: {scheduler}}}"
        ));
        config.connections = vec![connection(&config, 0, bucket(Rate::mbit(8), 200))];
        let mut rig = Rig::new(&config);
        for round in 0..1_000 {
            let at = round * 200 * MICROSECOND;
            rig.send(at, 0, 176);
            if round > 0 {
                rig.switch.disconnect(at, &["c1"]).unwrap();
            }
            rig.switch
                .connect(at, vec![connection(&config, 1, bucket(Rate::mbit(45), 20_000))])
                .unwrap();
            (0..13).for_each(|_| rig.send(at, 1, 1514));
        }
        rig.drain();
        assert!(rig.flow(0).is_complete(), "{scheduler}");
        assert!(rig.flow(0).longest_delay() <= rig.promise(0).delay, "{scheduler}");
        let queues = rig.switch.engine().port(PortId(1)).unwrap().statistics().queue_count();
        assert!(queues < 40, "{scheduler}: {queues} queue ids, so drained ones are not reused");
    }
}

#[test]
fn scattered_hrr_slots_make_room_for_one_connection_without_disturbing_the_others() {
    let mut config = rig::cells(
        "rate: 42.4 Mbit/s, allowance: 0 s, scheduler: {type: hrr, levels: [{slots: 10}]}",
    );
    let with_slots = |flow, slots| ConnectionConfig {
        hrr: Some(HrrShare { level: 1, slots }),
        ..connection(&config, flow, None)
    };
    let (singles, large) = ((0..10).map(|flow| with_slots(flow, 1)).collect(), with_slots(10, 5));
    config.connections = singles;
    let mut rig = Rig::new(&config);
    for at in (0..10 * MILLISECOND).step_by(100 * MICROSECOND as usize).map(|start| start + 1) {
        rig.run_before(at);
        if at == 5 * MILLISECOND + 1 {
            assert!(rig.switch.connect(at, vec![large.clone()]).is_err());
            rig.switch.disconnect(at, &["c1", "c3", "c5", "c7", "c9"]).unwrap();
            rig.switch.connect(at, vec![large.clone()]).unwrap();
        }
        (0..10).chain([10; 5]).for_each(|flow| rig.send(at, flow, 0));
    }
    rig.drain();
    for flow in [0, 2, 4, 6, 8] {
        assert!(
            rig.flow(flow).is_complete()
                && rig.flow(flow).longest_delay() <= rig.promise(flow).delay
        );
    }
    assert_eq!(rig.flow(10).seen.len(), 50 * 5, "its five cells in each of the last 50 frames");
}

#[test]
fn a_queue_that_still_holds_packets_keeps_its_id() {
    let mut config = rig::frames("rate: 100 Mbit/s, scheduler: {type: rcsp}");
    let [first, second, third] =
        [0, 1, 2].map(|flow| connection(&config, flow, bucket(Rate::kbit(80), 1_538)));
    config.connections = vec![first];
    let mut rig = Rig::new(&config);
    let queue_of = |rig: &Rig, name| rig.switch.switch().legs_of(name)[0].queue;
    let old = queue_of(&rig, "c0");
    // The second frame is held for 154 ms.
    (0..2).for_each(|_| rig.send(0, 0, 1514));
    rig.run_before(MILLISECOND);
    rig.switch.disconnect(MILLISECOND, &["c0"]).unwrap();
    rig.switch.connect(MILLISECOND, vec![second]).unwrap();
    assert_ne!(queue_of(&rig, "c1"), old);
    rig.run_before(200 * MILLISECOND);
    rig.switch.connect(200 * MILLISECOND, vec![third]).unwrap();
    assert_eq!(queue_of(&rig, "c2"), old);
    rig.send(200 * MILLISECOND, 2, 1514);
    rig.drain();
    assert_eq!((rig.flow(0).seen.len(), rig.flow(2).seen.len()), (1, 1));
}
