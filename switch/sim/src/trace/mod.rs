//! Frame-size traces: one frame a line, in one column or among several, under any titles.

mod heading;
mod row;
#[cfg(test)]
mod tests;

use crate::input::Input;
use heading::Heading;
use ratewire_config::{Error, limits, text};
use row::Shape;
use std::path::Path;

/// 46 hours at 25 frames a second.
pub const MOST_FRAMES: usize = 1 << 22;
pub const LARGEST_FRAME_BYTES: u64 = 1 << 30;
const LONGEST_LINE: usize = 4096;

ratewire_config::keywords! {
    pub enum Unit("unit") {
        Bytes = "bytes",
        Bits = "bits",
    }
}

/// The answers to the questions that a trace can raise.
#[derive(Debug, Clone, Default)]
pub struct Layout {
    /// The column of the sizes: its number, from 1, or its heading.
    pub column: Option<String>,
    pub unit: Option<Unit>,
}

/// The frame sizes in bytes, in the file's order.
pub fn read(path: &Path, layout: &Layout) -> Result<Vec<u64>, Error> {
    read_input(Input::open(path)?, layout)
}

pub fn read_input(input: Input, layout: &Layout) -> Result<Vec<u64>, Error> {
    let name = input.name().to_owned();
    parse(&text::read_from(input, &name, limits::FILE_BYTES)?, &name, layout)
}

/// `name` stands for the file in errors.
pub fn parse(text: &str, name: &str, layout: &Layout) -> Result<Vec<u64>, Error> {
    let text = text::normalise(text);
    let fault =
        |(number, line): (usize, &str), cause| Error::new(name, cause).on_line(number, line);
    let lines = (1..).zip(text.lines()).filter(|(_, line)| !row::is_blank(line));
    let mut candidates = 0;
    for line in lines.clone().filter(|(_, line)| !row::is_comment(line)) {
        candidates += usize::from(row::has_digit(line.1));
        if line.1.len() > LONGEST_LINE {
            let cause = format!(
                "the line is over the limit of {LONGEST_LINE} bytes; put one frame on each"
            );
            return Err(fault(line, cause));
        } else if candidates > MOST_FRAMES {
            return Err(fault(
                line,
                format!("the trace is over the limit of {MOST_FRAMES} frames"),
            ));
        }
    }
    // Titles come first and totals last, so the middle line shows what a row looks like.
    let is_candidate = |(_, line): &(usize, &str)| !row::is_comment(line) && row::has_digit(line);
    let Some(model) = lines.clone().filter(is_candidate).nth(candidates / 2) else {
        return Err(Error::new(name, "the file has no frame sizes"));
    };
    let shape = Shape::of(model.1);
    let mut rows = lines.peekable();
    let mut heading = Heading::default();
    while let Some((_, line)) = rows.next_if(|(_, line)| heading.takes(line, &shape)) {
        heading.add(line);
    }
    let first = rows.peek().copied().unwrap_or(model);
    let (column, unit) =
        heading.choose(&shape, layout).map_err(|question| fault(first, question))?;
    let sizes = rows
        .filter(|(_, line)| !row::is_comment(line) && !heading.repeats(line))
        .map(|line| {
            let bytes = shape.size_in(line.1, &column).map(|size| match unit {
                Unit::Bytes => size,
                Unit::Bits => size.div_ceil(8),
            });
            match bytes {
                Ok(bytes) if bytes <= LARGEST_FRAME_BYTES => Ok(bytes),
                Ok(_) => Err(fault(line, "the frame is over the limit of 1 GiB".into())),
                Err(cause) => Err(fault(line, cause)),
            }
        })
        .collect::<Result<Vec<_>, _>>()?;
    if sizes.iter().all(|&bytes| bytes == 0) {
        return Err(Error::new(name, "every frame is empty"));
    }
    Ok(sizes)
}
