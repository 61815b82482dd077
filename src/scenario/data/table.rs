//! A table of numbers in a text file, read row by row.
//!
//! Every row must keep to the layout of the first ones: one that does not is an error that names its line.

use std::collections::VecDeque;

use super::cell::{DecimalMark, Numeral, is_missing_value, is_summary_label};
use super::clock::{Notation, Stamp, is_ambiguous_date, iso_date};
use super::dialect::{Separator, comment, has_open_quote, whole_row};
use super::json;
use super::row_lines::{Line, RowLines};
use super::time::{Time, is_printed_double};
use crate::scenario::diagnostic::{InputError, Span, clip, list};
use crate::scenario::printed::Printed;
use crate::scenario::text::same_name;

/// A column as the user names it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Column {
    Named(String),
    /// Counted from 1.
    Numbered(usize),
}

impl Column {
    /// Digits are a column's number; anything else is its name.
    pub(crate) fn parse(text: &str) -> Self {
        text.parse().map_or_else(|_| Self::Named(text.to_owned()), Self::Numbered)
    }

    pub(crate) fn name(&self) -> Option<&str> {
        match self {
            Self::Named(name) => Some(name),
            Self::Numbered(_) => None,
        }
    }
}

/// What the first rows show about the whole table.
#[derive(Default)]
pub(super) struct Layout {
    /// `None` for JSON Lines, whose cells are found by their keys.
    pub separator: Option<Separator>,
    pub decimal: Option<DecimalMark>,
    pub header: Vec<String>,
    pub width: usize,
    pub value_columns: Vec<usize>,
    /// The columns whose numbers are doubles printed with more digits than they have.
    pub double_columns: Vec<usize>,
    /// The bytes from the decimal point to the end of a row, where that is the same in all.
    pub fixed_ending: Option<usize>,
    /// The first empty row so far.
    pub empty_row: Option<u64>,
}

pub(crate) struct Table {
    source: RowLines,
    layout: Layout,
    /// Rows that were read to learn the layout and have yet to be delivered.
    ahead: VecDeque<Line>,
    row: Line,
    cells: Vec<Span>,
    /// The first empty row that data followed.
    inner_empty_row: Option<u64>,
}

impl Table {
    pub(super) fn with_layout(source: RowLines, layout: Layout, ahead: Vec<Line>) -> Self {
        let (ahead, row) = (ahead.into(), Line::default());
        Self { source, layout, ahead, row, cells: Vec::new(), inner_empty_row: None }
    }

    pub(crate) fn name(&self) -> &str {
        self.source.lines.name()
    }

    pub(crate) fn header(&self) -> &[String] {
        &self.layout.header
    }

    /// The columns that hold numbers or times, counted from 0.
    pub(crate) fn value_columns(&self) -> &[usize] {
        &self.layout.value_columns
    }

    /// The column whose header is the first of `names` that occurs.
    pub(crate) fn column_called(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|name| self.find(&Column::Named((*name).to_owned())).ok())
    }

    /// The index of a column, from 0.
    pub(crate) fn find(&self, column: &Column) -> Result<usize, InputError> {
        let name = match column {
            Column::Numbered(number) if (1..=self.layout.width).contains(number) => {
                return Ok(number - 1);
            }
            Column::Numbered(number) => {
                let cause = format!("{} has no column {number}", self.name());
                return Err(InputError::new(cause)
                    .fix(format!("its columns are numbered from 1 to {}", self.layout.width)));
            }
            Column::Named(name) => name,
        };
        let tests: [fn(&str, &str) -> bool; 3] = [|a, b| a == b, same_name, names_column];
        let matching = |test: fn(&str, &str) -> bool| {
            (0..self.layout.header.len())
                .filter(|&index| test(&self.layout.header[index], name))
                .collect::<Vec<_>>()
        };
        let error =
            |what: &str| InputError::new(format!("{} has {what} `{}`", self.name(), clip(name)));
        match tests.map(matching).into_iter().find(|found| !found.is_empty()).as_deref() {
            Some(&[index]) => Ok(index),
            Some(_) => Err(error("several columns called").fix("give the column's number, from 1")),
            None if self.layout.header.is_empty() => Err(error("no header that names a column")
                .fix(format!(
                    "give its number, from 1 to {}, or add a header with a name for each column",
                    self.layout.width
                ))),
            None => Err(error("no column").fix(format!(
                "its columns are {}",
                list(self.layout.header.iter().map(String::as_str))
            ))),
        }
    }

    /// Moves to the next row of data. Returns false at the end of the file.
    pub(crate) fn advance(&mut self) -> Result<bool, InputError> {
        loop {
            match self.ahead.pop_front() {
                Some(line) => self.row = line,
                None if self.source.read(&mut self.row)? => {}
                None => return Ok(false),
            }
            if comment(&self.row.text).is_some() {
                continue;
            }
            if self.split()? {
                break;
            }
            self.layout.empty_row.get_or_insert(self.row.number);
        }
        self.inner_empty_row = self.layout.empty_row;
        let (found, width) = (self.cells.len(), self.layout.width);
        if found > width
            || ((1..width).contains(&found) && self.layout.separator == Some(Separator::Blanks))
        {
            let error =
                InputError::new(format!("this row has {found} cells where the table has {width}"));
            let fix = "give each row the same cells; with decimal commas, separate them by semicolons or tabs";
            return Err(self.source.locate(error.fix(fix), &self.row));
        }
        if self.cell(0).starts_with("```") {
            return Err(self
                .error(0, "this is not a row of the table")
                .fix("remove the code fence"));
        }
        if self.layout.separator.is_some() && is_summary_label(self.cell(0)) {
            return Err(self
                .error(0, "this row sums up the others")
                .fix("remove it, or start it with #"));
        }
        Ok(true)
    }

    /// Finds the cells of the current row. Returns false if it is empty.
    fn split(&mut self) -> Result<bool, InputError> {
        let Self { layout: Layout { separator, header, width, .. }, row, cells, source, .. } = self;
        if let Some(separator) = separator {
            separator.split(&row.text, cells);
            while cells.pop_if(|cell| cell.start == cell.end).is_some() {}
            // A lone pair of quotes is how CSV writers mark a missing value in a single column.
            return Ok(!cells.is_empty() || (*width == 1 && row.text == "\"\""));
        }
        cells.clear();
        if row.text.trim().is_empty() {
            return Ok(false);
        }
        cells.resize(*width, 0..0);
        let mut place = |key: &str, span: Span| {
            if let Ok(column) = header.binary_search_by(|name| name.as_str().cmp(key)) {
                cells[column] = span;
            }
        };
        json::scalars(&row.text, &mut place).map_err(|error| source.locate(error, row))?;
        Ok(true)
    }

    /// The fast path for long tables: offers `take` each next row that holds only digits and single
    /// separators, until it refuses one. [`advance`](Self::advance) then goes on with that row.
    pub(crate) fn take_whole_rows(&mut self, mut take: impl FnMut(&[u64]) -> bool) {
        let mut cells = [0; 8];
        let cells = cells.get_mut(..self.layout.width).filter(|_| self.ahead.is_empty());
        let (Some(cells), Some(separator)) = (cells, self.layout.separator) else { return };
        let mark = if let Separator::Mark(mark) = separator { mark } else { b' ' };
        let row = |bytes: &[u8]| whole_row(bytes, mark, cells).filter(|_| take(cells));
        if self.source.lines.take_buffered(row) > 0 {
            (self.inner_empty_row, self.source.idle_lines) = (self.layout.empty_row, 0);
        }
    }

    /// Whether the file ends within the current row.
    pub(crate) fn is_unterminated(&self) -> bool {
        self.row.is_unterminated
    }

    /// Whether the end of the file has visibly cut the current row short: it lacks a column of numbers, or
    /// digits that all other rows have, or it `is_unreadable` and stops in mid-number.
    pub(crate) fn is_cut_off(&self, is_unreadable: bool) -> bool {
        let Layout { separator, value_columns, fixed_ending, .. } = &self.layout;
        let text = self.row.text.trim_end();
        if !self.row.is_unterminated || is_summary_label(self.cell(0)) {
            return false;
        }
        if separator.is_none() {
            return is_unreadable && json::scalars(text, &mut |_, _| {}).is_err();
        }
        let last = self.cell(self.cells.len().saturating_sub(1));
        let is_partial = |cell: &str| {
            let is_part = |c: char| c.is_ascii_digit() || "+-/:.,eEtT ".contains(c);
            cell.chars().all(is_part)
                && Numeral::parse(cell).is_none()
                && Stamp::from_clock(cell).is_none()
        };
        has_open_quote(text)
            || (is_unreadable && is_partial(last))
            || value_columns.last().is_some_and(|&column| column >= self.cells.len())
            || fixed_ending.is_some_and(|usual| ending(last).unwrap_or(0) < usual)
    }

    /// Whether `column` is the last of the current row.
    pub(crate) fn ends_with(&self, column: usize) -> bool {
        column + 1 == self.cells.len()
    }

    pub(crate) fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |span| &self.row.text[span.clone()])
    }

    /// Reads a cell as a number, and holds the file to one decimal mark.
    fn numeral<T>(
        &mut self,
        column: usize,
        whole: bool,
        read: impl FnOnce(&Numeral) -> T,
    ) -> Result<T, InputError> {
        let cell = self.cell(column);
        let Some(numeral) = Numeral::parse(cell) else {
            return Err(match cell {
                "" if self.layout.separator.is_none() => self
                    .error(column, format!("this line has no `{}`", clip(&self.header()[column])))
                    .fix("add it, or remove the line"),
                "" => self
                    .error(column, format!("column {} is empty in this row", column + 1))
                    .fix("fill it in, or remove the row"),
                _ => {
                    let fix = if is_missing_value(cell) {
                        "fill in the value, or remove the row"
                    } else {
                        "write plain numbers in the digits 0 to 9, without units or thousands separators"
                    };
                    self.error(column, format!("`{}` is not a finite number", clip(cell))).fix(fix)
                }
            });
        };
        let (value, mark, ambiguous) = (read(&numeral), numeral.mark, numeral.ambiguous);
        let Some(mark) = mark else { return Ok(value) };
        // A point sets off thousands only where commas are decimal, and there semicolons separate.
        let doubtful = ambiguous
            && (mark == DecimalMark::Comma
                || whole
                || self.layout.separator == Some(Separator::Mark(b';')));
        let cause = match self.layout.decimal {
            Some(known) if known != mark => {
                "has another decimal mark than the rest of the file, or a thousands separator"
            }
            None if doubtful => "could have a decimal mark or a thousands separator",
            _ => {
                self.layout.decimal = self.layout.decimal.or((!ambiguous).then_some(mark));
                return Ok(value);
            }
        };
        let fix = "remove thousands separators; to name the decimal mark, give `decimal` as \",\" or \".\"";
        Err(self.error(column, format!("`{}` {cause}", clip(cell))).fix(fix))
    }

    pub(crate) fn number(&mut self, column: usize) -> Result<Printed, InputError> {
        self.numeral(column, false, |numeral| Printed::written(numeral.value, &numeral.text))
    }

    /// Reads a cell that should hold a whole number, for the caller to check.
    pub(crate) fn count(&mut self, column: usize) -> Result<f64, InputError> {
        match self.cell(column).parse::<u32>() {
            Ok(count) => Ok(count.into()),
            Err(_) => self.numeral(column, true, |numeral| numeral.value),
        }
    }

    /// Reads a number in fixed point.
    pub(crate) fn decimal(&mut self, column: usize) -> Result<Time, InputError> {
        if self.layout.decimal == Some(DecimalMark::Point)
            && let Some(time) = Time::from_plain(self.cell(column))
        {
            return Ok(time);
        }
        let are_doubles = self.layout.double_columns.contains(&column);
        let read = |numeral: &Numeral| match are_doubles
            && is_printed_double(&numeral.text) == Some(true)
        {
            true => Time::from_double(numeral.value),
            false => Time::from_decimal(&numeral.text),
        };
        self.numeral(column, false, read)?
            .ok_or_else(|| self.error(column, "this time is beyond the limit of 1e19"))
    }

    /// Reads a number, or a date and time as seconds. The date may stand in the column before.
    pub(crate) fn stamp(&mut self, column: usize) -> Result<Stamp, InputError> {
        let cell = self.cell(column);
        if !cell.contains(':') {
            return Ok(Stamp { time: self.decimal(column)?, notation: Notation::Number });
        }
        let read = |text: &str| match Stamp::from_clock(text) {
            Some(stamp) => stamp.map_err(|error| self.at_cell(column, error)),
            None if text.split(' ').next().is_some_and(is_ambiguous_date) => Err(self
                .error(column, format!("`{}` may have the day or the month first", clip(text)))
                .fix("write dates as 2024-03-01 12:30:05.25")),
            None => Err(self
                .error(column, format!("`{}` is not a time", clip(text)))
                .fix("write seconds, or 2024-03-01 12:30:05.25")),
        };
        let (stamp, before) = (read(cell)?, self.cell(column.wrapping_sub(1)));
        if stamp.notation == Notation::Clock && iso_date(before).is_some() {
            return read(&format!("{before} {cell}"));
        }
        Ok(stamp)
    }

    /// The date in the column before, if its order of day and month is unknown.
    pub(crate) fn ambiguous_date_before(&self, column: usize) -> Option<&str> {
        Some(self.cell(column.checked_sub(1)?)).filter(|cell| is_ambiguous_date(cell))
    }

    /// A number or a time from a column that is not read, and so is not checked.
    pub(crate) fn unchecked_time(&self, column: usize) -> Option<Time> {
        let cell = self.cell(column);
        Time::from_decimal(cell)
            .or_else(|| Some(Stamp::from_clock(cell)?.ok()?.time))
            .or_else(|| Time::from_decimal(&Numeral::parse(cell)?.text))
    }

    /// The line of the current row.
    pub(crate) fn line(&self) -> u64 {
        self.row.number
    }

    /// An error at a cell of the current row.
    pub(crate) fn error(&self, column: usize, cause: impl Into<String>) -> InputError {
        self.at_cell(column, InputError::new(cause))
    }

    pub(super) fn at_cell(&self, column: usize, error: InputError) -> InputError {
        let span = self.cells.get(column).filter(|span| span.end > 0).cloned();
        self.source.locate(error.at(span.unwrap_or(0..self.row.text.len())), &self.row)
    }

    /// The line of the first empty row that was skipped where a row of data could have been.
    pub(crate) fn inner_empty_row(&self) -> Option<u64> {
        self.inner_empty_row
    }
}

/// Whether a header cell is `name`, perhaps with a unit in brackets after it.
pub(super) fn names_column(cell: &str, name: &str) -> bool {
    same_name(cell, name)
        || cell.split_once(['(', '[', '（']).is_some_and(|(word, _)| same_name(word, name))
}

/// The bytes of a cell from its decimal point on.
pub(super) fn ending(cell: &str) -> Option<usize> {
    cell.rfind(['.', ',']).map(|point| cell.len() - point)
}
