//! The one place where bytes become text: byte-order marks, UTF-16, Windows-1252 and line ends.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::diagnostic::InputError;
use crate::results::Warning;

/// Binary files by their first bytes, and how to get text out of them.
const BINARY_FORMATS: &[(&[u8], &str, &str)] = &[
    (b"PK\x03\x04", "a spreadsheet or a zip archive", "save it as CSV"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook", "save it as CSV"),
    (b"MATLAB 5", "a MAT-file", "write it with `writematrix` or `save -ascii`"),
    (b"MATLAB 7", "a MAT-file", "write it with `writematrix` or `save -ascii`"),
    (b"\x93NUMPY", "a NumPy array", "write it with `numpy.savetxt`"),
    (b"\x1f\x8b", "compressed with gzip", "unpack it first"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd", "unpack it first"),
    (b"BZh91AY&", "compressed with bzip2", "unpack it first"),
    (b"\xfd7zXZ\x00", "compressed with xz", "unpack it first"),
    (b"\x04\x22\x4d\x18", "compressed with lz4", "unpack it first"),
    (b"\x1f\x9d", "compressed with `compress`", "unpack it first"),
    (b"PAR1\x15", "a Parquet file", "save it as CSV"),
    (b"snoop\0", "a snoop capture", "convert it: editcap -F pcap FILE NEW"),
    (b"\xd4\xc3\xb2\xa1", "a packet capture", AS_TRACE),
    (b"\x4d\x3c\xb2\xa1", "a packet capture", AS_TRACE),
    (b"\xff\xfe\x00\x00", "in UTF-32", "save it as UTF-8"),
];
const AS_TRACE: &str = "give it as the `file` of a `trace` source, or to `slotq fit`";

/// The lines of a text file, read in constant memory.
pub(crate) struct Lines {
    name: String,
    reader: BufReader<Box<dyn Read + Send>>,
    longest: usize,
    bytes: Vec<u8>,
    after_carriage_return: bool,
    is_terminated: bool,
    number: u64,
    first_legacy_line: Option<u64>,
}

impl Lines {
    /// Opens a file whose lines may have up to `longest` bytes.
    pub(crate) fn open(path: &Path, longest: usize) -> Result<Self, InputError> {
        let name = path.display().to_string();
        let file = File::open(path).map_err(|error| unreadable(&name, &error))?;
        Self::new(name, file, longest)
    }

    pub(crate) fn new(
        name: String,
        mut bytes: impl Read + Send + 'static,
        longest: usize,
    ) -> Result<Self, InputError> {
        let mut start = Vec::new();
        bytes
            .by_ref()
            .take(8)
            .read_to_end(&mut start)
            .map_err(|error| unreadable(&name, &error))?;
        if let Some((_, what, fix)) =
            BINARY_FORMATS.iter().find(|format| start.starts_with(format.0))
        {
            return Err(InputError::new(format!("{name} is {what}, not a text file")).fix(*fix));
        }
        // Without a mark, UTF-16 shows in the zero bytes of its first letters.
        let encoding = match start[..] {
            [1..=127, 0, 1..=127, 0, ..] => Some(UTF_16LE),
            [0, 1..=127, 0, 1..=127, ..] => Some(UTF_16BE),
            _ => None,
        };
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(encoding)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(Cursor::new(start).chain(bytes));
        Ok(Self {
            name,
            reader: BufReader::with_capacity(1 << 16, Box::new(decoded)),
            longest,
            bytes: Vec::new(),
            after_carriage_return: false,
            is_terminated: true,
            number: 0,
            first_legacy_line: None,
        })
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// The number of the line last read, from 1.
    pub(crate) fn number(&self) -> u64 {
        self.number
    }

    /// Appends the next line, without its end, to `line`. Returns false at the end of the file.
    pub(crate) fn append_to(&mut self, line: &mut String) -> Result<bool, InputError> {
        if !self.read_bytes()? {
            return Ok(false);
        }
        self.number += 1;
        if let Ok(text) = str::from_utf8(&self.bytes) {
            line.push_str(text);
            return Ok(true);
        }
        for chunk in self.bytes.utf8_chunks() {
            line.push_str(chunk.valid());
            if !chunk.invalid().is_empty() {
                line.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
                self.first_legacy_line.get_or_insert(self.number);
            }
        }
        Ok(true)
    }

    /// Whether the line last read had a line end. Only a file's last line can lack it.
    pub(crate) fn is_terminated(&self) -> bool {
        self.is_terminated
    }

    /// Offers `take` the buffered bytes from the start of each line on, for as long as it returns the length
    /// of that line with its `\n`. Returns the lines taken. This copies nothing, for a caller's fast path.
    pub(crate) fn take_buffered(&mut self, mut take: impl FnMut(&[u8]) -> Option<usize>) -> u64 {
        let (buffer, mut lines) = (self.reader.buffer(), 0);
        let mut at = usize::from(self.after_carriage_return && buffer.first() == Some(&b'\n'));
        while let Some(length) = take(&buffer[at..]) {
            (at, lines) = (at + length, lines + 1);
        }
        self.after_carriage_return &= at == 0;
        self.reader.consume(at);
        self.number += lines;
        lines
    }

    fn read_bytes(&mut self) -> Result<bool, InputError> {
        self.bytes.clear();
        loop {
            let buffer = self.reader.fill_buf().map_err(|error| unreadable(&self.name, &error))?;
            if buffer.is_empty() {
                self.is_terminated &= self.bytes.is_empty();
                return Ok(!self.bytes.is_empty());
            }
            if std::mem::take(&mut self.after_carriage_return) && buffer[0] == b'\n' {
                self.reader.consume(1);
                continue;
            }
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r' | 0));
            let terminator = end.map(|end| buffer[end]);
            let length = end.unwrap_or(buffer.len());
            self.bytes.extend_from_slice(&buffer[..length]);
            self.reader.consume(length + usize::from(end.is_some()));
            if self.bytes.len() > self.longest {
                return Err(
                    self.bad_line(&format!("is longer than the limit of {} bytes", self.longest))
                );
            }
            match terminator {
                Some(0) => {
                    return Err(self.bad_line("holds a zero byte, so this is not a text file"));
                }
                Some(byte) => {
                    self.after_carriage_return = byte == b'\r';
                    return Ok(true);
                }
                None => {}
            }
        }
    }

    fn bad_line(&self, cause: &str) -> InputError {
        InputError::new(format!("{}: line {} {cause}", self.name, self.number + 1))
    }

    /// The rest of the file with `\n` for every line end, if it has at most `limit` bytes.
    pub(crate) fn read_all(&mut self, limit: usize) -> Result<String, InputError> {
        let mut text = String::new();
        while self.append_to(&mut text)? {
            text.push('\n');
            if text.len() > limit {
                let cause = format!("{} is larger than the limit of {} MB", self.name, limit >> 20);
                return Err(InputError::new(cause));
            }
        }
        Ok(text)
    }

    /// The first line so far that was not UTF-8.
    pub(crate) fn first_legacy_line(&self) -> Option<u64> {
        self.first_legacy_line
    }

    /// A warning that the code page had to be guessed, if so.
    pub(crate) fn encoding_warning(&self) -> Option<Warning> {
        let message = format!(
            "{}, line {}: this is not UTF-8, so it was read as Windows-1252",
            self.name, self.first_legacy_line?
        );
        Some(
            Warning::new("encoding", message).remedy("if names look wrong, save the file as UTF-8"),
        )
    }
}

pub(crate) fn unreadable(name: &str, error: &io::Error) -> InputError {
    InputError::new(format!("cannot read {name}: {error}"))
}

/// Whether two names differ only in letter case and in the marks between their words.
pub(crate) fn same_name(a: &str, b: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = char> {
        name.chars()
            .filter(|&c| !c.is_whitespace() && c != '_' && c != '-')
            .flat_map(char::to_lowercase)
    }
    letters(a).eq(letters(b))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(bytes: impl Into<Vec<u8>>) -> Result<String, InputError> {
        Lines::new("f".into(), Cursor::new(bytes.into()), 100)?.read_all(1 << 20)
    }

    #[test]
    fn every_encoding_and_line_end_gives_the_same_text() {
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(order).collect::<Vec<_>>()
        };
        for bytes in [
            "café\n\n€\n".into(),
            "\u{feff}café\r\n\r\n€".into(),
            b"caf\xe9\r\r\x80\r".to_vec(),
            b"caf\xc3\xa9\n\r\n\x80".to_vec(),
            utf16("\u{feff}café\r\n\r\n€\r\n", u16::to_le_bytes),
            utf16("\u{feff}café\n\n€", u16::to_be_bytes),
            utf16("café\n\n€", u16::to_le_bytes),
        ] {
            assert_eq!(decode(bytes).unwrap(), "café\n\n€\n");
        }
    }

    #[test]
    fn binary_files_and_endless_lines_are_refused() {
        assert!(decode(*b"PK\x03\x04abc").unwrap_err().cause().contains("spreadsheet"));
        assert!(decode(*b"12\n3\0").unwrap_err().cause().contains("line 2 holds a zero byte"));
        let endless = Lines::new("f".into(), io::repeat(b'1'), 100).unwrap().read_all(1 << 20);
        assert!(endless.unwrap_err().cause().contains("longer than"));
    }
}
