//! The loader that switch files, network files and load files share.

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
        Ok(Self::new(&text::read(path, limits::FILE_BYTES)?, &path.display().to_string()))
    }

    /// `name` stands for the file in errors.
    pub fn new(text: &str, name: &str) -> Self {
        Self { name: name.into(), text: text::normalise(text) }
    }

    /// Give `T` `#[serde(deny_unknown_fields)]`, so that a misspelt key gets a suggestion.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, Error> {
        serde_saphyr::from_str(&self.text).map_err(|error| Error::new(&self.name, error))
    }

    /// The fault, on the line of its path, or of as much of the path as the file has.
    pub fn locate(&self, invalid: &Invalid) -> Error {
        Error::new(&self.name, invalid)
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
