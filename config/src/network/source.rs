//! The traffic that a flow's host offers.

use crate::traffic::in_range;
use crate::{Duration, Rate, limits};
use serde::Deserialize;
use std::fmt::{self, Display};
use std::path::PathBuf;
use std::str::FromStr;

/// From 0 to 1, written as `5%` or `0.05`.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Probability(pub f64);

impl FromStr for Probability {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (number, whole) = text.strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
        match number.trim().parse::<f64>() {
            Ok(value) if (0.0..=whole).contains(&value) => Ok(Self(value / whole)),
            _ => Err(format!("`{text}` is not a probability; write it like `5%` or `0.05`")),
        }
    }
}

impl Display for Probability {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

crate::serde_as_text!(Probability);

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(try_from = "Written")]
pub enum SourceConfig {
    Constant {
        rate: Rate,
    },
    /// `packets` spread evenly over `on_time`, then silence for `off_time`.
    OnOff {
        packets: u64,
        on_time: Duration,
        off_time: Duration,
    },
    Poisson {
        rate: Rate,
        peak: Option<Rate>,
    },
    /// Interrupted Bernoulli. The probabilities are per slot of one packet at `peak`.
    Bernoulli {
        peak: Rate,
        probability: Probability,
        burst_ends: Probability,
        silence_ends: Probability,
    },
    /// As much as its contract, its flow control or else its first link allows.
    Greedy,
    Video(VideoConfig),
    Capture {
        file: PathBuf,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub struct VideoConfig {
    pub file: PathBuf,
    pub fps: f64,
    /// Only this many frames from the head of the file are used.
    pub frames: Option<usize>,
    /// Where playing starts, counted from 0.
    pub first_frame: usize,
    /// The column of the sizes and their unit, as `fit` takes them.
    pub column: Option<String>,
    pub unit: Option<String>,
}

crate::keywords! {
    enum Kind("source type") {
        Constant = "constant",
        OnOff = "on_off",
        Poisson = "poisson",
        Bernoulli = "bernoulli",
        Greedy = "greedy",
        Video = "video",
        Capture = "capture",
    }
}

impl Kind {
    fn keys(self) -> &'static [&'static str] {
        match self {
            Self::Constant => &["rate"],
            Self::OnOff => &["packets", "on_time", "off_time"],
            Self::Poisson => &["rate", "peak"],
            Self::Bernoulli => &["peak", "probability", "burst_ends", "silence_ends"],
            Self::Greedy => &[],
            Self::Video => &["file", "fps", "frames", "first_frame", "column", "unit"],
            Self::Capture => &["file"],
        }
    }
}

/// Every type's keys in one struct, because a tagged enum would lose the line of a fault.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a map such as `{type: poisson, rate: 5 Mbit/s}`")]
struct Written {
    #[serde(rename = "type")]
    kind: Kind,
    rate: Option<Rate>,
    peak: Option<Rate>,
    packets: Option<u64>,
    on_time: Option<Duration>,
    off_time: Option<Duration>,
    probability: Option<Probability>,
    burst_ends: Option<Probability>,
    silence_ends: Option<Probability>,
    file: Option<PathBuf>,
    fps: Option<f64>,
    frames: Option<usize>,
    first_frame: Option<usize>,
    column: Option<String>,
    unit: Option<String>,
}

impl Written {
    fn foreign_key(&self) -> Option<&'static str> {
        let given = [
            ("rate", self.rate.is_some()),
            ("peak", self.peak.is_some()),
            ("packets", self.packets.is_some()),
            ("on_time", self.on_time.is_some()),
            ("off_time", self.off_time.is_some()),
            ("probability", self.probability.is_some()),
            ("burst_ends", self.burst_ends.is_some()),
            ("silence_ends", self.silence_ends.is_some()),
            ("file", self.file.is_some()),
            ("fps", self.fps.is_some()),
            ("frames", self.frames.is_some()),
            ("first_frame", self.first_frame.is_some()),
            ("column", self.column.is_some()),
            ("unit", self.unit.is_some()),
        ];
        let foreign = |(key, given)| (given && !self.kind.keys().contains(&key)).then_some(key);
        given.into_iter().find_map(foreign)
    }
}

impl TryFrom<Written> for SourceConfig {
    type Error = String;

    fn try_from(written: Written) -> Result<Self, String> {
        let kind = written.kind;
        if let Some(key) = written.foreign_key() {
            return Err(format!("a source of type `{kind}` takes no `{key}`"));
        }
        macro_rules! needed {
            ($key:ident) => {
                written
                    .$key
                    .ok_or(format!("a source of type `{kind}` needs `{}`", stringify!($key)))?
            };
        }
        Ok(match kind {
            Kind::Constant => Self::Constant { rate: needed!(rate) },
            Kind::OnOff => Self::OnOff {
                packets: needed!(packets),
                on_time: needed!(on_time),
                off_time: needed!(off_time),
            },
            Kind::Poisson => Self::Poisson { rate: needed!(rate), peak: written.peak },
            Kind::Bernoulli => Self::Bernoulli {
                peak: needed!(peak),
                probability: written.probability.unwrap_or(Probability(1.0)),
                burst_ends: needed!(burst_ends),
                silence_ends: needed!(silence_ends),
            },
            Kind::Greedy => Self::Greedy,
            Kind::Video => Self::Video(VideoConfig {
                file: needed!(file),
                fps: needed!(fps),
                frames: written.frames,
                first_frame: written.first_frame.unwrap_or(0),
                column: written.column,
                unit: written.unit,
            }),
            Kind::Capture => Self::Capture { file: needed!(file) },
        })
    }
}

impl SourceConfig {
    /// Why the source cannot work, if it cannot.
    pub fn validate(&self) -> Result<(), String> {
        match self {
            Self::Constant { rate } => in_range("the rate", *rate, Rate(1), limits::RATE),
            Self::OnOff { packets, on_time, off_time } => {
                in_range("`packets`", *packets, 1, limits::BUFFER.into())?;
                let period = Duration(on_time.0.saturating_add(off_time.0));
                in_range("`on_time` plus `off_time`", period, Duration(*packets), limits::TIME)
            }
            Self::Poisson { rate, peak } => {
                in_range("`rate`", *rate, Rate(1), limits::RATE)?;
                peak.map_or(Ok(()), |peak| in_range("`peak`", peak, *rate, limits::RATE))
            }
            Self::Bernoulli { peak, probability, .. } => {
                in_range("`peak`", *peak, Rate(1), limits::RATE)?;
                in_range("`probability`", probability.0, 1e-6, 1.0)
            }
            Self::Video(video) => {
                in_range("`fps`", video.fps, 0.001, 1e6)?;
                in_range("`frames`", video.frames.unwrap_or(1), 1, u32::MAX as usize)
            }
            Self::Greedy | Self::Capture { .. } => Ok(()),
        }
    }
}
