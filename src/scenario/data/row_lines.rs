//! The lines of a table, joined where a quoted cell spans several.

use super::dialect::{comment, has_open_quote};
use crate::scenario::diagnostic::InputError;
use crate::scenario::limits::LINE_BYTES;
use crate::scenario::text::Lines;

/// The limit on consecutive empty lines and comments. A spreadsheet can save a million.
const IDLE_LINES: u64 = 10_000_000;

#[derive(Default)]
pub(super) struct Line {
    pub number: u64,
    pub text: String,
    /// Whether the file ends within it.
    pub is_unterminated: bool,
}

pub(super) struct RowLines {
    pub lines: Lines,
    pub has_quoted_cells: bool,
    pub idle_lines: u64,
}

impl RowLines {
    pub(super) fn read(&mut self, row: &mut Line) -> Result<bool, InputError> {
        row.text.clear();
        let found = self.lines.append_to(&mut row.text)?;
        row.number = self.lines.number();
        let is_idle = row.text.trim().is_empty() || comment(&row.text).is_some();
        self.idle_lines = if is_idle { self.idle_lines + 1 } else { 0 };
        if self.idle_lines > IDLE_LINES {
            let cause = format!("more lines in a row hold no data than the limit of {IDLE_LINES}");
            return Err(self.locate(InputError::new(cause), row));
        }
        let may_go_on = self.has_quoted_cells && !is_idle && self.lines.is_terminated();
        while may_go_on && row.text.contains('"') && has_open_quote(&row.text) {
            row.text.push('\n');
            let too_long = row.text.len() > LINE_BYTES || self.lines.number() - row.number > 20;
            if too_long || !self.lines.append_to(&mut row.text)? {
                return Err(
                    self.locate(InputError::new("a quote on this line is never closed"), row)
                );
            }
        }
        row.is_unterminated = !self.lines.is_terminated();
        Ok(found)
    }

    pub(super) fn locate(&self, error: InputError, line: &Line) -> InputError {
        let span = error.span().unwrap_or(0..line.text.len());
        error.at(span).within_lines(self.lines.name(), &line.text, line.number)
    }
}
