//! The terminal as a whole, for `top`.

use crate::failure::Failure;
use crate::table::print;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::termios::{LocalFlags, SetArg, Termios, tcgetattr, tcsetattr};
use std::io::{IsTerminal, stdin, stdout};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

/// The alternate screen, without cursor or line wrap; and back.
const ENTER: &str = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE: &str = "\x1b[?7h\x1b[?25h\x1b[?1049l";
const CONTROL_C: u8 = 3;

/// Dropping it gives the terminal back as it was.
pub struct Screen {
    original: Termios,
}

impl Screen {
    /// `None` unless both input and output are a terminal.
    pub fn take() -> Result<Option<Self>, Failure> {
        let Some(original) = tcgetattr(stdin()).ok().filter(|_| stdout().is_terminal()) else {
            return Ok(None);
        };
        let mut by_key = original.clone();
        by_key.local_flags -= LocalFlags::ICANON | LocalFlags::ECHO | LocalFlags::ISIG;
        tcsetattr(stdin(), SetArg::TCSANOW, &by_key).map_err(Failure::failed)?;
        let screen = Self { original };
        print(ENTER)?;
        Ok(Some(screen))
    }

    /// As many lines as fit.
    pub fn draw(&self, text: &str) -> Result<(), Failure> {
        let rows = usize::from(console::Term::stdout().size().0);
        let lines = text.lines().take(rows.saturating_sub(1));
        let lines: String = lines.map(|line| format!("\x1b[2K{line}\n")).collect();
        print(format_args!("\x1b[H{lines}\x1b[Jq quits"))
    }

    /// Waits for `time`, but ends early at q, at Ctrl-C, or when the terminal goes.
    pub fn quits_within(&self, time: Duration) -> bool {
        let (start, input) = (Instant::now(), stdin());
        while let Some(left) = time.checked_sub(start.elapsed()) {
            let timeout = PollTimeout::try_from(left + Duration::from_millis(1));
            let mut events = [PollFd::new(input.as_fd(), PollFlags::POLLIN)];
            if poll(&mut events, timeout.unwrap_or(PollTimeout::MAX)) == Ok(1) {
                let mut key = [0];
                let read = nix::unistd::read(&input, &mut key);
                if read != Ok(1) || matches!(key[0], b'q' | b'Q' | CONTROL_C) {
                    return true;
                }
            }
        }
        false
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        let _ = print(LEAVE);
        let _ = tcsetattr(stdin(), SetArg::TCSANOW, &self.original);
    }
}
