//! An output port's discipline.

use crate::{Duration, Size, limits};
use serde::{Deserialize, Serialize};

crate::keywords! {
    pub enum SchedulerKind("scheduler type") {
        Rcsp = "rcsp",
        Hrr = "hrr",
        StopAndGo = "stop_and_go",
        Rounds = "rounds",
        RoundRobin = "round_robin",
        Fifo = "fifo",
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Written", into = "Written")]
pub enum SchedulerConfig {
    /// The delay bound of each priority level, rising.
    Rcsp {
        levels: Vec<Duration>,
    },
    /// [`crate::PortConfig::hrr_slot`] gives the slot with its default.
    Hrr {
        slot: Option<Size>,
        levels: Vec<HrrLevel>,
    },
    /// The frame time of each level, each a multiple of the one before.
    StopAndGo {
        levels: Vec<Duration>,
    },
    Rounds {
        round: Duration,
    },
    #[default]
    RoundRobin,
    Fifo,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HrrLevel {
    /// The frame's length in slots.
    pub slots: u32,
    /// How many of them go to the levels below.
    #[serde(default, skip_serializing_if = "crate::scalar::is_default")]
    pub to_lower: u32,
}

impl SchedulerConfig {
    /// What `{type: KIND}` alone means.
    pub fn of(kind: SchedulerKind) -> Self {
        let levels = [1, 10, 100].map(Duration::millis).to_vec();
        match kind {
            SchedulerKind::Rcsp => Self::Rcsp { levels },
            SchedulerKind::StopAndGo => Self::StopAndGo { levels },
            SchedulerKind::Hrr => Self::Hrr {
                slot: None,
                levels: [100, 100, 0].map(|to_lower| HrrLevel { slots: 1000, to_lower }).to_vec(),
            },
            SchedulerKind::Rounds => Self::Rounds { round: Duration::millis(10) },
            SchedulerKind::RoundRobin => Self::RoundRobin,
            SchedulerKind::Fifo => Self::Fifo,
        }
    }

    pub fn kind(&self) -> SchedulerKind {
        match self {
            Self::Rcsp { .. } => SchedulerKind::Rcsp,
            Self::Hrr { .. } => SchedulerKind::Hrr,
            Self::StopAndGo { .. } => SchedulerKind::StopAndGo,
            Self::Rounds { .. } => SchedulerKind::Rounds,
            Self::RoundRobin => SchedulerKind::RoundRobin,
            Self::Fifo => SchedulerKind::Fifo,
        }
    }

    /// Why the settings cannot work, if they cannot.
    pub fn validate(&self) -> Result<(), String> {
        match self {
            Self::Rcsp { levels } => validate_times(levels),
            Self::StopAndGo { levels } => {
                validate_times(levels)?;
                match levels.windows(2).find(|pair| pair[1].0 % pair[0].0 != 0) {
                    Some(pair) => Err(format!(
                        "each frame time must be a multiple of the one before, but {} follows {}",
                        pair[1], pair[0]
                    )),
                    None => Ok(()),
                }
            }
            Self::Hrr { slot: Some(slot), .. } if !(1..=65_535).contains(&slot.0) => {
                Err(format!("`slot` is {slot}; it must be from 1 B to 65535 B"))
            }
            Self::Hrr { levels, .. } => validate_hrr(levels),
            Self::Rounds { round } => validate_times(&[*round]),
            Self::RoundRobin | Self::Fifo => Ok(()),
        }
    }
}

fn validate_count(levels: usize) -> Result<(), String> {
    if (1..=limits::LEVELS).contains(&levels) {
        return Ok(());
    }
    Err(format!("there are {levels} levels; a scheduler takes from 1 to {}", limits::LEVELS))
}

fn validate_times(levels: &[Duration]) -> Result<(), String> {
    validate_count(levels.len())?;
    if let Some(time) = levels.iter().find(|time| !(1..=limits::TIME.0).contains(&time.0)) {
        return Err(format!("a time of {time} is not from 1 ns to {}", limits::TIME));
    }
    match levels.windows(2).find(|pair| pair[0] >= pair[1]) {
        Some(pair) => Err(format!("levels must rise, but {} follows {}", pair[1], pair[0])),
        None => Ok(()),
    }
}

fn validate_hrr(levels: &[HrrLevel]) -> Result<(), String> {
    validate_count(levels.len())?;
    for (number, &HrrLevel { slots, to_lower }) in (1..).zip(levels) {
        if slots == 0 {
            return Err(format!("level {number} has no slots"));
        } else if to_lower > slots {
            return Err(format!(
                "level {number} hands down {to_lower} slots, but has only {slots}"
            ));
        } else if to_lower == 0 && number < levels.len() {
            return Err(format!(
                "level {number} needs `to_lower`, or the next level gets no slots"
            ));
        }
    }
    Ok(())
}

/// The scheduler as files spell it.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a map such as `{type: rcsp}`")]
struct Written {
    #[serde(rename = "type")]
    kind: SchedulerKind,
    #[serde(skip_serializing_if = "Option::is_none")]
    slot: Option<Size>,
    #[serde(skip_serializing_if = "Option::is_none")]
    levels: Option<Vec<Level>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    round: Option<Duration>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Level {
    Time(Duration),
    Slots(HrrLevel),
}

// By hand, since an untagged enum would replace the cause of a fault with "no variant matched".
impl<'de> Deserialize<'de> for Level {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        use serde::de::{Error, MapAccess, Visitor, value::MapAccessDeserializer};
        struct Either;
        impl<'de> Visitor<'de> for Either {
            type Value = Level;

            fn expecting(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                out.write_str("a time with its unit, such as `10 ms`, or for hrr `{slots: 10}`")
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<Level, E> {
                text.parse().map(Level::Time).map_err(E::custom)
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Level, A::Error> {
                HrrLevel::deserialize(MapAccessDeserializer::new(map)).map(Level::Slots)
            }
        }
        from.deserialize_any(Either)
    }
}

impl TryFrom<Written> for SchedulerConfig {
    type Error = String;

    fn try_from(mut written: Written) -> Result<Self, String> {
        let kind = written.kind;
        let time = |level| match level {
            Level::Time(time) => Ok(time),
            Level::Slots(_) => {
                Err(format!("the levels of {kind} are times, as in `[1 ms, 10 ms]`"))
            }
        };
        let slots = |level| match level {
            Level::Slots(slots) => Ok(slots),
            Level::Time(_) => Err("the levels of hrr are maps, as in `[{slots: 10}]`"),
        };
        let mut scheduler = Self::of(kind);
        match &mut scheduler {
            Self::Rcsp { levels } | Self::StopAndGo { levels } => {
                if let Some(given) = written.levels.take() {
                    *levels = given.into_iter().map(time).collect::<Result<_, _>>()?;
                }
            }
            Self::Hrr { slot, levels } => {
                *slot = written.slot.take();
                if let Some(given) = written.levels.take() {
                    *levels = given.into_iter().map(slots).collect::<Result<_, _>>()?;
                }
            }
            Self::Rounds { round } => *round = written.round.take().unwrap_or(*round),
            Self::RoundRobin | Self::Fifo => {}
        }
        let unused = [
            ("slot", written.slot.is_some()),
            ("levels", written.levels.is_some()),
            ("round", written.round.is_some()),
        ];
        if let Some((key, _)) = unused.into_iter().find(|&(_, given)| given) {
            return Err(format!("a scheduler of type {kind} takes no `{key}`"));
        }
        scheduler.validate().map(|()| scheduler)
    }
}

impl From<SchedulerConfig> for Written {
    fn from(scheduler: SchedulerConfig) -> Self {
        let bare = Self { kind: scheduler.kind(), slot: None, levels: None, round: None };
        match scheduler {
            SchedulerConfig::Rcsp { levels } | SchedulerConfig::StopAndGo { levels } => {
                Self { levels: Some(levels.into_iter().map(Level::Time).collect()), ..bare }
            }
            SchedulerConfig::Hrr { slot, levels } => {
                Self { slot, levels: Some(levels.into_iter().map(Level::Slots).collect()), ..bare }
            }
            SchedulerConfig::Rounds { round } => Self { round: Some(round), ..bare },
            SchedulerConfig::RoundRobin | SchedulerConfig::Fifo => bare,
        }
    }
}
