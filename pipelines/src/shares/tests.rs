use super::*;
use crate::counters::Ledger;
use crate::outbox::RoutedFrame;
use crate::packet::VecPacket;
use crate::time::{MILLISECOND, SECOND};
use crate::wire::mark::Mark;

const QUEUE: QueueId = QueueId(1);
const VIDEO: ClassId = ClassId(7);
const HERE: LinkId = LinkId(1);
/// A frame of 1,000 bytes a millisecond.
const QUOTA: Quota = Quota { rate: 8_000_000, bottleneck: HERE };
const ACCESS: AccessPlan = AccessPlan {
    class: VIDEO,
    flows: 2,
    interval: 80 * MILLISECOND,
    catch_up: MILLISECOND,
    quota: QUOTA,
};

fn port() -> SharesPort<VecPacket> {
    let mut port = SharesPort::default();
    let link = LinkPlan { link: HERE, hold: 200, classes: vec![ClassId(0), VIDEO] };
    for action in [SharesAction::Measure(link), SharesAction::OpenAccess(QUEUE, ACCESS)] {
        port.apply(0, action, &mut Ledger::default());
    }
    port
}

fn udp_from(source_port: u8, mark: u64) -> RoutedFrame<VecPacket> {
    let mut bytes = vec![0; 60];
    bytes[12..24].copy_from_slice(&[8, 0, 0x45, 0, 0, 46, 0, 0, 0, 0, 64, 17]);
    bytes[35] = source_port;
    RoutedFrame { packet: VecPacket(bytes), queue: QUEUE, ahead: 0, arrived: 0, mark }
}

/// Each flow offers a frame at its gap, in milliseconds or quarters. Gives the marks of each flow's frames that left.
fn offer(
    port: &mut SharesPort<VecPacket>,
    span: std::ops::Range<Time>,
    gaps: &[(u8, Time)],
) -> Vec<Vec<Mark>> {
    let mut left = Vec::new();
    for now in span.step_by(MILLISECOND as usize / 4) {
        left.extend(std::iter::from_fn(|| port.release(now)));
        for &(flow, _) in gaps.iter().filter(|(_, gap)| now % gap == 0) {
            left.extend(
                port.admit(now, RoutedFrame { arrived: now, ..udp_from(flow, u64::MAX) }, 1_000)
                    .ok()
                    .flatten(),
            );
        }
    }
    let marks = |flow| {
        left.iter()
            .filter(move |frame| frame.packet.0[35] == flow)
            .map(|frame| Mark::read(frame.mark).unwrap())
    };
    gaps.iter().map(|&(flow, _)| marks(flow).collect()).collect()
}

#[test]
fn each_flow_is_held_to_the_quota_and_marked_with_its_state() {
    let mut port = port();
    let marks = offer(&mut port, 0..SECOND, &[(1, MILLISECOND / 4), (2, 2 * MILLISECOND)]);
    assert_eq!((marks[0].len(), marks[1].len()), (1_000, 500));
    assert_eq!(marks[0][999], Mark { class: VIDEO, bottleneck: Some(HERE.short()), pace: 1_000.0 });
    assert_eq!(marks[1][499], Mark { class: VIDEO, bottleneck: None, pace: 2_000.0 });
    assert_eq!(port.held_frames(), 16);
}

#[test]
fn the_link_counts_flows_from_marks_alone() {
    let mut port = port();
    let gaps = [(1, MILLISECOND / 4), (2, 2 * MILLISECOND)];
    offer(&mut port, 0..SECOND, &gaps);
    port.report(SECOND, |_| 0);
    offer(&mut port, SECOND..2 * SECOND, &gaps);
    let report = port.report(2 * SECOND, |_| 3).unwrap();
    let video = report.classes[1];
    assert_eq!(report.classes[0], ClassCounters::default());
    assert_eq!([video.bytes.total, video.overloaded_bytes.total], [1.5e6, 1e6]);
    assert_eq!([video.flow_time.total, video.overloaded_time.total], [2e9, 1e9]);
    assert_eq!((video.least_pace, report.backlog), (Some(1_000.0), 3_000));
}

#[test]
fn flows_beyond_the_table_share_one_quota_until_an_entry_falls_idle() {
    let mut port = port();
    let busy = |flow| (flow, MILLISECOND / 2);
    let marks = offer(&mut port, 0..SECOND, &[1, 2, 3, 4].map(busy));
    assert_eq!([marks[0].len(), marks[1].len(), marks[2].len() + marks[3].len()], [1_000; 3]);
    assert_eq!(
        port.report(SECOND, |_| 0).unwrap().access,
        [(QUEUE, FlowCensus { flows: 3, overflowed: 4_000 })]
    );

    offer(&mut port, SECOND..2 * SECOND, &[3, 4].map(busy));
    let marks = offer(&mut port, 2 * SECOND..3 * SECOND, &[3, 4].map(busy));
    assert_eq!([marks[0].len(), marks[1].len()], [1_000; 2]);
}

#[test]
fn closing_a_connection_drops_and_counts_what_waits() {
    let (mut port, mut ledger) = (port(), Ledger::default());
    offer(&mut port, 0..SECOND, &[(1, MILLISECOND / 4)]);
    port.apply(SECOND, SharesAction::OpenAccess(QUEUE, ACCESS), &mut ledger);
    assert_eq!((ledger.dropped(), port.held_frames()), (16, 0));
    assert!(port.release(2 * SECOND).is_none());
    assert_eq!(port.next_wake(), None);
}

#[test]
fn a_flood_of_flows_leaves_half_the_ports_room_to_other_connections() {
    let mut port = port();
    port.apply(
        0,
        SharesAction::OpenAccess(QUEUE, AccessPlan { flows: 250, ..ACCESS }),
        &mut Ledger::default(),
    );
    let flood: Vec<_> = (0..250).map(|flow| (flow, MILLISECOND / 4)).collect();
    offer(&mut port, 0..10 * MILLISECOND, &flood);
    assert_eq!(port.held_frames(), 100);
}
