//! What is admitted, but is probably not what its author meant.

use ratewire_config::{ConnectionConfig, SchedulerKind, Size, Traffic};
use ratewire_control::{Leg, Switch};

const MOST_NOTES: usize = 10;
/// A promise of this many times what the scheduler needs today counts as loose.
const LOOSE: u64 = 4;

pub fn of(switch: &Switch) -> String {
    let mut notes = switch.directions().flat_map(|(direction, leg)| {
        [frames_over_the_burst(switch, &direction, leg), loose_promise(switch, &direction, leg)]
            .into_iter()
            .flatten()
            .map(move |note| format!("\nnote: connection `{}` {note}.\n", direction.name))
    });
    let first: String = notes.by_ref().take(MOST_NOTES).collect();
    match notes.count() {
        0 => first,
        more => format!("{first}\n{more} more notes are left out.\n"),
    }
}

fn frames_over_the_burst(
    switch: &Switch,
    direction: &ConnectionConfig,
    leg: &Leg,
) -> Option<String> {
    let (port, allowed) = (&switch.config().ports[leg.port.index()], leg.promise()?.largest());
    let needed = port.counted(direction.max_frame_on(port));
    // `smax` says outright how long a frame may be.
    let is_stated = matches!(direction.traffic, Some(Traffic::Xmin { .. }));
    (allowed < needed && !is_stated).then(|| {
        let longest = Size(allowed.0 - port.overhead.0);
        format!(
            "drops frames over {longest}, which exceed its burst. Raise that to {needed}, \
             or confirm with `max_frame: {longest}`"
        )
    })
}

fn loose_promise(switch: &Switch, direction: &ConnectionConfig, leg: &Leg) -> Option<String> {
    let is_hrr = switch.config().ports[leg.port.index()].scheduler.kind() == SchedulerKind::Hrr;
    let promise = leg.promise().filter(|_| is_hrr && direction.delay.is_none())?.delay;
    let needed = switch.worst_case(leg)?.0 + switch.margin(leg.port).0;
    (promise.0 / LOOSE > needed).then(|| {
        format!(
            "is promised {promise:.3}, which allows for a connection in every slot. \
             Ask for a `delay` to get a tighter promise"
        )
    })
}
