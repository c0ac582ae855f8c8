//! Changes to a running switch. Each is admitted whole or not at all, and touches no other connection.

use super::{ADVISED, Error, Leg, Switch, restart, wanted};
use crate::admission::{Grant, Refusal};
use crate::wiring;
use ratewire_config::feedback::validate_ways_back;
use ratewire_config::{Config, ConnectionConfig, Invalid, Levels, closest};
use ratewire_pipelines::plan::{Action, Change, PortId, QueueId};
use std::collections::{HashMap, HashSet};

impl Switch {
    pub fn connect(&mut self, connections: Vec<ConnectionConfig>) -> Result<Vec<Change>, Error> {
        let before = self.config.connections.len();
        self.config.connections.extend(connections);
        let valid = self.config.validate();
        let added = self.config.connections.split_off(before);
        valid?;
        let changes = self.exchange(&[], &added)?;
        self.config.connections.extend(added);
        Ok(changes)
    }

    pub fn disconnect(&mut self, names: &[impl AsRef<str>]) -> Result<Vec<Change>, Error> {
        if let Some(unknown) =
            names.iter().map(AsRef::as_ref).find(|name| self.legs_of(name).is_empty())
        {
            let known = self.config.connections.iter().map(|connection| connection.name.as_str());
            let hint = closest(unknown, known)
                .map_or_else(String::new, |name| format!("; did you mean `{name}`?"));
            let cause = format!("there is no connection `{}`{hint}", unknown.escape_debug());
            return Err(Invalid::new("connections", cause).into());
        }
        let names: HashSet<&str> = names.iter().map(AsRef::as_ref).collect();
        validate_ways_back(&self.config, |connection| !names.contains(connection.name.as_str()))?;
        let is_named = |connection: &mut ConnectionConfig| names.contains(connection.name.as_str());
        let removed: Vec<_> = self.config.connections.extract_if(.., is_named).collect();
        self.exchange(&removed, &[])
    }

    /// A connection that differs in any setting is removed and added anew.
    pub fn reload(&mut self, mut config: Config) -> Result<Vec<Change>, Error> {
        config.validate()?;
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
        let mut added = Vec::new();
        for new in &config.connections {
            if leaving.get(new.name.as_str()).is_some_and(|old| self.is_unchanged(old, new)) {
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
        let changes = self.exchange(&removed, &added)?;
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
        self.exchange(&[], std::slice::from_ref(&connection))?;
        self.config.connections.push(connection);
        Ok(())
    }

    /// Queues close before others open, which is how a port knows to let the old backlog go first.
    fn exchange(
        &mut self,
        removed: &[ConnectionConfig],
        added: &[ConnectionConfig],
    ) -> Result<Vec<Change>, Error> {
        let leaving: Vec<Leg> =
            removed.iter().flat_map(|old| self.legs_of(&old.name)).cloned().collect();
        leaving.iter().for_each(|leg| self.outputs[leg.port.index()].book.remove(&leg.grant));
        let arriving = self.reserve_all(added).map_err(|refusals| {
            leaving.iter().for_each(|leg| self.outputs[leg.port.index()].book.add(&leg.grant));
            Error::Refused(refusals)
        })?;

        let mut changes = Vec::new();
        for (direction, leg) in self.directions_of(removed) {
            wiring::detach(&self.config, &direction, leg, &mut changes);
        }
        for leg in &leaving {
            self.outputs[leg.port.index()].close(leg.queue, leg.grant.reserved_buffer());
            self.histograms -= usize::from(leg.has_histogram);
            changes.push(Change { port: leg.port, action: Action::CloseQueue(leg.queue) });
        }
        for old in removed {
            self.legs.remove(old.name.as_str());
        }
        arriving.into_iter().for_each(|legs| self.open(legs));
        changes.extend(self.opening(added));
        Ok(changes)
    }

    fn reserve_all(
        &mut self,
        connections: &[ConnectionConfig],
    ) -> Result<Vec<Vec<Leg>>, Vec<Refusal>> {
        let (mut reserved, mut refusals) = (Vec::new(), Vec::new());
        for connection in connections {
            match self.reserve(connection, refusals.len() < ADVISED) {
                Ok(legs) => reserved.push(legs),
                Err(refusal) => refusals.push(*refusal),
            }
        }
        if refusals.is_empty() {
            return Ok(reserved);
        }
        reserved.iter().for_each(|legs| self.unreserve(legs));
        Err(refusals)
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
