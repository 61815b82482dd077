//! Signs that a trace holds something other than what its keys say.

use super::{Content, Rows, TraceFile};
use crate::results::Warning;
use crate::scenario::InputError;
use crate::scenario::data::Table;
use crate::scenario::diagnostic::clip;

/// Spellings of units in a header, after the one that `unit` takes.
const TIME_UNITS: [&[&str]; 4] = [
    &["s", "sec", "secs", "seconds"],
    &["ms", "msec", "millis", "milliseconds"],
    &["us", "µs", "μs", "usec", "micros", "microseconds"],
    &["ns", "nsec", "nanos", "nanoseconds"],
];
const OTHER_TIME_UNITS: &[&str] = &["ps", "min", "minutes", "hours"];
const OTHER_SIZE_UNITS: &[&str] = &["bit", "bits", "kbit", "kb", "kib", "mb", "mib"];

pub(super) fn doubt(message: String, remedy: &str) -> Warning {
    Warning::new("doubtful_trace", message).remedy(remedy)
}

/// A column's header with its last word, which is the unit in `time (ms)` and in `time_ms`.
fn header_unit(table: &Table, column: usize) -> Option<(String, String)> {
    let header = table.header().get(column)?;
    let word = header.rsplit(|c: char| !c.is_alphabetic()).find(|word| !word.is_empty())?;
    Some((clip(header), word.to_lowercase()))
}

/// Refuses a file that shows other units than those it is about to be read in. `rows` is at its first row.
pub(super) fn check_units(file: &TraceFile, rows: &Rows) -> Result<(), InputError> {
    let (table, name) = (&rows.table, rows.table.name());
    if let Some((header, unit)) = rows.sizes.and_then(|(column, _)| header_unit(table, column))
        && OTHER_SIZE_UNITS.contains(&unit.as_str())
    {
        return Err(InputError::new(format!("sizes are read as bytes, but {name} has `{header}`"))
            .fix("convert that column to bytes"));
    }
    let Some(assumed) = file.unit else { return Ok(()) };
    if table.cell(rows.column).contains(':') {
        return match assumed {
            "s" => Ok(()),
            _ => Err(rows
                .error(format!("a clock time counts seconds, but `unit` is \"{assumed}\""))
                .fix("leave out `unit`")),
        };
    }
    let Some((header, unit)) = header_unit(table, rows.column) else { return Ok(()) };
    let fix = match TIME_UNITS.iter().find(|spellings| spellings.contains(&unit.as_str())) {
        Some(&&[shown, ..]) if shown != assumed => format!("give `unit` as \"{shown}\""),
        None if OTHER_TIME_UNITS.contains(&unit.as_str()) => "convert them to seconds".to_owned(),
        _ => return Ok(()),
    };
    Err(InputError::new(format!("times are read in {assumed}, but {name} has `{header}`")).fix(fix))
}

/// A file of counts is easily taken for one of packets when it has times too.
pub(super) fn unread_counts(table: &Table, is_one_a_slot: bool) -> Option<Warning> {
    let sign = match table.column_called(Content::Counts.names()) {
        Some(column) => format!("its column `{}` is not read", clip(&table.header()[column])),
        None if is_one_a_slot => "every slot has exactly one".to_owned(),
        None => return None,
    };
    Some(doubt(
        format!("{}: each row is taken as one packet, and {sign}", table.name()),
        "if each row is a slot, leave out `slot` and name the `column` of counts",
    ))
}

/// Watches the column that numbers or dates the rows of a file of counts, for slots that were left out.
pub(super) struct Numbering {
    column: usize,
    /// Whether its header says that it is one. Any other column that ever stops rising is not.
    is_named: bool,
    previous: Option<i128>,
    step: Option<i128>,
    uneven_line: Option<u64>,
}

impl Numbering {
    pub(super) fn of(rows: &Rows) -> Option<Self> {
        let named = rows.table.column_called(&["slot", "time", "timestamp"]);
        let column = named.or(rows.table.value_columns().first().copied())?;
        let is_named = named.is_some();
        (rows.content == Content::Counts && column != rows.column).then_some(Self {
            column,
            is_named,
            previous: None,
            step: None,
            uneven_line: None,
        })
    }

    /// Takes in the current row. Returns false if the column turns out to be no numbering.
    pub(super) fn follow(&mut self, table: &Table) -> bool {
        let Some(time) = table.glance(self.column) else { return false };
        let Some(previous) = self.previous.replace(time.0) else { return true };
        let step = time.0 - previous;
        let usual = *self.step.get_or_insert(step);
        // Times that were rounded or sampled jitter, while a missing slot doubles a step.
        if (step - usual).abs() > step.min(usual).abs() / 4 * 3 {
            self.uneven_line.get_or_insert(table.line());
        }
        self.is_named || step > 0
    }

    pub(super) fn warning(self, name: &str) -> Option<Warning> {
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
