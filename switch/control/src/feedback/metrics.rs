//! The state of both schemes as named values, for the metrics and for a simulation's plots.

#[derive(Debug, PartialEq, Eq)]
pub struct Metric {
    /// Without the prefix that all metrics have.
    pub name: &'static str,
    pub help: &'static str,
}

macro_rules! metrics {
    ($($constant:ident $name:literal $help:literal,)*) => {
        $(pub const $constant: Metric = Metric { name: $name, help: $help };)*

        pub const ALL: &[Metric] = &[$($constant,)*];
    };
}

metrics! {
    ABR_CAPACITY "abr_capacity_bits_per_second" "What ERAMM divides among the port's circuits",
    FAIR_RATE "abr_fair_rate_bits_per_second" "ERAMM's rate for an unsatisfied circuit, or EPRCA's mean rate",
    UNSATISFIED "abr_unsatisfied_circuits" "Circuits whose bottleneck is the port",
    IDLE "abr_idle_circuits" "Circuits that send nothing",
    ABR_BACKLOG "abr_queued_cells" "Cells in the queues of the port's ABR circuits",
    EXPLICIT_RATE "abr_explicit_rate_bits_per_second" "The most that the port allows in the circuit's RM cells",
    DEMAND "abr_demand_bits_per_second" "What the circuit could use if the port did not hold it back",
    SHARE "class_share_bits_per_second" "The most that one flow of the class may send on the link",
    SURPLUS "class_surplus_bits_per_second" "What the class may take beyond its guarantee",
    CLASS_LOAD "class_load_bits_per_second" "What arrived of the class in the last interval",
    OVERLOADED_FLOWS "class_overloaded_flows" "Flows of the class whose bottleneck is the link",
    FALLEN_BACK "shares_fallback_connections" "Connections with a link on their route whose shares are unknown",
    QUOTA "shares_quota_bits_per_second" "The most that one flow of the connection may send",
    FLOWS "shares_flows" "Flows of the connection in the last interval",
    OVERFLOWED "shares_overflow_frames" "Frames of flows that found the connection's flow table full",
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading<'a> {
    pub metric: &'static Metric,
    pub port: &'a str,
    /// A second label, `class` or `connection`, with its value.
    pub label: Option<(&'static str, &'a str)>,
    pub value: f64,
}

pub(super) struct Recorder<'a> {
    pub port: &'a str,
    pub connections_left: usize,
    pub record: &'a mut dyn FnMut(Reading),
}

impl Recorder<'_> {
    pub fn port(&mut self, metric: &'static Metric, value: f64) {
        (self.record)(Reading { metric, port: self.port, label: None, value });
    }

    pub fn class(&mut self, metric: &'static Metric, class: &str, value: f64) {
        (self.record)(Reading { metric, port: self.port, label: Some(("class", class)), value });
    }

    pub fn connection(&mut self, metric: &'static Metric, connection: &str, value: f64) {
        (self.record)(Reading {
            metric,
            port: self.port,
            label: Some(("connection", connection)),
            value,
        });
    }

    /// How many of `wanted` connections may have values of their own.
    pub fn take_connections(&mut self, wanted: usize) -> usize {
        let taken = wanted.min(self.connections_left);
        self.connections_left -= taken;
        taken
    }
}
