//! What is wrong with an input, and where.

use std::fmt::{self, Display};

/// A fault in a file. It reads `FILE:LINE: CAUSE`, followed by the line itself.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub struct Error {
    pub file: String,
    /// Counted from 1.
    pub line: Option<usize>,
    pub cause: String,
    excerpt: Option<String>,
}

impl Error {
    /// A fault of the file as a whole.
    pub fn new(file: impl Display, cause: impl Display) -> Self {
        Self { file: file.to_string(), line: None, cause: cause.to_string(), excerpt: None }
    }

    pub fn unreadable(file: impl Display, cause: std::io::Error) -> Self {
        Self::new(file, format!("cannot read the file: {cause}"))
    }

    /// Places the fault on a line, whose content is `text`.
    #[must_use]
    pub fn on_line(self, line: usize, text: &str) -> Self {
        let excerpt = Some(shorten(text.trim(), 160)).filter(|excerpt| !excerpt.is_empty());
        Self { line: Some(line), excerpt, ..self }
    }
}

impl Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.file)?;
        if let Some(line) = self.line {
            write!(out, ":{line}")?;
        }
        write!(out, ": {}", shorten(&self.cause, 1000))?;
        match (self.line, &self.excerpt) {
            (Some(line), Some(excerpt)) => write!(out, "\n  {line} | {excerpt}"),
            _ => Ok(()),
        }
    }
}

/// Makes text from a file fit to show: bounded, and unable to steer a terminal.
pub(crate) fn shorten(text: &str, chars: usize) -> String {
    let printable = |c: char| match c {
        '\t' => ' ',
        _ if c.is_control() => '\u{fffd}',
        _ => c,
    };
    let mut short: String = text.chars().take(chars).map(printable).collect();
    if text.chars().nth(chars).is_some() {
        short.push_str("...");
    }
    short
}

/// A fault found after parsing. [`crate::yaml::Source::locate`] turns its path into a line.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct Invalid {
    /// Keys and list indices joined by dots, such as `connections.3.to`.
    pub path: String,
    pub cause: String,
}

impl Invalid {
    pub fn new(path: impl Display, cause: impl Display) -> Self {
        Self { path: path.to_string(), cause: cause.to_string() }
    }

    /// Puts the path below `parent`.
    #[must_use]
    pub fn under(self, parent: impl Display) -> Self {
        Self { path: format!("{parent}.{}", self.path), ..self }
    }

    /// Says which item the cause is about, such as ``port `wan` ``.
    #[must_use]
    pub fn about(self, kind: &str, name: &str) -> Self {
        Self { cause: format!("{kind} `{}`: {}", shorten(name, 128), self.cause), ..self }
    }

    /// `Ok` if `holds`, else the fault.
    pub fn unless(holds: bool, path: &str, cause: impl Display) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self::new(path, cause)) }
    }
}
