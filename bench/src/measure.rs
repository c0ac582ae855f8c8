//! Trials in alternation, and their median and spread.

use crate::case::Case;
use crate::child::{Child, this_program};
use crate::contenders::Reading;
use anyhow::{Context, Result, ensure};

/// A switch counts as backlogged if it drops at least this share of what it is offered.
const LEAST_DROPPED: f64 = 0.01;

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Effort {
    /// Trials of each case
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    pub runs: u32,
    /// The length of a trial
    #[arg(long, default_value = "1 s")]
    pub time: ratewire_config::Duration,
}

#[derive(Clone, Debug, Default)]
pub struct Samples(Vec<f64>);

impl Samples {
    pub fn push(&mut self, sample: f64) {
        self.0.insert(self.0.partition_point(|&other| other < sample), sample);
    }

    pub fn median(&self) -> f64 {
        let middle = |index: usize| self.0.get(index).copied().unwrap_or(f64::NAN);
        middle(self.0.len() / 2).midpoint(middle(self.0.len().saturating_sub(1) / 2))
    }

    /// The median, with the least and the greatest, in multiples of `unit`.
    pub fn summary(&self, unit: f64) -> String {
        let decimals = if self.median() / unit < 3.0 { 2 } else { 1 };
        let [least, most] =
            [self.0.first(), self.0.last()].map(|end| end.unwrap_or(&f64::NAN) / unit);
        format!("{:.decimals$} ({least:.decimals$}–{most:.decimals$})", self.median() / unit)
    }

    pub fn millions(&self) -> String {
        self.summary(1e6)
    }

    pub fn ratio_to(&self, other: &Self) -> String {
        format!("{:.2}", self.median() / other.median())
    }
}

impl Effort {
    /// Takes a sample of each item in turn, `runs` times over, so that a change in the host's mood meets them all.
    pub fn alternate<T, const N: usize>(
        &self,
        mut items: [T; N],
        mut sample: impl FnMut(&mut T) -> Result<f64>,
    ) -> Result<[Samples; N]> {
        let mut samples = std::array::from_fn(|_| Samples::default());
        for _ in 0..self.runs {
            for (item, samples) in items.iter_mut().zip(&mut samples) {
                samples.push(sample(item)?);
            }
        }
        Ok(samples)
    }

    fn trial(&self, case: &Case) -> Result<Reading> {
        let command =
            this_program(&["trial", &serde_json::to_string(case)?, &self.time.to_string()])?;
        let reading: Reading =
            Child::spawn(command)?.json().with_context(|| format!("in {case:?}"))?;
        ensure!(reading.sent > 0.0, "nothing was forwarded in {case:?}");
        Ok(reading)
    }

    /// The rate at which each case forwards traffic that keeps its contracts.
    pub fn within_contract<const N: usize>(&self, cases: [Case; N]) -> Result<[Samples; N]> {
        self.alternate(cases, |case| Ok(self.trial(case)?.sent))
    }

    /// The highest rate at which each case forwards while all its queues stay full.
    pub fn backlogged<const N: usize>(&self, cases: [Case; N]) -> Result<[Samples; N]> {
        self.alternate(cases.map(|case| (case, None)), |(case, ceiling)| {
            let highest = ceiling.map_or_else(|| self.trial(case).map(|free| free.sent), Ok)?;
            *ceiling = Some(highest);
            self.search_backlogged(*case, highest)
        })
    }

    /// Bisects the contracts' total. It passes if it is nearly all sent, and more is offered and dropped.
    fn search_backlogged(&self, case: Case, ceiling: f64) -> Result<f64> {
        let (mut passed, mut failed, mut best) = (0.0, ceiling * 1.2, 0.0_f64);
        for _ in 0..4 {
            let limit = f64::midpoint(passed, failed);
            let reading = self.trial(&Case { limit: Some(limit), ..case })?;
            let is_backlogged = reading.dropped_share() >= LEAST_DROPPED;
            if is_backlogged {
                best = best.max(reading.sent);
            }
            if is_backlogged && reading.sent >= 0.9 * limit {
                passed = limit;
            } else {
                failed = limit;
            }
        }
        if best == 0.0 {
            eprintln!("warning: no contract kept the queues full, so this counts as 0: {case:?}");
        }
        Ok(best)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_summary_has_the_median_and_the_extremes() {
        let mut samples = Samples::default();
        [9e6, 4e6, 5e6].into_iter().for_each(|sample| samples.push(sample));
        assert_eq!(samples.millions(), "5.0 (4.0–9.0)");
        samples.push(8e6);
        assert_eq!(samples.median(), 6.5e6);
    }
}
