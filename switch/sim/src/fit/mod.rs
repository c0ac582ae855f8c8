//! Contracts for a workload, and how many copies of it each discipline admits on a link.

mod dbind;
mod workload;

pub use workload::Workload;

use crate::plot::Plot;
use ratewire_config::atm::PseudowireConfig;
use ratewire_config::{
    Config, ConnectionConfig, Duration, Match, PortConfig, Rate, RateInterval, SchedulerConfig,
    Size, Traffic, limits,
};
use ratewire_control::{Switch, rcsp_copies, stop_and_go_copies};
use serde::Serialize;
use workload::rate_of;

/// Contracts are rounded to this many digits, where that costs no copy.
const DIGITS: u32 = 4;
const PLOTTED_DELAYS: i32 = 24;

/// How many copies fit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Channels {
    pub peak_rate: u64,
    pub stop_and_go: u64,
    pub rcsp: u64,
}

ratewire_config::keywords! {
    pub enum Model("model") {
        PeakRate = "peak_rate",
        TokenBucket = "token_bucket",
        Xmin = "xmin",
        DBind = "dbind",
        StopAndGo = "stop_and_go",
    }
}

/// A contract that the workload keeps, and how many copies of it fit.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Contract {
    pub model: Model,
    pub traffic: Traffic,
    pub channels: u64,
}

/// A workload on a link. Every delay is the scheduler's own: an RCSP level, or a Stop-and-Go frame,
/// on a port with no allowance.
pub struct Fit<'a> {
    workload: &'a Workload,
    port: PortConfig,
    peak: Option<Rate>,
}

impl<'a> Fit<'a> {
    pub fn new(workload: &'a Workload, link: Rate) -> Self {
        let mut port = PortConfig { allowance: Duration(0), ..PortConfig::new("link", link) };
        match workload.longest_frame() {
            Some(longest) => port.max_frame = port.max_frame.max(longest),
            None => {
                port.atm =
                    Some(PseudowireConfig { max_cells: 1, ..PseudowireConfig::new(16, 16) }.into())
            }
        }
        Self { workload, port, peak: workload.peak_rate() }
    }

    pub fn peak_rate(&self) -> Option<Rate> {
        self.peak
    }

    /// The port that the counts are for.
    pub fn port(&self, model: Model, delay: Duration) -> PortConfig {
        let scheduler = match model {
            Model::StopAndGo => SchedulerConfig::StopAndGo { levels: vec![delay] },
            _ => SchedulerConfig::Rcsp { levels: vec![delay] },
        };
        PortConfig { scheduler, ..self.port.clone() }
    }

    pub fn channels(&self, delay: Duration) -> Channels {
        Channels {
            peak_rate: self.at_peak(delay).map_or(0, |contract| contract.channels),
            stop_and_go: self.stop_and_go(delay).channels,
            rcsp: self.token_bucket(delay).channels,
        }
    }

    /// Models that cannot describe the workload are left out.
    pub fn contracts(&self, delay: Duration) -> Vec<Contract> {
        let bucket = self.token_bucket(delay);
        let dbind = self.peak.map(|peak| {
            let traffic = dbind::contract(self.workload, peak, bucket.traffic.sustained_rate());
            self.admit(Model::DBind, traffic, delay)
        });
        let all = [
            Some(bucket),
            dbind,
            self.xmin(delay),
            self.at_peak(delay),
            Some(self.stop_and_go(delay)),
        ];
        all.into_iter().flatten().filter(|contract| contract.traffic.validate().is_ok()).collect()
    }

    /// Copies against delay, from a tenth of `delay` to ten times it.
    pub fn plot(&self, delay: Duration) -> Plot {
        let at = |step: i32| {
            delay.0 as f64 * 10f64.powf(f64::from(2 * step) / f64::from(PLOTTED_DELAYS) - 1.0)
        };
        let delays = (0..=PLOTTED_DELAYS)
            .map(|step| Duration(at(step) as u64).clamp(Duration(1), limits::TIME));
        let counts: Vec<_> =
            delays.map(|delay| (delay.as_secs_f64() * 1e3, self.channels(delay))).collect();
        let line = |count: fn(&Channels) -> u64| {
            counts.iter().map(move |(ms, all)| (*ms, count(all) as f64))
        };
        let mut plot =
            Plot::new(&format!("Copies that fit on {}", self.port.rate), "Delay (ms)", "Copies");
        plot.log_x()
            .marked("RCSP", line(|all| all.rcsp))
            .marked("Stop-and-Go", line(|all| all.stop_and_go))
            .marked("Peak rate", line(|all| all.peak_rate));
        plot
    }

    /// What may have just begun when a packet is released.
    fn blocking(&self) -> Size {
        self.port.counted(self.port.max_frame)
    }

    /// Admits one copy to a switch, and asks how many of the envelope that it was given would fit.
    fn admit(&self, model: Model, traffic: Traffic, delay: Duration) -> Contract {
        let is_atm = self.port.atm.is_some();
        let copy = ConnectionConfig {
            matches: Match {
                vpi: is_atm.then_some(1),
                vci: is_atm.then_some(32),
                ..Match::default()
            },
            traffic: Some(traffic.clone()),
            ..ConnectionConfig::new("copy", "link", "link")
        };
        let config = Config {
            ports: vec![self.port(model, delay)],
            connections: vec![copy],
            ..Config::default()
        };
        let copies = |switch: Switch| {
            let envelope = switch.legs().next()?.promise()?.envelope();
            let (link, blocking) = (self.port.rate, self.blocking());
            if model != Model::StopAndGo {
                return Some(rcsp_copies(envelope, link, blocking, delay));
            }
            // A frame does not include its end, and holds whole cells.
            let bytes = envelope.bytes_before(delay).0;
            let quantum = if is_atm { bytes - bytes % blocking.0 } else { bytes };
            Some(stop_and_go_copies(Size(quantum), link, blocking, delay))
        };
        Contract {
            model,
            traffic,
            channels: Switch::new(&config).ok().and_then(copies).unwrap_or(0),
        }
    }

    fn at_peak(&self, delay: Duration) -> Option<Contract> {
        let at = |rate| {
            let traffic = Traffic::TokenBucket { rate, burst: Some(self.workload.largest()) };
            self.admit(Model::PeakRate, traffic, delay)
        };
        self.peak.map(|peak| no_worse(at(Rate(round_up(peak.0))), at(peak)))
    }

    /// `n` equal copies fit if and only if each fits alone on an `n`th of the link. So one bucket
    /// of that rate admits as many as the exact envelope does.
    fn token_bucket(&self, delay: Duration) -> Contract {
        let at = |rate| self.admit(Model::TokenBucket, self.bucket(Rate(rate)), delay);
        let link = self.port.rate.0;
        let share = link / last_that(|copies| at(link / copies).channels >= copies).max(1);
        no_worse(at(round_down(share)), at(share))
    }

    /// The best of intervals that double from `delay`.
    fn xmin(&self, delay: Duration) -> Option<Contract> {
        let xmin = Some(self.workload.least_gap()).filter(|gap| gap.0 > 0)?.min(limits::TIME);
        let longest = self.workload.duration().min(limits::TIME);
        let doubled = |interval: &Duration| {
            (*interval < longest).then(|| Duration(2 * interval.0).min(longest))
        };
        let contracts = std::iter::successors(Some(delay.max(xmin)), doubled).map(|interval| {
            let xave =
                Duration(round_down(interval.0 / self.workload.most_in(interval).0)).max(xmin);
            self.admit(
                Model::Xmin,
                Traffic::Xmin { xmin, xave, interval, smax: self.workload.largest() },
                delay,
            )
        });
        contracts.min_by_key(|contract| std::cmp::Reverse(contract.channels))
    }

    /// One D-BIND pair as long as the frame: admission adds a packet to it, less the frame's last instant.
    fn stop_and_go(&self, frame: Duration) -> Contract {
        let beyond_one = self.workload.most_in(frame).1.0.saturating_sub(self.workload.largest().0);
        let rate = rate_of(beyond_one + 2, frame.0).0;
        let at = |rate| {
            let smooth = Traffic::DBind(vec![RateInterval { rate: Rate(rate), interval: frame }]);
            self.admit(Model::StopAndGo, smooth, frame)
        };
        no_worse(at(round_up(rate)), at(rate))
    }

    /// The smallest token bucket of at most this rate.
    fn bucket(&self, rate: Rate) -> Traffic {
        match self.peak {
            Some(peak) if peak <= rate => {
                Traffic::TokenBucket { rate: peak, burst: Some(self.workload.largest()) }
            }
            _ => Traffic::TokenBucket { rate, burst: Some(self.workload.burst_at(rate)) },
        }
    }
}

fn no_worse(rounded: Contract, exact: Contract) -> Contract {
    if rounded.channels >= exact.channels { rounded } else { exact }
}

/// The greatest number for which `holds`, which is true from 1 up to some point. 0 if there is none.
fn last_that(holds: impl Fn(u64) -> bool) -> u64 {
    let mut step = 1;
    while holds(step) {
        step *= 2;
    }
    let mut known = step / 2;
    step /= 4;
    while step > 0 {
        known += if holds(known + step) { step } else { 0 };
        step /= 2;
    }
    known
}

fn last_digit(value: u64) -> u64 {
    10u64.pow((value.max(1).ilog10() + 1).saturating_sub(DIGITS))
}

fn round_down(value: u64) -> u64 {
    value - value % last_digit(value)
}

fn round_up(value: u64) -> u64 {
    value.checked_next_multiple_of(last_digit(value)).unwrap_or(value)
}
