//! The result of a run.

use super::flow::Flow;
use super::port::Port;
use ratewire_config::Duration;
use ratewire_pipelines::wire::rm::bit_rate;
use serde::Serialize;

#[derive(Clone, Debug, Serialize)]
pub struct Report {
    /// False if packets may still have been on their way at the end, and so count as lost.
    pub drained: bool,
    pub flows: Vec<FlowReport>,
    pub ports: Vec<PortReport>,
}

/// Packets are frames or data cells. Probes and RM cells are not among them.
#[derive(Clone, Debug, Serialize)]
pub struct FlowReport {
    pub name: String,
    pub sent: u64,
    /// As really sent, from the first packet to the last.
    pub offered_bps: u64,
    pub offered_pps: u64,
    pub probes: u32,
    /// An ABR source's last allowed rate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allowed_bps: Option<u64>,
    /// Absent for a flow that is only sent.
    #[serde(flatten)]
    pub sink: Option<SinkReport>,
}

#[derive(Clone, Debug, Serialize)]
pub struct SinkReport {
    pub received: u64,
    pub lost: u64,
    pub reordered: u64,
    pub duplicated: u64,
    pub received_bps: u64,
    /// `VPI/VCI`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub arrived_as: Option<String>,
    pub delay_s: Option<Delays>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Delays {
    pub min: f64,
    pub p50: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct PortReport {
    pub name: String,
    /// Times that the generator came later than twice `catch_up`.
    pub stalls: u64,
    /// By how much stalls, overload and a full device delayed the schedule.
    pub slipped_s: f64,
    /// Frames or cells that came, but belong to no flow that ends here.
    pub strays: u64,
}

impl FlowReport {
    pub(super) fn of(flow: &Flow) -> Self {
        let sink = &flow.sink;
        // A percentile is the top of its bucket, which may lie above every sample.
        let seconds = |delay: u64| Duration(delay.min(sink.longest_delay)).as_secs_f64();
        let delays = sink.delays.as_ref().filter(|delays| !delays.is_empty());
        Self {
            name: flow.name.clone(),
            sent: flow.sent.packets,
            offered_bps: flow.sent.bits_per_second(),
            offered_pps: flow.sent.packets_per_second(),
            probes: flow.probes_sent,
            allowed_bps: flow.abr.as_ref().map(|abr| bit_rate(abr.allowed_rate())),
            sink: flow.to.map(|_| SinkReport {
                received: sink.received.packets,
                lost: flow.sent.packets.saturating_sub(sink.received.packets),
                reordered: sink.reordered,
                duplicated: sink.duplicated,
                received_bps: sink.received.bits_per_second(),
                arrived_as: flow.arrives_as.map(|it| format!("{}/{}", it.vpi(), it.vci())),
                delay_s: delays.map(|delays| Delays {
                    min: seconds(delays.min()),
                    p50: seconds(delays.value_at_quantile(0.5)),
                    p99: seconds(delays.value_at_quantile(0.99)),
                    p999: seconds(delays.value_at_quantile(0.999)),
                    max: seconds(sink.longest_delay),
                }),
            }),
        }
    }
}

impl PortReport {
    pub(super) fn of(port: &Port) -> Self {
        Self {
            name: port.name.clone(),
            stalls: port.slips,
            slipped_s: Duration(port.slipped).as_secs_f64(),
            strays: port.strays,
        }
    }
}
