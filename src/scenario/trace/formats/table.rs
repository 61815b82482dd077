//! Tables and JSON Lines, whose columns the user names.

use super::rows::{Field, Packets, Row, cut_off, doubt};
use crate::results::Warning;
use crate::scenario::data::{Column, Hints, Notation, Stamp, Table, Time, Truncation};
use crate::scenario::diagnostic::{InputError, clip, list};
use crate::scenario::limits::TRACE_BATCH;
use crate::scenario::text::Lines;
use crate::scenario::trace::settings::{Service, Settings, Timing};

/// Headers that mark a column, where the user names none.
const COUNTS: &[&str] = &["count", "counts", "packets", "arrivals"];
const TIMES: &[&str] = &[
    "timestamp",
    "timestamps",
    "time",
    "frame.time_epoch",
    "frame.time_relative",
    "@timestamp",
    "ts",
    "arrival_time",
];
const GAPS: &[&str] = &["gap", "gaps", "interarrival", "frame.time_delta"];
const SIZES: &[&str] = &["size", "bytes", "length", "frame.len"];

/// Spellings of units in a header, each list starting with the one that the keys take.
const TIME_UNITS: [&[&str]; 4] = [
    &["s", "sec", "secs", "seconds"],
    &["ms", "msec", "millis", "milliseconds"],
    &["us", "µs", "μs", "usec", "micros", "microseconds"],
    &["ns", "nsec", "nanos", "nanoseconds"],
];
const OTHER_TIME_UNITS: &[&str] = &["ps", "min", "minutes", "hours"];
const OTHER_SIZE_UNITS: &[&str] = &["bit", "bits", "kbit", "kb", "kib", "mb", "mib"];

pub(in crate::scenario::trace) struct TableRows {
    table: Table,
    is_json: bool,
    timing: Option<Timing>,
    /// The columns of the times or counts, and of the sizes or service times.
    column: usize,
    service_column: Option<usize>,
    numbering: Option<Numbering>,
    /// The time of the row before, with the length of its cell.
    previous: Option<(Time, usize)>,
    /// The first row's date, if it stands apart and has the day or the month first.
    ambiguous_date: Option<String>,
    truncation: Truncation,
    cut_line: Option<u64>,
}

impl TableRows {
    pub(super) fn new(
        lines: Lines,
        is_json: bool,
        truncation: Truncation,
        settings: &Settings,
    ) -> Result<Self, InputError> {
        let named = settings.column.as_ref().and_then(Column::name);
        let names = match (&named, &settings.timing) {
            (Some(name), _) => std::slice::from_ref(name),
            (None, Some(timing)) => {
                if timing.are_gaps {
                    GAPS
                } else {
                    TIMES
                }
            }
            (None, None) => COUNTS,
        };
        let table = match is_json {
            true => Table::json_lines(lines)?,
            false => Table::new(lines, &Hints { decimal: settings.decimal, names })?,
        };
        let service_column =
            settings.service().map(|service| find_service(&table, service)).transpose()?;
        let mut others = table.value_columns().to_vec();
        others.retain(|&column| Some(column) != service_column);
        let column = match (&settings.column, table.column_called(names), &others[..]) {
            (Some(column), ..) => table.find(column)?,
            (None, Some(column), _) | (None, None, &[column]) => column,
            _ => return Err(unclear_column(&table, is_json, settings)),
        };
        if let Some(unit) = settings.timing.as_ref().and_then(|timing| timing.unit) {
            check_time_unit(&table, column, "times", "unit", unit)?;
        }
        Ok(Self {
            numbering: Numbering::of(&table, column).filter(|_| settings.timing.is_none()),
            table,
            is_json,
            timing: settings.timing.clone(),
            column,
            service_column,
            previous: None,
            ambiguous_date: None,
            truncation,
            cut_line: None,
        })
    }

    /// Reads the next row with `read`. A last row that was cut off is dropped.
    fn row<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T, InputError>,
    ) -> Result<Option<T>, InputError> {
        let outcome = match self.table.advance() {
            Ok(false) => return Ok(None),
            advanced => advanced.and_then(|_| read(self)),
        };
        let is_cut = self.table.is_unterminated()
            && (self.truncation.occurred() || self.table.is_cut_off(outcome.is_err()));
        if is_cut {
            self.cut_line = Some(self.table.line());
            return Ok(None);
        }
        outcome.map(Some)
    }

    /// Appends the counts of one or more rows. Returns false at the end of the file.
    pub(in crate::scenario::trace) fn append_counts(
        &mut self,
        counts: &mut Vec<u32>,
    ) -> Result<bool, InputError> {
        self.table.append_plain_counts(counts);
        let Some(count) = self.row(Self::count)? else { return Ok(false) };
        counts.push(count);
        self.numbering.take_if(|numbering| !numbering.follow(&self.table));
        Ok(true)
    }

    fn count(&mut self) -> Result<u32, InputError> {
        let count = self.table.count(self.column);
        let cause = match count {
            Ok(count) if count == f64::from(count as u32) && count <= TRACE_BATCH as f64 => {
                return Ok(count as u32);
            }
            Ok(_) => {
                format!("the packets in a slot must be a whole number from 0 to {TRACE_BATCH}")
            }
            Err(_) if self.table.cell(self.column).contains(':') => {
                "this is not a number of packets".to_owned()
            }
            Err(error) => return Err(error),
        };
        let error = self.table.error(self.column, cause);
        Err(error.fix("if the file holds times, give the length of a `slot`"))
    }

    fn packet(&mut self) -> Result<Row, InputError> {
        let stamp = self.table.stamp(self.column)?;
        if stamp.notation == Notation::Clock
            && let Some(date) = self.table.ambiguous_date_before(self.column)
            && self.ambiguous_date.get_or_insert_with(|| date.to_owned()) != date
        {
            let cause =
                format!("the date changes to `{date}`, which may have the day or the month first");
            return Err(self.table.error(self.column - 1, cause).fix("write dates as 2024-03-01"));
        }
        let service = self.service_column.map(|column| self.service(column)).transpose()?;
        Ok(Row { stamp, service })
    }

    fn service(&mut self, column: usize) -> Result<Time, InputError> {
        if let Some(Timing { service: Some(Service::Column { .. }), .. }) = self.timing {
            return self.table.decimal(column);
        }
        let bytes = self.table.count(column)?;
        if bytes < 0.0 || bytes.fract() != 0.0 {
            return Err(self.table.error(column, "a size must be a whole number of bytes"));
        }
        Ok(Time::whole(bytes as i64))
    }

    /// Whether the file ends within a timestamp that is shorter and smaller than the one before it.
    fn is_shortened(&mut self, Stamp { time, .. }: Stamp) -> bool {
        let length = self.table.cell(self.column).len();
        self.previous.replace((time, length)).is_some_and(|(before, usual)| {
            self.table.is_unterminated()
                && self.table.ends_with(self.column)
                && !self.is_json
                && self.timing.as_ref().is_some_and(|timing| !timing.are_gaps)
                && time < before
                && length < usual
        })
    }
}

impl Packets for TableRows {
    fn description(&self) -> &'static str {
        if self.is_json { "JSON Lines" } else { "a table" }
    }

    fn next(&mut self) -> Result<Option<Row>, InputError> {
        let mut row = self.row(Self::packet)?;
        if row.take_if(|row| self.is_shortened(row.stamp)).is_some() {
            self.cut_line = Some(self.table.line());
        }
        Ok(row)
    }

    fn error(&self, field: Field, cause: String) -> InputError {
        let service = self.service_column.filter(|_| matches!(field, Field::Service));
        self.table.error(service.unwrap_or(self.column), cause)
    }

    fn warnings(&self) -> Vec<Warning> {
        let name = self.table.name();
        let place = self.cut_line.map(|line| format!("line {line}"));
        let empty = self.table.inner_empty_row().filter(|_| self.timing.is_none()).map(|line| {
            let message = format!("{name}, line {line}: empty rows are skipped");
            doubt(message, "write 0 for a slot without packets")
        });
        let uneven = self.numbering.as_ref().and_then(|numbering| numbering.warning(name));
        [cut_off(name, place, self.truncation.occurred()), empty, uneven]
            .into_iter()
            .flatten()
            .collect()
    }

    fn how_to_sort(&self) -> &'static str {
        "sort the file by time; if it holds the gaps between packets, give `times` as \"gaps\", and check `unit`"
    }

    fn is_table(&self) -> bool {
        true
    }

    fn column_of_counts(&self) -> Option<String> {
        Some(clip(&self.table.header()[self.table.column_called(COUNTS)?]))
    }

    fn may_hold_gaps(&self) -> bool {
        true
    }

    fn has_service_times(&self) -> bool {
        true
    }
}

fn find_service(table: &Table, service: &Service) -> Result<usize, InputError> {
    let column = match service {
        Service::Column { column, unit, .. } => {
            let column = table.find(column)?;
            check_time_unit(table, column, "service times", "service_unit", unit)?;
            return Ok(column);
        }
        Service::Sizes { column: Some(column), .. } => table.find(column)?,
        Service::Sizes { column: None, .. } => table.column_called(SIZES).ok_or_else(|| {
            InputError::new("service times need both `size` and `link_rate`")
                .fix("give `size`: the column of sizes in bytes")
        })?,
    };
    match header_unit(table, column) {
        Some((header, unit)) if OTHER_SIZE_UNITS.contains(&unit.as_str()) => {
            let cause = format!("sizes are read as bytes, but {} has `{header}`", table.name());
            Err(InputError::new(cause).fix("convert that column to bytes"))
        }
        _ => Ok(column),
    }
}

fn unclear_column(table: &Table, is_json: bool, settings: &Settings) -> InputError {
    let columns = table.value_columns();
    let fix = if settings.timing.is_none() && table.column_called(TIMES).is_some() {
        "if each row is a packet, give the length of a `slot`; if it is a slot, name the `column` of counts".to_owned()
    } else if is_json {
        let keys = columns.iter().map(|&column| table.header()[column].as_str());
        format!("say which key to read with `column`: it has {}", list(keys))
    } else if columns.len() <= 50 {
        "say which to read with `column`, by name or by number from 1; if the commas are decimal, say so with `decimal`".to_owned()
    } else {
        "a trace has one slot or packet on each line: write it as a column, not as a row".to_owned()
    };
    InputError::new(format!("{} has {} columns of numbers", table.name(), columns.len())).fix(fix)
}

/// A column's header with its last word, which is the unit in `time (ms)` and in `time_ms`.
fn header_unit(table: &Table, column: usize) -> Option<(String, String)> {
    let header = table.header().get(column)?;
    let word = header.rsplit(|c: char| !c.is_alphabetic()).find(|word| !word.is_empty())?;
    Some((clip(header), word.to_lowercase()))
}

/// Refuses a column whose header shows another unit than the `assumed` one, which `key` sets.
fn check_time_unit(
    table: &Table,
    column: usize,
    what: &str,
    key: &str,
    assumed: &str,
) -> Result<(), InputError> {
    let Some((header, unit)) = header_unit(table, column) else { return Ok(()) };
    let spellings = TIME_UNITS.iter().find(|spellings| spellings.contains(&unit.as_str()));
    let in_slots = (key == "service_unit" && unit == "slots").then_some("slots");
    let fix = match spellings.map(|spellings| spellings[0]).or(in_slots) {
        Some(shown) if shown != assumed => format!("give `{key}` as \"{shown}\""),
        None if OTHER_TIME_UNITS.contains(&unit.as_str()) => "convert them to seconds".to_owned(),
        _ => return Ok(()),
    };
    let cause = format!("{what} are read in {assumed}, but {} has `{header}`", table.name());
    Err(InputError::new(cause).fix(fix))
}

/// Checks the column that numbers or dates the rows of a file of counts, for slots that were left out.
struct Numbering {
    column: usize,
    /// Whether its header says that it is one. Any other column that ever stops rising is not.
    is_named: bool,
    previous: Option<i128>,
    step: Option<i128>,
    uneven_line: Option<u64>,
}

impl Numbering {
    fn of(table: &Table, counts: usize) -> Option<Self> {
        let named = table.column_called(&["slot", "time", "timestamp"]);
        let column = named.or(table.value_columns().first().copied())?;
        let is_named = named.is_some();
        (column != counts).then_some(Self {
            column,
            is_named,
            previous: None,
            step: None,
            uneven_line: None,
        })
    }

    /// Takes in the current row. Returns false if the column turns out to be no numbering.
    fn follow(&mut self, table: &Table) -> bool {
        let Some(time) = table.unchecked_time(self.column) else { return false };
        let Some(previous) = self.previous.replace(time.0) else { return true };
        let step = time.0 - previous;
        let usual = *self.step.get_or_insert(step);
        // Times that were rounded or sampled jitter, while a missing slot doubles a step.
        if step != usual && (step - usual).abs() > step.min(usual).abs() / 4 * 3 {
            self.uneven_line.get_or_insert(table.line());
        }
        self.is_named || step > 0
    }

    fn warning(&self, name: &str) -> Option<Warning> {
        let message = format!(
            "{name}, line {}: column {} does not rise in even steps, but the rows are taken as consecutive slots",
            self.uneven_line?,
            self.column + 1
        );
        Some(doubt(
            message,
            "write a row with 0 for each slot without packets; if each row is a packet, give `slot`",
        ))
    }
}
