//! The three kinds of YAML file, which people mix up.

use super::Source;
use crate::Error;
use serde::de::DeserializeOwned;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Switch,
    Network,
    Load,
}

impl Kind {
    /// Its name, the commands that read it, and the keys that tell it from the others.
    fn description(self) -> [&'static str; 3] {
        match self {
            Self::Switch => ["switch", "`run`, `check` and `replay`", "`ports` and `connections`"],
            Self::Network => ["network", "`simulate` and `check`", "`links` and `flows`"],
            Self::Load => ["load", "`generate`", "`ports` and `flows`"],
        }
    }
}

impl Source {
    /// What the text is meant as, by its outermost keys. It may still be faulty.
    pub fn kind(&self) -> Option<Kind> {
        match (self.has_key("ports"), self.has_key("flows")) {
            (true, true) => Some(Kind::Load),
            (true, false) => Some(Kind::Switch),
            (false, has_flows) => (has_flows || self.has_key("links")).then_some(Kind::Network),
        }
    }

    /// Where the file is of another kind, says so instead of naming the first key that differs.
    pub(crate) fn parse_as<T: DeserializeOwned>(&self, wanted: Kind) -> Result<T, Error> {
        self.parse().map_err(|error| {
            let Some(found) = self.kind().filter(|&found| found != wanted) else { return error };
            let ([found, commands, _], [wanted, _, keys]) =
                (found.description(), wanted.description());
            let cause = format!(
                "this looks like a {found} file, for {commands}; a {wanted} file has {keys}"
            );
            Error::new(&self.name, cause)
        })
    }
}
