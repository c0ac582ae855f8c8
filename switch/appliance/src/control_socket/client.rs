//! The commands' end of the control socket.

use super::place;
use super::protocol::{MAX_REQUEST_BYTES, Request, line, too_long};
use crate::failure::Failure;
use serde::de::DeserializeOwned;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

/// Enough to wait behind a reload of the largest switch file.
const PATIENCE: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
pub struct Socket {
    /// The switch's control socket [default: $RATEWIRE_SOCKET, or the one in the runtime directory]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
}

impl Socket {
    pub fn at(path: impl Into<PathBuf>) -> Self {
        Self { socket: Some(path.into()) }
    }

    pub fn ask<T: DeserializeOwned>(&self, request: &Request) -> Result<T, Failure> {
        self.send(request)?.answer()
    }

    /// For a request that has more than one answer.
    pub fn send(&self, request: &Request) -> Result<Answers, Failure> {
        let (patience, request) = ((!request.is_change()).then_some(PATIENCE), line(request));
        if request.len() > MAX_REQUEST_BYTES {
            return Err(too_long());
        }
        let path = self.socket.clone().unwrap_or_else(place::for_client);
        let mut stream = UnixStream::connect(&path).map_err(|error| {
            let mend = match error.kind() {
                ErrorKind::PermissionDenied => "only its owner and its group may use it",
                _ => "is it running? Name another socket with --socket",
            };
            Failure::Failed(format!("cannot reach a switch at {}: {error}; {mend}", path.display()))
        })?;
        stream.set_write_timeout(Some(PATIENCE)).map_err(broken)?;
        stream.set_read_timeout(patience).map_err(broken)?;
        stream.write_all(&request).map_err(broken)?;
        Ok(Answers(BufReader::new(stream)))
    }
}

pub struct Answers(BufReader<UnixStream>);

impl Answers {
    /// The switch's answer, or its refusal.
    pub fn answer<T: DeserializeOwned>(&mut self) -> Result<T, Failure> {
        self.line()?
    }

    pub fn line<T: DeserializeOwned>(&mut self) -> Result<T, Failure> {
        let mut bytes = Vec::new();
        self.0.read_until(b'\n', &mut bytes).map_err(broken)?;
        if !bytes.ends_with(b"\n") {
            return Err(broken(ErrorKind::UnexpectedEof.into()));
        }
        serde_json::from_slice(&bytes).map_err(|error| {
            Failure::Failed(format!("the answer is not from this version of Ratewire: {error}"))
        })
    }

    pub fn bytes(&mut self, count: usize) -> Result<Vec<u8>, Failure> {
        let mut bytes = vec![0; count];
        self.0.read_exact(&mut bytes).map_err(broken)?;
        Ok(bytes)
    }

    pub fn stream(&self) -> &UnixStream {
        self.0.get_ref()
    }
}

fn broken(error: io::Error) -> Failure {
    Failure::Failed(match error.kind() {
        ErrorKind::WouldBlock => format!("the switch has not answered in {} s", PATIENCE.as_secs()),
        ErrorKind::UnexpectedEof => "the switch hung up before it had answered in full".into(),
        _ => format!("lost the switch: {error}"),
    })
}
