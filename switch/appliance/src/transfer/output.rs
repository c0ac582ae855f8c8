//! Where a transfer is written. A thread does it, so that a slow disk or pipe does not silence us.

use crate::atomic_file::AtomicFile;
use crate::failure::Failure;
use crossbeam_channel::{Receiver, Sender};
use ratewire_hosts::transport::wire::{Abort, Checksum};
use sha2::{Digest, Sha256};
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::thread::JoinHandle;

/// Packets that may wait for the thread before the sender is held back.
const MOST_WAITING: usize = 4096;

enum Piece {
    Payload(Vec<u8>),
    End(Checksum),
}

pub struct Output {
    name: String,
    is_file: bool,
    pieces: Option<Sender<Piece>>,
    /// Ends with whether the checksum was right.
    writer: Option<JoinHandle<io::Result<bool>>>,
}

impl Output {
    /// `-` is standard output. A device or a pipe is written in place.
    pub fn create(path: &Path, replace: bool) -> Result<Self, Failure> {
        let name = if path == "-" { "standard output".into() } else { path.display().to_string() };
        let file = open(path, replace)
            .map_err(|error| Failure::bad_input(format!("cannot write {name}: {error}")))?;
        let (pieces, waiting) = crossbeam_channel::unbounded();
        let is_file = file.is_ordinary();
        let writer = std::thread::spawn(move || write_all(file, &waiting, replace));
        Ok(Self { name, is_file, pieces: Some(pieces), writer: Some(writer) })
    }

    pub fn is_full(&self) -> bool {
        self.pieces.as_ref().is_some_and(|pieces| pieces.len() >= MOST_WAITING)
    }

    pub fn push(&self, payload: Vec<u8>) {
        // If the thread has failed, `poll` says so.
        let _ = self.pieces.as_ref().map(|pieces| pieces.send(Piece::Payload(payload)));
    }

    /// Nothing more will come, and what has come must have this checksum.
    pub fn close(&mut self, checksum: Checksum) {
        let _ = self.pieces.take().map(|pieces| pieces.send(Piece::End(checksum)));
    }

    /// True, once, when everything is written and has its final name.
    pub fn poll(&mut self) -> Result<bool, (Abort, String)> {
        let Some(writer) = self.writer.take_if(|writer| writer.is_finished()) else {
            return Ok(false);
        };
        match writer.join().unwrap_or_else(|_| Err(io::Error::other("the thread failed"))) {
            Ok(true) => Ok(true),
            Ok(false) => Err((Abort::Checksum, Abort::Checksum.to_string())),
            Err(error) => Err((Abort::Storage, format!("cannot write {}: {error}", self.name))),
        }
    }
}

impl Drop for Output {
    /// Waits for a partial file to be removed, but not for a pipe that nobody reads.
    fn drop(&mut self) {
        self.pieces = None;
        let _ = self.writer.take_if(|_| self.is_file).map(JoinHandle::join);
    }
}

fn open(path: &Path, replace: bool) -> io::Result<AtomicFile> {
    if path == "-" {
        return Ok(File::from(io::stdout().as_fd().try_clone_to_owned()?).into());
    }
    if !replace && (path.is_file() || path.is_symlink() && !path.exists()) {
        return Err(io::Error::other("it exists; --force replaces it"));
    }
    if path.as_os_str().as_encoded_bytes().ends_with(b"/") {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    AtomicFile::create(path)
}

fn write_all(file: AtomicFile, waiting: &Receiver<Piece>, replace: bool) -> io::Result<bool> {
    let mut checksum = Sha256::new();
    let mut out = BufWriter::with_capacity(1 << 16, file);
    let expected = loop {
        match waiting.recv() {
            Ok(Piece::Payload(payload)) => {
                checksum.update(&payload);
                out.write_all(&payload)?;
            }
            Ok(Piece::End(expected)) => break expected,
            Err(_) => return Ok(false),
        }
        // Whoever reads a stream should not wait for a full buffer.
        if !out.get_ref().is_ordinary() && waiting.is_empty() {
            out.flush()?;
        }
    };
    let file = out.into_inner()?;
    if Checksum::from(checksum.finalize()) != expected {
        return Ok(false);
    }
    if replace { file.commit() } else { file.commit_new() }.map(|()| true)
}
