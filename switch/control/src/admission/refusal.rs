//! Why a connection is refused, and what would be admitted in its place.

use super::line::Margin;
use ratewire_config::{Duration, Rate, SchedulerKind, Size};
use ratewire_pipelines::schedule::GroupId;
use std::fmt::{self, Display};

/// The admission test that failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Test {
    /// The port cannot serve such a contract, however little else it carries.
    Contract,
    Bandwidth,
    Delay,
    Buffers,
}

/// Levels are counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Shortfall {
    #[error(
        "its scheduler, {0}, guarantees nothing; give the port rcsp, hrr, stop_and_go or rounds"
    )]
    BestEffortOnly(SchedulerKind),
    #[error("`hrr` is given, but its scheduler is {0}")]
    NotHrr(SchedulerKind),
    #[error("it has no level {asked}, only 1 to {levels}")]
    NoLevel { asked: usize, levels: usize },
    #[error(
        "the contract allows {allowed} at once, but the smallest frame or cell counts {smallest}"
    )]
    NothingConforms { allowed: Size, smallest: Size },
    #[error("{0}")]
    BeyondLimit(&'static str),
    #[error("the slots given carry {carried}, but the contract needs {needs}")]
    TooFewSlots { carried: Rate, needs: Rate },
    #[error("it needs {needs}, and {left} is left")]
    Rate { needs: Rate, left: Rate },
    #[error("it needs {needs} slots of level {level}, which has {left} left")]
    Slots { level: usize, needs: u64, left: u64 },
    #[error("it needs {needs} of each {frame} frame, and {left} is left")]
    Frame { frame: Duration, needs: Size, left: Size },
    #[error("it asks for {asked}, but the promise would be at least {least}")]
    OwnDelay { asked: Duration, least: Duration },
    #[error(
        "the worst case of level {level} would exceed {budget}, which is its {promise} less the port's allowance"
    )]
    Level { level: usize, promise: Duration, budget: Duration },
    #[error(
        "frames of level {level} could end {overrun} late, and a promise made there covers only {covered}"
    )]
    Overrun { level: usize, overrun: Duration, covered: Duration },
    #[error("its contract needs room for {needs} frames or cells, but its `buffer` is {given}")]
    OwnBuffer { needs: u64, given: u32 },
    #[error(
        "it needs room for {needs} frames or cells, and {left} are left of the port's `buffer`"
    )]
    Buffers { needs: u64, left: u64 },
    #[error(
        "its longest frame makes {cells} cells, but its queue holds {room}; lower `max_frame`, or raise its `buffer` or the port's"
    )]
    FrameOutgrowsQueue { cells: u64, room: u32 },
    #[error(
        "the worst case of level {level} would exceed {budget}, which is its {promise} less {margin}"
    )]
    LevelLessMargin { level: usize, promise: Duration, budget: Duration, margin: Margin },
    #[error(
        "it needs room for {needs} frames or cells, and {left} are left of what the switch set aside when it started; restart it with the connection in its file"
    )]
    Pool { needs: u64, left: u64 },
    #[error(
        "its link carries only {carries} of its {rate}, which is too little for this promise beside the others"
    )]
    SlowLink { carries: Rate, rate: Rate },
    #[error(
        "it needs {needs}, and {left} is left beside the {kept} that the port keeps for `best_effort`"
    )]
    Kept { needs: Rate, left: Rate, kept: Rate },
    #[error("it needs {needs}, and {left} is left of the ceiling")]
    GroupRate { group: GroupId, needs: Rate, left: Rate },
    #[error("with the wait at the ceiling it could take {least}, which is more than {promise}")]
    GroupDelay { group: GroupId, promise: Duration, least: Duration },
    #[error("a promise that was made there could be missed by {overrun}")]
    GroupPromise { group: GroupId, overrun: Duration },
}

impl Shortfall {
    /// The group whose test fails, if it is not the port's own.
    pub(crate) fn group(&self) -> Option<GroupId> {
        match *self {
            Self::GroupRate { group, .. }
            | Self::GroupDelay { group, .. }
            | Self::GroupPromise { group, .. } => Some(group),
            _ => None,
        }
    }

    pub fn test(&self) -> Test {
        match self {
            Self::BestEffortOnly(_)
            | Self::NotHrr(_)
            | Self::NoLevel { .. }
            | Self::NothingConforms { .. }
            | Self::BeyondLimit(_) => Test::Contract,
            Self::TooFewSlots { .. }
            | Self::Rate { .. }
            | Self::Slots { .. }
            | Self::SlowLink { .. }
            | Self::Kept { .. }
            | Self::GroupRate { .. }
            | Self::Frame { .. } => Test::Bandwidth,
            Self::OwnDelay { .. }
            | Self::Level { .. }
            | Self::LevelLessMargin { .. }
            | Self::GroupDelay { .. }
            | Self::GroupPromise { .. }
            | Self::Overrun { .. } => Test::Delay,
            Self::OwnBuffer { .. }
            | Self::Buffers { .. }
            | Self::Pool { .. }
            | Self::FrameOutgrowsQueue { .. } => Test::Buffers,
        }
    }
}

impl Display for Test {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Contract => "contract",
            Self::Bandwidth => "bandwidth",
            Self::Delay => "delay",
            Self::Buffers => "buffer",
        })
    }
}

/// Each is a change of one setting with which the port would admit the connection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Advice {
    pub largest_rate: Option<Rate>,
    pub largest_burst: Option<Size>,
    pub smallest_delay: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub connection: String,
    /// The output port that refused.
    pub port: String,
    /// Its group that refused, if one did.
    pub group: Option<String>,
    pub shortfall: Shortfall,
    pub advice: Advice,
}

impl Refusal {
    /// All but the connection's name.
    pub fn reason(&self) -> String {
        let Advice { largest_rate, largest_burst, smallest_delay } = self.advice;
        let remedies = [
            largest_rate.map(|rate| format!("a rate of at most {rate}")),
            largest_burst.map(|burst| format!("a burst of at most {burst}")),
            smallest_delay.map(|delay| format!("a delay of at least {delay}")),
        ];
        let remedies = remedies.into_iter().flatten().collect::<Vec<_>>().join(", or ");
        let group =
            self.group.as_ref().map_or_else(String::new, |name| format!(", in group `{name}`"));
        let fault = format!(
            "the {} test fails on port `{}`{group}: {}",
            self.shortfall.test(),
            self.port,
            self.shortfall
        );
        if remedies.is_empty() { fault } else { format!("{fault}. It would fit with {remedies}") }
    }
}

impl Display for Refusal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "connection `{}` is refused: {}", self.connection, self.reason())
    }
}

impl std::error::Error for Refusal {}
