//! The management thread's part in closed-loop rates.

use super::management::Management;
use super::status::Gauge;
use crate::failure::Failure;
use std::time::{Duration, Instant};

impl Management {
    /// Tells the ports of the switch's present ABR circuits and shares.
    pub(super) fn configure_feedback(&mut self) -> Result<(), Failure> {
        let changes = self.feedback.configure(self.now(), &self.switch);
        self.crew.apply(changes)
    }

    /// Serves the ports that are due, and says when the next is.
    pub(super) fn run_feedback(&mut self) -> Option<Instant> {
        for id in self.feedback.due(self.now()) {
            let report =
                self.crew.on_port(id, |port, now| port.report(now).map(|report| (now, report)));
            let applied = report.and_then(|report| {
                let changes = report.map(|(at, report)| self.feedback.handle(at, id, report));
                self.crew.apply(changes.unwrap_or_default())
            });
            if let Err(failure) = applied {
                tracing::error!(
                    "port {:?} keeps its old rates: {failure}",
                    self.switch.port_name(id)
                );
            }
        }
        let wait = self.feedback.next_run()?.saturating_sub(self.now());
        Some(Instant::now() + Duration::from_nanos(wait))
    }

    pub(super) fn feedback_gauges(&self) -> Vec<Gauge> {
        let mut gauges = Vec::new();
        self.feedback.readings(self.switch.config().metrics.max_connections, &mut |reading| {
            let labels = [("port", reading.port)].into_iter().chain(reading.label);
            gauges.push(Gauge {
                name: reading.metric.name.into(),
                help: reading.metric.help.into(),
                labels: labels.map(|(key, value)| (key.into(), value.into())).collect(),
                value: reading.value,
            });
        });
        gauges
    }
}
