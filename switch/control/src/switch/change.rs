//! Changes to a running switch. Each is admitted whole or not at all, and touches no other connection.
//!
//! The steps that they give are for a [`Controller`](crate::management::Controller), which waits where a port must
//! settle. Applied all at once, they may make a new connection drop its first packets as `starting`.

use super::{Error, Leg, Switch, restart, wanted};
use crate::admission::Grant;
use ratewire_config::feedback::validate_ways_back;
use ratewire_config::{Config, ConnectionConfig, Invalid, Levels, closest};
use ratewire_pipelines::plan::{Change, PortId, QueueId};
use std::collections::{HashMap, HashSet};

impl Switch {
    pub fn connect(&mut self, connections: Vec<ConnectionConfig>) -> Result<Vec<Change>, Error> {
        let before = self.config.connections.len();
        self.config.connections.extend(connections);
        let valid = self.config.validate();
        let added = self.config.connections.split_off(before);
        valid?;
        let changes = self.exchange(&[], &added, None)?;
        self.config.connections.extend(added);
        Ok(changes)
    }

    /// Changes connections in place: each replaces the one that has its name.
    pub fn modify(&mut self, connections: Vec<ConnectionConfig>) -> Result<Vec<Change>, Error> {
        self.require_known(connections.iter().map(|connection| connection.name.as_str()))?;
        let mut by_name = HashMap::new();
        for connection in connections {
            if let Some(first) = by_name.insert(connection.name.clone(), connection) {
                let cause = format!("connection `{}` is given twice", first.name.escape_debug());
                return Err(Invalid::new("connections", cause).into());
            }
        }
        let mut config = self.config.clone();
        for connection in &mut config.connections {
            if let Some(new) = by_name.remove(&connection.name) {
                *connection = new;
            }
        }
        self.reload(config)
    }

    fn require_known<'a>(&self, mut names: impl Iterator<Item = &'a str>) -> Result<(), Invalid> {
        let Some(unknown) = names.find(|name| self.legs_of(name).is_empty()) else { return Ok(()) };
        let known = self.config.connections.iter().map(|connection| connection.name.as_str());
        let hint = closest(unknown, known)
            .map_or_else(String::new, |name| format!("; did you mean `{name}`?"));
        let cause = format!("there is no connection `{}`{hint}", unknown.escape_debug());
        Err(Invalid::new("connections", cause))
    }

    pub fn disconnect(&mut self, names: &[impl AsRef<str>]) -> Result<Vec<Change>, Error> {
        self.require_known(names.iter().map(AsRef::as_ref))?;
        let names: HashSet<&str> = names.iter().map(AsRef::as_ref).collect();
        validate_ways_back(&self.config, |connection| !names.contains(connection.name.as_str()))?;
        let is_named = |connection: &mut ConnectionConfig| names.contains(connection.name.as_str());
        let removed: Vec<_> = self.config.connections.extract_if(.., is_named).collect();
        self.exchange(&removed, &[], None)
    }

    /// A connection that differs changes in place. If a port's rate or allowance differs, all its connections pass
    /// admission again.
    pub fn reload(&mut self, mut config: Config) -> Result<Vec<Change>, Error> {
        config.validate()?;
        for port in &mut config.ports {
            self.config.port(&port.name).inspect(|running| port.keep_max_frame_of(running));
        }
        let settings = restart::differences(&mut self.config, &mut config);
        if !settings.is_empty() {
            return Err(Error::NeedsRestart(settings));
        }
        let mut leaving: HashMap<&str, &ConnectionConfig> = self
            .config
            .connections
            .iter()
            .map(|connection| (connection.name.as_str(), connection))
            .collect();
        let ports = self.config.ports.iter().zip(&config.ports);
        let has_changed: Vec<bool> = ports.map(|(old, new)| old != new).collect();
        let keeps_its_ports = |old: &ConnectionConfig| {
            self.legs_of(&old.name).iter().all(|leg| !has_changed[leg.port.index()])
        };
        let mut added = Vec::new();
        for new in &config.connections {
            if leaving
                .get(new.name.as_str())
                .is_some_and(|old| self.is_unchanged(old, new) && keeps_its_ports(old))
            {
                leaving.remove(new.name.as_str());
            } else {
                added.push(new.clone());
            }
        }
        let removed: Vec<_> = self
            .config
            .connections
            .iter()
            .filter(|old| leaving.contains_key(old.name.as_str()))
            .cloned()
            .collect();
        let changes = self.exchange(
            &removed,
            &added,
            has_changed.contains(&true).then_some(&config.ports[..]),
        )?;
        self.config = config;
        Ok(changes)
    }

    /// Naming the level that a connection already has, as a saved file may, changes nothing.
    fn is_unchanged(&self, old: &ConnectionConfig, new: &ConnectionConfig) -> bool {
        let is_there = |(index, leg): (usize, &Leg)| {
            new.level
                .of_leg(index)
                .zip(leg.promise())
                .is_none_or(|(level, promise)| level == promise.level)
        };
        old == new
            || (self.legs_of(&old.name).iter().enumerate().all(is_there)
                && *new == ConnectionConfig { level: new.level.clone(), ..old.clone() })
    }

    /// What each leg would be granted now. The connection's name and match are not looked at.
    pub fn test(&mut self, connection: &ConnectionConfig) -> Result<Vec<Grant>, Error> {
        // An ABR circuit's way back may be another connection, which is not looked at either.
        let alone = ConnectionConfig {
            both_ways: connection.both_ways || connection.is_abr(),
            ..connection.clone()
        };
        let others = std::mem::replace(&mut self.config.connections, vec![alone]);
        let valid = self.config.validate();
        self.config.connections = others;
        valid?;
        let legs =
            self.reserve(connection, true).map_err(|refusal| Error::Refused(vec![*refusal]))?;
        self.unreserve(&legs);
        Ok(legs.into_iter().map(|leg| leg.grant).collect())
    }

    /// Adds a connection that has passed [`test`](Self::test), in time that does not grow with the
    /// others. It is for planning: the caller validates the config once, when it is complete.
    pub fn add_planned(&mut self, connection: ConnectionConfig) -> Result<(), Error> {
        self.exchange(&[], std::slice::from_ref(&connection), None)?;
        self.config.connections.push(connection);
        Ok(())
    }

    /// Closed queues that have not been reported [`drained`](Self::drained).
    pub fn draining(&self) -> impl Iterator<Item = (PortId, QueueId)> {
        (0..)
            .zip(&self.outputs)
            .flat_map(|(port, output)| output.draining().map(move |queue| (PortId(port), queue)))
    }

    /// Frees the id and the buffers of a queue that its port has closed and emptied.
    pub fn drained(&mut self, port: PortId, queue: QueueId) {
        if let Some(output) = self.outputs.get_mut(port.index()) {
            output.drained(queue);
        }
    }

    /// A config from which a restart gives every connection the place that it has now. Where a
    /// connection took its second choice of level, it names that level.
    pub fn saved_config(&self) -> Config {
        let mut config = self.config.clone();
        let Ok(empty) = Self::empty_outputs(&config) else { return config };
        let level = |grant: &Grant| grant.promise.as_ref().map(|promise| promise.level);
        for connection in &mut config.connections {
            let first_choices = wanted(&self.config, connection).into_iter().map(|wanted| {
                empty[wanted.port.index()].book.test(&wanted.demand).ok().as_ref().and_then(level)
            });
            let levels = self.legs_of(&connection.name).iter().map(|leg| level(&leg.grant));
            if !first_choices.eq(levels.clone()) {
                connection.level = Levels(levels.map(|level| level.unwrap_or(1)).collect());
            }
        }
        config
    }
}
