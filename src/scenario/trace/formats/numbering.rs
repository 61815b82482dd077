//! Checks the column that numbers or dates the rows of a file of counts, for slots that were left out.

use super::rows::doubt;
use crate::results::Warning;
use crate::scenario::data::{Table, Time};

pub(super) struct Numbering {
    column: usize,
    /// Whether its header says that it is one. Any other column that ever stops rising is not.
    is_named: bool,
    previous: Option<i128>,
    step: Option<i128>,
    uneven_line: Option<u64>,
}

impl Numbering {
    pub(super) fn of(table: &Table, counts: usize) -> Option<Self> {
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
    pub(super) fn follow(&mut self, table: &Table) -> bool {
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

    /// Takes in a row of whole numbers, if it rises by the usual step. Any other is for `follow`.
    pub(super) fn takes_usual_step(&mut self, cells: &[u64]) -> bool {
        let time = Time::whole(cells[self.column] as i64).0;
        let is_usual = self.previous.zip(self.step).is_some_and(|(last, step)| last + step == time);
        if is_usual {
            self.previous = Some(time);
        }
        is_usual
    }

    pub(super) fn warning(&self, name: &str) -> Option<Warning> {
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
