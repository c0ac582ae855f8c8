//! A snapshot as Prometheus metrics. Series exist only while their connection does.

use super::status::{Account, ConnectionStatus, Delay, GroupStatus, PortStatus, Status};
use crate::failure::Failure;
use prometheus::proto::{self, MetricFamily, MetricType};

type Labels<'a> = [(&'a str, &'a str)];

#[derive(Default)]
struct Families(Vec<MetricFamily>);

impl Families {
    fn add(
        &mut self,
        name: &str,
        help: &str,
        kind: MetricType,
        labels: &Labels,
        mut metric: proto::Metric,
    ) {
        let pair = |&(name, value): &(&str, &str)| {
            let mut pair = proto::LabelPair::default();
            pair.set_name(name.into());
            pair.set_value(value.into());
            pair
        };
        metric.set_label(labels.iter().map(pair).collect());
        let name = format!("ratewire_{name}");
        let index = self.0.iter().rposition(|family| family.name() == name).unwrap_or_else(|| {
            let mut family = MetricFamily::default();
            family.set_name(name);
            family.set_help(help.into());
            family.set_field_type(kind);
            self.0.push(family);
            self.0.len() - 1
        });
        self.0[index].mut_metric().push(metric);
    }

    fn seconds(&mut self, name: &str, help: &str, labels: &Labels, value: f64) {
        let (mut metric, mut counter) = (proto::Metric::default(), proto::Counter::default());
        counter.set_value(value);
        metric.set_counter(counter);
        self.add(name, help, MetricType::COUNTER, labels, metric);
    }

    fn counter(&mut self, name: &str, help: &str, labels: &Labels, value: u64) {
        self.seconds(name, help, labels, value as f64);
    }

    fn gauge(&mut self, name: &str, help: &str, labels: &Labels, value: f64) {
        let (mut metric, mut gauge) = (proto::Metric::default(), proto::Gauge::default());
        gauge.set_value(value);
        metric.set_gauge(gauge);
        self.add(name, help, MetricType::GAUGE, labels, metric);
    }

    /// Prometheus's base unit is the byte, and promtool refuses a metric in bits.
    fn rate(&mut self, name: &str, help: &str, labels: &Labels, bits_per_second: f64) {
        self.gauge(&format!("{name}_bytes_per_second"), help, labels, bits_per_second / 8.0);
    }

    fn histogram(&mut self, name: &str, help: &str, labels: &Labels, delay: &Delay) {
        if delay.buckets.is_empty() {
            return;
        }
        let bucket = |&(edge, count): &(f64, u64)| {
            let mut bucket = proto::Bucket::default();
            bucket.set_upper_bound(edge);
            bucket.set_cumulative_count(count);
            bucket
        };
        let (mut metric, mut histogram) = (proto::Metric::default(), proto::Histogram::default());
        histogram.set_sample_count(delay.samples);
        histogram.set_sample_sum(delay.sum_s);
        histogram.set_bucket(delay.buckets.iter().map(bucket).collect());
        metric.set_histogram(histogram);
        self.add(name, help, MetricType::HISTOGRAM, labels, metric);
    }
}

pub fn render(status: &Status) -> Result<String, Failure> {
    let mut out = Families::default();
    switch(&mut out, status);
    for port in &status.ports {
        self::port(&mut out, port);
        levels(&mut out, port);
    }
    for connection in &status.connections {
        self::connection(&mut out, connection);
    }
    status.groups.iter().for_each(|it| group(&mut out, it));
    for gauge in &status.gauges {
        let labels: Vec<_> = gauge.labels.iter().map(|(name, value)| (&**name, &**value)).collect();
        match gauge.name.strip_suffix("_bits_per_second") {
            Some(name) => out.rate(name, &gauge.help, &labels, gauge.value),
            None => out.gauge(&gauge.name, &gauge.help, &labels, gauge.value),
        }
    }
    prometheus::TextEncoder::new().encode_to_string(&out.0).map_err(Failure::failed)
}

#[rustfmt::skip]
fn switch(out: &mut Families, status: &Status) {
    let build = [("version", &*status.version), ("dpdk", &*status.dpdk)];
    let unlisted = status.connection_count.saturating_sub(status.connections.len());
    out.gauge("build_info", "Always 1", &build, 1.0);
    out.gauge("uptime_seconds", "Time since the switch started", &[], status.uptime_s);
    out.gauge("buffers", "Packet buffers in the pool", &[], status.buffers.total as f64);
    out.gauge("buffers_free", "Packet buffers not in use", &[], status.buffers.free as f64);
    out.gauge("connections", "Connections, each direction counted", &[], status.connection_count as f64);
    out.gauge("connections_unlisted", "Connections without series of their own", &[], unlisted as f64);
    out.gauge("groups_unlisted", "Groups without series of their own", &[], status.group_count.saturating_sub(status.groups.len()) as f64);
    let reloads = &status.reloads;
    out.gauge("config_last_reload_successful", "0 while the last reading of the switch file stands refused", &[], f64::from(reloads.last_refusal.is_none()));
    for (outcome, count) in [("applied", reloads.applied), ("refused", reloads.refused)] {
        out.counter("config_reloads_total", "Readings of the switch file since the start", &[("outcome", outcome)], count);
    }
    for (index, worker) in status.workers.iter().enumerate() {
        let labels = &[("worker", &*index.to_string())];
        out.seconds("worker_busy_seconds_total", "Time spent moving packets", labels, worker.busy_s);
        out.gauge("worker_busy_ratio", "Share of the last second spent moving packets", labels, worker.busy_ratio);
        out.counter("worker_stalls_total", "Rounds of the loop that overran the allowance", labels, worker.stalls);
        out.seconds("worker_stalled_seconds_total", "Time spent in those rounds", labels, worker.stalled_s);
        out.gauge("worker_longest_stall_seconds", "The longest round so far, sleep aside", labels, worker.longest_stall_s);
    }
}

#[rustfmt::skip]
fn port(out: &mut Families, port: &PortStatus) {
    let labels = &[("port", &*port.name)];
    let device = port.device_counters;
    out.gauge("port_link_up", "1 while the link is up", labels, f64::from(port.link_up));
    out.rate("port_rate", "The configured rate", labels, port.rate_bps as f64);
    out.rate("port_paced", "The configured rate, or as much of it as the link carries", labels, port.link.paced_bps as f64);
    if let Some(speed) = port.link.speed_bps {
        out.rate("port_link_speed", "The speed that the NIC has negotiated", labels, speed as f64);
    }
    out.gauge("port_broken_promises", "Promises that the link is too slow for", labels, port.link.broken_promises as f64);
    out.gauge("port_dead", "1 while the device has failed, and resets do not bring it back", labels, f64::from(port.link.dead.is_some()));
    out.counter("port_resets_total", "Times that the device was closed and opened again", labels, port.link.resets);
    if let Some(next_hop) = &port.next_hop {
        out.gauge("port_next_hop_resolved", "1 while the pseudowire's next hop answers ARP", labels, f64::from(next_hop.mac.is_some()));
    }
    out.rate("port_reserved", "The rate promised to connections", labels, port.reserved_bps as f64);
    out.counter("port_rx_bytes_total", "Bytes of received frames", labels, port.rx_bytes);
    out.counter("port_tx_bytes_total", "Bytes sent, as the port's rate counts them", labels, port.tx_bytes);
    out.counter("port_hidden_ip_packets_total", "Frames whose IP packet lay inside PPPoE or MPLS, unseen by the IP matches of this input", labels, port.hidden_ip);
    out.counter("port_tx_ring_full_total", "Times that the device had no room for a frame", labels, port.tx_ring_full);
    for (kind, count) in [("rx_missed", device.rx_missed), ("rx_error", device.rx_errors), ("rx_no_buffer", device.rx_no_buffer), ("tx_error", device.tx_errors)] {
        out.counter("device_errors_total", "Frames lost in the device, outside the switch's account", &[labels[0], ("kind", kind)], count);
    }
    account(out, &port.name, "packets", "drops_total", &port.frames);
    if !port.atm_events.is_empty() {
        account(out, &port.name, "cells", "cell_drops_total", &port.cells);
    }
    for (event, &count) in &port.atm_events {
        out.counter("atm_events_total", "What happened on an ATM port", &[labels[0], ("event", event)], count);
    }
}

#[rustfmt::skip]
fn account(out: &mut Families, port: &str, unit: &str, drops: &str, account: &Account) {
    let labels = &[("port", port)];
    for (name, help, count) in [
        ("rx", "received", account.received),
        ("tx", "sent", account.sent),
        ("made", "made by the switch itself", account.made),
        ("consumed", "that ended at the switch as they should", account.consumed),
    ] {
        out.counter(&format!("port_{name}_{unit}_total"), &format!("The {unit} {help}"), labels, count);
    }
    out.gauge(&format!("port_queued_{unit}"), &format!("The {unit} that wait to leave"), labels, account.queued as f64);
    for (reason, &count) in &account.drops {
        out.counter(drops, &format!("The {unit} dropped"), &[labels[0], ("reason", reason)], count);
    }
}

#[rustfmt::skip]
fn levels(out: &mut Families, port: &PortStatus) {
    for level in &port.levels {
        let labels = &[("port", &*port.name), ("level", &*level.level)];
        out.counter("level_tx_packets_total", "Frames or cells sent", labels, level.sent);
        out.counter("level_late_packets_total", "Conforming frames or cells sent later than promised", labels, level.late);
        out.counter("level_held_packets_total", "Frames or cells held for exceeding their contract", labels, level.held);
        out.gauge("level_max_delay_seconds", "The longest delay so far", labels, level.delay.max_s);
        out.histogram("level_delay_seconds", "Delays of sampled frames or cells", labels, &level.delay);
    }
}

#[rustfmt::skip]
fn connection(out: &mut Families, connection: &ConnectionStatus) {
    let labels = &[("connection", &*connection.name), ("port", &*connection.to)];
    out.counter("connection_tx_packets_total", "Frames or cells sent", labels, connection.sent);
    out.counter("connection_tx_bytes_total", "Bytes sent, as the contract counts them", labels, connection.sent_bytes);
    out.counter("connection_drops_total", "Frames or cells that its queue refused or dropped", labels, connection.dropped);
    out.counter("connection_late_packets_total", "Conforming frames or cells sent later than promised", labels, connection.late);
    out.counter("connection_held_packets_total", "Frames or cells held for exceeding the contract", labels, connection.held);
    out.counter("connection_marked_packets_total", "Packets given an ECN mark", labels, connection.marked);
    plan(out, "connection", labels, connection.assured_bps, connection.ceiling_bps);
    if let Some(group) = &connection.group {
        out.gauge("connection_group_info", "Always 1", &[labels[0], labels[1], ("group", group)], 1.0);
    }
    out.gauge("connection_queued_packets", "Frames or cells in its queue", labels, connection.queued as f64);
    out.gauge("connection_max_delay_seconds", "The longest delay so far", labels, connection.delay.max_s);
    if let Some(rate) = connection.rate_bps {
        out.rate("connection_rate", "The promised rate", labels, rate as f64);
    }
    if let Some(bound) = connection.delay_bound_s {
        out.gauge("connection_delay_bound_seconds", "The promised delay bound", labels, bound);
        out.gauge("connection_promise_broken", "1 while the link is too slow for the promise", labels, f64::from(connection.promise_broken));
    }
    out.histogram("connection_delay_seconds", "Delays of sampled frames or cells", labels, &connection.delay);
}

#[rustfmt::skip]
fn group(out: &mut Families, group: &GroupStatus) {
    let labels = &[("group", &*group.name), ("port", &*group.port)];
    out.gauge("group_info", "Always 1", &[labels[0], labels[1], ("parent", group.parent.as_deref().unwrap_or_default())], 1.0);
    out.counter("group_tx_packets_total", "Frames or cells sent by all that is in the group", labels, group.sent);
    out.counter("group_tx_bytes_total", "Bytes sent, as the group counts them", labels, group.sent_bytes);
    out.counter("group_drops_total", "Frames or cells that its queues refused or dropped", labels, group.dropped);
    out.counter("group_marked_packets_total", "Packets given an ECN mark", labels, group.marked);
    out.rate("group_reserved", "The part of the ceiling promised to connections", labels, group.reserved_bps as f64);
    plan(out, "group", labels, group.assured_bps, group.ceiling_bps);
}

#[rustfmt::skip]
fn plan(out: &mut Families, of: &str, labels: &Labels, assured: Option<u64>, ceiling: Option<u64>) {
    for (name, help, rate) in [("assured", "The rate that it gets before the surplus is shared", assured), ("ceiling", "The most that it may send", ceiling)] {
        rate.inspect(|&rate| out.rate(&format!("{of}_{name}"), help, labels, rate as f64));
    }
}
