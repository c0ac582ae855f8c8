//! The loader that switch files, network files and load files share.

mod explain;
mod kind;
mod outline;

pub use kind::Kind;

use crate::{Error, Invalid, limits, text};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::path::Path;

/// The text of a YAML file, kept so that faults found later can be given a line.
pub struct Source {
    name: String,
    text: String,
}

impl Source {
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        Ok(Self::new(&text::read(path, limits::YAML_BYTES)?, &path.display().to_string()))
    }

    /// `name` stands for the file in errors.
    pub fn new(text: &str, name: &str) -> Self {
        Self { name: name.into(), text: text::normalise(text) }
    }

    /// Give `T` `#[serde(deny_unknown_fields)]`, so that a misspelt key gets a suggestion.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, Error> {
        if outline::is_empty(&self.text) {
            return Err(Error::new(&self.name, "the file is empty"));
        }
        serde_saphyr::from_str_with_options(&self.text, options()).map_err(|error| {
            let place = error.location().map(|at| (at.line() as usize, at.column() as usize));
            if let Some(line) = place.and_then(|(line, _)| self.indented_by_tab(line, &error)) {
                return self
                    .error(Some(line), "YAML is indented with spaces, but this line has a tab");
            }
            let key = place.and_then(|place| outline::key_at(&self.text, place));
            self.error(place.map(|(line, _)| line), explain::cause(&error, key.as_deref()))
        })
    }

    /// The fault, on the line of its path, or of as much of the path as the file has.
    pub fn locate(&self, invalid: &Invalid) -> Error {
        self.error(outline::line_of(&self.text, &invalid.path), &invalid.cause)
    }

    /// Whether the outermost map has this key.
    fn has_key(&self, key: &str) -> bool {
        // The search for the word saves parsing a large file to its end for nothing.
        self.text.contains(key) && outline::has_key(&self.text, key)
    }

    pub(crate) fn is_list(&self) -> bool {
        outline::is_list(&self.text)
    }

    /// The parser blames a tab on the line where the value before it began.
    fn indented_by_tab(&self, blamed: usize, error: &serde_saphyr::Error) -> Option<usize> {
        let is_syntax = matches!(error, serde_saphyr::Error::ExternalMessage { msg, .. } if msg.contains("tab"));
        let mut lines = (1..).zip(self.text.lines()).skip(blamed.saturating_sub(1));
        let (line, _) =
            lines.find(|(_, text)| is_syntax && text.trim_start_matches(' ').starts_with('\t'))?;
        Some(line)
    }

    fn error(&self, line: Option<usize>, cause: impl std::fmt::Display) -> Error {
        let error = Error::new(&self.name, cause);
        match line {
            Some(line) => {
                error.on_line(line, self.text.lines().nth(line.saturating_sub(1)).unwrap_or(""))
            }
            None => error,
        }
    }
}

fn options() -> serde_saphyr::Options {
    serde_saphyr::options! {
        with_snippet: false,
        emit_comments: false,
        leading_zero_numbers_as_strings: true,
        alias_limits: serde_saphyr::alias_limits! { max_total_replayed_events: limits::NODES },
        budget: serde_saphyr::budget! {
            max_depth: limits::NESTING,
            max_nodes: limits::NODES,
            max_events: 3 * limits::NODES,
            max_aliases: limits::ALIASES,
            max_merge_keys: limits::ALIASES,
            max_anchors: limits::ANCHORS,
            // One contract shared by every connection is what anchors are for.
            enforce_alias_anchor_ratio: false,
        },
    }
}

pub fn to_string(value: &impl Serialize) -> Result<String, Error> {
    serde_saphyr::to_string(value).map_err(|error| Error::new("writing YAML", error))
}

/// A file's `version`, which must be 1.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Version;

impl Serialize for Version {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_u8(1)
    }
}

impl<'de> Deserialize<'de> for Version {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        crate::scalar::parse(from, |text| match text {
            "1" => Ok(Self),
            _ => Err(format!("version {text} is unknown; this Ratewire reads `version: 1`")),
        })
    }
}
