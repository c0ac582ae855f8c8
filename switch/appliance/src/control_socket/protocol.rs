//! One request a connection, as a line of JSON. The answer is a line too: `{"Ok": ...}`, or
//! `{"Err": {"failed": "why"}}` or `{"Err": {"bad_input": "why"}}`.

use super::loopback::Ping;
use crate::failure::Failure;
use crate::runtime::Direction;
use serde::{Deserialize, Serialize};

/// Some 25,000 connections. More go into the switch file, which `reload` reads.
pub const MAX_REQUEST_BYTES: usize = 4 << 20;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Request {
    /// Answered with a `Status`.
    Status(Listed),
    Health,
    /// Answered with a `Status` that lists the new connections.
    Connect {
        /// Stands for the text in errors.
        source: String,
        yaml: String,
    },
    Disconnect(Vec<String>),
    /// Answered with a line that says what changed.
    Reload,
    /// Answered with the switch file as it would be now.
    Config,
    /// Answered with null, and then with `Batch`es until the client closes its sending side.
    Capture(CaptureRequest),
    /// Sends an OAM loopback request. Answered with null.
    Ping(Ping),
    /// Answered with the nanoseconds that it took, or null while there is no reply.
    RoundTrip(Ping),
    /// Like `Connect`, for connections that the switch has.
    Modify {
        source: String,
        yaml: String,
    },
}

impl Request {
    /// A change may wait for an old backlog, however long that takes.
    pub(super) fn is_change(&self) -> bool {
        matches!(
            self,
            Self::Connect { .. } | Self::Modify { .. } | Self::Disconnect(_) | Self::Reload
        )
    }
}

/// Which connections a status lists.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Listed {
    All,
    Watched,
    Named(Vec<String>),
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CaptureRequest {
    pub port: String,
    pub only: Option<Direction>,
    pub snap_length: u32,
    pub count: Option<u64>,
}

/// A line that is followed by `bytes` bytes of whole pcapng blocks.
#[derive(Debug, Default, Clone, Copy, Serialize, Deserialize)]
pub struct Batch {
    pub bytes: usize,
    /// This and `missed` count from the start of the capture.
    pub frames: u64,
    pub missed: u64,
    pub is_last: bool,
}

pub fn line<T: Serialize>(message: &T) -> Vec<u8> {
    // Only a map whose keys are not strings could fail, and no message has one.
    let mut bytes = serde_json::to_vec(message).unwrap_or_default();
    bytes.push(b'\n');
    bytes
}

pub fn too_long() -> Failure {
    Failure::BadInput(format!(
        "a request is at most {} MiB; put more in the switch file, and reload it",
        MAX_REQUEST_BYTES >> 20
    ))
}
