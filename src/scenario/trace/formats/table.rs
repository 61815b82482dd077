//! Tables and JSON Lines, whose columns the user names.

use super::columns::{COUNTS, GAPS, TIMES, check_time_unit, find_service, unclear_column};
use super::numbering::Numbering;
use super::rows::{Field, Kind, Packets, Row, cut_off, doubt};
use crate::results::Warning;
use crate::scenario::data::{Column, Hints, Notation, Stamp, Table, Time, Truncation};
use crate::scenario::diagnostic::{InputError, clip};
use crate::scenario::limits::TRACE_BATCH;
use crate::scenario::text::Lines;
use crate::scenario::trace::settings::{Service, Settings, Timing};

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
        let Self { table, column, numbering, .. } = self;
        table.take_whole_rows(|cells| {
            let is_plain = cells[*column] <= TRACE_BATCH
                && numbering.as_mut().is_none_or(|numbering| numbering.takes_usual_step(cells));
            if is_plain {
                counts.push(cells[*column] as u32);
            }
            is_plain
        });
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
    fn kind(&self) -> Kind {
        Kind {
            how_to_sort: "sort the file by time, and check `unit`; if it holds the gaps between packets, give `times` as \"gaps\"",
            has_columns: true,
            has_service_times: true,
            may_hold_gaps: true,
            ..Kind::plain(if self.is_json { "JSON Lines" } else { "a table" })
        }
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

    fn column_of_counts(&self) -> Option<String> {
        Some(clip(&self.table.header()[self.table.column_called(COUNTS)?]))
    }
}
