//! A trace or a capture, opened and unpacked.

use flate2::read::MultiGzDecoder;
use ratewire_config::Error;
use std::io::{self, Chain, Cursor, Read};
use std::path::Path;

/// Enough to tell every format that we read.
const HEAD_BYTES: u64 = 64;

/// A stream whose first bytes can be looked at before it is read, so that pipes work too.
pub struct Input {
    name: String,
    stream: Chain<Cursor<Vec<u8>>, Box<dyn Read>>,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self, Error> {
        let name = path.display().to_string();
        let file = std::fs::File::open(path).map_err(|error| Error::unreadable(&name, error))?;
        Self::new(file, &name)
    }

    /// `name` stands for the stream in errors. Content, not the name, tells whether it is gzip.
    pub fn new(stream: impl Read + 'static, name: &str) -> Result<Self, Error> {
        let plain = Self::peek(Box::new(stream), name)?;
        let packer = match plain.head() {
            [0x1f, 0x8b, ..] => return Self::peek(Box::new(MultiGzDecoder::new(plain)), name),
            [0x28, 0xb5, 0x2f, 0xfd, ..] => "zstd",
            [0x04, 0x22, 0x4d, 0x18, ..] => "lz4",
            [0xfd, b'7', b'z', b'X', b'Z', ..] => "xz",
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', ..] => "bzip2",
            [b'P', b'K', 3, 4, ..] => "zip, as spreadsheets are",
            _ => return Ok(plain),
        };
        Err(Error::new(
            name,
            format!("the file is packed with {packer}; only gzip is read as it is"),
        ))
    }

    fn peek(mut stream: Box<dyn Read>, name: &str) -> Result<Self, Error> {
        let mut head = Vec::new();
        let read = stream.by_ref().take(HEAD_BYTES).read_to_end(&mut head);
        read.map_err(|error| Error::unreadable(name, error))?;
        Ok(Self { name: name.into(), stream: Cursor::new(head).chain(stream) })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn head(&self) -> &[u8] {
        self.stream.get_ref().0.get_ref()
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.stream.read(buffer)
    }
}
