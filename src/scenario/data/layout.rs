//! Learns a table's layout from its first rows: the separator, the header, the decimal mark and where the
//! data start.

use std::collections::BTreeMap;

use super::cell::{DecimalMark, Numeral, is_missing_value, is_value};
use super::dialect::{Hints, Separator, comment};
use super::json;
use super::row_lines::{Line, RowLines};
use super::table::{Layout, Table, ending, names_column};
use super::time::is_printed_double;
use crate::scenario::diagnostic::InputError;
use crate::scenario::text::Lines;

/// How much of a file is read to learn its layout.
const SAMPLE_ROWS: usize = 400;
const SAMPLE_BYTES: usize = 4 << 20;
/// Fewer rows can have the same number of decimals by chance.
const FIXED_ENDING_ROWS: usize = 8;

impl Table {
    /// Learns the layout of a table with separators, and stops before its first row of data.
    pub(crate) fn new(lines: Lines, hints: &Hints) -> Result<Self, InputError> {
        let mut learner = Learner::new(lines, true);
        let mut sample = learner.read_sample()?;
        let declared = sample.first().and_then(|line| Separator::declared(&line.text));
        sample.drain(..usize::from(declared.is_some()));
        // A last line without an end may be cut off, so it counts only where there are few others.
        let is_doubtful = sample.last().is_some_and(|line| line.is_unterminated)
            && sample.iter().filter(|line| line.text.contains(char::is_numeric)).count() > 3;
        let evidence = &sample[..sample.len() - usize::from(is_doubtful)];
        let texts: Vec<&str> = evidence
            .iter()
            .map(|line| line.text.as_str())
            .filter(|text| comment(text).is_none())
            .collect();
        learner.layout.separator = declared.or_else(|| Some(Separator::detect(&texts, hints)));
        let start = learner.find_data(evidence)?;
        let start = learner.include_rows_without_values(&sample, start);
        learner.find_header(&sample[..start], hints)?;
        let data = sample.split_off(start);
        learner.layout.decimal = hints.decimal.or_else(|| learner.find_decimal_mark(&data));
        learner.find_number_formats(&data);
        Ok(Self::with_layout(learner.source, learner.layout, data))
    }

    /// The same for JSON Lines. The columns are the keys of the first lines, in alphabetical order.
    pub(crate) fn json_lines(lines: Lines) -> Result<Self, InputError> {
        let mut learner = Learner::new(lines, false);
        let sample = learner.read_sample()?;
        let mut holds_values = BTreeMap::<String, bool>::new();
        let rows = sample.iter().filter(|line| line.text.trim_start().starts_with('{'));
        for (index, line) in rows.enumerate() {
            let visited = json::scalars(&line.text, &mut |key, span| {
                *holds_values.entry(key.to_owned()).or_default() |= is_value(&line.text[span]);
            });
            // A fault in a later line is reported when that is reached.
            if index == 0 {
                visited.map_err(|error| learner.source.locate(error, line))?;
            }
        }
        let columns = holds_values.values().enumerate();
        let layout = Layout {
            decimal: Some(DecimalMark::Point),
            width: holds_values.len(),
            value_columns: columns.filter_map(|(column, holds)| holds.then_some(column)).collect(),
            header: holds_values.into_keys().collect(),
            ..Layout::default()
        };
        Ok(Self::with_layout(learner.source, layout, sample))
    }
}

struct Learner {
    source: RowLines,
    layout: Layout,
}

impl Learner {
    fn new(lines: Lines, has_quoted_cells: bool) -> Self {
        let source = RowLines { lines, has_quoted_cells, idle_lines: 0 };
        Self { source, layout: Layout::default() }
    }

    fn separator(&self) -> Separator {
        self.layout.separator.unwrap_or(Separator::Blanks)
    }

    fn read_sample(&mut self) -> Result<Vec<Line>, InputError> {
        let (mut sample, mut rows, mut bytes) = (Vec::<Line>::new(), 0, 0);
        let is_row = |line: &Line| comment(&line.text).is_none() && !line.text.trim().is_empty();
        while rows < SAMPLE_ROWS && bytes < SAMPLE_BYTES {
            let mut line = Line::default();
            if !self.source.read(&mut line)? {
                break;
            }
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

    /// The cells of a line up to its last filled one; none for a comment.
    fn filled<'a>(&self, line: &'a str) -> Vec<&'a str> {
        let mut cells =
            if comment(line).is_some() { Vec::new() } else { self.separator().cells(line) };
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
            let error =
                InputError::new(format!("{} holds no rows of numbers", self.source.lines.name()));
            return Err(match sample.iter().rfind(|line| !self.filled(&line.text).is_empty()) {
                Some(line) => self.source.locate(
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
        self.layout.width = width;
        self.layout.value_columns = (0..width).filter(holds_values).collect();
        let is_data = |row: &Vec<&str>| {
            let is_entry = |cell: &str| is_value(cell) || is_missing_value(cell);
            let in_place = self
                .layout
                .value_columns
                .iter()
                .filter(|&&column| row.get(column).is_some_and(|cell| is_entry(cell)))
                .count();
            // Between marks, a column of remarks may be filled in some rows only.
            let is_complete = in_place == self.layout.value_columns.len()
                && self.separator() != Separator::Blanks;
            let only_entries = !row.is_empty() && row.iter().all(|cell| is_entry(cell));
            only_entries
                || (in_place > 0
                    && (row.len() == width || is_complete)
                    && !numbers_the_columns(row))
        };
        Ok(rows.iter().position(is_data).unwrap_or(0))
    }

    /// Picks the header from the lines above the data, and checks that none of them is a damaged row of data.
    fn find_header(&mut self, above: &[Line], hints: &Hints) -> Result<(), InputError> {
        let as_header = |line: &Line| {
            let text = comment(&line.text).unwrap_or(&line.text);
            let cells = match (self.separator(), self.layout.width) {
                (Separator::Blanks, 1) => Separator::Mark(b'\t').cells(text.trim()),
                _ => self.separator().cells(text),
            };
            let fits = cells.len() == self.layout.width
                || (cells.len() > self.layout.width && self.separator() != Separator::Blanks);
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
                    || (self.layout.value_columns.len() < 2 && cell.starts_with(char::is_numeric))
                    || (named.is_some() && cell.contains(char::is_numeric))
            };
            if cells.iter().any(has_number) && !numbers_the_columns(&cells) {
                let error =
                    InputError::new("this line is neither a header nor a row like those below it");
                return Err(self
                    .source
                    .locate(error.fix("correct it, or start it with # if it is a title"), line));
            }
        }
        self.layout.header =
            named.or(last).and_then(|index| as_header(&above[index])).unwrap_or_default();
        self.layout.width = self.layout.width.max(
            self.layout.header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1),
        );
        Ok(())
    }

    /// The mark that the first rows use beyond doubt, if they agree on one.
    fn find_decimal_mark(&self, data: &[Line]) -> Option<DecimalMark> {
        let cells = data.iter().flat_map(|line| self.filled(&line.text));
        let mut marks = cells
            .filter_map(Numeral::parse)
            .filter(|numeral| !numeral.ambiguous)
            .filter_map(|numeral| numeral.mark);
        marks.next().filter(|&first| marks.all(|mark| mark == first))
    }

    /// Moves `start` up over rows below the header whose values are missing, so that they are not taken
    /// for titles. Rows that are wholly empty are only recorded.
    fn include_rows_without_values(&mut self, sample: &[Line], start: usize) -> usize {
        let values = |line: &Line| {
            let cells = self.filled(&line.text);
            let cell = |&column: &usize| cells.get(column).copied().unwrap_or("").to_owned();
            self.layout.value_columns.iter().map(cell).collect::<Vec<_>>()
        };
        let is_blank = |line: &Line| self.filled(&line.text).is_empty();
        let lacks_values = |line: &&Line| {
            let is_row = || values(line).iter().all(|cell| cell.is_empty() || is_value(cell));
            comment(&line.text).is_none()
                && (is_blank(line) || (self.separator() != Separator::Blanks && is_row()))
        };
        let first = start - sample[..start].iter().rev().take_while(lacks_values).count();
        let is_below_header = sample[..first]
            .last()
            .is_some_and(|line| values(line).iter().all(|cell| !cell.is_empty()));
        let is_data = |&index: &usize| {
            sample[index].text == "\"\"" || (is_below_header && !is_blank(&sample[index]))
        };
        let start = (first..start).find(is_data).unwrap_or(start);
        if (is_below_header || first == 0) && sample[first..start].iter().all(is_blank) {
            self.layout.empty_row = sample[first..start].first().map(|line| line.number);
        }
        start
    }

    fn find_number_formats(&mut self, data: &[Line]) {
        let whole = data.iter().filter(|line| !line.is_unterminated || data.len() == 1);
        let rows: Vec<Vec<&str>> =
            whole.map(|line| self.filled(&line.text)).filter(|row| !row.is_empty()).collect();
        let holds_doubles = |column: &usize| {
            let mut long = rows.iter().filter_map(|row| is_printed_double(row.get(*column)?));
            long.next() == Some(true) && long.all(|is_double| is_double)
        };
        self.layout.double_columns =
            self.layout.value_columns.iter().copied().filter(holds_doubles).collect();
        let ends_with_value = self.layout.value_columns.last() == Some(&(self.layout.width - 1));
        let mut endings = rows.iter().map(|row| ending(row[row.len() - 1]));
        self.layout.fixed_ending = endings.next().flatten().filter(|&first| {
            // Whole numbers may be written as 3.0 or as 3.
            first > 2
                && ends_with_value
                && rows.len() >= FIXED_ENDING_ROWS
                && endings.all(|ending| ending == Some(first))
        });
    }
}

/// Whether a row is a header such as `,0,1,2`, which pandas writes above unnamed columns.
fn numbers_the_columns(row: &[&str]) -> bool {
    let counts_from =
        |first: usize| row[1..].iter().zip(first..).all(|(cell, index)| cell.parse() == Ok(index));
    row.len() > 1 && row[0].is_empty() && (counts_from(0) || (row.len() > 2 && counts_from(1)))
}
