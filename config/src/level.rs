//! The levels that a connection names outright.

use serde::{Deserialize, Serialize};

/// Counted from 1. Files give one level for all directions, or a list with one for each.
/// Empty, the switch picks.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Written", into = "Written")]
pub struct Levels(pub Vec<usize>);

impl Levels {
    /// `index` counts the connection's directions.
    pub fn of_leg(&self, index: usize) -> Option<usize> {
        self.0.get(index).or(self.0.last()).copied()
    }
}

#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "`level` is a number from 1, or a list with one for each direction")]
enum Written {
    One(usize),
    Each(Vec<usize>),
}

impl From<Written> for Levels {
    fn from(written: Written) -> Self {
        match written {
            Written::One(level) => Self(vec![level]),
            Written::Each(levels) => Self(levels),
        }
    }
}

impl From<Levels> for Written {
    fn from(Levels(levels): Levels) -> Self {
        if let [level] = levels[..] { Self::One(level) } else { Self::Each(levels) }
    }
}
