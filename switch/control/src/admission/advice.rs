//! What a port would admit in place of a refused demand. All advice has passed the tests itself.

use super::demand::Demand;
use super::refusal::{Advice, Shortfall, Test};
use super::{Book, last_that};
use ratewire_config::{Duration, Rate, Size, Traffic, limits};

impl Book {
    pub fn advise(&self, demand: &Demand, shortfall: Shortfall) -> Advice {
        if shortfall.test() == Test::Contract {
            return Advice::default();
        }
        Advice {
            largest_rate: self.largest_rate(demand),
            largest_burst: self.largest_burst(demand),
            smallest_delay: self.smallest_delay(demand),
        }
    }

    fn admits(&self, demand: &Demand, traffic: Traffic) -> bool {
        self.test(&Demand { traffic: Some(traffic), ..demand.clone() }).is_ok()
    }

    fn largest_rate(&self, demand: &Demand) -> Option<Rate> {
        let at = |rate| match *demand.traffic.as_ref()? {
            Traffic::TokenBucket { burst, .. } => Some(Traffic::TokenBucket { rate, burst }),
            Traffic::DualBucket { burst, peak, peak_burst, .. } => {
                Some(Traffic::DualBucket { rate, burst, peak, peak_burst })
            }
            Traffic::Xmin { .. } | Traffic::DBind(_) => None,
        };
        let admits = |demand: &Demand, rate| {
            at(Rate(rate)).is_some_and(|traffic| self.admits(demand, traffic))
        };
        let rates = 1..=demand.traffic.as_ref()?.sustained_rate().0;
        // In frames a lower rate waits longer, so the lowest may miss a delay that the largest meets.
        let found = last_that(rates.clone(), |rate| admits(demand, rate)).or_else(|| {
            let patient = Demand { delay: None, ..demand.clone() };
            last_that(rates, |rate| admits(&patient, rate)).filter(|&rate| admits(demand, rate))
        });
        found.map(Rate)
    }

    /// A burst that would shut out some of the connection's frames is no remedy.
    fn largest_burst(&self, demand: &Demand) -> Option<Size> {
        let one_frame = demand.largest.max(demand.packet.0);
        let found = match *demand.traffic.as_ref()? {
            Traffic::TokenBucket { rate, burst } => last_that(one_frame..=burst?.0, |burst| {
                self.admits(demand, Traffic::TokenBucket { rate, burst: Some(Size(burst)) })
            }),
            Traffic::DualBucket { rate, burst, peak, peak_burst } => {
                last_that(peak_burst.map_or(one_frame, |size| size.0)..=burst.0, |burst| {
                    self.admits(
                        demand,
                        Traffic::DualBucket { rate, burst: Size(burst), peak, peak_burst },
                    )
                })
            }
            Traffic::Xmin { .. } | Traffic::DBind(_) => None,
        };
        found.map(Size)
    }

    fn smallest_delay(&self, demand: &Demand) -> Option<Duration> {
        let contract = self.contract(demand).ok()?;
        let within = |delay, level| {
            self.offer(&Demand { delay: Some(delay), ..demand.clone() }, contract.as_ref(), level)
        };
        let at_level = |level| {
            let mut delay = Duration(0);
            // The scheduler names its least delay first, and segmentation may then add to it.
            loop {
                match within(delay, level) {
                    Ok(_) => return Some(delay),
                    Err(
                        Shortfall::OwnDelay { least, .. } | Shortfall::GroupDelay { least, .. },
                    ) if delay < least && least <= limits::TIME => delay = least,
                    Err(_) => return None,
                }
            }
        };
        self.levels_for(demand, contract.as_ref()).ok()?.into_iter().filter_map(at_level).min()
    }
}
