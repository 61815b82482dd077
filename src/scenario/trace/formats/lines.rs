//! Text formats that a program writes, with at most one packet on a line.

use super::rows::{Field, Kind, Packets, Row, cut_off, unused_columns};
use crate::results::Warning;
use crate::scenario::data::{Time, Truncation};
use crate::scenario::diagnostic::{InputError, Span, clip};
use crate::scenario::text::Lines;
use crate::scenario::trace::settings::Settings;

/// How the lines of one format are read. The span of an error is within the line.
pub(super) trait Syntax: Send {
    fn kind(&self) -> Kind;

    /// The packet on a line, if it has one that counts.
    fn parse(&mut self, line: &str, number: u64) -> Result<Option<Row>, InputError>;

    /// Whether a last line without a line end has all its fields.
    fn is_complete(&self, line: &str) -> bool;

    fn warnings(&self, name: &str) -> Vec<Warning>;
}

pub(super) struct LineRows {
    lines: Lines,
    line: String,
    syntax: Box<dyn Syntax>,
    unused_columns: Vec<Warning>,
    truncation: Truncation,
    cut_line: Option<u64>,
}

impl LineRows {
    pub(super) fn new(
        lines: Lines,
        syntax: Box<dyn Syntax>,
        truncation: Truncation,
        settings: &Settings,
    ) -> Self {
        let unused_columns = unused_columns(lines.name(), syntax.kind().description, settings);
        Self { lines, line: String::new(), syntax, unused_columns, truncation, cut_line: None }
    }

    fn locate(&self, error: InputError) -> InputError {
        let span = error.span().unwrap_or(0..self.line.len());
        error.at(span).within_lines(self.lines.name(), &self.line, self.lines.number())
    }
}

impl Packets for LineRows {
    fn kind(&self) -> Kind {
        self.syntax.kind()
    }

    fn next(&mut self) -> Result<Option<Row>, InputError> {
        loop {
            self.line.clear();
            if !self.lines.append_to(&mut self.line)? {
                return Ok(None);
            }
            strip_decoration(&mut self.line);
            let line = self.line.trim_end();
            if line.is_empty() || line.starts_with('#') {
                continue;
            }
            let is_cut = !self.lines.is_terminated()
                && (self.truncation.occurred() || !self.syntax.is_complete(line));
            if is_cut {
                self.cut_line = Some(self.lines.number());
                return Ok(None);
            }
            let row = self.syntax.parse(line, self.lines.number());
            if let Some(row) = row.map_err(|error| self.locate(error))? {
                return Ok(Some(row));
            }
        }
    }

    fn error(&self, _: Field, cause: String) -> InputError {
        self.locate(InputError::new(cause))
    }

    fn warnings(&self) -> Vec<Warning> {
        let (name, place) = (self.lines.name(), self.cut_line.map(|line| format!("line {line}")));
        let mut warnings = self.syntax.warnings(name);
        warnings.extend(cut_off(name, place, self.truncation.occurred()));
        warnings.extend(self.unused_columns.iter().cloned());
        warnings
    }
}

/// Removes the colour codes and no-break spaces that come with text copied from a terminal or a page.
pub(super) fn strip_decoration(line: &mut String) {
    if line.contains('\u{a0}') {
        *line = line.replace('\u{a0}', " ");
    }
    if line.contains('\u{1b}') {
        let mut parts = line.split("\u{1b}[");
        let start = parts.next();
        let rests = parts.map(|part| part.split_once('m').map_or(part, |(_, rest)| rest));
        *line = start.into_iter().chain(rests).collect();
    }
}

/// Lines that were left out although they may have been meant as packets.
#[derive(Default)]
pub(super) struct Skipped {
    lines: u64,
    first: Option<u64>,
}

impl Skipped {
    pub(super) fn add(&mut self, number: u64) {
        self.lines += 1;
        self.first.get_or_insert(number);
    }

    pub(super) fn warning(&self, name: &str) -> Option<Warning> {
        let message = format!(
            "{name}, line {}: this line has no packet's time, and is skipped ({} such lines in all)",
            self.first?, self.lines
        );
        Some(Warning::new("skipped_lines", message))
    }
}

/// The place of `part`, which is a slice of `line`.
pub(super) fn span_of(line: &str, part: &str) -> Span {
    let start = part.as_ptr().addr() - line.as_ptr().addr();
    start..start + part.len()
}

/// The error for a `word` of `line` that should be `what`.
pub(super) fn not_a(what: &str, line: &str, word: &str) -> InputError {
    InputError::new(format!("`{}` is not {what}", clip(word))).at(span_of(line, word))
}

/// The whole number that `text` starts with.
pub(super) fn leading_number(text: &str) -> Option<u32> {
    text[..text.bytes().take_while(u8::is_ascii_digit).count()].parse().ok()
}

/// The whole number that follows the first `label` in `text`.
pub(super) fn number_after(text: &str, label: &str) -> Option<u32> {
    leading_number(text.split_once(label)?.1)
}

/// A size as a [`Row`] holds it.
pub(super) fn bytes(size: impl Into<i64>) -> Time {
    Time::whole(size.into())
}
