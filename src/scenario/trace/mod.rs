//! Reads measured traffic row by row, so that a trace of any length needs little memory.

mod doubts;
mod keys;
mod survey;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

pub(super) use keys::{KEYS, read};
pub(super) use survey::Survey;

use super::InputError;
use super::data::{Column, DecimalMark, Hints, Table, Time};
use super::expression::snapped;
use super::limits::{LINE_BYTES, TRACE_BATCH, TRACE_SERVICE, TRACE_SLOTS};
use super::text::Lines;
use crate::Error;
use crate::model::{Record, Recording, Records};

/// A trace's file, and how to read it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TraceFile {
    pub path: PathBuf,
    pub column: Option<Column>,
    pub decimal: Option<DecimalMark>,
    pub content: Content,
    /// The unit of its times, where the result depends on that.
    pub unit: Option<&'static str>,
    pub sizes: Option<Sizes>,
}

/// What the column holds; times come with the length of a slot.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Content {
    Counts,
    Timestamps(Time),
    Gaps(Time),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sizes {
    pub column: Column,
    /// What one server sends in a slot.
    pub bytes_a_slot: f64,
}

impl Content {
    /// Headers that mark the column, where the user names none.
    fn names(self) -> &'static [&'static str] {
        match self {
            Self::Counts => &["count", "counts", "packets", "arrivals"],
            Self::Timestamps(_) => {
                &["timestamp", "timestamps", "time", "frame.time_epoch", "frame.time_relative"]
            }
            Self::Gaps(_) => &["gap", "gaps", "interarrival", "frame.time_delta"],
        }
    }
}

/// One pass over a trace.
struct Rows {
    table: Table,
    content: Content,
    column: usize,
    /// The column of sizes, and the bytes of a slot.
    sizes: Option<(usize, f64)>,
    rows: u64,
    /// The sum of the gaps.
    clock: Time,
    /// The current slot, and the time at which it starts.
    slot: u64,
    slot_start: Time,
    /// The slots of service so far, had they not been rounded up.
    exact_work: f64,
}

impl Rows {
    fn new(file: &TraceFile, lines: Lines) -> Result<Self, InputError> {
        let named = file.column.as_ref().and_then(Column::name);
        let names = named.as_ref().map_or(file.content.names(), std::slice::from_ref);
        let table = Table::new(lines, &Hints { decimal: file.decimal, names })?;
        let sizes = file
            .sizes
            .as_ref()
            .map(|sizes| Ok((table.find(&sizes.column)?, sizes.bytes_a_slot)))
            .transpose()?;
        let candidates: Vec<usize> = table
            .value_columns()
            .iter()
            .copied()
            .filter(|&column| sizes.is_none_or(|sizes| sizes.0 != column))
            .collect();
        let column = match (&file.column, table.column_called(names), &candidates[..]) {
            (Some(column), ..) => table.find(column)?,
            (None, Some(column), _) | (None, None, &[column]) => column,
            _ => {
                let error = InputError::new(format!(
                    "{} has {} columns of numbers",
                    table.name(),
                    table.value_columns().len()
                ));
                let has_times = table.column_called(Content::Timestamps(Time(0)).names()).is_some();
                return Err(error.fix(match candidates.len() {
                    _ if has_times && file.content == Content::Counts => "if each row is a packet, give the length of a `slot`; if it is a slot, name the `column` of counts",
                    0..=50 => "say which to read with `column`, by name or by number from 1; if the commas are decimal, say so with `decimal`",
                    _ => "a trace has one slot or packet on each line: write it as a column, not as a row",
                }));
            }
        };
        Ok(Self {
            table,
            content: file.content,
            column,
            sizes,
            rows: 0,
            clock: Time(0),
            slot: 0,
            slot_start: Time(0),
            exact_work: 0.0,
        })
    }

    fn open(file: &TraceFile) -> Result<Self, InputError> {
        Self::new(file, Lines::open(&file.path, LINE_BYTES)?)
    }

    fn next(&mut self) -> Result<Option<Record>, InputError> {
        if !self.table.advance()? {
            return Ok(None);
        }
        let mut packets = 1;
        match self.content {
            Content::Counts => (self.slot, packets) = (self.rows, self.count()?),
            Content::Timestamps(length) => {
                let time = self.table.time(self.column)?;
                self.move_to(time, length)?;
            }
            Content::Gaps(length) => {
                let gap = self.table.time(self.column)?;
                let sum = self.clock.checked_add(gap).filter(|_| gap >= Time(0));
                self.clock = sum.ok_or_else(|| {
                    self.error("a gap must not be negative, nor the gaps sum to 1e19")
                })?;
                self.move_to(self.clock, length)?;
            }
        }
        self.rows += 1;
        let service = self
            .sizes
            .map(|(column, bytes_a_slot)| self.service(column, bytes_a_slot))
            .transpose()?;
        Ok(Some(Record { slot: self.slot, packets, service }))
    }

    fn error(&self, cause: impl Into<String>) -> InputError {
        self.table.error(self.column, cause)
    }

    fn count(&mut self) -> Result<u64, InputError> {
        const HINT: &str = "if the file holds times, give the length of a `slot`";
        if self.rows == 0 && self.table.cell(self.column).contains(':') {
            return Err(self.error("this is not a number of packets").fix(HINT));
        }
        let count = self.table.count(self.column)?;
        if count != count as u64 as f64 || count > TRACE_BATCH as f64 {
            return Err(self
                .error(format!(
                    "the packets in a slot must be a whole number from 0 to {TRACE_BATCH}"
                ))
                .fix(HINT));
        }
        Ok(count as u64)
    }

    /// Slots start at multiples of their length, and the first packet's is slot 0.
    fn move_to(&mut self, time: Time, length: Time) -> Result<(), InputError> {
        if self.rows == 0 {
            self.slot_start = Time(time.0 - time.0.rem_euclid(length.0));
        }
        let ahead = time.0 - self.slot_start.0;
        if ahead < 0 {
            let error = self.error("this time lies in an earlier slot than the one before it");
            return Err(error.fix(
                "sort the file by time; if it holds the gaps between packets, give `times` as \"gaps\"",
            ));
        }
        if ahead >= length.0 {
            let slots = ahead / length.0;
            if slots >= i128::from(TRACE_SLOTS - self.slot) {
                let error = self.error(format!(
                    "by this time the trace is longer than the limit of {:e} slots",
                    TRACE_SLOTS as f64
                ));
                return Err(error.fix("check this time, and that `slot` is in the file's unit"));
            }
            self.slot += slots as u64;
            self.slot_start.0 += slots * length.0;
        }
        Ok(())
    }

    /// A packet holds its server for whole slots.
    fn service(&mut self, column: usize, bytes_a_slot: f64) -> Result<u64, InputError> {
        let bytes = self.table.count(column)?;
        if bytes < 1.0 || bytes.fract() != 0.0 {
            return Err(self.table.error(column, "a size must be a whole number of bytes, from 1"));
        }
        let slots = snapped(bytes / bytes_a_slot).ceil().max(1.0);
        if slots > TRACE_SERVICE as f64 {
            let error = self.table.error(
                column,
                format!("this packet takes longer to send than the limit of {TRACE_SERVICE} slots"),
            );
            return Err(
                error.fix("check that `link_rate` is in bits a second, or take a longer `slot`")
            );
        }
        self.exact_work += bytes / bytes_a_slot;
        Ok(slots as u64)
    }
}

impl Recording for TraceFile {
    fn replay(&self) -> Result<Records, Error> {
        let mut rows = Rows::open(self)?;
        Ok(Box::new(std::iter::from_fn(move || rows.next().map_err(Error::from).transpose())))
    }
}
