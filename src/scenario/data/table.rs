//! A table of numbers in a text file, read row by row.
//!
//! The first rows show the separator, the decimal mark and where the data start. Every later row must
//! keep to them: a doubtful one is an error that names its line.

use std::collections::VecDeque;

use super::Time;
use super::cell::{DecimalMark, Numeral, is_missing_value, is_summary_label, is_value};
use super::dialect::{Separator, comment, has_open_quote};
use crate::scenario::InputError;
use crate::scenario::diagnostic::{Span, clip, list};
use crate::scenario::limits::LINE_BYTES;
use crate::scenario::printed::Printed;
use crate::scenario::text::{Lines, same_name};

/// How much of a file is read to learn its form.
const SAMPLE_ROWS: usize = 400;
const SAMPLE_BYTES: usize = 4 << 20;

/// What the caller knows of a file.
pub(crate) struct Hints<'a> {
    pub decimal: Option<DecimalMark>,
    /// Column names by which to recognise the header.
    pub names: &'a [&'a str],
}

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

#[derive(Default)]
struct Line {
    number: u64,
    text: String,
}

pub(crate) struct Table {
    lines: Lines,
    /// Rows that were read to learn the form and have yet to be delivered.
    ahead: VecDeque<Line>,
    separator: Separator,
    decimal: Option<DecimalMark>,
    header: Vec<String>,
    width: usize,
    value_columns: Vec<usize>,
    row: Line,
    cells: Vec<Span>,
    empty_row: Option<u64>,
    /// The first empty row that had data both before and after it.
    inner_empty_row: Option<u64>,
}

impl Table {
    /// Learns the form of the table and stops before its first row of data.
    pub(crate) fn new(lines: Lines, hints: &Hints) -> Result<Self, InputError> {
        let mut table = Self {
            lines,
            ahead: VecDeque::new(),
            separator: Separator::Blanks,
            decimal: hints.decimal,
            header: Vec::new(),
            width: 0,
            value_columns: Vec::new(),
            row: Line::default(),
            cells: Vec::new(),
            empty_row: None,
            inner_empty_row: None,
        };
        let mut sample = table.read_sample()?;
        let declared = sample.first().and_then(|line| Separator::declared(&line.text));
        sample.drain(..usize::from(declared.is_some()));
        let texts: Vec<&str> = sample
            .iter()
            .map(|line| line.text.as_str())
            .filter(|text| comment(text).is_none())
            .collect();
        table.separator = declared.unwrap_or_else(|| Separator::detect(&texts, hints));
        let start = table.find_data(&sample)?;
        table.find_header(&sample[..start], hints)?;
        table.ahead = sample.split_off(start).into();
        table.decimal = hints.decimal.or_else(|| table.find_decimal_mark());
        Ok(table)
    }

    fn read_sample(&mut self) -> Result<Vec<Line>, InputError> {
        let (mut sample, mut rows, mut bytes) = (Vec::<Line>::new(), 0, 0);
        let is_row = |line: &Line| comment(&line.text).is_none() && !line.text.trim().is_empty();
        while rows < SAMPLE_ROWS && bytes < SAMPLE_BYTES && self.read_line()? {
            let line = std::mem::take(&mut self.row);
            if is_row(&line) {
                rows += 1;
                bytes += line.text.len();
            } else if sample.last().is_some_and(|last| !is_row(last)) {
                // Of a run of comments only the last can be a header.
                if line.text.trim().is_empty() {
                    continue;
                }
                sample.pop();
            }
            sample.push(line);
        }
        Ok(sample)
    }

    fn read_line(&mut self) -> Result<bool, InputError> {
        self.row.text.clear();
        let found = self.lines.append_to(&mut self.row.text)?;
        self.row.number = self.lines.number();
        while self.row.text.contains('"')
            && comment(&self.row.text).is_none()
            && has_open_quote(&self.row.text)
        {
            self.row.text.push('\n');
            let too_long =
                self.row.text.len() > LINE_BYTES || self.lines.number() - self.row.number > 20;
            if too_long || !self.lines.append_to(&mut self.row.text)? {
                return Err(
                    self.locate(InputError::new("a quote on this line is never closed"), &self.row)
                );
            }
        }
        Ok(found)
    }

    /// The cells of a line up to its last filled one; none for a comment.
    fn filled<'a>(&self, line: &'a str) -> Vec<&'a str> {
        let mut cells =
            if comment(line).is_some() { Vec::new() } else { self.separator.cells(line) };
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        cells
    }

    /// Learns the shape of a row of data, and returns the index of the first.
    fn find_data(&mut self, sample: &[Line]) -> Result<usize, InputError> {
        let rows: Vec<Vec<&str>> = sample.iter().map(|line| self.filled(&line.text)).collect();
        let has_value = |row: &[&str]| row.iter().any(|cell| is_value(cell));
        let data: Vec<&Vec<&str>> = rows.iter().filter(|row| has_value(row)).collect();
        let later = &data[data.len() / 2..];
        let mut widths: Vec<usize> = later.iter().map(|row| row.len()).collect();
        widths.sort_unstable();
        let Some(&width) = widths.get(widths.len().saturating_sub(1) / 2) else {
            let error = InputError::new(format!("{} holds no rows of numbers", self.name()));
            return Err(match sample.iter().rfind(|line| !self.filled(&line.text).is_empty()) {
                Some(line) => self.locate(
                    error.fix("write numbers without units, and dates as 2024-03-01 12:30:05.25"),
                    line,
                ),
                None => error,
            });
        };
        let holds_values = |column: &usize| {
            2 * later
                .iter()
                .filter(|row| row.get(*column).is_some_and(|cell| is_value(cell)))
                .count()
                >= later.len()
        };
        self.width = width;
        self.value_columns = (0..width).filter(holds_values).collect();
        let is_data = |row: &Vec<&str>| {
            let is_entry = |cell: &str| is_value(cell) || is_missing_value(cell);
            let in_place = self
                .value_columns
                .iter()
                .filter(|&&column| row.get(column).is_some_and(|cell| is_entry(cell)))
                .count();
            // Between marks, a column of remarks may be filled in some rows only.
            let is_complete =
                in_place == self.value_columns.len() && self.separator != Separator::Blanks;
            let only_entries = !row.is_empty() && row.iter().all(|cell| is_entry(cell));
            only_entries
                || (in_place > 0
                    && (row.len() == width || is_complete)
                    && !numbers_the_columns(row))
        };
        Ok(rows.iter().position(is_data).unwrap_or(0))
    }

    /// Picks the header from the lines above the data, and checks that no damaged row of data hides there.
    fn find_header(&mut self, above: &[Line], hints: &Hints) -> Result<(), InputError> {
        let as_header = |line: &Line| {
            let text = comment(&line.text).unwrap_or(&line.text);
            let cells = match (self.separator, self.width) {
                (Separator::Blanks, 1) => Separator::Mark(b'\t').cells(text.trim()),
                _ => self.separator.cells(text),
            };
            let fits = cells.len() == self.width
                || (cells.len() > self.width && self.separator != Separator::Blanks);
            fits.then(|| cells.into_iter().map(str::to_owned).collect::<Vec<_>>())
        };
        let is_known = |cell: &String| hints.names.iter().any(|name| names_column(cell, name));
        let named = above
            .iter()
            .rposition(|line| as_header(line).is_some_and(|cells| cells.iter().any(is_known)));
        let last = above.iter().rposition(|line| !self.filled(&line.text).is_empty());
        for line in above.iter().skip(named.map_or(last.unwrap_or(0), |named| named + 1)) {
            let cells = self.filled(&line.text);
            let has_number = |cell: &&str| {
                is_value(cell)
                    || (self.value_columns.len() < 2 && cell.starts_with(char::is_numeric))
                    || (named.is_some() && cell.contains(char::is_numeric))
            };
            if cells.iter().any(has_number) && !numbers_the_columns(&cells) {
                let error =
                    InputError::new("this line is neither a header nor a row like those below it");
                return Err(
                    self.locate(error.fix("correct it, or start it with # if it is a title"), line)
                );
            }
        }
        self.header = named.or(last).and_then(|index| as_header(&above[index])).unwrap_or_default();
        self.width = self
            .width
            .max(self.header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1));
        Ok(())
    }

    /// The mark that the first rows use beyond doubt, if they agree on one.
    fn find_decimal_mark(&self) -> Option<DecimalMark> {
        let cells = self.ahead.iter().flat_map(|line| self.filled(&line.text));
        let mut marks = cells
            .filter_map(Numeral::parse)
            .filter(|numeral| !numeral.ambiguous)
            .filter_map(|numeral| numeral.mark);
        marks.next().filter(|&first| marks.all(|mark| mark == first))
    }

    pub(crate) fn name(&self) -> &str {
        self.lines.name()
    }

    pub(crate) fn header(&self) -> &[String] {
        &self.header
    }

    /// The columns that hold numbers or times, counted from 0.
    pub(crate) fn value_columns(&self) -> &[usize] {
        &self.value_columns
    }

    /// The column whose header is the first of `names` that occurs.
    pub(crate) fn column_called(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|name| self.find(&Column::Named((*name).to_owned())).ok())
    }

    /// The index of a column, from 0.
    pub(crate) fn find(&self, column: &Column) -> Result<usize, InputError> {
        let name = match column {
            Column::Numbered(number) if (1..=self.width).contains(number) => return Ok(number - 1),
            Column::Numbered(number) => {
                let cause = format!("{} has no column {number}", self.name());
                return Err(InputError::new(cause)
                    .fix(format!("its columns are numbered from 1 to {}", self.width)));
            }
            Column::Named(name) => name,
        };
        let tests: [fn(&str, &str) -> bool; 3] = [|a, b| a == b, same_name, names_column];
        let matching = |test: fn(&str, &str) -> bool| {
            (0..self.header.len())
                .filter(|&index| test(&self.header[index], name))
                .collect::<Vec<_>>()
        };
        let error =
            |what: &str| InputError::new(format!("{} has {what} `{}`", self.name(), clip(name)));
        match tests.map(matching).into_iter().find(|found| !found.is_empty()).as_deref() {
            Some(&[index]) => Ok(index),
            Some(_) => Err(error("several columns called").fix("give the column's number, from 1")),
            None if self.header.is_empty() => {
                Err(error("no header that names a column").fix(format!(
                    "give its number, from 1 to {}, or add a header with a name for each column",
                    self.width
                )))
            }
            None => Err(error("no column")
                .fix(format!("its columns are {}", list(self.header.iter().map(String::as_str))))),
        }
    }

    /// Moves to the next row of data. Returns false at the end of the file.
    pub(crate) fn advance(&mut self) -> Result<bool, InputError> {
        loop {
            match self.ahead.pop_front() {
                Some(line) => self.row = line,
                None if self.read_line()? => {}
                None => return Ok(false),
            }
            if comment(&self.row.text).is_some() {
                continue;
            }
            self.separator.split(&self.row.text, &mut self.cells);
            while self.cells.pop_if(|cell| cell.start == cell.end).is_some() {}
            // A lone pair of quotes is how CSV writers mark a missing value in a single column.
            if !self.cells.is_empty() || (self.width == 1 && self.row.text == "\"\"") {
                break;
            }
            self.empty_row.get_or_insert(self.row.number);
        }
        self.inner_empty_row = self.empty_row;
        let found = self.cells.len();
        if found > self.width || (found < self.width && self.separator == Separator::Blanks) {
            let error = InputError::new(format!(
                "this row has {found} cells where the table has {}",
                self.width
            ));
            let fix = "give each row the same cells; with decimal commas, separate them by semicolons or tabs";
            return Err(self.locate(error.fix(fix), &self.row));
        }
        if is_summary_label(self.cell(0)) {
            return Err(self
                .error(0, "this row sums up the others")
                .fix("remove it, or start it with #"));
        }
        Ok(true)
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
                "" => self
                    .error(column, format!("column {} is empty in this row", column + 1))
                    .fix("fill it in, or remove the row"),
                _ => {
                    let fix = if is_missing_value(cell) {
                        "fill in the value, or remove the row"
                    } else if cell.starts_with("```") {
                        "remove the code fence"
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
            && (mark == DecimalMark::Comma || whole || self.separator == Separator::Mark(b';'));
        let cause = match self.decimal {
            Some(known) if known != mark => {
                "has another decimal mark than the rest of the file, or a thousands separator"
            }
            None if doubtful => "could have a decimal mark or a thousands separator",
            _ => {
                self.decimal = self.decimal.or((!ambiguous).then_some(mark));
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

    /// Reads a number, or a date and time as seconds.
    pub(crate) fn time(&mut self, column: usize) -> Result<Time, InputError> {
        let cell = self.cell(column);
        if cell.contains(':') {
            let error = || {
                self.error(column, format!("`{}` is not a time", clip(cell)))
                    .fix("write seconds, or 2024-03-01 12:30:05.25")
            };
            return Time::from_clock(cell).ok_or_else(error);
        }
        self.numeral(column, false, |numeral| Time::from_decimal(&numeral.text))?
            .ok_or_else(|| self.error(column, "this time is beyond the limit of 1e19"))
    }

    /// A number or a time from a column that is not read, and so is held to no rule.
    pub(crate) fn glance(&self, column: usize) -> Option<Time> {
        let cell = self.cell(column);
        Time::from_decimal(cell)
            .or_else(|| Time::from_clock(cell))
            .or_else(|| Time::from_decimal(&Numeral::parse(cell)?.text))
    }

    /// The line of the current row.
    pub(crate) fn line(&self) -> u64 {
        self.row.number
    }

    /// An error at a cell of the current row.
    pub(crate) fn error(&self, column: usize, cause: impl Into<String>) -> InputError {
        let span = self.cells.get(column).cloned().unwrap_or(0..self.row.text.len());
        self.locate(InputError::new(cause).at(span), &self.row)
    }

    fn locate(&self, error: InputError, line: &Line) -> InputError {
        let span = error.span().unwrap_or(0..line.text.len());
        error.at(span).within_lines(self.name(), &line.text, line.number)
    }

    /// The line of the first empty row that was skipped between rows of data.
    pub(crate) fn inner_empty_row(&self) -> Option<u64> {
        self.inner_empty_row
    }
}

/// Whether a header cell is `name`, perhaps with a unit in brackets after it.
fn names_column(cell: &str, name: &str) -> bool {
    same_name(cell, name)
        || cell.split_once(['(', '[', '（']).is_some_and(|(word, _)| same_name(word, name))
}

/// Whether a row is a header such as `,0,1,2`, which pandas writes above unnamed columns.
fn numbers_the_columns(row: &[&str]) -> bool {
    let counts_from =
        |first: usize| row[1..].iter().zip(first..).all(|(cell, index)| cell.parse() == Ok(index));
    row.len() > 1 && row[0].is_empty() && (counts_from(0) || (row.len() > 2 && counts_from(1)))
}
