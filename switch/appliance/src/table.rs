//! What commands print: aligned tables, or JSON.

use crate::failure::Failure;
use std::fmt::{self, Display};
use std::io::{ErrorKind, Write};

pub struct Table {
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(headings: &[&str]) -> Self {
        Self { rows: vec![headings.iter().map(ToString::to_string).collect()] }
    }

    /// Control characters are replaced, so that no name can steer a terminal.
    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(
            cells.into_iter().map(|cell| cell.replace(char::is_control, "\u{fffd}")).collect(),
        );
    }

    /// Leaves out each of these columns that no row has anything in.
    pub(crate) fn without_empty(mut self, headings: &[&str]) -> Self {
        for column in (0..self.rows[0].len()).rev() {
            let is_empty = |row: &Vec<String>| row.get(column).is_none_or(String::is_empty);
            if headings.contains(&&*self.rows[0][column]) && self.rows[1..].iter().all(is_empty) {
                let rows = self.rows.iter_mut().filter(|row| column < row.len());
                rows.for_each(|row| drop(row.remove(column)));
            }
        }
        self
    }

    /// The table after an empty line, or nothing if it has no rows.
    pub(crate) fn if_any(&self) -> String {
        if self.rows.len() > 1 { format!("\n{self}") } else { String::new() }
    }

    /// The headings, then the rows.
    pub fn rows(&self) -> &[Vec<String>] {
        &self.rows
    }
}

impl Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut widths = vec![0; self.rows.iter().map(Vec::len).max().unwrap_or(0)];
        for row in &self.rows {
            for (width, cell) in widths.iter_mut().zip(row) {
                *width = cell.chars().count().max(*width).min(usize::from(u16::MAX));
            }
        }
        for row in &self.rows {
            let line: String =
                row.iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}  ")).collect();
            writeln!(out, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

/// Writes to standard output. Unlike `print!`, it does not panic when the reader has gone.
pub fn print(text: impl Display) -> Result<(), Failure> {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.to_string().as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::failed(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

pub fn print_json(value: &impl serde::Serialize) -> Result<(), Failure> {
    print(serde_json::to_string_pretty(value).map_err(Failure::failed)? + "\n")
}
