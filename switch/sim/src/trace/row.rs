//! The rows of a trace: how they split into cells, and what counts as a size.

pub(super) fn is_comment(line: &str) -> bool {
    ["#", "%", "//", "```"].iter().any(|mark| line.trim_start().starts_with(mark))
        && !is_failed_number(line)
}

/// What programs and spreadsheets write where a number could not be worked out.
fn is_failed_number(line: &str) -> bool {
    const WORDS: &[&str] = &[
        "nan", "inf", "infinity", "na", "n/a", "null", "none", "#n/a", "#div/0!", "#value!",
        "#ref!", "#num!", "#name?",
    ];
    let text = line.trim_matches(|c: char| c.is_whitespace() || "\"-,;".contains(c));
    WORDS.iter().any(|word| text.eq_ignore_ascii_case(word))
}

/// Also true of a spreadsheet's empty row, and of a rule under a heading.
pub(super) fn is_blank(line: &str) -> bool {
    let is_rule = line.contains("--") || line.contains("==");
    line.chars()
        .all(|c| c.is_whitespace() || ",;|\"#".contains(c) || (is_rule && "-=+:".contains(c)))
}

pub(super) fn has_digit(text: &str) -> bool {
    text.contains(char::is_numeric)
}

pub(super) fn is_number(cell: &str) -> bool {
    has_digit(cell) && cell.chars().all(|c| c.is_ascii_digit() || "+-.,'_ eE".contains(c))
}

/// Whether there are more letters in a row than a frame type such as `IDR` has.
fn has_word(line: &str) -> bool {
    line.split(|c: char| !c.is_alphabetic()).any(|word| word.chars().nth(3).is_some())
}

/// Where the sizes are.
pub(super) struct Column {
    pub index: usize,
    /// How many columns the heading names, if it does.
    pub named: Option<usize>,
}

/// What a file's rows look like.
pub(super) struct Shape<'a> {
    /// None for runs of white space.
    pub delimiter: Option<char>,
    /// The cells of a typical row.
    pub model: Vec<&'a str>,
    has_word: bool,
}

impl<'a> Shape<'a> {
    pub fn of(line: &'a str) -> Self {
        let splits = |&delimiter: &char| {
            let cells = split(line, Some(delimiter));
            // In `0 33,3 534` the comma marks decimals.
            let spaced =
                delimiter == ',' && cells.iter().any(|cell| is_number(cell) && cell.contains(' '));
            line.contains(delimiter) && !spaced
        };
        let delimiter = ['\t', ';', '|', ','].into_iter().find(splits);
        Self { delimiter, model: split(line, delimiter), has_word: has_word(line) }
    }

    /// Whether a line above the rows is text. A line that is merely a bad row is not.
    pub fn is_title(&self, line: &str) -> bool {
        let cells = split(line, self.delimiter);
        let numbers = |cells: &[&str]| cells.iter().filter(|cell| is_number(cell)).count();
        // A word in one cell does not make a title of a line that is otherwise like a row.
        let columns = self.model.len();
        let is_like_model = columns > 1
            && (columns..=columns + 1).contains(&cells.len())
            && 2 * numbers(&cells) > numbers(&self.model)
            && (self.has_word || numbers(&cells) > 1);
        is_comment(line)
            || (!is_failed_number(line) && (!has_digit(line) || (has_word(line) && !is_like_model)))
    }

    pub fn size_in(&self, line: &str, column: &Column) -> Result<u64, String> {
        let cells = split(line, self.delimiter);
        let (found, usual) = (cells.len(), self.model.len());
        // Under a heading, explicit delimiters keep the columns in place when the last are left out.
        let in_place = column.named.is_some_and(|named| found <= named.max(usual))
            && self.delimiter.is_some_and(|delimiter| delimiter != '\t');
        match cells.get(column.index) {
            Some(cell) if found == usual || in_place => size(cell),
            _ => Err(format!(
                "this line has {found} columns where others have {usual}; \
                 if it is no row, start it with `#`, and if it has thousands separators, take them out"
            )),
        }
    }
}

/// A line's cells, trimmed and unquoted, without the empty ones at its end.
pub(super) fn split(line: &str, delimiter: Option<char>) -> Vec<&str> {
    let mut quoted = false;
    let parts = line.split(|c: char| {
        quoted ^= c == '"';
        !quoted && delimiter.map_or(c.is_whitespace(), |delimiter| c == delimiter)
    });
    // Tabs, like spaces, are repeated to line columns up.
    let keeps_empty = delimiter.is_some_and(|delimiter| delimiter != '\t');
    let mut cells: Vec<&str> = parts
        .map(|cell| cell.trim_matches(|c: char| c.is_whitespace() || c == '"'))
        .filter(|cell| keeps_empty || !cell.is_empty())
        .collect();
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    cells
}

fn size(cell: &str) -> Result<u64, String> {
    if let Ok(size) = cell.parse() {
        return Ok(size);
    }
    let is_three_digits =
        |text: &str| text.len() == 3 && text.bytes().all(|byte| byte.is_ascii_digit());
    let group = cell.rsplit_once(['.', ',', ' ', '\'']);
    if group.is_some_and(|(head, tail)| is_number(head) && is_three_digits(tail)) {
        return Err(format!(
            "does `{cell}` have decimals or a thousands separator? Write sizes as plain whole numbers"
        ));
    }
    match cell.replace(',', ".").parse::<f64>() {
        Ok(size) if size >= 0.0 && size.fract() == 0.0 => Ok(size as u64),
        _ => Err(format!("`{cell}` is not a frame size, which is a whole number from 0")),
    }
}
