//! A table with a header, as spreadsheets and people save it.

use ratewire_config::Error;

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];

pub(super) struct Sheet<'a> {
    name: &'a str,
    text: &'a str,
    /// Where the header's line starts, and its number.
    start: (usize, usize),
    delimiter: u8,
    /// Without case, spaces or punctuation.
    headings: Vec<String>,
}

pub(super) struct Row<'a> {
    pub line: usize,
    pub cells: &'a csv::StringRecord,
}

fn fold(heading: &str) -> String {
    heading.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
    builder.from_reader(text.as_bytes())
}

impl<'a> Sheet<'a> {
    /// The header is the first line that has the heading `key` among others. Titles and comments may stand above it.
    pub fn find(text: &'a str, name: &'a str, key: &str) -> Result<Self, Error> {
        let (wanted, mut offset) = (fold(key), 0);
        for (number, line) in (1..).zip(text.split_inclusive('\n')) {
            let start = (offset, number);
            offset += line.len();
            let is_comment = line.trim_start_matches([' ', '"']).starts_with('#');
            if is_comment || !fold(line).contains(&wanted) {
                continue;
            }
            for delimiter in DELIMITERS {
                let record = reader(line, delimiter).records().flatten().next().unwrap_or_default();
                let headings: Vec<String> = record.iter().map(fold).collect();
                if headings.len() > 1 && headings.contains(&wanted) {
                    return Ok(Self { name, text, start, delimiter, headings });
                }
            }
        }
        Err(Error::new(name, format!("no line is a header with the column `{key}`")))
    }

    /// Spreadsheets part cells by semicolons where the comma marks decimals.
    pub fn has_decimal_commas(&self) -> bool {
        self.delimiter == b';'
    }

    pub fn column(&self, heading: &str) -> Result<Option<usize>, Error> {
        let wanted = fold(heading);
        let mut found = (0..self.headings.len()).filter(|&index| self.headings[index] == wanted);
        match (found.next(), found.next()) {
            (first, None) => Ok(first),
            _ => Err(self.error(self.start.1, format!("the header has `{heading}` twice"))),
        }
    }

    pub fn required(&self, heading: &str) -> Result<usize, Error> {
        let missing = || self.error(self.start.1, format!("the header has no column `{heading}`"));
        self.column(heading)?.ok_or_else(missing)
    }

    pub fn error(&self, line: usize, cause: impl std::fmt::Display) -> Error {
        Error::new(self.name, cause).on_line(line, self.text.lines().nth(line - 1).unwrap_or(""))
    }

    /// Gives `read` each row that is not empty, a comment or the header again. A row may leave out the empty cells at
    /// its end, but needs the first `least`.
    pub fn for_each_row(
        &self,
        least: usize,
        mut read: impl FnMut(Row) -> Result<(), String>,
    ) -> Result<(), Error> {
        let text = &self.text[self.start.0..];
        let (mut reader, mut cells) = (reader(text, self.delimiter), csv::StringRecord::new());
        let columns =
            self.headings.iter().rposition(|it| !it.is_empty()).map_or(0, |last| last + 1);
        loop {
            // The reader passes over empty lines, and counts them to the row that follows.
            let before = reader.position().clone();
            if !reader.read_record(&mut cells).map_err(|error| Error::new(self.name, error))? {
                return Ok(());
            }
            let raw =
                text.get(before.byte() as usize..reader.position().byte() as usize).unwrap_or("");
            let skipped = raw.len() - raw.trim_start_matches('\n').len();
            let line = self.start.1 + before.line() as usize - 1 + skipped;
            if raw.trim_end().contains('\n')
                && cells.iter().any(|cell| self.holds_rows(cell, least))
            {
                return Err(
                    self.error(line, "a quote that opens in this row takes in the rows below it")
                );
            }
            let filled = cells.iter().enumerate().filter(|(_, cell)| !cell.is_empty()).last();
            let Some((last, _)) = filled else { continue };
            let is_comment = cells[0].starts_with('#')
                && (cells.len() < least || last + 1 < least || cells[0].starts_with("# "));
            if is_comment
                || cells.iter().map(fold).take(columns).eq(self.headings[..columns].iter().cloned())
            {
                continue;
            }
            let fit = match last < columns && cells.len() >= least {
                true => Ok(()),
                false => {
                    Err(format!("the row has {} cells, but the header has {columns}", cells.len()))
                }
            };
            fit.and_then(|()| read(Row { line, cells: &cells }))
                .map_err(|cause| self.error(line, cause))?;
        }
    }

    /// A comment may have several lines, but none that looks like a row.
    fn holds_rows(&self, cell: &str, least: usize) -> bool {
        let cells_in = |line: &str| 1 + line.bytes().filter(|&byte| byte == self.delimiter).count();
        cell.contains('\n') && cell.lines().map(cells_in).sum::<usize>() >= least
    }
}
