//! A few D-BIND pairs that lie just above a workload's envelope.

use super::workload::{BYTE, Workload, bytes_of, rate_of};
use super::{round_down, round_up};
use ratewire_config::{Duration, Rate, RateInterval, Size, Traffic, limits};
use ratewire_control::{Envelope, Limit};

/// Tangents between the peak rate and the mean. More would gain little, and be tiresome to paste.
const STEPS: i32 = 5;

/// The pairs are the corners of the least of some tangents to the envelope. One tangent has the
/// slope `favoured`, so that the contract is at its best for the delay that gave that rate.
pub(super) fn contract(workload: &Workload, peak: Rate, favoured: Rate) -> Traffic {
    let ratio = workload.mean_rate().0 as f64 / peak.0 as f64;
    let slopes = (1..=STEPS)
        .map(|step| Rate((peak.0 as f64 * ratio.powf(f64::from(step) / f64::from(STEPS))) as u64));
    // The pairs describe a fluid, and admission adds the packet that may run ahead of it.
    let tangent = |rate| Limit::new(rate, Size(workload.burst_at(rate).0 - workload.largest().0));
    let slower = slopes.chain([favoured]).filter(|&rate| rate < peak).map(tangent);
    let envelope = Envelope::new(slower.chain([Limit::new(peak, Size(0))]));
    let end = workload.duration().min(limits::TIME).0;
    let height = |limit: &Limit, time| limit.burst.0 + bytes_of(limit.rate, time);
    let mut corners: Vec<(u64, u64)> = Vec::new();
    let mut last = &envelope.limits()[0];
    for next in &envelope.limits()[1..] {
        let meeting =
            u128::from(next.burst.0 - last.burst.0) * BYTE / u128::from(last.rate.0 - next.rate.0);
        if meeting >= end.into() {
            break;
        }
        // Off the exact corner, the higher of the two tangents keeps both chords above the envelope.
        let time = round_down(meeting as u64).max(1);
        let bytes = height(last, time).max(height(next, time));
        let same_time = corners.pop_if(|corner| corner.0 == time).map_or(0, |corner| corner.1);
        corners.push((time, bytes.max(same_time)));
        last = next;
    }
    let same_time = corners.pop_if(|corner| corner.0 == end).map_or(0, |corner| corner.1);
    corners.push((end, height(last, end).max(same_time)));
    Traffic::DBind(pairs_through(&corners))
}

/// Rounds up to readable rates, and raises what rounding left out of order.
fn pairs_through(corners: &[(u64, u64)]) -> Vec<RateInterval> {
    let mut rates: Vec<u64> =
        corners.iter().map(|&(time, bytes)| round_up(rate_of(bytes, time).0)).collect();
    for index in (1..rates.len()).rev() {
        rates[index - 1] = rates[index - 1].max(rates[index]);
    }
    for index in 1..rates.len() {
        let volume = u128::from(rates[index - 1]) * u128::from(corners[index - 1].0);
        rates[index] = rates[index].max(round_up(volume.div_ceil(corners[index].0.into()) as u64));
    }
    let pair = |(rate, &(time, _))| RateInterval { rate: Rate(rate), interval: Duration(time) };
    rates.into_iter().zip(corners).map(pair).collect()
}
