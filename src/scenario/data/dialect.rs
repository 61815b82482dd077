//! How the lines of a table split into cells.

use super::cell::{DecimalMark, Numeral, is_spreadsheet_error};
use super::clock::{Fields, iso_date};
use crate::scenario::diagnostic::Span;
use crate::scenario::text::same_name;

/// What the caller knows of a file.
pub(crate) struct Hints<'a> {
    pub decimal: Option<DecimalMark>,
    /// Column names by which to recognise the header.
    pub names: &'a [&'a str],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Separator {
    Mark(u8),
    /// Any run of spaces and tabs.
    Blanks,
}

/// The text of a comment line, as Python, MATLAB or C mark it.
pub(super) fn comment(line: &str) -> Option<&str> {
    let line = line.trim_start();
    let text = line.strip_prefix(['#', '%']).or_else(|| line.strip_prefix("//"))?;
    (!is_spreadsheet_error(line)).then_some(text)
}

/// Whether a line ends inside a quoted cell, which then goes on in the next line.
pub(super) fn has_open_quote(line: &str) -> bool {
    let mut open = false;
    let mut previous = b',';
    for byte in line.bytes() {
        // A quote inside a bare cell, as in 19" rack, opens nothing.
        if byte == b'"' && (open || matches!(previous, b',' | b';' | b'\t' | b' ' | b'"')) {
            open = !open;
        }
        previous = byte;
    }
    open
}

impl Separator {
    /// The separator that Excel's first line `sep=;` declares.
    pub(super) fn declared(line: &str) -> Option<Self> {
        match line.trim_matches('"').as_bytes() {
            [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', mark] => Some(Self::Mark(*mark)),
            _ => None,
        }
    }

    /// Finds the separator from a file's first lines.
    pub(super) fn detect(lines: &[&str], hints: &Hints) -> Self {
        // Titles come first and need not follow the table's form.
        let with_digits: Vec<&str> = lines
            .iter()
            .copied()
            .filter(|line| line.contains(|c: char| c.is_ascii_digit()))
            .collect();
        let rows = &with_digits[with_digits.len() / 2..];
        let splits = |mark: u8| {
            let split = rows.iter().filter(|row| Self::Mark(mark).cells(row).len() > 1);
            2 * split.count() > rows.len()
        };
        if let Some(mark) = [b'\t', b';', b'|'].into_iter().find(|&mark| splits(mark)) {
            return Self::Mark(mark);
        }
        if splits(b',') && !commas_are_decimal(lines, rows, hints) {
            Self::Mark(b',')
        } else {
            Self::Blanks
        }
    }

    pub(super) fn cells(self, line: &str) -> Vec<&str> {
        let mut spans = Vec::new();
        self.split(line, &mut spans);
        spans.into_iter().map(|span| &line[span]).collect()
    }

    /// Replaces `cells` by the places of the line's cells, without their quotes and outer blanks.
    pub(super) fn split(self, line: &str, cells: &mut Vec<Span>) {
        cells.clear();
        let bytes = line.as_bytes();
        let separates = |byte: u8| match self {
            Self::Mark(mark) => byte == mark,
            Self::Blanks => matches!(byte, b' ' | b'\t'),
        };
        let mut at = 0;
        while at <= bytes.len() {
            while matches!(bytes.get(at), Some(b' ')) {
                at += 1;
            }
            let start = at;
            let mut quoted = false;
            while let Some(&byte) = bytes.get(at).filter(|&&byte| quoted || !separates(byte)) {
                quoted ^= byte == b'"' && bytes[start] == b'"';
                at += 1;
            }
            let cell = bare(line, start..at);
            match (self, cells.last_mut()) {
                (Self::Blanks, _) if start == at => {}
                (Self::Blanks, Some(date))
                    if (line[cell.clone()].contains(':')
                        && iso_date(&line[date.clone()]).is_some())
                        || is_zone_of(&line[date.clone()], &line[cell.clone()]) =>
                {
                    date.end = cell.end;
                }
                _ => cells.push(cell),
            }
            at += 1;
        }
    }
}

/// Fills `cells` from a line of numbers of 1 to 18 digits with one `mark` between them, and returns its
/// length with the line end. `None` for any other line, or one that `bytes` holds only part of.
#[inline]
pub(super) fn whole_row(bytes: &[u8], mark: u8, cells: &mut [u64]) -> Option<usize> {
    let mut at = 0;
    for (index, cell) in cells.iter_mut().enumerate() {
        if index > 0 {
            at = (*bytes.get(at)? == mark).then_some(at + 1)?;
        }
        let (start, mut value) = (at, 0u64);
        while let digit @ 0..=9 = bytes.get(at)?.wrapping_sub(b'0') {
            (value, at) = (value.wrapping_mul(10).wrapping_add(digit.into()), at + 1);
        }
        *cell = (1..=18).contains(&(at - start)).then_some(value)?;
    }
    at += usize::from(*bytes.get(at)? == b'\r');
    (*bytes.get(at)? == b'\n').then_some(at + 1)
}

/// Whether `next` is a zone such as `+0100` or `UTC` that belongs to the date and time before it.
fn is_zone_of(time: &str, next: &str) -> bool {
    let is_zone = matches!(
        next.as_bytes(),
        b"UTC"
            | b"GMT"
            | b"Z"
            | [b'+' | b'-', b'0' | b'1', _, b':', _, _]
            | [b'+' | b'-', b'0' | b'1', _, b'0' | b'3' | b'4', _]
    );
    is_zone && time.contains(':') && time.len() > 16 && Fields::parse(time).is_some()
}

fn bare(line: &str, span: Span) -> Span {
    let trim = |span: Span| {
        let text = line[span.clone()].trim_end();
        let end = span.start + text.len();
        end - text.trim_start().len()..end
    };
    let span = trim(span);
    match line.as_bytes()[span.clone()] {
        [b'"', .., b'"'] => trim(span.start + 1..span.end - 1),
        _ => span,
    }
}

/// Whether `0,25` is one number rather than two. Both readings are common, so it takes evidence.
fn commas_are_decimal(lines: &[&str], rows: &[&str], hints: &Hints) -> bool {
    let is_one_value = |cell: &&str| !cell.contains(',') || super::cell::is_value(cell);
    let cells: Vec<Vec<&str>> = rows.iter().map(|row| Separator::Blanks.cells(row)).collect();
    if hints.decimal == Some(DecimalMark::Point) || !cells.iter().flatten().all(is_one_value) {
        return false;
    }
    let has_leading_zero = |cell: &&str| {
        matches!(
            cell.split_once(',').map(|(_, tail)| tail.as_bytes()),
            Some([b'0', b'0'..=b'9', ..])
        )
    };
    let has_several_numbers =
        |row: &Vec<&str>| row.iter().filter(|cell| Numeral::parse(cell).is_some()).count() > 1;
    let is_header_with_commas = |line: &&str| {
        line.contains(',') && !line.contains(|c: char| c == ' ' || c.is_ascii_digit())
    };
    hints.decimal == Some(DecimalMark::Comma)
        || (cells.iter().all(has_several_numbers) && !lines.iter().any(is_header_with_commas))
        || lines
            .iter()
            .flat_map(|line| Separator::Blanks.cells(line))
            .any(|cell| Numeral::parse(cell).is_some() && has_leading_zero(&cell))
        || lines
            .iter()
            .any(|line| hints.names.iter().any(|name| same_name(name, line.trim_matches('"'))))
}
