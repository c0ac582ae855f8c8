//! A run in words and table cells, for the terminal and the report alike.

use super::outcome::{FlowOutcome, GroupOutcome, LinkOutcome, Outcome};
use ratewire_config::{Duration, Rate};

pub struct Summary {
    pub headings: &'static [&'static str],
    pub rows: Vec<Vec<String>>,
}

/// Seconds in a readable unit, or a dash.
pub fn time(seconds: Option<f64>) -> String {
    seconds.map_or("-".into(), |seconds| format!("{:.3}", Duration((seconds * 1e9).round() as u64)))
}

pub fn headline(outcome: &Outcome) -> String {
    format!(
        "{} simulated with seed {}: {} packet-hops. Throughput is that of the last fifth.",
        time(Some(outcome.duration_s)),
        outcome.seed,
        outcome.packet_hops
    )
}

pub fn warning(outcome: &Outcome) -> Option<String> {
    let total = |count: fn(&FlowOutcome) -> u64| outcome.flows.iter().map(count).sum::<u64>();
    let (late, held) = (total(|flow| flow.late), total(|flow| flow.held));
    let mut sentences = Vec::new();
    if late > 0 {
        sentences.push(format!("Switches sent {late} packets later than they had promised."));
    } else if let beyond @ 1.. = total(|flow| flow.beyond_bound) {
        sentences.push(format!(
            "{beyond} packets took longer than their bound, though no switch was late: \
             a source exceeds its contract, or a link's delay has grown."
        ));
    }
    if held > 0 {
        sentences.push(format!("Switches held {held} packets for exceeding their contracts."));
    }
    (!sentences.is_empty()).then(|| sentences.join(" "))
}

pub fn flows(outcome: &Outcome) -> Summary {
    let row = |flow: &FlowOutcome| {
        vec![
            flow.name.clone(),
            format!("{:.2}", Rate(flow.throughput_bps.round() as u64)),
            flow.sent.to_string(),
            flow.dropped.to_string(),
            time(flow.delay.map(|delay| delay.mean_s)),
            time(flow.delay.map(|delay| delay.max_s)),
            time(flow.delay_bound_s),
            time(flow.jitter_s),
            flow.delay_bound_s.map_or("-".into(), |_| flow.beyond_bound.to_string()),
        ]
    };
    Summary {
        headings: &[
            "flow",
            "throughput",
            "sent",
            "dropped",
            "mean delay",
            "max delay",
            "bound",
            "jitter",
            "beyond bound",
        ],
        rows: outcome.flows.iter().map(row).collect(),
    }
}

/// It has no rows for a network without groups.
pub fn groups(outcome: &Outcome) -> Summary {
    let row = |group: &GroupOutcome| {
        let mean = Rate((group.sent_bytes as f64 * 8.0 / outcome.duration_s) as u64);
        let ceiling = group.ceiling_bps.map_or("-".into(), |rate| format!("{:.2}", Rate(rate)));
        let names = [&group.name, &group.link, &group.from].map(String::clone);
        let counts = [group.sent, group.dropped, group.marked].map(|count| count.to_string());
        names.into_iter().chain([ceiling, format!("{mean:.2}")]).chain(counts).collect()
    };
    Summary {
        headings: &["group", "link", "from", "ceiling", "mean rate", "sent", "dropped", "marked"],
        rows: outcome.groups.iter().map(row).collect(),
    }
}

pub fn links(outcome: &Outcome) -> Summary {
    let row = |link: &LinkOutcome| {
        vec![
            link.name.clone(),
            link.from.clone(),
            link.to.clone(),
            format!("{:.1}%", link.utilisation * 100.0),
            link.frames.to_string(),
            link.lost.to_string(),
            link.peak_queue.to_string(),
        ]
    };
    Summary {
        headings: &["link", "from", "to", "busy", "frames", "lost", "peak queue"],
        rows: outcome.links.iter().map(row).collect(),
    }
}
