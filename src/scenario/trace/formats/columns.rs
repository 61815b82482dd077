//! Finds the columns of a trace by their headers, and checks the units that those show.

use crate::scenario::data::Table;
use crate::scenario::diagnostic::{InputError, clip, list};
use crate::scenario::trace::settings::{Service, Settings};

/// Headers that mark a column, where the user names none.
pub(super) const COUNTS: &[&str] = &["count", "counts", "packets", "arrivals"];
pub(super) const TIMES: &[&str] = &[
    "timestamp",
    "timestamps",
    "time",
    "frame.time_epoch",
    "frame.time_relative",
    "@timestamp",
    "ts",
    "arrival_time",
];
pub(super) const GAPS: &[&str] = &["gap", "gaps", "interarrival", "frame.time_delta"];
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

pub(super) fn find_service(table: &Table, service: &Service) -> Result<usize, InputError> {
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

pub(super) fn unclear_column(table: &Table, is_json: bool, settings: &Settings) -> InputError {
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
pub(super) fn check_time_unit(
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
