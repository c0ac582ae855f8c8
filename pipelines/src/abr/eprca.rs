//! The Enhanced Proportional Rate Control Algorithm: a running mean of rates, and two queue thresholds.

use crate::wire::rm::{CellRate, Rm};

/// AV: the weight of one cell in the mean.
const AVERAGING: f64 = 1.0 / 16.0;
/// VCS and DPF: from this part of the mean on, a circuit counts as one of the fast ones.
const FAST: f64 = 7.0 / 8.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct EprcaPlan {
    /// QT, in cells.
    pub congested: u64,
    /// DQT, in cells.
    pub very_congested: u64,
    /// ERF.
    pub reduction: f64,
    /// MRF.
    pub major_reduction: f64,
}

pub(super) struct Eprca {
    plan: EprcaPlan,
    /// MACR. The first forward cell sets it.
    mean: Option<f64>,
}

impl Eprca {
    pub fn new(plan: EprcaPlan) -> Self {
        Self { plan, mean: None }
    }

    pub fn mean_rate(&self) -> CellRate {
        self.mean.unwrap_or(0.0) as CellRate
    }

    /// Under congestion the mean follows the slow circuits down, and otherwise the fast ones up.
    pub fn see_forward(&mut self, current_rate: CellRate, backlog: u64) {
        let rate = f64::from(current_rate);
        let mean = self.mean.get_or_insert(rate);
        if if backlog > self.plan.congested { rate < *mean } else { rate > *mean * FAST } {
            *mean += (rate - *mean) * AVERAGING;
        }
    }

    /// The most that a backward cell may allow.
    pub fn limit(&self, rm: &Rm, backlog: u64) -> CellRate {
        let limit = match self.mean {
            Some(mean) if backlog > self.plan.very_congested => mean * self.plan.major_reduction,
            Some(mean)
                if backlog > self.plan.congested && f64::from(rm.current_rate) > mean * FAST =>
            {
                mean * self.plan.reduction
            }
            _ => f64::INFINITY,
        };
        limit as CellRate
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_mean(mean: CellRate) -> Eprca {
        let mut eprca = Eprca::new(EprcaPlan {
            congested: 200,
            very_congested: 400,
            reduction: 0.75,
            major_reduction: 0.25,
        });
        eprca.see_forward(mean, 0);
        eprca
    }

    #[test]
    fn the_mean_follows_fast_circuits_unless_the_port_is_congested() {
        for (rate, backlog, mean) in
            [(3_200, 0, 1_700), (800, 0, 1_600), (3_200, 201, 1_600), (800, 201, 1_550)]
        {
            let mut eprca = with_mean(1_600);
            eprca.see_forward(rate, backlog);
            assert_eq!(eprca.mean_rate(), mean, "{rate} cells/s, {backlog} waiting");
        }
    }

    #[test]
    fn congestion_slows_the_fast_circuits_and_heavy_congestion_all() {
        let none = CellRate::MAX;
        for (current_rate, backlog, limit) in
            [(1_500, 200, none), (1_400, 201, none), (1_401, 201, 1_200), (1, 401, 400)]
        {
            assert_eq!(
                with_mean(1_600).limit(&Rm { current_rate, ..Rm::default() }, backlog),
                limit
            );
        }
    }
}
