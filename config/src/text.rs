//! Text files, as editors and shells save them.

use crate::Error;
use std::io::Read;
use std::path::Path;

/// Reads and decodes a file of at most `limit` bytes.
pub fn read(path: &Path, limit: usize) -> Result<String, Error> {
    let file =
        std::fs::File::open(path).map_err(|error| Error::unreadable(path.display(), error))?;
    read_from(file, &path.display().to_string(), limit)
}

/// Like [`read`]. It stops at the limit, since a pipe or a device may have no end.
pub fn read_from(stream: impl Read, name: &str, limit: usize) -> Result<String, Error> {
    let mut bytes = Vec::new();
    let read = stream.take(limit as u64 + 1).read_to_end(&mut bytes);
    if read.map_err(|error| Error::unreadable(name, error))? > limit {
        return Err(Error::new(name, format!("the file is over the limit of {} MiB", limit >> 20)));
    }
    decode(&bytes).map_err(|cause| Error::new(name, cause))
}

/// Decodes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else Latin-1.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes),
        [0x1f, 0x8b, ..] => return Err("the file is compressed with gzip; unpack it first".into()),
        _ => Some(match str::from_utf8(bytes) {
            Ok(text) => text.to_owned(),
            Err(_) => bytes.iter().copied().map(latin1).collect(),
        }),
    };
    text.filter(|text| !text.contains('\0')).ok_or_else(|| "this is not a text file".into())
}

/// Code pages differ most where Latin-1 has control codes. In a comment that does no harm.
fn latin1(byte: u8) -> char {
    if (0x80..0xa0).contains(&byte) { char::REPLACEMENT_CHARACTER } else { byte.into() }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (units, []) = bytes.as_chunks() else { return None };
    char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok).collect()
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Option<String> {
    let (units, []) = bytes.as_chunks() else { return None };
    units.iter().copied().map(unit).map(char::from_u32).collect()
}

/// Undoes what cannot be seen: every line ends in LF, spaces are plain, and marks of no width go.
pub fn normalise(text: &str) -> String {
    if text.is_ascii() && !text.contains(['\r', '\x1a']) {
        return text.to_owned();
    }
    let plain = |c| match c {
        '\r' | '\u{2028}' | '\u{2029}' => Some('\n'),
        '\u{feff}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2060}' | '\x1a' => None,
        '\u{a0}' | '\u{2000}'..='\u{200a}' | '\u{202f}' | '\u{205f}' | '\u{3000}' => Some(' '),
        _ => Some(c),
    };
    text.replace("\r\n", "\n").chars().filter_map(plain).collect()
}
