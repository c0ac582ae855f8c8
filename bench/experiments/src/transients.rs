//! The packet-pair paper's transients, for all four schemes, on the paper's own model of a circuit.

use crate::{Args, Page, Result};
use ratewire_hosts::transport::circuit::{Circuit, Journey, Stage, lost_time};
use ratewire_hosts::transport::{Retransmission, Scheme, Sender, Timeout};
use ratewire_sim::plot::Plot;
use std::ops::Range;

const MS: u64 = 1_000_000;
const BUFFER: usize = 300;
/// By now even a linear start has reached the knee.
const CHANGE: u64 = 120_000 * MS;
const AFTER_CHANGE: Range<u64> = CHANGE..CHANGE + 9_000 * MS;
const ROUND_TRIP: u64 = 300 * MS;
const SCHEMES: [(Scheme, &str); 4] = [
    (Scheme::PacketPair, "2P"),
    (Scheme::Netblt, "Netblt"),
    (Scheme::JacobsonKarels, "Jacobson-Karels"),
    (Scheme::DelayWindow, "Delay scheme"),
];

#[derive(Clone)]
struct Transient {
    title: &'static str,
    plot: Option<&'static str>,
    measured: Range<u64>,
    /// `D_1` and `s_b` from the change on.
    delay: u64,
    service_time: u64,
    loss: Option<Retransmission>,
}

fn transients() -> [Transient; 8] {
    let none = Transient {
        title: "No change",
        plot: None,
        measured: AFTER_CHANGE,
        delay: 150 * MS,
        service_time: MS,
        loss: None,
    };
    let named = |title, plot| Transient { title, plot, ..none.clone() };
    [
        Transient { measured: 0..CHANGE, ..named("Start-up", Some("start")) },
        none.clone(),
        Transient {
            loss: Some(Retransmission::Selective),
            ..named("One lost packet", Some("loss"))
        },
        Transient { loss: Some(Retransmission::GoBackN), ..named("The same, go-back-n", None) },
        Transient { delay: 250 * MS, ..named("Delay up by 100 ms", Some("delay-up")) },
        Transient { delay: 50 * MS, ..named("Delay down by 100 ms", Some("delay-down")) },
        Transient { service_time: 2 * MS, ..named("Service time doubled", Some("service-up")) },
        Transient { service_time: MS / 2, ..named("Service time halved", Some("service-down")) },
    ]
}

impl Transient {
    fn run(&self, scheme: Scheme) -> Vec<Journey> {
        let retransmission = self.loss.unwrap_or_default();
        let stages = vec![
            Stage::delay(150 * MS).changing(CHANGE, self.delay),
            Stage::server(MS).changing(CHANGE, self.service_time).holding(BUFFER),
            Stage::delay(149 * MS),
        ];
        let mut sender = Sender::new(scheme.start(), retransmission, Timeout::Adaptive);
        sender.offer(u64::MAX);
        // Long enough for every gap within the measured time to have been filled.
        let until = self.measured.end + 30_000 * MS;
        Circuit { stages, retransmission, lose_one_at: self.loss.map(|_| CHANGE) }
            .run(&mut sender, until)
    }

    /// The middle of each step of the plots, in seconds from the change, and the step.
    fn steps(&self) -> impl Iterator<Item = (f64, Range<u64>)> {
        let Range { start, end } = self.measured;
        let length = ((end - start) / 100).max(ROUND_TRIP);
        (start.saturating_sub(4 * length)..end).step_by(length as usize).map(move |from| {
            (((from + length / 2) as f64 - start as f64) / 1e9, from..from + length)
        })
    }
}

fn largest_queue(journeys: &[Journey], period: &Range<u64>) -> usize {
    let visits = journeys.iter().filter_map(|journey| journey.visits.get(Circuit::BOTTLENECK));
    let within = visits.filter(|visit| period.contains(&visit.arrival));
    within.map(|visit| visit.found + 1).max().unwrap_or(0)
}

pub fn run(_: &Args, page: &mut Page) -> Result {
    let mut rows = Vec::new();
    for transient in transients() {
        let plot = |y| Plot::new(transient.title, "Time (s)", y);
        let (mut used, mut queues) = (plot("Bottleneck in use (%)"), plot("Queue (packets)"));
        let mut row = vec![transient.title.to_string()];
        for (scheme, name) in SCHEMES {
            let journeys = transient.run(scheme);
            let lost = |period| lost_time(&journeys, Circuit::BOTTLENECK, period);
            let packets = lost(transient.measured.clone()) / transient.service_time;
            row.push(format!("{packets} / {}", largest_queue(&journeys, &transient.measured)));
            let percent = |step: Range<u64>| {
                100.0 - 100.0 * lost(step.clone()) as f64 / (step.end - step.start) as f64
            };
            used.line(name, transient.steps().map(|(x, step)| (x, percent(step))));
            let queue = |(x, step)| (x, largest_queue(&journeys, &step) as f64);
            queues.line(name, transient.steps().map(queue));
        }
        rows.push(row);
        if let Some(name) = transient.plot {
            page.plot(&format!("transport-{name}-use"), &used)?;
            page.plot(&format!("transport-{name}-queue"), &queues)?;
        }
    }
    let headings: Vec<_> =
        ["Lost / queue"].into_iter().chain(SCHEMES.map(|(_, name)| name)).collect();
    page.table("transients", &headings, &rows)
}
