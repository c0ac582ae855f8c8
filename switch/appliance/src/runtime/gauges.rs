//! What closed-loop control has worked out, as a snapshot has it.

use super::management::Management;
use super::status::Gauge;

impl Management {
    pub(super) fn feedback_gauges(&self) -> Vec<Gauge> {
        let mut gauges = Vec::new();
        self.controller.feedback().readings(
            self.switch().config().metrics.max_connections,
            &mut |reading| {
                let labels = [("port", reading.port)].into_iter().chain(reading.label);
                gauges.push(Gauge {
                    name: reading.metric.name.into(),
                    help: reading.metric.help.into(),
                    labels: labels.map(|(key, value)| (key.into(), value.into())).collect(),
                    value: reading.value,
                });
            },
        );
        gauges
    }
}
