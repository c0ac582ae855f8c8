//! The settings that a running switch cannot change: all but its connections, and its ports' rates, allowances,
//! groups, default queues and class guarantees.

use ratewire_config::{Config, PortConfig};
use serde::Serialize;
use serde_json::Value;
use std::collections::BTreeSet;
use std::mem::take;

/// Names each such setting in which the configs differ. Both are left as they were.
pub(super) fn differences(old: &mut Config, new: &mut Config) -> Vec<String> {
    let lists = [&mut *old, &mut *new]
        .map(|config| (take(&mut config.ports), take(&mut config.connections)));
    let mut names: Vec<_> =
        differing_keys(old, new).into_iter().map(|key| format!("`{key}`")).collect();
    [(old.ports, old.connections), (new.ports, new.connections)] = lists;

    for port in &new.ports {
        match old.port(&port.name) {
            Some(before) => {
                let port = &without_live_changes(port, before);
                names.extend(
                    differing_keys(before, port)
                        .iter()
                        .map(|key| format!("`{key}` of port `{}`", port.name)),
                );
            }
            None => names.push(format!("the ports (`{}` is new)", port.name)),
        }
    }
    let gone = old.ports.iter().filter(|port| new.port(&port.name).is_none());
    names.extend(gone.map(|port| format!("the ports (`{}` is gone)", port.name)));
    if names.is_empty()
        && old.ports.iter().map(|it| &it.name).ne(new.ports.iter().map(|it| &it.name))
    {
        names.push("the order of the ports".into());
    }
    names
}

fn without_live_changes(new: &PortConfig, old: &PortConfig) -> PortConfig {
    let PortConfig { rate, allowance, catch_up, best_effort, queue, .. } = *old;
    let groups = old.groups.clone();
    let mut port =
        PortConfig { rate, allowance, catch_up, best_effort, queue, groups, ..new.clone() };
    if let Some((shares, before)) = port.shares.as_mut().zip(old.shares.as_ref()) {
        shares.guarantees.clone_from(&before.guarantees);
    }
    port
}

/// By way of their files' form, so that no setting can be forgotten here.
fn differing_keys<T: Serialize + PartialEq>(old: &T, new: &T) -> Vec<String> {
    if old == new {
        return Vec::new();
    }
    let [Ok(Value::Object(old)), Ok(Value::Object(new))] = [old, new].map(serde_json::to_value)
    else {
        return vec!["settings".into()];
    };
    let keys: BTreeSet<&String> = old.keys().chain(new.keys()).collect();
    keys.into_iter().filter(|&key| old.get(key) != new.get(key)).cloned().collect()
}
