//! Why a command ends without success.

use std::fmt::Display;

#[derive(Debug, Clone, thiserror::Error, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Failure {
    /// Refused by admission, or failed while running.
    #[error("{0}")]
    Failed(String),
    #[error("{0}")]
    BadInput(String),
}

impl Failure {
    pub fn failed(cause: impl Display) -> Self {
        Self::Failed(cause.to_string())
    }

    pub fn bad_input(cause: impl Display) -> Self {
        Self::BadInput(cause.to_string())
    }

    /// Says first what failed.
    pub fn about(self, subject: impl Display) -> Self {
        match self {
            Self::Failed(cause) => Self::Failed(format!("{subject}: {cause}")),
            Self::BadInput(cause) => Self::BadInput(format!("{subject}: {cause}")),
        }
    }

    pub fn exit_code(&self) -> u8 {
        match self {
            Self::Failed(_) => 1,
            Self::BadInput(_) => 2,
        }
    }
}

impl From<ratewire_config::Error> for Failure {
    fn from(error: ratewire_config::Error) -> Self {
        Self::bad_input(error)
    }
}

impl From<ratewire_control::Error> for Failure {
    fn from(error: ratewire_control::Error) -> Self {
        match error {
            ratewire_control::Error::Invalid(_) => Self::bad_input(error),
            _ => Self::failed(error),
        }
    }
}
