//! Where a transfer is written. A thread does it, so that a slow disk or pipe does not silence us.

use crate::failure::Failure;
use crossbeam_channel::{Receiver, Sender};
use ratewire_hosts::transport::wire::{Abort, Checksum};
use sha2::{Digest, Sha256};
use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;
use tempfile::TempPath;

/// Packets that may wait for the thread before the sender is held back.
const MOST_WAITING: usize = 4096;

/// A hidden file beside the final one. Dropping it removes it.
struct Partial {
    path: TempPath,
    destination: PathBuf,
    replace: bool,
}

pub struct Output {
    name: String,
    partial: Option<Partial>,
    payloads: Option<Sender<Vec<u8>>>,
    writer: Option<JoinHandle<io::Result<Checksum>>>,
}

impl Output {
    /// `-` is standard output. A device or a pipe is written in place.
    pub fn create(path: &Path, replace: bool) -> Result<Self, Failure> {
        let name = if path == "-" { "standard output".into() } else { path.display().to_string() };
        let (file, partial) = open(path, replace)
            .map_err(|error| Failure::bad_input(format!("cannot write {name}: {error}")))?;
        let (payloads, waiting) = crossbeam_channel::unbounded();
        let sync = partial.is_some();
        let writer = std::thread::spawn(move || write_all(file, &waiting, sync));
        Ok(Self { name, partial, payloads: Some(payloads), writer: Some(writer) })
    }

    pub fn is_full(&self) -> bool {
        self.payloads.as_ref().is_some_and(|payloads| payloads.len() >= MOST_WAITING)
    }

    pub fn push(&self, payload: Vec<u8>) {
        // If the thread has failed, `poll` says so.
        let _ = self.payloads.as_ref().map(|payloads| payloads.send(payload));
    }

    /// Nothing more will come.
    pub fn close(&mut self) {
        self.payloads = None;
    }

    /// True once everything is written, has the `expected` checksum, and has its final name.
    pub fn poll(&mut self, expected: Option<Checksum>) -> Result<bool, (Abort, String)> {
        let Some(writer) = self.writer.take_if(|writer| writer.is_finished()) else {
            return Ok(false);
        };
        let failed = |error| (Abort::Storage, format!("cannot write {}: {error}", self.name));
        let written = writer.join().unwrap_or_else(|_| Err(io::Error::other("the thread failed")));
        if Some(written.map_err(failed)?) != expected {
            return Err((Abort::Checksum, Abort::Checksum.to_string()));
        }
        match self.partial.take() {
            Some(Partial { path, destination, replace: true }) => path.persist(destination),
            Some(Partial { path, destination, .. }) => path.persist_noclobber(destination),
            None => Ok(()),
        }
        .map_err(|error| failed(error.error))?;
        Ok(true)
    }
}

fn open(path: &Path, replace: bool) -> io::Result<(File, Option<Partial>)> {
    if path == "-" {
        return Ok((io::stdout().as_fd().try_clone_to_owned()?.into(), None));
    }
    let (destination, permissions) = match path.metadata() {
        Ok(found) if !found.is_file() => {
            return Ok((File::options().write(true).open(path)?, None));
        }
        Ok(found) if replace => (path.canonicalize()?, Some(found.permissions())),
        Ok(_) => return Err(io::Error::other("it exists; --force replaces it")),
        Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
        Err(_) if path.is_symlink() => return Err(io::Error::other("it is a link to nothing")),
        Err(error) if path.as_os_str().as_encoded_bytes().ends_with(b"/") => return Err(error),
        Err(_) => (std::path::absolute(path)?, None),
    };
    let (file, path) = tempfile::Builder::new()
        .prefix(".ratewire-")
        .suffix(".part")
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(destination.parent().unwrap_or(Path::new("/")))?
        .into_parts();
    permissions.map(|permissions| file.set_permissions(permissions)).transpose()?;
    Ok((file, Some(Partial { path, destination, replace })))
}

fn write_all(file: File, waiting: &Receiver<Vec<u8>>, sync: bool) -> io::Result<Checksum> {
    let mut checksum = Sha256::new();
    let mut out = io::BufWriter::with_capacity(1 << 16, &file);
    for payload in waiting {
        checksum.update(&payload);
        out.write_all(&payload)?;
        // Whoever reads a stream should not wait for a full buffer.
        if !sync && waiting.is_empty() {
            out.flush()?;
        }
    }
    out.flush()?;
    if sync {
        file.sync_all()?;
    }
    Ok(checksum.finalize().into())
}
