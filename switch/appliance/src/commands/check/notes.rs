//! What is admitted, but is probably not what its author meant.

use crate::device::TWO_TAGS;
use ratewire_config::{Config, ConnectionConfig, Rate, SchedulerKind, Traffic};
use ratewire_control::{Leg, Switch};
use ratewire_pipelines::plan::PortId;
use ratewire_pipelines::schedule::GroupId;
use std::collections::BTreeMap;

const MOST_NOTES: usize = 10;
/// A promise of this many times what the scheduler needs today counts as loose.
const LOOSE: u64 = 4;

/// `config` is the file from which the switch was admitted.
pub fn of(config: &Config, switch: &Switch) -> String {
    let of_connections = switch.directions().flat_map(|(direction, leg)| {
        [frames_over_the_burst(switch, &direction, leg), loose_promise(switch, &direction, leg)]
            .into_iter()
            .flatten()
            .map(move |note| format!("connection `{}` {note}", direction.name))
    });
    let notes =
        lost_tag_room(config, switch).chain(assured_beyond_reach(switch)).chain(of_connections);
    let mut notes = notes.map(|note| format!("\nnote: {note}.\n"));
    let first: String = notes.by_ref().take(MOST_NOTES).collect();
    match notes.count() {
        0 => first,
        more => format!("{first}\n{more} more notes are left out.\n"),
    }
}

pub fn lost_tag_room(config: &Config, switch: &Switch) -> impl Iterator<Item = String> {
    let ports = config.ports.iter().zip(&switch.config().ports);
    ports.filter(|(asked, admitted)| asked.max_frame != admitted.max_frame).map(|(_, port)| {
        format!(
            "port `{0}` drops frames over {1}, so full-size ones with a VLAN tag too, since its \
             connections would not all fit otherwise. Confirm with `max_frame: {1}`",
            port.name, port.max_frame
        )
    })
}

fn assured_beyond_reach(switch: &Switch) -> impl Iterator<Item = String> {
    let of_groups = switch.groups().map(|(port, group)| ((port, group.parent), group.assured));
    let of_legs =
        switch.legs().filter_map(|leg| Some(((leg.port, leg.grant.group()), leg.grant.assured()?)));
    let mut sums = BTreeMap::<(PortId, GroupId), u64>::new();
    of_groups.chain(of_legs).for_each(|(parent, rate)| *sums.entry(parent).or_default() += rate.0);
    sums.into_iter().filter_map(|((id, parent), sum)| {
        let port = &switch.config().ports[id.index()];
        let (place, room) = match switch.group(id, parent) {
            Some(group) => {
                let room = group.ceiling?.0 - switch.guaranteed_in(id, group).0;
                (format!("group `{}` of port `{}`", group.name, port.name), room)
            }
            None => (format!("port `{}`", port.name), port.rate.0 - switch.guaranteed_rate(id).0),
        };
        (sum > room).then(|| {
            format!(
                "the assured rates in {place} add up to {:.3}, and it has {:.3} for best effort. When all \
                 are in use they shrink alike, and what has no assured rate gets nothing",
                Rate(sum),
                Rate(room)
            )
        })
    })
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
    let longest = port.counting().longest_within(allowed);
    let has_tags = direction.all_matches().any(|it| it.vlan.is_some() || it.pcp.is_some());
    let lacks_only_tag_room =
        port.has_default_tag_room() && longest.0 + TWO_TAGS as u64 >= port.max_frame.0;
    (allowed < needed && !is_stated && (has_tags || !lacks_only_tag_room)).then(|| {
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
