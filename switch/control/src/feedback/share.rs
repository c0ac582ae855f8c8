//! One link's shares, from what it has measured of its classes. Rates are in bit/s.
//!
//! A class's throughput is a concave function of its share, whose slope is the number of flows overloaded at this link.
//! The paper's equation 10 is a Newton step on that function, and so never lands above the right share. We take the same
//! step when no flow is overloaded yet, from the fastest flow's rate with a slope of one.

/// Measured flow counts are fractions. From here on, a class has an overloaded flow.
const ONE_FLOW: f64 = 0.5;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ClassLoad {
    pub rate: f64,
    pub flows: f64,
    /// These two count the flows whose bottleneck is this link.
    pub overloaded_rate: f64,
    pub overloaded_flows: f64,
    pub fastest_flow: f64,
}

impl ClassLoad {
    fn is_overloaded(&self) -> bool {
        self.overloaded_flows >= ONE_FLOW
    }

    fn demand(&self) -> f64 {
        if self.is_overloaded() { f64::INFINITY } else { self.rate }
    }

    fn share(&self, budget: f64) -> f64 {
        let top = if self.is_overloaded() {
            self.overloaded_rate / self.overloaded_flows
        } else {
            self.fastest_flow
        };
        let step = top + (budget - self.rate) / self.overloaded_flows.max(1.0);
        // An equal part for every flow always fits.
        step.max(budget / self.flows.max(1.0)).min(budget)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ClassShare {
    /// What the class may take beyond its guarantee.
    pub surplus: f64,
    /// The most that one of its flows may send.
    pub share: f64,
}

/// The cap at which the capped `demands` add up to `budget`. One demand must be infinite.
fn water_level(mut demands: Vec<f64>, mut budget: f64) -> f64 {
    demands.sort_by(f64::total_cmp);
    let mut left = demands.len() as f64;
    for demand in demands {
        if demand * left > budget {
            break;
        }
        (budget, left) = (budget - demand, left - 1.0);
    }
    budget / left
}

/// Each class's guarantee within `capacity`: the rest for the default class, then the `named` ones, which shrink in
/// proportion if they do not fit.
pub fn guarantees(capacity: f64, named: &[f64]) -> Vec<f64> {
    let total: f64 = named.iter().sum();
    let scale = if total > capacity { capacity / total } else { 1.0 };
    std::iter::once((capacity - total).max(0.0))
        .chain(named.iter().map(|rate| rate * scale))
        .collect()
}

/// The surplus of a class is what it would get if it wanted more, which is the same for all that do.
pub fn shares(guarantees: &[f64], loads: &[ClassLoad]) -> Vec<ClassShare> {
    let classes = || guarantees.iter().zip(loads).enumerate();
    let share = |(this, (guarantee, load)): (usize, (&f64, &ClassLoad))| {
        let beyond = |(other, (guarantee, load)): (usize, (&f64, &ClassLoad))| {
            if other == this { f64::INFINITY } else { load.demand() - guarantee }
        };
        let unused = classes().map(beyond).map(|beyond| (-beyond).max(0.0)).sum();
        let surplus =
            water_level(classes().map(beyond).map(|beyond| beyond.max(0.0)).collect(), unused);
        ClassShare { surplus, share: load.share(guarantee + surplus) }
    };
    classes().map(share).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Flows that are not held back here, and `overloaded` flows that are held to `quota`.
    fn load(free: &[f64], overloaded: u32, quota: f64) -> ClassLoad {
        let overloaded_rate = f64::from(overloaded) * quota;
        ClassLoad {
            rate: free.iter().sum::<f64>() + overloaded_rate,
            flows: free.len() as f64 + f64::from(overloaded),
            overloaded_rate,
            overloaded_flows: overloaded.into(),
            fastest_flow: free.iter().copied().fold(quota, f64::max),
        }
    }

    fn papers_link(loads: [ClassLoad; 3]) -> Vec<ClassShare> {
        shares(&guarantees(100.0, &[30.0, 55.0]), &loads)
    }

    #[test]
    fn a_link_with_no_overloaded_flow_starts_the_protocol_in_one_step() {
        let found =
            papers_link([load(&[10.0], 0, 0.0), load(&[], 0, 0.0), load(&[40.0, 70.0], 0, 0.0)]);
        assert_eq!(found[2], ClassShare { surplus: 35.0, share: 50.0 });
    }

    #[test]
    fn classes_that_want_more_split_the_surplus_equally() {
        let found = papers_link([load(&[10.0], 1, 5.0), load(&[], 0, 0.0), load(&[], 2, 50.0)]);
        assert_eq!(
            [found[0], found[2]],
            [20.0, 35.0].map(|share| ClassShare { surplus: 15.0, share })
        );
        assert_eq!(found[1].share, 30.0, "an idle class can take its guarantee at once");
    }

    #[test]
    fn a_step_that_would_go_negative_stops_at_the_equal_part() {
        assert_eq!(shares(&[100.0], &[load(&[80.0, 80.0, 80.0], 1, 80.0)])[0].share, 25.0);
    }

    #[test]
    fn guarantees_shrink_to_what_is_left() {
        assert_eq!(guarantees(40.0, &[20.0, 60.0]), [0.0, 10.0, 30.0]);
    }
}
