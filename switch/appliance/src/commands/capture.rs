//! `ratewire capture`

use crate::control_socket::client::{Answers, Socket};
use crate::control_socket::protocol::{Batch, CaptureRequest, Request};
use crate::failure::Failure;
use crate::runtime::Direction;
use ratewire_config::Duration;
use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::thread;
use std::time::Instant;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Only {
    /// As frames arrive, before any is dropped
    In,
    /// As frames go to the device
    Out,
}

#[derive(clap::Args)]
pub struct Args {
    /// The port whose frames to copy
    port: String,
    /// The pcapng file to write; - for standard output
    file: PathBuf,
    /// One direction [default: both]
    #[arg(long, ignore_case = true)]
    direction: Option<Only>,
    /// Stop after this many frames
    #[arg(long, short)]
    count: Option<u64>,
    /// Stop after this time [default: at Ctrl-C]
    #[arg(long)]
    duration: Option<Duration>,
    /// Bytes to keep of each frame
    #[arg(long, default_value_t = 65_535, value_parser = clap::value_parser!(u32).range(1..=262_144))]
    snap_length: u32,
    #[command(flatten)]
    socket: Socket,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let only = args.direction.map(|only| match only {
        Only::In => Direction::In,
        Only::Out => Direction::Out,
    });
    let Args { port, snap_length, count, .. } = args;
    let mut answers =
        args.socket.send(&Request::Capture(CaptureRequest { port, only, snap_length, count }))?;
    answers.answer::<()>()?;
    // Only now, so that a mistyped port costs no file.
    let file = open(&args.file)?;
    stop_when_asked(answers.stream(), args.duration)?;

    let mut kept = Batch::default();
    let outcome = copy(&mut answers, file, &args.file, &mut kept);
    let tally = format!("{} frames captured, {} missed", kept.frames, kept.missed);
    match outcome {
        Ok(()) => writeln!(io::stderr(), "{tally}").or(Ok(())),
        Err(failure) => Err(Failure::Failed(format!("{failure}; {tally}"))),
    }
}

fn open(path: &Path) -> Result<File, Failure> {
    if path.as_os_str() != "-" {
        return File::create(path).map_err(|error| cannot_write(path, &error));
    }
    if io::stdout().is_terminal() {
        return Err(Failure::bad_input(
            "a capture is not for a terminal; pipe it to `tshark -r -`",
        ));
    }
    io::stdout().as_fd().try_clone_to_owned().map(File::from).map_err(Failure::failed)
}

/// Closing our sending side asks the switch for its last batch.
fn stop_when_asked(stream: &UnixStream, duration: Option<Duration>) -> Result<(), Failure> {
    let (stop, began) = (crate::stop::on_signal()?, Instant::now());
    // A quiet port sends nothing for as long as it likes.
    let stream = stream.set_read_timeout(None).and_then(|()| stream.try_clone());
    let stream = stream.map_err(Failure::failed)?;
    let duration = duration.map_or(std::time::Duration::MAX, Into::into);
    thread::spawn(move || {
        while !stop.load(Ordering::Relaxed) && began.elapsed() < duration {
            thread::sleep(Duration::millis(10).into());
        }
        stream.shutdown(Shutdown::Write)
    });
    Ok(())
}

/// Whatever goes wrong, the file ends with the batch in `kept`, and so can be read.
fn copy(
    answers: &mut Answers,
    mut file: File,
    path: &Path,
    kept: &mut Batch,
) -> Result<(), Failure> {
    let mut length = 0;
    while !kept.is_last {
        let batch: Batch = answers.line()?;
        match file.write_all(&answers.bytes(batch.bytes)?) {
            Ok(()) => (*kept, length) = (batch, length + batch.bytes as u64),
            Err(error) if error.kind() == ErrorKind::BrokenPipe => break,
            Err(error) => {
                // Only a regular file can be cut back.
                let _ = file.set_len(length);
                return Err(cannot_write(path, &error));
            }
        }
    }
    Ok(())
}

fn cannot_write(path: &Path, error: &io::Error) -> Failure {
    Failure::Failed(format!("cannot write {}: {error}", path.display()))
}
