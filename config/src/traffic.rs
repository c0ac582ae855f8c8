//! A connection's contract. Sizes and rates count bytes as the output port does.

use crate::{Duration, Rate, Size, limits};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Written", into = "Written")]
pub enum Traffic {
    /// Without `burst`, the bucket holds one largest frame or cell.
    TokenBucket { rate: Rate, burst: Option<Size> },
    /// A token bucket whose bursts go no faster than `peak`. Without `peak_burst`, the second
    /// bucket holds one largest frame or cell.
    DualBucket { rate: Rate, burst: Size, peak: Rate, peak_burst: Option<Size> },
    /// Packets of at most `smax`, at least `xmin` apart, and on average `xave` apart over any
    /// `interval`.
    Xmin { xmin: Duration, xave: Duration, interval: Duration, smax: Size },
    /// Intervals rise, rates fall, and the bytes that the pairs allow do not fall.
    DBind(Vec<RateInterval>),
}

/// At most `rate` over any window of `interval`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RateInterval {
    pub rate: Rate,
    pub interval: Duration,
}

impl Traffic {
    /// The rate that the contract allows in the long run, rounded up.
    pub fn sustained_rate(&self) -> Rate {
        match self {
            Self::TokenBucket { rate, .. } | Self::DualBucket { rate, .. } => *rate,
            Self::Xmin { xave, smax, .. } => {
                let bits = u128::from(smax.bits()) * 1_000_000_000;
                Rate(bits.div_ceil(xave.0.max(1).into()).try_into().unwrap_or(u64::MAX))
            }
            Self::DBind(pairs) => pairs.iter().map(|pair| pair.rate).min().unwrap_or_default(),
        }
    }

    /// Why no traffic could keep the contract, if none could.
    pub fn validate(&self) -> Result<(), String> {
        let rate_in_range = |key, rate| in_range(key, rate, Rate(1), limits::RATE);
        let size_in_range = |key, size| in_range(key, size, Size(1), limits::BURST);
        let time_in_range = |key, time| in_range(key, time, Duration(1), limits::TIME);
        match *self {
            Self::TokenBucket { rate, burst } => {
                rate_in_range("rate", rate)?;
                burst.map_or(Ok(()), |burst| size_in_range("burst", burst))
            }
            Self::DualBucket { rate, burst, peak, peak_burst } => {
                rate_in_range("rate", rate)?;
                size_in_range("burst", burst)?;
                in_range("peak", peak, rate, limits::RATE)?;
                peak_burst.map_or(Ok(()), |size| in_range("peak_burst", size, Size(1), burst))
            }
            Self::Xmin { xmin, xave, interval, smax } => {
                time_in_range("xmin", xmin)?;
                in_range("xave", xave, xmin, limits::TIME)?;
                in_range("interval", interval, xave, limits::TIME)?;
                in_range("smax", smax, Size(1), Size(2 * limits::FRAME.0))
            }
            Self::DBind(ref pairs) => {
                in_range("the number of `dbind` pairs", pairs.len(), 1, limits::DBIND_PAIRS)?;
                for pair in pairs {
                    rate_in_range("rate", pair.rate)?;
                    time_in_range("interval", pair.interval)?;
                }
                pairs.windows(2).try_for_each(|two| two[1].validate_after(two[0]))
            }
        }
    }
}

impl RateInterval {
    fn validate_after(self, before: Self) -> Result<(), String> {
        let volume = |pair: Self| u128::from(pair.rate.0) * u128::from(pair.interval.0);
        let fault = if self.interval <= before.interval {
            "intervals must rise"
        } else if self.rate > before.rate {
            "rates must not rise"
        } else if volume(self) < volume(before) {
            "a longer interval must not allow fewer bytes"
        } else {
            return Ok(());
        };
        Err(format!(
            "in `dbind`, {fault}, but {} over {} follows {} over {}",
            self.rate, self.interval, before.rate, before.interval
        ))
    }
}

pub(crate) fn in_range<T: PartialOrd + std::fmt::Display>(
    key: &str,
    value: T,
    least: T,
    most: T,
) -> Result<(), String> {
    if least <= value && value <= most {
        return Ok(());
    }
    Err(format!("{key} is {value}; it must be from {least} to {most}"))
}

/// The contract as files spell it: the keys that are present choose the model.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a map such as `{rate: 2 Mbit/s, burst: 3000 B}`")]
struct Written {
    #[serde(skip_serializing_if = "Option::is_none")]
    rate: Option<Rate>,
    #[serde(skip_serializing_if = "Option::is_none")]
    burst: Option<Size>,
    #[serde(skip_serializing_if = "Option::is_none")]
    peak: Option<Rate>,
    #[serde(skip_serializing_if = "Option::is_none")]
    peak_burst: Option<Size>,
    #[serde(skip_serializing_if = "Option::is_none")]
    xmin: Option<Duration>,
    #[serde(skip_serializing_if = "Option::is_none")]
    xave: Option<Duration>,
    #[serde(skip_serializing_if = "Option::is_none")]
    interval: Option<Duration>,
    #[serde(skip_serializing_if = "Option::is_none")]
    smax: Option<Size>,
    #[serde(skip_serializing_if = "Option::is_none")]
    dbind: Option<Vec<RateInterval>>,
}

impl TryFrom<Written> for Traffic {
    type Error = String;

    fn try_from(written: Written) -> Result<Self, String> {
        let Written { rate, burst, peak, peak_burst, xmin, xave, interval, smax, dbind } = written;
        let traffic = match ((rate, burst, peak, peak_burst), (xmin, xave, interval, smax), dbind) {
            ((Some(rate), burst, None, None), (None, None, None, None), None) => {
                Self::TokenBucket { rate, burst }
            }
            ((Some(rate), Some(burst), Some(peak), peak_burst), (None, None, None, None), None) => {
                Self::DualBucket { rate, burst, peak, peak_burst }
            }
            (
                (None, None, None, None),
                (Some(xmin), Some(xave), Some(interval), Some(smax)),
                None,
            ) => Self::Xmin { xmin, xave, interval, smax },
            ((None, None, None, None), (None, None, None, None), Some(pairs)) => Self::DBind(pairs),
            _ => {
                return Err("`traffic` takes one of these sets of keys: {rate}, {rate, burst}, \
                    {rate, burst, peak}, {xmin, xave, interval, smax}, {dbind}"
                    .into());
            }
        };
        traffic.validate().map(|()| traffic)
    }
}

impl From<Traffic> for Written {
    fn from(traffic: Traffic) -> Self {
        let none = Self::default();
        match traffic {
            Traffic::TokenBucket { rate, burst } => Self { rate: Some(rate), burst, ..none },
            Traffic::DualBucket { rate, burst, peak, peak_burst } => {
                Self { rate: Some(rate), burst: Some(burst), peak: Some(peak), peak_burst, ..none }
            }
            Traffic::Xmin { xmin, xave, interval, smax } => Self {
                xmin: Some(xmin),
                xave: Some(xave),
                interval: Some(interval),
                smax: Some(smax),
                ..none
            },
            Traffic::DBind(pairs) => Self { dbind: Some(pairs), ..none },
        }
    }
}

/// As a file spells it, on one line.
impl std::fmt::Display for Traffic {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let optional = |key, size: &Option<Size>| {
            size.map_or(String::new(), |size| format!(", {key}: {size}"))
        };
        match self {
            Self::TokenBucket { rate, burst } => {
                write!(out, "{{rate: {rate}{}}}", optional("burst", burst))
            }
            Self::DualBucket { rate, burst, peak, peak_burst } => {
                let peak_burst = optional("peak_burst", peak_burst);
                write!(out, "{{rate: {rate}, burst: {burst}, peak: {peak}{peak_burst}}}")
            }
            Self::Xmin { xmin, xave, interval, smax } => {
                write!(out, "{{xmin: {xmin}, xave: {xave}, interval: {interval}, smax: {smax}}}")
            }
            Self::DBind(pairs) => {
                let pair = |pair: &RateInterval| {
                    format!("{{rate: {}, interval: {}}}", pair.rate, pair.interval)
                };
                write!(
                    out,
                    "{{dbind: [{}]}}",
                    pairs.iter().map(pair).collect::<Vec<_>>().join(", ")
                )
            }
        }
    }
}
