//! Measures a class's load through a triangular window.
//!
//! A plain count over an interval is off by up to a packet for each flow, which at a few dozen packets is far more than
//! 1%. With edges that slope, the error for a steady flow falls with the square of the number of packets.

use super::share::ClassLoad;
use ratewire_pipelines::shares::{ClassCounters, Sum};
use ratewire_pipelines::time::{SECOND, Time};

const BIT_RATE_OF_A_BYTE_PER_NS: f64 = (8 * SECOND) as f64;

/// One side of the triangle, made of consecutive reports.
#[derive(Clone, Copy, Debug, Default)]
pub struct Side {
    length: f64,
    counters: ClassCounters,
}

impl Side {
    pub fn extend(&mut self, more: &ClassCounters, length: Time) {
        let own = &mut self.counters;
        for (sum, more) in [
            (&mut own.bytes, more.bytes),
            (&mut own.flow_time, more.flow_time),
            (&mut own.overloaded_bytes, more.overloaded_bytes),
            (&mut own.overloaded_time, more.overloaded_time),
        ] {
            sum.total += more.total;
            sum.moment += more.moment + more.total * self.length;
        }
        own.least_pace = least(own.least_pace, more.least_pace);
        self.length += length as f64;
    }
}

fn least(one: Option<f32>, other: Option<f32>) -> Option<f32> {
    one.into_iter().chain(other).reduce(f32::min)
}

pub fn load(rising: &Side, falling: &Side) -> ClassLoad {
    if rising.length == 0.0 || falling.length == 0.0 {
        return ClassLoad::default();
    }
    let per_ns = |pick: fn(&ClassCounters) -> Sum| {
        let (up, down) = (pick(&rising.counters), pick(&falling.counters));
        let weighted = up.moment / rising.length + down.total - down.moment / falling.length;
        weighted.max(0.0) * 2.0 / (rising.length + falling.length)
    };
    let least_pace = least(rising.counters.least_pace, falling.counters.least_pace);
    ClassLoad {
        rate: per_ns(|class| class.bytes) * BIT_RATE_OF_A_BYTE_PER_NS,
        flows: per_ns(|class| class.flow_time),
        overloaded_rate: per_ns(|class| class.overloaded_bytes) * BIT_RATE_OF_A_BYTE_PER_NS,
        overloaded_flows: per_ns(|class| class.overloaded_time),
        fastest_flow: least_pace.map_or(0.0, |pace| BIT_RATE_OF_A_BYTE_PER_NS / f64::from(pace)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn twenty_packets_give_the_rate_within_a_quarter_of_a_percent_at_any_phase() {
        // 1,000 bytes every 1.17 ms, seen in 24 reports of 1 ms. A plain count would be off by 2.5% either way.
        for phase in (0..1_170_000).step_by(90_000) {
            let mut sides = [Side::default(); 2];
            for report in 0..24 {
                let span = report * 1_000_000..(report + 1) * 1_000_000;
                let mut bytes = Sum::default();
                for at in (phase..span.end).step_by(1_170_000).filter(|at| span.contains(at)) {
                    bytes = Sum { total: 1_000.0, moment: 1_000.0 * (at - span.start) as f64 };
                }
                sides[report as usize / 12]
                    .extend(&ClassCounters { bytes, ..ClassCounters::default() }, 1_000_000);
            }
            let error = load(&sides[0], &sides[1]).rate / (8_000.0 / 1.17e-3) - 1.0;
            assert!(error.abs() < 0.0025, "phase {phase}: {error}");
        }
    }
}
