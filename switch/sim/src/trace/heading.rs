//! What the lines above a trace's rows say about the column and unit of its sizes.

use super::row::{self, Column, Shape};
use super::{LONGEST_LINE, Layout, Unit};

/// A line of units, or a remark, may stand between the column names and the rows.
const LINES_TRIED_AS_NAMES: usize = 3;
const LINES_KEPT: usize = 256;

#[derive(Default)]
pub(super) struct Heading<'a> {
    lines: std::collections::VecDeque<&'a str>,
}

impl<'a> Heading<'a> {
    pub fn add(&mut self, line: &'a str) {
        if line.len() <= LONGEST_LINE {
            self.lines.push_front(line);
            self.lines.truncate(LINES_KEPT);
        }
    }

    /// Whether the line belongs above the rows. Once the sizes have been named, only comments and
    /// further names do, so that a bad first row is not taken for a title.
    pub fn takes(&self, line: &str, shape: &Shape) -> bool {
        let names_sizes = |line: &str| {
            names(line, shape).is_some_and(|names| names.iter().any(|name| is_size(name)))
        };
        let has_ended =
            self.lines.front().is_some_and(|last| !row::is_comment(last) && names_sizes(last));
        row::is_comment(line) || (shape.is_title(line) && (!has_ended || names_sizes(line)))
    }

    /// Files that were joined have their heading more than once.
    pub fn repeats(&self, line: &str) -> bool {
        self.lines.front() == Some(&line)
    }

    /// The error is a question to the user.
    pub fn choose(&self, shape: &Shape, layout: &Layout) -> Result<(Column, Unit), String> {
        let tried =
            || self.lines.iter().take(LINES_TRIED_AS_NAMES).filter_map(|line| names(line, shape));
        let names =
            tried().find(|names| names.iter().any(|name| is_size(name))).or_else(|| tried().next());
        let names = names.unwrap_or_default();
        let index = match &layout.column {
            Some(wanted) => find_column(wanted, &names, shape)?,
            None => infer_column(&names, shape)?,
        };
        let column = Column { index, named: Some(names.len()).filter(|&count| count > 0) };
        let unit = layout.unit.map_or_else(|| self.unit(names.get(index), index, shape), Ok)?;
        Ok((column, unit))
    }

    fn unit(&self, name: Option<&String>, index: usize, shape: &Shape) -> Result<Unit, String> {
        let is_alone = shape.model.iter().filter(|cell| !cell.is_empty()).count() == 1;
        let in_titles: Vec<_> = self.lines.iter().flat_map(|line| units_in(line)).collect();
        let mut stated = name.map(|name| units_in(name)).unwrap_or_default();
        if stated.is_empty() && is_alone {
            stated = self.lines.front().map(|line| units_in(line)).unwrap_or_default();
        }
        stated.extend(shape.model.get(index + 1).and_then(|cell| cell.parse().ok()).map(Some));
        stated.dedup();
        match stated[..] {
            [Some(unit)] => Ok(unit),
            [None] => Err("the heading gives the sizes in a multiple; convert them to bytes or bits".into()),
            [] if is_alone && in_titles.iter().all(|&unit| unit == Some(Unit::Bytes)) => Ok(Unit::Bytes),
            _ => Err("are the sizes in bytes or in bits? Say so with `--unit`, or `unit:` in a network file".into()),
        }
    }
}

/// The line as names of the columns, if it has enough of them.
fn names(line: &str, shape: &Shape) -> Option<Vec<String>> {
    let columns = shape.model.len();
    let line = line.trim_start_matches([' ', '#', '%', '/']);
    let delimited = row::split(line, shape.delimiter.or(Some('\t')));
    let aligned = line.split('\t').flat_map(|part| part.split("  ")).map(str::trim);
    let aligned: Vec<&str> = aligned.filter(|name| !name.is_empty()).collect();
    let is_tabbed_short = shape.delimiter == Some('\t') && line.starts_with('\t');
    let is_wide_enough =
        |names: &Vec<&str>| names.len() >= columns && !(is_tabbed_short && names.len() > columns);
    if let Some(names) = [delimited, aligned].into_iter().find(is_wide_enough) {
        return Some(names.into_iter().map(String::from).collect());
    }
    let mut names: Vec<String> = Vec::new();
    for word in row::split(line, None) {
        match names.last_mut() {
            Some(name) if word.starts_with(['[', '(']) => *name = format!("{name} {word}"),
            _ => names.push(word.into()),
        }
    }
    Some(names).filter(|names| names.len() == columns)
}

/// Lower-case words, with `camelCase` taken apart.
fn words(text: &str) -> Vec<String> {
    let text = ["Bit", "Byte", "Size", "Len"].iter().fold(text.to_owned(), |text, word| {
        let is_multiple =
            |before: &str| before.ends_with(['k', 'K', 'M']) || before.ends_with("Ki");
        let parts = text.split_inclusive(word).map(|part| match part.strip_suffix(word) {
            Some(before) if !is_multiple(before) => format!("{before} {word}"),
            _ => part.into(),
        });
        parts.collect()
    });
    let words =
        text.split(|c: char| !c.is_alphanumeric() && c != '/').filter(|word| !word.is_empty());
    words.map(str::to_lowercase).collect()
}

fn is_size(name: &str) -> bool {
    let names_a_size = |word: &String| {
        word.ends_with("size") || ["sizes", "len", "length"].contains(&word.as_str())
    };
    words(name).iter().any(names_a_size) || !units_in(name).is_empty()
}

/// The units of size that a text mentions. None stands for a multiple, such as kB.
fn units_in(text: &str) -> Vec<Option<Unit>> {
    let words =
        words(&text.replace("[B]", " bytes").replace("(B)", " bytes").replace("/frame", ""));
    let unit_at = |at: usize| {
        // `8 bit`, `64 kbit` and `bit rate` describe the video.
        let is_quantity = at > 0 && row::is_number(&words[at - 1]);
        let is_other = words.get(at + 1).is_some_and(|next| next == "rate" || next == "depth");
        let word = words[at].rsplit_once('/').map_or(words[at].as_str(), |(_, unit)| unit);
        match word.strip_suffix('s').unwrap_or(word) {
            _ if is_quantity || is_other => None,
            "bit" => Some(Some(Unit::Bits)),
            "byte" | "octet" => Some(Some(Unit::Bytes)),
            "kb" | "kib" | "mb" | "kbit" | "mbit" | "kbyte" | "kilobit" | "kilobyte" | "cell" => {
                Some(None)
            }
            _ => None,
        }
    };
    (0..words.len()).filter_map(unit_at).collect()
}

fn find_column(wanted: &str, names: &[String], shape: &Shape) -> Result<usize, String> {
    let columns = 0..shape.model.len();
    let wanted_words = words(wanted);
    let named = |test: &dyn Fn(&[String]) -> bool| {
        the_one(
            columns
                .clone()
                .filter(|&index| names.get(index).is_some_and(|name| test(&words(name)))),
        )
    };
    let found = match wanted.trim().parse::<usize>() {
        Ok(number) => number.checked_sub(1).filter(|index| columns.contains(index)),
        Err(_) => named(&|name| name == wanted_words)
            .or_else(|| named(&|name| name.starts_with(&wanted_words))),
    };
    found.ok_or_else(|| {
        format!("`{wanted}` does not pick one of the columns: {}", list(names, shape))
    })
}

fn infer_column(names: &[String], shape: &Shape) -> Result<usize, String> {
    let numeric = (0..shape.model.len()).filter(|&index| row::is_number(shape.model[index]));
    let sizes = numeric.clone().filter(|&index| names.get(index).is_some_and(|name| is_size(name)));
    let only = (shape.model.len() == 1).then_some(0);
    only.or_else(|| the_one(numeric)).or_else(|| the_one(sizes)).ok_or_else(|| {
        let could_be_one_number = matches!(shape.delimiter, None | Some(','))
            && shape.model.iter().skip(1).all(|cell| cell.len() == 3);
        format!(
            "which column has the frame sizes? Say so with `--column`, or `column:` in a network file: {}{}",
            list(names, shape),
            if could_be_one_number { ". If a line is one number, take out its thousands separators" } else { "" }
        )
    })
}

fn the_one(mut indices: impl Iterator<Item = usize>) -> Option<usize> {
    indices.next().filter(|_| indices.next().is_none())
}

/// The columns by number, each with its name or else a sample.
fn list(names: &[String], shape: &Shape) -> String {
    let entry = |(index, sample): (usize, &&str)| {
        format!("{} (`{}`)", index + 1, names.get(index).map_or(*sample, String::as_str))
    };
    shape.model.iter().enumerate().map(entry).collect::<Vec<_>>().join(", ")
}
